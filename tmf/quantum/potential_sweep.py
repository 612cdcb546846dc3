"""The solves of a device with a potential: their order, and the checks that hold each V to the tolerance."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from tmf.device import description
from tmf.physics import graphene
from tmf.quantum import potential_limits
from tmf.quantum.potential_job import Job, Point, Setting
from tmf.quantum.problem import Problem
from tmf.quantum.tiles import resolution
from tmf.quantum.worker_job import Recipe
from tmf.sweeps import progress
from tmf.sweeps.runner import Outcome

Run = Callable[[list[Point]], list[Outcome]]
Pair = tuple[float, float]  # the energy on the lattice and the field

_RICHER = 1.5  # more depth for a check; the error falls about twentyfold
_ROUNDS = 4
_CHECKED = 0, 0.1, 0.3, 1  # of the way through a potential's fields
_STRIDE = 23  # a long series is also checked at every so many pairs, as it meets narrower resonances
_NEAR_DIRAC = 0.01  # meV on the lattice
_MARGIN = 5  # the checked points must be this far inside the tolerance, as a resonance elsewhere can be worse
_OWN_MARGIN = 2  # where every point is checked, and is given its richer value


@dataclass(eq=False)
class _Series:
    """The solves at one potential, with their depth and the largest change in T that a richer one made."""

    setting: Setting
    pairs: list[Pair]  # by field, and then by energy
    depth: float
    error: float = 0.0

    @functools.cached_property
    def checked(self) -> list[Pair]:
        """The strongest field needs the widest band, and in the weakest the waves dwell longest between the walls."""
        if len(self.pairs) <= len(_CHECKED):
            return self.pairs
        ways = [self.pairs[int(way * (len(self.pairs) - 1))] for way in _CHECKED]
        return list(dict.fromkeys(ways + self.pairs[_STRIDE::_STRIDE]))

    def points(self, pair: Pair) -> tuple[Point, Point]:
        """The lean and the rich solve of a pair."""
        return self.setting.point(*pair, self.depth), self.setting.point(*pair, self.depth + _RICHER)

    def settles(self, done: dict[Point, Outcome], tolerance: float) -> bool:
        """Note the change at the checked points, and say whether a greater depth is of no use."""
        values = [[done[point].values for point in self.points(pair)] for pair in self.checked]
        if any((lean is None) != (rich is None) for lean, rich in values):
            self.error = math.nan
            return False
        changes = [float(abs(lean - rich).max()) for lean, rich in values if lean is not None and rich is not None]
        self.error = max(changes, default=math.nan)
        return not self.error > tolerance / (_OWN_MARGIN if len(self.pairs) <= len(_CHECKED) else _MARGIN)

    def outcome(self, pair: Pair, done: dict[Point, Outcome], tolerance: float) -> Outcome:
        """The best value at a pair, or the reason why none can be trusted."""
        lean, rich = map(done.get, self.points(pair))
        if (best := rich or lean) and (best.values is None or self.error <= tolerance):
            return best
        if math.isnan(self.error):
            failures = (done[point] for checked in self.checked for point in self.points(checked))
            reason = next(status for values, status in failures if values is None)
            return Outcome(None, f"the check of this potential failed: {reason}")
        return Outcome(
            None,
            f"at this potential the tile engine's richest basis still changes T by {self.error:.1e}, which is above "
            "the tolerance; a region at the Dirac point or a very narrow resonance can do that",
        )


@dataclass(frozen=True, eq=False)
class Schedule:
    """The job of a problem, and its solves."""

    job: Job
    problem: Problem
    depth: float  # the first to try; 0 where nothing is projected

    @staticmethod
    def of(problem: Problem) -> "Schedule":
        """Kwant, as the reference, solves every point. The tile engine takes T(−B) from T(B)."""
        options = problem.options
        seed = options.seed if options.roughness else 0
        recipe = Recipe(description.to_json(problem.device), problem.scale, options.roughness, seed)
        if options.engine == "kwant" or not options.tolerance:
            return Schedule(Job(recipe, options.engine, options.tolerance), problem, 0.0)
        depth, fields = resolution.depth_for(options.tolerance), np.unique(_solved_fields(problem))
        highest = (potential_limits.highest_energies(problem.device, problem.axes) * problem.factors).max()
        bands = resolution.bands(np.array(highest / graphene.T0), fields * problem.scale**2, depth)
        tops = tuple(float(fields[bands <= top].max()) for top in resolution.group_tops(bands))
        depth += resolution.AMONG_PUDDLES * bool(problem.device.puddles)
        return Schedule(Job(recipe, "tiles", options.tolerance, tops), problem, depth)

    @property
    def solves(self) -> int:
        """The number of solves, without the checks."""
        energies = sum(len(window.energies) for window in self.problem.windows)
        return (self.problem.options.samples or 1) * energies * len(set(_solved_fields(self.problem)))

    def solve(self, run: Run) -> tuple[dict[tuple[float, ...], Outcome], float]:
        """The outcome at each (sample, number of the setting, energy, B), and the estimated error in T."""
        numbered, tolerance = self._series(), self.job.tolerance
        everything = list(dict.fromkeys(numbered.values()))
        done = self._settle(everything, run)
        outcomes: dict[tuple[float, ...], Outcome] = {}
        leads = len(self.problem.mouths)
        fields = list(zip(self.problem.axes.B.tolist(), _solved_fields(self.problem), strict=True))
        for (sample, number, energy), series in numbered.items():
            for B, solved in fields:
                values, status = series.outcome((energy, solved), done, tolerance)
                if values is not None and B * solved < 0:
                    values = values.reshape(leads, leads).T.ravel()
                outcomes[sample, number, energy, B] = Outcome(values, status)
        return outcomes, max((series.error for series in everything if series.error <= tolerance), default=math.nan)

    def _settle(self, everything: list[_Series], run: Run) -> dict[Point, Outcome]:
        """Deepen each series until its check passes, and then solve the rest of those that met the tolerance."""
        done: dict[Point, Outcome] = {}

        def need(points: Iterable[Point]) -> None:
            if missing := sorted({point for point in points if point not in done}, key=self._turn):
                done.update(zip(missing, run(missing), strict=True))

        unsettled, tolerance = everything if self.depth else [], self.job.tolerance
        with progress.one_bar(sum(len(series.pairs) for series in everything)) as bar:
            for attempt in range(_ROUNDS):
                for series in unsettled:
                    series.depth += _RICHER * bool(attempt)
                    bar.total += len(series.checked)
                need(point for series in unsettled for pair in series.checked for point in series.points(pair))
                unsettled = [series for series in unsettled if not series.settles(done, tolerance)]
            need(series.points(pair)[0] for series in everything if series.error <= tolerance for pair in series.pairs)
        return done

    def _series(self) -> dict[tuple[int, int, float], _Series]:
        """The series of each sample, setting and energy. Settings that differ only for the billiard share theirs.

        An energy that puts the body or a gate at the Dirac point is a series of its own, as it alone may be singular.
        """
        problem, axes, fields = self.problem, self.problem.axes, sorted(set(_solved_fields(self.problem)))
        known: dict[tuple[Setting, tuple[float, ...]], _Series] = {}
        found: dict[tuple[int, int, float], _Series] = {}
        for sample, number in np.ndindex(problem.options.samples or 1, len(problem.energies)):
            levels = float(axes.fermi_energy[number]), tuple(axes.gate_energies[number].tolist())
            setting, energies = Setting(sample, float(problem.factors[number]), *levels), problem.energies[number]
            plateaus = setting.factor * np.append(0, axes.fermi_energy[number] - axes.gate_energies[number])
            neutral = abs(energies[:, None] - plateaus).min(axis=1) < _NEAR_DIRAC
            for own in [tuple(energies[~neutral].tolist()), *zip(energies[neutral].tolist())]:
                if (setting, own) not in known:
                    known[setting, own] = _Series(setting, [(energy, B) for B in fields for energy in own], self.depth)
                found |= {(sample, number, energy): known[setting, own] for energy in own}
        return found

    def _turn(self, point: Point) -> tuple[float, ...]:
        """An order that lets a worker keep its lattice, then its plan, and then its places, for as long as it can."""
        energy, B, depth, sample, _, *levels = point
        group = sum(top < B for top in self.job.fields)
        return sample if self.job.recipe.roughness else 0, -depth, group, sample, *levels, energy, B


def _solved_fields(problem: Problem) -> list[float]:
    """Magnitudes are rounded, since the two halves of an evenly spaced sweep differ in their last digits."""
    fields: list[float] = problem.axes.B.tolist()
    return fields if problem.options.engine == "kwant" else [float(f"{abs(B):.12g}") for B in fields]
