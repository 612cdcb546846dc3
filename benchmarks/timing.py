"""Timing on a noisy machine, and one planned lattice to time."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tmf
from tmf.quantum import Roughness
from tmf.quantum.lattice import building
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.solve_order import Schedule
from tmf.quantum.tiles.engine import TileEngine
from tmf.quantum.tiles.mirror import Mirror
from tmf.quantum.tiles.plan import Planner
from tmf.sweeps.axes import Axes

PEAK = 0.14  # T, the first focusing peak of the paper's bar


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def in_turns(calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The median seconds of each call. They take turns, so that a slow spell of the machine hits them alike."""
    seconds = [[timed(call)[1] for call in calls.values()] for _ in range(rounds)]
    return {name: statistics.median(column) for name, column in zip(calls, zip(*seconds, strict=True), strict=True)}


@dataclass(frozen=True)
class Planned:
    """A tile engine with its lead modes done, as a sweep has it after its first field."""

    engine: TileEngine
    energy: float
    B: float

    @staticmethod
    def of(
        device: tmf.Device, B: float = PEAK, *, scale: float = 1, roughness: Roughness | None = None, richer: float = 0
    ) -> "Planned":
        """Do the whole set-up for the default tolerance, or for a basis that is `richer`."""
        asked = pose(device, Axes.of(device, B), QuantumOptions.of(device, scale=scale))
        schedule = Schedule.of(asked)
        wanted = schedule.job.groups[0].resolution(schedule.depths[0] + richer)
        built = building.build(device, asked.scale, roughness)
        engine = TileEngine(built, asked.scale, wanted, planner=Planner(built, wanted, mirror=Mirror.of(built)))
        engine.leads(wanted.energy)
        return Planned(engine, float(asked.energies[0][0]), B)

    def solve(self) -> NDArray[np.float64]:
        """One more field."""
        return self.engine.transmission(self.energy, self.B)
