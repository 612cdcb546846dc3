"""Fig. 10: 0 to 150 K, at s = 20.05.

Each field takes some 50 energies, and the hottest open over twice the channels, so the fields are 17 mT apart in place
of 5. A peak is measured by its prominence: its height above the higher of the two valleys beside it.
"""

import matplotlib
import numpy as np

from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, above, below, falling
from validation.runs import Runs

GONE = Tolerance(0.05, "a twentieth of its prominence at 0 K")


def run(runs: Runs) -> Findings:
    bar, temperatures = (paper.Bar(0.2, 1), [0, 150]) if runs.quick else (paper.Bar(1.0, 6), list(range(0, 151, 25)))
    device, B = bar.device(), 0.95 * bar.B1 * np.arange(1, 6) / 2 if runs.quick else bar.fields(high=0.35)
    results = {
        "lattice": runs.quantum(device, B, scale=20.05, temperature=temperatures),
        "billiard": runs.classical(device, B, temperature=temperatures),
    }
    figure, panels = drawing.panels(1, 2)
    panels[1].sharey(panels[0])
    colours = matplotlib.colormaps["plasma"](np.linspace(0, 0.85, len(temperatures)))
    checks = []
    for ax, (model, result) in zip(panels, results.items(), strict=True):
        lines = [result.resistance.sel(temperature=temperature) for temperature in temperatures]
        for R, temperature, colour in zip(lines, temperatures, colours, strict=True):
            drawing.line(ax, R, f"{temperature} K", color=colour)
        cut = f"{result.thermal_cut.max().item():.2%} of the weight cut"
        drawing.finish(ax, title=f"{model}, at most {cut}", marks=(bar.B1, 2 * bar.B1))

        first, second = (np.array([curves.prominence(R, bar.B1, order) for R in lines]) for order in (1, 2))
        left = (second / second[0])[1:] / (first / first[0])[1:]
        checks += [
            falling(f"The {model}'s first peak, from 0 to 150 K", first, "Ω"),
            below("The share left of the second peak over that of the first", left, Tolerance(1, "it fades sooner")),
            above("The share left of the first peak at 150 K", first[-1] / first[0], GONE),
            below("The share left of the second peak at 150 K", second[-1] / second[0], GONE),
        ]
    return Findings(figure, checks)
