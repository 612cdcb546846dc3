"""Synthetic measurements: a model's curve with what a cryostat and a real sample add to it."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import constants, interpolate

AMPLITUDE = 0.6
LAG = 0.002  # T
NOISE = 2.0  # Ω
OSCILLATION = 12.0  # Ω, at the strongest field

Floats = NDArray[np.float64]


def measured(curve: xr.DataArray, density: float, sweep: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """B and R of a sweep up and down again."""
    B = np.concatenate([sweep, sweep[::-1]])
    return B, resistance(curve, density, B - LAG * np.repeat([1, -1], len(sweep)), random)


def resistance(curve: xr.DataArray, density: float, B: Floats, random: np.random.Generator) -> Floats:
    """The curve, weakened, on a background, with Shubnikov-de Haas oscillations and noise."""
    size = abs(B).clip(1e-6)
    frequency = abs(density) * 1e4 * constants.h / (4 * constants.e)
    envelope = OSCILLATION * np.sqrt(size / size.max()) * np.exp(1.8 * (1 - size.max() / size))
    oscillation = envelope * np.cos(2 * np.pi * (frequency / size + random.random()))
    peaks = interpolate.CubicSpline(curve.B, curve.fillna(0))(B)
    return AMPLITUDE * peaks + 15 + 60 * size + 200 * B**2 + oscillation + random.normal(0, NOISE, len(B))
