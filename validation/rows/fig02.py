"""Fig. 2: ribbon bands and scaling.

The bands come from a ribbon's Bloch Hamiltonian, diagonalised in the script. They share no code with the closed form
from which `tmf` takes its scaled energy. The figure's widths are read as running between the outermost atoms.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.physics import graphene
from tmf.quantum.scaling import Scaling
from validation import drawing, paper
from validation.checks import Findings, Tolerance, equal, near
from validation.runs import Runs

RIBBONS = (0.0244, 1010.0), (0.0108, 2050.0)  # the figure's widths in µm and Fermi energies in meV
SCALES = 5.12, 10.23, 20.05, 29.49, 33.80
ADJUSTMENT = Tolerance(0.05, "the 5 % by which the paper itself adjusts ε̃_F")


def bands(rows: int, phases: ArrayLike) -> NDArray[np.float64]:
    """The positive energies in meV of an armchair ribbon, at each phase 3k a0/2."""
    across = np.eye(rows, k=1) + np.eye(rows, k=-1)
    blocks = across + np.exp(1j * np.asarray(phases))[:, None, None] * np.eye(rows)  # from sublattice A to B
    return graphene.T0 * np.linalg.svd(blocks, compute_uv=False)


def channels(rows: int, energy: float) -> int:
    """The bands that rise through an energy between the centre of the zone and its edge."""
    centre, edge = (bands(rows, [0, np.pi / 2]) < energy).sum(axis=1)
    return int(centre - edge)


def run(runs: Runs) -> Findings:
    figure, panels = drawing.panels(1, 2)
    rows = [round(2 * width / graphene.A) + 1 for width, _ in RIBBONS]
    phases = np.linspace(0, np.pi / 2, 9 if runs.quick else 61)
    for ax, count, (width, energy) in zip(panels, rows, RIBBONS, strict=True):
        levels = bands(count, phases) / 1000
        for sign in 1, -1:
            ax.plot(sign * phases * 2 / np.sqrt(3), levels, linewidth=0.5, **drawing.QUANTUM)
        ax.axhline(energy / 1000, **drawing.CLASSICAL)
        ax.locator_params(axis="x", nbins=5)
        ax.set(ylim=(0, 1.35 * energy / 1000), xlim=np.array([-1, 1]) * energy / 2000)
        drawing.finish(ax, "$E$ (eV)", x="$ka$", title=f"{width * 1000:g} nm, {channels(count, energy)} channels")

    (_, real), (_, printed) = RIBBONS
    wide, scaled = channels(rows[0], real), Scaling("ribbon", "armchair", *rows).scaled_energy(real)
    found = [channels(each.scaled_rows, each.scaled_energy(paper.ENERGY)) for each in map(paper.scaling, SCALES)]
    checks = [
        equal(
            "Channels of the narrow ribbon at the paper's 2.05 eV, against the wide one",
            channels(rows[1], printed),
            wide,
        ),
        equal("The same at the energy that the procedure gives", channels(rows[1], scaled), wide),
        near("That scaled energy", scaled, printed, ADJUSTMENT.times(printed), "meV"),
        equal(f"Channels of the bar's probe at s = {', '.join(map(str, SCALES))}", found, 27),
    ]
    return Findings(figure, checks)
