"""A drawing seen with a role given to its layers: the devices that they make, and the doubts about each."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.io import opening
from tmf.io.masks import device_search, merging
from tmf.io.masks.cell_tree import Drawing, Shapes

Layers = Any
"""A layer or a list of them: (2, 1), "2/1" or 2 (every datatype) in GDSII and OASIS, and a name in DXF."""


@dataclass(frozen=True, eq=False)
class View:
    """One cell of a drawing, with a role given to some of its layers."""

    drawing: Drawing
    cell: str
    roles: dict[str, list[str]]  # the layers of mesa, contacts and etch
    artwork: dict[str, merging.Artwork]
    devices: list[device_search.Site]

    @classmethod
    def of(
        cls,
        drawing: Drawing,
        cell: str | None,
        mesa: Layers,
        contacts: Layers,
        etch: Layers,
        window: Any = None,
        tolerance: units.Quantity = None,
        holes: bool | None = None,
    ) -> "View":
        """The view that the options of `read_layout` ask for."""
        given = {"mesa": mesa, "contacts": contacts, "etch": etch}
        roles = {role: drawing.pick_layers(layers, role) for role, layers in given.items()}
        if not roles["contacts"] or not (roles["mesa"] or roles["etch"]):
            raise TmfError(f"Give contacts, and mesa or etch, out of the layers {opening.listing(drawing.layers)}.")
        layers = [layer for role in roles.values() for layer in role]
        if len(set(layers)) < len(layers):
            raise TmfError(f"Layer {max(layers, key=layers.count)} is in two of mesa, contacts and etch.")
        if not isinstance(holes, bool | None):
            raise TmfError(f"holes must be true or false, not {holes!r}.")
        gap = drawing.tolerance if tolerance is None else units.positive(tolerance, "um", "tolerance")
        if tolerance is not None and not 1e-6 <= gap <= 100:
            raise TmfError(f"tolerance is {gap:g} µm. It must be from 1e-6 to 100 µm.")
        frame = as_window(window)
        top = drawing.pick_cell(cell, roles["mesa"] or roles["etch"])
        drawing.check_vertices(top, layers)
        artwork = {layer: merging.fill(drawing.flatten(top, layer)[0], gap, holes is not False) for layer in layers}

        def merged(role: str) -> Shapes:
            areas = np.concatenate([np.empty(0, object), *(artwork[layer].areas for layer in roles[role])])
            wanted = frame is None or role == "contacts"  # metal may join up outside the window
            return merging.merge(areas if wanted else areas[shapely.intersects(areas, frame)], gap)

        graphene = merged("mesa") if roles["mesa"] else None
        return cls(drawing, top, roles, artwork, _find(graphene, merged("etch"), merged("contacts"), frame, gap))

    @property
    def options(self) -> str:
        """The roles as a user would type them."""
        return ", ".join(f"{role}={v[0] if len(v) == 1 else v!r}" for role, v in self.roles.items() if v)

    def pick(self, at: Any) -> device_search.Site:
        """The device at a point. An open outline there would lose a contact or a hole, and is refused."""
        site = device_search.pick(self.devices, at) if self.devices else None
        for layer, artwork in self.artwork.items():
            for line in artwork.open_lines:
                if site is None or site.mesa.intersects(line):
                    (x0, y0), (x1, y1) = shapely.get_coordinates(shapely.line_merge(line))[[0, -1]]
                    raise TmfError(
                        f"An outline on layer {layer} is not closed: it has a loose line from ({x0:.8g}, {y0:.8g}) to "
                        f"({x1:.8g}, {y1:.8g}) µm. Close or remove it, or raise tolerance."
                    )
        if site is None:
            advice = "" if self.roles["mesa"] else " If the etch and the metal do not enclose it, give window=."
            raise TmfError(
                f"With {self.options}, no piece of graphene in cell {self.cell} borders two separate contacts.{advice} "
                f"The layers are {opening.listing(self.drawing.layers)}."
            )
        return site

    def leads(self, site: device_search.Site, names: Any) -> dict[str, shapely.Polygon]:
        """The device's contacts by name. A text counts on a contact layer, whatever its text type."""
        numbers = {layer.partition("/")[0] for layer in self.roles["contacts"]}
        lettered = {
            layer for cell in self.drawing.cells.values() for layer, group in cell.groups.items() if group.texts
        }
        labels: list[tuple[str, shapely.Point]] = []
        for layer in sorted(lettered) if names is None else []:
            if layer.partition("/")[0] in numbers:
                shapes, texts = self.drawing.flatten(self.cell, layer)
                labels += zip(texts, shapes[shapely.get_type_id(shapes) == shapely.GeometryType.POINT], strict=True)
        return device_search.leads(site, [self.artwork[layer].areas for layer in self.roles["contacts"]], labels, names)

    def doubts(self, site: device_search.Site, about_holes: bool) -> Iterator[str]:
        """What was assumed or left out on the way to this device."""
        if self.drawing.unit_doubt:
            yield f"{self.drawing.unit_doubt} Pass unit='um' to confirm that, or the right unit."
        yield from dict.fromkeys(note for layer, note in self.drawing.omissions if layer in (None, *self.artwork))
        for layer, artwork in self.artwork.items() if about_holes else ():
            for hole in artwork.holes[shapely.intersects(artwork.holes, site.mesa.envelope)][:1]:
                yield (
                    f"An outline inside another on layer {layer}, at {outline.place(hole)}, is read as a hole. "
                    "Pass holes=True to confirm that, or holes=False to fill it."
                )


def as_window(window: Any) -> shapely.Polygon | None:
    """The polygon of a window option, in µm."""
    if window is None:
        return None
    if not isinstance(window, shapely.Geometry):
        window = units.array(window, "um", "window")
        if window.shape == (4,):
            window = shapely.box(*window)
        elif window.ndim != 2:
            raise TmfError(f"window must be (x0, y0, x1, y1) or a polygon, in µm, not {window.tolist()}.")
    return outline.as_polygon(window, "window", 1.0)


def _find(mesas: Shapes | None, etch: Shapes, metal: Shapes, frame: Any, tolerance: float) -> list[device_search.Site]:
    """The devices in what the etch leaves of the mesa, or with no mesa of the window."""
    if not len(metal):
        return []
    if mesas is not None:
        graphene = mesas if frame is None else merging.polygons(mesas & frame)
    elif frame is None:
        x0, y0, x1, y1 = shapely.total_bounds(np.concatenate([etch, metal]))
        graphene = merging.polygons(shapely.box(x0 - 1, y0 - 1, x1 + 1, y1 + 1))
    else:
        graphene = merging.polygons(frame)
    left = merging.etched(graphene, etch, tolerance)
    found = device_search.find(left, metal, tolerance)
    if mesas is not None:
        return found
    if frame is None:
        found = [site for site in found if not site.body.intersects(graphene[0].exterior)]
    # What lies beyond the contacts is the rest of the flake, not a part of the device.
    return [dataclasses.replace(site, mesa=site.body) for site in found]
