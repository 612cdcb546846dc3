"""Fig. 5: T_ij(B), up to the quantum Hall regime.

T32 has a local maximum at B_1, and its steps begin past B_2. With Landau levels 0 to n below ε_F there are 2n + 1 edge
channels, and the last step is at ħk_F²/(2e) = 4.14 T. The thin black curves are unscaled.
"""

import numpy as np

import tmf
from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, near
from validation.runs import Runs

LAST_STEP = float(graphene.wave_number(paper.ENERGY)) ** 2 / (2 * graphene.E_OVER_HBAR)  # T
PLATEAU = Tolerance(0.1, "a twentieth of a step, for reflection at the field-free leads")
EMPTY = Tolerance(0.01, "1 %, for diffraction")


def run(runs: Runs) -> Findings:
    bar = paper.Bar.of(runs)
    device, B = bar.device(), bar.fields()
    result = runs.quantum(device, B, scale=20.05 if runs.quick else 10.23, tolerance=paper.STRICT)
    real, coarse = runs.quantum(device, B, scale=1), runs.quantum(device, B, scale=20.05)
    levels = np.array([1] if runs.quick else [4, 3, 2, 1])
    plateaus = [*LAST_STEP / (levels + 0.5), 4.5]
    between = [] if runs.quick else np.geomspace(0.42, 5, 24)
    strong = curves.T(runs.quantum(device, np.union1d(plateaus, between), scale=20.05), "32")

    figure, (left, middle, right) = drawing.panels(1, 3)
    tmf.plot.trajectories(device, bar.B1, "2", rays=24, ax=left)
    left.get_legend().remove()
    left.set_title("orbits from lead 2 at B₁", fontsize="medium")
    for leads in "41", "32", "42":
        drawing.line(middle, curves.T(result, leads), f"$T_{{{leads}}}$")
        drawing.line(middle, curves.T(real, leads), color="k", linewidth=0.4)
    drawing.finish(middle, "$T$", title=drawing.scale_label(result), marks=(bar.B1, 2 * bar.B1))
    drawing.line(right, curves.T(coarse, "32").sel(B=slice(0, None)), **drawing.QUANTUM)
    drawing.line(right, strong, marker=".", markersize=3, **drawing.QUANTUM)
    fine = np.geomspace(0.4, 5, 1000)
    right.plot(fine, 2 * (LAST_STEP // fine) + 1, label="$2n + 1$", **drawing.THEORY)
    drawing.finish(right, "$T_{32}$", title=drawing.scale_label(coarse))

    T32, T42 = curves.T(result, "32"), curves.T(result, "42")
    found = [curves.at(strong, field) for field in plateaus]
    checks = [
        near("The largest |T31 − T42|", abs(curves.T(result, "31") - T42).values.max(), 0, paper.SAME_T),
        near("B/B_1 of the maximum of T32", curves.summit(T32, bar.B1, 1)[0], 1, paper.SPREAD),
        near("B/B_1 of the dip of T42", curves.summit(-T42, bar.B1, 1)[0], 1, paper.SPREAD),
        below("T32/N at the most negative field", T32[0] / result.channels.sel(lead="2"), EMPTY),
        near(f"T32 at {', '.join(f'{field:.2f}' for field in plateaus)} T", found, [*2 * levels + 1, 1], PLATEAU),
    ]
    return Findings(figure, checks)
