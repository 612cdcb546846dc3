"""A picture of a mask, to pick the layers and the device from."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from tmf.base.errors import TmfError
from tmf.base.files import PathLike
from tmf.io.masks import device_search, flattening, formats, gate_layers, merging, reading
from tmf.io.masks.cell_tree import Layers, Shapes
from tmf.io.masks.layer_roles import LayerRoles, as_window, check_overlap, layers_of_gates
from tmf.plot import style

_MOST_MARKS = 40
_DASHED: dict[str, Any] = {"facecolors": "none", "edgecolors": style.INK, "linestyles": "--", "linewidths": 0.7}
_TAG = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def mask(
    path: PathLike,
    *,
    mesa: Layers = None,
    contacts: Layers = None,
    etch: Layers = None,
    cell: str | None = None,
    at: Any = None,
    window: Any = None,
    unit: str | None = None,
    overlap: Literal["replace", "edge"] = "replace",
    gates: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the layers of a GDSII, OASIS or DXF mask. The options are those of `read_layout`.

    With no layers given, all are drawn. With `contacts` and `mesa` or `etch`, those are drawn and each device is
    outlined. If there is one device, or `at` picks one, the picture closes in on it and names its leads and gates.
    A gate needs only its layer here, as in ``gates={"top": 4}``.
    """
    with reading.opened(path) as file:
        drawn, given = formats.load(file, unit), {"mesa": mesa, "etch": etch, "contacts": contacts}
        check_overlap(overlap)
        names = {layer: f"{layer} ({role})" for role in given for layer in drawn.pick_layers(given[role], role)}
        for layers in layers_of_gates(drawn, gate_layers.checked(gates)).values():
            names |= {layer: f"{layer} (gate)" for layer in layers if layer not in names}
        devices, chosen, leads, gate_shapes = [], None, {}, {}
        if contacts is not None and (mesa is not None or etch is not None):
            roles = LayerRoles.of(drawn, cell, mesa, contacts, etch, window=window, overlap=overlap, gates=gates)
            top, filled, devices = roles.cell, roles.filled, roles.devices
            if devices and (at is not None or len(devices) == 1):
                chosen = device_search.pick(devices, at)
                leads, gate_shapes = roles.leads(chosen, None), roles.gate_shapes(chosen)
        elif at is not None:
            raise TmfError("at picks a device, which needs contacts, and mesa or etch. To look closer, give window.")
        else:
            top = drawn.pick_cell(cell, list(names) or drawn.layers)
            names = names or {layer: layer for layer in drawn.layers if drawn.vertices[top][layer]}
            drawn.check_vertices(top, list(names))
            shapes = {layer: flattening.flatten(drawn, top, layer).shapes for layer in names}
            filled = {n: merging.fill(shapes[n], drawn.tolerance, True, drawn.format != "DXF") for n in names}
        frame = as_window(window)

    figure, grid = style.panels(ax=ax, size=(7.5, 5.0))
    panel = grid[0, 0]
    _draw_layers(panel, {name: filled[layer] for layer, name in names.items()})
    for device in [chosen] if chosen else devices[:_MOST_MARKS]:
        panel.add_collection(PathCollection(_paths([device.body]), facecolors="none", edgecolors=style.INK, zorder=3))
        if not chosen:
            panel.plot(*device.point, "+", color=style.INK, markersize=5, zorder=4)
    for shape in gate_shapes.values():
        panel.add_collection(PathCollection(_paths(shapely.get_parts(shape)), **_DASHED))
    for name, shape in [*leads.items(), *gate_shapes.items()]:
        place = shape.representative_point()
        panel.text(place.x, place.y, name, ha="center", va="center", bbox=_TAG, zorder=5, clip_on=True, **style.LITERAL)
    panel.autoscale_view()
    if chosen or frame:
        x0, y0, x1, y1 = shapely.total_bounds([chosen.body, *leads.values()] if chosen else frame)
        margin = 0.05 * max(x1 - x0, y1 - y0)
        panel.set(xlim=(x0 - margin, x1 + margin), ylim=(y0 - margin, y1 + margin))
    panel.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)", aspect="equal")
    panel.set_title(f"{file.name}, cell {top}", fontsize="medium", **style.LITERAL)
    return figure


def _draw_layers(ax: Axes, layers: dict[str, merging.FilledLayer]) -> None:
    """One colour for each. A layer that is one frame around all the others is left unfilled, so that they show."""
    extent = shapely.total_bounds(np.concatenate([[shapely.Polygon()], *(own.areas for own in layers.values())]))
    handles = []
    for index, own in enumerate(layers.values()):
        colour = colormaps["tab10"](index % 10)[:3]
        is_frame = len(layers) > 1 and len(own.areas) == 1 and (shapely.bounds(own.areas[0]) == extent).all()
        face = "none" if is_frame else (*colour, 0.4)
        ax.add_collection(PathCollection(_paths(own.areas), facecolors=face, edgecolors=[colour], linewidths=0.5))
        lines = [shapely.get_coordinates(line) for line in own.open_lines]
        ax.add_collection(LineCollection(lines, colors=[colour], linewidths=0.8))
        handles.append(Patch(facecolor=face, edgecolor=colour))
    if handles:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + len(handles) // 25}
        legend = ax.legend(handles, list(layers), title="layer", fontsize="small", frameon=False, **place)
        for text in legend.get_texts():
            text.set(**style.LITERAL)


def _paths(areas: Shapes | list[shapely.Polygon]) -> list[Path]:
    return [
        Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(area)))
        for area in shapely.orient_polygons(areas)
    ]
