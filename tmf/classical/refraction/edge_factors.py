"""The 1D Dirac equation across a gate's edge, as a table of what the paths alone leave out.

A ray passes with the chance T = C exp(−S). S is the action of the stretch that no path can enter, which the tracer
finds on its way, and is 0 between carriers of one kind. C, the *edge factor*, is 1 for a smooth edge, and cos²θ for a
sharp symmetric p-n junction. Lengths here are in the σ of the edge, so one table serves every gate.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from tmf.base.compiling import compiled
from tmf.classical.kernel import OPTIONS

Floats = NDArray[np.float64]

# A wave number k has the coordinate k / (k + KNEE), which is even in k for a sharp edge and in 1/k for a smooth one.
KNEE = 0.5
LARGEST = 30.0  # a smoother edge has the factors of this one
_SHAPE = (25, 41, 25)
_SLICES = np.linspace(-4.5, 4.5, 151)


@functools.cache
def factors() -> Floats:
    """C on an even grid of three coordinates. Each is that of a wave number over that of its greatest value.

    They are the larger |k| of the two sides, up to `LARGEST`; the smaller, which is negative at a p-n junction; and
    the part of the smaller that is across the edge.
    """
    first, second, third = np.meshgrid(*map(np.linspace, (0, -1, 0), (1, 1, 1), _SHAPE), indexing="ij")
    larger = _part_of(LARGEST, first)
    smaller = np.copysign(_part_of(larger, abs(second)), second)
    along = np.sqrt(np.maximum(smaller**2 - _part_of(abs(smaller), third) ** 2, 0))
    return np.minimum(transmission(larger, smaller, along) * np.exp(action(larger, smaller, along)), 1)


@compiled(**OPTIONS)
def factor(table: Floats, middle: float, half_step: float, along: float) -> float:
    """C from the table of `factors`, for k = `middle` ± `half_step` on the two sides and a wave number `along` it."""
    larger, smaller = abs(middle) + half_step, abs(middle) - half_step
    across = math.sqrt(max(smaller * smaller - along * along, 0.0))
    first, second = larger / (larger + KNEE), abs(smaller) / (abs(smaller) + KNEE) + 1e-150
    a = min(first * (LARGEST + KNEE) / LARGEST, 1.0) * (table.shape[0] - 1.000001)
    b = 0.5 * (1 + math.copysign(second, smaller) / (first + 1e-150)) * (table.shape[1] - 1.000001)
    c = across / ((across + KNEE) * second) * (table.shape[2] - 1.000001)
    total = 0.0
    for corner in range(8):
        i, j, k = int64(a) + (corner >> 2), int64(b) + (corner >> 1 & 1), int64(c) + (corner & 1)
        total += (1 - abs(a - i)) * (1 - abs(b - j)) * (1 - abs(c - k)) * table[uint64(i), uint64(j), uint64(k)]
    return total


def transmission(left: Floats, right: Floats, along: Floats) -> Floats:
    """T between the signed wave numbers `left` and `right`, of a wave that has the wave number `along` the edge."""

    def spinor(k: Floats, direction: int) -> NDArray[np.complex128]:
        """The second component of a wave whose first is 1, in the basis that makes the equation real."""
        return (along - 1j * direction * np.sign(k) * np.sqrt(k * k - along**2)) / k

    upper, lower = np.ones(np.shape(along), complex), spinor(left, -1)
    h, rise = _SLICES[1] - _SLICES[0], ndtr(_SLICES)
    for before, middle, after in zip(rise, ndtr(_SLICES[1:] - h / 2), rise[1:], strict=False):
        # The fourth-order Magnus exponent of ψ′ = [[q, −k], [k, −q]] ψ, whose square is a number.
        q, k = h * along, h * (left + (right - left) * (before + 4 * middle + after) / 6)
        twist = h * q * (right - left) * (after - before) / 6
        square = q * q + twist * twist - k * k
        even, odd = (np.polyval([1 / math.factorial(n) for n in range(top, -1, -2)], square) for top in (12, 13))
        upper, lower = (
            (even + odd * q) * upper + odd * (twist - k) * lower,
            odd * (twist + k) * upper + (even - odd * q) * lower,
        )
    coming, reflected = spinor(right, -1), spinor(right, 1)
    return spinor(left, -1).imag / coming.imag / abs((lower - reflected * upper) / (coming - reflected)) ** 2


def action(left: Floats, right: Floats, along: Floats) -> Floats:
    """S = 2 ∫ √(q² − k²) dx between the two turning points of a p-n junction, and 0 for any other step."""
    step = np.where(left * right < 0, right - left, np.inf)
    start, end = (ndtri(((k - left) / step).clip(1e-12, 1 - 1e-12)) for k in (along, -along))
    angles = np.pi * (np.arange(24) + 0.5) / 24
    total = np.zeros(np.shape(along))
    for angle in angles:
        k = left + (right - left) * ndtr((start + end + (end - start) * math.cos(angle)) / 2)
        total += np.sqrt(np.maximum(along**2 - k * k, 0)) * math.sin(angle)
    return total * abs(end - start) * np.pi / len(angles)


def _part_of(whole: Any, share: Floats) -> Floats:
    """The wave number whose coordinate is `share` of that of `whole`. It stays clear of 0, where T is only a limit."""
    coordinate = np.maximum(share, 1e-3) * whole / (whole + KNEE)
    return np.minimum(KNEE * coordinate / (1 - coordinate), whole)
