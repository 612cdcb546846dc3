"""Fig. 11: the experiment's two set-ups.

25 K, L2 = 3.5 µm, s = 20.05, and ε̃_F raised to the 1.37 eV with which the paper fits its data. The measured points
are not available, so none is drawn and the agreement with them is not checked. The billiard stands beside the lattice,
with its Fermi energy raised in the same ratio. Each field takes 25 energies, so the fields are 17 mT apart in place of
5.
"""

import numpy as np

import tmf
from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, below, equal, near
from validation.runs import Runs

FITTED = 1370.0  # meV


def run(runs: Runs) -> Findings:
    bar = paper.Bar(0.25, 2) if runs.quick else paper.Bar(1, 6)
    raised = FITTED / paper.scaling(20.05).scaled_energy(graphene.fermi_energy(4e11))
    # With the quick form's 7 channels the second peak is mostly interference, so it stops at the first.
    sweep, orders = (bar.B1 * np.array([0.8, 1, 1.2]), [1]) if runs.quick else (bar.fields(high=0.35), [1, 2])
    figure, panels = drawing.panels(1, 2)
    found = []
    for ax, preset, B, title in (
        (panels[0], tmf.presets.focusing_bar, sweep, "probes on one edge"),
        (panels[1], tmf.presets.opposite_probes, bar.fields(high=0.1), "probes on opposite edges"),
    ):
        device = bar.device(preset, right=3.5, density=4e11)
        lattice = runs.quantum(device, B, scale=20.05, scaled_energy=FITTED, temperature=25).resistance
        billiard = runs.classical(device.replace(density=4e11 * raised**2), B, temperature=25).resistance
        drawing.line(ax, lattice, "lattice", **drawing.QUANTUM)
        drawing.line(ax, billiard, "billiard", **drawing.CLASSICAL)
        drawing.finish(ax, title=title)
        found.append((lattice, billiard))

    (R, billiard), (opposite, _) = found
    moved = curves.places(R, raised * bar.B1, orders) / curves.places(billiard, raised * bar.B1, orders)
    checks = [
        below("1.37 eV over the procedure's ε̃_F", raised, Tolerance(1.05, "the paper's bound")),
        near("One edge: field of each peak, lattice over billiard", moved, 1, paper.SHIFT),
        equal("Opposite edges: valleys of R that reach half its depth", curves.valleys(opposite), 1),
        near(
            "Opposite edges: R(0), against the lowest R", curves.at(opposite, 0), opposite.values.min(), bar.ripple, "Ω"
        ),
    ]
    return Findings(figure, checks)
