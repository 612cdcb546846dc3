"""With less specular walls the second peak falls faster than the first.

The billiard on the paper's bar. The orbit of the first peak touches no wall, and that of the second bounces once.
"""

import numpy as np

import tmf
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, falling
from validation.runs import Runs


def run(runs: Runs) -> Findings:
    bar = paper.Bar(1, paper.Bar.of(runs).steps)
    specularities = (1, 0.5, 0) if runs.quick else (1, 0.75, 0.5, 0.25, 0)
    figure, (left, right) = drawing.panels(1, 2)
    heights = []
    for specularity in specularities:
        R = runs.classical(tmf.presets.focusing_bar(specularity=specularity), bar.fields()).resistance
        heights.append([curves.summit(R, bar.B1, order)[1] for order in (1, 2)])
        drawing.line(left, R, f"specularity {specularity:g}")
    shares = np.array(heights) / heights[0]
    right.plot(specularities, shares, "o-", label=["first peak", "second peak"])
    drawing.finish(left, marks=(bar.B1, 2 * bar.B1))
    drawing.finish(right, "height over that with specular walls", x="specularity")

    listed = ", ".join(map(str, specularities))
    clearly = Tolerance(0.95, "5 % under 1, to be clear of the sampling error")
    checks = [
        falling(f"The second peak at specularity {listed}", np.array(heights)[:, 1], "Ω"),
        below("The share left of the second peak over that of the first", shares[1:, 1] / shares[1:, 0], clearly),
    ]
    return Findings(figure, checks)
