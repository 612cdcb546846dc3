"""The carriers that a device can hold. The billiard solves them all, and the quantum model only `Graphene`."""

from tmf.materials.bilayer import Bilayer
from tmf.materials.contour import Contour
from tmf.materials.material import Material as Material
from tmf.materials.monolayer import Graphene
from tmf.materials.parabolic import Parabolic

__all__ = ["Bilayer", "Contour", "Graphene", "Parabolic"]
