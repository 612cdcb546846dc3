"""A hexagonal contour focuses at its two widths.

The contour is k_F = 0.95 + 0.05 cos 6φ + 0.006 cos 12φ, and w/d = 0.04. A skip along the edge is as long as the
contour is wide across the edge, times ħ/eB. With the edge along a corner of the hexagon that is the width between two
flats, and 30° on it is the width between two corners.
"""

import math

import numpy as np

import tmf
from validation import contours, curves, drawing
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

DENSITY = 2e11  # cm⁻²


def radius(angle: np.ndarray) -> np.ndarray:
    return 0.95 + 0.05 * np.cos(6 * angle) + 0.006 * np.cos(12 * angle)


def run(runs: Runs) -> Findings:
    figure, (ax,) = drawing.panels()
    fine = contours.polar(radius, 36_000)
    scale = math.sqrt(2 * math.pi * DENSITY * 1e-8 / (fine**2).sum(1).mean())  # to 1/µm, from the contour's area
    corners, flats = contours.field(scale * np.ptp(fine, axis=0))
    B = flats * (np.linspace(0.9, 1.2, 31) if runs.quick else np.linspace(0.6, 2.4, 181))
    material, peaks = tmf.materials.Contour(contours.polar(radius)), []
    for angle, expected, name, colour in (0, flats, "flats", "C0"), (30, corners, "corners", "C1"):
        R = runs.classical(contours.bar(material=material, density=DENSITY, crystal_angle=angle), B).resistance
        peaks.append(curves.summit(R, expected, 1)[0] * expected)
        drawing.line(ax, R, f"crystal angle {angle}°, across the {name}", color=colour)
    drawing.finish(ax, marks=(flats, corners))
    three = Tolerance(0.03, "3 %")
    return Findings(
        figure,
        [
            near("Ratio of the first peaks", peaks[1] / peaks[0], corners / flats, three.times(corners / flats)),
            near("Each over ħ × width/ed", np.divide(peaks, (flats, corners)), 1, three),
        ],
    )
