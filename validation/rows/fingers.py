"""Contacts that reach into the graphene: both models solve the same device.

A 3 × 1.5 µm flake at 1e12 cm⁻² has two metal fingers on one edge, 150 nm wide and 500 nm apart. They overlap it by 0 to
400 nm, so that their mouths go from straight to three-sided. The lattice is unscaled.
"""

import numpy as np
from shapely import box

import tmf
from validation import curves, drawing
from validation.checks import Findings, Tolerance, below
from validation.runs import Runs

OVERLAPS = (0, 10, 100, 400)  # nm
SAME_CURVE = Tolerance(15, "what interference adds with about twenty channels in a finger")
SAME_CHANNELS = Tolerance(20, "a channel or two for each facet")


def flake(overlap: float, size: float = 1) -> tmf.Device:
    """The device with an overlap in nm, and with the flake's own sides multiplied by `size`."""
    left, right, top = 1.3 - 1.3 * size, 1.3 + 1.7 * size, 1.5 * size
    leads = {
        "drain": box(-1, 0, left, top),
        "injector": box(1, -1, 1.15, overlap / 1000),
        "collector": box(1.5, -1, 1.65, overlap / 1000),
        "reference": box(right, 0, 4, top),
    }
    return tmf.Device(box(left, 0, right, top), leads, density=1e12)


def run(runs: Runs) -> Findings:
    overlaps = OVERLAPS[2:3] if runs.quick else OVERLAPS
    B = np.linspace(-1.2, 0, 6 if runs.quick else 25)
    figure, panels = drawing.panels(1, 1) if runs.quick else drawing.panels(2, 2)
    gaps, channels = [], []
    for overlap, ax in zip(overlaps, panels, strict=True):
        device = flake(overlap, 0.4 if runs.quick else 1)
        lattice, billiard = runs.quantum(device, B, scale=1), runs.classical(device, B, rays=50_000)
        gaps.append(100 * curves.rms(lattice.resistance - billiard.resistance) / billiard.resistance.values.max())
        channels.append(100 * abs(lattice.channels.values / billiard.channels.values - 1).max())
        drawing.line(ax, lattice.resistance, "lattice", **drawing.QUANTUM)
        drawing.line(ax, billiard.resistance, "billiard", **drawing.CLASSICAL)
        drawing.finish(ax, "$R$ (Ω)", title=f"overlap {overlap} nm")
    listed = ", ".join(map(str, overlaps))
    checks = [
        below(f"The rms gap between the models over the billiard's peak, at {listed} nm", gaps, SAME_CURVE, "%"),
        below("The largest difference in a lead's channels", channels, SAME_CHANNELS, "%"),
    ]
    return Findings(figure, checks)
