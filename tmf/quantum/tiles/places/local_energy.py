"""The local energy ε = E − V on a lattice: its values, how quickly it varies, and the borders that it needs."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.device import gates
from tmf.device.gates import Coverage
from tmf.device.potential import Term
from tmf.device.puddles import Landscape
from tmf.physics import graphene
from tmf.quantum.lattice.onsite import Onsite

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class LocalEnergy:
    """`sign` × (E − V) in units of t0. The other sign gives the transposed T."""

    onsite: Onsite
    energy: float  # meV on the lattice
    sign: int = 1

    def __call__(self, positions: Numbers) -> Numbers:
        """Its values at lattice positions, whose x and y are along the last axis."""
        return self.sign * (self.energy - self.onsite(positions)) / graphene.T0

    @property
    def ribbons(self) -> Numbers:
        """Its value in each ribbon."""
        return self.sign * (self.energy - self.onsite.ribbons) / graphene.T0

    def lengths(self, centres: Numbers, radii: Numbers, negligible: float) -> Numbers:
        """The finest detail of V in each disc, or infinity where V varies by less than `negligible`."""
        return detail(self.onsite, centres, radii, negligible)


def detail(onsite: Onsite, centres: Numbers, radii: Numbers, negligible: float) -> Numbers:
    """The σ of the narrowest Gaussian that V holds within each disc, or infinity where V is flat to `negligible`."""
    constant = float(np.hypot(*onsite.frame.axes[0]))  # µm
    lengths, points = np.full(len(centres), np.inf), None
    terms = [pair for pair in zip(onsite.potential.terms, onsite.potential.weights, strict=True) if pair[1]]
    for term, weight in sorted(terms, key=lambda pair: _length(pair[0])):
        rest = np.flatnonzero(np.isinf(lengths))
        if isinstance(term, Coverage):
            ratio = abs(weight) * onsite.factor / graphene.T0 / max(negligible, 1e-300)
            reach = min(math.sqrt(2 * math.log(max(ratio, 1))), gates.REACH) * term.sigma
            points = shapely.points(onsite.frame.to_device(centres)) if points is None else points
            shapely.prepare(edges := term.shape.boundary)
            rest = rest[shapely.dwithin(edges, points[rest], radii[rest] * constant + reach)]
        lengths[rest] = _length(term) / constant
    return lengths


def _length(term: Term) -> float:
    """In µm. A spline can turn within a step or two of its grid."""
    if isinstance(term, Coverage):
        return term.sigma
    if isinstance(term, Landscape):
        return float(1 / np.hypot(*term.axes[0]))
    return 2 * float(min(np.diff(term.x).min(), np.diff(term.y).min()))
