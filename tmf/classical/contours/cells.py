"""A grid over the body that tells a ray which sides are near it, and how far it may go before it must ask again."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

_FEW = 16  # up to this many sides, testing them all costs less than the grid does
_NEAR = 0.9  # how far from its centre a cell lists sides, in sizes of the body over the root of their number
_FINENESS, _MOST = 4, 256  # cells within that distance, and at most along the body
_RUN_LENGTH = 0.4  # of that distance
_RUN = np.dtype([("x", float), ("y", float), ("radius", float), ("first", np.uint64), ("stop", np.uint64)])


class Cells(NamedTuple):
    """Square cells, row after row, each of which lists *runs* of consecutive sides. With few sides there are none."""

    x: float  # µm, the lower left corner
    y: float
    per_length: float  # 1/µm
    columns: int
    rows: int
    clearance: NDArray[np.float64]  # µm, the least distance from anywhere in a cell to a side that it does not list
    starts: NDArray[np.uint64]  # each cell's first entry in `listed`, and the end of the last
    listed: NDArray[np.uint64]
    runs: NDArray[Any]  # the disc round each, and its sides


def cells(ends: NDArray[np.float64]) -> Cells:
    """The grid for sides with these ends (side × end × coordinate), in the order of the outline."""
    if len(ends) <= _FEW:
        return Cells(
            0.0, 0.0, 0.0, 0, 0, np.empty(0), np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0, _RUN)
        )
    low, high = ends.min((0, 1)), ends.max((0, 1))
    size = float((high - low).max())
    near = size * max(_NEAR / math.sqrt(len(ends)), 1.5 / _MOST)
    step = max(near / _FINENESS, size / _MOST)
    x, y = (np.arange(start - 1.5 * step, stop + step, step) for start, stop in zip(low, high, strict=True))
    centres = shapely.points(*map(np.ravel, np.meshgrid(x, y)))
    runs, owner = _runs(ends, _RUN_LENGTH * near)
    tree = shapely.STRtree(shapely.multilinestrings(shapely.linestrings(ends), indices=owner))
    nearest = tree.query_nearest(centres, return_distance=True, all_matches=False)[1]
    cell, listed = tree.query(centres, "dwithin", near)
    clearance = np.maximum(nearest, near) - 0.71 * step
    clearance[0] = np.inf  # the kernel sends a lost ray here, outside the body
    starts = np.searchsorted(cell, np.arange(len(centres) + 1)).astype(np.uint64)
    left, bottom = (low - 2 * step).tolist()
    return Cells(left, bottom, 1 / step, len(x), len(y), clearance, starts, listed.astype(np.uint64), runs)


def _runs(ends: NDArray[np.float64], length: float) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Runs of about this length, and the run of each side. A long side or a leap to another ring starts a new run."""
    lengths, gaps = np.hypot(*(ends[:, 1] - ends[:, 0]).T), np.hypot(*(ends[:, 0] - np.roll(ends[:, 1], 1, 0)).T)
    _, first, owner = np.unique(np.cumsum(lengths + gaps) // length, return_index=True, return_inverse=True)
    centres = (np.minimum.reduceat(ends.min(1), first) + np.maximum.reduceat(ends.max(1), first)) / 2
    runs = np.empty(len(first), _RUN)
    runs["x"], runs["y"] = centres.T
    runs["radius"] = np.maximum.reduceat(np.linalg.norm(ends - centres[owner, None], axis=2).max(1), first)
    runs["first"], runs["stop"] = first, np.append(first[1:], len(ends))
    return runs, owner
