"""The solves of a sweep: which are needed, in what order, and the checks that hold them to the tolerance."""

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
from tmf.sweeps.runner import Outcome

Point = tuple[float, float, float, float]
Run = Callable[[list[Point]], list[Outcome]]

_RICHER = 1.5  # more depth for a check; the error falls about twentyfold
_ROUNDS = 4
_SHORT = 20  # solves; so short a sweep runs along with its checks, since it has little to lose if they fail
_MARGIN = 5  # the checked points must be this far inside the tolerance, as a resonance elsewhere can be worse


@dataclass(frozen=True, eq=False)
class Schedule:
    """A job, and for each of its groups the pairs (energy on the lattice, B) to solve."""

    job: Job
    members: list[NDArray[np.float64]]
    depths: list[float]  # the first to try; 0 where nothing is projected
    samples: int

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
        groups, members, first_depths = [], [], []
        for level in np.unique(depths)[::-1]:
            left = depths == level
            for top in resolution.group_tops(widths[left]) if options.tolerance else [float(widths.max())]:
                own = left & (widths <= top * (1 + 1e-9))
                if own.any():
                    widest = np.argmax(widths * own)
                    span = float(energies[own].min()), float(energies[own].max())
                    groups.append(Group(top, span, (float(energies[widest]), float(fields[widest]))))
                    members.append(pairs[own])
                    first_depths.append(float(level))
                left &= ~own
        return Schedule(Job(recipe, tuple(groups), options.tolerance), members, first_depths, options.samples or 1)

    @property
    def solves(self) -> int:
        """The number of solves, without the checks."""
        return self.samples * sum(map(len, self.members))

    def solve(self, run: Run) -> tuple[dict[tuple[float, ...], Outcome], float]:
        """The outcome at each (sample, energy, B), and the largest change in T that a richer basis made."""
        done: dict[Point, Outcome] = {}

        def need(points: list[Point]) -> None:
            if missing := [point for point in dict.fromkeys(points) if point not in done]:
                done.update(zip(missing, run(missing), strict=True))

        depths, errors = list(self.depths), [0.0] * len(self.depths)
        unsettled = [group for group, depth in enumerate(depths) if depth]
        allowed = self.job.tolerance / _MARGIN
        for attempt in range(_ROUNDS):
            checks = {group: self._checks(group, depths[group]) for group in unsettled}
            along = self._points(depths) if self.solves <= _SHORT and not attempt else []
            # The plan that is made last is the first that the sweep needs.
            need([*along, *(point for group in unsettled[::-1] for side in checks[group][::-1] for point in side)])
            for group in unsettled:
                pairs = [(done[lean].values, done[rich].values) for lean, rich in zip(*checks[group], strict=True)]
                changes = [float(abs(a - b).max()) for a, b in pairs if a is not None and b is not None]
                errors[group] = max(changes, default=math.nan)
            unsettled = [group for group in unsettled if errors[group] > allowed and attempt + 1 < _ROUNDS]
            for group in unsettled:
                depths[group] += _RICHER
        points = self._points(depths)
        need(points)
        return {point[:3]: done[point] for point in points}, float(np.fmax.reduce(errors))

    def _points(self, depths: list[float]) -> list[Point]:
        """In an order that lets a worker keep its lattice, its plan and its lead modes for as long as it can."""
        return [
            (float(sample), energy, B, depth)
            for sample in range(self.samples)
            for pairs, depth in zip(self.members, depths, strict=True)
            for energy, B in pairs.tolist()
        ]

    def _checks(self, group: int, depth: float) -> tuple[list[Point], list[Point]]:
        """A few points of a group, at its depth and at a richer one.

        They take in its extremes. The strongest field needs the widest band, and in the weakest the waves dwell
        longest between the walls.
        """
        pairs = self.members[group]
        pairs = pairs[pairs[:, 0] >= graphene.T0 * resolution.lowest_energy(self.job.tolerance)]
        places = np.array([0, 0.1, 0.3, 1]) * (len(pairs) - 1)
        chosen = pairs[np.unique(places.astype(int))].tolist() if len(pairs) else []
        return [(0.0, E, B, depth) for E, B in chosen], [(0.0, E, B, depth + _RICHER) for E, B in chosen]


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
