"""GaAs: focusing, a point contact and the Hall resistance.

The billiard, on a parabolic band with one valley at 2e11 cm⁻², so that k_F = √(2πn). The peaks lie at
B_p = 2pħk_F/(ed). A neck of width w between two wide leads has Sharvin's conductance, (2e²/h) k_F w/π. A cross has
R_H = B/ne once the orbits are smaller than its arms.
"""

import math

import numpy as np
from scipy import constants
from shapely import box, union_all

import tmf
from validation import contours, curves, drawing
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

GAAS = {"material": tmf.materials.Parabolic(mass=0.067), "density": 2e11}
K_F = math.sqrt(2 * math.pi * 2e11 * 1e-8)  # 1/µm
NECKS = np.array([0.2, 0.4, 0.7])  # µm
RAYS = 200_000


def run(runs: Runs) -> Findings:
    figure, (focusing, contact, hall) = drawing.panels(1, 3)
    B1, orders = contours.field(2 * K_F), np.array([1, 2, 3])
    ratios = np.outer(orders, np.linspace(0.94, 1.04, 11)).ravel() if runs.quick else np.linspace(0.5, 3.3, 281)
    R = runs.classical(contours.bar(**GAAS), B1 * ratios).resistance
    drawing.line(focusing, R, **drawing.CLASSICAL)
    drawing.finish(focusing, title="$w/d$ = 0.04", marks=B1 * orders)

    G = np.array([1 / runs.classical(_point_contact(w), [0], rays=RAYS).resistance.item() for w in NECKS])
    sharvin = 2 * constants.e**2 / constants.h * K_F * NECKS / math.pi
    contact.plot([0, *NECKS], [0, *1e3 * sharvin], label="Sharvin", **drawing.THEORY)
    contact.plot(NECKS, 1e3 * G, "o", color=drawing.CLASSICAL["color"], markersize=4, label="billiard")
    drawing.finish(contact, "$G$ (mS)", x="$w$ (µm)", title="point contact")

    strong = contours.field(2 * K_F) * contours.SPACING * np.array([-5, -2, 2, 3, 5])  # r_c is 1/4 to 1/10 of an arm
    cross = runs.classical(tmf.presets.hall_cross(**GAAS), strong, rays=RAYS).resistance
    expected = strong / (GAAS["density"] * 1e4 * constants.e)
    hall.plot(strong, expected, label="$B/ne$", **drawing.THEORY)
    hall.plot(strong, cross, "o", color=drawing.CLASSICAL["color"], markersize=4, label="billiard")
    drawing.finish(hall, "$R_H$ (Ω)", title="Hall cross")

    small_share = Tolerance(0.02, "2 %: 3/√rays over the share of the rays that decides it")
    return Findings(
        figure,
        [
            near("B/B_p of peaks 1, 2 and 3", curves.places(R, B1, orders) / orders, 1, contours.CHORDS),
            near("G over Sharvin's, for necks of 0.2, 0.4 and 0.7 µm", G / sharvin, 1, small_share),
            near("The largest |R_H ne/B − 1| for r_c ≤ W/4", abs(cross.values / expected - 1).max(), 0, small_share),
        ],
    )


def _point_contact(width: float) -> tmf.Device:
    body = union_all([box(-1, -1, -0.05, 1), box(-0.05, -width / 2, 0.05, width / 2), box(0.05, -1, 1, 1)])
    return tmf.Device(body, {1: box(-2, -1, -1, 1), 2: box(1, -1, 2, 1)}, **GAAS)
