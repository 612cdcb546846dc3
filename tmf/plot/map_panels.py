"""Maps of the current and of the injected density, side by side."""

from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tmf import comparison, maps
from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.plot import labels, shapes, style

Numbers = NDArray[np.float64]

_WIDTH = 5.2  # inches, of a panel
_REACH = 0.07  # of the body's longer side; no more of the leads is drawn
_BRIGHTEST = 0.995  # the quantile that ends a scale; a caustic or the corner of a mouth would otherwise take all of it
_FAINT = 0.02  # of the scale; a weaker current gets no streamline


def current_maps(*current_maps: xr.Dataset, density: bool = False) -> Figure:
    """Draw maps of the current side by side, on one colour scale, with streamlines.

    A note beneath them says in what a quantum and a classical map do not solve the same device.

    Parameters
    ----------
    *current_maps : xarray.Dataset
        Each from `tmf.classical.current_map` or `tmf.quantum.current_map`, or from a file that ``tmf map`` saved.
    density : bool
        Whether to add a row with the density of the injected carriers.
    """
    if not current_maps:
        raise TmfError("Give one or more maps, from tmf.classical.current_map or tmf.quantum.current_map.")
    shown = [(maps.device_of(given), each) for given in current_maps for each in _by_model(given)]
    if density and not all("injected_density" in each for _, each in shown):
        raise TmfError("density=True needs the variable injected_density, and a map has none. Compute it again.")
    figure, grid = style.panels(1 + density, len(shown), size=_size(shown[0][0]))
    currents = [[each[name].transpose("y", "x").values for name in ("current_x", "current_y")] for _, each in shown]
    sizes = [np.hypot(*current) for current in currents]
    top = _colour(grid[0], shown, sizes, "Blues", "current density (channels / µm)")
    for panel, (device, each), current, size in zip(grid[0], shown, currents, sizes, strict=True):
        _streamlines(panel, device, each, current, size > _FAINT * top)
        panel.set_title(_title(each), fontsize="medium", **style.LITERAL)
    if density:
        values = [each.injected_density.transpose("y", "x").values for _, each in shown]
        scale, unit = labels.density_unit(_top(values))
        _colour(grid[1], shown, [value / scale for value in values], "Purples", f"injected density ({unit} / meV)")
    for row in grid:
        for panel, (device, _) in zip(row, shown, strict=True):
            panel.use_sticky_edges = False
            shapes.draw_device(panel, device, fill=False, reach=_reach(device))
            panel.margins(0.02)
    labels.note_mismatches(figure, _both([each for _, each in shown]))
    return figure


def _by_model(given: Any) -> list[xr.Dataset]:
    maps.device_of(given)
    return [given.isel(model=index) for index in range(given.sizes["model"])] if "model" in given.dims else [given]


def _both(shown: list[xr.Dataset]) -> xr.Dataset:
    """The first map of each model, without its pixels. The billiard's device is kept, as only it reads the disorder."""
    first = {each.model.item(): each.drop_dims(["x", "y"]) for each in shown[::-1]}
    parts = [first[model] for model in sorted(first)]
    comparable = len(parts) > 1 and parts[0].indexes.keys() == parts[1].indexes.keys()
    comparable = comparable and all(index.equals(parts[1].indexes[name]) for name, index in parts[0].indexes.items())
    return comparison.side_by_side(*parts) if comparable else parts[0]


def _top(values: list[Numbers]) -> float:
    return max(float(np.quantile(value[value > 0], _BRIGHTEST)) if (value > 0).any() else 0 for value in values) or 1


def _colour(row: Any, shown: list[tuple[Device, xr.Dataset]], values: list[Numbers], colours: str, label: str) -> float:
    """Fill a row of panels on one scale, and return the top of it."""
    top = _top(values)
    for panel, (device, each), value in zip(row, shown, values, strict=True):
        image = panel.pcolormesh(each.x, each.y, value, cmap=colours, vmin=0, vmax=top, rasterized=True, zorder=0.95)
        image.set_clip_path(shapes.patch(device.body, transform=panel.transData))
    panel.figure.colorbar(image, ax=row, label=label, extend="max", shrink=0.85)
    return top


def _streamlines(panel: Axes, device: Device, each: xr.Dataset, current: list[Numbers], strong: NDArray[Any]) -> None:
    x, y = each.x.values, each.y.values
    flowing = strong & shapely.contains_xy(device.body, *np.meshgrid(x, y))
    if flowing.any():
        along_x, along_y = (np.ma.masked_where(~flowing, part) for part in current)
        density = np.maximum(1.1 * np.array([len(x), len(y)]) / max(len(x), len(y)), 0.2)
        panel.streamplot(x, y, along_x, along_y, color=style.INK, linewidth=0.4, arrowsize=0.6, density=density)


def _title(each: xr.Dataset) -> str:
    title = str(each.model.item())
    if title == "quantum" and each.attrs.get("scale", 1) != 1:
        title += f", s = {each.attrs['scale']:.4g}"
    if {"B", "injector"} <= {*each.coords}:
        title += f", from lead {each.injector.item()} at {each.B.item():g} T"
    return title


def _reach(device: Device) -> float:
    x0, y0, x1, y1 = device.body.bounds
    return _REACH * max(x1 - x0, y1 - y0)


def _size(device: Device) -> tuple[float, float]:
    x0, y0, x1, y1 = np.add(device.body.bounds, _reach(device) * np.array([-1, -1, 1, 0]))
    height = min(max(0.78 * _WIDTH * (y1 - y0) / (x1 - x0) + 0.7, 2.4), 5.5)
    return min(_WIDTH, max(height * (x1 - x0) / (y1 - y0) + 1.2, 3.4)), height
