"""The tile engine against tuned Kwant, on the paper's bar at s = 20.05 and one core."""

import statistics
from typing import Any

import numpy as np
import threadpoolctl

import tmf
from benchmarks.timing import PEAK, Planned, timed
from tmf.quantum.kwant_engine import require_kwant
from tmf.quantum.tiles.engine import load_kernels

SCALE = 20.05


class UnfairPeerError(RuntimeError):
    """Kwant is installed in a way that would flatter every ratio."""


def fair_solver() -> Any:
    """Kwant's MUMPS solver at the fastest settings known, if it runs on OpenBLAS."""
    solver = require_kwant().solvers.default.smodule
    install = "Install libmumps-scotch-dev, gfortran and libopenblas0-serial, and then build Kwant again."
    if not solver.__name__.endswith("mumps"):
        raise UnfairPeerError(f"Kwant uses SuperLU, not MUMPS. {install}")
    # NumPy and SciPy bring copies of their own, which MUMPS does not use.
    libraries = [found for found in threadpoolctl.threadpool_info() if "scipy_openblas" not in found["filepath"]]
    if not any(found["internal_api"] == "openblas" for found in libraries):
        raise UnfairPeerError(f"MUMPS does not run on OpenBLAS. {install}")
    solver.options(nrhs=24, ordering="scotch", sparse_rhs=True)
    return solver


def measure() -> dict[str, float]:
    """Set-up and one more field. Kwant has its lead modes done beforehand, and leaves one lead to the sum rule."""
    solver, bar = fair_solver(), tmf.presets.focusing_bar()
    load_kernels()
    planned = Planned.of(bar, scale=SCALE)
    energy, leads = planned.energy / 1000, [0, 1, 2]

    def ours(call: Any, rounds: int) -> list[float]:
        return [timed(call)[1] for _ in range(rounds)]

    def kwant_setup() -> Any:
        return tmf.quantum.to_kwant(bar, scale=SCALE).finalized().precalculate(energy, params={"B": 0})

    def kwant_field() -> Any:
        options = {"check_hermiticity": False, "in_leads": leads, "out_leads": leads}
        return solver.smatrix(system, energy, params={"B": PEAK}, **options)

    our_setups = ours(lambda: Planned.of(bar, scale=SCALE), 3)
    system, their_setup = timed(kwant_setup)
    our_setups += ours(lambda: Planned.of(bar, scale=SCALE), 3)
    our_fields, their_fields = ours(planned.solve, 40), []
    for _ in range(2):
        S, seconds = timed(kwant_field)
        their_fields.append(seconds)
        our_fields += ours(planned.solve, 40)
    gap = abs(planned.solve()[:3, :3] - np.array([[S.transmission(i, j) for j in leads] for i in leads])).max()
    if not gap < 1e-6:
        raise AssertionError(f"The engines differ by {gap:.1e} in T.")
    # One long solve averages over the machine's slow spells, so the short ones are averaged too.
    their_field, our_field, our_setup = map(statistics.mean, (their_fields, our_fields, our_setups))
    return {
        "one more field, Kwant over tiles (target: 250)": their_field / our_field,
        "set-up, Kwant over tiles": their_setup / our_setup,
        "largest difference in T": gap,
        "Kwant, field (s)": their_field,
        "tiles, field (s)": our_field,
        "Kwant, set-up (s)": their_setup,
        "tiles, set-up (s)": our_setup,
    }
