"""`tmf compare`: run both models, save and draw the result, and list its peaks and dips."""

import collections
import math
from typing import Any

import xarray as xr

import tmf
from tmf import analysis
from tmf.base.errors import TmfError
from tmf.cli import run_setup, text
from tmf.cli.arguments import Options
from tmf.results import datasets
from tmf.sweeps import thermal

_MOST_CURVES = 8  # that are listed for each model
_NEAR = 0.04  # of the range of fields
_FAN_DENSITIES = 5  # from this many on, the plot is a fan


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
            is_fan = result.sizes.get("density", 1) >= _FAN_DENSITIES and result.sizes["B"] > 1
            run_setup.save_figure((tmf.plot.fan if is_fan else tmf.plot.comparison)(result), picture)
        failed = result.transmission.isnull().any(("collector", "injector")) & (result.status != thermal.NO_CARRIERS)
        if failed.any():
            raise TmfError(f"{failed.sum().item()} of {failed.size} points could not be computed, and are NaN.")


def summary(result: xr.Dataset) -> str:
    """The extrema of both models, the gap between them, and whatever failed."""
    device = datasets.device_of(result)
    (source, drain), (plus, minus) = device.current, device.voltage
    lines = [
        f"R(B) with the current from {source} to {drain} and the voltage {plus} minus {minus}, "
        f"B = {text.span(result.B)} T, s = {result.attrs.get('scale', math.nan):.4g}"
    ]
    curves = result.density.size * result.temperature.size
    if curves > _MOST_CURVES:
        lines += ["", f"Each model has {curves} curves. tmf.analysis.extrema lists the peaks of a saved result."]
    else:
        for part in analysis.curves(analysis.rms_gap(result).expand_dims("curve", -1)):
            place = {name: part[name].item() for name in ("density", "temperature")}
            curve = result.sel({name: result[name] == value for name, value in place.items() if name in result.dims})
            lines += ["", "n = {density:.4g} cm⁻², {temperature:g} K".format(**place), _extrema(curve)]
            if math.isfinite(part.item()):
                lines.append(f"The models differ by {part.item():.3g} Ω rms.")
    if "thermal_cut" in result and (cut := result.thermal_cut.max().item()) > 1e-3:
        lines += ["", f"The energy window leaves out up to {cut:.2%} of the thermal weight."]
    for model in result.model.values:
        status = result.status.sel(model=model).values.ravel()
        reasons = collections.Counter(status[status != "ok"])
        if reasons:
            lines += ["", f"{reasons.total()} of {status.size} {model} points are NaN:"]
            lines += [f"  {count} × {reason}" for reason, count in reasons.most_common(5)]
    return "\n".join(lines)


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
