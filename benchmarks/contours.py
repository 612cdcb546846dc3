"""The cost of a wall hit on a Fermi contour of 360 points, over that on the circle. The target is at most 5.

Times are the process's CPU time on one core, the best of several runs, and include making the contour's tables.
"""

import functools

import numpy as np

import tmf
from benchmarks.billiard import FIELDS, best_times, disc, wavy_bar
from tmf.classical import choice, emission
from tmf.classical.contours import tracing
from tmf.classical.tracer import Conditions
from tmf.materials import Contour

TARGET = 5
RAYS = emission.Emission(100_000, seed=0)


def hexagon(points: int) -> Contour:
    """A slightly concave hexagon."""
    angle = 2 * np.pi * np.arange(points) / points
    k = 0.95 + 0.05 * np.cos(6 * angle) + 0.006 * np.cos(12 * angle)
    return Contour(np.column_stack([k * np.cos(angle), k * np.sin(angle)]))


def wall_hits(device: tmf.Device) -> int:
    """Trace every lead at every field, and count the hits."""
    tracing._tables.cache_clear()
    energy, hits = float(device.material.fermi_energy(device.density)), 0
    for B in FIELDS:
        tracer = choice.tracer_for(device, Conditions(B, energy, energy, device.specularity, np.inf, 0, ()))
        for block in RAYS.blocks():
            for lead in range(len(device.leads)):
                if isinstance(tracer, tracing.ContourTracer):
                    hits += int(tracer.flights(lead, block).sum())
                else:
                    hits += int(tracer.trace(lead, block, RAYS.rays)[1].sum())
    return hits


def measure() -> dict[str, float]:
    """Every figure, by name."""
    bar, figures = tmf.presets.focusing_bar(), {}
    for name, device, points in (
        ("the paper's bar", bar, 360),
        ("the bar with diffuse walls", bar.replace(specularity=0), 360),
        ("a Hall cross", tmf.presets.hall_cross(), 360),
        ("an octagon", disc(8), 360),
        ("a rippled bar of 1,000 sides", wavy_bar(1000), 360),
        ("the paper's bar", bar, 10_000),
    ):
        # One valley at half the density has graphene's k_F, and so orbits of the same size.
        pair = device, device.replace(material=hexagon(points), density=device.density / 2, crystal_angle=10)
        times = best_times(*(functools.partial(wall_hits, each) for each in pair), repeats=3)
        circle, contour = (spent / wall_hits(each) * 1e9 for spent, each in zip(times, pair, strict=True))
        target = f" (target: at most {TARGET})" * (points == 360)
        figures[f"ns for each hit, {points:,} points, {name}"] = contour
        figures[f"times the circle's{target}, {points:,} points, {name}"] = contour / circle
    return figures
