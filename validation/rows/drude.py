"""A long wire with bulk scattering tends to Drude's conductivity.

The walls are specular. The conductivity is read from the growth of R between two lengths, which leaves out the
contacts, and is compared with σ = (2e²/h) k_F ℓ.
"""

import numpy as np

from tmf.physics import graphene
from validation import drawing, paper, wires
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

WIDTH = 1.0  # µm
FREE_PATHS = 0.2, 1.0  # µm
LENGTHS = np.array([0.5, 1, 2, 5, 10, 20, 40])  # in free paths
SHORT = 3  # five free paths, by which the layers at the two ends have parted


def run(runs: Runs) -> Findings:
    figure, (ax,) = drawing.panels()
    checks, rays = [], 40_000 if runs.quick else 1_000_000
    for path in FREE_PATHS[1:] if runs.quick else FREE_PATHS:
        devices = [wires.wire(WIDTH, length * path, mean_free_path=path) for length in LENGTHS]
        results = [runs.classical(device, [0], channels="continuous", rays=rays) for device in devices]
        R, error = (np.array([each[name].item() for each in results]) for name in ("resistance", "resistance_error"))
        drude = graphene.RESISTANCE_QUANTUM / (graphene.wave_number(paper.ENERGY) * path) * LENGTHS * path / WIDTH
        growth = R[-1] - R[SHORT]
        sampling = Tolerance(4 * np.hypot(error[-1], error[SHORT]) / growth, "four sampling errors")
        checks.append(near(f"σ over Drude's, ℓ = {path:g} µm", (drude[-1] - drude[SHORT]) / growth, 1, sampling))
        ax.semilogx(LENGTHS, drude / R, "o-", markersize=4, linewidth=1, label=f"ℓ = {path:g} µm")
    ax.axhline(1, **drawing.THEORY)
    drawing.finish(ax, "$L/(WR)$ over Drude's σ, contacts included", x="$L$/ℓ")
    return Findings(figure, checks)
