"""Puddles wash out the focusing peaks alike in both models, and the second is gone first.

The paper's bar, unscaled, with one landscape of puddles 50 nm long that both models share. A peak's height is R at the
clean bar's maximum, less R in the valley after it. The orbits of both peaks are πd/2 long, so the two lose about the
same share of their height. The second is gone first because it starts four times lower. This row takes a few minutes.
"""

import math

import numpy as np

import tmf
from validation import drawing, paper
from validation.checks import Findings, Tolerance, above, below, falling, near
from validation.runs import Runs

STRENGTHS = (0, 2.5, 5, 20)  # meV rms
FIELDS = np.array([0.92, 1.38, 1.88, 2.25])  # of B_1: each maximum, and the valley after it
TOLERANCE = 1e-2  # in T; that is about 0.2 Ω


def run(runs: Runs) -> Findings:
    bar, strengths = paper.Bar.of(runs), (0, 7) if runs.quick else STRENGTHS
    B, found = FIELDS[: 2 if runs.quick else 4] * bar.B1, []
    for rms in strengths:
        device = bar.device(puddles=tmf.Puddles(rms=rms, length="50 nm") if rms else None)
        results = runs.quantum(device, B, scale=1, tolerance=TOLERANCE), runs.classical(device, B, rays=40_000)
        found.append([result.resistance.values[::2] - result.resistance.values[1::2] for result in results])
    heights = np.transpose(found, (1, 2, 0))  # model, peak, strength

    figure, panels = drawing.panels(1, heights.shape[1])
    for ax, name, lattice, billiard in zip(panels, ("first", "second"), *heights, strict=False):
        ax.plot(strengths, lattice, "o-", label="lattice", **drawing.QUANTUM)
        ax.plot(strengths, billiard, marker=".", label="billiard", **drawing.CLASSICAL)
        drawing.finish(ax, "height (Ω)", x="puddles (meV rms)", title=f"{name} peak")

    noise = Tolerance(3 * math.sqrt(2) * bar.ripple.size, "three times the interference in a difference of two R")
    listed = ", ".join(map(str, strengths))
    checks = [
        near(f"Peak {order} at {listed} meV, lattice against billiard", lattice, billiard, noise, "Ω")
        for order, (lattice, billiard) in enumerate(zip(*heights, strict=True), 1)
    ]
    checks.append(falling("The lattice's first peak", heights[0, 0], "Ω"))
    if not runs.quick:
        checks += [
            above("The first peak at 5 meV, in each model", heights[:, 0, 2], noise, "Ω"),
            below("The second peak at 5 meV, in each model", heights[:, 1, 2], noise, "Ω"),
            below("The first peak at 20 meV, in each model", heights[:, 0, 3], noise, "Ω"),
        ]
    return Findings(figure, checks)
