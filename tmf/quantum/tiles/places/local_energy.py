"""The local energy ε = E − V on a lattice: its values, and how quickly it varies."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.device import gates
from tmf.device.gates import Coverage
from tmf.device.potential import Term
from tmf.device.puddles import Landscape
from tmf.device.sampled_potential import SampledPotential
from tmf.physics import graphene
from tmf.quantum.lattice.onsite import Onsite

Numbers = NDArray[np.float64]

_HALVINGS = 8  # down to 1,024 steps along a map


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


def detail(onsite: Onsite, centres: Numbers, radii: Numbers, flat: float, unseen: float) -> Numbers:
    """The σ of the narrowest Gaussian that V holds within each disc, or infinity where it varies by less than `flat`.

    A sampled map may hold finer ripples, if they are lower than `unseen`.
    """
    constant, unit = float(np.hypot(*onsite.frame.axes[0])), graphene.T0 / onsite.factor  # µm and meV
    lengths, points = np.full(len(centres), np.inf), None
    terms = zip(onsite.potential.terms, onsite.potential.weights, strict=True)
    for term, weight in (pair for pair in terms if pair[1]):
        length = term_detail(term, unseen * unit) / constant
        rest = np.flatnonzero(lengths > length)
        if isinstance(term, Coverage):
            ratio = abs(weight) / unit / max(flat, 1e-300)
            reach = min(math.sqrt(2 * math.log(max(ratio, 1))), gates.REACH) * term.sigma
            points = shapely.points(onsite.frame.to_device(centres)) if points is None else points
            shapely.prepare(edges := term.shape.boundary)
            rest = rest[shapely.dwithin(edges, points[rest], radii[rest] * constant + reach)]
        lengths[rest] = length
    return lengths


def term_detail(term: Term, unseen: float) -> float:
    """The σ in µm of one term's finest detail. A spline can turn within a step or two of its grid."""
    if isinstance(term, Coverage):
        return term.sigma
    if isinstance(term, Landscape):
        return float(1 / np.hypot(*term.axes[0]))
    finest = float(min(np.diff(term.x).min(), np.diff(term.y).min()))
    return 2 * max([finest, *(step for step, miss in _coarser_grids(term) if miss < unseen)])


@functools.lru_cache(maxsize=2)
def _coarser_grids(term: SampledPotential) -> list[tuple[float, float]]:
    """Steps of even grids, each with the most by which a spline through the map on that grid misses a sample."""
    from scipy.interpolate import make_interp_spline

    found: list[tuple[float, float]] = []
    step = float(max(np.ptp(term.x), np.ptp(term.y))) / 8
    finest = [float(np.diff(along).min()) for along in (term.x, term.y)]
    while step > min(finest) and len(found) < _HALVINGS:
        values = term.values
        for axis, along in enumerate((term.x, term.y)):
            if step > finest[axis] and len(along) > 3:
                grid = np.linspace(along[0], along[-1], max(math.ceil(np.ptp(along) / step) + 1, 4))
                values = make_interp_spline(grid, make_interp_spline(along, values, axis=axis)(grid), axis=axis)(along)
        found.append((step, float(abs(values - term.values).max())))
        step /= 2
    return found
