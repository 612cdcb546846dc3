"""Which places of a kind to solve, and the weights that give the others from them.

A complement is an analytic function of ε over the tile, as far as the nearest level of the tile. In units of that
distance, its Taylor terms are at most of order one. A pivoted Cholesky factor of Σₙ (x·y)ⁿ therefore picks the places
that span every term, and bounds what each other place misses.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import linalg

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.honeycomb import Keys

Numbers = NDArray[np.float64]

_ORDER = 6  # Gauss nodes along each side of a tile
_LINE, _LINE_WEIGHTS = legendre.leggauss(_ORDER)
NODES = np.stack(np.meshgrid(_LINE, _LINE, indexing="ij"), axis=-1).reshape(-1, 2) / 2  # in sides, from the middle
_WEIGHTS = np.outer(_LINE_WEIGHTS, _LINE_WEIGHTS).ravel() / 4
_LAST_TERM = legendre.legval(_LINE, np.eye(_ORDER)[-1]) * _LINE_WEIGHTS * (_ORDER - 0.5)

_VELOCITY = honeycomb.CHAIN_PITCH  # ħv, in t0 × lattice constants
_GENTLE = 0.6  # the least ε in a tile over the greatest, for complements that are summed directly
_HIGHEST = 0.75  # of a pinned tile's first level
_LEAKY = 2.3  # ħv/L, the least width of a level when the borders absorb
_LEAKY_WALLED = 1.2
_LARGEST = 5.0  # ħv/L; a tile with a larger ε, or a wider range of it, has too many levels
_SPREAD = 0.3  # of the distance to the nearest level, for most places of a group; twice that for all
_STRICTER = 5  # a scattering matrix must be this much closer, as its places lie along a line and err alike
_ROUNDING = 1e-7  # the factor is exact only to the square root of the rounding error
FEWEST = 6  # places
_MOST_SOURCES = 500
_BLOCK = 256  # places that compete in one round of pivots


@dataclass(frozen=True, eq=False)
class Combination:
    """Places whose complements are weighted sums of those at the `sources`.

    If `scattering`, it is the scattering matrices of the tiles that are summed. They have no pole at any real ε.
    """

    sources: Keys
    members: Keys
    weights: Numbers  # member × source
    scattering: bool

    def flops(self, kept: int) -> float:
        """The operations of one field, for complements of `kept` unknowns."""
        products = 2.0 * self.weights.size * kept**2
        return (
            2 * products + (11 * len(self.sources) + 27 * len(self.members)) * kept**3 if self.scattering else products
        )

    def prepared(self, packed: Numbers) -> Numbers:
        """What is summed, one to a row, from the packed complements of the sources."""
        if not self.scattering:
            return packed.reshape(len(packed), -1)
        flipped, one = packed.transpose(0, 2, 1), np.eye(packed.shape[1])
        unitary = one + 2j * np.linalg.inv((packed + flipped) / 2 + 1j * ((packed - flipped) / 2 - one))
        return unitary.reshape(len(packed), -1).view(float)

    def combine(self, prepared: Numbers, members: Keys, result: Numbers) -> None:
        """Write the packed complements of some members, given by their rows of `weights`."""
        if not self.scattering:
            np.matmul(self.weights[members], prepared, out=result.reshape(len(result), -1))
            return
        summed = (self.weights[members] @ prepared).view(complex).reshape(result.shape)
        one = np.eye(result.shape[1])
        # One Newton step back to a unitary matrix. Without it, a stiff direction could come out as a soft one.
        inverse = np.linalg.inv(summed @ (1.5 * one - 0.5 * summed.conj().transpose(0, 2, 1) @ summed) - one)
        np.add(inverse.real - inverse.imag, -(inverse.real + inverse.imag).transpose(0, 2, 1), out=result)


def small_enough(energies: Numbers, longest: Numbers) -> NDArray[np.bool_]:
    """Whether tiles with these longer sides, and these local energies, might be combined."""
    return abs(energies) * longest < _LARGEST * _VELOCITY


def unresolved(samples: Numbers) -> Numbers:
    """The size of the last Legendre term along either side, for each row of values at the `NODES`."""
    square = samples.reshape(-1, _ORDER, _ORDER)
    return np.maximum(abs(square @ _LAST_TERM).max(axis=1), abs(_LAST_TERM @ square).max(axis=1))


def combinations(samples: Numbers, allowed: Numbers, sides: Numbers, walled: bool) -> Iterator[Combination]:
    """Combine what can be among the places of a kind, each within its `allowed` error, taken as a shift of ε."""
    lowest, highest = samples.min(axis=1), samples.max(axis=1)
    level = np.pi * _VELOCITY * float(np.hypot(*1 / sides))
    # A pinned tile has levels at and below zero, because of the springs; one with a wall has them anywhere.
    gentle = (lowest > _GENTLE * highest) & (not walled)
    direct = gentle & (highest < _HIGHEST * level)
    leaky = _VELOCITY / sides.max() * (_LEAKY_WALLED if walled else _LEAKY)
    distances = np.minimum(lowest, level - highest)
    if walled:  # the states of a zigzag edge stay near zero, however much the borders absorb
        leaky = np.clip(np.maximum(lowest, -highest), 0, leaky)
    distances = np.where(direct, distances, leaky)
    usable = (distances > 0) & small_enough(np.maximum(highest - lowest, np.maximum(highest, -lowest)), sides.max())
    usable &= direct | ~gentle  # the halves of the others are direct, and that is the quicker way
    points, means = samples * np.sqrt(_WEIGHTS), samples @ _WEIGHTS
    for scattering in False, True:
        for centre, group in _groups(points, distances, allowed, np.flatnonzero(usable & (direct != scattering))):
            radius, own = distances[centre], allowed[group] / (_STRICTER if scattering else 1)
            pivots, rest, weights = _interpolate((points[group] - points[centre]) / radius, own / radius)
            sources, members = np.append(group[pivots], centre), group[rest]
            if 2 * len(members) >= len(sources):
                weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
                if not scattering:  # most of the complement goes as 1/ε
                    weights *= means[sources] / means[members, None]
                yield Combination(sources, members, weights, scattering)


def _groups(points: Numbers, distances: Numbers, allowed: Numbers, group: Keys) -> Iterator[tuple[int, Keys]]:
    """Divide places until each part is close round one of them. Gives that one, and the others."""
    if len(group) < FEWEST:
        return
    offsets = points[group] - points[group].mean(axis=0)
    squares = np.einsum("ij,ij->i", offsets, offsets)
    middle = int(np.argmin(squares))
    away = np.linalg.norm(offsets - offsets[middle], axis=1)
    near = min(_SPREAD * distances[group[middle]], allowed[group].min() / _ROUNDING)
    if np.mean(away > near) < 0.05:
        others = group[(away < 2 * near) & (group != group[middle])]
        yield int(group[middle]), others
        return
    upper = offsets @ offsets[np.argmax(squares)] > 0
    if 0 < upper.sum() < len(group):
        yield from _groups(points, distances, allowed, group[upper])
        yield from _groups(points, distances, allowed, group[~upper])


def _interpolate(x: Numbers, allowed: Numbers) -> tuple[Keys, Keys, Numbers]:
    """Pivots among the points `x`, the points that they serve, and the weights, for functions that vanish at 0."""

    def series(products: Numbers) -> Numbers:
        return products / (1 - products)

    most = min(int(0.7 * len(x)), _MOST_SOURCES)
    factor, pivots = np.empty((len(x), most), order="F"), np.zeros(0, np.int64)
    missed = series(np.einsum("ij,ij->i", x, x)) / allowed**2
    while len(pivots) < most and missed.max() > 1:
        order = np.argsort(-missed)
        block, done = order[:_BLOCK], factor[:, : len(pivots)]
        left = (series(x[block] @ x[block].T) - done[block] @ done[block].T) / np.outer(allowed[block], allowed[block])
        # A pivot far smaller than what waits outside the block would give those places large weights.
        least = max(missed[order[_BLOCK:]].max(initial=0) / 30, 1)
        triangle, chosen, rank, _ = linalg.lapack.dpstrf(left, tol=least, lower=True)
        rank = min(rank, most - len(pivots))
        if not rank:
            break
        new = block[chosen[:rank] - 1]
        columns = series(x @ x[new].T) - done @ done[new].T
        own = np.tril(triangle[:rank, :rank]) * allowed[new, None]
        columns = linalg.solve_triangular(own, columns.T, lower=True).T
        columns[new] = own  # worked out a second time, the smallest pivots could round to zero
        factor[:, len(pivots) : len(pivots) + rank] = columns
        missed -= np.einsum("ij,ij->i", columns, columns) / allowed**2
        pivots = np.append(pivots, new)
        missed[pivots] = 0
    rest, done = np.setdiff1d(np.flatnonzero(missed <= 1), pivots), factor[:, : len(pivots)]
    return pivots, rest, linalg.solve_triangular(done[pivots], done[rest].T, trans="T", lower=True).T
