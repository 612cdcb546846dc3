"""The device, with its named leads."""

from typing import Any

import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from tmf.device.description import Device, check_device
from tmf.device.mouths import mouths
from tmf.plot import style
from tmf.results import datasets


def device(device: Device | xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw a device: its body, its named leads with their mouths, and which carry the current and the voltage.

    Parameters
    ----------
    device : Device or xarray.Dataset
        A result stands for the device that it was computed for.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.
    """
    if isinstance(device, xr.Dataset):
        device = datasets.device_of(device)
    check_device(device)
    x0, y0, x1, y1 = shapely.total_bounds([device.body, *device.leads.values()])
    figure, grid = style.panels(ax=ax, size=(6.0, min(max(5.2 * (y1 - y0) / (x1 - x0) + 0.7, 2.2), 6.5)))
    draw_device(grid[0, 0], device, roles=True)
    return figure


def draw_device(ax: Axes, device: Device, *, roles: bool = False, fill: bool = True) -> None:
    """The body and the named leads to scale in µm. `roles` adds I± and V±; without `fill` the body is an outline."""
    ax.add_patch(patch(device.body, facecolor=style.BODY if fill else "none", edgecolor=style.INK, linewidth=1))
    measured = list(zip((*device.current, *device.voltage), ("I+", "I−", "V+", "V−"), strict=True)) if roles else []
    for mouth in mouths(device):
        shape = device.leads[mouth.name]
        ax.add_patch(patch(shape, facecolor=style.LEAD, edgecolor="none", zorder=0.9))
        for run in mouth.runs:
            ax.plot(*run.T, color="#B07D00", linewidth=2, solid_capstyle="butt")
        centre = shape.centroid if shape.contains(shape.centroid) else shape.representative_point()
        text = "\n".join([mouth.name, *(role for name, role in measured if name == mouth.name)])
        ax.text(centre.x, centre.y, text, ha="center", va="center", color=style.INK, clip_on=True, **style.LITERAL)
    ax.autoscale_view()
    ax.set(aspect="equal", xlabel="$x$ (µm)", ylabel="$y$ (µm)")


def patch(polygon: shapely.Polygon, **options: Any) -> PathPatch:
    """A polygon, holes and all, as a matplotlib patch."""
    rings = shapely.get_rings(shapely.orient_polygons(polygon))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    return PathPatch(path, **options)
