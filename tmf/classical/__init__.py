"""The classical model: a billiard of exact cyclotron arcs."""

from tmf.classical.model import transmission

__all__ = ["transmission"]
