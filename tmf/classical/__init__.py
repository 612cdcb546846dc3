"""The classical model: a billiard of exact cyclotron arcs."""

from tmf.classical.model import transmission
from tmf.classical.paths import current_map, trajectories

__all__ = ["current_map", "trajectories", "transmission"]
