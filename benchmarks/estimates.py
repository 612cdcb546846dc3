"""What `tmf info` predicts over what a short sweep then takes, on one core. Each device gets a process."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from shapely import Point, box, union_all

import tmf
from benchmarks import shapes
from benchmarks.sizes import peak_memory
from benchmarks.timing import timed
from tmf.sweeps import workers

EXAMPLES = Path(__file__).parents[1] / "examples"
_BAR = tmf.presets.focusing_bar
CASES = {
    "plain bar": lambda: (_BAR(), np.linspace(0, 0.4, 21), {}),
    "slanted, with a hole": lambda: (shapes.slanted_with_hole(), np.linspace(0, 0.4, 6), {}),
    "toothed contacts": lambda: (tmf.read_device(EXAMPLES / "toothed_bar.toml"), np.linspace(0, 1, 6), {}),
    "gate sweep": lambda: (
        tmf.read_device(EXAMPLES / "junction_bar.toml"),
        0.22,
        {"gates": {"right": np.linspace(-6e11, 6e11, 4)}},
    ),
    "puddles": lambda: (_BAR(puddles=tmf.Puddles(rms=5, length="50 nm")), 0.14, {}),
}


def _one(name: str) -> dict[str, float]:
    device, B, options = CASES[name]()
    tiny = _BAR(width=0.01, spacing=0.004, probe_width=0.002, left=0.004, right=0.004, density=1e13)
    with workers.one_blas_thread():
        for warming in tiny, tiny.replace(puddles=tmf.Puddles(rms=5, length="3 nm")):
            tmf.quantum.transmission(warming, 0, workers=1)
        estimate = tmf.quantum.estimate(device, B, **options)
        seconds = timed(lambda: tmf.quantum.transmission(device, B, workers=1, **options))[1]
    return {
        "time, predicted over measured (target 0.5 to 2)": estimate.total_seconds / seconds,
        "memory, predicted over measured (target 0.7 to 2)": estimate.bytes / 1e9 / peak_memory(),
    }


def measure() -> dict[str, float]:
    """The two ratios of each device, and how long the estimate itself takes on two hard ones."""
    figures = {}
    for name in CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures |= {f"{name}: {label}": value for label, value in pool.submit(_one, name).result().items()}
    ends = {"left": box(-1, 0, 0, 2), "right": box(8, 0, 9, 2)}
    holes = box(0, 0, 8, 2) - union_all([Point(1 + 1.2 * step, 1).buffer(0.5, 64) for step in range(6)])
    hard = {
        "six round holes": tmf.Device(holes, ends, density=2e11),
        "a 30 × 20 µm flake": tmf.Device(box(0, 0, 30, 20), {1: ends["left"], 2: box(30, 0, 31, 2)}, density=1e12),
    }
    with warnings.catch_warnings(action="ignore", category=tmf.TmfWarning):
        for name, device in hard.items():
            figures[f"{name}: the estimate's own time (s, target 10)"] = timed(lambda: tmf.quantum.estimate(device))[1]  # noqa: B023
    return figures
