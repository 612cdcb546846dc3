"""Compiled questions about a lattice: what a box holds, which sites it touches, and how far the walls are.

A box (c0, c1, m0, m1) owns the elements in columns c0 ≤ c < c1 of chains m0 ≤ m < m1. The sets of atoms are made by
`by_chain`. Answers are written into an array of the caller's, since code that allocates is slow to compile.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.compiling import compiled, helper

Keys = NDArray[np.int64]
Box = tuple[int, int, int, int]

CHAIN = 1 << 32  # as in honeycomb; a cached kernel would miss a change made in another file
LEVELS_PER_OCTAVE = 4  # clearances are rounded down to these steps, so that like borders share one basis


def by_chain(keys: Keys) -> Keys:
    """Sorted keys behind a header: the lowest chain, the number of chains, and where the keys of each begin."""
    chains = (keys + CHAIN // 2) >> 32
    firsts = np.searchsorted(chains, np.arange(chains[0], chains[-1] + 2))
    return np.concatenate([[chains[0], len(firsts) - 1], firsts + len(firsts) + 2, keys])


@helper()
def _find(table: Keys, key: int) -> tuple[int, int, int]:
    """Where the entries of a key's chain begin, where those above the key do, and where they end."""
    row = ((key + CHAIN // 2) >> 32) - table[0]
    if row < 0 or row >= table[1]:
        return 0, 0, 0
    low, high = table[row + 2], table[row + 3]
    while low < high:
        middle = (low + high) >> 1
        if table[middle] <= key:
            low = middle + 1
        else:
            high = middle
    return table[row + 2], low, table[row + 3]


@helper()
def _touches(elements: Keys, box: Box, site: int) -> bool:
    for element in (site - 1, site + 1, site - CHAIN):
        chain = (element + CHAIN // 2) >> 32
        if box[0] <= element - chain * CHAIN < box[1] and box[2] <= chain < box[3]:
            first, above, _ = _find(elements, element)
            if (above - first) & 1:
                return True
    return False


@helper()
def _clip(runs: Keys, box: Box, out: Keys, count: Any) -> int:
    """Append the starts and stops of the runs within a box."""
    for chain in range(box[2], box[3]):
        low, high = chain * CHAIN + box[0], chain * CHAIN + box[1]
        first, index, end = _find(runs, low)
        index -= (index - first) & 1
        while index < end and runs[index] < high:
            parity = runs[index] & 1
            out[count] = max(runs[index], low + ((low + parity) & 1))
            out[count + 1] = min(runs[index + 1], high + ((high + parity) & 1))
            count += 2 * (out[count] < out[count + 1])
            index += 2
    return count


@compiled()
def content(elements: Keys, sites: Keys, box: Box, offered: Keys, out: Keys) -> tuple[Box, int, int, int]:
    """The box shrunk to its elements, and where three lists end in `out`, which are the same wherever the box lies.

    They are the runs of its elements, the runs of the sites round them, and those of `offered` that it touches.
    """
    first = _clip(elements, box, out, np.int64(0))
    if not first:
        return box, 0, 0, 0
    c0, c1 = box[1], box[0]
    for index in range(0, first, 2):
        row = (out[index] + CHAIN // 2) >> 32 << 32
        c0, c1 = min(c0, out[index] - row), max(c1, out[index + 1] - row - 1)
    m0, m1 = (out[0] + CHAIN // 2) >> 32, ((out[first - 1] + CHAIN // 2) >> 32) + 1
    second = third = _clip(sites, (c0 - 1, c1 + 1, m0, m1 + 1), out, first)
    for index in range(len(offered)):
        out[third] = offered[index]
        third += _touches(elements, box, offered[index])
    for index in range(third):
        out[index] -= m0 * CHAIN + c0
    return (c0, c1, m0, m1), first, second, third


@compiled()
def sides(elements: Keys, first: Box, second: Box, keys: Keys, out: Keys) -> None:
    """For each site, 1 if it is next to an element of the first box, plus 2 if it is next to one of the second."""
    for index in range(len(keys)):
        out[index] = _touches(elements, first, keys[index]) + 2 * _touches(elements, second, keys[index])


@compiled()
def shared(
    elements: Keys, sites: Keys, first: Box, second: Box, start: int, step: int, count: int, taken: Keys, out: Keys
) -> int:
    """The start and length of each stretch of a line whose sites belong to both boxes, and are not `taken` (sorted)."""
    found = at = 0
    for number in range(count):
        key = start + number * step
        while at < len(taken) and taken[at] < key:
            at += 1
        begin, above, _ = _find(sites, key)
        is_free = (above - begin) & 1 and not (at < len(taken) and taken[at] == key)
        if is_free and _touches(elements, first, key) and _touches(elements, second, key):
            if not found or out[found - 2] + step * out[found - 1] != key:
                out[found], out[found + 1] = key, 0
                found += 2
            out[found - 1] += 1
    return found


@compiled()
def profile(walls: Keys, start: int, step: int, count: int, pitch: float, top: int, out: Keys) -> int:
    """Pairs (site number, level) along a line: no wall is nearer to that site than 2^(level / LEVELS_PER_OCTAVE).

    Levels stop at `top`. The samples are close enough for their discs to cover the line.
    """
    found = site = 0
    while True:
        key, nearest, away = start + site * step, 4.0 ** (top / LEVELS_PER_OCTAVE) * 1.002, 0  # nearest is a square
        while 0.75 * away * away < nearest and away < walls[1] + 4:
            for abreast in (key - away * CHAIN, key + away * CHAIN):
                first, above, end = _find(walls, abreast)
                for index in range(max(above - 1, first), min(above + 1, end)):
                    across = walls[index] - abreast
                    nearest = min(nearest, 0.75 * away * away + 0.25 * across * across)
            away += 1
        level = min(int(LEVELS_PER_OCTAVE * math.log2(max(nearest, 1.0)) / 2 + 1e-9), top)
        out[found], out[found + 1] = site, level
        found += 2
        if site == count - 1:
            return found
        stride = 1 << max(int(level / LEVELS_PER_OCTAVE - math.log2(2 * pitch)), 0)
        site = min((site // stride + 1) * stride, count - 1)
