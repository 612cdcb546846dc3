"""Where skipping orbits carry the current from one contact into another: the semiclassical focusing fields."""

import itertools
import math

import numpy as np

from tmf.device.description import Device
from tmf.device.mouths import Mouth, mouths
from tmf.physics import graphene

_ALIGNED = math.sin(math.radians(2))  # masks are drawn on a grid, so one edge is seldom exactly straight


def spacing(device: Device) -> float | None:
    """The distance d in µm from a current lead to a voltage lead on the same straight edge, or None without one.

    It is positive if carriers that turn anticlockwise make the trip.
    """
    return _trip(device)[0]


def polarity(device: Device) -> int:
    """+1 if focused carriers raise the measured resistance, and −1 if the order of a pair makes them lower it."""
    return _trip(device)[1]


def first_field(device: Device, energy: float) -> float | None:
    """B_1 in T with its sign, at a Fermi energy in meV, or None if the measured leads do not focus."""
    distance = spacing(device)
    if distance is None:
        return None
    return math.copysign(graphene.focusing_field(energy, abs(distance)), distance * energy)


def _trip(device: Device) -> tuple[float | None, int]:
    by_name = {mouth.name: mouth for mouth in mouths(device)}
    for (i, injector), (j, collector) in itertools.product(enumerate(device.current), enumerate(device.voltage)):
        if injector != collector and (distance := _along_edge(by_name[injector], by_name[collector])):
            return distance, 1 if i == j else -1
    return None, 1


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
