"""A device's Fermi contour, beside the orbits that it gives in the device."""

from typing import Any

import matplotlib
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import focusing
from tmf.device.description import Device, check_device
from tmf.device.mouths import mouths
from tmf.materials.fermi_surface import Sheet, area, chord_ends
from tmf.physics import graphene
from tmf.plot import shapes, style
from tmf.results import datasets


def fermi_contour(device: Device | xr.Dataset, B: units.Quantity = None) -> Figure:
    """Draw the Fermi contour at the device's density and crystal angle, and beside it the orbits in the device.

    Arrows give the direction of travel. If two leads focus, each orbit makes its longest skip from the injector.

    Parameters
    ----------
    device : Device or xarray.Dataset
        A result stands for the device that it was computed for.
    B : float, optional
        In T. By default the first focusing field, or one at which the orbits fit into the body.
    """
    if isinstance(device, xr.Dataset):
        device = datasets.device_of(device)
    check_device(device)
    material = device.material
    energy = device.fermi_energy if material.has_band else float(material.fermi_energy(device.density))
    sheets = material.fermi_surface(energy).turned(device.crystal_angle).sheets
    if not sheets:
        raise TmfError(f"There is no Fermi contour to draw at {energy:g} meV, where the material has no states.")
    centre, rim = shapely.get_coordinates(shapely.maximum_inscribed_circle(device.body)) @ (1, 1j)
    if B is None:
        widest = max(abs(sheet - sheet.mean()).max() for sheet in sheets)
        B = focusing.first_field(device, energy) or 1.5 * widest / (graphene.E_OVER_HBAR * abs(rim - centre))
    if not (field := units.number(B, "T", "B")):
        raise TmfError("At B = 0 the paths are straight, and there is no orbit to draw. Give another field, or none.")

    figure, ((left, right),) = style.panels(1, 2, size=(4.8, 3.9), width_ratios=(2, 3))
    figure.set_layout_engine("compressed")
    shapes.draw_device(right, device, roles=True)
    right.set(xlim=right.get_xlim(), ylim=right.get_ylim())  # in a weak field the orbits would dwarf the device
    has_images = material.valleys > 1 and not material.circular
    own, focuses = len(sheets) // (1 + has_images), focusing.spacing(device)
    run = next(mouth.runs[0] for mouth in mouths(device) if mouth.name == focusing.injector(device)) @ (1, 1j)
    for index, sheet in enumerate(sheets):
        look = {"color": matplotlib.colormaps["tab10"](index % own % 10), "linestyle": "-" if index < own else "--"}
        travelled = sheet if field > 0 else sheet[::-1]
        _loop(left, travelled / 1e3, look)
        orbit = -1j * travelled / (graphene.E_OVER_HBAR * field)  # from ħ dk/dt = −e v × B
        if focuses:
            inwards = 1j * (run[-1] - run[0]) / abs(run[-1] - run[0])
            orbit += (run[0] + run[-1]) / 2 - chord_ends(orbit, inwards)[int(area(orbit) < 0)]
        else:
            orbit += centre - orbit.mean()
        _loop(right, orbit, look, device.body)

    left.set(aspect="equal", xlabel="$k_x$ (nm$^{-1}$)", ylabel="$k_y$ (nm$^{-1}$)")
    left.margins(0.1)
    left.set_title(f"Fermi contour at {device.density:.3g} cm$^{{-2}}$", fontsize="medium")
    right.set_title(f"Orbit{'s' * (len(sheets) > 1)} at {field:.3g} T", fontsize="medium")
    if has_images:
        lines = [Line2D([], [], color=style.INK, linestyle=dashes) for dashes in ("-", "--")]
        names = ["one valley", "its image under $k$ → −$k$"]
        figure.legend(lines, names, loc="outside lower left", ncols=2, fontsize="small", frameon=False)
    return figure


def _loop(ax: Axes, loop: Sheet, look: dict[str, Any], body: shapely.Polygon | None = None) -> None:
    """A closed curve with an arrow along it. Outside the `body` it is faint."""
    closed = np.append(loop, loop[0])
    (line,) = ax.plot(closed.real, closed.imag, linewidth=1.4, **look)
    middles = (closed[1:] + closed[:-1]) / 2
    shown = np.arange(len(loop))
    if body is not None:
        line.set_clip_path(shapes.patch(body, transform=ax.transData))
        ax.plot(closed.real, closed.imag, linewidth=0.8, alpha=0.3, **look)
        shown = shown[shapely.contains_xy(body, middles.real, middles.imag)]
    if len(shown):
        edge = shown[len(shown) // 3]
        tail, head = middles[edge], middles[edge] + 0.1 * (closed[edge + 1] - closed[edge])
        arrow = {"arrowstyle": "-|>", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow)
