"""Puddles wash out the focusing peaks alike in both models, and the second is gone first.

The paper's bar, unscaled, with six landscapes of puddles 50 nm long that both models share. A peak's height is R at the
clean bar's maximum, less R in the valley after it, and is averaged over the landscapes. In a single landscape the
models can be 30 Ω apart, since waves blur the branches into which puddles gather the rays. The orbits of both peaks are
πd/2 long, so the two lose about the same share of their height. The second is gone first because it starts four times
lower. This row is by far the slowest.
"""

import math

import numpy as np

import tmf
from validation import drawing, paper
from validation.checks import Findings, Tolerance, above, below, falling, near
from validation.runs import Runs

STRENGTHS = (0, 2.5, 5, 20)  # meV rms
FIELDS = np.array([0.92, 1.38, 1.88, 2.25])  # of B_1: each maximum, and the valley after it
LANDSCAPES = 6
TOLERANCE = 1e-2  # in T; that is about 0.2 Ω


def run(runs: Runs) -> Findings:
    bar, strengths = paper.Bar.of(runs), (0, 7) if runs.quick else STRENGTHS
    B, found = FIELDS[: 2 if runs.quick else 4] * bar.B1, []
    for rms in strengths:
        device = bar.device(puddles=tmf.Puddles(rms=rms, length="50 nm") if rms else None)
        samples = LANDSCAPES if rms else 1
        waves = runs.quantum(device, B, scale=1, tolerance=TOLERANCE, samples=samples if rms else None)
        rays = runs.classical(device, B, rays=40_000, samples=samples if rms else None)
        R = np.array([result.resistance.values.reshape(samples, len(B)) for result in (waves, rays)])
        found.append(R[..., ::2] - R[..., 1::2])  # model, landscape, peak
    heights = np.stack([each.mean(axis=1) for each in found], axis=-1)  # model, peak, strength
    errors = np.stack([each.std(axis=1) / math.sqrt(max(each.shape[1] - 1, 1)) for each in found], axis=-1)

    figure, panels = drawing.panels(1, heights.shape[1])
    for peak, (ax, name) in enumerate(zip(panels, ("first", "second"), strict=False)):
        ax.errorbar(strengths, heights[0, peak], errors[0, peak], marker="o", label="lattice", **drawing.QUANTUM)
        ax.errorbar(strengths, heights[1, peak], errors[1, peak], marker=".", label="billiard", **drawing.CLASSICAL)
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
