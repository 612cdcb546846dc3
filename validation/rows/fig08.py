"""Fig. 8: the billiard beside the lattice.

The paper launches its rays isotropically, from 500 points at 100 angles. The default of `tmf` is the cosine law, which
the flux through a mouth obeys. The paper gives no figure for the gap between its two curves.
"""

from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, near
from validation.runs import Runs

ORDERS = 0.5, 1, 1.5, 2
CAUSE = (
    "The isotropic law launches more grazing rays than a flux holds. Its curve has both peaks and both dips, but also "
    "cusps that the lattice lacks, and one of them tops the second peak on its low side. The cosine law has none."
)


def run(runs: Runs) -> Findings:
    bar = paper.Bar.of(runs)
    device, B = bar.device(), bar.fields()
    scaled, real = (runs.quantum(device, B, scale=scale).resistance for scale in (20.05, 1))
    cosine = runs.classical(device, B).resistance
    isotropic = runs.classical(device, B, emission="isotropic", grid=(500, 100)).resistance

    figure, (ax,) = drawing.panels()
    drawing.line(ax, scaled, "lattice, $s$ = 20.05", **drawing.QUANTUM)
    drawing.line(ax, real, "lattice, $s$ = 1", **drawing.UNSCALED)
    drawing.line(ax, cosine, "billiard, cosine", **drawing.CLASSICAL)
    drawing.line(ax, isotropic, "billiard, isotropic", color="#009E73", linestyle="-.")
    drawing.finish(ax, marks=(bar.B1, 2 * bar.B1))

    expected = curves.places(scaled, bar.B1, ORDERS)
    claim = "B/B_1 of dip, peak, dip, peak: {} law against s = 20.05"
    by_cosine = near(claim.format("cosine"), curves.places(cosine, bar.B1, ORDERS), expected, paper.SPREAD)
    by_isotropic = near(claim.format("isotropic"), curves.places(isotropic, bar.B1, ORDERS), expected, paper.SPREAD)
    checks = [by_isotropic.explained(CAUSE, by_cosine), by_cosine]
    gaps = [curves.rms(cosine - lattice) for lattice in (scaled, real)]
    wider = [curves.rms(isotropic - lattice) for lattice in (scaled, real)]
    main_features = Tolerance(curves.rms(scaled) / 2, "half the curve's rms, which leaves 3/4 of its power explained")
    twice = Tolerance(2 * bar.ripple.size, "twice the interference")
    checks += [
        below("rms gap of the cosine law from s = 20.05 and s = 1", gaps, twice, "Ω"),
        below("That gap over the isotropic law's, at s = 1", gaps[1] / wider[1], Tolerance(1, "flux obeys the cosine")),
    ]
    if not runs.quick:  # the bound leaves no room for the small bar's interference
        checks.append(below("rms gap of the isotropic law from s = 20.05 and s = 1", wider, main_features, "Ω"))
    return Findings(figure, checks)
