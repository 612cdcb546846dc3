"""From the loose shapes of a mask's layers to connected areas, with the gaps left by its grid closed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely import GeometryType

from tmf.base import limits
from tmf.device.outline import TOUCH
from tmf.io.masks.cell_tree import Shapes

_SHARP: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 20}  # growing and shrinking keeps corners above 6°


@dataclass(frozen=True)
class FilledLayer:
    """What a layer draws, in µm."""

    areas: Shapes  # valid polygons, which may overlap
    open_lines: Shapes  # lines that enclose nothing, and dots
    holes: Shapes  # outlines inside others, which were taken for holes


def polygons(geometry: object) -> Shapes:
    """The valid polygons that make up a geometry, or an array of them."""
    shapes = np.array(geometry, object, ndmin=1)
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.area(parts) > 0]


def fill(shapes: Shapes, tolerance: float, holes: bool, frames: bool = False) -> FilledLayer:
    """Join the lines of one layer into outlines, and fill those.

    With `holes`, an outline inside another is one. With `frames`, an outline round a filled shape stays a line: in a
    format that has polygons, that is how a write field or a chip is marked.
    """
    kinds = shapely.get_type_id(shapes)
    solid = shapes[(kinds == GeometryType.POLYGON) | (kinds >= GeometryType.MULTIPOLYGON)]
    filled = polygons(solid)
    joined, loose = _join(shapes[kinds == GeometryType.LINESTRING], tolerance)
    outlined = shapely.polygons(np.concatenate([shapes[kinds == GeometryType.LINEARRING], joined]))
    unfilled = [loose, _collapsed(np.concatenate([solid, outlined]))]
    outlined = polygons(outlined)
    if frames and len(outlined):
        around = np.unique(shapely.STRtree(filled).query(outlined, "contains_properly")[0])
        unfilled.append(shapely.get_exterior_ring(outlined[around]))
        outlined = np.delete(outlined, around)
    outlined, cut = _cut_holes(outlined) if holes and len(outlined) else (outlined, shapes[:0])
    return FilledLayer(np.concatenate([filled, outlined]), np.concatenate(unfilled), cut)


def _collapsed(areas: Shapes) -> Shapes:
    """As lines, the polygons that have no width."""
    flat = areas[(shapely.area(areas) == 0) & (shapely.length(areas) > 0)]
    lines = shapely.make_valid(flat, method="structure", keep_collapsed=True)
    return lines[shapely.area(lines) == 0]


def _join(lines: Shapes, tolerance: float) -> tuple[Shapes, Shapes]:
    """The rings that lines and arcs enclose, and the lines left over."""
    if not len(lines):
        return lines, lines
    from scipy.spatial import KDTree

    points = shapely.get_coordinates(lines)
    counts = shapely.get_num_coordinates(lines)
    ends = np.concatenate([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
    places, which = np.unique(points[ends], axis=0, return_inverse=True)
    # Ends meet at the first of the few places nearest to them.
    _, near = KDTree(places).query(places, k=4, distance_upper_bound=tolerance)
    points[ends] = places[near.min(axis=1)[which.ravel()]]
    lines = shapely.set_coordinates(lines.copy(), points)
    dots = shapely.length(lines) == 0
    faces, *rest = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines[~dots])))
    rings, loose = shapely.get_exterior_ring(shapely.get_parts(faces)), shapely.get_parts(rest)
    if (loops := _loops_in_order(lines[~dots])) is not None and (len(loops) != len(rings) or len(loose)):
        rings, loose = loops, loose[:0]
    dots[dots] = ~shapely.dwithin(shapely.multilinestrings(lines[~dots]), shapely.get_point(lines[dots], 0), tolerance)
    return rings, np.concatenate([loose, shapely.get_point(lines[dots], 0)])


def _loops_in_order(lines: Shapes) -> Shapes | None:
    """The outlines, if the lines go round one after another as a program writes them.

    Outlines that abut or overlap then stay apart. As one network, they would also enclose the gaps between them.
    """
    loops: list[shapely.LinearRing] = []
    run: list[list[float]] = []
    for line in lines:
        first, *others = shapely.get_coordinates(line).tolist()
        if run and run[-1] != first:
            return None
        run += others if run else [first, *others]
        if run[0] == run[-1] and len(run) > 3:
            loops.append(shapely.LinearRing(run))
            run = []
    return None if run else np.array(loops, object)


def _cut_holes(outlined: Shapes) -> tuple[Shapes, Shapes]:
    """Each outline less those directly inside it. An outline inside a hole is an island."""
    _, first = np.unique(shapely.to_wkb(shapely.normalize(outlined)), return_index=True)
    outlined = outlined[np.sort(first)]
    tree, areas = shapely.STRtree(outlined), shapely.area(outlined)
    parents = np.full(len(outlined), -1)
    depths = np.zeros(len(outlined), int)
    for index in np.argsort(-areas):
        inside = tree.query(outlined[index], "contains_properly")
        parents[inside], depths[inside] = index, depths[index] + 1
        limits.check(depths[index], limits.MASK_DEPTH, "outlines inside one another", "Pass holes=False.")
    is_hole = depths % 2 == 1
    result = outlined.copy()
    for parent in np.unique(parents[is_hole]):
        result[parent] -= shapely.union_all(outlined[parents == parent])
    return polygons(result[~is_hole]), outlined[is_hole]


def merge(areas: Shapes, tolerance: float) -> Shapes:
    """The connected pieces of `areas`, with every gap narrower than `tolerance` closed."""
    if not len(areas):
        return areas
    grown = shapely.union_all(shapely.buffer(areas, tolerance / 2, **_SHARP))
    pieces = polygons(shapely.buffer(shapely.get_parts(grown), -tolerance / 2, **_SHARP))
    # Where shapes were joined, rounding has left steps of less than the tolerance in what was meant to be straight.
    members = shapely.STRtree(shapely.point_on_surface(areas)).query(pieces, "intersects")[0]
    joined = np.bincount(members, minlength=len(pieces)) > 1
    pieces = shapely.simplify(pieces, np.where(joined, tolerance, 1e-9))
    return polygons(shapely.transform(pieces, lambda points: points.round(9)))


def seat(contact: shapely.Polygon, mesa: shapely.Polygon, tolerance: float) -> shapely.Polygon:
    """The contact, moved onto the mesa's edge wherever it runs within `tolerance` of it.

    At an angle, two edges that were drawn as one are rounded apart, and would leave a gap, a sliver or both.
    """
    edge = mesa.boundary
    corners = shapely.points(shapely.get_coordinates(edge))
    shapely.prepare([edge, rim := contact.boundary])
    corners = corners[shapely.dwithin(rim, corners, tolerance)]

    def project(points: np.ndarray) -> np.ndarray:
        near = shapely.dwithin(edge, shapely.points(points), tolerance)
        points[near] = shapely.get_coordinates(shapely.shortest_line(edge, shapely.points(points[near])))[::2]
        return points

    seated = shapely.transform(contact, project)
    if len(corners):
        seated = shapely.snap(seated, shapely.multipoints(corners), 1.5 * tolerance)
    return max(polygons(seated), key=shapely.area, default=contact)


def etched(graphene: Shapes, etch: Shapes, tolerance: float) -> Shapes:
    """What the etch leaves of each piece of graphene."""
    tree, left = shapely.STRtree(etch), graphene.copy()
    for index, piece in enumerate(graphene if len(etch) else ()):
        cuts = etch[tree.query(piece, "intersects")]
        shapely.prepare(edge := piece.boundary)
        for cut in np.flatnonzero(shapely.dwithin(edge, cuts, tolerance)):
            cuts[cut] = seat(cuts[cut], piece, tolerance)
            piece = shapely.union_all(polygons(shapely.snap(piece, cuts[cut], TOUCH)))
        left[index] = piece - shapely.union_all(cuts)
    return polygons(left)
