"""The device, with its named leads, its gates and its local density."""

import io
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from tmf.device.description import Device, check_device, has_potential
from tmf.device.mouths import mouths
from tmf.device.potential import Potential
from tmf.plot import labels, names, style
from tmf.results import datasets

_PIXELS = 60_000  # of the local density
_ENERGIES = 65  # at which the material is asked for its density


def device(device: Device | xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw a device: its body, its named leads with their mouths, and which carry the current and the voltage.

    With gates, puddles or a potential the body is coloured by its local density, and the gates are outlined.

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
    figure, grid = style.panels(ax=ax, size=_size(device))
    if ax is None:
        figure.set_layout_engine("compressed")
    _draw_whole(grid[0, 0], device)
    return figure


def png(device: Device) -> bytes:
    """The picture that a notebook shows for a device. No figure is left open."""
    figure = Figure(figsize=_size(device), layout="compressed")
    _draw_whole(style.ticked(figure.subplots(squeeze=False))[0, 0], device)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
    return picture.getvalue()


def draw_device(ax: Axes, device: Device, *, roles: bool = False, fill: bool = True, reach: float = 0) -> None:
    """The body, leads and gates to scale in µm. `roles` adds I± and V±; without `fill` the body is an outline.

    With a `reach` in µm, the leads are cut off that far beyond the body's bounds.
    """
    window = shapely.box(*np.add(device.body.bounds, (-reach, -reach, reach, reach)))
    ax.add_patch(patch(device.body, facecolor=style.BODY if fill else "none", edgecolor=style.INK, linewidth=1))
    measured = list(zip((*device.current, *device.voltage), ("I+", "I−", "V+", "V−"), strict=True)) if roles else []
    named = []
    for mouth in mouths(device):
        shape = device.leads[mouth.name] & window if reach else device.leads[mouth.name]
        for part in shapely.get_parts(shape):
            if part.area:
                ax.add_patch(patch(part, facecolor=style.LEAD, edgecolor="none", zorder=0.9))
        for run in mouth.runs:
            ax.plot(*run.T, color="#B07D00", linewidth=2, solid_capstyle="butt")
        text = "\n".join([mouth.name, *(role for name, role in measured if name == mouth.name)])
        named.append((text, *_middle(shape)))
    for name, gate in device.gates.items():
        for part in shapely.get_parts(gate.shape):  # as artists, since a gate may reach far beyond the device
            ax.add_artist(patch(part, facecolor="none", edgecolor=style.INK, linestyle="--", linewidth=0.8))
        if not (over := gate.shape & device.body).is_empty:
            named.append((name, *_middle(over)))
    names.draw(ax, named, device.body)
    ax.autoscale_view()
    ax.set(aspect="equal", xlabel="$x$ (µm)", ylabel="$y$ (µm)")


def patch(polygon: shapely.Polygon, **options: Any) -> PathPatch:
    """A polygon, holes and all, as a matplotlib patch."""
    rings = shapely.get_rings(shapely.orient_polygons(polygon))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    return PathPatch(path, **options)


def _size(device: Device) -> tuple[float, float]:
    x0, y0, x1, y1 = shapely.total_bounds([device.body, *device.leads.values()])
    return 6.0 + has_potential(device), min(max(5.2 * (y1 - y0) / (x1 - x0) + 0.9, 2.4 + (len(device.leads) > 8)), 6.5)


def _middle(shape: Any) -> tuple[float, float]:
    centre = shape.centroid if shape.contains(shape.centroid) else shape.representative_point()
    return centre.x, centre.y


def _draw_whole(ax: Axes, device: Device) -> None:
    if has_potential(device):
        _draw_density(ax, device)
    draw_device(ax, device, roles=True, fill=not has_potential(device))
    # A name needs room round a device that is long and thin, or whose leads are.
    x0, y0, x1, y1 = shapely.total_bounds([device.body, *device.leads.values()])
    room = min(0.01 * len(device.leads), 0.15) * max(x1 - x0, y1 - y0)
    ax.margins(*(max(0.05, room / size) if size < 4 * room else 0.05 for size in (x1 - x0, y1 - y0)))


def _draw_density(ax: Axes, device: Device) -> None:
    """Electrons in red and holes in blue, with the first sample of any puddles."""
    x0, y0, x1, y1 = device.body.bounds
    pixel = np.sqrt((x1 - x0) * (y1 - y0) / _PIXELS)
    x, y = (np.linspace(low, high, max(round((high - low) / pixel), 2)) for low, high in ((x0, x1), (y0, y1)))
    energy = device.fermi_energy - Potential.of(device)(x, y[:, None])
    table = np.linspace(energy.min(), energy.max(), _ENERGIES)
    density = np.interp(energy, table, device.material.density(table))
    inside = shapely.contains_xy(device.body, x, y[:, None])
    largest = abs(density[inside] if inside.any() else density).max()
    scale, unit = labels.density_unit(largest)
    norm = CenteredNorm(halfrange=1.3 * largest / scale or 1)  # names stay legible on the deepest colour
    mesh = ax.pcolormesh(x, y, density / scale, norm=norm, cmap="coolwarm", rasterized=True, zorder=0.95)
    mesh.set_clip_path(patch(device.body, transform=ax.transData))
    ax.use_sticky_edges = False
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=f"$n$ ({unit})")
