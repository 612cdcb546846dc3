"""The states that one lead injects, from the tile engine: the choice of its borders, and what to try if they fail."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import SingularError, ThresholdError, TmfError
from tmf.physics import graphene
from tmf.quantum import model, potential_sweep, worker_job
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.potential_job import Setting
from tmf.quantum.problem import Problem
from tmf.quantum.tiles import resolution
from tmf.sweeps.runner import Resources

if TYPE_CHECKING:
    from tmf.quantum.tiles.waves.descent import Descent
    from tmf.quantum.tiles.waves.layers import Solver

Numbers = NDArray[np.float64]

_UNSEEN = 1e-5  # a tolerance that could be missed a hundredfold, and no pixel would show it
_RICHER = 0, 1.5, 3, 4.5, 6  # more depth; each step makes the error about twenty times smaller
_NEAR_THRESHOLD = 5  # more depth


class States(NamedTuple):
    """The states of one lead."""

    transmission: Numbers  # between all the leads
    # Points in µm, and at each ∫J dA in channels × µm and the number of carriers, at t0/ħ in each channel.
    amounts: Iterator[tuple[Numbers, Numbers]]


def injected(problem: Problem, lead: int, size: float) -> States:
    """The states at a problem's one point, down to tiles no longer than `size` µm.

    With a loose tolerance, the borders are made richer until T is that of `transmission`, which is checked.
    """
    schedule, tolerance = model.schedule_for(problem), problem.options.tolerance
    expected = _checked(problem, schedule) if tolerance > _UNSEEN else None
    lattice = worker_job.atoms(schedule.job.recipe, 0)
    for richer in _RICHER:
        descent = _descent(problem, schedule, richer, size / (graphene.A * problem.scale))
        T = lattice.by_lead(descent.transmission)
        if expected is None or (miss := abs(T - expected).max()) <= tolerance:
            return States(T, _on_device(descent, lattice, lead))
        del descent
    raise TmfError(f"There is no map here: with its richest borders, its T is still off by {miss:.1e}.")


def _on_device(descent: "Descent", lattice: Lattice, lead: int) -> Iterator[tuple[Numbers, Numbers]]:
    for points, values in descent.amounts([i for i, ribbon in enumerate(lattice.ribbons) if ribbon.lead == lead]):
        values[:, :2] = values[:, :2] @ lattice.frame.axes
        yield lattice.frame.to_device(points), values


def _checked(problem: Problem, schedule: model.Schedule) -> Numbers:
    result = model.Run(problem, schedule, 0).solve(Resources(workers=1, progress=False))
    if result.transmission.isnull().any():  # the status alone may only say that there is no resistance
        raise TmfError(f"There is no map here: {result.status.item()}.")
    return result.transmission.values[0]


def _descent(problem: Problem, schedule: model.Schedule, richer: float, size: float) -> "Descent":
    from tmf.quantum.tiles.waves.descent import Descent  # numba is loaded only where something is solved

    lattice = worker_job.atoms(schedule.job.recipe, 0)
    local = problem.energies[0][0] - (problem.onsite().ribbons if problem.axes.has_potential else 0)

    def solved(richer: float, shift: int) -> Descent:
        descent = Descent(_solver(problem, schedule, richer, shift), lattice.atoms, size)
        worker_job.check_sum_rule(descent.transmission, lattice, local)
        return descent

    def on_any_tiles(richer: float) -> Descent:
        try:
            return solved(richer, 0)
        except SingularError:  # one tile may be singular where the device is not, and then other tiles will not be
            return solved(richer, 1)

    try:
        try:
            return on_any_tiles(richer)
        except ThresholdError:  # a projection may close a channel that has only just opened
            return on_any_tiles(richer + _NEAR_THRESHOLD)
    except (SingularError, ThresholdError) as error:
        raise TmfError(f"There is no map here: {error}. Change the density or the field a little.") from None


def _solver(problem: Problem, schedule: model.Schedule, richer: float, shift: int) -> "Solver":
    from tmf.quantum.tiles.plan import plan
    from tmf.quantum.tiles.waves.uniform import UniformSolver
    from tmf.quantum.tiles.waves.varying import VaryingSolver

    energy, B, tolerance = float(problem.energies[0][0]), problem.axes.B.item(), problem.options.tolerance
    if isinstance(schedule, potential_sweep.Schedule):
        levels = float(problem.axes.fermi_energy[0]), tuple(problem.axes.gate_energies[0].tolist())
        setting = Setting(0, float(problem.factors[0]), *levels)
        point = setting.point(energy, abs(B), schedule.depth + richer if tolerance else 0)
        return VaryingSolver(*schedule.job.tiles(point, shift), B)
    if abs(energy) < (lowest := graphene.T0 * resolution.lowest_energy(tolerance)):
        raise TmfError(f"Within {lowest:.2g} meV of the Dirac point, the tile engine cannot meet its tolerance.")
    lattice = worker_job.atoms(schedule.job.recipe, 0)
    wanted = schedule.job.groups[0].resolution(schedule.depths[0] + richer if tolerance else math.inf)
    # Holes go where electrons would in the opposite field.
    unit = honeycomb.flux_unit(B * problem.scale**2 * math.copysign(1, energy))
    return UniformSolver(plan(lattice, wanted, shift), len(lattice.ribbons), abs(energy) / graphene.T0, unit)
