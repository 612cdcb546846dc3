"""Sets of atoms stored as runs along the chains, so that their size follows the outline and not the area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.honeycomb import CHAIN, Keys

_ON_EDGE = 1e-4  # columns; an atom this near to an outline is inside, whatever the rounding


@dataclass(frozen=True, eq=False)
class Atoms:
    """For each sublattice, the sorted keys at which runs start and stop. A run holds start, start + 2, … < stop."""

    a: Keys
    b: Keys

    @staticmethod
    def inside(starts: NDArray[np.float64], ends: NDArray[np.float64]) -> "Atoms":
        """The atoms that closed loops of edges, from `starts` to `ends`, wind round anticlockwise."""
        edges = np.round(starts / honeycomb.GRID, 5), np.round(ends / honeycomb.GRID, 5)
        return Atoms(_scan(*edges, height=2, parity=0), _scan(*edges, height=1, parity=1))

    @staticmethod
    def inside_polygons(corners: NDArray[np.float64]) -> "Atoms":
        """The atoms in any of some anticlockwise polygons, given as (polygon, corner, xy) or as just one."""
        return Atoms.inside(corners.reshape(-1, 2), np.roll(corners, -1, axis=-2).reshape(-1, 2))

    @staticmethod
    def of(keys: Keys) -> "Atoms":
        """The set of the listed atoms."""
        keys = distinct(keys)
        on_a = honeycomb.is_a(keys)
        return Atoms(*(np.setxor1d(own, own + 2, assume_unique=True) for own in (keys[on_a], keys[~on_a])))

    @staticmethod
    def union(sets: Sequence["Atoms"]) -> "Atoms":
        """The atoms in any of one or more sets."""

        def merged(runs: Keys) -> Keys:
            return _wound(runs, np.tile([1, -1], len(runs) // 2))

        return Atoms(merged(np.concatenate([s.a for s in sets])), merged(np.concatenate([s.b for s in sets])))

    def __len__(self) -> int:
        return sum(int((runs[1::2] - runs[::2]).sum()) // 2 for runs in (self.a, self.b))

    def __or__(self, other: "Atoms") -> "Atoms":
        return Atoms.union([self, other])

    def __sub__(self, other: "Atoms") -> "Atoms":
        return Atoms(_combine([self.a, other.a], np.greater), _combine([self.b, other.b], np.greater))

    def holds(self, keys: Keys) -> NDArray[np.bool_]:
        """Whether each of `keys` is in the set."""
        return np.where(honeycomb.is_a(keys), _within(self.a, keys), _within(self.b, keys))

    def listed(self) -> Keys:
        """Every atom, in order. Only for sets that are known to be small."""
        runs = np.concatenate([self.a, self.b])
        run, step = spread((runs[1::2] - runs[::2]) // 2)
        return np.sort(runs[::2][run] + 2 * step)

    def rim(self) -> Keys:
        """The atoms that lack a neighbour."""

        def lacking(own: Keys, other: Keys, bonds: Sequence[int]) -> Keys:
            return _combine([own, *(other - bond for bond in bonds)], lambda atom, *near: atom & ~np.all(near, axis=0))

        return Atoms(lacking(self.a, self.b, honeycomb.A_BONDS), lacking(self.b, self.a, honeycomb.B_BONDS)).listed()


def distinct(keys: Keys) -> Keys:
    """Each key once, in order. `np.unique` hashes them, which takes twenty times longer."""
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=keys[:1] - 1) > 0]


def spread(counts: Any) -> tuple[Keys, Keys]:
    """For groups of the given sizes, the group of each member and its number within the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _within(runs: Keys, keys: Keys) -> NDArray[np.bool_]:
    return np.searchsorted(runs, keys, side="right") % 2 == 1


def _switches(places: Keys, state: NDArray[np.bool_]) -> Keys:
    return places[np.diff(state, prepend=False)]


def _combine(sets: list[Keys], rule: Callable[..., Any]) -> Keys:
    places = np.sort(np.concatenate(sets), kind="stable")
    return _switches(places, rule(*(_within(runs, places) for runs in sets)))


def _scan(starts: NDArray[np.float64], ends: NDArray[np.float64], height: int, parity: int) -> Keys:
    """The runs of the sublattice at Y = 3m + height and c + m ≡ parity, by winding number along each chain."""
    first, last = (np.ceil((points[:, 1] - height) / 3).astype(np.int64) for points in (starts, ends))
    edge, step = spread(abs(last - first))
    chain = np.minimum(first, last)[edge] + step
    (x0, y0), (x1, y1) = starts[edge].T, ends[edge].T
    winding = np.where(y1 < y0, 1, -1)
    column = np.ceil(x0 + (3 * chain + height - y0) * (x1 - x0) / (y1 - y0) - _ON_EDGE * winding).astype(np.int64)
    return _wound(chain * CHAIN + column + (column + chain + parity) % 2, winding)


def _wound(keys: Keys, winding: Keys) -> Keys:
    """The runs in which the sum of `winding` over the keys so far is positive."""
    places, index = np.unique(keys, return_inverse=True)
    return _switches(places, np.cumsum(np.bincount(index, winding, len(places))) > 0)
