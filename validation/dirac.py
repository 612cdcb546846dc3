"""The Dirac equation across a straight gate's edge, solved apart from both models."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tmf.device.gates import SIGMAS_IN_WIDTH

_SLICES = 2000


def transmission(left: float, right: float, width: float, along: NDArray[np.float64]) -> NDArray[np.float64]:
    """T(q) between the wave numbers `left` and `right` in 1/µm, which are negative for holes, at q = `along`.

    The edge is `width` µm wide. It is cut into slices of even potential, and the reflection is carried across them.
    """
    sigma = width / SIGMAS_IN_WIDTH
    x, step = np.linspace(5 * sigma, -5 * sigma, _SLICES, retstep=True)

    def wave(k: float, direction: int) -> NDArray[np.complex128]:
        """ψ_B/ψ_A of the plane wave whose current is along ±x."""
        return (direction * math.copysign(1, k) * np.sqrt(k * k - along**2) + 1j * along) / k

    ratio = wave(right, 1)
    for k in left + (right - left) * ndtr(x / sigma):
        across = np.sqrt(k * k - along**2 + 0j)
        cos, sin = np.cos(across * step), step * np.sinc(across * step / np.pi)
        ratio = (1j * k * sin + (cos - along * sin) * ratio) / (cos + along * sin + 1j * k * sin * ratio)
    return 1 - abs((ratio - wave(left, 1)) / (ratio - wave(left, -1))) ** 2


def conductance(left: float, right: float, width: float) -> float:
    """G of a µm of junction in 2e²/h, with both valleys: (2/π) ∫ T dq from q = 0."""
    angles, weights = np.polynomial.legendre.leggauss(100)
    angles, most = np.pi / 4 * (angles + 1), min(abs(left), abs(right))
    return float(most / 2 * (weights * np.cos(angles)) @ transmission(left, right, width, most * np.sin(angles)))
