"""How well `tmf.fit` recovers known parameters from synthetic traces, and whether its errors cover them.

Run it with ``python -m benchmarks.fit_coverage``. It uses one core, and times are the process's CPU time.
"""

import time

import numpy as np
from numpy.typing import NDArray

import tmf

FIELDS = np.linspace(-0.1, 0.4, 101)
NOISE = 2.0  # Ω
TRACES = 20
NAMES = ("density", "specularity")


def synthetic_trace(device: tmf.Device, random: np.random.Generator) -> NDArray[np.float64]:
    """The billiard's R plus noise.

    Each field has a seed of its own, so that the billiard's sampling adds about 0.6 Ω of white noise and no shape.
    """
    options = {"rays": 50_000, "channels": "continuous", "progress": False}
    seeds = random.integers(1000, 2**32, len(FIELDS))
    points = [
        tmf.classical.transmission(device, B, seed=seed, **options) for B, seed in zip(FIELDS, seeds, strict=True)
    ]
    return np.concatenate([point.resistance for point in points]) + random.normal(0, NOISE, len(FIELDS))


def trial(number: int) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
    """One fit from a start 30 % off: its misses (density relative), those in stated errors, and its seconds."""
    random = np.random.default_rng(number)
    truth = np.array([random.uniform(3e11, 5e11), random.uniform(0.2, 0.95)])
    start = np.minimum(truth * random.choice([0.7, 1.3], 2), (np.inf, 1))
    true_device, guess = (tmf.presets.focusing_bar(density=n, specularity=p) for n, p in (truth, start))
    trace = FIELDS, synthetic_trace(true_device, random)
    began = time.process_time()
    best = tmf.fit(guess, trace, parameters=NAMES, seed=number, workers=1, progress=False)
    seconds = time.process_time() - began
    miss = np.array([best.values[name] for name in NAMES]) - truth
    return miss / (truth[0], 1), miss / [best.errors[name] for name in NAMES], seconds


def measure(traces: int = TRACES) -> dict[str, float]:
    """Every figure, by name. Errors that are right cover 68 % of the misses once and 95 % twice."""
    misses, pulls, seconds = map(np.array, zip(*map(trial, range(traces)), strict=True))
    figures = {"median_seconds": np.median(seconds), "longest_seconds": seconds.max()}
    for name, miss, pull in zip(NAMES, misses.T, pulls.T, strict=True):
        figures[f"{name}_worst_miss"] = abs(miss).max()
        figures[f"{name}_within_one_error"] = np.mean(abs(pull) < 1)
        figures[f"{name}_within_two_errors"] = np.mean(abs(pull) < 2)
        figures[f"{name}_mean_miss_in_errors"] = pull.mean()
        figures[f"{name}_rms_miss_in_errors"] = np.sqrt(np.mean(pull**2))
    return {name: float(value) for name, value in figures.items()}


if __name__ == "__main__":
    for figure, value in measure().items():
        print(f"{figure:34}{value:10.4f}")
