"""Gates and puddles on the paper's bar, unscaled, on one core and at a tolerance of 1e-3.

Each device is timed at the depth that its sweep's own check settles on, and its error is taken against a solve that is
some 400 times more exact.
"""

import multiprocessing
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from numpy.typing import NDArray
from shapely import affinity, box

import tmf
from benchmarks import peer
from benchmarks.sizes import peak_memory
from benchmarks.timing import PEAK, Planned, in_turns, timed
from tmf.quantum import potential_sweep, worker_job
from tmf.quantum.potential_job import Point
from tmf.quantum.problem import QuantumOptions, pose
from tmf.sweeps import workers
from tmf.sweeps.axes import Axes
from tmf.sweeps.runner import Outcome

TOLERANCE = 1e-3
BAR = tmf.presets.focusing_bar()
FIELDS = np.linspace(0.12, 0.16, 5)


def gated(shape: object) -> tmf.Device:
    """The bar with holes under one gate."""
    return BAR.replace(gates={"top": tmf.Gate(shape, fermi_energy=-BAR.fermi_energy, width="44 nm")})


DEVICES = {
    "puddles": BAR.replace(puddles=tmf.Puddles(rms=5, length="50 nm")),
    "tilted island": gated(affinity.rotate(box(1.2, -4, 2.8, 1.3), 0.3, (2, 1), use_radians=True)),
    "junction": gated(box(2, -1, 5, 3)),
}


def settled(device: tmf.Device, scale: float = 1) -> Callable[..., NDArray[np.float64]]:
    """Run a short sweep. Gives a function that solves one more field as its last was, or at a `richer` depth."""
    problem = pose(device, Axes.of(device, FIELDS), QuantumOptions.of(device, scale=scale, tolerance=TOLERANCE))
    schedule, solved = potential_sweep.Schedule.of(problem), []

    def run(points: list[Point]) -> list[Outcome]:
        solved.extend(points)
        return [Outcome(schedule.job(point).ravel(), "ok") for point in points]

    if not schedule.solve(run)[1] < TOLERANCE:
        raise AssertionError("The sweep did not meet its tolerance.")
    energy, _, depth, *setting = solved[-1]
    return lambda richer=0: schedule.job((energy, PEAK, depth + richer, *setting))


def one_device(name: str) -> dict[str, float]:
    """The figures of one device. It runs in a process of its own, so that the peak of memory is its own."""
    with workers.one_blas_thread():
        solve, plain = settled(DEVICES[name]), Planned.of(BAR)
        T = solve()
        calls = {
            "gated": solve,
            "plain": plain.solve,
            "swept": lambda: plain.engine.transmission(plain.energy, PEAK, PEAK),
        }
        calls["swept"]()
        seconds = in_turns(calls, 9 if name == "junction" else 2)
        memory = peak_memory()
        error = abs(solve(richer=3) - T).max()
    if not error < TOLERANCE:
        raise AssertionError(f"With {name} the error in T is {error:.1e}.")
    target = " (target at most 5)" * (name == "junction")
    return {
        f"{name}: one more field over the plain bar's{target}": seconds["gated"] / seconds["plain"],
        f"{name}: the same where the plain bar has its series in the field": seconds["gated"] / seconds["swept"],
        f"{name}: one more field (s)": seconds["gated"],
        f"{name}: error in T (target under 1e-3)": error,
        f"{name}: peak memory, checks included (GB, target under 2)": memory,
    }


def gate_values() -> dict[str, float]:
    """One more value of the junction's gate at one field, each with its own check."""

    def sweep(count: int) -> float:
        values = np.linspace(-4e11, -3e11, count)
        options = {"gates": {"top": values}, "tolerance": TOLERANCE, "workers": 1, "progress": False}
        return timed(lambda: tmf.quantum.transmission(DEVICES["junction"], PEAK, **options))[1]

    sweep(1)
    return {"junction: one more gate value, check included (s)": (sweep(6) - sweep(2)) / 4}


def against_kwant() -> dict[str, float]:
    """The junction at s = 20.05. Kwant has its lead modes done beforehand, and leaves one lead to the sum rule."""
    solver, device, leads = peer.fair_solver(), DEVICES["junction"], [0, 1, 2]
    energy = (
        float(pose(device, Axes.of(device, PEAK), QuantumOptions.of(device, scale=peer.SCALE)).energies[0][0]) / 1e3
    )
    system = tmf.quantum.to_kwant(device, scale=peer.SCALE).finalized().precalculate(energy, params={"B": 0})
    options = {"params": {"B": PEAK}, "check_hermiticity": False, "in_leads": leads, "out_leads": leads}
    solve = settled(device, peer.SCALE)
    T, ours = solve(), [timed(solve)[1] for _ in range(5)]
    S, theirs = timed(lambda: solver.smatrix(system, energy, **options))
    ours += [timed(solve)[1] for _ in range(5)]
    worker_job.forget()
    gap = abs(T[:3, :3] - np.array([[S.transmission(i, j) for j in leads] for i in leads])).max()
    if not gap < TOLERANCE:
        raise AssertionError(f"The engines differ by {gap:.1e} in T.")
    return {
        "junction at s = 20: one more field, Kwant over tiles": theirs / statistics.mean(ours),
        "junction at s = 20: Kwant, one more field (s)": theirs,
        "junction at s = 20: largest difference in T": gap,
    }


def measure() -> dict[str, float]:
    """Every figure."""
    figures: dict[str, float] = {}
    for name in DEVICES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            figures |= pool.submit(one_device, name).result()
    return figures | gate_values() | against_kwant()
