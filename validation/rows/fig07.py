"""Fig. 7: probes on opposite edges.

The dotted lines are at ±B_0 = ±2ħk_F/(eW), past which no orbit crosses the bar. The fields are 4 mT apart.
"""

import tmf
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, equal, near
from validation.runs import Runs

UNSEEN = Tolerance(0.02, "2 %, about the width of a line in the paper's figure")


def run(runs: Runs) -> Findings:
    bar = paper.Bar.of(runs)
    device, B = bar.device(tmf.presets.opposite_probes), paper.Bar(bar.size, 6 if runs.quick else 25).fields(-0.1, 0.1)
    result = runs.quantum(device, B, scale=20.05 if runs.quick else 10.23, tolerance=paper.STRICT)
    R = result.resistance

    figure, (left, right) = drawing.panels(1, 2)
    for leads in "41", "32", "42", "31":
        drawing.line(left, curves.T(result, leads), f"$T_{{{leads}}}$")
    drawing.line(right, R, drawing.scale_label(result), **drawing.QUANTUM)
    if not runs.quick:
        drawing.line(right, runs.quantum(device, B, scale=1).resistance, "$s$ = 1", **drawing.UNSCALED)
    drawing.line(right, runs.classical(device, B).resistance, "billiard", **drawing.CLASSICAL)
    drawing.finish(left, "$T$", title=drawing.scale_label(result), marks=(-bar.B0, bar.B0))
    drawing.finish(right, marks=(-bar.B0, bar.B0))

    asymmetry = abs(curves.T(result, "32").values - curves.T(result, "41").values[::-1]).max()
    depth, unseen = -R.values.min(), UNSEEN.times(1 / bar.size)
    checks = [
        near("The largest |T32(B) − T41(−B)|", asymmetry, 0, paper.SAME_T),
        below("The highest R, over the depth of the minimum", R.values.max() / depth, unseen),
        equal("Valleys of R that reach half that depth", curves.valleys(R), 1),
        near("R(0), against the lowest R", curves.at(R, 0), -depth, bar.ripple, "Ω"),
        below(
            "The largest |R| past 1.1 B_0, over that depth", abs(R.values[abs(B) > 1.1 * bar.B0]).max() / depth, unseen
        ),
    ]
    return Findings(figure, checks)
