"""Two Fermi sheets give two series of peaks.

The sheets are circles whose radii are as 1 to 0.62 and whose areas add up to the density, and w/d = 0.04. Each has
its own peaks at B_p = 2pħk_F/(ed).
"""

import math

import numpy as np

import tmf
from validation import contours, curves, drawing
from validation.checks import Findings, near
from validation.runs import Runs

DENSITY = 3e11  # cm⁻²
RADII = np.array([1, 0.62])
ORDERS = np.array([1, 2])


def run(runs: Runs) -> Findings:
    figure, (ax,) = drawing.panels()
    material = tmf.materials.Contour([radius * contours.polar(np.ones_like) for radius in RADII])
    k_F = RADII * math.sqrt(2 * math.pi * DENSITY * 1e-8 / (RADII**2).sum())
    expected = np.outer(contours.field(2 * k_F), ORDERS)
    B = expected[0, 0] * np.linspace(0.4, 2.2, 226)
    if runs.quick:
        B = np.sort(np.outer(expected, np.linspace(0.96, 1.03, 8)), None)
    R = runs.classical(contours.bar(material=material, density=DENSITY), B).resistance
    drawing.line(ax, R, **drawing.CLASSICAL)
    checks = []
    for name, fields, dashes in zip(("outer", "inner"), expected, (":", "--"), strict=True):
        found = [curves.summit(R.sel(B=slice(0.95 * field, 1.05 * field)), field, 1)[0] for field in fields]
        checks.append(near(f"The {name} sheet: B/B_p of peaks 1 and 2", found, 1, contours.CHORDS))
        for order, field in enumerate(fields):
            ax.axvline(field, linestyle=dashes, label=None if order else f"{name} sheet", **drawing.THEORY)
    drawing.finish(ax)
    return Findings(figure, checks)
