"""A neutral strip between doped contacts has the minimum conductivity, 4e²/πh.

The strip is 100 nm long, with armchair edges, on the unscaled lattice. A gate dopes both contacts to 300 meV, with a
step 1 nm wide. At the Dirac point only evanescent waves cross it, so the billiard has no such current. The line is the
sum over the strip's modes for infinitely doped contacts: T = 1/|cos kL + i (k_F/k) sin kL|², with k² = k_F² − q².
"""

import numpy as np
from numpy.typing import NDArray
from shapely import box

import tmf
from tmf.physics import graphene
from validation import curves, drawing
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

CONTACTS = 300.0  # meV
STEP, MARGIN = 0.001, 0.01  # µm: the width of the gate's edge, and the doped graphene beyond it
FINITE = Tolerance(0.05, "contacts of finite doping, with a step of finite width")


def strip(length: float, width: float) -> tmf.Device:
    """Neutral from x = 0 to `length`."""
    gate = tmf.Gate(box(-1, -1, 0, 2) | box(length, -1, 2, 2), fermi_energy=CONTACTS, width=STEP)
    leads = {1: box(-0.5, 0, -MARGIN, width), 2: box(length + MARGIN, 0, 1, width)}
    body = box(-MARGIN, 0, length + MARGIN, width)
    return tmf.Device(body, leads, density=0, gates={"contacts": gate}, crystal_angle=30)


def ideal(phase: NDArray[np.float64], aspect: float) -> NDArray[np.float64]:
    """σ over 4e²/πh of a metallic armchair strip, at k_F L = `phase` and W/L = `aspect`."""
    k = np.sqrt(phase[:, None] ** 2 - (np.arange(-100, 101) * np.pi / aspect) ** 2 + 0j)
    return (abs(np.cos(k) + 1j * phase[:, None] * np.sinc(k / np.pi)) ** -2).sum(axis=1) * np.pi / (2 * aspect)


def run(runs: Runs) -> Findings:
    length, aspects = (0.05, [5]) if runs.quick else (0.1, [5, 8])
    phases = np.array([0.0, 2.0]) if runs.quick else np.linspace(-3, 3, 7)

    def conductivity(aspect: float, phase: NDArray[np.float64]) -> NDArray[np.float64]:
        density = graphene.density(graphene.HBAR_VF * phase / length)
        result = runs.quantum(strip(length, aspect * length), [0], scale=1, density=density)
        return curves.T(result, "21").values[:, 0] * np.pi / (2 * aspect)

    swept = conductivity(aspects[0], phases)
    neutral = [swept[phases == 0].item(), *(conductivity(aspect, np.zeros(1)).item() for aspect in aspects[1:])]
    figure, (ax,) = drawing.panels()
    fine = np.linspace(phases[0], phases[-1], 201)
    ax.plot(fine, ideal(fine, aspects[0]), label="infinitely doped contacts", **drawing.THEORY)
    ax.plot(phases, swept, "o", label="lattice", **drawing.QUANTUM)
    drawing.finish(ax, r"$\sigma$ ($4e^2/\pi h$)", x="$k_F L$, negative for holes", title=f"$W/L$ = {aspects[0]}")
    error = abs(swept / ideal(phases, aspects[0]) - 1).max()
    checks = [
        near(f"σ over 4e²/πh at the Dirac point, for W/L = {', '.join(map(str, aspects))}", neutral, 1, FINITE),
        near("The largest relative error of σ on either side of it", error, 0, FINITE),
    ]
    return Findings(figure, checks)
