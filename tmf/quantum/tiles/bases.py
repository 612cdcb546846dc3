"""The few functions that a wave can take along a straight stretch of sites.

Along a line, in the gauge with no vector potential along it, a wave holds the wave numbers of a band round each valley,
and the evanescent tails of the walls. Those tails are analytic wherever the line is clear of walls, so they are sums of
poles on the rim of the clear region. A basis is the leading part of that family. It lies exactly inside the bases of
the stretch's parts, so that a tile can pass its border on to a larger one.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import special

from tmf.quantum.tiles.box_queries import LEVELS_PER_OCTAVE, Keys
from tmf.quantum.tiles.resolution import Resolution

SHORTEST = 10  # sites; a shorter stretch is never projected
_CLEAR = 0.7  # a stretch this far from every wall, for its length, takes the basis of the open lattice
_FEW = 0.3  # a reflection takes fewer operations than the whole matrix, if it drops less than this share


class Reflection(NamedTuple):
    """Orthonormal columns that differ little from those of the identity: [1; 0] + [V; 1] W."""

    V: NDArray[np.float64]
    W: NDArray[np.float64]

    @staticmethod
    def away_from(dropped: NDArray[np.float64]) -> "Reflection":
        """The block Householder reflection that swaps the last unit vectors with the span of orthonormal columns."""
        kept = len(dropped) - dropped.shape[1]
        left, cosines, right = np.linalg.svd(dropped[kept:])
        upper = dropped[:kept] @ right.T
        return Reflection((upper / (1 + cosines)) @ left.T, -left @ upper.T)

    def matrix(self) -> NDArray[np.float64]:
        """The columns themselves."""
        return np.vstack([np.eye(len(self.V)) + self.V @ self.W, self.W])


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal real functions on `count` sites in a line."""

    count: int
    parts: tuple[tuple[int, "Basis"], ...]  # by first site; the sites that no part covers stand for themselves
    inside: NDArray[np.float64]  # the functions in terms of those sites and then of each part's functions
    reflection: Reflection | None  # `inside` in a cheaper form, if it drops few functions
    nodes: NDArray[np.float64]
    moments: NDArray[Any]  # times a smooth envelope at the nodes: the coefficients of that envelope on the carrier

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.inside.shape[1]

    @functools.cached_property
    def bare(self) -> Keys:
        """The sites that no part covers."""
        return _uncovered(self.count, self.parts)

    def restricted(self, sites: Keys, pieces: tuple[tuple[int, "Basis"], ...]) -> NDArray[np.float64]:
        """The functions in terms of some of their sites, in order, and then of some of their parts at any depth."""
        firsts = len(sites) + np.cumsum([0, *(basis.size for _, basis in pieces)])
        result = np.zeros((firsts[-1], self.size))
        at = np.searchsorted(self.bare, sites)
        own = np.append(self.bare, -1)[at] == sites
        result[: len(sites)][own] = self.inside[at[own]]
        row = len(self.bare)
        for first, part in self.parts:
            block, row = self.inside[row : row + part.size], row + part.size
            held = np.flatnonzero((first <= sites) & (sites < first + part.count))
            within = [i for i, (start, _) in enumerate(pieces) if first <= start < first + part.count]
            rows = np.concatenate([held, *(np.arange(firsts[i], firsts[i + 1]) for i in within)])
            if within and pieces[within[0]][1] is part:
                result[rows] = block
            elif len(rows):
                moved = tuple((pieces[i][0] - first, pieces[i][1]) for i in within)
                result[rows] = part.restricted(sites[held] - first, moved) @ block
        return result

    def places(self, sites: Keys, parts: list[tuple[int, "Basis"]]) -> Keys:
        """The rows of `inside` that belong to some of its bare sites, and then to some of its own parts."""
        ends = len(self.bare) + np.cumsum([part.size for _, part in self.parts])
        end_of = {first: end for (first, _), end in zip(self.parts, ends, strict=True)}
        rows = [np.arange(end_of[first] - part.size, end_of[first]) for first, part in parts]
        return np.concatenate([np.searchsorted(self.bare, sites), *rows])

    def values(self) -> NDArray[np.float64]:
        """The functions on every site, one to a column."""
        result = np.empty((self.count, self.size))
        self._expand(self.inside, result)
        return result

    def _expand(self, inside: NDArray[np.float64], result: NDArray[np.float64]) -> None:
        """From the top down, so that only the shortest parts, which have few functions, meet every site."""
        row = len(self.bare)
        result[self.bare] = inside[:row]
        for first, part in self.parts:
            part._expand(part.inside @ inside[row : row + part.size], result[first : first + part.count])
            row += part.size


class Family:
    """The waves along one kind of line: a zigzag direction (`pitch` 1) or an armchair direction (`pitch` √3)."""

    def __init__(self, pitch: float, resolution: Resolution) -> None:
        self.pitch, self.depth = pitch, resolution.depth
        self.carrier, self.spread = self._wave_numbers(min(resolution.band, 1))
        real = self._wave_numbers(resolution.energy)[1]
        self.valleys = 2 if self.carrier else 1  # along an armchair direction the valleys coincide
        self.filling = self.valleys * self.spread / math.pi
        self.projects = math.isfinite(self.depth) and self.filling < 0.8
        # How fast a wall's part outside the band dies away across the line, and beyond the line's end.
        self.decay = (2 / 3 * math.sqrt(max(self.spread**2 - real**2, 0)), (self.spread - real) / 2)
        # An error is a jump at the end of a stretch, which costs more against a longer wavelength, and above all in
        # the band, which carries the current. The factors were set on sweeps of bars from s = 1 to 20.
        self.band_weight = 300 + 60 * (pitch / self.spread) ** 2
        self.tail_weight = max(0.55 * pitch / self.spread, 1) ** 0.35
        self._joined: dict[Any, Basis | None] = {}

    def _wave_numbers(self, energy: float) -> tuple[float, float]:
        """The centre and the half width of one valley's Fermi surface, in radians for each site."""
        if self.pitch > 1:
            return 0.0, 2 * math.asin(energy)
        low, high = math.acos((energy - 1) / 2), math.acos((-energy - 1) / 2)
        return low + high, high - low

    def top_level(self, count: int) -> int:
        """The level of clearance beyond which a stretch gains too little to have a basis of its own."""
        reach = min(_CLEAR * (count + 1), 1.5 * self.depth / self.decay[0])
        return math.floor(LEVELS_PER_OCTAVE * math.log2(max(reach * self.pitch, self.depth)))

    def excess(self, profile: Keys) -> float:
        """Roughly how many functions the walls add to a stretch."""
        clearance = 2 ** (profile[:, 1] / LEVELS_PER_OCTAVE) / self.pitch
        density = self.valleys / math.pi * np.hypot(self.spread, self.depth / clearance)
        return float(np.trapezoid(np.minimum(density, 1) - self.filling, profile[:, 0]))

    def join(self, count: int, parts: tuple[tuple[int, Basis], ...], profile: Keys) -> Basis | None:
        """The basis of a stretch inside those of its parts, or None if it would save too little over bare sites."""
        if len(parts) == 1 and parts[0][1].count == count:
            return parts[0][1]
        key = (count, parts, profile.tobytes())
        if key not in self._joined:
            hopeless = not parts and self.excess(profile) > 0.99 * (1 - self.filling) * (count - 1)
            self._joined[key] = None if hopeless else self._join(count, parts, profile)
        return self._joined[key]

    def _join(self, count: int, parts: tuple[tuple[int, Basis], ...], profile: Keys) -> Basis | None:
        bare = _uncovered(count, parts)
        nodes = np.concatenate([bare, *(first + part.nodes for first, part in parts)]).astype(float)
        moments = _diagonal([np.diag(self._phase(bare)), *(self._phase(first) * part.moments for first, part in parts)])
        envelopes = self._envelopes(nodes, count, profile)
        halves = (moments.real.copy(), moments.imag.copy())[: self.valleys]
        family = np.hstack([half @ envelopes for half in halves])
        inside, dropped = _leading(family, math.exp(-self.depth) / self.valleys**0.5)
        if not parts and inside.shape[1] > 0.85 * count:
            return None
        reflection = Reflection.away_from(dropped) if dropped.shape[1] < _FEW * len(inside) else None
        if reflection:
            inside = reflection.matrix()
        moments = inside.T @ moments
        degree = math.ceil(self.spread * count / 2 + 3 * self.depth)
        if degree < 0.7 * len(nodes) and 2 ** (profile[:, 1].min() / LEVELS_PER_OCTAVE) > 0.55 * count * self.pitch:
            # Envelopes are polynomials here to rounding, so their values at Chebyshev points are enough.
            points = chebyshev.chebpts1(degree + 1)
            fit = np.linalg.inv(chebyshev.chebvander(points, degree))
            moments = moments @ (chebyshev.chebvander(2 * nodes / (count - 1) - 1, degree) @ fit)
            nodes = (points + 1) * (count - 1) / 2
        return Basis(count, parts, inside, reflection, nodes, moments)

    def _phase(self, site: Any) -> Any:
        return np.exp(1j * self.carrier * site) if self.carrier else np.ones(np.shape(site))

    def _envelopes(self, nodes: NDArray[np.float64], count: int, profile: Keys) -> NDArray[np.float64]:
        """The family, one to a column: the band's waves, and a pole at the band's edge for each point of the rim."""
        centres = profile[:, 0]
        # A wall's atoms are within a bond of the sites that they disturb.
        radii = np.maximum(2 ** (profile[:, 1] / LEVELS_PER_OCTAVE) - 0.7, 0.3) / self.pitch
        poles = (centres[:, None] + radii[:, None] * np.exp(-1j * np.pi * (np.arange(11) + 0.5) / 11)).ravel()
        distance = abs(poles - np.clip(poles.real, 0, count - 1))
        buried = (radii - abs(poles[:, None] - centres)).max(axis=1)
        weight = np.exp(-np.maximum(self.decay[0] * abs(poles.imag), self.decay[1] * distance))
        keep = (buried < 0.1 * distance) & (weight > math.exp(-self.depth - 2))
        tails = np.exp(1j * self.spread * nodes)[:, None] / (nodes[:, None] - poles[keep])
        tails *= self.tail_weight * (weight * np.sqrt(distance / np.pi))[keep]
        numbers, shares = _half_gauss(math.ceil(0.3 * self.spread * count + self.depth))
        waves = np.exp(1j * self.spread * np.outer(nodes - count / 2, numbers))
        waves *= np.sqrt(self.band_weight * self.spread / np.pi * shares)
        return np.hstack([tails.real, tails.imag, waves.real, waves.imag])


@functools.cache
def _half_gauss(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights that integrate an even function from 0 to 1."""
    points, weights = special.roots_legendre(2 * count)
    return points[count:], weights[count:]


def _leading(columns: NDArray[np.float64], least: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The left singular vectors whose singular values are above `least`, and the others."""
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    if 1e-14 * squares[-1] > least**2:  # the squares are quicker, but here rounding has swamped the small ones
        vectors, values, _ = np.linalg.svd(columns, full_matrices=len(columns) > columns.shape[1])
        squares = np.pad(values**2, (0, len(columns) - len(values)))
    return np.ascontiguousarray(vectors[:, squares > least**2]), vectors[:, squares <= least**2]


def _uncovered(count: int, parts: tuple[tuple[int, Basis], ...]) -> Keys:
    starts, stops = [0, *(first + part.count for first, part in parts)], [*(first for first, _ in parts), count]
    return np.concatenate([np.arange(start, stop) for start, stop in zip(starts, stops, strict=True)])


def _diagonal(blocks: list[NDArray[Any]]) -> NDArray[Any]:
    """A block-diagonal matrix. SciPy's takes ten times as long on these small blocks."""
    result = np.zeros(np.sum([block.shape for block in blocks], axis=0), blocks[0].dtype)
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return result
