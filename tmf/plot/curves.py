"""Curves over the field or another swept quantity: R of both models, its two terms, and T_ij."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmf.analysis import computed, sources
from tmf.analysis.sources import Source
from tmf.base.errors import TmfError
from tmf.device import description
from tmf.device.description import Device, Pair
from tmf.plot import dimensions, labels, style
from tmf.plot.labels import resistance_label as resistance_label
from tmf.results import datasets

_MOST_NAMED = 8  # a legend for more curves than this names only some
_MOST_ORDERS = 6


def comparison(
    result: Any,
    *,
    x: str | None = None,
    current: Pair | None = None,
    voltage: Pair | None = None,
    device: Device | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot R(B) of each model or of measured data, with the semiclassical peak positions B_p marked.

    Samples show as their mean, in a band of one standard deviation. The values of a swept quantity get a colour each,
    and each model then has a panel. Any further swept quantity gets a row for each value.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, or a measured trace or map, whose up and down sweeps are averaged.
    x : str, optional
        The dimension to plot along. By default ``B``, or with a single field the longest sweep.
    current, voltage : pair of lead names, optional
        By default the device's own.
    device : Device, optional
        What measured data were taken on, for the marks.
    ax : matplotlib.axes.Axes, optional
        Draw everything here. By default a new figure.
    """
    source = sources.of(result, current, voltage, device)
    R = dimensions.arranged(source.resistance, dimensions.abscissa(source.resistance, x))
    swept = dimensions.swept(R[..., 0]) if ax is None else []
    rows = [dimensions.split(row, "model") if swept else [row] for row in dimensions.split(R, *swept[:-1])]
    figure, grid = style.panels(len(rows), len(rows[0]), ax=ax, sharex=True, sharey="row")
    for panel, data in zip(grid.flat, itertools.chain(*rows), strict=True):
        _draw(panel, data, source.result)
        _finish(panel, data, source, outer=ax is None)
        one_line = source.result is None and any(name in R.coords for name in ("gate", "temperature"))
        if swept or (ax is None and (R.dims[-1] != "B" or one_line)):
            panel.set_title(labels.title(data, source.result, swept[:-1]), fontsize="medium")
    style.legend(grid[0, 0])
    labels.note_mismatches(figure, source.result, ax)
    return figure


def terms(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> Figure:
    """Plot R(B) of a four-lead device with its two terms, in a panel for each model and each sweep value.

    `current` and `voltage` are by default the device's own.
    """
    parts = computed.numbered(computed.terms(result, current=current, voltage=voltage))
    source = sources.of(result, current, voltage)
    parts = dimensions.arranged(parts, dimensions.abscissa(parts, None))
    swept = dimensions.swept(parts[..., 0])
    rows = [dimensions.split(row, "model") for row in dimensions.split(parts, *swept)]
    figure, grid = style.panels(len(rows), len(rows[0]), sharex=True, sharey="row")
    for panel, data in zip(grid.flat, itertools.chain(*rows), strict=True):
        _line(panel, data.sel(term="first"), color="#009E73", label="first term")
        _line(panel, data.sel(term="second"), color="#CC79A7", label="second term")
        _line(panel, data.sum("term", skipna=False), color=style.INK, label="sum")
        _finish(panel, data, source)
        panel.set_title(labels.title(data, result, swept), fontsize="medium")
    style.legend(grid[0, 0])
    labels.note_mismatches(figure, result)
    return figure


def transmission(result: xr.Dataset, pairs: Sequence[Pair] | None = None, *, ax: Axes | None = None) -> Figure:
    """Plot T_ij(B) of each model, in a panel for each pair of leads. At a single field, plot along the longest sweep.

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
    T = computed.numbered(datasets.measurement(result, None, None)[0])
    x = dimensions.abscissa(T, None)
    columns = 2 if len(chosen) == 4 else min(len(chosen), 3)
    figure, grid = style.panels(-(-len(chosen) // columns), columns, ax=ax)
    for panel, (collector, injector) in zip(grid.flat, chosen, strict=False):
        _draw(panel, dimensions.arranged(T.sel(collector=collector, injector=injector), x), result)
        if symbol := style.subscripted("T", (collector, injector)):
            panel.set_ylabel(symbol)
        else:
            panel.set_ylabel(f"T ({collector} ← {injector})", **style.LITERAL)
    for panel in grid.flat[len(chosen) :]:
        panel.remove()
    style.legend(grid[0, 0])
    labels.note_mismatches(figure, result, ax)
    return figure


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


def _draw(ax: Axes, data: xr.DataArray, result: xr.Dataset | None) -> None:
    """A line for each model and sweep value. Colour tells the models apart, unless it is needed for the sweep."""
    swept, models = dimensions.swept(data[..., 0]), dimensions.split(data, "model")
    for index, model in enumerate(models):
        name, about = labels.model_of(model), labels.model(model, result)
        dashes = style.DASHES.get(name, "-") if len(models) > 1 else "-"
        if not swept:
            _line(ax, model, color=style.COLOURS.get(name, style.MEASURED), linestyle=dashes, label=about)
            continue
        lines = dimensions.split(model, *swept)
        named = np.linspace(0, len(lines) - 1, _MOST_NAMED).round()
        for number, (line, colour) in enumerate(zip(lines, _ramp(len(lines)), strict=True)):
            label = ", ".join(labels.value(line, dim) for dim in swept) if not index and number in named else None
            _line(ax, line, color=colour, linestyle=dashes, label=label)
        if len(models) > 1:
            ax.plot([], [], color=style.GUIDE, linestyle=dashes, label=about)


def _ramp(count: int) -> Any:
    return matplotlib.colormaps["plasma"](np.linspace(0, 0.85, count))


def _line(ax: Axes, data: xr.DataArray, **look: Any) -> None:
    """One curve, with the spread of its samples. A failed point leaves a gap, and a point between gaps is a dot."""
    x, mean = labels.axis(ax.xaxis, data[data.dims[-1]]), computed.mean_over_samples(data).values
    finite = np.pad(np.isfinite(mean), 1)
    alone = finite[1:-1] & ~finite[:-2] & ~finite[2:]
    (line,) = ax.plot(x, mean, linewidth=1.4, **look)
    if alone.any():
        ax.plot(x[alone], mean[alone], ".", color=line.get_color())
    if "sample" in data.dims:
        squares = ((data - data.mean("sample")) ** 2).sum("sample").values
        spread = np.sqrt(squares / np.maximum(data.count("sample").values - 1, 1))
        if spread.max() > 1e-9:
            ax.fill_between(x, mean - spread, mean + spread, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.margins(x=0)


def _finish(ax: Axes, data: xr.DataArray, source: Source, *, outer: bool = True) -> None:
    """The line R = 0, the focusing fields and the label of R."""
    if source.result is not None or data.min() <= 0 <= data.max():  # measured peaks may stand on a large background
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    if data.dims[-1] == "B":
        _mark_focusing(ax, data, source)
    ax.set_ylabel(resistance_label(source.device))
    if outer:
        ax.label_outer()


def _mark_focusing(ax: Axes, data: xr.DataArray, source: Source) -> None:
    """Named grey marks if all the curves share them, and else each curve's marks in its colour."""
    starts = dimensions.split(data[..., 0], *dimensions.swept(data[..., 0]))
    series = [source.first_fields(start.coords) for start in starts]
    shared = all(len(own) == len(series[0]) and np.allclose(own, series[0], 1e-3, 0) for own in series)
    if not shared and len(series) > _MOST_NAMED:
        return
    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    for firsts, colour in zip(series, [style.GUIDE] if shared else _ramp(len(series)), strict=False):
        for first, order in itertools.product(firsts, range(1, _MOST_ORDERS + 1)):
            if data.B[0] <= (field := order * first) <= data.B[-1]:
                ax.axvline(field, color=colour, linestyle=":", linewidth=1, zorder=0)
                if shared and first == firsts[0]:
                    ax.annotate(f"$B_{order}$", (field, 0), (3, 6), color=style.GUIDE, fontsize="small", **place)
