"""How rich the borders must be for an energy, a field and a tolerance, and which points of a sweep share a plan."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb

_SLOPE = 2 / math.sqrt(3)  # wave number over energy on the Dirac cone
_LEAST_BAND = 1.06  # without a margin no wall would ever be out of range
_AIRY = 0.6  # the WKB exponent at the edge of the band, over the depth
AMONG_PUDDLES = 1  # more depth for the first try, which would otherwise fail its check on a bar of microns
_PLAN_COST = 30  # solves that another plan must save, to pay for itself and for its check


@dataclass(frozen=True)
class Resolution:
    """What a plan must resolve. `depth` is infinite when nothing is projected."""

    energy: float  # the largest |E|
    band: float  # the energy whose Fermi surface holds every wave number that matters away from the walls
    depth: float  # functions of relative weight below exp(−depth) are dropped
    springs: bool = False  # a dropped function is held by a spring and eliminated, in place of being set to zero
    graded: bool = False  # long stretches get less depth and short ones more, and the band fades towards its edge


def depth_for(tolerance: float) -> float:
    """The first depth to try. A Galerkin projection errs by the square of what it drops."""
    return round(-math.log(tolerance) / 2 + 0.1, 1) if tolerance else math.inf


def extra_depth(energy: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    """What to add to the depth, in whole steps, where a wavelength is longer than `width` lattice constants.

    The current then runs in slow edge states, whose amplitude for a given current grows as the energy falls.
    """
    return 1.5 * np.ceil(np.log(2 / (_SLOPE * energy * width)) / 1.5).clip(0, 6)


def lowest_energy(tolerance: float) -> float:
    """Below this, E² is so small beside H² that rounding errors could pass the tolerance."""
    return math.sqrt(3e-16 / max(tolerance, 1e-6))


def band(energy: float, B: float, depth: float) -> float:
    """The `Resolution.band` of an energy, in a field of B tesla on the lattice.

    An orbit that turns back short of a line reaches it with a tail, and at a wave number beyond k_F. The band takes
    in the tails down to a WKB exponent that is proportional to the depth.
    """
    return energy if math.isinf(depth) else float(bands(np.array(energy), np.array(B), depth))


def bands(energy: NDArray[np.float64], B: NDArray[np.float64], depth: float) -> NDArray[np.float64]:
    """`band` for arrays. Newton's method solves l_B² ∫ √(p² − k²) dp = exponent, from above."""
    k = _SLOPE * np.maximum(energy, 1e-12)
    action = _AIRY * depth * abs(B) * honeycomb.flux_unit(1) / honeycomb.GRID.prod()
    p = _LEAST_BAND * k + np.sqrt(2 * action)
    for _ in range(12):
        root = np.sqrt(p**2 - k**2)
        p = np.maximum(p - ((p * root - k**2 * np.arccosh(p / k)) / 2 - action) / root, _LEAST_BAND * k)
    return p / _SLOPE


def group_tops(widths: NDArray[np.float64]) -> list[float]:
    """Divide points by their bands, wherever a leaner plan for the lower ones pays. Gives each group's widest band."""
    ordered = np.sort(widths)
    tops = [float(ordered[-1])]
    while True:
        saving = np.arange(1, len(ordered) + 1) * (1 - (ordered / ordered[-1]) ** 2.5)
        best = int(np.argmax(saving))
        if saving[best] < _PLAN_COST:
            return tops[::-1]
        ordered = ordered[: best + 1]
        tops.append(float(ordered[-1]))
