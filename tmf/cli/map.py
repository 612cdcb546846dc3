"""`tmf map`: draw where the carriers from one lead go in both models, and list where they leave."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import tmf
from tmf import comparison, maps
from tmf.base.errors import TmfError, TmfWarning
from tmf.cli import run_setup, text
from tmf.cli.arguments import Options, take
from tmf.device import focusing
from tmf.io.device_files import is_stored_result
from tmf.materials import Graphene
from tmf.quantum.problem import QuantumOptions
from tmf.results import mismatches

_QUANTUM = "engine", "scale", "tolerance", "roughness", "seed"
_CLASSICAL = "rays", "channels", "seed", "pixels"


def run(options: Options) -> None:
    """Run the command with its parsed flags."""
    path = options.pop("device")
    if not {"output", "plot"} & options.keys():
        options["plot"] = f"{Path(path).stem}_map.png"
    output, picture = run_setup.outputs(options, path)
    device, options = run_setup.job(path, _with_stored_map(path, options))
    device = _at_setting(device, options)
    lead = options.get("lead", focusing.injector(device))
    maps.lead_index(device, lead)
    first = float(f"{focusing.first_field(device, device.fermi_energy) or 0:.3g}")
    if (B := _single(options.get("B"))) is None:
        B, reason = first, "the first focusing field" if first else "as the measured leads do not focus"
    else:
        reason = ""

    model = options.get("model", "both")
    if model == "both" and not isinstance(device.material, Graphene):
        warnings.warn(mismatches.billiard_only(device), TmfWarning, stacklevel=1)
        model = "classical"
    for_lattice, for_billiard = take(dict(options), *_QUANTUM), take(dict(options), *_CLASSICAL)
    QuantumOptions.of(device, **for_lattice)  # a mistake in these is refused before the billiard runs
    for_lattice |= take(options, "pixels", "progress")
    found = []
    # The quick model goes first, so that no refusal of its own can follow minutes of the other.
    if model != "quantum":
        found.append(tmf.classical.current_map(device, B, lead, **for_billiard))
    failure = None
    if model != "classical":
        try:
            found.insert(0, tmf.quantum.current_map(device, B, lead, **for_lattice))
        except TmfError as error:
            if not found:
                raise
            failure = error
    result = comparison.side_by_side(*found)
    if output:
        tmf.save(result, output)
    print(summary(result, reason))
    if output:
        print(f"Saved {output}")
    if picture:
        run_setup.save_figure(tmf.plot.current_maps(result, density=True), picture)
    if failure:
        raise TmfError(f"Only the billiard has a map. {failure}")


def summary(result: xr.Dataset, reason: str = "") -> str:
    """What was mapped, the current into each lead, and how the models' devices differ."""
    device, lead = maps.device_of(result), result.injector.item()
    settings = [f"B = {result.B.item():.4g} T" + f" ({reason})" * bool(reason), f"n = {device.density:.4g} cm⁻²", "0 K"]
    if "scale" in result.attrs:
        settings.append(f"s = {result.attrs['scale']:.4g}")
    rows = [["channels", *result.model.values]]
    rows.append([f"from {lead}", *(f"{N:.2f}" for N in result.channels.sel(lead=lead).values)])
    for name in result.collector.values:
        T = result.transmission.sel(collector=name).values
        rows.append([f"{'back to' if name == lead else 'to'} {name}", *(f"{value:.2f}" for value in T)])
    lines = [f"The carriers from lead {lead} at {', '.join(settings)}", "", text.table(rows)]
    if (found := mismatches.of(result)) and result.sizes["model"] > 1:
        lines += ["", "The models do not solve the same device, so their difference is not all quantum:"]
        lines += [f"  {line}" for line in found]
    return "\n".join(lines)


def _with_stored_map(path: str, flags: Options) -> Options:
    """A saved map supplies its lead and its pixels too."""
    if is_stored_result(path) and "current_x" in (stored := tmf.load(path)):
        return {"lead": stored.injector.item(), "pixels": max(stored.sizes["x"], stored.sizes["y"]) - 2, **flags}
    return flags


def _single(values: Any) -> float | None:
    """One value, or None for none or for the sweep of a saved result."""
    return float(np.ravel(values)[0]) if values is not None and np.size(values) == 1 else None


def _at_setting(device: tmf.Device, options: Options) -> tmf.Device:
    """The device with the density, the gates' values and the disorder that were asked for."""
    names = "density", "specularity", "mean_free_path"
    changes: Options = {name: value for name in names if (value := _single(options.get(name))) is not None}
    gates = dict(device.gates)
    for name, values in options.get("gates", {}).items():
        if name not in gates:
            known = f"Its gates are {', '.join(map(repr, gates))}." if gates else "It has none."
            raise TmfError(f"The device has no gate {name!r}. {known}")
        if (density := _single(values)) is not None:
            changes["gates"] = gates
            gates[name] = dataclasses.replace(gates[name], density=density, fermi_energy=None)
    return device.replace(**changes) if changes else device
