"""Plots of devices and results. Each returns its matplotlib figure, and leaves matplotlib's settings as they are."""

from typing import TYPE_CHECKING

from tmf.base import lazy

__all__ = [
    "comparison",
    "current_maps",
    "device",
    "fan",
    "fermi_contour",
    "fit",
    "mask",
    "terms",
    "trajectories",
    "transmission",
]

if TYPE_CHECKING:
    from tmf.plot.contours import fermi_contour
    from tmf.plot.curves import comparison, terms, transmission
    from tmf.plot.fans import fan
    from tmf.plot.fitted import fit
    from tmf.plot.flow import trajectories
    from tmf.plot.map_panels import current_maps
    from tmf.plot.masks import mask
    from tmf.plot.shapes import device
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "comparison": "curves",
            "terms": "curves",
            "transmission": "curves",
            "fan": "fans",
            "fermi_contour": "contours",
            "fit": "fitted",
            "current_maps": "map_panels",
            "trajectories": "flow",
            "mask": "masks",
            "device": "shapes",
        },
    )
