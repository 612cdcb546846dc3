"""The quantum model's T_ij(B)."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base.errors import TmfWarning
from tmf.base.files import PathLike
from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.quantum import potential_sweep, solve_order, worker_job
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.problem import Problem, QuantumOptions, pose
from tmf.results import datasets
from tmf.sweeps import runner, thermal
from tmf.sweeps.axes import Axes

_WORTH_WORKERS = 1e11  # operations; starting the processes takes as long as a smaller job
_LEAST_SOLVE = 1e8  # the Python round a small solve, counted in operations
_FACETS = {
    "number": 1,
    "reason": "They took each bent mouth for the line between its ends, and the lattice now follows it.",
}

Schedule = solve_order.Schedule | potential_sweep.Schedule
Outcomes = dict[tuple[float, ...], runner.Outcome]


def transmission(
    device: Device,
    B: Quantity = None,
    *,
    engine: Literal["tiles", "kwant"] = "tiles",
    scale: float | None = None,
    tolerance: float | None = None,
    scaled_energy: Quantity = None,
    roughness: Roughness | None = None,
    samples: int | None = None,
    seed: int = 0,
    temperature: Quantity = 0,
    density: Quantity = None,
    gates: Mapping[str, Quantity] | None = None,
    energy_step: Quantity = None,
    executor: "runner.Executor | None" = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """T_ij(B) of the tight-binding lattice.

    Parameters
    ----------
    device : Device
    B : array, optional
        The real sample's fields in T. By default a range chosen from the geometry and the density.
    engine : {"tiles", "kwant"}
        Both solve the same lattice. Kwant is the reference, and needs a micron-sized device to be scaled.
    scale : float, optional
        s, by which lengths are divided; it goes to the nearest value that leaves the narrowest lead a whole number
        of rows. By default the finest lattice that the engine can afford, with a warning if that is not s = 1.
    tolerance : float, optional
        The error that the tile engine may make in each T_ij: by default 1e-6, or 1e-3 in a device with a potential. 0
        turns its projection off.
    scaled_energy : float or str, optional
        ε̃_F in meV, in place of the one that the scaling procedure gives.
    roughness : Roughness, optional
        Carves the walls.
    samples : int, optional
        The number of lattices, each with other rough edges and puddles. It adds the dimension ``sample``.
    seed : int
        Seeds the rough edges.
    temperature : float or array
        In K. An array adds a dimension.
    density : float or array, optional
        In cm⁻², in place of the device's own. An array adds a dimension.
    gates : mapping of name to float or array, optional
        Densities in cm⁻² under the device's gates, in place of their own. An array adds a dimension with that name.
    energy_step : float, optional
        The widest spacing of the thermal energy grid, in meV of the real sample.
    executor, workers, progress, checkpoint
        As for `tmf.compare`.

    Returns
    -------
    xarray.Dataset
        ``transmission``, ``channels``, ``resistance`` in Ω, ``status`` and ``energy_scale`` (s'). The attributes hold
        ``scale``, ``atoms`` and, for tiles, ``estimated_error``: the largest change that a richer basis made in T.
        ``lattice_mismatches`` says, if there is anything to say, in what the lattice differs from the drawn device.
    """
    axes = Axes.of(device, B, density=density, temperature=temperature, energy_step=energy_step, gates=gates)
    options = QuantumOptions.of(
        device,
        engine=engine,
        scale=scale,
        tolerance=tolerance,
        scaled_energy=scaled_energy,
        roughness=roughness,
        samples=samples,
        seed=seed,
    )
    resources = runner.Resources.of(executor, workers, progress, checkpoint)
    run = prepare(device, axes, options)
    run.problem.warn()
    return run.solve(resources)


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A sweep that nothing is left to refuse."""

    problem: Problem
    schedule: Schedule
    atoms: int

    def solve(self, resources: runner.Resources) -> xr.Dataset:
        """Compute every point."""
        problem, schedule, options = self.problem, self.schedule, self.problem.options
        recipe, roughness = schedule.job.recipe, options.roughness
        identity: dict[str, Any] = {"engine": options.engine, "scale": problem.scale, "tolerance": options.tolerance}
        identity |= {"roughness": roughness and dataclasses.asdict(roughness), "seed": recipe.seed}
        if resources.workers is None and schedule.solves * max(problem.cost.flops, _LEAST_SOLVE) < _WORTH_WORKERS:
            resources = dataclasses.replace(resources, workers=1)

        revision = {} if all(mouth.straight for mouth in problem.mouths) else {"revision": _FACETS}

        def run(points: list[Any]) -> list[runner.Outcome]:
            return runner.run(
                schedule.job,
                points,
                resources,
                identity={"model": "quantum", "device": recipe.device, **identity, **revision},
                label="quantum",
                worker_bytes=problem.cost.bytes,
                threads=isinstance(schedule, solve_order.Schedule) and schedule.threads,
            )

        try:
            outcomes, error = schedule.solve(run)
        finally:
            worker_job.forget()
        if error > options.tolerance:
            message = (
                f"The tile engine's estimated error, {error:.1e}, is above the tolerance even with its richest basis."
            )
            warnings.warn(message, TmfWarning, stacklevel=3)
        stored = {"scaled_energy": options.scaled_energy, "energy_step": problem.axes.energy_step}
        attrs: dict[str, Any] = {"scale": problem.scale, "atoms": self.atoms}
        attrs["estimated_error"] = error if options.engine == "tiles" else None
        attrs["lattice_mismatches"] = "\n".join(problem.mismatches) or None
        return _dataset(problem, outcomes, {**identity, **stored, "samples": options.samples}, attrs)


def prepare(device: Device, axes: Axes, options: QuantumOptions) -> Run:
    """Make every refusal and build the lattice, which the thread keeps."""
    problem = pose(device, axes, options)
    schedule = schedule_for(problem)
    return Run(problem, schedule, len(worker_job.atoms(schedule.job.recipe, 0).atoms))


def schedule_for(problem: Problem) -> Schedule:
    """The solves of a problem."""
    return potential_sweep.Schedule.of(problem) if problem.axes.has_potential else solve_order.Schedule.of(problem)


def _solved(asked: Problem, outcomes: Outcomes, sample: int, setting: int) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """T and the status over the energies of one window and the fields."""
    energies, fields, leads = asked.energies[setting], asked.axes.B, len(asked.mouths)
    prefix: tuple[int, ...] = (sample, setting)
    reversed_ = np.zeros((len(energies), len(fields)), bool)
    if not asked.axes.has_potential:
        reversed_ = (np.outer(energies, fields) < 0) & (asked.options.engine == "tiles")
        prefix, (energies, fields) = (sample,), solve_order.solved_pair(asked.options.engine, energies, fields)
    T, status = np.full((*reversed_.shape, leads, leads), math.nan), np.empty(reversed_.shape, object)
    for (row, energy), (column, B) in itertools.product(enumerate(energies.tolist()), enumerate(fields.tolist())):
        values, status[row, column] = outcomes[*prefix, energy, B]
        if values is not None:
            T[row, column] = values.reshape(leads, leads)
    T[reversed_] = T[reversed_].swapaxes(-1, -2)
    return T, status


def _dataset(asked: Problem, outcomes: Outcomes, options: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    averages = []
    for sample, setting in np.ndindex(asked.options.samples or 1, len(asked.windows)):
        T, status = _solved(asked, outcomes, sample, setting)
        averages.append(thermal.average(asked.windows[setting], T, asked.channels(setting, sample), status))

    def gathered(name: str) -> Any:
        values = np.array([getattr(average, name) for average in averages])
        return values.reshape(-1, len(asked.windows), *values.shape[1:])

    about = {"units": "1", "long_name": "energy scaling factor s' of the quantum model"}
    variables: dict[str, Any] = {"energy_scale": ("setting", asked.energy_scales, about)}
    if asked.device.puddles:  # each sample dopes the leads in its own way
        dims = "sample", "setting", "temperature", "lead"
        variables["channels"] = dims, gathered("channels"), datasets.describe("channels")
    return datasets.dataset(
        "quantum",
        asked.device,
        asked.axes,
        gathered("transmission"),
        gathered("channels")[0],
        gathered("status"),
        options=options,
        samples=asked.options.samples,
        variables=variables | thermal.variables(asked.windows, gathered("lost")),
        attrs=attrs,
    )
