"""Fig. 6: R and its two terms.

The caption gives no s. The value of R(0) is the one that the paper quotes beside Fig. 12, for s = 20.05.
"""

import tmf
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

NEARER = Tolerance(0.25, "halfway from a peak to the next dip")
ROUNDING = Tolerance(1e-3, "rounding, and the 1e-7 by which T may miss its sum rule")


def run(runs: Runs) -> Findings:
    bar, full = paper.Bar.of(runs), paper.Bar(1, 1)
    result, real = (runs.quantum(bar.device(), bar.fields(), scale=scale) for scale in (20.05, 1))
    R, (first, second) = result.resistance, tmf.analysis.terms(result)
    R0 = curves.at(runs.quantum(full.device(), [0], scale=20.05).resistance, 0)

    figure, (ax,) = drawing.panels()
    drawing.line(ax, first, "$T_{32}T_{41}/D$", color="#009E73", linestyle=":")
    drawing.line(ax, second, "$-T_{42}T_{31}/D$", color="#CC79A7", linestyle="-.")
    drawing.line(ax, R, f"$R$, {drawing.scale_label(result)}", **drawing.QUANTUM)
    drawing.line(ax, real.resistance, f"$R$, {drawing.scale_label(real)}", **drawing.UNSCALED)
    drawing.finish(ax, marks=(bar.B1, 2 * bar.B1))

    peaks, dips = (curves.places(R, bar.B1, orders) for orders in ((1, 2), (0.5, 1.5)))
    checks = [
        near("R(0) at s = 20.05", R0, 20.69, full.ripple, "Ω"),
        near("The two terms minus the linear solve, at most", abs(first + second - R).values.max(), 0, ROUNDING, "Ω"),
        near("B/B_1 of the first term's maxima, against the peaks of R", curves.places(first, bar.B1), peaks, NEARER),
        near(
            "B/B_1 of the second term's minima, against the dips",
            curves.places(second, bar.B1, (0.5, 1.5)),
            dips,
            NEARER,
        ),
    ]
    return Findings(figure, checks)
