"""The compiled sum behind a landscape of puddles."""

import math

import numpy as np
from numpy.typing import NDArray

from tmf.base.compiling import compiled

_TERMS = 14  # bumps along each axis; those further than 7 σ add less than 3e-11 of their height


@compiled(nogil=True, fastmath=True)
def sum_of_bumps(heights: NDArray[np.float64], places: NDArray[np.float64]) -> NDArray[np.float64]:
    """Σ heights[i, j] exp(−((u − i)² + (v − j)²)/2) and its two slopes, as three rows. `places` has rows u, v."""
    result = np.zeros((3, places.shape[1]))
    bump, slope, first = np.empty((2, _TERMS)), np.empty((2, _TERMS)), np.empty(2, np.int64)
    for point in range(places.shape[1]):
        for axis in range(2):
            place = min(max(places[axis, point], 0.0), heights.shape[axis] - 1.0)
            first[axis] = min(max(int(place) - _TERMS // 2 + 1, 0), heights.shape[axis] - _TERMS)
            distance = place - first[axis]
            # Successive values of a Gaussian differ by a ratio that falls by e each step.
            value, ratio = math.exp(-distance * distance / 2), math.exp(distance - 0.5)
            for term in range(_TERMS):
                bump[axis, term], slope[axis, term] = value, (term - distance) * value
                value, ratio = value * ratio, ratio / math.e
        for i in range(_TERMS):
            row, along, rising = heights[first[0] + i, first[1] :], 0.0, 0.0
            for j in range(_TERMS):
                along += row[j] * bump[1, j]
                rising += row[j] * slope[1, j]
            result[0, point] += bump[0, i] * along
            result[1, point] += slope[0, i] * along
            result[2, point] += bump[0, i] * rising
    return result
