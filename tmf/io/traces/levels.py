"""The values at which a gate, or another quantity, was held while the field was swept.

A value that was read back scatters round the one that was set. Sorted, the values fall into groups wherever they leave
a gap. Wider and wider gaps are tried until the groups look like lines, so the order of the rows does not matter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.io.traces import sweeps

Floats, Integers = NDArray[np.float64], NDArray[np.int64]

_GAPS = 1.5 ** np.arange(-50.0, 0)  # of the range of the values; the narrowest passes over rounding errors
_MOST = 0.9
DRIFT = 10  # times the scatter: the most by which a quantity may wander in a file of one line


class Scatter(NamedTuple):
    """By how much a quantity that is held may change without that mattering."""

    absolute: float
    relative: float

    def at(self, value: Floats | float) -> Floats:
        return np.asarray(self.absolute + self.relative * abs(value))


class Levels(NamedTuple):
    number: Integers  # of each row's level, or −1 for a row between them
    values: Floats
    regular: bool = True  # whether they hold equally many rows, or change only where the field turns
    binned: bool = False  # whether the quantity was not held at all, but swept


class _Groups(NamedTuple):
    """Groups of the sorted rows."""

    sizes: Integers
    middles: Floats
    spreads: Floats
    sweeping: NDArray[np.bool_]  # whether the field changes in it
    full: NDArray[np.bool_]  # whether it is a whole line, and not a fragment or a few stray readings


def find(values: Floats, B: Floats, scatter: Scatter) -> Levels | None:
    """The levels of a quantity, or None if it just changes along with the field."""
    one = Levels(np.zeros(len(values), np.int64), np.array([np.median(values)]))
    if np.ptp(values) <= scatter.at(one.values[0]):
        return one
    order = np.argsort(values, kind="stable")
    ordered, fields, at_turn = values[order], B[order], _at_turn(B)
    gaps, best, count = np.diff(ordered), None, 0
    for gap in _GAPS * np.ptp(values):
        starts = np.flatnonzero(np.append(True, gaps > gap))
        if len(starts) in (1, count):
            continue
        count = len(starts)
        if groups := _groups(ordered, fields, starts, scatter):
            if _are_regular(groups, order, at_turn):
                return _levels(groups, order, ordered, scatter, regular=groups.full.sum() > 1)
            if best is None or groups.sizes[groups.full].sum() > best.sizes[best.full].sum() + 0.02 * len(values):
                best = groups
    if binned := _binned(values, B):
        return binned
    if best:
        return _levels(best, order, ordered, scatter, regular=False)
    return one if np.ptp(values) <= DRIFT * scatter.at(one.values[0]) else None


def _typical(values: NDArray, rows: Integers) -> float:
    """The value of the group that the median row is in."""
    return float(np.quantile(values, 0.5, weights=rows, method="inverted_cdf"))


def _groups(ordered: Floats, fields: Floats, starts: Integers, scatter: Scatter) -> _Groups | None:
    """The groups that begin at `starts`, if they can be lines: they sweep the field, and stand well apart."""
    sizes = np.diff(starts, append=len(ordered))
    low, high = np.minimum.reduceat(fields, starts), np.maximum.reduceat(fields, starts)
    sweeping = high - low > sweeps.TURN * np.ptp(fields)
    if 2 * sizes[sweeping].sum() < len(ordered):
        return None
    full = sweeping & (4 * sizes >= _typical(sizes[sweeping], sizes[sweeping]))
    first, last, middles = ordered[starts], ordered[starts + sizes - 1], ordered[starts + sizes // 2]
    spreads, apart = (last - first)[full], first[full][1:] - last[full][:-1]
    if _typical((high - low)[full], sizes[full]) < 0.2 * np.ptp(fields):
        return None
    if not len(apart) and spreads[0] > DRIFT * scatter.at(middles[full][0]):
        return None
    # A slow drift through the last digit gives groups that follow one another along the field.
    shared = np.minimum(high[full][1:], high[full][:-1]) - np.maximum(low[full][1:], low[full][:-1])
    drifts = (shared <= sweeps.TURN * np.ptp(fields)) & (apart <= scatter.at(middles[full][1:]))
    if 4 * drifts.sum() > len(drifts) or (np.maximum(spreads[1:], spreads[:-1]) > 2 * apart).any():
        return None
    return _Groups(sizes, middles, last - first, sweeping, full)


def _at_turn(B: Floats) -> NDArray[np.bool_]:
    """For each row, whether its field is near an end of its sweep. Shuffled rows have no sweeps."""
    number, _ = sweeps.numbered(B)
    if sweeps.is_shuffled(number):
        return np.zeros(len(B), bool)
    starts = np.flatnonzero(np.diff(number, prepend=-1))
    ends = B[[starts, np.append(starts[1:], len(B)) - 1]][:, number]
    return (abs(B - ends) <= sweeps.TURN * np.ptp(B)).any(0)


def _are_regular(groups: _Groups, order: Integers, at_turn: NDArray[np.bool_]) -> bool:
    sizes = groups.sizes[groups.full]
    usual = _typical(sizes, sizes)
    if sizes[abs(sizes - usual) <= max(0.1 * usual, usual > 3)].sum() >= _MOST * len(order):
        return True
    number = np.empty(len(order), np.int64)
    number[order] = np.repeat(np.arange(len(groups.sizes)), groups.sizes)
    changes = np.flatnonzero(np.diff(number))
    return bool(sizes.sum() >= _MOST * len(order) and (at_turn[changes] | at_turn[changes + 1]).mean() >= _MOST)


def _levels(groups: _Groups, order: Integers, ordered: Floats, scatter: Scatter, *, regular: bool) -> Levels:
    """Stray readings join the nearest line. A fragment further off is a line of its own, if it sweeps the field."""
    full = np.flatnonzero(groups.full)
    middles, spreads = groups.middles[full], groups.spreads[full]
    steps = np.diff(middles, prepend=-np.inf, append=np.inf)
    reach = np.maximum(scatter.at(middles), 2 * np.maximum(spreads, np.median(spreads)))
    reach = np.minimum(reach, 0.4 * np.minimum(steps[1:], steps[:-1]))
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, groups.middles)
    own = np.where(groups.sweeping, np.arange(len(groups.sizes)), -1)
    joined = np.repeat(
        np.where(abs(groups.middles - middles[nearest]) <= reach[nearest], full[nearest], own), groups.sizes
    )
    kept = joined >= 0
    _, starts, level, sizes = np.unique(joined[kept], return_index=True, return_inverse=True, return_counts=True)
    number = np.full(len(order), -1)
    number[order[kept]] = level
    return Levels(number, ordered[kept][starts + sizes // 2], bool(regular))


def _binned(values: Floats, B: Floats) -> Levels | None:
    """For a quantity that is swept to and fro, much faster than the field: bins that take one row of each pass."""
    passes, _ = sweeps.numbered(values)
    rows = np.median(np.bincount(passes))
    starts = np.flatnonzero(np.diff(passes, prepend=-1))
    span = np.median(np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts))
    if rows < 5 or span < 0.8 * np.ptp(values) or len(starts) < 3 * (sweeps.numbered(B)[0][-1] + 1):
        return None
    bins = np.minimum(((values - values.min()) / np.ptp(values) * rows).astype(int), int(rows) - 1)
    _, number, sizes = np.unique(bins, return_inverse=True, return_counts=True)
    return Levels(number, np.bincount(number, values) / sizes, binned=True)
