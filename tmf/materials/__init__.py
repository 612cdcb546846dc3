"""The carriers that a device can hold."""

from tmf.materials.material import Material as Material
from tmf.materials.monolayer import Graphene

__all__ = ["Graphene"]
