"""A Corbino disc has Sharvin's conductance, until the orbits no longer span its ring.

Both contacts are closed circles, of radii r and R. At B = 0 every ray from the inner one arrives, so T = 4k_F r. In a
field the canonical angular momentum is conserved, and that share of it passes which both circles admit:
T/4k_F r = (R + r)/2r × [1 − (R − r)/2r_c], between 0 and 1. The lattice is unscaled.
"""

import numpy as np
import shapely

import tmf
from tmf.physics import graphene
from validation import drawing, paper
from validation.checks import Findings, Tolerance, below, near
from validation.runs import Runs

RAYS = 50_000
FACETS = Tolerance(0.15, "the corners between facets reflect, and each facet rounds its channels")
SAMPLING = Tolerance(3 / RAYS**0.5, "3/√rays")
CLOSED = Tolerance(0.02, "tunnelling, and facets that stray from the circles")
PAST = 1.25  # of the field at which 2r_c = R − r


def run(runs: Runs) -> Findings:
    inner, outer = (0.1, 0.3) if runs.quick else (0.25, 0.65)
    centre = shapely.Point(0, 0)
    leads = {"rim": centre.buffer(2 * outer) - centre.buffer(outer, 64), "core": centre.buffer(inner, 64)}
    device = tmf.Device(centre.buffer(1.1 * outer), leads, fermi_energy=paper.ENERGY)
    cutoff = float(graphene.focusing_field(paper.ENERGY, outer - inner))
    sharvin = 4 * float(graphene.wave_number(paper.ENERGY)) * inner
    x = np.array([0, 0.75, 1.5]) if runs.quick else np.linspace(0, 1.5, 13)
    expected = ((outer + inner) / (2 * inner) * (1 - x)).clip(0, 1)
    lattice, billiard = (
        result.transmission.sel(collector="rim", injector="core").values / sharvin
        for result in (runs.quantum(device, x * cutoff, scale=1), runs.classical(device, x * cutoff, rays=RAYS))
    )

    figure, (ax,) = drawing.panels()
    fine = np.linspace(0, x[-1], 301)
    ax.plot(fine, ((outer + inner) / (2 * inner) * (1 - fine)).clip(0, 1), label="closed form", **drawing.THEORY)
    ax.plot(x, lattice, "o", color=drawing.QUANTUM["color"], label="lattice")
    ax.plot(x, billiard, ".", color=drawing.CLASSICAL["color"], label="billiard")
    drawing.finish(ax, "$G$ over Sharvin's", x="$(R - r)/2r_c$", marks=[1])
    checks = [
        near("Lattice: G over Sharvin's at B = 0", lattice[0], 1, FACETS),
        near("Lattice: the largest error of that ratio over the fields", abs(lattice - expected).max(), 0, FACETS),
        below(f"Lattice: that ratio from {PAST} times the cut-off field on", lattice[x >= PAST], CLOSED),
        near("Billiard: the largest error of that ratio", abs(billiard - expected).max(), 0, SAMPLING),
    ]
    return Findings(figure, checks)
