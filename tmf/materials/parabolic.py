"""A parabolic band, as in GaAs."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tmf.base import units
from tmf.materials.material import Material

_KINETIC = 3.80998211e-5  # meV µm², ħ²/2mₑ


@dataclass(frozen=True, eq=False)
class Parabolic(Material):
    """Carriers with E = ħ²k²/2m from the edge of their band. A negative density gives holes of the same mass.

    Parameters
    ----------
    mass : float
        In electron masses: 0.067 for the electrons of GaAs.
    valleys : int
        The copies of the band, apart from spin.
    """

    mass: float
    _: KW_ONLY
    valleys: int = 1
    circular = rigid = True

    def __post_init__(self) -> None:
        mass = units.ratio(self.mass, "mass, in electron masses,", 1e-3, 100)
        vars(self).update(mass=mass, valleys=units.count(self.valleys, "valleys"))

    @property
    def _density_of_states(self) -> float:
        """In cm⁻² per meV."""
        return self.valleys * self.mass / (2 * math.pi * _KINETIC) * 1e8

    def fermi_energy(self, density: Any) -> Any:
        return np.divide(density, self._density_of_states)

    def density(self, energy: Any) -> Any:
        return np.multiply(energy, self._density_of_states)

    def has_states(self, energy: Any, fermi_energy: float) -> Any:
        # The other band lies across a wide gap, where no temperature reaches.
        return np.multiply(energy, fermi_energy) > 0
