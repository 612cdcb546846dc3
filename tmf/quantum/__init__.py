"""The quantum model: a tight-binding lattice for any polygon, and two engines that solve it."""

from typing import TYPE_CHECKING

from tmf import lazy

__all__ = ["Estimate", "Roughness", "current_map", "estimate", "to_kwant", "transmission"]

if TYPE_CHECKING:
    from tmf.quantum.estimates import Estimate, estimate
    from tmf.quantum.model import transmission
    from tmf.quantum.roughness import Roughness
    from tmf.quantum.waves import current_map, to_kwant
else:  # a worker needs none of these, and starts sooner without xarray
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "Estimate": "estimates",
            "Roughness": "roughness",
            "current_map": "waves",
            "estimate": "estimates",
            "to_kwant": "waves",
            "transmission": "model",
        },
    )
