"""Textbook limits: a specular wire, a Hall cross and its plateaus.

With x = W/(2r_c), a long wire has T/N = [asin(x)/x + √(1 − x²)]/2 up to x = 1, and π/(4x) beyond. At B = 0 a square
cross sends √2 − 1 of its rays straight on and the rest equally to the sides, which fixes its bend resistance. The
lattice is unscaled, and the billiard has 2k_F W/π channels.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import constants

import tmf
from tmf.physics import graphene
from validation import curves, drawing, paper, wires
from validation.checks import Check, Findings, Tolerance, below, near
from validation.runs import Runs

WIDTH = 0.3  # µm
K_F = float(graphene.wave_number(paper.ENERGY))
CHANNELS = 2 * K_F * WIDTH / math.pi
KLITZING = constants.h / constants.e**2
RAYS = 200_000
SAMPLING = Tolerance(3 / math.sqrt(RAYS), "3/√rays")
IN_PAIRS = Tolerance(2 / CHANNELS, "two channels, since subbands close in pairs")


def run(runs: Runs) -> Findings:
    figure, panels = drawing.panels(1, 3)
    return Findings(figure, [*_wire(runs, panels[0]), *_cross(runs, *panels[1:])])


def _wire(runs: Runs, ax: Axes) -> list[Check]:
    x = np.linspace(0.2, 2, 4 if runs.quick else 37)
    expected = np.where(x < 1, (np.arcsin(x.clip(max=1)) / x + np.sqrt(1 - x.clip(max=1) ** 2)) / 2, np.pi / (4 * x))
    device, B = wires.wire(WIDTH, 10 * WIDTH), wires.field(WIDTH, 2 * x)
    ax.plot(x, expected, label="closed form", **drawing.THEORY)
    checks = []
    for model, result, tolerance, look in (
        ("billiard", runs.classical(device, B, channels="continuous", rays=RAYS), SAMPLING, drawing.CLASSICAL),
        ("lattice", runs.quantum(device, B, scale=1), IN_PAIRS, drawing.QUANTUM),
    ):
        found = curves.T(result, "21").values / result.channels.values[0]
        ax.plot(x, found, ".", color=look["color"], markersize=4, label=model)
        checks.append(near(f"Wire, {model}: the largest error of T/N", abs(found - expected).max(), 0, tolerance))
    drawing.finish(ax, "$T/N$", x="$W/2r_c$", title="specular wire")
    return checks


def _cross(runs: Runs, hall: Axes, bend: Axes) -> list[Check]:
    device = tmf.presets.hall_cross(width=WIDTH, arm_length=WIDTH / 2)
    plateaus = K_F**2 / (2 * graphene.E_OVER_HBAR) / np.array([0.75, 1.5, 2.5])  # between the Landau levels
    between = [] if runs.quick else [*np.linspace(0, 0.8, 21), *np.geomspace(0.85, 6, 36)]
    B = np.union1d([0, *plateaus], between)
    lattice, billiard = runs.quantum(device, B, scale=1), runs.classical(device, B, channels="continuous", rays=RAYS)
    bends = [tmf.resistance(result, current=(1, 4), voltage=(2, 3)) for result in (lattice, billiard)]
    for result, R, model, look in zip(
        (lattice, billiard), bends, ("lattice", "billiard"), (drawing.QUANTUM, drawing.CLASSICAL), strict=True
    ):
        drawing.line(hall, result.resistance / KLITZING, model, **look)
        drawing.line(bend, R.sel(B=slice(0, 0.8)), marker=".", markersize=3, **look)
    for filling in 2, 6, 10:
        hall.axhline(1 / filling, linestyle=":", **drawing.THEORY)
    drawing.finish(hall, "$R_H$ ($h/e^2$)", title="Hall cross")
    drawing.finish(bend, "bend resistance (Ω)", title="Hall cross")

    strong = billiard.resistance.sel(B=slice(wires.field(WIDTH, 4), None))
    error = abs(strong * device.density * 1e4 * constants.e / strong.B - 1).values.max()
    ahead = math.sqrt(2) - 1
    aside = (1 - ahead) / 2
    expected = KLITZING / 2 / CHANNELS * (aside - ahead) / (4 * aside * (aside + ahead))
    fillings = [KLITZING / curves.at(lattice.resistance, field) for field in plateaus]
    small_share = Tolerance(0.02, "2 %: 3/√rays over the share of the rays that decides it")
    return [
        near("Cross, billiard: the largest |R_H ne/B − 1| for r_c < W/4", error, 0, small_share),
        near(
            "Cross, billiard: bend resistance at B = 0",
            curves.at(bends[1], 0),
            expected,
            small_share.times(-expected),
            "Ω",
        ),
        below("Cross, lattice: bend resistance at B = 0", curves.at(bends[0], 0), Tolerance(0, "its sign"), "Ω"),
        near(
            "Cross, lattice: h/(e² R_H) on the plateaus",
            fillings,
            [2, 6, 10],
            Tolerance(0.01, "tunnelling across an arm"),
        ),
    ]
