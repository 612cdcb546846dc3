"""In what the lattice that is solved differs from the device as drawn, worded for warnings and for the result."""

import math

import numpy as np

from tmf.device.description import Device
from tmf.device.mouths import Mouth
from tmf.physics import graphene
from tmf.quantum.lattice.ribbons import Ribbon

_TURNED = 1.0  # degrees
_COVERED = 0.75  # of a mouth's length
_MOST_FLUX = 0.02  # flux quanta through a hexagon
_STRONGEST_MAGNET = 50.0  # T
_MANY_LENGTHS = 50  # magnetic lengths across a body; no focusing or edge effect is left to see


def of_mouths(found: list[Mouth], ribbons: list[Ribbon], scale: float) -> list[str]:
    """A sentence for the mouths that are turned, and one for those that their ribbons do not cover."""
    owners = [ribbon.lead for ribbon in ribbons]
    counts = np.bincount(owners, minlength=len(found))
    widths = np.bincount(owners, [ribbon.width * graphene.A * scale for ribbon in ribbons], len(found))
    turned, short = [], []
    for mouth, count, width in zip(found, counts, widths, strict=True):
        if mouth.straight and count == 1 and abs(mouth.misalignment) > _TURNED:
            turned.append(f"lead {mouth.name!r} by {abs(mouth.misalignment):.3g}°")
        if not mouth.straight and width < _COVERED * mouth.length:
            short.append(f"{100 * width / mouth.length:.0f} % in lead {mouth.name!r}")
    lines = [f"The lattice turns straight mouths to its nearest direction: {_listed(turned)}."] if turned else []
    if short:
        lines.append(f"The lattice smooths the finest bends of mouths, and keeps of their length {_listed(short)}.")
    return lines


def of_field(B: float, scale: float) -> list[str]:
    """A sentence if the strongest field, in T, is too much for the cells of the lattice."""
    quanta_per_tesla = graphene.E_OVER_HBAR / (2 * math.pi) * math.sqrt(3) / 2 * (graphene.A * scale) ** 2
    if B * quanta_per_tesla <= _MOST_FLUX:
        return []
    largest = math.floor(10 * scale * math.sqrt(_MOST_FLUX / (B * quanta_per_tesla))) / 10
    return [
        f"At {B:g} T and s = {scale:.4g}, {B * quanta_per_tesla:.2g} of a flux quantum passes through each cell of the "
        f"lattice, which spoils the result above {_MOST_FLUX / quanta_per_tesla:.3g} T."
        + (f" Give scale={largest:g} or less." if largest >= 1 else "")
    ]


def unit_hint(device: Device, B: float) -> list[str]:
    """A question if the strongest field is beyond any magnet, on a device too large for that to be meant."""
    if B > _STRONGEST_MAGNET and device.body.area * graphene.E_OVER_HBAR * B > _MANY_LENGTHS**2:
        return [f"B reaches {B:g} T. If that is in mT, write {B / 1000:g} or '{B:g} mT'."]
    return []


def _listed(items: list[str], most: int = 3) -> str:
    return ", ".join(items[:most]) + (f", and likewise for {len(items) - most} more" if len(items) > most else "")
