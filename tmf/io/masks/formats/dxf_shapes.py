"""What each kind of DXF entity draws, as shapely shapes in the coordinates of its block."""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io.masks.formats import splines
from tmf.io.masks.formats.splines import SAGITTA, Points

_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_FRAME_VERTEX = 16  # a flag: the vertex steers a spline-fit polyline, and is not on it
_DEEPEST_LOOP = {1: 1, 2: 0}  # by hatch style: "outer" stops at the first islands, and "ignore" has none


def drawn(entity: Any) -> list[Any] | None:
    """The polygons, rings and lines of an entity, or None if it is of a kind that is not understood."""
    from ezdxf import path

    kind = entity.dxftype()
    if kind in ("HATCH", "MPOLYGON"):
        return [_hatched(entity)]
    if kind in ("SOLID", "TRACE", "3DFACE"):
        return [_even_odd([filled(plane_points(entity.wcs_vertices()))])]
    if kind not in _CURVES or (kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)):
        return None
    if kind == "POLYLINE":
        _drop_frame(entity)
    if kind.endswith("POLYLINE") and entity.has_width:
        return _wide(entity)
    if kind == "SPLINE":
        tangents = entity.dxf.get("start_tangent"), entity.dxf.get("end_tangent")
        lines = [_spline(entity, entity.dxf.degree, entity.knots, tangents, entity.closed)]
    else:
        lines = list(_polylines(path.make_path(entity, segments=4)))
    return [shapely.LinearRing(p) if len(p) > 3 and (p[0] == p[-1]).all() else shapely.LineString(p) for p in lines]


def filled(points: Points) -> Any:
    """The area within an outline, which may cross itself."""
    polygon = shapely.Polygon(points if len(points) > 2 else None)
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def plane_points(vertices: Any) -> Points:
    """The x and y of some vertices, which must be sane."""
    points = np.array([(vertex[0], vertex[1]) for vertex in vertices], float).reshape(-1, 2)
    if not (abs(points) < 1e15).all():
        raise TmfError("The DXF file is damaged: a coordinate is not finite, or is beyond 1e15.")
    return points


def _drop_frame(polyline: Any) -> None:
    on_curve = [vertex for vertex in polyline.vertices if not vertex.dxf.flags & _FRAME_VERTEX]
    if polyline.vertices and not on_curve:
        raise TmfError(f"A spline-fit polyline on layer {polyline.dxf.layer} has only its frame. Save the file again.")
    polyline.vertices[:] = on_curve


def _wide(polyline: Any) -> list[Any]:
    """The area that a polyline with a width covers, and as lines any stretches of it that have none."""
    from ezdxf.render.trace import TraceBuilder

    traces = TraceBuilder.from_polyline(polyline, segments=128)
    faces = [plane_points(face) for face in traces.faces_wcs(polyline.ocs(), 0)]
    return [shapely.LineString(face[[0, 2]]) if (area := filled(face)).is_empty else area for face in faces]


def _spline(spline: Any, degree: int, knots: Any, tangents: tuple[Any, Any], closed: bool) -> Points:
    if len(spline.control_points):
        points = splines.from_control_points(plane_points(spline.control_points), degree, knots, spline.weights)
    else:
        points = splines.from_fit_points(plane_points(spline.fit_points), tangents, closed)
    return plane_points(points)


def _hatched(hatch: Any) -> Any:
    """Loops fill and clear in turn from the outside in, as deep as the hatch's style goes."""
    loops = np.array([filled(points) for boundary in hatch.paths for points in _loops(hatch, boundary)], object)
    if hatch.dxftype() == "HATCH" and hatch.dxf.hatch_style in _DEEPEST_LOOP:
        inner, outer = shapely.STRtree(loops).query(loops, "within")
        depths = np.bincount(inner[shapely.area(loops[inner]) < shapely.area(loops[outer])], minlength=len(loops))
        loops = loops[depths <= _DEEPEST_LOOP[hatch.dxf.hatch_style]]
    area = _even_odd(loops)
    if hatch.dxftype() == "MPOLYGON":
        offset = plane_points([hatch.ocs().to_wcs(hatch.dxf.get("offset_vector", (0, 0, 0)))])
        return shapely.transform(area, lambda points: points + offset)
    return area


def _even_odd(areas: Any) -> Any:
    return functools.reduce(operator.xor, areas, shapely.Polygon())


def _loops(hatch: Any, boundary: Any) -> list[Points]:
    """ezdxf only approximates a spline, so a boundary that has one is followed edge by edge."""
    from ezdxf import path
    from ezdxf.entities import SplineEdge

    ocs, height = hatch.ocs(), hatch.dxf.elevation.z
    if not any(isinstance(edge, SplineEdge) for edge in getattr(boundary, "edges", ())):
        return list(_polylines(path.from_hatch_boundary_path(boundary, ocs, height)))
    loop, *others = map(_edge, boundary.edges)
    for index, edge in enumerate(others):  # an edge may be stored either way round
        gaps = np.linalg.norm(loop[[-1, 0] if index == 0 else [-1], None] - edge[[0, -1]], axis=2)
        turn_loop, turn_edge = np.unravel_index(gaps.argmin(), gaps.shape)
        loop = np.vstack([loop[::-1] if turn_loop else loop, edge[::-1] if turn_edge else edge])
    return [plane_points(ocs.to_wcs((x, y, height)) for x, y in loop)]


def _edge(edge: Any) -> Points:
    from ezdxf.entities import ArcEdge, LineEdge, SplineEdge

    if isinstance(edge, LineEdge):
        return plane_points([edge.start, edge.end])
    if isinstance(edge, SplineEdge):
        return _spline(edge, edge.degree, edge.knot_values, (edge.start_tangent, edge.end_tangent), bool(edge.periodic))
    radius = abs(edge.radius) if isinstance(edge, ArcEdge) else edge.major_axis.magnitude
    centre = plane_points([edge.center, (radius, radius)])[:1]
    return plane_points(edge.construction_tool().flattening(SAGITTA * radius)) if radius else centre


def _polylines(whole: Any) -> Iterator[Points]:
    for part in whole.sub_paths():
        if len(part):
            limits.check(len(part), limits.MASK_VERTICES, "vertices in one entity", "Simplify the outline.")
            points = plane_points(part.control_vertices())
            if size := np.ptp(points, axis=0).max():
                tolerance = max(SAGITTA * size, 1e-9 * abs(points).max())
                yield plane_points(part.flattening(tolerance)) if part.has_curves else points
