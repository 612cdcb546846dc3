"""A grid over the body that tells a ray which sides are near it, and how far it may go before it must ask again."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

_FEW = 16  # up to this many sides, testing them all costs less than the grid does
_FINENESS, _MOST = 4, 256  # cells along the body: over the root of the number of sides, and at most
_NEAR = 1.5  # cells, from a cell's centre to the sides that it lists


class Cells(NamedTuple):
    """Square cells, row after row. With few sides there are none."""

    x: float  # µm, the lower left corner
    y: float
    per_length: float  # 1/µm
    columns: int
    rows: int
    clearance: NDArray[np.float64]  # µm, the least distance from anywhere in a cell to a side that it does not list
    starts: NDArray[np.uint64]  # each cell's first entry in `sides`, and the end of the last
    sides: NDArray[np.uint64]


def cells(ends: NDArray[np.float64]) -> Cells:
    """The grid for sides with these ends (side × end × coordinate)."""
    if len(ends) <= _FEW:
        return Cells(0.0, 0.0, 0.0, 0, 0, np.empty(0), np.empty(0, np.uint64), np.empty(0, np.uint64))
    low, high = ends.min((0, 1)), ends.max((0, 1))
    step = float((high - low).max() / min(_FINENESS * math.sqrt(len(ends)), _MOST))
    x, y = (np.arange(start - step / 2, stop + step, step) for start, stop in zip(low, high, strict=True))
    centres = shapely.points(*map(np.ravel, np.meshgrid(x, y)))
    tree = shapely.STRtree(shapely.linestrings(ends))
    nearest = tree.query_nearest(centres, return_distance=True, all_matches=False)[1]
    cell, sides = tree.query(centres, "dwithin", _NEAR * step)
    clearance = np.maximum(nearest, _NEAR * step) - 0.71 * step
    starts = np.searchsorted(cell, np.arange(len(centres) + 1)).astype(np.uint64)
    left, bottom = (low - step).tolist()
    return Cells(left, bottom, 1 / step, len(x), len(y), clearance, starts, sides.astype(np.uint64))
