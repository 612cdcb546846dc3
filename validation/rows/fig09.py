"""Fig. 9: lower densities, at s = 10.23.

B_1 goes as √n. Whether a curve still focuses is measured by its correlation with the billiard's, over the whole sweep.
"""

import numpy as np

import tmf
from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, above, below, equal, near
from validation.runs import Runs

CHANNELS = {paper.ENERGY: 27, 27.74: 11, 13.37: 5, 2.97: 1}  # by Fermi energy in meV
RESEMBLES = Tolerance(0.5**0.5, "the billiard explains half the variance")


def run(runs: Runs) -> Findings:
    energies = list(CHANNELS)[2 if runs.quick else 0 :]
    figure, panels = drawing.panels(len(energies) // 2, 2)
    channels, places, likeness = [], [], []
    for ax, energy in zip(panels, energies, strict=True):
        device, B1 = (
            tmf.presets.focusing_bar(fermi_energy=energy),
            graphene.focusing_field(energy, paper.LENGTHS["spacing"]),
        )
        B = paper.Bar(1, paper.Bar.of(runs).steps).fields() * (energy / paper.ENERGY)
        result, billiard = runs.quantum(device, B, scale=10.23), runs.classical(device, B).resistance
        channels.append(result.channels.sel(lead="2").item())
        places.append(curves.summit(result.resistance, B1, 1)[0])
        likeness.append(np.corrcoef(result.resistance, billiard)[0, 1])
        drawing.line(ax, result.resistance, drawing.scale_label(result), **drawing.QUANTUM)
        if not runs.quick:
            drawing.line(ax, runs.quantum(device, B, scale=1).resistance, "$s$ = 1", **drawing.UNSCALED)
        drawing.line(ax, billiard, "billiard", **drawing.CLASSICAL)
        drawing.finish(ax, title=f"{energy:g} meV, $N$ = {channels[-1]:g}", marks=(B1, 2 * B1))

    listed = ", ".join(map(str, energies[:-1]))
    checks = [
        equal("Channels of a probe", channels, [CHANNELS[energy] for energy in energies]),
        near(f"B/B_1 of the first peak at {listed} meV", places[:-1], 1, paper.SPREAD),
        above("Correlation with the billiard at those energies", likeness[:-1], RESEMBLES),
        below("The same with one channel", likeness[-1], RESEMBLES),
    ]
    return Findings(figure, checks)
