"""V and its slope over the body, and from them the borders and the accuracy that a solve needs."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.onsite import Onsite
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.places import local_energy
from tmf.quantum.tiles.places.local_energy import LocalEnergy
from tmf.quantum.tiles.places.tree import Accuracy
from tmf.quantum.tiles.resolution import Resolution

Numbers = NDArray[np.float64]

_MOST_DIVIDED = 20_000  # cells of one size
_NEGLIGIBLE = 1e-5  # a change in V that hardly moves the band
_RUNGS = 12  # in an octave of energy; nearby energies and fields share a plan
_SHIFT = 0.4  # the allowed shift of ε, in exp(−2 depth) × ħv over the body's size
_LEAST_ENERGY = 1e-8  # an element's 1/ε leaves rounding errors of 1e-16/ε, which here equal the shift
_QUARTERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / 4
_FIELD_PER_SLOPE = honeycomb.GRID.prod() / honeycomb.flux_unit(1) / honeycomb.CHAIN_PITCH  # F/ev, in T


@dataclass(frozen=True, eq=False)
class Survey:
    """One potential on square cells that cover the body, each no larger than the detail within it."""

    onsite: Onsite
    values: Numbers  # meV on the lattice
    slopes: Numbers  # t0 for each lattice constant
    areas: Numbers
    size: float  # the body's longer side

    @staticmethod
    def of(onsite: Onsite, body: shapely.Polygon) -> "Survey":
        """Survey a potential over a body, which is in the device's coordinates."""
        outline = shapely.transform(body, onsite.frame.to_lattice)
        shapely.prepare(outline)
        low, high = np.reshape(outline.bounds, (2, 2))
        size = side = float((high - low).max())
        cells, found = (low + high)[None] / 2, []
        while len(cells):
            radii = np.full(len(cells), side / math.sqrt(2))
            near = shapely.dwithin(outline, shapely.points(cells), radii)
            cells = cells[near]
            lengths = local_energy.detail(onsite, cells, radii[near], _NEGLIGIBLE, _NEGLIGIBLE)
            coarse = side > 0.7 * lengths
            # Of too many cells, a random few stand for the rest, and those with the finest detail come first.
            coarse[np.lexsort([np.random.default_rng(0).random(len(cells)), lengths])[_MOST_DIVIDED:]] = False
            found.append(np.column_stack([cells[~coarse], np.full((~coarse).sum(), side**2)]))
            cells, side = (cells[coarse, None] + side * _QUARTERS).reshape(-1, 2), side / 2
        table = np.concatenate(found)
        gradient = onsite.frame.axes @ onsite.potential.gradient(*onsite.frame.to_device(table[:, :2]).T)
        slopes = np.hypot(*gradient) * onsite.factor / graphene.T0
        return Survey(onsite, onsite(table[:, :2]), slopes, table[:, 2], size)

    def local(self, energy: float) -> LocalEnergy:
        """The local energy, with the sign that makes it positive over most of the body, which is the quicker."""
        return LocalEnergy(self.onsite, energy, 1 if np.sign(energy - self.values) @ self.areas >= 0 else -1)

    def resolution(self, energy: float, B: float, depth: float) -> Resolution:
        """The borders for an energy in meV and a field in T, both on the lattice. A slope acts on them as a field."""
        local = abs(energy - np.concatenate([self.values, self.onsite.ribbons])) / graphene.T0
        # With next to no carriers, the waves still vary over the size of the body.
        highest = min(_rung(max(local.max(), 1 / self.size)), 1 - 1e-9)
        if math.isinf(depth):
            return Resolution(highest, highest, depth, springs=True)
        fields = abs(B) + _FIELD_PER_SLOPE * np.append(self.slopes, 0)
        order = np.argsort(-fields)
        local = np.append(local[: len(self.values)], highest)[order]
        front = local >= np.maximum.accumulate(local)  # no other cell has both a steeper slope and a higher energy
        band = resolution.bands(local[front], fields[order][front], depth).max()
        return Resolution(highest, _rung(band), depth, springs=True)

    def accuracy(self, B: float, depth: float) -> Accuracy:
        """What combining may neglect, to match borders of this depth, in a field of B tesla on the lattice."""
        squared = honeycomb.GRID.prod() / honeycomb.flux_unit(max(abs(B), 1e-9))  # the magnetic length
        longest = 2.0 ** math.floor(math.log2(min(2 * math.sqrt(squared), 2048)))
        error = _SHIFT * math.exp(-2 * depth) * honeycomb.CHAIN_PITCH / self.size
        # It is another at each depth, so that a check sees what it does.
        least = max(error / 20, _LEAST_ENERGY * 2 ** ((7.5 - depth) / 1.5)) if error else _LEAST_ENERGY
        return Accuracy(error, longest, least)


def coarse(wanted: Resolution) -> Resolution:
    """A resolution that stands for all those near it, so that they share their tiles."""
    band = _rung(wanted.band, 2)
    return Resolution(min(band / 1.4, 1 - 1e-9), band, wanted.depth, springs=True)


def _rung(energy: float, rungs: int = _RUNGS) -> float:
    return 2 ** (math.ceil(rungs * math.log2(energy)) / rungs)
