"""The small tiles of a sweep over fields: solved at a few fields, and summed from a series at all the others.

A tile's complement S has a pole wherever a level of the tile passes E. But d·S, with d the determinant of all that the
tile has eliminated, has none, and varies only as fast as the flux through the tile. So d·S and d each get a Chebyshev
series. Reversing the field transposes the packed S, so its symmetric part and the rest over B are series in B².
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from tmf.base import activity
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.workspace import Workspace

Numbers = NDArray[np.float64]

NODES = 8  # fields at which the small tiles are solved
MOST_BYTES = 2**29  # of all series; the tiles that do not fit are solved at each field
_FLUX = 1.18  # a tile's series converges as that of exp(iφ), for this many times the flux through it
_ALLOWED = 0.01  # the last term of a series, over the error that the borders make in T
_NEAR_POLE = 30  # allowed errors; at a field so near to its pole, a tile is solved without its series


class _Series(NamedTuple):
    step: int
    terms: Numbers  # term × entry of d·S
    determinant: Numbers  # the terms of d
    error: float  # in d·S


class FieldSeries:
    """The series of a program's small tiles at one energy, for fluxes up to `top` and an `error` in T."""

    def __init__(self, program: Program, work: Workspace, energy: float, top: float, error: float) -> None:
        self.energy, self.top, self._allowed = energy, top, _ALLOWED * error
        small = _largest_small_tiles(program, top, self._allowed)
        sizes = (program.steps["unknowns"] - program.steps["inner"])[small] ** 2
        small, sizes = (values[8 * NODES * np.cumsum(sizes) <= MOST_BYTES] for values in (small, sizes))
        self.program = _rehoused(program, small, sizes)
        points = chebyshev.chebpts1(NODES)
        shares, below = np.sqrt((points + 1) / 2), _needed(program, small.tolist(), set())
        values, determinants = np.empty((NODES, sizes.sum())), np.empty((len(program.steps), 2, NODES))
        work.reserve(self.program)
        for node, share in enumerate(shares):
            activity.report(f"solving the small tiles for all fields, {node / NODES:.0%}")
            work.run(self.program, np.zeros(0), energy, top * share, below)
            lasting = work.store[program.store_size : self.program.store_size]
            values[node], determinants[..., node] = lasting[: sizes.sum()], lasting[sizes.sum() :].reshape(-1, 2)
        for step in below.tolist():
            for half, _ in program.halves(step):
                determinants[step, 0] += determinants[half, 0]
                determinants[step, 1] *= determinants[half, 1]
        fit = np.linalg.inv(chebyshev.chebvander(points, NODES - 1))
        self._series = []
        for step, own in zip(small.tolist(), np.split(values, np.cumsum(sizes)[:-1], axis=1), strict=False):
            logs, signs = determinants[step]
            determinant = signs * np.exp(logs - logs.max())
            for row, share in zip(own, shares, strict=True):
                _scale_parts(row, 1, 1 / share, row)
            own[:] = (fit * determinant) @ own
            largest = abs(own).max(axis=1)
            if largest[-1] < self._allowed:
                count = 1 + np.flatnonzero(largest >= self._allowed / 100).max(initial=0)
                self._series.append(_Series(step, own[:count], fit @ determinant, largest[-1]))

    def solve(self, work: Workspace, leads: Numbers, unit: float) -> Numbers:
        """The last tile's packed complement at a flux."""
        share, steps = unit / self.top, self.program.steps
        polynomials = chebyshev.chebvander(2 * share**2 - 1, NODES - 1)[0]
        work.reserve(self.program)
        summed = set()
        for step, terms, determinant, error in self._series:
            if error < _NEAR_POLE * self._allowed * abs(d := determinant @ polynomials):
                _scale_parts(polynomials[: len(terms)] @ terms, 1 / d, share / d, work.complement(steps[step]))
                summed.add(step)
        work.run(self.program, leads, self.energy, unit, _needed(self.program, [len(steps) - 1], summed))
        return work.complement(steps[-1])


def _largest_small_tiles(program: Program, top: float, allowed: float) -> Keys:
    """The tiles whose series should converge, and that are a half of one whose series would not."""
    degree = 2 * NODES - 2
    most = 2 * (allowed * math.factorial(degree)) ** (1 / degree) / _FLUX  # the terms of exp(iφx) are (φ/2)ⁿ/n!
    steps, links = program.steps, program.links
    small = (top * 3 * steps["columns"] * steps["chains"] < most) & [not tile.mouths for tile in program.tiling.tiles]
    halves = np.unique(links["half"][~np.repeat(small, steps["links"]) & (links["half"] >= 0)])
    return halves[small[halves] & (steps["unknowns"] > steps["inner"])[halves]]


def _rehoused(program: Program, small: Keys, sizes: Keys) -> Program:
    """The same program, with lasting places after its store for the `small` tiles and then for each determinant."""
    steps, links, end = program.steps.copy(), program.links.copy(), program.store_size + int(sizes.sum())
    steps["home"][small] = program.store_size + np.cumsum(sizes) - sizes
    steps["determinant_at"] = end + 2 * np.arange(len(steps))
    links["source"] = np.where(links["half"] >= 0, steps["home"][links["half"]], links["source"])
    return dataclasses.replace(program, steps=steps, links=links, store_size=end + 2 * len(steps))


def _needed(program: Program, wanted: list[int], known: set[int]) -> Keys:
    """The steps that lead to the `wanted` ones, if the complements of the `known` ones are there already."""
    needed = set(wanted)
    for tile in program.tiling.tiles[::-1]:
        if tile.index in needed:
            needed.update(half.index for half, _ in tile.halves if half.index not in known)
    return np.array(sorted(needed), np.int64)


def _scale_parts(entries: Numbers, symmetric: float, rest: float, out: Numbers) -> None:
    """Multiply the symmetric part of a square matrix by one factor, and the rest by another."""
    matrix = entries.reshape(math.isqrt(len(entries)), -1)
    np.add(matrix * ((symmetric + rest) / 2), matrix.T * ((symmetric - rest) / 2), out=out.reshape(matrix.shape))
