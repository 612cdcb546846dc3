"""`tmf fit`: fit the billiard to a measured trace, and draw the data under the models."""

import numpy as np

import tmf
from tmf.base import files
from tmf.base.errors import TmfError
from tmf.cli import run_setup
from tmf.cli.arguments import Options, take

_QUANTUM_FIELDS = 101


def run(options: Options) -> None:
    """Run the command with its parsed flags."""
    paths = options.pop("device"), options.pop("trace")
    output, picture = run_setup.outputs(options, *paths)
    if output and output.suffix.lower() != ".csv":
        raise TmfError(f"A fit is saved as a table, so --output {output} must end in .csv.")
    if (with_quantum := options.pop("quantum", False)) and not picture:
        raise TmfError("--quantum adds a curve to the plot. Give --plot FILE too.")
    # A checkpoint holds one device, and the quantum model runs on the fitted one.
    second_checkpoint = f"{options['checkpoint']}.quantum" if "checkpoint" in options else None
    device = tmf.read_device(paths[0])
    fitting = take(options, "parameters", "temperature", "rays", "seed")
    where = take(options, *run_setup.FLAGS)
    trace = tmf.read_trace(paths[1], **options)
    fields = np.linspace(trace.B.min().item(), trace.B.max().item(), _QUANTUM_FIELDS)
    if with_quantum:  # for its refusals
        tmf.quantum.estimate(device, fields, temperature=fitting.get("temperature", 0))

    with run_setup.resources(where) as resources:
        best = tmf.fit(device, trace, **fitting, **resources)
        print(best, flush=True)
        if output:
            rows = np.column_stack([best.trace.B, best.trace, best.curve, best.residuals]).tolist()
            lines = ["B (T),data (ohm),fit (ohm),residual (ohm)", *(",".join(map(repr, row)) for row in rows), ""]
            files.write(output, "\n".join(lines).encode())
            print(f"Saved {output}")
        quantum = None
        if with_quantum:
            fields -= best.values.get("field_offset", 0)
            resources["checkpoint"] = second_checkpoint
            quantum = tmf.quantum.transmission(best.device, fields, temperature=best.temperature, **resources)
        if picture:
            run_setup.save_figure(tmf.plot.fit(best, quantum=quantum), picture)
