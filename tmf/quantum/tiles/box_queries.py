"""Compiled questions about a lattice: what a box holds, which sites it touches, and how far the walls are.

A box (c0, c1, m0, m1) owns the elements in columns c0 ≤ c < c1 of chains m0 ≤ m < m1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Keys = NDArray[np.int64]
Box = tuple[int, int, int, int]

CHAIN = 1 << 32  # as in honeycomb; a cached kernel would miss a change made in another file
LEVELS_PER_OCTAVE = 4  # clearances are rounded down to these steps, so that like borders share one basis


@compiled()
def _holds(runs: Keys, key: int) -> bool:
    return bool(np.searchsorted(runs, key, side="right") & 1)


@compiled()
def _clipped(runs: Keys, box: Box, origin: int, found: list[int]) -> None:
    """Append the starts and stops of the runs within a box, measured from `origin`."""
    c0, c1, m0, m1 = box
    for chain in range(m0, m1):
        low, high = chain * CHAIN + c0, chain * CHAIN + c1
        index = np.searchsorted(runs, low, side="right") & ~1
        while index < len(runs) and runs[index] < high:
            parity = runs[index] & 1
            start = max(runs[index], low + ((low + parity) & 1))
            stop = min(runs[index + 1], high + ((high + parity) & 1))
            if start < stop:
                found.append(start - origin)
                found.append(stop - origin)
            index += 2


@compiled()
def content(elements: Keys, sites: Keys, box: Box) -> tuple[Box, Keys]:
    """The box shrunk to its elements, and a description of its atoms that is the same wherever they lie."""
    found = [0 for _ in range(0)]
    _clipped(elements, box, 0, found)
    if not found:
        return (0, 0, 0, 0), np.zeros(0, np.int64)
    c0, c1 = box[1], box[0]
    for index in range(0, len(found), 2):
        row = (found[index] + CHAIN // 2) >> 32 << 32
        c0, c1 = min(c0, found[index] - row), max(c1, found[index + 1] - row - 1)
    m0, m1 = (found[0] + CHAIN // 2) >> 32, ((found[-1] + CHAIN // 2) >> 32) + 1
    origin = m0 * CHAIN + c0
    for index in range(len(found)):
        found[index] -= origin
    found.append(-CHAIN)
    _clipped(sites, (c0 - 1, c1 + 1, m0, m1 + 1), origin, found)
    return (c0, c1, m0, m1), np.array(found)


@compiled()
def touched(elements: Keys, box: Box, keys: Keys) -> NDArray[np.bool_]:
    """Whether each site is next to an element of the box."""
    result = np.zeros(len(keys), np.bool_)
    for index, key in enumerate(keys):
        for element in (key - 1, key + 1, key - CHAIN):
            chain = (element + CHAIN // 2) >> 32
            if box[0] <= element - chain * CHAIN < box[1] and box[2] <= chain < box[3] and _holds(elements, element):
                result[index] = True
                break
    return result


@compiled()
def shared(elements: Keys, sites: Keys, first: Box, second: Box, keys: Keys, taken: Keys) -> Keys:
    """Those of `keys` that are sites of both boxes, and not among the sorted `taken`."""
    keep = touched(elements, first, keys) & touched(elements, second, keys)
    for index, key in enumerate(keys):
        at = np.searchsorted(taken, key)
        keep[index] = keep[index] and _holds(sites, key) and not (at < len(taken) and taken[at] == key)
    return keys[keep]


@compiled()
def bonds(elements: Keys, sites: Keys, box: Box) -> tuple[Keys, NDArray[np.bool_]]:
    """The three places next to each element of a small box, and which of them are sites."""
    found = [0 for _ in range(0)]
    _clipped(elements, box, 0, found)
    own = [key for index in range(0, len(found), 2) for key in range(found[index], found[index + 1], 2)]
    places, present = np.empty((len(own), 3), np.int64), np.empty((len(own), 3), np.bool_)
    for row, key in enumerate(own):
        for column, place in enumerate((key - 1, key + 1, key + CHAIN)):
            places[row, column], present[row, column] = place, _holds(sites, place)
    return places, present


@compiled()
def _clearance(walls: Keys, rows: Keys, key: int, cap: float) -> float:
    """The distance in lattice constants to the nearest wall atom, or `cap`. `rows` indexes `walls` by chain."""
    chain = (key + CHAIN // 2) >> 32
    lowest = (walls[0] + CHAIN // 2) >> 32
    best, away = cap * cap, 0
    while 0.75 * away * away < best and away < len(rows) + 4:
        for other in (chain - away, chain + away):
            if 0 <= other - lowest < len(rows) - 1:
                low, high = rows[other - lowest], rows[other - lowest + 1]
                if low < high:
                    level = key + (other - chain) * CHAIN
                    at = low + np.searchsorted(walls[low:high], level)
                    for index in range(max(at - 1, low), min(at + 1, high)):
                        best = min(best, 0.75 * away * away + 0.25 * (walls[index] - level) ** 2)
        away += 1
    return math.sqrt(best)


@compiled()
def profile(walls: Keys, rows: Keys, start: int, step: int, count: int, pitch: float, top: int) -> Keys:
    """Rows of (site number, level) along a line: no wall is nearer to that site than 2^(level / LEVELS_PER_OCTAVE).

    Levels stop at `top`. The samples are close enough for their discs to cover the line.
    """
    cap = 2.0 ** (top / LEVELS_PER_OCTAVE) * 1.001
    found = [0 for _ in range(0)]
    site = 0
    while True:
        distance = max(_clearance(walls, rows, start + site * step, cap), 1.0)
        level = min(int(LEVELS_PER_OCTAVE * math.log2(distance) + 1e-9), top)
        found.append(site)
        found.append(level)
        if site == count - 1:
            return np.array(found).reshape(-1, 2)
        stride = 1 << max(int(level / LEVELS_PER_OCTAVE - math.log2(2 * pitch)), 0)
        site = min((site // stride + 1) * stride, count - 1)
