"""Square cells that resolve a device's potential on its slopes, and the lines that a ray in each of them may meet.

The cells depend on the geometry alone. Square *blocks* cover the body, and each is cut as finely as the potential in it
needs. All places are about the origin of the `zones`.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.classical.refraction import zones
from tmf.classical.refraction.zones import DETAIL, EDGE, KIND, STRAY, TAIL
from tmf.device.description import Device
from tmf.device.gates import Coverage
from tmf.device.sampled_potential import SampledPotential

Floats = NDArray[np.float64]

MOST_CELLS = 4_000_000
# Both in the length over which the potential varies: the σ of a gate's edge, or the length of the puddles.
_CELL, _STRIDE = 0.5, 1.2
_MOST_BLOCKS = 1500  # along the body
_FAR = 5.0  # σ from a gate's edge, beyond which its coverage is 0 or 1 in single precision


class Grid(NamedTuple):
    """The cells as the tracer reads them."""

    left: float  # µm
    bottom: float
    fineness: float  # blocks in a µm
    columns: float  # of blocks
    rows: float
    random_stride: float  # µm; only the puddles limit a step that is as long
    blocks: NDArray[np.int32]  # column after column, the block's first cell and its cells along one side
    strides: NDArray[np.float32]  # µm, the longest step from each cell; negative if that step can reach a line
    first_nearby: NDArray[np.int32]  # where each cell's part of `nearby` starts, and where the last ends
    nearby: NDArray[np.int32]  # the lines that one step can reach
    nearest_edge: NDArray[np.int32]  # for each cell, one of the lines, or −1


@dataclass(frozen=True, eq=False)
class Cells:
    """A device's cells."""

    grid: Grid
    centres: Floats  # cell × (x, y)
    sizes: Floats  # µm
    sloped: tuple[NDArray[np.intp], ...]  # for each gate, the cells in which its coverage varies


@functools.lru_cache(maxsize=4)
def of(device: Device) -> Cells:
    """The cells of a device, or a refusal if its potential is too fine for its size."""
    parts, margin = zones.of(device), 1e-6 * math.sqrt(device.body.area)
    low, high = np.reshape(parts.body.bounds, (2, 2)) + np.array([[-margin], [margin]])
    puddles = device.puddles.length if device.puddles and device.puddles.rms else math.inf
    gates = [(edges, coverage.sigma) for edges, coverage in zip(parts.gate_edges, device._coverages, strict=True)]
    block = _block_size(high - low, puddles, device._coverages, parts.gate_edges)
    x, y = (start + block * np.arange(math.ceil(size / block) + 1) for start, size in zip(low, high - low, strict=True))
    middles = np.stack(np.meshgrid(x[:-1], y[:-1], indexing="ij"), -1).reshape(-1, 2) + block / 2

    lengths = np.full(len(middles), puddles)
    strides = _STRIDE * lengths
    if device._sampled:
        sampled, round_about = _sampled_lengths(device._sampled, x + parts.origin[0], y + parts.origin[1])
        lengths, strides = (
            np.minimum(lengths, sampled),
            np.minimum(strides, np.minimum(_STRIDE / 2 * round_about, block)),
        )
    for edges, sigma in gates:
        near, _, _ = _nearest(edges, middles, (TAIL + STRAY) * sigma + block / 2**0.5)
        lengths[near] = np.minimum(lengths[near], sigma)
    counts = np.ceil(block / (_CELL * lengths) - 1e-6).clip(1).astype(int)
    advice = "Make the gates' edges wider or the puddles longer, or smooth the sampled potential."
    limits.check((counts**2).sum(), MOST_CELLS, "cells to resolve the potential in the billiard", advice)
    first, parent = np.cumsum(counts**2) - counts**2, np.repeat(np.arange(len(counts)), counts**2)
    sizes, within = block / counts[parent], np.divmod(np.arange(len(parent)) - first[parent], counts[parent])
    centres = middles[parent] - block / 2 + (np.column_stack(within) + 0.5) * sizes[:, None]

    strides, sloped = strides[parent], []
    for edges, sigma in sorted(gates, key=lambda gate: -gate[1]):  # no long step may leap over a sharper edge
        approach = strides.max(initial=0, where=np.isfinite(strides))
        near, _, distance = _nearest(edges, centres, _FAR * sigma + approach + sizes / 2**0.5)
        beyond = np.maximum(distance - TAIL * sigma - sizes[near] / 2**0.5, 0)
        strides[near] = np.minimum(strides[near], _STRIDE * sigma + beyond)
    for edges, sigma in gates:
        sloped.append(_nearest(edges, centres, _FAR * sigma + sizes / 2**0.5)[0])
    strides[np.isinf(strides)] = 0  # no ray takes a step there

    nearby = _lines_by_cell(parts.lines, centres, sizes, strides)
    signed = np.where(np.diff(nearby[0]), -strides, strides).astype(np.float32)
    place = float(low[0]), float(low[1]), 1 / block, len(x) - 1.0, len(y) - 1.0, 0.999 * _STRIDE * puddles
    grid = Grid(*place, np.column_stack([first, counts]).astype(np.int32), signed, *nearby)
    return Cells(grid, centres, sizes, tuple(sloped))


def _block_size(extent: Floats, puddles: float, coverages: tuple[Coverage, ...], edges: list[Floats]) -> float:
    """The size that needs the fewest cells. Large blocks waste fine cells beside an edge, and small ones are many."""
    sizes = extent.max() / np.geomspace(np.clip(2 * extent.max() / extent.min(), 40, _MOST_BLOCKS), _MOST_BLOCKS, 30)
    if (cell := _CELL * puddles) < sizes[0]:
        sizes = np.where(sizes > cell, np.ceil(sizes / cell) * cell, sizes)
    cells = extent.prod() / np.minimum(sizes, cell) ** 2
    for coverage, own in zip(coverages, edges, strict=True):
        length = np.linalg.norm(own[:, 1] - own[:, 0], axis=1).sum()
        cells += length * (2 * TAIL * coverage.sigma + 1.5 * sizes) / (_CELL * coverage.sigma) ** 2
    return float(sizes[np.argmax(cells < 1.01 * cells.min())])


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
    if not (len(points) and len(segments)):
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


def _lines_by_cell(lines: Floats, centres: Floats, sizes: Floats, strides: Floats) -> tuple[NDArray[np.int32], ...]:
    """The last three fields of a `Grid`."""
    sloped = np.flatnonzero(strides)
    # A ray gains speed downhill, and so may go a little further than its stride.
    cell, line, _ = _pairs(zones.ends(lines), centres[sloped], (1.3 * strides + sizes / 2**0.5)[sloped])
    first = np.r_[0, np.cumsum(np.bincount(sloped[cell], minlength=len(centres)))]
    nearest = np.full(len(centres), -1)
    if len(edges := np.array_split(np.flatnonzero(lines[:, KIND] == EDGE), 2)[0]):
        sigmas = lines[edges, DETAIL]
        near, edge, distance = _nearest(zones.ends(lines[edges]), centres[sloped], TAIL * sigmas.max())
        nearest[sloped[near]] = np.where(distance < TAIL * sigmas[edge], edges[edge], -1)
    return tuple(each.astype(np.int32) for each in (first, line[np.argsort(cell, kind="stable")], nearest))
