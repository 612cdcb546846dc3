"""Bilayer graphene: a circle without γ3, and with it jets, and peaks that move with the crystal.

The billiard, at 1e12 cm⁻². The expected values come from diagonalising the four-band Hamiltonian along rays in k, which
the billiard's own contour does not use. The jets leave a point contact into a half disc whose rim has 30 collectors.
They are normal to the flat sides of the two valleys' triangles, and so lie along zigzag directions, 60° apart.
"""

import math

import numpy as np
import shapely
from matplotlib.axes import Axes
from numpy.typing import NDArray

import tmf
from tmf.materials import Bilayer
from validation import contours, curves, drawing
from validation.checks import Check, Findings, Tolerance, above, near
from validation.runs import Runs

DENSITY = 1e12  # cm⁻²
COLLECTORS = 30
ANGLES = 0, 30  # degrees


def run(runs: Runs) -> Findings:
    figure, panels = drawing.panels(1, 3)
    contour = _by_diagonalising(Bilayer(), contours.bar(material=Bilayer(), density=DENSITY).fermi_energy)
    checks = [_circle(runs, panels[0]), *_jets(panels[1], contour), *_peaks(runs, panels[2], contour)]
    return Findings(figure, checks)


def _by_diagonalising(bilayer: Bilayer, energy: float) -> NDArray[np.complex128]:
    """k_x + i k_y in 1/µm where the lower conduction band has this energy, by bisection along each direction."""
    zero = bilayer.hamiltonian(0j)
    along_x, along_y = bilayer.hamiltonian(1 + 0j) - zero, bilayer.hamiltonian(1j) - zero
    step = 200 * np.exp(2j * np.pi * (np.arange(1800) + 0.5) / 1800)
    k = step.copy()
    for _ in range(30):
        levels = np.linalg.eigvalsh(zero + k.real[:, None, None] * along_x + k.imag[:, None, None] * along_y)
        step /= 2
        k += step * np.sign(energy - levels[:, 2])
    return k


def _circle(runs: Runs, ax: Axes) -> Check:
    B, rays = np.linspace(-0.1, 0.6, 5 if runs.quick else 36), 20_000 if runs.quick else 200_000
    monolayer = tmf.presets.focusing_bar(density=DENSITY)
    circle, round_ = (
        runs.classical(device, B, rays=rays, channels="continuous")
        for device in (monolayer, monolayer.replace(material=Bilayer(gamma3=0)))
    )
    drawing.line(ax, circle.resistance, "circle", **drawing.UNSCALED)
    drawing.line(ax, round_.resistance, "bilayer, $γ_3$ = 0", **drawing.CLASSICAL)
    drawing.finish(ax, title="the paper's bar")
    gap = abs((round_.transmission - circle.transmission) / circle.channels.rename(lead="injector")).values.max()
    return near("γ3 = 0: the largest difference of a T_ij/N_j from the circle's", gap, 0, contours.sampling(rays))


def _jets(ax: Axes, contour: NDArray[np.complex128]) -> list[Check]:
    bounds = np.linspace(0, np.pi, COLLECTORS + 1)
    rim = np.column_stack([np.cos(bounds), np.sin(bounds)])
    leads = {k: np.vstack([rim[k : k + 2], 1.1 * rim[k : k + 2][::-1]]) for k in range(COLLECTORS)}
    leads = {"source": shapely.box(-0.001, -0.1, 0.001, 0), **leads}
    device = tmf.Device(rim, leads, density=DENSITY, material=Bilayer(), crystal_angle=33)
    # Rays, and not T, since few of those from the rim find the point contact, and their noise would enter T.
    exits = [path.collector for path in tmf.classical.trajectories(device, 0, "source", rays=10_000)]
    found = np.array([exits.count(str(k)) for k in range(COLLECTORS)]) / len(exits)

    steps = np.diff(contour, append=contour[0]) * np.exp(1j * math.radians(device.crystal_angle))
    expected = np.histogram(np.angle(-1j * steps) % np.pi, bounds, weights=abs(steps.real))[0] / abs(steps.real).sum()
    cosine, middles = -np.diff(np.cos(bounds)) / 2, np.degrees(bounds[1:] + bounds[:-1]) / 2
    ax.plot(middles, cosine, label="cosine law", linestyle=":", **drawing.THEORY)
    ax.plot(middles, expected, label="from the band", **drawing.UNSCALED)
    ax.plot(middles, found, "o", color=drawing.CLASSICAL["color"], markersize=3, label="billiard")
    drawing.finish(ax, "share of the current", x="angle from the edge (°)", title="point contact, crystal angle 33°")
    thirds = (found / cosine).reshape(3, -1)
    jets = middles.reshape(3, -1)[range(3), thirds.argmax(1)]
    return [
        near(
            "Jets: the largest error of a collector's share",
            abs(found - expected).max(),
            0,
            Tolerance(0.005, "two of the contour's edges, each of which has one direction"),
        ),
        near(
            "Jets: their directions, at a crystal angle of 33°",
            jets,
            (33, 93, 153),
            Tolerance(3, "half a collector"),
            "°",
        ),
        above("Jets: their current over the cosine law's", thirds.max(1), Tolerance(2, "twice an even flow")),
    ]


def _peaks(runs: Runs, ax: Axes, contour: NDArray[np.complex128]) -> list[Check]:
    expected = np.array([contours.field(_width(contour * np.exp(1j * math.radians(angle)))) for angle in ANGLES])
    B = expected.mean() * (np.linspace(0.88, 1.1, 23) if runs.quick else np.linspace(0.7, 1.3, 81))
    peaks = []
    for angle, field, colour in zip(ANGLES, expected, ("C0", "C1"), strict=True):
        R = runs.classical(contours.bar(material=Bilayer(), density=DENSITY, crystal_angle=angle), B).resistance
        peaks.append(curves.summit(R, field, 1)[0] * field)
        drawing.line(ax, R, f"crystal angle {angle}°", color=colour)
    drawing.finish(ax, title="$w/d$ = 0.04", marks=expected)
    return [
        near("First peak at 0° and 30°, over ħ × the longest chord/ed", peaks / expected, 1, contours.CHORDS),
        above("|B(0°)/B(30°) − 1| of that peak", abs(peaks[0] / peaks[1] - 1), contours.CHORDS),
    ]


def _width(contour: NDArray[np.complex128]) -> float:
    """The longest chord along k_y."""
    shape = shapely.Polygon(np.column_stack([contour.real, contour.imag]))
    cuts = [shapely.LineString([(k, -1e4), (k, 1e4)]) for k in np.linspace(*shape.bounds[::2], 201)]
    return float(shapely.length(shapely.intersection(shape, cuts)).max())
