"""From the polygons that a user draws to one checked outline, each edge of it a wall or part of a mouth."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError

TOUCH = 1e-7  # µm; shapes closer than this touch. It is far below a bond and far above rounding.
WALL = -1


@dataclass(frozen=True, eq=False)
class Ring:
    """A closed run of edges with the body on its left. Edge k goes from `points[k]` to the next point."""

    points: NDArray[np.float64]
    lead: NDArray[np.int64]  # for each edge, the index of its lead or WALL


def place(geometry: Any) -> str:
    """A point of `geometry`, worded for a message."""
    point = geometry.representative_point()
    return f"({point.x:.6g}, {point.y:.6g}) µm"


def as_polygon(shape: Any, name: str, unit: float) -> shapely.Polygon:
    """One valid polygon in µm, from a shapely shape or a list of vertices in lengths of `unit` µm."""
    accepted = "Give a shapely polygon, or a list of three or more (x, y) vertices."
    try:
        with np.errstate(invalid="ignore"):
            polygon = shape if isinstance(shape, shapely.Geometry) else shapely.Polygon(np.array(shape, float))
    except (ValueError, TypeError, OverflowError, shapely.errors.ShapelyError):
        raise TmfError(f"{name} is not a polygon. {accepted}") from None
    if polygon.geom_type not in ("Polygon", "MultiPolygon") or polygon.is_empty:
        raise TmfError(f"{name} is {'empty' if polygon.is_empty else 'a ' + polygon.geom_type}. {accepted}")
    limits.check(shapely.get_num_coordinates(polygon), limits.VERTICES, f"vertices ({name})", "Simplify the outline.")
    if not (abs(shapely.get_coordinates(polygon)) < 1e7 / unit).all():
        raise TmfError(f"{name} has a vertex that is not finite, or is more than 10 m from the origin.")
    parts = shapely.get_parts(shapely.transform(polygon, lambda points: points * unit))
    for part in parts:
        if not part.is_valid:
            reason = re.sub(r"\[(\S+) (\S+)\]", r" at (\1, \2) µm", shapely.is_valid_reason(part))
            raise TmfError(f"{name} is not a valid polygon: {reason.lower()}. An outline must not cross itself.")
    whole = parts[0] if len(parts) == 1 else shapely.union_all(parts)
    if whole.geom_type != "Polygon":
        raise TmfError(f"{name} is in {len(whole.geoms)} separate pieces, one of them at {place(whole.geoms[-1])}.")
    if whole.area < 1e-3 * TOUCH * whole.length:
        raise TmfError(f"{name} has no width: it is a line at {place(whole)}.")
    return whole


def vertex_lists(polygon: shapely.Polygon) -> list[Any]:
    """A polygon as data that JSON can hold: its outer ring and then its holes."""
    return [shapely.get_coordinates(ring)[:-1].tolist() for ring in shapely.get_rings(polygon)]


def from_vertex_lists(rings: list[Any]) -> shapely.Polygon:
    """The polygon that `vertex_lists` described."""
    return shapely.Polygon(rings[0], rings[1:])


def check_size(body: shapely.Polygon) -> None:
    """Refuse a body whose size can only be a slip of units."""
    x0, y0, x1, y1 = body.bounds
    size = max(x1 - x0, y1 - y0)
    if size < 5e-4:
        raise TmfError(
            f"The body is {size:g} µm across, less than a few atoms. If lengths are in metres, use unit='m'."
        )
    if size > 2000:
        raise TmfError(f"The body is {size:g} µm across, and 2000 µm is the most. If lengths are in nm, use unit='nm'.")


def check_leads(body: shapely.Polygon, leads: Mapping[str, shapely.Polygon]) -> None:
    """Refuse leads that overlap each other, or that miss the body."""
    names, shapes = list(leads), np.array(list(leads.values()))
    for i, j in shapely.STRtree(shapes).query(shapes, "intersects").T:
        if i < j and (shared := shapes[i] & shapes[j]).area > TOUCH * shared.length:
            raise TmfError(f"Leads {names[i]!r} and {names[j]!r} overlap at {place(shared)}. Merge or part them.")
    for name, lead in leads.items():
        if (gap := body.distance(lead)) > TOUCH:
            raise TmfError(
                f"Lead {name!r} misses the body by {gap:.3g} µm, near {place(shapely.shortest_line(body, lead))}. "
                "A lead must touch or overlap the body."
            )


def mark_crossings(body: shapely.Polygon, leads: Mapping[str, shapely.Polygon]) -> shapely.Polygon:
    """The whole body, with a vertex wherever its edge passes under the rim of a lead."""
    for name, lead in leads.items():
        if body.boundary.distance(lead) > TOUCH:
            raise TmfError(
                f"Lead {name!r} lies wholly on top of the graphene, at {place(lead)}, so with overlap='edge' it "
                "touches no edge. Etch a hole under it, or use overlap='replace'."
            )
        body = _snapped(body, lead)
        crossings = shapely.get_coordinates(body.boundary & _snapped(lead, body).boundary)
        body = _snapped(body, shapely.multipoints(crossings)) if len(crossings) else body
    return shapely.orient_polygons(max(shapely.get_parts(body), key=shapely.area))


def trim(body: shapely.Polygon, leads: Mapping[str, shapely.Polygon]) -> shapely.Polygon:
    """What the leads leave of the body. A stub that one lead cuts off carries no current, and is dropped."""
    left, shapes = body, np.array(list(leads.values()))
    for lead in shapes:
        # With each other's vertices in place, edges that touch only to rounding become the same edge.
        left = _snapped(left, lead)
        left -= _snapped(lead, left)
    pieces = [
        piece
        for piece in shapely.get_parts(left)
        if piece.area > TOUCH * piece.length and shapely.dwithin(piece, shapes, 2 * TOUCH).sum() > 1
    ]
    if not pieces:
        raise TmfError("The leads leave no part of the body that joins two of them.")
    if len(pieces) > 1:
        raise TmfError(
            f"The leads cut the body into separate pieces, at {place(pieces[0])} and {place(pieces[1])}. "
            "If the graphene goes on under the metal, use overlap='edge'."
        )
    return shapely.orient_polygons(pieces[0])


def _snapped(shape: Any, onto: Any) -> Any:
    snapped = shapely.snap(shape, onto, TOUCH)
    return snapped if snapped.is_valid else shapely.make_valid(snapped, method="structure", keep_collapsed=False)


def label(body: shapely.Polygon, leads: Mapping[str, shapely.Polygon]) -> tuple[Ring, ...]:
    """The rings of a trimmed body, the outer one first."""
    rings = []
    for ring in shapely.get_rings(body):
        points = shapely.get_coordinates(ring)[:-1]
        points = points[np.hypot(*(np.roll(points, -1, 0) - points).T) > TOUCH]
        if len(points) < 3:
            continue
        ends = np.roll(points, -1, 0)
        probes = shapely.points(np.stack([points, (points + ends) / 2, ends]))
        lead = np.full(len(points), WALL)
        for index, shape in enumerate(leads.values()):
            shapely.prepare(shape)
            lead[shapely.dwithin(shape, probes, 2 * TOUCH).all(0)] = index
        points.flags.writeable = lead.flags.writeable = False
        rings.append(Ring(points, lead))
    for index, (name, shape) in enumerate(leads.items()):
        if not any((ring.lead == index).any() for ring in rings):
            raise TmfError(
                f"Lead {name!r} shares no edge with the body, near {place(shapely.shortest_line(body, shape))}. "
                "It must touch the body along a line, or overlap it."
            )
    return tuple(rings)


def mouth_runs(rings: tuple[Ring, ...], index: int) -> list[NDArray[np.float64]]:
    """The vertices of each unbroken stretch of a lead's mouth. A whole ring ends on its first vertex."""
    runs = []
    for ring in rings:
        own = ring.lead == index
        if own.all():
            runs.append(np.vstack([ring.points, ring.points[:1]]))
        for start in np.flatnonzero(own & ~np.roll(own, 1)):
            edges = int(np.argmin(np.roll(own, -start)))
            runs.append(ring.points[np.arange(start, start + edges + 1) % len(own)])
    return runs
