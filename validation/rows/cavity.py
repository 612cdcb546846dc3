"""An n-p-n cavity shows Fabry-Pérot fringes, in the quantum model alone.

A gate 150 nm long crosses a strip 400 nm wide, with edges 20 nm wide. Waves that meet the junctions nearly head-on go
back and forth between them, so G has one fringe for each π that θ = ∫ k dx gains between the two lines E = V. The
lattice is unscaled. A fringe's amplitude is that of the sinusoid in θ which fits best, on top of a parabola.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr
from shapely import box

import tmf
from tmf.device.gates import SIGMAS_IN_WIDTH
from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Findings, Tolerance, above, below, near
from validation.runs import Runs

LENGTH, EDGE, MARGIN = 0.15, 0.02, 0.05  # µm
RAYS = 40_000
OBLIQUE = Tolerance(0.05, "the waves that are reflected meet the junctions at 10° to 20°")
MEAN = Tolerance(0.05, "a broken number of fringes, and modes in place of a continuum")
SAMPLING = Tolerance(3 / RAYS**0.5, "3/√rays")


def cavity(width: float) -> tmf.Device:
    """A strip with a gate from x = 0 to `LENGTH`."""
    leads = {1: box(-1, 0, -MARGIN, width), 2: box(LENGTH + MARGIN, 0, 1, width)}
    gates = {"top": tmf.Gate(box(0, -1, LENGTH, 2), density=-4e11, width=EDGE)}
    body = box(-MARGIN, 0, LENGTH + MARGIN, width)
    return tmf.Device(body, leads, fermi_energy=paper.ENERGY, gates=gates, crystal_angle=30)


def phase(energies: NDArray[np.float64]) -> NDArray[np.float64]:
    """θ/π for Fermi energies in meV under the gate."""
    x, sigma = np.linspace(-MARGIN, LENGTH + MARGIN, 5001), EDGE / SIGMAS_IN_WIDTH
    local = paper.ENERGY + np.outer(energies - paper.ENERGY, ndtr(x / sigma) - ndtr((x - LENGTH) / sigma))
    return np.trapezoid(-local.clip(max=0), x) / (np.pi * graphene.HBAR_VF)


def fringes(theta: NDArray[np.float64], G: NDArray[np.float64], periods: NDArray[np.float64]) -> tuple[float, float]:
    """The best of some periods, and its amplitude over the mean of G."""
    fits = []
    for period in periods:
        wave = 2 * np.pi * theta / period
        terms = np.column_stack([np.cos(wave), np.sin(wave), np.vander(theta, 3)])
        weights = np.linalg.pinv(terms) @ G
        fits.append((np.linalg.norm(terms @ weights - G), period, np.hypot(*weights[:2]) / G.mean()))
    return min(fits)[1:] if np.isfinite(G).all() else (np.nan, np.nan)


def run(runs: Runs) -> Findings:
    device = cavity(0.2 if runs.quick else 0.4)
    energies = -np.linspace(70, 110, 13) if runs.quick else -np.linspace(60, 135, 41)
    theta, gates = phase(energies), {"top": graphene.density(energies)}
    lattice = curves.T(runs.quantum(device, [0], scale=1, gates=gates), "21").values[:, 0]
    billiard = curves.T(runs.classical(device, [0], gates=gates, rays=RAYS), "21").values[:, 0]

    figure, (ax,) = drawing.panels()
    ax.plot(theta, lattice, ".-", label="lattice", **drawing.QUANTUM)
    ax.plot(theta, billiard, label="billiard", **drawing.CLASSICAL)
    drawing.finish(ax, "$G$ ($2e^2/h$)", x=r"$\theta/\pi$")
    period, amplitude = fringes(theta, lattice, np.linspace(0.55, 2, 726))
    checks = [
        near("Lattice: the period of G in θ/π", period, 1, OBLIQUE),
        above("Lattice: the fringes' relative amplitude", amplitude, SAMPLING),
        below("Billiard: the same at that period", fringes(theta, billiard, np.array([period]))[1], SAMPLING),
        near("The mean of G, lattice over billiard", lattice.mean() / billiard.mean(), 1, MEAN),
    ]
    return Findings(figure, checks)
