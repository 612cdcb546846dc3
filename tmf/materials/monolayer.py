"""Monolayer graphene."""

from dataclasses import dataclass
from typing import Any, ClassVar

from tmf.physics import graphene

VELOCITY = graphene.HBAR_VF * graphene.E_OVER_HBAR * 1e3  # m/s, that of the lattice's own hopping


@dataclass(frozen=True, kw_only=True)
class Graphene:
    """Monolayer graphene, with its Fermi `velocity` in m/s."""

    velocity: float = VELOCITY
    valleys: ClassVar[int] = 2

    @property
    def stiffness(self) -> float:
        """Its energies over those of the standard lattice at the same wave number: v / 0.906e6 m/s."""
        return self.velocity / VELOCITY

    def fermi_energy(self, density: Any) -> Any:
        """ε_F in meV at a density in cm⁻²."""
        return graphene.fermi_energy(density) * self.stiffness

    def density(self, energy: Any) -> Any:
        """The density in cm⁻² at a Fermi energy in meV."""
        return graphene.density(energy / self.stiffness)
