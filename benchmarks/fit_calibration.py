"""How far fits of the billiard miss on the quantum curves of perfect bars: the calibration of `model_errors`.

Run it with ``python -m benchmarks.fit_calibration``, and copy the laws that it prints into tmf/fitting/diffraction.py.
It takes about ten minutes of one core. The quantum curves and the misses are kept in benchmarks/output as they are
found; delete them there after a change to either model or to the fit.
"""

import json
import warnings
from typing import Any

import numpy as np

import tmf
from benchmarks.perfect_bars import CURVES, Bar
from tmf.fitting import diffraction, parameters
from tmf.fitting.data import Floats

BARS = [
    *(
        Bar(k_d, w_over_d, 90 * ((row + column) % 2), spacing=0.4 if k_d < 150 else 0.6)
        for row, k_d in enumerate((30, 50, 80, 130, 200))
        for column, w_over_d in enumerate((0.1, 0.2, 0.3, 0.45))
    ),
    Bar(50, 0.3, 0, warmth=0.03, fields=28, spacing=0.25),
    Bar(80, 0.1, 90, warmth=0.03, fields=37, spacing=0.25),
    Bar(30, 0.45, 90, warmth=0.08, fields=28, spacing=0.25),
    Bar(80, 0.3, 0, warmth=0.08, fields=28, spacing=0.25),
]
FITS: dict[str, dict[str, Any]] = {
    "plain": {"parameters": ("density", "specularity")},
    "scaled": {"parameters": ("density", "specularity", "amplitude"), "background": 2},
    "bulk": {"parameters": ("density", "mean_free_path")},
}
RAYS = 20_000


def misses(bar: Bar, kind: str) -> dict[str, list[float]]:
    """Each parameter's miss and statistical error: relative for the density, and as the opacity for the bulk."""
    path = CURVES / f"{bar.name}_{kind}.json"
    if not path.exists():
        device = bar.device
        bounds = {"density": (device.density / 1.6, device.density * 1.6)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tmf.TmfWarning)
            best = tmf.fit(device, bar.curve(), temperature=bar.kelvin, bounds=bounds, rays=RAYS, **FITS[kind])
        found = {name: [value - 1, best.errors[name]] for name, value in best.values.items()}
        found["density"] = [best.values["density"] / device.density - 1, best.errors["density"] / device.density]
        if "mean_free_path" in found:
            found["mean_free_path"] = [parameters.opacity(device, best.values["mean_free_path"]), 0]
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


def law(k_w: Floats, found: Floats) -> diffraction.Law:
    """The power of k_F w that is likeliest as the width of normal misses. It may not grow with k_F w."""

    def at(power: float) -> diffraction.Law:
        return diffraction.Law(np.sqrt(np.mean((found / diffraction.Law(1, power)(k_w)) ** 2)), power)

    return min(map(at, np.linspace(0, 1.5, 16)), key=lambda each: np.log(each(k_w)).sum())


def main() -> None:
    """Print each law beside the one in use, with the misses in units of it for the cold bars and for the warm ones."""
    k_w, warm = np.array([bar.k_d * bar.w_over_d for bar in BARS]), np.array([bar.warmth > 0 for bar in BARS])
    print(f"{len(BARS)} bars, with k_F w from {k_w.min():g} to {k_w.max():g}")
    for (kind, name), used in diffraction.LAWS.items():
        found = np.array([misses(bar, kind)[name][0] for bar in BARS])
        best = law(k_w, found)
        pulls = found / best(k_w)
        cold, hot = (np.sqrt(np.mean(pulls[bars] ** 2)) for bars in (~warm, warm))
        print(
            f"{kind:7}{name:15}Law({best.size:.2g}, {best.power:.1f}), in use {tuple(used)}; in units of it: "
            f"mean {pulls.mean():.2f}, rms {cold:.2f} cold and {hot:.2f} warm, worst {abs(pulls).max():.2f}"
        )


if __name__ == "__main__":
    main()
