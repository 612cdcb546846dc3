"""What lies under the peaks of one line: a smooth background and Shubnikov-de Haas oscillations.

Both are sums of fixed shapes, whose coefficients follow by linear least squares.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.fitting.data import Bins, Floats

_HIGHEST_DEGREE = 20
# An oscillation's envelope is a sum of Dingle factors exp[b (1 − B_max/|B|)] with these b. Their coefficients are
# complex, so that they also take up a small error of the frequency.
_DAMPINGS = np.array([0.3, 1, 3, 9])
_FREQUENCY_RANGE = 3.3  # either way from the density's own frequency, for split levels and harmonics
_FEWEST_PERIODS = 2  # between the strongest field and a quarter of it


@dataclass(frozen=True)
class Background:
    """A polynomial in B, perhaps with a term in |B|."""

    degree: int | None
    absolute: bool

    @staticmethod
    def of(degree: Any, absolute: Any) -> "Background":
        """The background that a user's options ask for."""
        if not isinstance(absolute, bool | np.bool_):
            raise TmfError(f"absolute must be True or False, not {absolute!r:.80}.")
        if degree is None:
            if absolute:
                raise TmfError("absolute adds a term in |B| to the background. Give its degree too, as background=2.")
            return Background(None, False)
        if (degree := units.count(degree, "background, the degree of a polynomial,", 0)) > _HIGHEST_DEGREE:
            raise TmfError(
                f"background is {degree}, and a smooth background has a degree of at most {_HIGHEST_DEGREE}."
            )
        return Background(degree, bool(absolute))

    def shapes(self, B: Floats, span: tuple[float, float]) -> Floats:
        """Its terms as columns, scaled for the fields `span`."""
        if self.degree is None:
            return np.empty((len(B), 0))
        low, high = span
        x = (2 * B - low - high) / (high - low or 1)
        shapes = np.asarray(np.polynomial.legendre.legvander(x, self.degree), float)
        return np.column_stack([shapes, abs(B) / (max(-low, high) or 1)]) if self.absolute else shapes


def oscillation_shapes(frequency: float, B: Floats, bins: Bins, strongest: float) -> Floats:
    """The terms of one oscillation in 1/B, as columns. Each direction of sweep has its own."""
    envelopes, phase = _envelopes(B, strongest), 2 * np.pi * frequency / abs(B).clip(1e-9)
    # Averaging the rows of a bin damps an oscillation whose period is not much longer.
    wave = np.exp(1j * phase - (phase * bins.blur / abs(B).clip(1e-9)) ** 2 / 2)[:, None] * envelopes
    shapes = np.column_stack([wave.real, wave.imag])
    return np.column_stack([shapes, shapes * bins.direction[:, None]]) if bins.direction.any() else shapes


def strongest_frequency(residuals: Floats, B: Floats, weight: Floats, expected: float) -> float | None:
    """The frequency in T, near the expected one, at which weighted residuals oscillate most.

    It is None if the bins are too far apart, or the range too short, to show any.
    """
    strongest = abs(B).max()
    outer = abs(B) > strongest / 2
    resolved = strongest * outer.sum() / 2  # two bins or so to a period, at the end of the range
    span = 1 / max(abs(B).min(), strongest / 4, 1e-9) - 1 / max(strongest, 1e-9)
    low = max(expected / _FREQUENCY_RANGE, _FEWEST_PERIODS / span if span else math.inf)
    if low >= (high := min(expected * _FREQUENCY_RANGE, resolved)):
        return None
    step = strongest / 25
    kept = abs(B) > strongest / 20
    envelopes = _envelopes(B[kept], strongest) * weight[kept, None]
    signal = envelopes * residuals[kept, None] / np.linalg.norm(envelopes, axis=0)
    # The waves of evenly spaced frequencies are products of a few coarse and a few fine ones.
    size = math.ceil(math.sqrt((high - low) / step))
    turns = 2j * np.pi / abs(B[kept])
    fine, coarse = np.exp(np.outer(step * np.arange(size), turns)), low + step * size * np.arange(size)
    power = np.concatenate([abs(fine @ (signal * np.exp(start * turns)[:, None])).max(1) for start in coarse])
    return low + step * int(np.argmax(power))


def _envelopes(B: Floats, strongest: float) -> Floats:
    return np.exp(np.outer(1 - strongest / abs(B).clip(1e-9), _DAMPINGS))
