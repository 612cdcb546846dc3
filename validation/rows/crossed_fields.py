"""A magnetic field closes a linear p-n junction as (1 − β²)^(3/4).

The potential rises evenly with a slope F between two wide contacts, from electrons to as many holes, and β = evB/F.
Each contact is closer to the line of neutrality than its cyclotron radius, so every carrier that can tunnel comes from
one and reaches the other. At B = 0 the conductance is (2e²/h) (W/π) √(F/ħv). The lattice is not scaled.
"""

import numpy as np
import xarray as xr

from tmf.physics import graphene
from tmf.plot import style
from validation import drawing, paper, wires
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

WIDTH, LENGTH = 2.0, 0.12  # µm
BETAS = np.array([0, 0.2, 0.3, 0.4, 0.5, 0.6])
CLOSE = Tolerance(0.05, "the two walls disturb about a length of the strip, which is 6 % of its width")


def run(runs: Runs) -> Findings:
    figure, (ax,) = drawing.panels()
    betas = BETAS[[0, -1]] if runs.quick else BETAS
    ramp = xr.DataArray(np.outer([0, 2 * paper.ENERGY], [1, 1]), {"x": [0, LENGTH], "y": [0, WIDTH]}, ("x", "y"))
    device = wires.wire(WIDTH, LENGTH, potential=ramp, crystal_angle=30)
    slope = 2 * graphene.wave_number(paper.ENERGY) / LENGTH  # F/ħv
    B, at_rest, checks = betas * slope / graphene.E_OVER_HBAR, WIDTH / np.pi * np.sqrt(slope), []
    for model, marker, result in (
        ("quantum", "o", runs.quantum(device, B)),
        ("classical", "x", runs.classical(device, B, channels="continuous")),
    ):
        G = result.transmission.values[:, 1, 0] / at_rest
        claim = f"{model}: G over the formula at β = {', '.join(f'{beta:g}' for beta in betas)}"
        checks.append(near(claim, G / (1 - betas**2) ** 0.75, 1, CLOSE))
        ax.plot(betas, G, marker, label=model, color=style.COLOURS[model])
    fine = np.linspace(0, 0.65)
    ax.plot(fine, (1 - fine**2) ** 0.75, label="$(1 - β^2)^{3/4}$", **drawing.THEORY)
    drawing.finish(ax, "$G$ over its formula at $B$ = 0", x="β")
    return Findings(figure, checks)
