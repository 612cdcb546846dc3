"""Electron-hole puddles: a smooth random potential."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import gates

_MARGIN = 9  # bumps beyond the body on each side


@dataclass(frozen=True, kw_only=True)
class Puddles:
    """A Gaussian random potential with ⟨V(0) V(r)⟩ = rms² exp(−r² / 2 length²).

    It is fixed to the body and its crystal axes, and is the same in both models and at every scale.

    Parameters
    ----------
    rms : float or str
        In meV.
    length : float or str
        In µm.
    seed : int
        Picks the landscape. A sweep over `samples` takes further landscapes of the same seed.
    """

    rms: units.Quantity
    length: units.Quantity = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        rms = units.number(self.rms, "meV", "The puddles' rms")
        if rms < 0 or rms > 1e6:
            raise TmfError(f"The puddles' rms is an energy of 0 or more in meV, such as 5, not {rms:g}.")
        length = units.positive(self.length, "um", "The puddles' length")
        if length < 5e-4:
            raise TmfError(f"The puddles' length of {length:g} µm is finer than the lattice. Write it like '50 nm'.")
        vars(self).update(rms=rms, length=length, seed=units.count(self.seed, "The puddles' seed", 0))


@dataclass(frozen=True, eq=False)
class Landscape:
    """One sample of puddles: Gaussian bumps of random heights, on a square grid whose step is their σ."""

    centre: NDArray[np.float64]  # µm, the place of the middle bump
    axes: NDArray[np.float64]  # from µm to steps of the grid
    heights: NDArray[np.float64]  # meV

    @staticmethod
    def of(puddles: Puddles, body: shapely.Polygon, crystal_angle: float, sample: int) -> "Landscape":
        """The landscape of one sample."""
        centre, axes, shape = grid(puddles, body, crystal_angle)
        heights = np.random.default_rng([puddles.seed, sample]).standard_normal(shape)
        return Landscape(centre, axes, puddles.rms / math.sqrt(math.pi) * heights)

    def __call__(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """V in meV at points given as flat arrays in µm."""
        return self._sums(x, y)[0]

    def gradient(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its slopes along x and along y in meV/µm, as two rows."""
        return self.axes.T @ self._sums(x, y)[1:]

    def _sums(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        from tmf.device.puddle_kernel import sum_of_bumps  # numba is slow to import

        middle = np.array(self.heights.shape)[:, None] // 2
        return sum_of_bumps(self.heights, self.axes @ [x - self.centre[0], y - self.centre[1]] + middle)


def grid(
    puddles: Puddles, body: shapely.Polygon, crystal_angle: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], tuple[int, int]]:
    """The centre, the axes and the shape of the grid of bumps, or a refusal if it would be too large."""
    gates.check_length(puddles.length, body, "The puddles' length")
    cos, sin = math.cos(math.radians(crystal_angle)), math.sin(math.radians(crystal_angle))
    centre, axes = np.array(body.centroid.coords[0]), np.array([[cos, sin], [-sin, cos]]) * 2**0.5 / puddles.length
    reach = abs((shapely.get_coordinates(body.exterior) - centre) @ axes.T).max(0)
    rows, columns = (2 * (math.ceil(round(extent, 4)) + _MARGIN) + 1 for extent in reach)
    limits.check(rows * columns / 2, limits.PUDDLES, "puddles on the body", "Make their length greater.")
    return centre, axes, (rows, columns)
