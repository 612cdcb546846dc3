"""The values at which a gate, or another quantity, was held while the field was swept.

A value that was read back scatters round the one that was set. Sorted, the values fall into groups wherever they leave
a gap. Wider and wider gaps are tried until the groups look like lines, so the order of the rows does not matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.io.traces import sweeps

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_GAPS = 1.5 ** np.arange(-50.0, 0)  # of the range of the values; the narrowest passes over rounding errors
_MOST = 0.9
DRIFT = 10  # times the scatter: the most by which a quantity may wander in a file of one line


class Scatter(NamedTuple):
    """By how much a quantity that is held may change without that mattering."""

    absolute: float
    relative: float

    def at(self, value: Floats | float) -> Floats:
        return np.asarray(self.absolute + self.relative * np.abs(value))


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
    one = Levels(np.zeros(len(values), np.int64), np.array([_set_value(values, scatter)]))
    if np.ptp(values) <= scatter.at(one.values[0]):
        return one
    order = np.argsort(values, kind="stable")
    ordered, at_turn, best = values[order], _at_turn(B), None
    candidates = _candidates(ordered, B[order], scatter)
    for groups in candidates:
        # Two or three large groups may be equal by chance, as for three gate values on each side of neutrality.
        by_chance = best is not None and best.sweeping.all() and groups.full.sum() < 4
        if _change_at_turns(groups, order, at_turn) or (_evenness(groups) >= _MOST and not by_chance):
            groups = _completed(groups, candidates)
            return _levels(groups, order, ordered, scatter, regular=bool(groups.full.sum() > 1))
        if best is None or groups.sizes[groups.full].sum() > best.sizes[best.full].sum() + 0.02 * len(values):
            best = groups
    if (binned := _binned(values, B)) and (best is None or best.full.sum() > 2 * len(binned.values)):
        return binned
    if best:
        return _levels(best, order, ordered, scatter, regular=False)
    return one if np.ptp(values) <= DRIFT * scatter.at(one.values[0]) else None


def _candidates(ordered: Floats, fields: Floats, scatter: Scatter) -> Iterator[_Groups]:
    """Each way to cut the sorted rows into what can be lines, the finest first."""
    gaps, count = np.diff(ordered) / (scatter.at(ordered[1:]) if scatter.absolute else 1), 0
    for gap in _GAPS * gaps.sum():
        starts = np.flatnonzero(np.append(True, gaps > gap))
        if len(starts) not in (1, count) and (groups := _groups(ordered, fields, starts, scatter)):
            yield groups
        count = len(starts)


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
    # A drift through the last digit, or a function of the field, gives groups that follow one another along it.
    widest, little = np.maximum(spreads[1:], spreads[:-1]), scatter.at(middles[full][1:])
    shared = np.minimum(high[full][1:], high[full][:-1]) - np.maximum(low[full][1:], low[full][:-1])
    drifts = (shared <= sweeps.TURN * np.ptp(fields)) & ((apart <= little) | (widest > little))
    if 4 * drifts.sum() > len(drifts) or (widest > 2 * apart).any():
        return None
    return _Groups(sizes, middles, last - first, sweeping, full)


def _at_turn(B: Floats) -> NDArray[np.bool_]:
    """For each row, whether its field is near an end of its sweep. Shuffled rows have no sweeps."""
    number, _ = sweeps.numbered(B)
    if sweeps.is_shuffled(number):
        return np.zeros(len(B), bool)
    starts = np.flatnonzero(np.diff(number, prepend=-1))
    ends = B[[starts, np.append(starts[1:], len(B)) - 1]][:, number]
    return np.asarray(abs(B - ends).min(0) <= sweeps.TURN * np.ptp(B))


def _evenness(groups: _Groups) -> float:
    """The share of the rows that are in lines of the usual length."""
    sizes = groups.sizes[groups.full]
    usual = _typical(sizes, sizes)
    return float(sizes[abs(sizes - usual) <= max(0.1 * usual, usual > 3)].sum() / groups.sizes.sum())


def _change_at_turns(groups: _Groups, order: Integers, at_turn: NDArray[np.bool_]) -> bool:
    """Whether the file passes from one group to another only between sweeps."""
    number = np.empty(len(order), np.int64)
    number[order] = np.repeat(np.arange(len(groups.sizes)), groups.sizes)
    changes = np.flatnonzero(np.diff(number))
    whole = groups.sizes[groups.full].sum() >= _MOST * len(order)
    return bool(whole and (at_turn[changes] | at_turn[changes + 1]).mean() >= _MOST)


def _completed(groups: _Groups, coarser: Iterator[_Groups]) -> _Groups:
    """The same lines, with the outer readings that a somewhat wider gap would add to them."""
    widest = 3 * groups.spreads[groups.full].max()
    for other in coarser:
        if other.spreads.max() > widest or other.full.sum() < 0.8 * groups.full.sum():
            break
        groups = other if _evenness(other) >= _evenness(groups) else groups
    return groups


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
    _, starts, level = np.unique(joined[kept], return_index=True, return_inverse=True)
    number = np.full(len(order), -1)
    number[order[kept]] = level
    return Levels(
        number, np.array([_set_value(each, scatter) for each in np.split(ordered[kept], starts[1:])]), regular
    )


def _set_value(readings: Floats, scatter: Scatter) -> float:
    """The roundest number within the noise of the readings' median, which is most likely the one that was set."""
    middle = float(np.median(readings))
    noise = min(float(np.std(readings - middle)), 0.1 * float(scatter.at(middle)))
    return next(
        (round(middle, digits) + 0.0 for digits in range(12) if abs(round(middle, digits) - middle) < noise), middle
    )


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
    return Levels(number, np.bincount(number, values) / sizes, binned=True) if len(sizes) > 0.8 * rows else None
