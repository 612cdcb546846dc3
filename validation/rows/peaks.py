"""Semiclassical peaks, in three geometries and densities.

Both models, unscaled, against B_p = 2pħk_F/(ed). The probes narrow from the paper's w/d = 0.37 to 0.1, and the last
bar holds holes. A wave's caustic is blurred by (k_F r_c)^(−2/3) of its field, which the lattice is allowed on top.
"""

import math

import numpy as np

from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, falling, near
from validation.runs import Runs

BARS = (
    paper.LENGTHS,
    {"width": 0.7, "spacing": 1.0, "probe_width": 0.2, "left": 0.6, "right": 0.6, "density": 1e12},
    {"width": 1.0, "spacing": 1.5, "probe_width": 0.15, "left": 0.5, "right": 0.5, "density": -6e11},
)


def run(runs: Runs) -> Findings:
    bar = paper.Bar.of(runs)
    ratios = np.linspace(0.6, 2.3, 69)
    if runs.quick:
        ratios = np.r_[0.6, 0.85:1.1:6j, 1.4, 1.7:2.1:6j]
    figure, panels = drawing.panels(1, 3)
    checks, offsets = [], {"billiard": [], "lattice": []}
    for ax, sizes in zip(panels, BARS, strict=True):
        device, d, ratio = bar.device(**sizes), sizes["spacing"] * bar.size, sizes["probe_width"] / sizes["spacing"]
        k_F = math.sqrt(math.pi * abs(device.density) * 1e-8)
        B1 = math.copysign(2 * k_F / (graphene.E_OVER_HBAR * d), device.density)
        B = bar.fields() if sizes is paper.LENGTHS else B1 * ratios
        chords = Tolerance(ratio / math.sqrt(6), paper.SPREAD.reason)
        blurred = Tolerance(chords.size + (k_F * d / 2) ** (-2 / 3), "the same, and the blur of the caustic")
        for model, result, tolerance, look in (
            ("billiard", runs.classical(device, B), chords, drawing.CLASSICAL),
            ("lattice", runs.quantum(device, B, scale=1), blurred, drawing.QUANTUM),
        ):
            found = curves.places(result.resistance, B1) / (1, 2)
            checks.append(near(f"w/d = {ratio:.2g}, {model}: B/B_p of peaks 1 and 2", found, 1, tolerance))
            offsets[model].append(abs(found[0] - 1))
            drawing.line(ax, result.resistance, model, **look)
        drawing.finish(ax, title=f"$w/d$ = {ratio:.2g}, $n$ = {device.density:.1e} cm$^{{-2}}$", marks=(B1, 2 * B1))
    widest, _, narrowest = offsets["lattice"]
    checks += [
        falling("Billiard: |B/B_1 − 1| of the first peak, as w/d falls", offsets["billiard"]),
        below("Lattice: that offset at w/d = 0.1", narrowest, Tolerance(widest, "its offset at w/d = 0.37")),
    ]
    return Findings(figure, checks)
