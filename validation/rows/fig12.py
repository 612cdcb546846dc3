"""Fig. 12: 100 rough samples each, at s = 20.05 and B = 0.

Runs of M_R sites are cut back by two zigzag chains, which are two rows of each sublattice, each run with chance 1/2.
"""

import math

import numpy as np

import tmf
from validation import drawing
from validation.checks import Findings, Tolerance, above, near
from validation.runs import Runs

PAPER = {(2, 6): (18.50, 4.65), (4, 10): (19.72, 6.49)}  # Ω: the mean and the standard deviation of 100 samples
STATISTICS = "three standard errors of the difference"


def run(runs: Runs) -> Findings:
    device, samples = tmf.presets.focusing_bar(), 4 if runs.quick else 100
    figure, (left, right) = drawing.panels(1, 2)
    checks = []
    for lengths, (mean, spread) in list(PAPER.items())[: 1 if runs.quick else 2]:
        roughness, label = tmf.quantum.Roughness(depth=2, runs=lengths), f"M_R in {list(lengths)}"
        result = runs.quantum(device, [0], scale=20.05, roughness=roughness, samples=samples)
        R = result.resistance.values.ravel()
        left.hist(R, np.arange(R.min() // 2 * 2, R.max() + 2, 2), histtype="step", label=label.replace("M_R", "$M_R$"))
        counts = np.arange(2, samples + 1)
        means, spreads = np.transpose([(R[:count].mean(), R[:count].std(ddof=1)) for count in counts])
        (line,) = right.plot(counts, means)
        right.fill_between(counts, means - spreads, means + spreads, alpha=0.2, color=line.get_color(), linewidth=0)
        right.errorbar(samples * (1 + lengths[0] / 50), mean, spread, fmt="o", color=line.get_color(), capsize=3)

        of_mean = Tolerance(3 * spread * math.sqrt(1 / 100 + 1 / samples), STATISTICS)
        of_spread = Tolerance(3 * spread * math.sqrt(1 / 198 + 1 / (2 * samples - 2)), STATISTICS)
        sign = Tolerance(3 * R.std(ddof=1) / math.sqrt(samples), "three standard errors")
        checks += [
            near(f"{label}: mean of R(0)", R.mean(), mean, of_mean, "Ω"),
            near(f"{label}: standard deviation", R.std(ddof=1), spread, of_spread, "Ω"),
            above(f"{label}: the mean stays positive", R.mean(), sign, "Ω"),
        ]
    drawing.finish(left, "samples", x=drawing.RESISTANCE)
    drawing.finish(right, x="samples", title="mean ± standard deviation; dots are the paper's")
    return Findings(figure, checks)
