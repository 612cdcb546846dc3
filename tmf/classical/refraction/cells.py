"""Square cells that resolve a device's potential, and the lines that a ray in each of them may meet.

The cells depend on the geometry alone. Square *blocks* cover the body, and each is cut as finely as the potential in it
needs. A cell is *flat* if no gate's edge is near and there is neither a puddle nor a sampled potential.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits
from tmf.classical import boundary
from tmf.classical.boundary import HALF_LENGTH, LEAD, MIDDLE, MIDDLE_X, MIDDLE_Y, OFFSET, PLACE, REACH, TANGENT_X
from tmf.device import outline
from tmf.device.description import Device
from tmf.device.gates import Coverage
from tmf.device.sampled_potential import SampledPotential

Floats = NDArray[np.float64]

MOST_CELLS = 4_000_000
TAIL = 3.6  # σ from a gate's edge, beyond which 2e-4 of its step is left and the potential counts as flat
# What a line is, if it is not all the mouth of one lead or all `outline.WALL`.
MIXED, PORTAL, EDGE = -2, -3, -4
# Both in the length over which the potential varies: the σ of a gate's edge, or the length of the puddles.
_CELL, _STRIDE = 0.5, 0.8
_MOST_BLOCKS = 1500  # along the body


class Lines(NamedTuple):
    """The sides of the body, the *portals* where a flat region ends, and then both faces of each gate's edge."""

    sides: Floats  # rows as in `Boundary.sides`; an edge has its σ for a place
    kinds: NDArray[np.int64]  # a lead, `outline.WALL`, `MIXED`, `PORTAL` or `EDGE`
    direct: NDArray[np.int64]  # those that every flight is tested against
    indexed: int  # the first of the sides under the discs
    mouths: Floats  # this and the rest as in `Boundary`
    discs: Floats
    levels: NDArray[np.int64]
    slack: float


class Grid(NamedTuple):
    """The cells as the tracer reads them, about the origin of the `Boundary`."""

    left: float  # µm
    bottom: float
    fineness: float  # blocks in a µm
    blocks: NDArray[np.int32]  # x × y × (the block's first cell, its cells along one side)
    strides: NDArray[np.float32]  # µm, the longest step from each cell; 0 if it is flat
    first_nearby: NDArray[np.int32]  # where each cell's part of `nearby` starts, and where the last ends
    nearby: NDArray[np.int32]  # the lines that one step can reach
    nearest_edge: NDArray[np.int32]  # for each cell, one of the lines, or −1


@dataclass(frozen=True, eq=False)
class Cells:
    """A device's cells and lines."""

    grid: Grid
    lines: Lines
    origin: Floats  # µm
    centres: Floats  # cell × (x, y), in the device's coordinates
    sizes: Floats  # µm
    sloped: tuple[NDArray[np.intp], ...]  # for each gate, the cells in which its coverage varies
    steps: Floats  # line × gate, the change of the coverage across a gate's edge

    def at(self, points: Floats) -> NDArray[np.intp]:
        """The cell of each point, given in the device's coordinates."""
        grid = self.grid
        place = (points - self.origin - (grid.left, grid.bottom)) * grid.fineness
        first, count = grid.blocks[*place.astype(int).T].T
        column, row = (place % 1 * count[:, None]).astype(int).T
        return first + column * count + row


@functools.lru_cache(maxsize=2)
def of(device: Device) -> Cells:
    """The cells of a device, or a refusal if its potential is too fine for its size."""
    origin, margin = boundary.boundary(device).origin, 1e-6 * math.sqrt(device.body.area)
    low, high = np.reshape(device.body.bounds, (2, 2)) + np.array([[-margin], [margin]])
    puddles = device.puddles.length if device.puddles and device.puddles.rms else math.inf
    edges = [_edges_near(coverage, device.body) for coverage in device._coverages]
    block = _block_size(high - low, puddles, device._coverages, edges)
    x, y = (start + block * np.arange(math.ceil(size / block) + 1) for start, size in zip(low, high - low, strict=True))
    middles = np.stack(np.meshgrid(x[:-1], y[:-1], indexing="ij"), -1).reshape(-1, 2) + block / 2

    lengths = np.full(len(middles), puddles)
    strides = _STRIDE * lengths
    if device._sampled:
        sampled, round_about = _sampled_lengths(device._sampled, x, y)
        lengths, strides = np.minimum(lengths, sampled), np.minimum(strides, np.minimum(_STRIDE * round_about, block))
    for coverage, own in zip(device._coverages, edges, strict=True):
        near, _, _ = _nearest(own, middles, TAIL * coverage.sigma + block / 2**0.5)
        lengths[near] = np.minimum(lengths[near], coverage.sigma)
    counts = np.ceil(block / (_CELL * lengths) - 1e-6).clip(1).astype(int)
    advice = "Make the gates' edges wider or the puddles longer, or smooth the sampled potential."
    limits.check((counts**2).sum(), MOST_CELLS, "cells to resolve the potential in the billiard", advice)
    first, parent = np.cumsum(counts**2) - counts**2, np.repeat(np.arange(len(counts)), counts**2)
    sizes, within = block / counts[parent], np.divmod(np.arange(len(parent)) - first[parent], counts[parent])
    centres = middles[parent] - block / 2 + (np.column_stack(within) + 0.5) * sizes[:, None]

    strides, sloped = strides[parent], []
    everywhere = bool(np.isfinite(strides).any())
    for coverage, own in zip(device._coverages, edges, strict=True):
        tail, approach = TAIL * coverage.sigma, strides.max() if everywhere else 0.0
        near, _, distance = _nearest(own, centres, tail + approach + sizes / 2**0.5)
        beyond = np.maximum(distance - tail - sizes[near] / 2**0.5, 0)
        strides[near] = np.minimum(strides[near], _STRIDE * coverage.sigma + beyond)
        sloped.append(near[beyond == 0])
    strides[np.isinf(strides)] = 0

    lines, steps = _lines(device, [] if everywhere else edges)
    blocks = np.column_stack([first, counts]).astype(np.int32).reshape(len(x) - 1, len(y) - 1, 2)
    lists = _lines_by_cell(lines, centres - origin, sizes, strides)
    grid = Grid(*(low - origin).tolist(), 1 / block, blocks, strides.astype(np.float32), *lists)  # type: ignore[call-arg]
    return Cells(grid, lines, origin, centres, sizes, tuple(sloped), steps)


def _edges_near(coverage: Coverage, body: shapely.Polygon) -> Floats:
    """The parts of a gate's edges that act on the body."""
    return _segments(coverage.shape.boundary & body.buffer(1.1 * TAIL * coverage.sigma))


def _segments(geometry: shapely.Geometry) -> Floats:
    """The straight pieces of some lines, as piece × (start, end) × (x, y)."""
    points, line = shapely.get_coordinates(shapely.get_parts(geometry), return_index=True)
    return np.stack([points[:-1], points[1:]], 1)[(line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(1)]


def _block_size(extent: Floats, puddles: float, coverages: tuple[Coverage, ...], edges: list[Floats]) -> float:
    """The size that needs the fewest cells. Large blocks waste fine cells beside an edge, and small ones are many."""
    sizes = extent.max() / np.geomspace(40, _MOST_BLOCKS, 30)
    if (cell := _CELL * puddles) < sizes[0]:
        sizes = np.where(sizes > cell, np.ceil(sizes / cell) * cell, sizes)
    cells = extent.prod() / np.minimum(sizes, cell) ** 2
    for coverage, own in zip(coverages, edges, strict=True):
        length = np.linalg.norm(own[:, 1] - own[:, 0], axis=1).sum()
        cells += length * (2 * TAIL * coverage.sigma + 1.5 * sizes) / (_CELL * coverage.sigma) ** 2
    return float(sizes[cells.argmin()])


def _sampled_lengths(sampled: SampledPotential, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The length over which a map varies in each block between the lines `x` and `y`, and in the nine round it.

    It is the σ of the gate's edge whose step is the map's range, and whose second or fourth derivative is as large.
    """
    from scipy import ndimage

    rates, span = np.zeros(sampled.values.shape), np.ptp(sampled.values) or 1.0
    for axis, knots in enumerate([sampled.x, sampled.y]):
        differences = np.moveaxis(sampled.values, axis, -1)
        for order in range(1, min(5, len(knots))):
            differences = order * np.diff(differences) / (knots[order:] - knots[:-order])
            if peak := {2: 0.242, 4: 0.551}.get(order):
                rate = np.pad((abs(differences) / (peak * span)) ** (1 / order), ((0, 0), (order // 2,) * 2), "edge")
                rates = np.maximum(rates, np.moveaxis(rate, -1, axis))
    rates = ndimage.maximum_filter(rates, 3)
    for axis, (knots, cuts) in enumerate([(sampled.x, x), (sampled.y, y)]):
        starts = np.searchsorted(knots, cuts[:-1]).clip(max=len(knots) - 1)
        rates = np.maximum.reduceat(rates, starts, axis)
    rates = np.maximum(rates, 1e-30)
    return 1 / rates.ravel(), 1 / ndimage.maximum_filter(rates, 3).ravel()


def _nearest(segments: Floats, points: Floats, reach: float | Floats) -> tuple[NDArray, NDArray, Floats]:
    """The points that have a segment within reach, with the nearest segment of each and its distance."""
    point, segment, distance = _pairs(segments, points, reach)
    order = np.lexsort([distance, point])
    best = order[np.diff(point[order], prepend=-1) > 0]
    return point[best], segment[best], distance[best]


def _pairs(segments: Floats, points: Floats, reach: float | Floats) -> tuple[NDArray, NDArray, Floats]:
    """Each point and segment that are within the point's reach of each other, and their distance."""
    from scipy.spatial import KDTree

    reach = np.broadcast_to(reach, len(points))
    found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    if not len(points):
        return found[0]
    tree, furthest = KDTree(points, 64, balanced_tree=False, compact_nodes=False), reach.max()
    for index, (start, end) in enumerate(segments):
        step, length = end - start, math.dist(start, end)
        count = math.ceil(length / (2 * furthest))
        along = start + np.outer((np.arange(count) + 0.5) / count, step)
        near = np.unique(np.concatenate(tree.query_ball_point(along, furthest + length / count / 2))).astype(np.intp)
        offsets = points[near] - start
        distance = np.hypot(*(offsets - np.outer((offsets @ step / length**2).clip(0, 1), step)).T)
        kept = distance <= reach[near]
        found.append((near[kept], np.full(kept.sum(), index), distance[kept]))
    point, segment, distance = map(np.concatenate, zip(*found, strict=True))
    return point, segment, distance


def _lines(device: Device, round_which: list[Floats]) -> tuple[Lines, Floats]:
    """The lines, with portals round the given edges of each gate, and the `Cells.steps`."""
    portal = len(device.leads)
    zones = [
        shapely.line_merge(shapely.multilinestrings(own))
        .buffer((TAIL - 0.1) * gate.sigma, 2)
        .simplify(0.1 * gate.sigma)
        for gate, own in zip(device._coverages, round_which, strict=False)
        if len(own)
    ]
    around = shapely.get_parts(shapely.orient_polygons(shapely.union_all(zones), exterior_cw=True))
    corners = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(around)]
    walls = boundary.prepared((*device._rings, *(outline.Ring(each, np.full(len(each), portal)) for each in corners)))

    sides, mouths = walls.sides, walls.mouths
    places = sides[:, PLACE] + (sides[:, :2] * sides[:, 2:4]).sum(1)
    starts, ends = (places + sign * sides[:, HALF_LENGTH] for sign in (-1, 1))
    stretch = mouths[np.searchsorted(mouths[:, MIDDLE] + mouths[:, REACH], starts).clip(max=len(mouths) - 1)]
    gap = abs(places - stretch[:, MIDDLE]) - stretch[:, REACH]
    whole, touched = gap <= (starts - ends) / 2, gap <= (ends - starts) / 2
    kinds = np.where(whole, stretch[:, LEAD], np.where(touched, MIXED, outline.WALL)).astype(np.int64)
    kinds[kinds == portal] = PORTAL
    reached = shapely.intersects(device.body, shapely.linestrings(_ends(sides[: walls.direct]) + walls.origin))
    direct = np.flatnonzero(reached | (kinds[: walls.direct] != PORTAL))

    faces, steps = _faces(device, walls.origin)
    lines = Lines(
        np.vstack([sides, faces]),
        np.r_[kinds, np.full(len(faces), EDGE)],
        direct,
        walls.direct,
        np.ascontiguousarray(mouths[mouths[:, LEAD] != portal]),
        walls.discs,
        walls.levels,
        walls.slack,
    )
    return lines, np.vstack([np.zeros((len(sides), len(device.gates))), steps])


def _faces(device: Device, origin: Floats) -> tuple[Floats, Floats]:
    """Each gate's edge inside the body, once in each direction, and the step of every coverage across it.

    An edge that two gates share counts once. One that runs along a wall has nothing beyond it, and is left out.
    """
    if not device.gates:
        return np.empty((0, PLACE + 1)), np.empty((0, 0))
    margin = 1e-6 * math.sqrt(device.body.area)
    edges = _segments(
        shapely.union_all([gate.shape.boundary for gate in device._coverages]) & device.body.buffer(-margin)
    )
    edges = np.vstack([edges, edges[:, ::-1]])
    middles, chords = edges.mean(1), edges[:, 1] - edges[:, 0]
    lengths = np.hypot(*chords.T)
    tx, ty = chords.T / lengths
    sigmas, steps = np.full(len(edges), np.inf), np.zeros((len(edges), len(device.gates)))
    for column, gate in enumerate(device._coverages):
        own = shapely.dwithin(gate.shape.boundary, shapely.points(middles), margin)
        gx, gy = gate.gradient(*middles[own].T)
        steps[own, column] = (tx[own] * gy - ty[own] * gx) * math.sqrt(2 * math.pi) * gate.sigma
        sigmas[own] = np.minimum(sigmas[own], gate.sigma)
    x, y = (middles - origin).T
    faces = np.empty((len(edges), PLACE + 1))
    faces[:, :OFFSET] = np.column_stack([x, y, tx, ty, lengths / 2])
    faces[:, OFFSET], faces[:, PLACE] = tx * y - ty * x, sigmas
    return faces, steps


def _ends(sides: Floats) -> Floats:
    half = sides[:, TANGENT_X : TANGENT_X + 2] * sides[:, HALF_LENGTH, None]
    return sides[:, None, [MIDDLE_X, MIDDLE_Y]] + np.stack([-half, half], 1)


def _lines_by_cell(lines: Lines, centres: Floats, sizes: Floats, strides: Floats) -> tuple[NDArray[np.int32], ...]:
    """The last three fields of a `Grid`."""
    sloped, met = np.flatnonzero(strides), np.flatnonzero(lines.kinds != PORTAL)
    # A ray gains speed downhill, and so may go a little further than its stride.
    cell, line, _ = _pairs(_ends(lines.sides[met]), centres[sloped], (1.3 * strides + sizes / 2**0.5)[sloped])
    first = np.r_[0, np.cumsum(np.bincount(sloped[cell], minlength=len(centres)))]
    nearest = np.full(len(centres), -1)
    if len(edges := np.array_split(np.flatnonzero(lines.kinds == EDGE), 2)[0]):
        sigmas = lines.sides[edges, PLACE]
        near, edge, distance = _nearest(_ends(lines.sides[edges]), centres[sloped], TAIL * sigmas.max())
        nearest[sloped[near]] = np.where(distance < TAIL * sigmas[edge], edges[edge], -1)
    return tuple(each.astype(np.int32) for each in (first, met[line[np.argsort(cell, kind="stable")]], nearest))
