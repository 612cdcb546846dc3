"""The quantum model: a tight-binding lattice for any polygon, and two engines that solve it."""

from typing import TYPE_CHECKING

from tmf.base import lazy

__all__ = ["Estimate", "Roughness", "current_map", "estimate", "to_kwant", "transmission"]

if TYPE_CHECKING:
    from tmf.quantum.current_maps import current_map
    from tmf.quantum.kwant_export import to_kwant
    from tmf.quantum.lattice.roughness import Roughness
    from tmf.quantum.model import transmission
    from tmf.quantum.run_estimate import Estimate, estimate
else:  # a worker needs none of these, and starts sooner without xarray
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "Estimate": "run_estimate",
            "Roughness": "lattice.roughness",
            "current_map": "current_maps",
            "estimate": "run_estimate",
            "to_kwant": "kwant_export",
            "transmission": "model",
        },
    )
