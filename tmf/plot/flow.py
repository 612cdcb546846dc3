"""Where the carriers go: trajectories, and maps of the current density."""

from typing import Any

import matplotlib
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmf import classical, maps
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device.description import Device, LeadName
from tmf.plot import shapes, style


def trajectories(
    device: Device, B: units.Quantity, lead: LeadName, *, rays: int = 64, seed: int = 0, ax: Axes | None = None
) -> Figure:
    """Draw classical paths from one lead, coloured by the lead in which they end.

    Parameters
    ----------
    B : float
        In T.
    lead : str or int
        The injector.
    rays, seed : int
        How many paths, and which.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    """
    paths = classical.trajectories(device, B, lead, rays=rays, seed=seed)
    figure, grid = style.panels(ax=ax, size=_size(device, 6.0))
    panel = grid[0, 0]
    shapes.draw_device(panel, device, fill=False)
    palette = matplotlib.colormaps["tab10" if len(device.leads) <= 10 else "tab20"]
    colours: dict[str | None, Any] = {name: palette(index % palette.N) for index, name in enumerate(device.leads)}
    colours[None] = style.INK
    lines = LineCollection([path.points for path in paths], colors=[colours[path.collector] for path in paths])
    lines.set(linewidth=0.7, alpha=min(max(6 / len(paths) ** 0.5, 0.05), 1))
    panel.add_collection(lines)
    reached = [name for name in (*device.leads, None) if any(path.collector == name for path in paths)]
    key = panel.legend(
        [Line2D([], [], color=colours[name]) for name in reached],
        ["capped" if name is None else f"to {name}" for name in reached],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    for text in key.get_texts():
        text.update(style.LITERAL)
    panel.set_title(f"From lead {lead} at {units.number(B, 'T', 'B'):g} T", fontsize="medium", **style.LITERAL)
    return figure


def current_maps(*current_maps: xr.Dataset) -> Figure:
    """Draw maps of the current side by side, on one colour scale, with streamlines.

    Each is a dataset from `tmf.classical.current_map` or `tmf.quantum.current_map`.
    """
    if not current_maps:
        raise TmfError("Give one or more maps, from tmf.classical.current_map or tmf.quantum.current_map.")
    devices = [maps.device_of(current_map) for current_map in current_maps]
    figure, grid = style.panels(1, len(devices), size=_size(devices[0], 5.2))
    currents = [[each[name].transpose("y", "x").values for name in ("current_x", "current_y")] for each in current_maps]
    sizes = [np.hypot(*current) for current in currents]
    # A caustic, or the corner of a mouth, would otherwise take the whole scale.
    top = max(np.quantile(size[size > 0], 0.995) if (size > 0).any() else 0 for size in sizes) or 1
    for panel, each, device, current, size in zip(grid.flat, current_maps, devices, currents, sizes, strict=True):
        x, y = each.x.values, each.y.values
        image = panel.pcolormesh(x, y, size, cmap="Blues", vmin=0, vmax=top, rasterized=True, zorder=0.5)
        image.set_clip_path(shapes.patch(device.body, transform=panel.transData))
        flowing = (size > 0.02 * top) & shapely.contains_xy(device.body, *np.meshgrid(x, y))
        if flowing.any():
            shown = (np.ma.masked_where(~flowing, part) for part in current)
            density = np.maximum(1.1 * np.array([len(x), len(y)]) / max(len(x), len(y)), 0.2)
            panel.streamplot(x, y, *shown, color=style.INK, linewidth=0.4, arrowsize=0.6, density=density)
        panel.use_sticky_edges = False
        shapes.draw_device(panel, device, fill=False)
        source = (
            f", from lead {each.injector.item()} at {each.B.item():g} T" if {"B", "injector"} <= {*each.coords} else ""
        )
        panel.set_title(f"{each.model.item()}{source}", fontsize="medium", **style.LITERAL)
    figure.colorbar(image, ax=grid, label="current density (channels / µm)", extend="max", shrink=0.8)
    return figure


def _size(device: Device, width: float) -> tuple[float, float]:
    x0, y0, x1, y1 = shapely.total_bounds([device.body, *device.leads.values()])
    return width, min(max(0.75 * width * (y1 - y0) / (x1 - x0) + 0.9, 2.2), 6.5)
