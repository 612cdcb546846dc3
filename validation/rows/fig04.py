"""Fig. 4: s'/s against s.

The paper's text names only the highest of its three energies, 100 meV. The other two here are those of Fig. 9. Every
whole Ñ is drawn, so each curve has a strand for each value of Ñ mod 3.
"""

import numpy as np

from validation import drawing, paper
from validation.checks import Findings, Tolerance, falling, near
from validation.runs import Runs

ENERGIES = 27.74, paper.ENERGY, 100.0
LARGEST = Tolerance(
    0.05 * 36.68, "5 %, since the paper says neither which Ñ it tried nor where ε̃_F sits on its plateau"
)


def run(runs: Runs) -> Findings:
    probe = paper.scaling(1)
    figure, (ax,) = drawing.panels()
    for energy in ENERGIES:
        fewest = max(probe.coarsest(energy).scaled_rows, probe.rows // 45)
        counts = np.unique(np.geomspace(fewest, probe.rows, 40 if runs.quick else 600).round().astype(int))
        lattices = [probe.with_rows(int(count)) for count in counts]
        ratios = [each.energy_scale(energy) / each.scale for each in lattices]
        ax.plot([each.scale for each in lattices], ratios, ".", markersize=3, label=f"{energy:g} meV")
    drawing.finish(ax, "$s'/s$", x="$s$", marks=[36.68])

    def ratio(count: int, energy: float) -> float:
        return probe.with_rows(count).energy_scale(energy) / probe.with_rows(count).scale

    rounding = Tolerance(0.005, "the paper's last digit")
    checks = [
        near("The largest s at 100 meV", probe.coarsest(100).scale, 36.68, LARGEST),
        near("ε̃_F at s = 20.05", probe.with_rows(150).scaled_energy(paper.ENERGY) / 1000, 1.31, rounding, "eV"),
        falling("s'/s at 100 meV and s = 10.23, 20.05, 29.49, 33.80", [ratio(n, 100) for n in (294, 150, 102, 89)]),
        falling("s'/s at s = 33.80 and the three energies, lowest first", [ratio(89, energy) for energy in ENERGIES]),
    ]
    return Findings(figure, checks)
