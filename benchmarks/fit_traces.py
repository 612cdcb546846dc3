"""Fits of synthetic traces with a background, oscillations, a lag and a weak signal, and whether the errors hold."""

import time
from typing import Any

import numpy as np
import xarray as xr

import tmf
from benchmarks import synthetic

SWEEP = np.linspace(-0.15, 0.45, 1000)
SPECULARITIES = (0.4, 0.7)
DENSITIES = np.linspace(3e11, 5e11, 5)
TEMPERATURES = (4, 50)
NAMES = ("density", "specularity", "amplitude")
TARGETS = {"density": " (target 0.02)", "specularity": " (target 0.1)"}
RAYS = 25_000  # of a fit. The truth has 16 times as many, since its own sampling error is in no stated error.


def truths(checkpoint: str | None = None) -> xr.DataArray:
    """The billiard's R for each trace, a little beyond the sweep."""
    return tmf.classical.transmission(
        tmf.presets.focusing_bar(),
        np.linspace(SWEEP[0] - 0.01, SWEEP[-1] + 0.01, 311),
        density=DENSITIES,
        specularity=list(SPECULARITIES),
        temperature=list(TEMPERATURES),
        channels="continuous",
        rays=16 * RAYS,
        seed=1000,
        checkpoint=checkpoint,
    ).resistance


def trial(number: int, truth: xr.DataArray) -> tuple[list[float], list[float], float]:
    """One fit, with its own rays, from a density 30 % off: its misses, those in stated errors, and its seconds."""
    random, density = np.random.default_rng(number), float(truth.density)
    trace = synthetic.measured(truth, density, SWEEP, random)
    guess = tmf.presets.focusing_bar(density=density * random.choice([0.7, 1.3]))
    options: dict[str, Any] = {"background": 2, "absolute": True, "temperature": float(truth.temperature)}
    began = time.process_time()
    best = tmf.fit(guess, trace, parameters=NAMES, rays=RAYS, seed=number, workers=1, **options)
    seconds = time.process_time() - began
    misses = np.array([best.values[name] for name in NAMES]) - (density, float(truth.specularity), synthetic.AMPLITUDE)
    return list(misses / (density, 1, 1)), list(misses / [best.errors[name] for name in NAMES]), seconds


def measure(checkpoint: str | None = None) -> dict[str, float]:
    """The density's miss is relative."""
    curves = truths(checkpoint).stack(trace=("density", "specularity", "temperature"))
    trials = [trial(number, curves.isel(trace=number)) for number in range(curves.sizes["trace"])]
    misses, pulls, seconds = map(np.array, zip(*trials, strict=True))
    figures = {"one fit, median processor seconds": np.median(seconds)}
    for name, miss, pull in zip(NAMES, misses.T, pulls.T, strict=True):
        figures[f"{name}: worst miss{TARGETS.get(name, '')}"] = abs(miss).max()
        figures[f"{name}: share within one error (should be 0.68)"] = np.mean(abs(pull) < 1)
        figures[f"{name}: share within two errors (should be 0.95)"] = np.mean(abs(pull) < 2)
        figures[f"{name}: mean miss in errors"] = pull.mean()
        figures[f"{name}: rms miss in errors"] = np.sqrt(np.mean(pull**2))
    return figures
