"""`tmf info`: what a run of a device would take, or what a mask holds."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import tmf
from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.cli import run_setup, text
from tmf.cli.arguments import Options, take
from tmf.device import focusing, mouths
from tmf.device.description import Device
from tmf.io import opening
from tmf.io.masks import formats
from tmf.materials import Graphene
from tmf.results import mismatches
from tmf.sweeps import clusters, workers
from tmf.sweeps.axes import Axes

if TYPE_CHECKING:
    from tmf.quantum.run_estimate import Estimate

_MASK_FLAGS = ("mesa", "contacts", "etch", "cell", "window", "at", "unit")
_BILLIARD_ONLY = {"model", "rays", "emission", "grid", "channels", "specularity", "mean_free_path"}  # of a saved result
_MASK_SUFFIXES = (".gds", ".gds2", ".gdsii", ".oas", ".oasis", ".dxf")


def run(options: Options) -> None:
    """Run the command with its parsed flags."""
    path = options.pop("file")
    _, picture = run_setup.outputs(options, path)
    layers = take(options, *_MASK_FLAGS)
    is_mask = _is_mask(path)
    if misplaced := list(options if is_mask else layers):
        flag = "fields" if misplaced[0] == "B" else misplaced[0].replace("_", "-")
        raise TmfError(f"--{flag} does not apply to {path}, which is a {'mask' if is_mask else 'device file'}.")
    if is_mask:
        _mask(path, layers, picture)
    else:
        _device(*run_setup.job(path, options), picture)


def _is_mask(path: str) -> bool:
    file = opening.checked(path, limits.MASK_FILE_BYTES, "device file or mask")
    with opening.blamed(file):
        return file.suffix.lower() in _MASK_SUFFIXES or opening.head(file).startswith(formats.BINARY_MAGIC)


def _mask(path: str, layers: Options, picture: Path | None) -> None:
    from tmf.io.masks.reading import survey

    print(survey(path, **{key: value for key, value in layers.items() if key != "at"}))
    if picture:
        run_setup.save_figure(tmf.plot.mask(path, **layers), picture)


def _device(device: Device, options: Options, picture: Path | None) -> None:
    B = options.pop("B", None)
    axes = Axes.of(
        device, B, **{name: options[name] for name in ("density", "temperature", "gates") if name in options}
    )
    print(_description(device, axes), end="\n\n", flush=True)
    if picture:  # before the estimate, which may refuse the device
        draw = tmf.plot.device if device.material.circular else tmf.plot.fermi_contour
        run_setup.save_figure(draw(device), picture)
        print()
    if not isinstance(device.material, Graphene):
        print(mismatches.billiard_only(device))
        return
    print(_cost(tmf.quantum.estimate(device, B, **{key: options[key] for key in options.keys() - _BILLIARD_ONLY})))


def _description(device: Device, axes: Axes) -> str:
    x0, y0, x1, y1 = device.body.bounds
    holes = len(device.body.interiors)
    material = device.material
    energy = f", ε_F = {text.span(axes.fermi_energy)} meV" if material.has_band else ""
    rows = [["Body", f"{x1 - x0:.4g} × {y1 - y0:.4g} µm" + f", {holes} hole{'s' * (holes > 1)}" * (holes > 0)]]
    if material != Graphene():
        rows.append(["Material", repr(material)])
    rows.append(["Carriers", f"{text.span(axes.density)} cm⁻²{energy}"])
    for (name, gate), energies in zip(device.gates.items(), axes.gate_energies.T, strict=True):
        densities = text.span(material.density(energies))
        rows.append([f"Gate {name}", f"{densities} cm⁻², with edges {gate.width * 1e3:.3g} nm wide"])
    if device.puddles:
        rows.append(["Puddles", f"{device.puddles.rms:.3g} meV rms, over {device.puddles.length * 1e3:.3g} nm"])
    if device.potential is not None:
        rows.append(["Potential", f"{text.span(device.potential)} meV"])
    rows += [
        ["Measured", "current from {} to {}, voltage {} minus {}".format(*device.current, *device.voltage)],
        ["Fields", f"{len(axes.B)}, at {text.span(axes.B)} T"],
        ["Temperature", f"{text.span(axes.temperature)} K"],
    ]
    extremes = np.unique([axes.fermi_energy.min(), axes.fermi_energy.max()])
    if (spacing := focusing.spacing(device)) and not device.gates:
        first = [B for energy in extremes for B in focusing.first_fields(device, energy) or [0.0]]
        rows.append(["Focusing", f"B_1 = {text.span(first)} T, for contacts {abs(spacing):.4g} µm apart"])
    leads = [["Lead", "Mouth", "Width (µm)", "Channels"]]
    weakest = axes.fermi_energy[abs(axes.density).argmin()]
    counts = mouths.channels(device, np.append(extremes, weakest))
    for mouth, count in zip(mouths.mouths(device), counts.T, strict=True):
        kind = "bent" if not mouth.straight else mouth.edge if isinstance(material, Graphene) else "straight"
        leads.append([mouth.name, kind, f"{mouth.length:.4g}", text.span(count.round(1), 7)])
    if axes.has_potential:  # the channels then follow the local density, and stand under the quantum model
        leads = [row[:-1] for row in leads]
    return f"{text.table(rows, names=2)}\n\n{text.table(leads, names=2)}"


def _cost(estimate: "Estimate") -> str:
    count = min(workers.count(None, estimate.bytes), max(estimate.solves, 1))
    total = estimate.setup_seconds + (estimate.total_seconds - estimate.setup_seconds) / count
    scaling = f"s = {estimate.scale:.4g}, s' = {estimate.energy_scale:.4g}"
    channels = ", ".join(f"{name}: {value}" for name, value in estimate.channels.items())
    rows = [
        ["Scaling", f"{scaling}, scaled ε_F = {estimate.scaled_energy:.4g} meV"],
        ["Atoms", f"{estimate.atoms:,.0f}"],
        ["Channels", channels],
        ["Solves", f"{estimate.solves:,} of about {text.duration(estimate.seconds)} each"],
        ["Time", f"about {text.duration(total)} on {count} worker{'s' * (count > 1)}"],
        ["Memory", f"about {text.memory(estimate.bytes)} for each worker"],
        [
            "On Dask",
            f"one thread and a memory limit of {text.memory(clusters.memory_limit(estimate.bytes))} for each worker",
        ],
    ]
    return f"Quantum model\n{text.table(rows, names=2)}"
