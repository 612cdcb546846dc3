"""Curves over the field: R of both models, its two terms, and T_ij."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmf import analysis
from tmf.analysis import computed
from tmf.base.errors import TmfError
from tmf.device import description, focusing
from tmf.device.description import Device, Pair
from tmf.physics import graphene
from tmf.plot import style
from tmf.results import datasets

_SWEEPS = ("density", "temperature")
_MOST_NAMED = 8  # a legend for more curves than this names only some
_MOST_ORDERS = 6


def comparison(
    result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None, ax: Axes | None = None
) -> Figure:
    """Plot R(B) of each model, with the semiclassical peak positions B_p marked.

    Rough samples show as their mean, in a band of one standard deviation. Several temperatures or densities get a
    colour each and a panel for each model; with both, each density has a row.

    Parameters
    ----------
    result : xarray.Dataset
    current, voltage : pair of lead names, optional
        By default the device's own.
    ax : matplotlib.axes.Axes, optional
        Draw everything here. By default a new figure.
    """
    device = computed.measured_device(result, current, voltage)
    R = analysis.along_field(datasets.resistance(result, current=current, voltage=voltage))
    swept = _swept(R) if ax is None else []
    grid_of_data = [
        split(row, "model") if swept else [row] for row in (split(R, "density") if len(swept) == 2 else [R])
    ]
    figure, grid = style.panels(len(grid_of_data), len(grid_of_data[0]), ax=ax, sharex=True, sharey="row")
    for panel, data in zip(grid.flat, itertools.chain(*grid_of_data), strict=True):
        _draw(panel, data, result)
        _mark_focusing(panel, data, device)
        _label(panel, resistance_label(device), outer=ax is None)
        if swept:
            panel.set_title(title(data, result, density=len(swept) == 2), fontsize="medium")
    style.legend(grid[0, 0])
    return figure


def terms(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> Figure:
    """Plot R(B) of a four-lead device with its two terms, in a panel for each model and each sweep value.

    `current` and `voltage` are by default the device's own.
    """
    device = computed.measured_device(result, current, voltage)
    parts = analysis.along_field(analysis.terms(result, current=current, voltage=voltage))
    rows = [split(row, "model") for part in split(parts, "density") for row in split(part, "temperature")]
    figure, grid = style.panels(len(rows), len(rows[0]), sharex=True, sharey="row")
    for panel, data in zip(grid.flat, itertools.chain(*rows), strict=True):
        _line(panel, data.sel(term="first"), color="#009E73", label="first term")
        _line(panel, data.sel(term="second"), color="#CC79A7", label="second term")
        _line(panel, data.sum("term", skipna=False), color=style.INK, label="sum")
        _mark_focusing(panel, data, device)
        _label(panel, resistance_label(device))
        panel.set_title(title(data, result, density="density" in result.dims), fontsize="medium")
    style.legend(grid[0, 0])
    return figure


def transmission(result: xr.Dataset, pairs: Sequence[Pair] | None = None, *, ax: Axes | None = None) -> Figure:
    """Plot T_ij(B) of each model, in a panel for each pair of leads.

    Parameters
    ----------
    result : xarray.Dataset
    pairs : list of (collector, injector), optional
        By default from each current lead into each voltage lead, which are the T_ij that make R.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single pair. By default a new figure.
    """
    chosen = _pairs(datasets.device_of(result), pairs)
    if ax is not None and len(chosen) > 1:
        raise TmfError(f"One ax holds one pair of leads, not {len(chosen)}. Give pairs=[{chosen[0]}].")
    T = datasets.measurement(result, None, None)[0]
    columns = 2 if len(chosen) == 4 else min(len(chosen), 3)
    figure, grid = style.panels(-(-len(chosen) // columns), columns, ax=ax)
    for panel, (collector, injector) in zip(grid.flat, chosen, strict=False):
        _draw(panel, analysis.along_field(T.sel(collector=collector, injector=injector)), result)
        panel.set_xlabel(style.FIELD)
        if symbol := style.subscripted("T", (collector, injector)):
            panel.set_ylabel(symbol)
        else:
            panel.set_ylabel(f"T ({collector} ← {injector})", **style.LITERAL)
    for panel in grid.flat[len(chosen) :]:
        panel.remove()
    style.legend(grid[0, 0])
    return figure


def split(data: xr.DataArray, dim: str) -> list[xr.DataArray]:
    """The slices of `data` along a dimension, or `data` alone without it."""
    return [data.isel({dim: index}) for index in range(data.sizes[dim])] if dim in data.dims else [data]


def resistance_label(device: Device) -> str:
    """R with its leads, as far as their names allow."""
    symbol = style.subscripted("R", device.current, device.voltage)
    return f"{symbol} (Ω)" if symbol else style.RESISTANCE


def title(data: xr.DataArray, result: xr.Dataset, *, density: bool) -> str:
    """The model of one panel, its temperature if that is one of several or above 0, and if asked its density."""
    words = [_model_label(data, result)]
    if density:
        words.append(style.sweep_label("density", data.density.item()))
    if "temperature" in data.coords and not data.temperature.ndim and result.temperature.any():
        words.append(style.sweep_label("temperature", data.temperature.item()))
    return ", ".join(words)


def _model_label(data: xr.DataArray, result: xr.Dataset) -> str:
    model, scale = str(data.model.item()) if "model" in data.coords else "", result.attrs.get("scale", 1)
    return f"{model}, $s$ = {scale:.4g}" if model == "quantum" and scale != 1 else model


def _swept(data: xr.DataArray) -> list[str]:
    return [name for name in _SWEEPS if data.sizes.get(name, 1) > 1]


def _pairs(device: Device, pairs: Any) -> list[tuple[str, str]]:
    if pairs is None:
        return [(i, j) for i in device.voltage for j in device.current if i != j]
    example = f"pairs must be a list of (collector, injector), such as [{(*list(device.leads)[:2],)}]"
    if not isinstance(pairs, list | tuple) or not pairs:
        raise TmfError(f"{example}, not {pairs!r}.")
    chosen = []
    for pair in pairs:
        names = [description.lead_name(name) for name in pair] if isinstance(pair, list | tuple) else []
        if len(names) != 2 or not set(names) <= set(device.leads):
            raise TmfError(f"{example}, but holds {pair!r}. The leads are {', '.join(map(repr, device.leads))}.")
        chosen.append((names[0], names[1]))
    return chosen


def _draw(ax: Axes, data: xr.DataArray, result: xr.Dataset) -> None:
    """A line for each model and sweep value. Colour tells the models apart, unless it is needed for the sweep."""
    swept, models = _swept(data), split(data, "model")
    for index, model in enumerate(models):
        name = str(model.model.item()) if "model" in model.coords else ""
        dashes = style.DASHES.get(name, "-") if len(models) > 1 else "-"
        lines = [line for part in split(model, "density") for line in split(part, "temperature")]
        if not swept:
            _line(ax, lines[0], color=style.COLOURS.get(name), linestyle=dashes, label=_model_label(model, result))
            continue
        named = np.linspace(0, len(lines) - 1, _MOST_NAMED).round()
        for number, (line, colour) in enumerate(zip(lines, _ramp(len(lines)), strict=True)):
            label = ", ".join(style.sweep_label(sweep, line[sweep].item()) for sweep in swept)
            _line(ax, line, color=colour, linestyle=dashes, label=label if not index and number in named else None)
        if len(models) > 1:
            ax.plot([], [], color=style.GUIDE, linestyle=dashes, label=_model_label(model, result))


def _ramp(count: int) -> Any:
    return matplotlib.colormaps["plasma"](np.linspace(0, 0.85, count))


def _line(ax: Axes, data: xr.DataArray, **look: Any) -> None:
    """One curve, with the spread of its samples. A failed point leaves a gap, and a point between gaps is a dot."""
    B, mean = data.B.values, analysis.mean_over_samples(data).values
    finite = np.pad(np.isfinite(mean), 1)
    alone = finite[1:-1] & ~finite[:-2] & ~finite[2:]
    (line,) = ax.plot(B, mean, linewidth=1.4, **look)
    if alone.any():
        ax.plot(B[alone], mean[alone], ".", color=line.get_color())
    if "sample" in data.dims:
        squares = ((data - data.mean("sample")) ** 2).sum("sample").values
        spread = np.sqrt(squares / np.maximum(data.count("sample").values - 1, 1))
        if spread.max() > 1e-9:
            ax.fill_between(B, mean - spread, mean + spread, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.margins(x=0)


def _mark_focusing(ax: Axes, data: xr.DataArray, device: Device) -> None:
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    densities = np.atleast_1d(data.density) if "density" in data.coords else np.array([device.density])
    if len(densities) > _MOST_NAMED:
        return
    alone = len(densities) == 1
    for density, colour in zip(densities, [style.GUIDE] if alone else _ramp(len(densities)), strict=True):
        first = focusing.first_field(device, graphene.fermi_energy(density))
        if not first:
            continue
        for order in range(1, _MOST_ORDERS + 1):
            if data.B[0] <= (field := order * first) <= data.B[-1]:
                ax.axvline(field, color=colour, linestyle=":", linewidth=1, zorder=0)
                if alone:
                    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
                    ax.annotate(f"$B_{order}$", (field, 0), (3, 6), color=style.GUIDE, fontsize="small", **place)


def _label(ax: Axes, quantity: str, *, outer: bool = True) -> None:
    ax.set(xlabel=style.FIELD, ylabel=quantity)
    if outer:
        ax.label_outer()
