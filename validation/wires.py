"""A straight wire between two leads of its own width."""

from typing import Any

from shapely import box

import tmf
from tmf.physics import graphene
from validation import paper


def wire(width: float, length: float, **options: Any) -> tmf.Device:
    """The wire at the paper's Fermi energy. Lengths are in µm."""
    leads = {"1": box(-width, 0, 0, width), "2": box(length, 0, length + width, width)}
    return tmf.Device(box(0, 0, length, width), leads, fermi_energy=paper.ENERGY, **options)


def field(width: float, ratio: Any) -> Any:
    """B in T at which W/r_c is `ratio`."""
    return ratio * graphene.wave_number(paper.ENERGY) / (graphene.E_OVER_HBAR * width)
