"""The quantum model: a tight-binding lattice for any polygon, and two engines that solve it."""

from tmf.quantum.estimates import Estimate, estimate
from tmf.quantum.model import transmission
from tmf.quantum.roughness import Roughness
from tmf.quantum.waves import current_map, to_kwant

__all__ = ["Estimate", "Roughness", "current_map", "estimate", "to_kwant", "transmission"]
