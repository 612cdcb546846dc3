"""The basis of each spec: the leading part of its family of waves.

It lies exactly inside the bases of the spec's parts, so that a tile can pass its border on to a larger one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from tmf.base import activity
from tmf.quantum.tiles.borders import BasisSpec, Cover
from tmf.quantum.tiles.box_queries import LEVELS_PER_OCTAVE, Keys
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.wave_families import Family, families

Numbers = NDArray[np.float64]

_FEW = 0.35  # a reflection is quicker than the whole matrix, if it drops less than this share


class Reflection(NamedTuple):
    """Orthonormal columns that differ little from those of the identity: [1; 0] + [V; 1] W."""

    V: Numbers
    W: Numbers

    @staticmethod
    def away_from(dropped: Numbers) -> "Reflection":
        """The block Householder reflection that swaps the last unit vectors with the span of orthonormal columns."""
        kept = len(dropped) - dropped.shape[1]
        left, cosines, right = np.linalg.svd(dropped[kept:])
        upper = dropped[:kept] @ right.T
        return Reflection((upper / (1 + cosines)) @ left.T, -left @ upper.T)

    def matrix(self) -> Numbers:
        """The columns themselves."""
        return np.concatenate([np.eye(len(self.V)) + self.V @ self.W, self.W])


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal real functions on the sites of a spec."""

    spec: BasisSpec
    parts: tuple[tuple[int, "Basis"], ...]  # by first site
    inside: Numbers  # the functions in terms of the spec's bare sites and then of each part's functions
    reflection: Reflection | None  # `inside` in a cheaper form, if it drops few functions

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.inside.shape[1]

    def on(self, cover: Cover) -> Numbers:
        """The functions in terms of the bare sites of a cover, and then of its parts, which may lie at any depth."""
        sites, rows, blocks, whole = [], [], {}, set(cover.parts)

        def divide(first: int, basis: Basis, inside: Numbers) -> None:
            row = len(basis.spec.cover.sites)
            sites.append(first + basis.spec.cover.sites)
            rows.append(inside[:row])
            for at, part in basis.parts:
                block, row = inside[row : row + part.size], row + part.size
                if (first + at, part.spec) in whole:
                    blocks[first + at] = block
                else:
                    divide(first + at, part, part.inside @ block)

        divide(0, self, self.inside)
        bare = np.concatenate(rows)[np.argsort(np.concatenate(sites))]
        return np.concatenate([bare, *(blocks[first] for first, _ in cover.parts)])

    def values(self) -> Numbers:
        """The functions on every site, one to a column."""
        result = np.empty((self.spec.count, self.size))
        self._expand(self.inside, result)
        return result

    def _expand(self, inside: Numbers, result: Numbers) -> None:
        """From the top down, so that only the shortest parts, which have few functions, meet every site."""
        row = len(self.spec.cover.sites)
        result[self.spec.cover.sites] = inside[:row]
        for first, part in self.parts:
            part._expand(part.inside @ inside[row : row + part.size], result[first : first + part.spec.count])
            row += part.size


class _Moments(NamedTuple):
    """`matrix` times a smooth envelope at the `nodes` is the coefficients of that envelope on the carrier."""

    nodes: Numbers
    matrix: NDArray[np.complex128]


def choose(specs: list[BasisSpec], resolution: Resolution) -> list[Basis]:
    """The basis of each spec. A spec comes after its parts."""
    waves = families(resolution)
    last_use = {part: spec for spec in specs for _, part in spec.cover.parts}
    bases: list[Basis] = []
    moments: dict[BasisSpec, _Moments] = {}
    for spec in specs:
        activity.report(f"choosing the borders' functions, {spec.index / len(specs):.0%}")
        family, parts = waves[spec.family], spec.cover.parts
        joined = _joined(family, spec.cover.sites, [(first, moments[part]) for first, part in parts])
        inside, reflection = _leading(family, spec, joined)
        bases.append(Basis(spec, tuple([(first, bases[part.index]) for first, part in parts]), inside, reflection))
        if spec in last_use:
            moments[spec] = _thinned(family, spec, _Moments(joined.nodes, _times(inside.T, joined.matrix)))
        for _, part in parts:
            if last_use[part] is spec:
                moments.pop(part, None)
    return bases


def _joined(family: Family, bare: Keys, parts: list[tuple[int, _Moments]]) -> _Moments:
    """The moments of some bare sites and of each part's functions."""
    nodes = np.concatenate([bare, *(first + part.nodes for first, part in parts)], dtype=float)
    matrix = np.zeros((len(bare) + sum([len(part.matrix) for _, part in parts]), len(nodes)), complex)
    row = column = len(bare)
    np.fill_diagonal(matrix[:row, :column], np.exp(1j * family.carrier * bare))
    for first, part in parts:
        rows, columns = part.matrix.shape
        matrix[row : row + rows, column : column + columns] = np.exp(1j * family.carrier * first) * part.matrix
        row, column = row + rows, column + columns
    return _Moments(nodes, matrix)


def _leading(family: Family, spec: BasisSpec, moments: _Moments) -> tuple[Numbers, Reflection | None]:
    """The family's left singular vectors whose singular values are above exp(−depth)."""
    envelopes = family.envelopes(moments.nodes, spec.count, spec.profile)
    halves = np.stack((moments.matrix.real, moments.matrix.imag)[: family.valleys], axis=1)
    columns = (halves.reshape(-1, len(envelopes)) @ envelopes).reshape(len(halves), -1)
    least = math.exp(-2 * family.depth_of(spec.count)) / family.valleys
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    if 1e-14 * squares[-1] > least:  # the squares are quicker, but here rounding has swamped the small ones
        vectors, values, _ = np.linalg.svd(columns, full_matrices=len(columns) > columns.shape[1])
        squares = np.pad(values**2, (0, len(columns) - len(values)))
    kept = squares > least
    if len(kept) - np.count_nonzero(kept) >= _FEW * len(kept):
        return np.ascontiguousarray(vectors[:, kept]), None
    reflection = Reflection.away_from(vectors[:, ~kept])
    return reflection.matrix(), reflection


def _thinned(family: Family, spec: BasisSpec, moments: _Moments) -> _Moments:
    """Far from the walls, envelopes are polynomials to rounding, so their values at Chebyshev points are enough."""
    count = spec.count
    degree = math.ceil(family.spread * count / 2 + 3 * family.depth)
    clearance = 2 ** (spec.profile[:, 1].min() / LEVELS_PER_OCTAVE)
    if degree >= 0.7 * len(moments.nodes) or clearance <= 0.55 * count * family.pitch:
        return moments
    points = chebyshev.chebpts1(degree + 1)
    fit = np.linalg.inv(chebyshev.chebvander(points, degree))
    spread = chebyshev.chebvander(2 * moments.nodes / (count - 1) - 1, degree) @ fit
    return _Moments((points + 1) * (count - 1) / 2, moments.matrix @ spread)


def _times(real: Numbers, matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return (real @ matrix.view(float)).view(complex)
