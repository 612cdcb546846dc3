"""`tmf fit`: fit the billiard to a measured trace or map, and draw the data under the models."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import tmf
from tmf.base import files
from tmf.base.errors import TmfError
from tmf.cli import run_setup
from tmf.cli.arguments import Options, take
from tmf.fitting import Fit, capacitance

_QUANTUM_FIELDS = 101
_OF_A_MAP = ("density_per_volt", "neutrality_voltage", "specularity")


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
    fitting = take(options, "parameters", "background", "absolute", "window", "temperature", "rays", "seed")
    fitting["bounds"] = dict(options.pop("bounds", ()))
    if len(dielectric := take(options, "thickness", "permittivity")) == 1:
        raise TmfError("Give both --thickness and --permittivity, as in --thickness 300nm --permittivity 3.9.")
    if dielectric:
        if "gate" not in options:
            raise TmfError("--thickness and --permittivity are for the fit of a map. Give --gate COLUMN too.")
        capacitance.geometric_density_per_volt(**dielectric)  # for its refusals
    if "temperature_column" in options:
        options["temperature"] = options.pop("temperature_column")
    where = take(options, *run_setup.FLAGS)
    trace = tmf.read_trace(paths[1], **options)
    if "gate" in trace.coords and np.ptp(trace.gate.values):
        fitting.setdefault("parameters", _OF_A_MAP)
        if with_quantum:
            raise TmfError("--quantum adds a curve to the plot of one line, but the trace is a map.")
    if with_quantum:  # for its refusals
        tmf.quantum.estimate(device, _quantum_fields(trace), temperature=fitting.get("temperature", 0))

    with run_setup.resources(where) as resources:
        best = tmf.fit(device, trace, **fitting, **resources)
        print(best, flush=True)
        if dielectric and "density_per_volt" in best.values:
            print(_expected(best, dielectric))
        if output:
            _save(best, output)
        quantum = None
        if with_quantum:
            fields = _quantum_fields(best.trace) - best.values.get("field_offset", 0)
            resources["checkpoint"] = second_checkpoint
            quantum = tmf.quantum.transmission(best.device, fields, temperature=best.temperature, **resources)
        if picture:
            run_setup.save_figure(tmf.plot.fit(best, quantum=quantum), picture)


def _quantum_fields(trace: xr.DataArray) -> NDArray[np.float64]:
    return np.linspace(trace.B.min().item(), trace.B.max().item(), _QUANTUM_FIELDS)


def _expected(best: Fit, dielectric: Options) -> str:
    """The dielectric's density per volt, as the slope through neutrality over the map's gates."""
    volts = np.unique(best.trace.gate) - best.values.get("neutrality_voltage", 0)
    densities = capacitance.gate_density(volts, material=best.device.material, **dielectric)
    slope, geometric = volts @ densities / (volts @ volts), capacitance.geometric_density_per_volt(**dielectric)
    return (
        f"The dielectric gives {slope:.4g} cm⁻²/V over these gates, or {geometric:.4g} without the quantum "
        f"capacitance. The fit is {best.values['density_per_volt'] / slope:.3f} times the former."
    )


def _save(best: Fit, path: Path) -> None:
    columns = {"B (T)": best.trace.B, "data (ohm)": best.trace, "fit (ohm)": best.curve}
    columns["residual (ohm)"] = best.residuals
    if best.background is not None:
        columns["background (ohm)"] = best.background
    if "density_per_volt" in best.values:
        columns |= {"gate (V)": best.curve.gate, "density (cm^-2)": best.curve.density}
    rows = np.column_stack(list(columns.values())).tolist()
    files.write(path, "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows), ""]).encode())
    print(f"Saved {path}")
