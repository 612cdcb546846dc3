"""The ray counts of a whole sweep: from a table over the curvature where orbits have one shape, or point by point."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.classical import choice, curvature_table, tracer
from tmf.classical.billiard import Billiard
from tmf.classical.emission import REPLICATES, Emission
from tmf.classical.tracer import Conditions
from tmf.device import description, mouths
from tmf.device.description import Device
from tmf.sweeps import runner
from tmf.sweeps.axes import Axes, check_points
from tmf.sweeps.checkpoints import Point
from tmf.sweeps.thermal import Window


class Lookup(NamedTuple):
    """Between which two traced points each energy × B of one sample and setting lies, and its channels."""

    below: NDArray[np.intp]
    above: NDArray[np.intp]
    weight: NDArray[np.float64]  # of the one above
    channels: NDArray[np.float64]  # energy × lead


@dataclass(frozen=True, eq=False)
class Counts:
    """What the rays of a sweep did."""

    traced: NDArray[np.float64]  # point × replicate × collector × injector, as from `tracer.counts`; NaN if it failed
    reasons: NDArray[np.object_]  # each point's status
    lookups: list[list[Lookup]]  # by sample and setting

    def at(self, lookup: Lookup, fields: NDArray[np.intp]) -> tuple[NDArray[np.float64], NDArray[np.object_]]:
        """The counts and their status at every energy of a window and some of the fields."""
        below, above = lookup.below[:, fields], lookup.above[:, fields]
        weight = lookup.weight[:, fields, None, None, None]
        why = np.where(self.reasons[below] == "ok", self.reasons[above], self.reasons[below])
        return (1 - weight) * self.traced[below] + weight * self.traced[above], why


def count(
    device: Device,
    axes: Axes,
    windows: Sequence[Window],
    emission: Emission,
    resources: runner.Resources,
    *,
    continuous: bool,
    samples: int,
) -> Counts:
    """Trace all that a sweep needs. A setting whose rays would never get out fails alone, unless every one would."""
    tracer.check_escape(device, axes.mean_free_path.max())
    job: Callable[[Point], NDArray[np.int64]]
    if choice.has_one_shape(device):
        job, (points, lookups) = _AtCurvature(device, emission), _table(device, axes, windows, continuous)
    else:
        job, (points, lookups) = _AtPoint(device, emission), _every_point(device, axes, windows, continuous, samples)
    leads = len(device.leads)
    limits.check(
        8 * leads**2 * (samples * math.prod(axes.shape) + 2 * REPLICATES * len(points)),
        limits.SOLVE_BYTES,
        "bytes of transmissions",
        "Use fewer points or leads, or split the sweep into several runs.",
    )
    traced = np.empty((len(points), REPLICATES, leads + 1, leads))
    traced[:] = np.eye(leads + 1, leads) * emission.rays / REPLICATES  # at r_c = 0
    reasons = np.full(len(points), "ok", object)
    finite = [row for row, point in enumerate(points) if math.isfinite(point[0])]
    identity = {"model": "classical", "device": description.to_json(device), **emission.options()}
    asked = [points[row] for row in finite]
    outcomes = runner.run(job, asked, resources, identity=identity, label="classical", threads=True)
    for row, (values, reasons[row]) in zip(finite, outcomes, strict=True):
        traced[row] = np.nan if values is None else values.reshape(traced.shape[1:])
    return Counts(traced, reasons, lookups)


@dataclass(frozen=True)
class _AtCurvature:
    """The job for one shape. A point is the curvature, then the walls and the bulk if they are not the device's."""

    device: Device
    emission: Emission

    def __call__(self, point: Point) -> NDArray[np.int64]:
        disorder = (point[1], tracer.restored_path(point[2])) if len(point) > 1 else ()
        billiard, material = Billiard.of(self.device, *disorder), self.device.material
        if material.circular:
            return billiard.counts(self.emission, point[0])
        energy = float(material.fermi_energy(self.device.density))  # any would do
        B = point[0] / float(material.curvature(1.0, energy))
        conditions = Conditions(B, energy, energy, billiard.specularity, billiard.mean_free_path, 0, ())
        return tracer.counts(choice.tracer_for(self.device, conditions), self.emission)


@dataclass(frozen=True)
class _AtPoint:
    """The job for any tracer. A point is `Conditions.point`."""

    device: Device
    emission: Emission

    def __call__(self, point: Point) -> NDArray[np.int64]:
        conditions = Conditions.at(point)
        tracer.check_escape(self.device, conditions.mean_free_path)
        return tracer.counts(choice.tracer_for(self.device, conditions), self.emission)


def _table(
    device: Device, axes: Axes, windows: Sequence[Window], continuous: bool
) -> tuple[list[Point], list[list[Lookup]]]:
    """One table over the curvature for all the settings that share their walls and their bulk."""
    groups: dict[tuple[float, float], list[int]] = {}
    for setting, disorder in enumerate(zip(axes.specularity.tolist(), axes.mean_free_path.tolist(), strict=True)):
        groups.setdefault(disorder, []).append(setting)
    points: list[Point] = []
    lookups = {}
    for (walls, path), settings in groups.items():
        energies = np.concatenate([windows[setting].energies for setting in settings])
        wanted = device.material.curvature(axes.B, energies[:, None])
        plan = curvature_table.plan(device, wanted.ravel(), exact=len(energies) == 1)
        cuts = np.cumsum([len(windows[setting].energies) for setting in settings])[:-1]
        columns = plan.below + len(points), plan.above + len(points), plan.weight
        parts = [np.split(column.reshape(wanted.shape), cuts) for column in columns]
        for setting, below, above, weight in zip(settings, *parts, strict=True):
            channels = mouths.channels(device, windows[setting].energies, continuous=continuous)
            lookups[setting] = Lookup(below, above, weight, channels)
        own = (walls, path) == (device.specularity, device.mean_free_path)
        points += [(each,) if own else (each, walls, tracer.stored_path(path)) for each in plan.curvatures.tolist()]
    return points, [[lookups[setting] for setting in range(len(windows))]]


def _every_point(
    device: Device, axes: Axes, windows: Sequence[Window], continuous: bool, samples: int
) -> tuple[list[Point], list[list[Lookup]]]:
    check_points(samples * len(axes.B) * sum(len(window.energies) for window in windows))
    points: list[Point] = []
    lookups: list[list[Lookup]] = [[] for _ in range(samples)]
    for sample, setting in np.ndindex(samples, len(windows)):
        energies = windows[setting].energies
        rows = len(points) + np.arange(len(energies) * len(axes.B)).reshape(len(energies), len(axes.B))
        channels = np.empty((len(energies), len(device.leads)))
        for row, energy in enumerate(energies):
            at_each_field = [Conditions.of(axes, setting, B, energy, sample) for B in axes.B]
            channels[row] = choice.tracer_for(device, at_each_field[0]).channels(continuous)
            points += [conditions.point() for conditions in at_each_field]
        lookups[sample].append(Lookup(rows, rows, np.zeros(rows.shape), channels))
    return points, lookups
