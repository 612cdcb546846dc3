"""The fan: R in colour over the field and the density, or over any other two swept quantities."""

import itertools
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from tmf.analysis import computed, sources, steps
from tmf.analysis.sources import Source
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device.description import Device, Pair
from tmf.plot import curves, dimensions, labels, style

_ORDERS = 3
_ROWS = 81  # at which the focusing fields are found, if the fan has fewer
_FAN_FROM = 5  # values of a density or a gate; fewer are clearer as curves
_BAR = 1.0  # inches, for the colour bar


def fan(
    result: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    current: Pair | None = None,
    voltage: Pair | None = None,
    limit: units.Quantity = None,
    device: Device | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot R in colour over two swept quantities, with the first semiclassical peaks dotted. Failed points are grey.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, or a measured map. Each model, and each value of any other swept quantity, gets a panel. Samples,
        and up and down sweeps, are averaged.
    x, y : str, optional
        The dimensions across and up. By default ``B`` is across, and up is ``density``, or else a gate, or else the
        longest other sweep. At a single field the first two of those are used.
    current, voltage : pair of lead names, optional
        By default the device's own.
    limit : float, optional
        The colours run from minus this many Ω to plus. By default that is the largest |R| of the median
        curve, since R grows without bound towards the Dirac point. For measured data of one sign they span the data.
    device : Device, optional
        What a measured map was taken on, for the marks. The map then needs a coordinate ``density``.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single fan. By default a new figure.
    """
    source = sources.of(result, current, voltage, device)
    R = computed.mean_over_samples(source.resistance)
    x, y = _axes(R, x, y)
    R = dimensions.arranged(R, y, x)
    others = dimensions.swept(R[..., 0, 0])
    rows = [dimensions.split(row, "model") for row in dimensions.split(R, *others)]
    columns, alone = len(rows[0]), len(rows) * len(rows[0]) == 1
    if ax is not None and not alone:
        wanted = " and ".join(map(str, R.dims[:-2]))
        raise TmfError(f"One ax holds one fan. Select one {wanted} first, as in .sel(model='quantum').")
    norm = _norm(R, limit, measured=source.result is None)
    width, height = style.PANEL if alone else (4.4, 3.6)
    figure, grid = style.panels(
        len(rows), columns, ax=ax, size=(width + _BAR / columns, height + 0.3), sharex=True, sharey=True
    )
    for panel, data in zip(grid.flat, itertools.chain(*rows), strict=True):
        mesh = _draw(panel, data, norm)
        _mark_focusing(panel, data, source)
        panel.set_title(labels.title(data, source.result, others), fontsize="medium")
        if ax is None:
            panel.label_outer()
    label = labels.resistance_label(source.device)
    figure.colorbar(mesh, ax=grid, label=label, extend="both", aspect=20 * len(rows), pad=0.03 / columns)
    labels.note_mismatches(figure, source.result, ax)
    return figure


def suited(result: xr.Dataset) -> Figure:
    """The plot that shows a result best: a fan if it has two long sweeps, and else curves."""
    R = computed.resistance(result, None, None)
    long = [dim for dim in _ranked(R) if R.sizes[dim] >= (_FAN_FROM if _sets_density(R[dim]) else 2 * _FAN_FROM)]
    if R.sizes.get("B", 1) > 1:
        long = ["B", *(dim for dim in long if dim != "B")]
    return fan(result, x=long[0], y=long[1]) if len(long) > 1 else curves.comparison(result)


def draw_measured(ax: Axes, rows: xr.DataArray, norm: Normalize) -> QuadMesh:
    """Draw a measured map with the field across, and label its axes."""
    R = steps.on_grid(rows)
    x, y = _axes(R, "B", None)
    return _draw(ax, dimensions.arranged(R, y, x), norm)


def colour_scale(rows: xr.DataArray, limit: units.Quantity = None) -> Normalize:
    """The scale that `fan` gives a measured map."""
    return _norm(steps.on_grid(rows), limit, measured=True)


def _sets_density(coord: xr.DataArray) -> bool:
    return coord.name in ("density", "gate") or coord.attrs.get("units") == "cm^-2"


def _ranked(R: xr.DataArray) -> list[str]:
    """The swept dimensions, those that make the best axes first."""
    return sorted(
        dimensions.swept(R), key=lambda dim: (dim != "B", dim != "density", not _sets_density(R[dim]), -R.sizes[dim])
    )


def _axes(R: xr.DataArray, x: Any, y: Any) -> tuple[str, str]:
    given = [None if dim is None else dimensions.checked(R, dim, option) for dim, option in ((x, "x"), (y, "y"))]
    free = iter(dim for dim in _ranked(R) if dim not in given and len(np.unique(R[dim])) > 1)
    across, up = (dim or next(free, None) for dim in given)
    if across is None or up is None or across == up:
        raise TmfError(
            "A fan needs two different swept quantities, such as two or more densities and fields, as with "
            "density=np.linspace(-1e12, 1e12, 41). tmf.plot.comparison draws a single sweep."
        )
    return across, up


def _norm(R: xr.DataArray, limit: units.Quantity, *, measured: bool) -> Normalize:
    if limit is None and measured and (finite := R.values[np.isfinite(R.values)]).size:
        low, high = np.quantile(finite, [0.02, 0.98])
        if low * high > 0 and low < high:  # on a background, colours round zero would hide the peaks
            return Normalize(low, high)
    if limit is None:
        size = abs(R).fillna(0).values
        through_neutrality = R.dims[-1] == "B" and R.ndim > 1 and _sets_density(R[R.dims[-2]])
        limit = float(np.median(size.max(-1)) if through_neutrality else np.quantile(size, 0.98)) or 1.0
    return CenteredNorm(halfrange=units.positive(limit, "ohm", "limit"))


def _draw(ax: Axes, data: xr.DataArray, norm: Normalize) -> QuadMesh:
    y, x = (labels.axis(along, data[dim]) for along, dim in zip((ax.yaxis, ax.xaxis), data.dims, strict=True))
    colours = matplotlib.colormaps["RdBu_r" if isinstance(norm, CenteredNorm) else "YlOrRd"].with_extremes(bad="0.6")
    return ax.pcolormesh(x, y, data.values, norm=norm, cmap=colours, rasterized=True)


def _mark_focusing(ax: Axes, data: xr.DataArray, source: Source) -> None:
    """Dot and name B_p along the axis that is not the field, wherever the density is uniform along the orbits."""
    if "B" not in data.dims:
        return
    across = data.dims[1] == "B"
    dim = data.dims[0 if across else 1]
    places = labels.axis(ax.yaxis if across else ax.xaxis, data[dim])
    fine = np.linspace(places[0], places[-1], _ROWS) if len(places) < _ROWS else places
    numbers = {name: coord for name, coord in data.coords.items() if coord.dtype.kind in "iuf"}
    fixed = {name: coord.item() for name, coord in numbers.items() if not coord.ndim}
    varied = {name: np.interp(fine, places, coord) for name, coord in numbers.items() if coord.dims == (dim,)}
    series = [source.first_fields(fixed | {name: varied[name][row] for name in varied}) for row in range(len(fine))]
    if 4 * sum(map(bool, series)) < len(series):  # a gate on the orbits leaves them uniform only at one density
        return
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for rank, first in enumerate(itertools.zip_longest(*series, fillvalue=np.nan)):
        for order in range(1, _ORDERS + 1):
            B = order * np.array(first)
            points = np.array([B, fine] if across else [fine, B])
            ax.plot(*points, ":", color=style.INK, linewidth=0.8)
            if not rank and len(shown := np.flatnonzero((data.B.values[0] < B) & (data.B.values[-1] > B))) > 4:
                at, name = tuple(points[:, shown[-len(shown) // 8]]), f"$B_{order}$"
                ax.annotate(name, at, (3, -8), textcoords="offset points", fontsize="small", path_effects=halo)
