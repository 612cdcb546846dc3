"""Bernal bilayer graphene: four bands, with a gap and trigonal warping."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.materials.fermi_surface import CIRCLE, FermiSurface, Sheet, area
from tmf.materials.material import Material
from tmf.physics import graphene

_ARC = 120  # edges of a contour between two of its mirror lines
_ROUND = 1e-6  # a contour whose radius varies by less than this share is a circle
_RANGES = {"gap": (-1e3, 1e3), "gamma0": (1e3, 1e4), "gamma1": (10, 1e3), "gamma3": (-900, 900), "gamma4": (-500, 500)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Bilayer(Material):
    """Bernal bilayer graphene. The signs are those of `hamiltonian`, and k_x is a zigzag direction.

    Parameters
    ----------
    gap : float or str
        The difference between the energies of the two layers, in meV. It is the gap at the corner of the zone.
    gamma0, gamma1, gamma3, gamma4 : float or str
        The hoppings in meV: within a layer, between the stacked atoms, the one that warps the contour, and the one
        that makes electrons differ from holes.
    """

    gap: float = 0.0
    gamma0: float = 3160.0
    gamma1: float = 381.0
    gamma3: float = 380.0
    gamma4: float = 140.0
    valleys = 2

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = vars(self)[name] = units.number(getattr(self, name), "meV", name) + 0.0
            if not low <= value <= high:
                raise TmfError(f"{name} must be from {low:g} to {high:g} meV, not {value:g}. Is it in meV?")

    @property
    def _slopes(self) -> NDArray[np.float64]:
        """ħv, ħv3 and ħv4 in meV µm."""
        return 1.5 * graphene.A0 * np.array([self.gamma0, self.gamma3, self.gamma4])

    def hamiltonian(self, k: complex) -> NDArray[np.complex128]:
        """H in meV on the sites A1, B1, A2, B2, at k_x + i k_y in 1/µm from the corner of one valley."""
        (v, v3, v4), half, back = self._slopes, self.gap / 2, k.conjugate()
        return np.array(
            [
                [-half, v * back, -v4 * back, v3 * k],
                [v * k, -half, self.gamma1, -v4 * back],
                [-v4 * k, self.gamma1, half, v * back],
                [v3 * back, -v4 * k, v * k, half],
            ]
        )

    def fermi_surface(self, energy: float) -> FermiSurface:
        return _fermi_surface(self, float(energy))

    def fermi_energy(self, density: Any) -> Any:
        return np.vectorize(functools.partial(_fermi_energy, self), [float])(density)[()]

    def energy_range(self, fermi_energy: float) -> tuple[float, float]:
        return -self.gamma0, self.gamma0

    def _determinant(self, energy: float) -> tuple[NDArray[np.float64], float]:
        """det(H − E) = P(k) + c k³ cos 3φ. Returns the coefficients of P, from k⁴ down, and c."""
        (v, v3, v4), g = self._slopes, self.gamma1
        a, b = -self.gap / 2 - energy, self.gap / 2 - energy
        square = (v3 * g) ** 2 - v**2 * (a**2 + b**2) - a * b * (2 * v4**2 + v3**2) - 2 * g * v * v4 * (a + b)
        even = np.array([(v**2 - v4**2) ** 2, 0, square, 0, a * b * (a * b - g**2)])
        return even, -2 * v3 * (v * v4 * (a + b) + g * (v**2 + v4**2))

    def _oriented(self, sheet: Sheet, energy: float) -> Sheet:
        """The sheet with its filled states on the left, from whether the band rises at its outermost point."""
        k = sheet[abs(sheet).argmax()]
        levels, states = np.linalg.eigh(self.hamiltonian(k))
        state = states[:, abs(levels - energy).argmin()]
        rise = (state.conjugate() @ (self.hamiltonian(k) - self.hamiltonian(0j)) @ state).real
        return sheet if rise * area(sheet) > 0 else sheet[::-1]


@functools.lru_cache(maxsize=256)
def _fermi_surface(bilayer: Bilayer, energy: float) -> FermiSurface:
    sheets = _zeros(*bilayer._determinant(energy))
    return FermiSurface.of((bilayer._oriented(sheet, energy) for sheet in sheets), bilayer.valleys)


def _zeros(even: NDArray[np.float64], odd: float) -> list[Sheet]:
    """The curves on which cos 3φ = −P(k) / c k³. Each lies between two radii at which that is ±1."""
    ends = sorted(
        (root.real, cosine)
        for cosine in (1, -1)
        for root in np.roots(even + cosine * odd * np.eye(5)[1])
        if root.imag == 0 and root.real > 0
    )
    sheets = []
    for (inner, first), (outer, last) in zip(ends[::2], ends[1::2], strict=False):
        if outer - inner <= _ROUND * outer:
            sheets += [outer * CIRCLE] * (first != last)
            continue
        # Crowded at the ends, where the angle goes as the root of the radius.
        k = inner + (outer - inner) * np.sin(np.linspace(0, np.pi / 2, _ARC + 1)) ** 2
        cosines = [first, *(-np.polyval(even, k) / (odd * k**3))[1:-1].clip(-1, 1), last]
        arc = k * np.exp(1j * np.arccos(cosines) / 3)
        mirrored = arc.conjugate() * (arc[-1] / abs(arc[-1])) ** 2
        lobe = np.concatenate([arc[:-1], mirrored[:0:-1]])
        lobes = [lobe * np.exp(2j * np.pi / 3 * first * turn) for turn in range(3)]
        sheets += lobes if first == last else [np.concatenate(lobes)]
    return sheets


@functools.lru_cache(maxsize=4096)
def _fermi_energy(bilayer: Bilayer, density: float) -> float:
    from scipy.optimize import brentq  # slow to import

    def excess(energy: float) -> float:
        return bilayer.fermi_surface(energy).density - density

    # No band lies further from zero than a monolayer's at the same wave number, plus the other terms of H.
    reach = abs(bilayer._slopes).sum() * math.sqrt(math.pi * abs(density) * 1e-8) + abs(bilayer.gap) + bilayer.gamma1
    side = -np.sign(excess(0.0))
    return brentq(excess, 0, side * reach, xtol=1e-12) if side else 0.0
