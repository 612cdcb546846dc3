"""Finding the devices on a mask, and ordering and naming their contacts."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device.description import lead_name
from tmf.device.outline import TOUCH
from tmf.io import opening
from tmf.io.masks import merging
from tmf.io.masks.cell_tree import Shapes


@dataclass(frozen=True, eq=False)
class FoundDevice:
    """A connected piece of graphene that two or more pieces of metal contact."""

    body: shapely.Polygon
    mesa: shapely.Polygon  # with what lies under the metal, if that belongs to this device alone
    contacts: list[shapely.Polygon]  # clockwise, from the left
    mouth_share: float  # of the body's edge
    on_top: list[shapely.Polygon]  # metal that lies on the graphene and does not contact it

    @property
    def point(self) -> tuple[float, float]:
        """A point on the body, with few digits."""
        centre = self.body.centroid
        inner = centre if self.body.contains(centre) else self.body.representative_point()
        x0, y0, x1, y1 = self.body.bounds
        coarsest = 1 - math.floor(math.log10(min(x1 - x0, y1 - y0)))
        points = ((round(inner.x, n) + 0.0, round(inner.y, n) + 0.0) for n in range(max(coarsest, 0), 10))
        return next((point for point in points if shapely.contains_xy(self.body, *point)), (inner.x, inner.y))

    def __str__(self) -> str:
        x0, y0, x1, y1 = self.body.bounds
        x, y = self.point
        return f"at=({x:.12g}, {y:.12g}): {x1 - x0:.4g} × {y1 - y0:.4g} µm, {len(self.contacts)} contacts"


def find(mesas: Shapes, metal: Shapes, tolerance: float, overlap: str) -> list[FoundDevice]:
    """Every device that connected pieces of graphene and of metal make, those with the most contacts first."""
    tree, devices = shapely.STRtree(metal), []
    touching = tree.query(mesas, "dwithin", distance=tolerance)[0]
    for mesa in mesas[np.bincount(touching, minlength=len(mesas)) > 1]:
        near = metal[np.sort(tree.query(mesa, "dwithin", distance=tolerance))]
        contacts = np.array([merging.seat(contact, mesa, tolerance) for contact in near])
        # Growing the metal by less than Device can see keeps hairlines of graphene from surviving along its edges.
        cover = shapely.buffer(contacts, TOUCH / 4, join_style="mitre")
        reach = shapely.STRtree(shapely.buffer(contacts, TOUCH, join_style="mitre"))
        found = []
        for body in [mesa] if overlap == "edge" else merging.polygons(mesa - shapely.union_all(cover)):
            indices = reach.query(body, "intersects")
            mouths = body.boundary & reach.geometries[indices]
            wide = shapely.length(mouths) > 2 * tolerance
            if wide.sum() > 1 and body.area > tolerance * body.length / 2:
                own = contacts[indices[wide][_clockwise(body, mouths[wide], overlap)]]
                share = shapely.length(mouths[wide]).sum() / body.length
                found.append(
                    FoundDevice(body, body, list(own), share, list(contacts[indices[shapely.is_empty(mouths)]]))
                )
        devices += [dataclasses.replace(found[0], mesa=mesa)] if len(found) == 1 else found
    return sorted(devices, key=lambda device: (-len(device.contacts), device.body.bounds))


def _clockwise(body: shapely.Polygon, mouths: Shapes, overlap: str) -> list[int]:
    """The order of the mouths along the outer edge, from the leftmost. Those inside the body follow, left to right.

    A mouth counts at its longest stretch. Edge contacts across a strip have two of one length, and count at the first.
    """
    edge = shapely.orient_polygons(body, exterior_cw=True).exterior
    stretches = [list(shapely.get_parts(shapely.line_merge(mouth))) for mouth in mouths]
    if overlap != "edge":
        stretches = [[max(own, key=shapely.length)] for own in stretches]
    owners = [index for index, own in enumerate(stretches) for _ in own]
    middles = np.array([stretch.interpolate(0.5, normalized=True) for own in stretches for stretch in own])
    inner = ~shapely.dwithin(edge, middles, 10 * TOUCH)
    x, y = shapely.get_coordinates(middles).round(6).T
    leftmost = np.lexsort((-y, x, inner))
    along = shapely.line_locate_point(edge, middles)
    along = (along - along[leftmost[0]]) % edge.length
    order = [*(i for i in np.argsort(along) if not inner[i]), *(i for i in leftmost if inner[i])]
    return list(dict.fromkeys(owners[i] for i in order))


def find_in_etched(
    mesas: Shapes | None, etch: Shapes, metal: Shapes, window: Any, tolerance: float, overlap: str
) -> list[FoundDevice]:
    """The devices in what the etch leaves of the mesa, or with no mesa of the window, or else of the whole plane."""
    if not len(metal):
        return []
    if mesas is not None:
        graphene = mesas if window is None else merging.polygons(mesas & window)
    elif window is None:
        x0, y0, x1, y1 = shapely.total_bounds(np.concatenate([etch, metal]))
        graphene = merging.polygons(shapely.box(x0 - 1, y0 - 1, x1 + 1, y1 + 1))
    else:
        graphene = merging.polygons(window)
    found = find(merging.etched(graphene, etch, tolerance), metal, tolerance, overlap)
    if mesas is not None:
        return found
    if window is None:
        found = [device for device in found if not device.body.intersects(graphene[0].exterior)]
    # What lies beyond the contacts is the rest of the flake, not a part of the device.
    return [dataclasses.replace(device, mesa=device.body) for device in found]


def point(given: Any, name: str) -> shapely.Point:
    """A place on the mask that a user gave."""
    place = units.array(given, "um", name)
    if place.shape != (2,) or abs(place).max() > 1e7:
        raise TmfError(f"{name} must be a point (x, y) on the mask in µm, not {given!r}.")
    return shapely.Point(place)


def pick(devices: list[FoundDevice], at: Any) -> FoundDevice:
    """The device at a point, or the only one."""
    chosen = devices
    if at is not None:
        place = point(at, "at")
        chosen = [d for d in devices if d.body.intersects(place)] or [d for d in devices if d.mesa.intersects(place)]
    if len(chosen) == 1:
        return chosen[0]
    problem = "The mask holds several devices." if at is None else f"There is no device at {at!r}."
    listed = "".join(f"\n  {device}" for device in devices[:30]) + (
        f"\n  and {len(devices) - 30} more" * (len(devices) > 30)
    )
    raise TmfError(f"{problem} Pick one by a point on it:{listed}")


def leads(
    device: FoundDevice, layers: list[Shapes], labels: list[tuple[str, shapely.Point]], names: Any
) -> dict[str, shapely.Polygon]:
    """The contacts by name, cut off a little way from the body. `layers` holds the metal of each contact layer."""
    limits.check(len(device.contacts), limits.LEADS, "leads", "Check that contacts names only the layers of metal.")
    trees = [shapely.STRtree(layer) for layer in layers]

    def first_layer(contact: shapely.Polygon) -> int:
        inner = _stub(contact, device).representative_point()
        return next((index for index, tree in enumerate(trees) if len(tree.query(inner, "intersects"))), len(trees))

    contacts = sorted(device.contacts, key=first_layer)
    named = _labelled(contacts, labels) if names is None else _pointed_at(contacts, names)
    result = {name: contacts[index] for index, name in named.items()}
    for index, contact in enumerate(contacts):
        if index not in named:
            number = index + 1
            while str(number) in result:
                number += 1
            result[str(number)] = contact
    if names is None:
        result = dict(sorted(result.items(), key=lambda item: contacts.index(item[1])))
    return {name: _stub(contact, device) for name, contact in result.items()}


def _labelled(contacts: list[shapely.Polygon], labels: list[tuple[str, shapely.Point]]) -> dict[int, str]:
    """The names that the mask writes on its contacts. A text that is on two of them, such as "Au", is no name."""
    tree = shapely.STRtree([place for _, place in labels])
    texts = [{labels[i][0].strip() for i in tree.query(contact, "intersects")} for contact in contacts]
    own = [[t for t in on if t and t.isprintable() and sum(t in other for other in texts) == 1] for on in texts]
    return {index: on[0] for index, on in enumerate(own) if len(on) == 1}


def _pointed_at(contacts: list[shapely.Polygon], names: Any) -> dict[int, str]:
    if not isinstance(names, Mapping):
        raise TmfError(f"names must map each name to a point on its contact, such as {{'S': (0, 1)}}, not {names!r}.")
    named: dict[int, str] = {}
    for key, given in names.items():
        name = lead_name(key)
        hit = np.flatnonzero(shapely.intersects(contacts, point(given, f"The point of lead {name!r}")))
        if not len(hit):
            places = (f"({p.x:.8g}, {p.y:.8g})" for p in shapely.point_on_surface(contacts))
            raise TmfError(
                f"Lead {name!r} is at {given!r}, on no contact. There are contacts at {opening.listing(places)}."
            )
        if hit[0] in named or name in named.values():
            raise TmfError(f"Lead {name!r} repeats the name or the piece of metal of another lead in names.")
        named[int(hit[0])] = name
    return named


def surroundings(device: FoundDevice, least: float = 0.0) -> shapely.Polygon:
    """The box at which wires are cut off, `least` µm or more from the device. Their pads would dwarf it in a plot."""
    x0, y0, x1, y1 = device.mesa.bounds
    margin = max(0.15 * max(x1 - x0, y1 - y0), least)
    return shapely.box(x0 - margin, y0 - margin, x1 + margin, y1 + margin)


def _stub(contact: shapely.Polygon, device: FoundDevice) -> shapely.Polygon:
    """A contact without its long wire and bonding pad."""
    parts = merging.polygons(contact & surroundings(device))
    parts = parts[shapely.dwithin(parts, device.mesa, 2 * TOUCH)]
    return parts[0] if len(parts) == 1 else contact
