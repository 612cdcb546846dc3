"""Monolayer graphene."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.materials.material import Material
from tmf.physics import graphene

VELOCITY = graphene.HBAR_VF * graphene.E_OVER_HBAR * 1e3  # m/s, that of the lattice's own hopping


@dataclass(frozen=True, eq=False, kw_only=True)
class Graphene(Material):
    """Monolayer graphene, the default material, and the only one that the quantum model solves.

    Parameters
    ----------
    velocity : float
        The Fermi velocity in m/s, by default 0.906e6. The lattice's hopping follows it.
    """

    velocity: float = VELOCITY
    valleys = 2
    circular = rigid = True

    def __post_init__(self) -> None:
        velocity = vars(self)["velocity"] = units.number(self.velocity, "m/s", "velocity")
        if not 1e4 <= velocity <= 1e7:
            raise TmfError(f"velocity must be from 1e4 to 1e7 m/s, such as 1e6, not {velocity:g}.")

    @property
    def stiffness(self) -> float:
        """Its energies over those of the standard lattice at the same wave number: v / 0.906e6 m/s."""
        return self.velocity / VELOCITY

    def fermi_energy(self, density: Any) -> Any:
        return graphene.fermi_energy(density) * self.stiffness

    def density(self, energy: Any) -> Any:
        return graphene.density(np.divide(energy, self.stiffness))

    def wave_number(self, energy: Any) -> Any:
        return graphene.wave_number(np.divide(energy, self.stiffness))

    def curvature(self, B: Any, energy: Any) -> Any:
        return graphene.curvature(B, np.divide(energy, self.stiffness))

    def energy_range(self, fermi_energy: float) -> tuple[float, float]:
        return -graphene.T0 * self.stiffness, graphene.T0 * self.stiffness

    def has_states(self, energy: Any, fermi_energy: float) -> Any:
        return np.not_equal(energy, 0)
