"""The density and the crystal angle from synthetic traces of a hexagonal Fermi contour."""

import math
import time

import numpy as np

import tmf
from tmf.fitting import Fit

DENSITY, NOISE = 4e11, 2.0  # cm⁻², Ω
ANGLES = (8, 21, 47)  # degrees


def bar(probe_width: float = 0.2, points: int = 120) -> tmf.Device:
    """A focusing bar whose contour is k_F = 0.95 + 0.05 cos 6φ + 0.006 cos 12φ."""
    phi = np.linspace(0, 2 * np.pi, points, endpoint=False)
    k = 0.95 + 0.05 * np.cos(6 * phi) + 0.006 * np.cos(12 * phi)
    hexagon = tmf.materials.Contour(np.column_stack([k * np.cos(phi), k * np.sin(phi)]), valleys=2)
    return tmf.presets.focusing_bar(probe_width=probe_width, material=hexagon, density=DENSITY)


def fitted(device: tmf.Device, angle: float, rays: int) -> Fit:
    """The fit of a trace at that angle, made with other rays, from an angle of 0 and a density 30 % too low."""
    B = np.linspace(0.04, 0.36, 65)
    R = tmf.classical.transmission(device.replace(crystal_angle=angle), B, rays=2 * rays, seed=1000).resistance.values
    R = R + np.random.default_rng(0).normal(0, NOISE, len(B))
    return tmf.fit(device.replace(density=0.7 * DENSITY), (B, R), parameters=("density", "crystal_angle"), rays=rays)


def angle_miss(best: Fit, angle: float) -> float:
    """In degrees, up to the hexagon's turns and to its mirror image, which focuses alike."""
    return abs(math.remainder(best.values["crystal_angle"], 60)) - abs(math.remainder(angle, 60))


def measure() -> dict[str, float]:
    figures = {}
    for angle in ANGLES:
        began = time.process_time()
        best = fitted(bar(), angle, 20_000)
        figures[f"{angle}°: miss of the density in %"] = 100 * (best.values["density"] / DENSITY - 1)
        figures[f"{angle}°: its stated error"] = 100 * best.errors["density"] / DENSITY
        figures[f"{angle}°: miss of the angle in degrees"] = angle_miss(best, angle)
        figures[f"{angle}°: its stated error in degrees"] = best.errors["crystal_angle"]
        figures[f"{angle}°: processor seconds, with making the trace"] = time.process_time() - began
    return figures
