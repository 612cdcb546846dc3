"""A straight junction across a strip passes what the Dirac equation gives for its profile.

The strip is 1 µm wide and has armchair walls, which keep the wave number along the junction. The gate dopes its far
half and the lead there, to as many holes (n-p) or to 0.3 of the Fermi energy (n-n′). The expected G integrates the
transmission of the one-dimensional Dirac equation over that wave number. The lattice is not scaled.
"""

import numpy as np
from shapely import box

import tmf
from tmf.physics import graphene
from tmf.plot import style
from validation import dirac, drawing, paper, wires
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

WIDTH, LENGTH = 1.0, 0.36  # µm
EDGES = np.array([0.002, 0.005, 0.015, 0.04, 0.1])  # µm
RATIOS = {"n-p": -1.0, "n-n′": 0.3}  # of the two Fermi energies
CLOSE = Tolerance(0.03, "the lattice has 21 to 71 channels in place of a continuum")


def strip(ratio: float, edge: float) -> tmf.Device:
    gate = tmf.Gate(box(LENGTH / 2, -5, 5, 5), fermi_energy=ratio * paper.ENERGY, width=edge)
    return wires.wire(WIDTH, LENGTH, gates={"far": gate}, crystal_angle=30)


def run(runs: Runs) -> Findings:
    figure, axes = drawing.panels(1, 2)
    edges, k, checks = EDGES[2:3] if runs.quick else EDGES, graphene.wave_number(paper.ENERGY), []
    for ax, (name, ratio) in zip(axes, RATIOS.items(), strict=True):
        devices = [strip(ratio, edge) for edge in edges]
        expected = np.array([WIDTH * dirac.conductance(k, ratio * k, edge) for edge in edges])
        ax.semilogx(1e3 * edges, expected, label="Dirac equation", **drawing.THEORY)
        for model, marker, results in (
            ("quantum", "o", [runs.quantum(device, [0]) for device in devices]),
            ("classical", "x", [runs.classical(device, [0], channels="continuous") for device in devices]),
        ):
            G = np.array([each.transmission.values[0, 1, 0] for each in results])
            widths = ", ".join(f"{1e3 * edge:g}" for edge in edges)
            checks.append(near(f"{name}, {model}: G over Dirac's at {widths} nm", G / expected, 1, CLOSE))
            ax.semilogx(1e3 * edges, G, marker, label=model, color=style.COLOURS[model])
        drawing.finish(ax, "$G$ (2e²/h)", x="width of the junction (nm)", title=name)
    return Findings(figure, checks)
