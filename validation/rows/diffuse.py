"""A diffuse wire has its resistance maximum near W/r_c = 0.55.

The wire is 20 widths long, with fully diffuse walls and no bulk scattering. A weak field bends the rays that ran along
the axis into the walls, and a strong one keeps them from crossing.
"""

import numpy as np

from validation import curves, drawing, wires
from validation.checks import Findings, Tolerance, above, near
from validation.runs import Runs

WIDTH, LENGTH = 1.0, 20.0  # µm
BROAD = Tolerance(0.1, "the maximum is broad, and 0.55 is for an endless wire")


def run(runs: Runs) -> Findings:
    ratios = np.linspace(0, 2, 21 if runs.quick else 41)
    device = wires.wire(WIDTH, LENGTH, specularity=0)
    result = runs.classical(
        device, wires.field(WIDTH, ratios), channels="continuous", rays=50_000 if runs.quick else 10**6
    )
    R, error = result.resistance, result.resistance_error

    figure, (ax,) = drawing.panels()
    ax.errorbar(ratios, R, error, marker=".", linewidth=1, color=drawing.CLASSICAL["color"])
    drawing.finish(ax, "$R$ (Ω)", x="$W/r_c$", marks=[0.55])

    place, height = curves.summit(R, wires.field(WIDTH, 1), 0.55)
    noise = Tolerance(4 * 2**0.5 * error.values.max(), "four sampling errors of a difference")
    checks = [
        near("W/r_c at the maximum", place, 0.55, BROAD),
        above("The maximum above R(0), and above R at W/r_c = 2", height - R.values[[0, -1]], noise, "Ω"),
    ]
    return Findings(figure, checks)
