"""Where skipping orbits carry the current from one contact into another: the semiclassical focusing fields."""

import cmath
import itertools
import math
from typing import Any

import numpy as np

from tmf.device.description import Device
from tmf.device.mouths import Mouth, mouths
from tmf.materials import fermi_surface
from tmf.physics import graphene

_ALIGNED = math.sin(math.radians(2))  # masks are drawn on a grid, so one edge is seldom exactly straight
_SAME = 1e-3  # sheets whose fields are as close as this make one series of peaks


def spacing(device: Device) -> float | None:
    """The distance d in µm from a current lead to a voltage lead on the same straight edge, or None without one.

    It is positive if carriers that turn anticlockwise make the trip.
    """
    return _trip(device)[0]


def polarity(device: Device) -> int:
    """+1 if focused carriers raise the measured resistance, and −1 if the order of a pair makes them lower it."""
    return _trip(device)[1]


def injector(device: Device) -> str:
    """The current lead whose carriers are focused, or the source if none is."""
    return _trip(device)[3]


def first_field(device: Device, energy: float) -> float | None:
    """B_1 in T with its sign, at a Fermi energy in meV, or None if the measured leads do not focus.

    Of several sheets it is that of the one that carries the most current, and with no carriers it is 0.
    """
    return None if spacing(device) is None else next(iter(first_fields(device, energy)), 0.0)


def first_fields(device: Device, energy: float) -> list[float]:
    """B_1 of each series of peaks, the strongest first: the field at which a sheet's longest skip spans the leads."""
    distance, _, wall, _ = _trip(device)
    if distance is None:
        return []
    if device.material.circular:
        field = float(diameter_field(device, energy, abs(distance)))
        return [math.copysign(field, distance * device.material.density(energy))] if field else []
    wall *= cmath.rect(1, -math.radians(device.crystal_angle))
    surface = device.material.fermi_surface(energy)
    flux: dict[float, float] = {}
    for sheet, copies in zip(surface.sheets, surface.copies, strict=True):
        width = math.copysign(fermi_surface.longest_chord(sheet, wall), fermi_surface.area(sheet))
        field = width / (graphene.E_OVER_HBAR * distance)
        field = next((known for known in flux if math.isclose(known, field, rel_tol=_SAME)), field)
        flux[field] = flux.get(field, 0) + copies * fermi_surface.variation(sheet, wall)
    return sorted(flux, key=flux.__getitem__, reverse=True)


def diameter_field(device: Device, energy: Any, diameter: float) -> Any:
    """|B| = 2ħk_F/ed in T, at which a circular orbit at each energy in meV is `diameter` µm across."""
    return 2 * device.material.wave_number(energy) / (graphene.E_OVER_HBAR * diameter)


def _trip(device: Device) -> tuple[float | None, int, complex, str]:
    """The spacing, the polarity, the direction of the edge, and the injector."""
    by_name = {mouth.name: mouth for mouth in mouths(device)}
    for (i, injector), (j, collector) in itertools.product(enumerate(device.current), enumerate(device.voltage)):
        if injector != collector and (distance := _along_edge(by_name[injector], by_name[collector])):
            run = by_name[injector].runs[0]
            return distance, 1 if i == j else -1, complex(*run[-1] - run[0]) / by_name[injector].span, injector
    return None, 1, 1, device.current[0]


def _along_edge(injector: Mouth, collector: Mouth) -> float | None:
    if not (injector.span and collector.span):
        return None
    ends = np.array([[complex(*mouth.runs[0][end]) for end in (0, -1)] for mouth in (injector, collector)])
    chord = ends[1].mean() - ends[0].mean()
    # The outline has the body on its left, so anticlockwise orbits skip against its direction.
    turns = -(ends[:, 1] - ends[:, 0]) * chord.conjugate()
    if (abs(turns.imag) >= _ALIGNED * abs(turns)).any() or turns[0].real * turns[1].real < 0:
        return None
    return math.copysign(abs(chord), turns[0].real)
