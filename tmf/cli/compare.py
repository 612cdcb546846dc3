"""`tmf compare`: run both models, save and draw the result, and list its peaks and dips."""

import collections
import itertools
import math
from typing import Any

import numpy as np
import xarray as xr

import tmf
from tmf import analysis
from tmf.base.errors import TmfError
from tmf.cli import run_setup, text
from tmf.cli.arguments import Options
from tmf.results import datasets, mismatches
from tmf.sweeps import thermal

_MOST_CURVES = 8  # that are listed for each model
_NEAR = 0.04  # of the range of fields


def run(options: Options) -> None:
    """Run the command with its parsed flags."""
    path = options.pop("device")
    output, picture = run_setup.outputs(options, path)
    device, options = run_setup.job(path, options)
    with run_setup.resources(options) as resources:
        result = tmf.compare(device, **options, **resources)
        if output:
            tmf.save(result, output)
        print(summary(result))
        if output:
            print(f"Saved {output}")
        if picture:
            from tmf.plot import fans

            run_setup.save_figure(fans.suited(result), picture)
        failed = result.transmission.isnull().any(("collector", "injector")) & (result.status != thermal.NO_CARRIERS)
        if failed.any():
            raise TmfError(f"{failed.sum().item()} of {failed.size} points could not be computed, and are NaN.")


def summary(result: xr.Dataset) -> str:
    """The extrema of each model, the gap between them, how their devices differ, and whatever failed."""
    device = datasets.device_of(result)
    (source, drain), (plus, minus) = device.current, device.voltage
    scale = f", s = {result.attrs['scale']:.4g}" if "scale" in result.attrs else ""
    lines = [
        f"R(B) with the current from {source} to {drain} and the voltage {plus} minus {minus}, "
        f"B = {text.span(result.B)} T{scale}"
    ]
    swept = [str(name) for name in result.resistance.dims if name not in ("model", "sample", "B")]
    count = math.prod(result.sizes[name] for name in swept)
    if count > _MOST_CURVES and result.sizes["B"] == 1:
        lines += ["", _ranges(result)]
    elif count > _MOST_CURVES:
        lines += ["", f"Each model has {count} curves. tmf.analysis.extrema lists the peaks of a saved result."]
    else:
        for place in itertools.product(*(range(result.sizes[name]) for name in swept)):
            lines += ["", *_curve(result.isel(dict(zip(swept, place, strict=True))))]
    if found := mismatches.of(result):
        both = result.sizes["model"] > 1
        lines += (
            ["", "The models do not solve the same device, so their difference is not all quantum:"] if both else [""]
        )
        lines += ["  " * both + line for line in found]
    if "thermal_cut" in result and (cut := result.thermal_cut.max().item()) > 1e-3:
        lines += ["", f"The energy window leaves out up to {cut:.2%} of the thermal weight."]
    for model in result.model.values:
        status = result.status.sel(model=model).values.ravel()
        reasons = collections.Counter(status[status != "ok"])
        if reasons:
            lines += ["", f"{reasons.total()} of {status.size} {model} points are NaN:"]
            lines += [f"  {count} × {reason}" for reason, count in reasons.most_common(5)]
    return "\n".join(lines)


def _curve(curve: xr.Dataset) -> list[str]:
    """The heading of one curve, its extrema or with too few fields its values, and the gap between the models."""
    device = datasets.device_of(curve)
    heading = [f"n = {curve.density.item():.4g} cm⁻²", f"{curve.temperature.item():g} K"]
    units = {**dict.fromkeys(device.gates, " cm⁻²"), "specularity": "", "mean_free_path": " µm"}
    heading += [f"{name} = {curve[name].item():.4g}{unit}" for name, unit in units.items() if name in curve.coords]
    lines = [", ".join(heading), _extrema(curve) if curve.sizes["B"] > 2 else _ranges(curve)]
    if curve.sizes["model"] > 1 and math.isfinite(gap := analysis.rms_gap(curve).item()):
        lines.append(f"The models differ by {gap:.3g} Ω rms.")
    return lines


def _ranges(result: xr.Dataset) -> str:
    rows = []
    for model in result.model.values:
        R = result.resistance.sel(model=model).values
        rows.append([str(model), f"R = {text.span(R[np.isfinite(R)])} Ω" if np.isfinite(R).any() else "NaN"])
    return text.table(rows, names=2)


def _extrema(curve: xr.Dataset) -> str:
    """A row for each extremum. The models share a row for one focusing order, or else for nearby fields."""
    models = list(curve.model.values)
    near = _NEAR * (curve.B.max() - curve.B.min()).item()
    rows: dict[Any, dict[str, Any]] = {}
    for index, found in enumerate(analysis.extrema(curve).to_dict("records")):
        explained = math.isfinite(found["order"])
        name = f"{found['kind']} {found['order']:g}" if explained else found["kind"]
        twins = (
            key
            for key, row in rows.items()
            if row["name"] == name and found["model"] not in row and abs(row["B"] - found["B"]) <= near
        )
        row = rows.setdefault(name if explained else next(twins, index), {"name": name, "B": found["B"]})
        row["semiclassical"] = f"{found['semiclassical']:.4g} T" if explained else ""
        row[found["model"]] = "{resistance:.1f} Ω at {B:6.4g} T".format(**found)
    if not rows:
        return "No peak or dip stands out."
    columns = ["name", "semiclassical", *models]
    cells = [[row.get(key, "") for key in columns] for row in sorted(rows.values(), key=lambda row: row["B"])]
    return text.table([["", *columns[1:]], *cells])
