"""Where the carriers go: the billiard's trajectories."""

from typing import Any

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmf import classical
from tmf.base import units
from tmf.device.description import Device, LeadName, has_potential
from tmf.device.potential import Potential
from tmf.plot import shapes, style


def trajectories(
    device: Device, B: units.Quantity, lead: LeadName, *, rays: int = 64, seed: int = 0, ax: Axes | None = None
) -> Figure:
    """Draw classical paths from one lead, coloured by the lead in which they end.

    In a potential the body is tinted by its local Fermi energy, red for electrons and blue for holes.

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
    if has_potential(device):
        _shade_carriers(panel, device)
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


def _shade_carriers(ax: Axes, device: Device) -> None:
    x0, y0, x1, y1 = device.body.bounds
    x, y = np.linspace(x0, x1, 300), np.linspace(y0, y1, 200)
    energy = device.fermi_energy - Potential.of(device)(x, y[:, None])
    pale = CenteredNorm(halfrange=8 * abs(energy).max() or 1)
    mesh = ax.pcolormesh(x, y, energy, norm=pale, cmap="RdBu_r", rasterized=True, zorder=0.5)
    mesh.set_clip_path(shapes.patch(device.body, transform=ax.transData))
    ax.use_sticky_edges = False


def _size(device: Device, width: float) -> tuple[float, float]:
    x0, y0, x1, y1 = shapely.total_bounds([device.body, *device.leads.values()])
    return width, min(max(0.75 * width * (y1 - y0) / (x1 - x0) + 0.9, 2.2), 6.5)
