"""Fig. 12: rough edges, at s = 20.05 and B = 0.

There are 100 samples of each kind, as in the paper.

The paper "adds or removes two rows of atoms from each sublattice". Here each run of M_R sites is cut back by two zigzag
chains, with chance 1/2. As many samples with notches one chain deep show how much that reading matters.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

import tmf
from validation import drawing
from validation.checks import Findings, Tolerance, above, near
from validation.runs import Runs

PAPER = {(2, 6): (18.50, 4.65), (4, 10): (19.72, 6.49)}  # Ω: the mean and the standard deviation of 100 samples
SAMPLES = 100
STATISTICS = "three standard errors of the difference"
CAUSE = (
    "The statistics of R(0) follow the shape of the edge, which the paper's text does not fix: it gives neither the "
    "chance of a step nor whether steps add up. Notches one chain deep in place of two move both the mean and the "
    "spread. The paper's mean for [2, 6] lies between the two, and its spread for [4, 10] is above both."
)


def run(runs: Runs) -> Findings:
    figure, (left, right) = drawing.panels(1, 2)
    samples = 4 if runs.quick else SAMPLES
    ensembles = {lengths: _sample(runs, 2, lengths, samples) for lengths in list(PAPER)[: 1 if runs.quick else 2]}
    checks, statistics = [], []
    for lengths, R in ensembles.items():
        (mean, spread), label = PAPER[lengths], f"M_R in {list(lengths)}"
        colour = _draw(left, right, R, label.replace("M_R", "$M_R$"))
        right.errorbar(samples * (1 + lengths[0] / 50), mean, spread, fmt="o", color=colour, capsize=3)
        of_mean = Tolerance(3 * spread * math.sqrt(1 / 100 + 1 / samples), STATISTICS)
        of_spread = Tolerance(3 * spread * math.sqrt(1 / 198 + 1 / (2 * samples - 2)), STATISTICS)
        sign = Tolerance(3 * R.std(ddof=1) / math.sqrt(samples), "three standard errors")
        checks.append(above(f"{label}: R(0) stays positive on average", R.mean(), sign, "Ω"))
        statistics += [
            near(f"{label}: mean R(0) of {samples} samples", R.mean(), mean, of_mean, "Ω"),
            near(f"{label}: standard deviation", R.std(ddof=1), spread, of_spread, "Ω"),
        ]
    if runs.quick:  # four samples cannot tell the two depths apart, which the mean needs
        checks += statistics[1::2]
    else:
        shallow = {lengths: _sample(runs, 1, lengths, samples) for lengths in PAPER}
        for lengths, R in shallow.items():
            _draw(left, right, R, f"{list(lengths)}, one chain deep")
        deep, flat = ensembles[2, 6], shallow[2, 6]
        chance = Tolerance(3 * math.hypot(deep.std(ddof=1), flat.std(ddof=1)) / math.sqrt(samples), STATISTICS)
        of_means = above("[2, 6]: mean with two chains minus that with one", deep.mean() - flat.mean(), chance, "Ω")
        wide, narrow = ensembles[4, 10].std(ddof=1), shallow[4, 10].std(ddof=1)
        chance = Tolerance(3 * math.hypot(wide, narrow) / math.sqrt(2 * samples - 2), STATISTICS)
        of_spreads = above("[4, 10]: the same for the standard deviation", wide - narrow, chance, "Ω")
        evidence = [of_means, of_spreads]
        checks += [check.explained(CAUSE, shown) for check, shown in zip(statistics, evidence * 2, strict=True)]
        checks += evidence
    drawing.finish(left, "samples", x=drawing.RESISTANCE)
    drawing.finish(right, x="samples", title="mean ± standard deviation; dots are the paper's")
    return Findings(figure, checks)


def _sample(runs: Runs, depth: int, lengths: tuple[int, int], samples: int) -> NDArray[np.float64]:
    roughness = tmf.quantum.Roughness(depth=depth, runs=lengths)
    result = runs.quantum(tmf.presets.focusing_bar(), [0], scale=20.05, roughness=roughness, samples=samples)
    return result.resistance.values.ravel()


def _draw(histogram: Axes, running: Axes, R: NDArray[np.float64], label: str) -> str:
    counts = np.arange(2, len(R) + 1)
    means, spreads = np.transpose([(R[:count].mean(), R[:count].std(ddof=1)) for count in counts])
    colour = running.plot(counts, means)[0].get_color()
    running.fill_between(counts, means - spreads, means + spreads, alpha=0.2, color=colour, linewidth=0)
    histogram.hist(R, np.arange(R.min() // 2 * 2, R.max() + 2, 2), histtype="step", color=colour, label=label)
    return colour
