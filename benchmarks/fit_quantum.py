"""Fits to the quantum curves of perfect bars that were not in the calibration, and whether the errors cover them."""

import math
from pathlib import Path

import tmf
from benchmarks.perfect_bars import CURVES, Bar
from tmf.fitting import Fit

BARS = {
    "the paper's bar": Bar(112.1, 0.37, 0, fields=61, spacing=1, width=2, end=1.5),
    "narrow probes": Bar(95, 0.15, 30, fields=61, spacing=0.5, width=1.8, end=1.0),
    "a small bar": Bar(42, 0.26, 0, fields=61, spacing=0.3, width=1.2, end=1.6),
}


def fitted(bar: Bar, rays: int = 40_000, folder: Path = CURVES) -> Fit:
    """The default fit, from a density 30 % too high."""
    guess = bar.device.replace(density=1.3 * bar.device.density)
    return tmf.fit(guess, bar.curve(folder), temperature=bar.kelvin, rays=rays)


def pulls(best: Fit, bar: Bar) -> dict[str, float]:
    """Each miss over the statistical error and the model error together."""
    truth = {"density": bar.device.density, "specularity": 1}
    return {
        name: (best.values[name] - true) / math.hypot(best.errors[name], best.model_errors[name])
        for name, true in truth.items()
    }


def measure() -> dict[str, float]:
    figures = {}
    for label, bar in BARS.items():
        best = fitted(bar)
        figures[f"{label}: specularity"] = best.values["specularity"]
        figures[f"{label}: its statistical error"] = best.errors["specularity"]
        figures[f"{label}: its model error"] = best.model_errors["specularity"]
        figures[f"{label}: miss of the density in %"] = 100 * (best.values["density"] / bar.device.density - 1)
        figures |= {f"{label}: {name}, miss in both errors (target ±2)": z for name, z in pulls(best, bar).items()}
    return figures
