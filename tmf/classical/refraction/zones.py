"""The body cut into *flat regions*, where rays take exact arcs, and *slopes*, where they take short steps.

The slopes are the bands along the gates' edges, or the whole body if it has puddles or a sampled potential. A *portal*
is a side at which a flat region ends and a slope begins. All places are about the origin of the body's `Boundary`.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.classical import boundary
from tmf.classical.boundary import HALF_LENGTH, OFFSET, TANGENT_X, Boundary
from tmf.device import outline
from tmf.device.description import Device

Floats = NDArray[np.float64]

TAIL = 3.0  # σ from a gate's edge to the portals, at which the last 0.13 % of its step is taken at once
STRAY = 0.05  # σ, by which a band may miss a curved edge
# A line's row starts as a side's does. Its kind is a lead, `outline.WALL` or one of these two, and its detail is the
# region behind a portal, or the σ of a gate's edge.
KIND, DETAIL = 6, 7
PORTAL, EDGE = -2, -3


class Regions(NamedTuple):
    """The `Boundary` of each flat region, laid end to end. The portals are the mouth of one more lead."""

    sides: Floats
    mouths: Floats
    discs: Floats
    levels: NDArray[np.int64]
    starts: NDArray[np.int64]  # of each region in those four, and their ends
    counts: NDArray[np.int64]  # each region's direct and convex sides


@dataclass(frozen=True, eq=False)
class Zones:
    """A device's flat regions and slopes."""

    origin: Floats  # µm
    slack: float  # µm
    body: shapely.Polygon
    gate_edges: list[Floats]  # for each gate, those that act on the body, as edge × (start, end) × (x, y)
    regions: Regions
    covers: Floats  # region × gate, 1 under the gate and otherwise 0
    lines: Floats  # all that a ray on a slope may meet: its outline, then each gate's edge from both sides
    steps: Floats  # line × gate, the change of the coverage across a gate's edge
    mouths: Floats  # the mouths' edges, as rows of start x, y, end x, y, lead and region; the last region is the slopes


@functools.lru_cache(maxsize=4)
def of(device: Device) -> Zones:
    """The zones of a device."""
    whole = boundary.boundary(device)
    rings = [outline.Ring(ring.points - whole.origin, ring.lead) for ring in device._rings]
    body, portal = shapely.Polygon(rings[0].points, [ring.points for ring in rings[1:]]), len(device.leads)
    sigmas = [coverage.sigma for coverage in device._coverages]
    borders = [shapely.transform(each.shape.boundary, lambda at: at - whole.origin) for each in device._coverages]
    near = [border & body.buffer(1.5 * TAIL * sigma) for border, sigma in zip(borders, sigmas, strict=True)]
    if device._sampled or (device.puddles and device.puddles.rms):
        flats, slopes = [], [body]
    else:
        bands = shapely.union_all([_band(each, sigma) for each, sigma in zip(near, sigmas, strict=True)])
        flats, slopes = (_polygons(part, whole.slack) for part in (body - bands, body & bands))

    label = _Labeller(rings, portal, whole.slack)
    flat_rings = [label(flat) for flat in flats]
    parts = [_edges(each) for each in (*flat_rings, [ring for slope in slopes for ring in label(slope)])]
    edges = np.vstack([np.column_stack([part, np.full(len(part), region)]) for region, part in enumerate(parts)])
    lines = _lines(parts[-1][:, :4].reshape(-1, 2, 2))
    lines[:, KIND] = np.where(portals := parts[-1][:, 4] == portal, PORTAL, parts[-1][:, 4])
    if portals.any():
        lines[portals, DETAIL] = shapely.STRtree(flats).nearest(shapely.points(lines[portals, :2]))

    faces, steps = _faces(device, borders, body, whole.origin)
    inside = shapely.get_coordinates(shapely.point_on_surface(np.array(flats, object))) + whole.origin
    return Zones(
        whole.origin,
        whole.slack,
        body,
        [segments(each) for each in near],
        _joined([boundary.prepared(tuple(each), np.zeros(2)) for each in flat_rings], whole),
        np.reshape([each(*inside.T).round() for each in device._coverages], (len(sigmas), len(flats))).T,
        np.vstack([lines, faces]),
        np.vstack([np.zeros((len(lines), len(sigmas))), steps]),
        edges[(edges[:, 4] >= 0) & (edges[:, 4] < portal)],
    )


def segments(geometry: shapely.Geometry) -> Floats:
    """The straight pieces of some lines, as piece × (start, end) × (x, y)."""
    points, line = shapely.get_coordinates(shapely.get_parts(geometry), return_index=True)
    return np.stack([points[:-1], points[1:]], 1)[(line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(1)]


def ends(lines: Floats) -> Floats:
    """Lines or sides as `segments`."""
    half = lines[:, TANGENT_X : TANGENT_X + 2] * lines[:, HALF_LENGTH, None]
    return lines[:, None, :2] + np.stack([-half, half], 1)


def _band(edges: shapely.Geometry, sigma: float) -> shapely.Geometry:
    joined = shapely.line_merge(shapely.multilinestrings(segments(edges))) if edges.length else shapely.LineString()
    return joined.simplify(STRAY * sigma).buffer(TAIL * sigma, quad_segs=4)


def _polygons(geometry: shapely.Geometry, slack: float) -> list[shapely.Polygon]:
    """The parts that are thicker than rounding, with their insides on the left."""
    return [shapely.orient_polygons(part) for part in shapely.get_parts(geometry) if part.area > slack * part.length]


class _Labeller:
    """Gives each edge of a part of the body its lead or its wall, and calls those inside the body portals."""

    def __init__(self, rings: list[outline.Ring], portal: int, slack: float) -> None:
        edges = _edges(rings)
        self.tree = shapely.STRtree(shapely.linestrings(edges[:, :4].reshape(-1, 2, 2)))
        self.leads, self.portal, self.slack = edges[:, 4], portal, slack

    def __call__(self, part: shapely.Polygon) -> list[outline.Ring]:
        found = []
        for ring in shapely.get_rings(part):
            points = shapely.get_coordinates(ring)
            points = points[:-1][np.hypot(*np.diff(points, axis=0).T) > 0.01 * self.slack]
            middles = shapely.points((points + np.roll(points, -1, 0)) / 2)
            own, edge = self.tree.query_nearest(middles, self.slack, all_matches=False)
            lead = np.full(len(points), self.portal)
            lead[own] = self.leads[edge]
            found.append(outline.Ring(points, lead))
        return found


def _edges(rings: list[outline.Ring]) -> Floats:
    """Rows of start x, y, end x, y and lead."""
    rows = [np.column_stack([ring.points, np.roll(ring.points, -1, 0), ring.lead]) for ring in rings]
    return np.vstack([np.empty((0, 5)), *rows])


def _lines(pieces: Floats) -> Floats:
    lines, chords = np.zeros((len(pieces), DETAIL + 1)), pieces[:, 1] - pieces[:, 0]
    (x, y), lengths = pieces.mean(1).T, np.hypot(*chords.T)
    tx, ty = chords.T / lengths
    lines[:, : OFFSET + 1] = np.column_stack([x, y, tx, ty, lengths / 2, tx * y - ty * x])
    return lines


def _faces(
    device: Device, borders: list[shapely.Geometry], body: shapely.Polygon, origin: Floats
) -> tuple[Floats, Floats]:
    """Each gate's edge inside the body, once in each direction, and the step of every coverage across it.

    An edge that two gates share counts once. One that runs along a wall has nothing beyond it, and is left out.
    """
    margin = 1e-6 * math.sqrt(body.area)
    edges = segments(shapely.union_all(borders) & body.buffer(-margin))
    faces = _lines(np.vstack([edges, edges[:, ::-1]]))
    faces[:, KIND], faces[:, DETAIL], steps = EDGE, np.inf, np.zeros((len(faces), len(borders)))
    for column, (gate, border) in enumerate(zip(device._coverages, borders, strict=True)):
        shapely.prepare(border)
        own = shapely.dwithin(border, shapely.points(faces[:, :2]), margin)
        (tx, ty), (gx, gy) = faces[own, TANGENT_X : TANGENT_X + 2].T, gate.gradient(*(faces[own, :2] + origin).T)
        steps[own, column] = (tx * gy - ty * gx) * math.sqrt(2 * math.pi) * gate.sigma
        faces[own, DETAIL] = np.minimum(faces[own, DETAIL], gate.sigma)
    return faces, steps


def _joined(regions: list[Boundary], like: Boundary) -> Regions:
    columns = [[getattr(each, name) for each in regions] for name in Regions._fields[:4]]
    empties = [getattr(like, name)[:0] for name in Regions._fields[:4]]
    sides, mouths, discs, levels = (np.concatenate([a, *b]) for a, b in zip(empties, columns, strict=True))
    starts = np.column_stack([np.cumsum([0, *map(len, column)], dtype=np.int64) for column in columns])
    counts = np.array([(each.direct, each.convex) for each in regions], np.int64).reshape(-1, 2)
    return Regions(sides, mouths, discs, levels, starts, counts)
