"""A sweep of a device with a potential: its points, the order of their solves, and the job that a worker runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.device import description
from tmf.device.potential import Potential
from tmf.physics import graphene
from tmf.quantum import worker_job
from tmf.quantum.kwant_engine import KwantEngine
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.onsite import Onsite
from tmf.quantum.problem import Engine, Problem
from tmf.quantum.worker_job import Recipe
from tmf.sweeps.runner import Outcome

Point = tuple[float, ...]
"""(energy on the lattice in meV, the real sample's field, depth of the projection), and then a flat `Setting`."""

Run = Callable[[list[Point]], list[Outcome]]

_NEUTRAL = 1e-6  # meV on the lattice


class Setting(NamedTuple):
    """What decides V on the lattice. A point holds values and no indices, so a checkpoint serves any other sweep."""

    sample: int
    factor: float  # from the real sample's energies to the lattice's
    fermi_energy: float  # meV in the real sample
    gate_energies: tuple[float, ...]

    def point(self, energy: float, B: float, depth: float = 0.0) -> Point:
        """The point of one solve."""
        return energy, B, depth, float(self.sample), self.factor, self.fermi_energy, *self.gate_energies

    @staticmethod
    def of(point: Point) -> "Setting":
        """The setting of a point."""
        return Setting(int(point[3]), point[4], point[5], point[6:])


@dataclass(frozen=True)
class Job:
    """T_ij between the leads at a point."""

    recipe: Recipe
    engine: Engine
    tolerance: float

    def __call__(self, point: Point) -> NDArray[np.float64]:
        (energy, B), setting = point[:2], Setting.of(point)
        sample = setting.sample if self.recipe.roughness else 0  # puddles alone leave the atoms as they are
        lattice = worker_job.atoms(self.recipe, sample)
        device = worker_job.kept("device", self.recipe, lambda: description.from_json(self.recipe.device))

        def make() -> Onsite:
            potential = Potential.of(device, setting.fermi_energy, setting.gate_energies, setting.sample)
            return Onsite.of(lattice, potential, setting.factor)

        onsite = worker_job.kept("onsite", (self.recipe, setting), make)
        _check_leads(lattice, energy - onsite.ribbons, list(device.leads))
        engine = worker_job.kept("engine", (self, sample), lambda: KwantEngine(lattice, self.recipe.scale, onsite))
        engine.onsite = onsite
        T = engine.transmission(energy, B)
        return lattice.by_lead(worker_job.check_sum_rule(T, lattice, energy - onsite.ribbons))


def _check_leads(lattice: Lattice, local: NDArray[np.float64], names: list[str]) -> None:
    for ribbon, energy in zip(lattice.ribbons, abs(local), strict=True):
        if energy < _NEUTRAL:
            raise TmfError(f"lead {names[ribbon.lead]!r} has no carriers; dope it with a gate that covers its mouth")
        if energy >= graphene.T0:
            raise TmfError(f"the local energy in lead {names[ribbon.lead]!r} is past the hopping t0")


@dataclass(frozen=True, eq=False)
class Schedule:
    """The job of a problem, and its solves."""

    job: Job
    problem: Problem

    @staticmethod
    def of(problem: Problem) -> "Schedule":
        """Kwant, as the reference, solves every point."""
        options = problem.options
        if options.engine == "tiles":
            raise TmfError("The tile engine does not take gates, puddles or a potential. Give engine='kwant'.")
        seed = options.seed if options.roughness else 0
        recipe = Recipe(description.to_json(problem.device), problem.scale, options.roughness, seed)
        return Schedule(Job(recipe, options.engine, options.tolerance), problem)

    @property
    def solves(self) -> int:
        """The number of solves, without the checks."""
        energies = sum(len(window.energies) for window in self.problem.windows)
        return (self.problem.options.samples or 1) * energies * len(np.unique(self.problem.axes.B))

    def solve(self, run: Run) -> tuple[dict[tuple[float, ...], Outcome], float]:
        """The outcome at each (sample, number of the setting, energy, B), and the estimated error in T."""
        points = {
            (setting.sample, number, energy, B): setting.point(energy, B)
            for number, setting, energies in self._settings()
            for energy in energies
            for B in self.problem.axes.B.tolist()
        }
        return dict(zip(points, run(list(points.values())), strict=True)), 0.0

    def _settings(self) -> Iterator[tuple[int, Setting, list[float]]]:
        """Each setting's number and energies, in an order that lets a worker keep its lattice and its potential."""
        problem, axes = self.problem, self.problem.axes
        for sample in range(problem.options.samples or 1):
            for number, energies in enumerate(problem.energies):
                levels = float(axes.fermi_energy[number]), tuple(axes.gate_energies[number].tolist())
                yield number, Setting(sample, float(problem.factors[number]), *levels), energies.tolist()
