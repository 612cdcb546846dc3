"""The words on a plot of R: its axes, the values that name a curve or a panel, and how its models differ."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from numpy.typing import NDArray

from tmf.analysis import measured
from tmf.device.description import Device
from tmf.plot import style
from tmf.results import mismatches

_DENSITY = "cm^-2"
_UNITS = {"1": "", "um": "µm", "ohm": "Ω"}
_USUAL_UNITS = {"B": "T", "gate": "V", "temperature": "K", "density": _DENSITY}
_NAMES = {"B": "$B$", "density": "$n$", "mean_free_path": "mean free path"}
_LETTER = 0.54  # the mean width of a letter over the size of its font, with some to spare


def resistance_label(device: Device | None) -> str:
    """R with its leads, as far as their names allow."""
    symbol = style.subscripted("R", device.current, device.voltage) if device else None
    return f"{symbol} (Ω)" if symbol else style.RESISTANCE


def axis(along: Axis, coord: xr.DataArray) -> NDArray[np.float64]:
    """Label an axis with a coordinate, and return where its values stand. Words and infinities stand evenly spaced."""
    name, unit, values = _name(coord), _unit(coord), coord.values
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        along.set_ticks(np.arange(len(values)), [_text(value) for value in values])
        values = np.arange(len(values))
    elif unit == _DENSITY:
        scale, unit = density_unit(abs(values).max())
        name, values = name if coord.name == "density" else f"$n$ under {name}", values / scale
    elif coord.name == "gate" and unit == "V":
        name = "gate voltage"
    along.set_label_text(f"{name} ({unit})" if unit else name)
    return values.astype(float)


def density_unit(largest: float) -> tuple[float, str]:
    """A power of ten in cm⁻² that suits densities up to `largest`, and its label."""
    power = int(np.log10(max(largest, 1)))
    return 10.0**power, f"$10^{{{power}}}$ cm$^{{-2}}$"


def value(data: xr.DataArray, dim: str) -> str:
    """The value that a slice has along a dimension, for a legend or a title."""
    if dim == "line" and (stepped := [name for name in measured.STEPPED[1:] if name in data.coords]):
        return ", ".join(value(data, name) for name in stepped)
    coord, unit = data[dim], _unit(data[dim])
    text = f"{_text(coord.values[()])} {unit}".rstrip()
    if unit == _DENSITY:
        digits, power = f"{coord.item():.2e}".split("e")
        text = rf"${float(digits):g}\times10^{{{int(power)}}}$ cm$^{{-2}}$" if coord.item() else "0 cm$^{-2}$"
    return text if dim in ("density", "temperature", "B") else f"{_name(coord)} = {text}"


def title(data: xr.DataArray, result: xr.Dataset | None, dims: Sequence[str]) -> str:
    """The model of one panel, its values along `dims`, a measured line's gate, and a field or temperature but 0."""
    fixed = [
        name
        for name in ("B", "temperature", *["gate"] * (result is None))
        if name not in dims and name in data.coords and not data[name].ndim and (data[name].item() or name == "gate")
    ]
    words = [] if "model" in data.dims else [model(data, result)]
    words += [value(data, dim) for dim in (*dims, *fixed)]
    return ",\n".join(", ".join(words[start : start + 2]) for start in range(0, len(words), 2))


def model_of(data: xr.DataArray) -> str:
    """The name of the one model that a slice holds."""
    return str(data.model.item()) if "model" in data.coords and data.model.size == 1 else ""


def model(data: xr.DataArray, result: xr.Dataset | None) -> str:
    """Where a curve comes from: its model, with the scale of a quantum lattice, or a measurement."""
    name, scale = model_of(data), 1 if result is None else result.attrs.get("scale", 1)
    if name == "quantum" and scale != 1:
        return f"{name}, $s$ = {scale:.4g}"
    return _escaped(name) or ("measured" if result is None else "computed")


def note_mismatches(figure: Figure, result: xr.Dataset | None, ax: Axes | None = None) -> None:
    """Say in what the models differ: in room added under a figure of ours, or above the user's own `ax`."""
    if result is None or not (sentences := mismatches.of(result)):
        return
    look: dict[str, Any] = {"fontsize": "small" if ax is None else "x-small", "color": "0.25", **style.LITERAL}
    points = FontProperties(size=look["fontsize"]).get_size_in_points()
    inches = figure.get_figwidth() - 0.2 if ax is None else ax.bbox.width / figure.dpi
    lines = textwrap.wrap(" ".join(sentences), max(int(72 * inches / (_LETTER * points)), 20))
    if ax is None:
        figure.set_figheight(figure.get_figheight() + (1.25 * len(lines) + 0.5) * points / 72)
        figure.supxlabel("\n".join(lines), x=0.1 / figure.get_figwidth(), ha="left", **look)
    else:
        above = (ax.transAxes, ax.title if ax.get_title() else ax.transAxes)
        ax.annotate("\n".join(lines), (0, 1), (0, 4), above, "offset points", va="bottom", **look)


def _name(coord: xr.DataArray) -> str:
    name = _NAMES.get(str(coord.name)) or _escaped(str(coord.name))
    return f" {name}" if name.startswith("_") else name  # a legend would hide it


def _unit(coord: xr.DataArray) -> str:
    if coord.dtype.kind not in "iuf":
        return ""
    unit = str(coord.attrs.get("units", _USUAL_UNITS.get(str(coord.name), "")))
    return _UNITS.get(unit, _escaped(unit))


def _text(value: Any) -> str:
    return f"{value:g}".replace("inf", "∞").replace("-", "−") if isinstance(value, float) else _escaped(str(value))


def _escaped(text: str) -> str:
    return text.replace("$", r"\$")
