"""The solves of a sweep: which are needed, in what order, and the checks that hold them to the tolerance."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.device import description
from tmf.physics import graphene
from tmf.quantum.problem import Problem
from tmf.quantum.tiles import resolution
from tmf.quantum.worker_job import Group, Job, Recipe
from tmf.sweeps import progress
from tmf.sweeps.runner import Outcome

Point = tuple[float, float, float, float]
Run = Callable[[list[Point]], list[Outcome]]

_RICHER = 1.5  # more depth for a check; the error falls about twentyfold
_ROUNDS = 4
_SHORT = 20  # solves; so short a sweep runs along with its checks, since it has little to lose if they fail
_MARGIN = 5  # the checked points must be this far inside the tolerance, as a resonance elsewhere can be worse
_THREADED_FLOPS = 1e13  # a longer sweep pays for processes, which never wait for the interpreter and may die alone
_LEAST_SOLVE = 3e9  # the Python round a small solve, which threads cannot share out, counted in operations
_SERIES_FIELDS = 16, 48  # at each energy, to pay for a series that threads share, or that each process makes
_PART_POINTS = 30, 400  # likewise, to pay for the bases of a run of energies
_MOST_PARTS = 12


@dataclass(frozen=True, eq=False)
class Schedule:
    """A job, and for each of its groups the pairs (energy on the lattice, B) to solve."""

    job: Job
    members: list[NDArray[np.float64]]
    depths: list[float]  # the first to try; 0 where nothing is projected
    samples: int
    threads: bool = False  # whether local workers are threads, which share one plan and start at once

    @staticmethod
    def of(problem: Problem) -> "Schedule":
        """Kwant, as the reference, solves every pair. The tile engine leaves the signs to `solved_pair`."""
        options = problem.options
        seed = options.seed if options.roughness else 0
        recipe = Recipe(description.to_json(problem.device), problem.scale, options.roughness, seed)
        energies, fields = np.concatenate(problem.energies), problem.axes.B
        energies, fields = solved_pair(options.engine, energies, fields)
        pairs = np.stack(np.meshgrid(np.unique(energies), np.unique(fields), indexing="ij"), axis=-1).reshape(-1, 2)
        if options.engine == "kwant":
            return Schedule(Job(recipe), [pairs], [0.0], options.samples or 1)
        depth = resolution.depth_for(options.tolerance)
        energies, fields = pairs[:, 0] / graphene.T0, pairs[:, 1] * problem.scale**2
        widths, depths = energies, np.zeros(len(pairs))
        if options.tolerance:
            width = min(problem.zigzag_widths, default=math.sqrt(problem.device.body.area)) / (
                graphene.A * problem.scale
            )
            widths, depths = resolution.bands(energies, fields, depth), depth + resolution.extra_depth(energies, width)
        samples = options.samples or 1
        threads = samples == 1 and len(pairs) * max(problem.cost.flops, _LEAST_SOLVE) < _THREADED_FLOPS
        groups, members = [], []
        for level in np.unique(depths)[::-1].tolist():
            left = depths == level
            for top in resolution.group_tops(widths[left]) if options.tolerance else [float(widths.max())]:
                own = left & (widths <= top * (1 + 1e-9))
                if own.any():
                    group = _group(pairs[own], widths[own], problem.scale, level, threads)
                    parts = [(pairs[own][run], widths[own][run]) for run in _runs(pairs[own, 0], threads) if level]
                    parts_made = tuple(_group(*part, problem.scale, level, threads) for part in parts)
                    checked = _checked(pairs[own], options.tolerance) if level else ()
                    groups.append(dataclasses.replace(group, top=top, checked=checked, parts=parts_made))
                    members.append(pairs[own])
                left &= ~own
        job = Job(recipe, tuple(groups), options.tolerance)
        return Schedule(job, members, [group.depth for group in groups], samples, threads)

    @property
    def solves(self) -> int:
        """The number of solves, without the checks."""
        return self.samples * sum(map(len, self.members))

    def solve(self, run: Run) -> tuple[dict[tuple[float, ...], Outcome], float]:
        """The outcome at each (sample, energy, B), and the largest change in T that a richer basis made."""
        done: dict[Point, Outcome] = {}
        depths, errors, every = list(self.depths), [0.0] * len(self.depths), list(range(len(self.depths)))
        with progress.one_bar(self.solves + sum(len(group.checked) for group in self.job.groups)) as bar:

            def need(points: list[Point]) -> None:
                if missing := [point for point in dict.fromkeys(points) if point not in done]:
                    done.update(zip(missing, run(missing), strict=True))

            # Threads share one plan, so they finish with it before the next. Other workers had better not wait.
            for groups in [[group] for group in every] if self.threads else [every]:
                unsettled = [group for group in groups if depths[group]]
                for attempt in range(_ROUNDS):
                    checks = {group: self._checks(group, depths[group]) for group in unsettled}
                    short = self.solves <= _SHORT and not attempt and not self.threads
                    # The plan that is made last is the first that the sweep needs.
                    checked = [point for group in unsettled[::-1] for side in checks[group][::-1] for point in side]
                    need([*(self._points(groups, depths) if short else []), *checked])
                    for group in unsettled:
                        errors[group] = _largest_change(*([done[point] for point in side] for side in checks[group]))
                    allowed = self.job.tolerance / _MARGIN if attempt + 1 < _ROUNDS else math.inf
                    unsettled = [group for group in unsettled if errors[group] > allowed]
                    for group in unsettled:
                        depths[group] += _RICHER
                        bar.total += len(self.job.groups[group].checked)
                need(self._points(groups, depths))
        return {point[:3]: done[point] for point in self._points(every, depths)}, float(np.fmax.reduce(errors))

    def _points(self, groups: list[int], depths: list[float]) -> list[Point]:
        """In an order that lets a worker keep its lattice, its plan and its lead modes for as long as it can."""
        return [
            (float(sample), energy, B, depths[group])
            for sample in range(self.samples)
            for group in groups
            for energy, B in self.members[group].tolist()
        ]

    def _checks(self, group: int, depth: float) -> tuple[list[Point], list[Point]]:
        """A few points of a group, at its depth and at a richer one."""
        chosen = self.job.groups[group].checked
        return [(0.0, E, B, depth) for E, B in chosen], [(0.0, E, B, depth + _RICHER) for E, B in chosen]


def _group(pairs: NDArray[np.float64], widths: NDArray[np.float64], scale: float, depth: float, threads: bool) -> Group:
    """The group of some pairs (energy, B), whose bands are `widths`."""
    energies, fields, widest = pairs[:, 0] / graphene.T0, pairs[:, 1], np.argmax(widths)
    many = depth and len(pairs) >= _SERIES_FIELDS[not threads] * len(np.unique(energies))
    return Group(
        float(widths[widest]),
        (float(energies.min()), float(energies.max())),
        (float(energies[widest]), float(fields[widest] * scale**2)),
        depth,
        swept_to=float(fields.max()) if many else 0,
    )


def _runs(energies: NDArray[np.float64], threads: bool) -> list[slice]:
    """Ordered energies, as runs that are long enough to pay for bases of their own. None if one run has them all."""
    count = min(len(energies) // _PART_POINTS[not threads], _MOST_PARTS)
    starts = np.unique(np.searchsorted(energies, energies[np.arange(count) * len(energies) // max(count, 1)])).tolist()
    return [slice(*ends) for ends in itertools.pairwise([*starts, len(energies)]) if len(starts) > 1]


def _checked(pairs: NDArray[np.float64], tolerance: float) -> tuple[tuple[float, float], ...]:
    """The pairs at which a group is checked.

    They take in its extremes. The strongest field needs the widest band, and in the weakest the waves dwell longest
    between the walls.
    """
    sound = pairs[pairs[:, 0] >= graphene.T0 * resolution.lowest_energy(tolerance)]
    places = np.array([0, 0.1, 0.3, 1]) * (len(sound) - 1)
    return tuple(map(tuple, sound[np.unique(places.astype(int))].tolist())) if len(sound) else ()


def _largest_change(lean: list[Outcome], rich: list[Outcome]) -> float:
    pairs = [(a.values, b.values) for a, b in zip(lean, rich, strict=True)]
    return max((float(abs(a - b).max()) for a, b in pairs if a is not None and b is not None), default=math.nan)


def solved_pair(
    engine: str, energies: NDArray[np.float64], fields: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The energies and fields that are solved in place of those asked for.

    T(−B) is the transpose of T(B), and so is T(−E), so tiles solve magnitudes. They are rounded to 12 digits, since
    the two halves of an evenly spaced sweep differ in the last ones.
    """
    if engine == "kwant":
        return energies, fields
    return abs(energies), np.array([float(f"{B:.12g}") for B in abs(fields)])
