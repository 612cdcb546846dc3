"""Which tracer a device needs."""

from tmf.classical.billiard import CircleTracer
from tmf.classical.tracer import Conditions, Tracer
from tmf.device.description import Device, has_potential


def has_one_shape(device: Device) -> bool:
    """Whether the orbits only change their size, so that a table over the curvature serves a whole sweep."""
    return device.material.rigid and not has_potential(device)


def tracer_for(device: Device, conditions: Conditions, *, drawn: bool = False) -> Tracer:
    """The tracer of a device at one point of a sweep. One that is `drawn` can give its arcs."""
    if has_potential(device):
        from tmf.classical.refraction.tracer import PotentialTracer

        return PotentialTracer(device, conditions, drawn)
    if not device.material.circular:
        from tmf.classical.contours.tracing import ContourTracer  # it brings numba, which is slow to import

        return ContourTracer(device, conditions)
    return CircleTracer.of(device, conditions)
