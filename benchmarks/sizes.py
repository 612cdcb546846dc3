"""Time and memory against size, at s = 1 and 1e12 cm⁻², beside what `tmf info` predicts. Each bar gets a process."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tmf
from benchmarks.timing import Planned, timed
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.tiles.engine import load_kernels
from tmf.sweeps import workers
from tmf.sweeps.axes import Axes

WIDTHS = (0.625, 1.25, 2.5, 5, 10)  # µm; each bar is twice as long
_CHECKED = 5  # µm; up to here the error is measured too, against a richer basis


def bar(width: float) -> tuple[tmf.Device, float]:
    """The paper's bar, enlarged, and the field of its first focusing peak."""
    size = width / 2
    device = tmf.presets.focusing_bar(
        width=width, spacing=size, probe_width=0.37 * size, left=1.5 * size, right=1.5 * size, density=1e12
    )
    return device, 0.22 / size


def peak_memory() -> float:
    """This process's peak memory in GB, on Linux. getrusage would give its parent's, if that was higher."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9


def _one(width: float) -> dict[str, float]:
    device, B = bar(width)
    with workers.one_blas_thread():
        load_kernels()
        planned, setup = timed(lambda: Planned.of(device, B))
        solves = [timed(planned.solve) for _ in range(3 if width < 5 else 1)]
        figures = {"field (s)": float(np.median([seconds for _, seconds in solves])), "memory (GB)": peak_memory()}
        figures |= {"set-up (s)": setup, "Gflop": planned.engine.program.flops.sum() / 1e9}
        del planned
        estimate, coarse = (
            tmf.quantum.estimate(device, B),
            pose(device, Axes.of(device, B), QuantumOptions.of(device)).cost,
        )
        figures |= {"predicted field (s)": estimate.seconds, "predicted memory (GB)": estimate.bytes / 1e9}
        figures |= {"atoms": estimate.atoms, "channels": max(estimate.channels.values())}
        figures |= {"memory from the outline alone (GB)": coarse.bytes / 1e9}
        if width <= _CHECKED:
            figures["error in T"] = abs(Planned.of(device, B, richer=2).solve() - solves[0][0]).max()
            figures["memory with the richer basis (GB)"] = peak_memory()
    return figures


def measure() -> dict[str, float]:
    """The figures of each width, and the power of the width with which the largest two grow."""
    figures = {}
    for width in WIDTHS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures |= {f"{width:g} µm: {name}": value for name, value in pool.submit(_one, width).result().items()}
    for name in "field (s)", "memory (GB)":
        smaller, larger = (figures[f"{width:g} µm: {name}"] for width in WIDTHS[-2:])
        figures[f"power of the width, {name}"] = np.log(larger / smaller) / np.log(WIDTHS[-1] / WIDTHS[-2])
    return figures


def draw(figures: dict[str, float], path: Path) -> None:
    """Plot time and memory against the width."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, name, label in zip(
        figure.subplots(1, 2), ("field (s)", "memory (GB)"), ("time for one field (s)", "peak memory (GB)"), strict=True
    ):
        axes.loglog(WIDTHS, [figures[f"{width:g} µm: {name}"] for width in WIDTHS], "o-", label="measured")
        axes.loglog(WIDTHS, [figures[f"{width:g} µm: predicted {name}"] for width in WIDTHS], "s--", label="tmf info")
        axes.set_xticks(WIDTHS, [f"{w:g}\n{figures[f'{w:g} µm: atoms']:.1e}".replace("e+0", "e") for w in WIDTHS])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[:3] in ("2.0", "5.0") else "")
        axes.set(xlabel="width (µm), and atoms", ylabel=label)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
