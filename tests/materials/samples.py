"""Contours and bands for the tests."""

import numpy as np

from tmf.materials import Contour

KINETIC = 38.0998211  # meV nm², ħ²/2mₑ


def polar(radius, points=360):
    """The points of the contour k = radius(φ)."""
    angle = 2 * np.pi * np.arange(points) / points
    return (radius(angle) * np.array([np.cos(angle), np.sin(angle)])).T


CIRCLE = polar(np.ones_like)
HEXAGON = polar(lambda angle: 0.95 + 0.05 * np.cos(6 * angle) + 0.006 * np.cos(12 * angle))
TREFOIL = polar(lambda angle: 1 + 0.2 * np.cos(3 * angle))
SQUARE = [(1, 1), (-1, 1), (-1, -1), (1, -1)]


def random_contour(seed):
    """One or two sheets in each of two valleys, with deep bays and no symmetry: smooth, or with a few corners."""
    random = np.random.default_rng(seed)

    def sheet(size):
        waves = random.normal(0, 0.09, (6, 2)) @ (1, 1j)
        radius = lambda angle: np.exp((np.exp(1j * np.outer(angle, np.arange(2, 8))) @ waves).real)  # noqa: E731
        return size * polar(radius, (240, 17)[seed // 2 % 2]) + random.normal(size=2)

    return Contour([sheet(size) for size in (1, 0.4)[: 1 + seed % 2]], valleys=2)


def band(energy, reach=1.0, samples=41, **options):
    """The material of E(k_x, k_y) in meV, sampled out to `reach` in 1/nm."""
    k = np.linspace(-reach, reach, samples)
    return Contour.from_band(k, k, energy(*np.meshgrid(k, k)), **options)
