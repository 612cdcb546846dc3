"""Beyond the paper: the error of scaling.

The paper could compare scaled lattices only with each other. Here each is compared with the real one. The places of
the peaks survive to s = 34. Their heights and R(0) do not, as ε̃_F nears t0 and leaves the Dirac cone.
"""

import numpy as np

from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, above, below, near
from validation.runs import Runs

SCALES = 5.12, 10.23, 20.05, 29.49, 33.80


def run(runs: Runs) -> Findings:
    bar, scales = paper.Bar.of(runs), (10.23, 33.80) if runs.quick else SCALES
    device, B = bar.device(), bar.fields()
    real, billiard = runs.quantum(device, B, scale=1).resistance, runs.classical(device, B).resistance
    lines = {scale: runs.quantum(device, B, scale=scale).resistance for scale in scales}

    figure, (left, right) = drawing.panels(1, 2)
    for scale, R in lines.items():
        drawing.line(left, R, f"$s$ = {scale}", linewidth=0.9)
        drawing.line(right, R - real, f"{curves.rms(R - real):.1f} Ω rms", linewidth=0.9)
    drawing.line(left, real, "$s$ = 1", **drawing.UNSCALED)
    drawing.finish(left, marks=(bar.B1, 2 * bar.B1))
    drawing.finish(right, "$R(s) - R(1)$ (Ω)", marks=(bar.B1, 2 * bar.B1))

    moved = np.array([curves.places(R, bar.B1) / curves.places(real, bar.B1) for R in lines.values()])
    fine, coarsest = [scale for scale in scales if scale < 11], lines[scales[-1]]
    both = Tolerance(2**0.5 * bar.ripple.size, "the interference of two lattices")
    lower = curves.summit(real, bar.B1, 1)[1] - curves.summit(coarsest, bar.B1, 1)[1]
    further = Tolerance(curves.rms(real - billiard), "the gap of the real lattice")
    checks = [
        near(
            f"Kept: field of the first peak over the real one, s = {', '.join(map(str, scales))}",
            moved[:, 0],
            1,
            paper.SHIFT,
        ),
        near("Kept: the same for the second peak", moved[:, 1], 1, paper.SHIFT),
        below("Kept: the whole curve up to s = 10.23, rms", [curves.rms(lines[s] - real) for s in fine], both, "Ω"),
        above("rms gap from the billiard at s = 33.80", curves.rms(coarsest - billiard), further, "Ω"),
    ]
    if not runs.quick:  # the small bar's interference hides these
        checks += [
            above("Lost at s = 33.80: the first peak is too low by", lower, both, "Ω"),
            above("Lost at s = 33.80: R(0) is too low by", curves.at(real - coarsest, 0), both, "Ω"),
        ]
    return Findings(figure, checks)
