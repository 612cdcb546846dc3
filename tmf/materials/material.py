"""What a device asks of its material, and how a material is stored."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

from tmf.materials.monolayer import Graphene


@runtime_checkable
class Material(Protocol):
    """Densities are in cm⁻² and negative for holes, and energies are in meV."""

    @property
    def valleys(self) -> int:
        """The copies of the Fermi contour, apart from spin."""

    def fermi_energy(self, density: Any) -> Any:
        """ε_F at each density."""

    def density(self, energy: Any) -> Any:
        """The density at each Fermi energy."""


def to_plain(material: Any) -> dict[str, Any]:
    """A material as data that JSON can hold."""
    return {"kind": "graphene", "velocity": material.velocity}


def from_plain(fields: Mapping[str, Any]) -> Material:
    """The material that `to_plain` described."""
    return Graphene(velocity=fields["velocity"])
