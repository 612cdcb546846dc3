"""A grid over the body that tells a ray which sides are near it, and how far it may go before it must ask again."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

_FEW = 16  # up to this many sides, testing them all costs less than the grid does
_MOST = 256  # cells along the body
_NEAR = 1.5  # cells, from a cell's centre to the sides that it lists


class Cells(NamedTuple):
    """Square cells, row after row. With few sides there is a single one, of infinite clearance."""

    x: float  # µm, the lower left corner
    y: float
    per_length: float  # 1/µm
    columns: int
    rows: int
    clearance: NDArray[np.float64]  # µm, the least distance from anywhere in a cell to a side that it does not list
    starts: NDArray[np.int64]  # each cell's first entry in `sides`, and the end of the last
    sides: NDArray[np.int64]


def cells(ends: NDArray[np.float64]) -> Cells:
    """The grid for sides with these ends (side × end × coordinate)."""
    if len(ends) <= _FEW:
        return Cells(0.0, 0.0, 0.0, 1, 1, np.array([np.inf]), np.array([0, len(ends)]), np.arange(len(ends)))
    low, high = ends.min((0, 1)), ends.max((0, 1))
    step = float((high - low).max() / min(6 * math.sqrt(len(ends)), _MOST))
    x, y = (np.arange(start - step / 2, stop + step, step) for start, stop in zip(low, high, strict=True))
    centres = shapely.points(*map(np.ravel, np.meshgrid(x, y)))
    tree = shapely.STRtree(shapely.linestrings(ends))
    nearest = tree.query_nearest(centres, return_distance=True, all_matches=False)[1]
    cell, sides = tree.query(centres, "dwithin", _NEAR * step)
    clearance = np.maximum(nearest, _NEAR * step) - 0.71 * step
    starts = np.searchsorted(cell, np.arange(len(centres) + 1))
    return Cells(float(low[0] - step), float(low[1] - step), 1 / step, len(x), len(y), clearance, starts, sides.copy())
