"""How far the model is from the data, once each line's background and oscillations have taken up what they can."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from tmf.fitting import backgrounds
from tmf.fitting.backgrounds import Background
from tmf.fitting.data import Bins, Floats
from tmf.fitting.parameters import AMPLITUDE, LINEAR, RESISTANCE_OFFSET, TRACED, Point, Space, true_fields
from tmf.fitting.surrogate import Surrogate
from tmf.fitting.tables import ALL_RAYS
from tmf.physics import graphene

SPARE_BINS = 4  # that a line needs beyond its linear terms
_MOST_OSCILLATIONS = 3
_SIGNIFICANT = 30  # the fall in χ² that an oscillation must bring, beyond one for each of its terms
_RANK = 1e-7  # a smaller singular value of the terms, beside the largest, counts as none


@dataclass(frozen=True, eq=False)
class Line:
    """The bins of one line, and its linear terms."""

    bins: Bins
    background: Background
    point: Point  # whose field offset and lag the terms have
    frequencies: tuple[float, ...]  # T, of its oscillations
    scale: float  # of its residuals: 1, or less for a line of a map that fits worse than most; 0 if it is left out
    basis: Floats  # orthonormal columns that span the weighted terms

    @staticmethod
    def of(bins: Bins, background: Background, point: Point, frequencies: tuple[float, ...] = ()) -> "Line":
        line = Line(bins, background, point, frequencies, 1, np.empty((len(bins.B), 0)))
        terms = np.column_stack(line._terms(bins)) * bins.weight[:, None]
        basis = linalg.orth(terms, _RANK) if terms.size else terms
        return dataclasses.replace(line, basis=basis, scale=float(len(bins.B) >= basis.shape[1] + SPARE_BINS))

    @property
    def freedom(self) -> int:
        """The bins that the linear terms leave over."""
        return len(self.basis) - self.basis.shape[1]

    def cleaned(self, R: Floats) -> Floats:
        """Weighted values at the bins (… × bin), less all that the linear terms can stand for."""
        weighted = R * self.bins.weight
        return weighted - weighted @ self.basis @ self.basis.T

    def with_oscillations(self, left: Floats, expected: float) -> "Line":
        """The line with the oscillations that stand out in `left`, the data less the billiard, near a frequency."""
        # A slow oscillation would take up a smooth misfit too, so it must prove itself against a generous background.
        smooth, B = Background(max(self.background.degree or 0, 3), True), true_fields(self.point, self.bins)
        line = Line.of(self.bins, smooth, self.point)
        while len(line.frequencies) < _MOST_OSCILLATIONS and line.scale:
            before = line.cleaned(left)
            frequency = backgrounds.strongest_frequency(before, B, self.bins.weight, expected)
            if frequency is None:
                break
            richer = Line.of(self.bins, smooth, self.point, (*line.frequencies, frequency))
            if richer.freedom < len(B) / 2:
                break
            after, terms = richer.cleaned(left), line.freedom - richer.freedom
            if before @ before - after @ after <= (_SIGNIFICANT + terms) * noise_variance(after, richer.freedom):
                break
            line = richer
        return Line.of(self.bins, self.background, self.point, line.frequencies) if line.frequencies else self

    def solved(self, left: Floats, rows: Bins) -> tuple[Floats, Floats]:
        """The background and the oscillations at other `rows`, as they best fit `left` at the bins."""
        weight, (smooth, waves) = self.bins.weight, self._terms(rows)
        terms = np.column_stack(self._terms(self.bins)) * weight[:, None]
        coefficients = np.linalg.lstsq(terms, left * weight, _RANK)[0]
        return smooth @ coefficients[: smooth.shape[1]], waves @ coefficients[smooth.shape[1] :]

    def _terms(self, at: Bins) -> tuple[Floats, Floats]:
        own, B = true_fields(self.point, self.bins), true_fields(self.point, at)
        waves = [backgrounds.oscillation_shapes(each, B, at, abs(own).max()) for each in self.frequencies]
        return self.background.shapes(B, (own.min(), own.max())), np.column_stack([np.empty((len(B), 0)), *waves])


@dataclass(frozen=True, eq=False)
class Misfit:
    """A model and the lines that it is held against."""

    model: Surrogate
    lines: Sequence[Line]

    @staticmethod
    def at(model: Surrogate, point: Point, bins: Sequence[Bins], background: Background) -> "Misfit":
        """With the oscillations and the lines' scales that suit a point."""
        space, plain = model.space, Misfit(model, [Line.of(each, background, point) for each in bins])
        lines = [
            line.with_oscillations(left, shubnikov_frequency(density, space.device.material.valleys))
            for line, left, density in zip(plain.lines, plain.left(point), space.densities(point), strict=True)
        ]
        return Misfit(model, lines).reweighted(point)

    def reweighted(self, point: Point) -> "Misfit":
        """With less say for the lines of a map that fit worse than most at a point, and none near neutrality."""
        space = self.model.space
        if space.gates is None:
            return self
        variances = [
            noise_variance(line.cleaned(left), line.freedom) + 1e-200
            if line.scale and abs(density) >= space.least_density
            else math.inf
            for line, left, density in zip(self.lines, self.left(point), space.densities(point), strict=True)
        ]
        usual = np.median([variance for variance in variances if variance < math.inf] or [1])
        scales = np.sqrt(usual / np.maximum(variances, usual))
        return Misfit(self.model, [dataclasses.replace(a, scale=b) for a, b in zip(self.lines, scales, strict=True)])

    def resistances(self, point: Point, samples: slice = ALL_RAYS) -> list[Floats]:
        """The device's own R at the bins of each line, as sample × bin."""
        return [
            self.model.resistance(density, true_fields(point, line.bins), point[TRACED], samples)[:, 0]
            for line, density in zip(self.lines, self.model.space.solved_densities(point), strict=True)
        ]

    def curves(self, point: Point, samples: slice = ALL_RAYS) -> list[Floats]:
        """The same with the amplitude and the resistance offset."""
        return [point[AMPLITUDE] * R + point[RESISTANCE_OFFSET] for R in self.resistances(point, samples)]

    def left(self, point: Point) -> list[Floats]:
        """The data less the curves, for each line."""
        return [line.bins.R - np.nan_to_num(R[0]) for line, R in zip(self.lines, self.curves(point), strict=True)]

    def joined(self, values: Sequence[Floats]) -> Floats:
        """Values at the bins of each line, cleaned and scaled, end to end."""
        return np.concatenate([line.scale * line.cleaned(R) for line, R in zip(self.lines, values, strict=True)], -1)

    def levelled(self, point: Point) -> tuple[Point, Floats]:
        """The point with the best amplitude and resistance offset, where they are fitted, and its residuals."""
        point, free = point.copy(), self.model.space.low[LINEAR] < self.model.space.high[LINEAR]
        columns = [
            np.array([np.ones(R.size), np.nan_to_num(R[0]), line.bins.R])
            for line, R in zip(self.lines, self.resistances(point), strict=True)
        ]
        joined = self.joined(columns)
        shapes, measured, linear = joined[:2], joined[2], point[LINEAR]
        linear[free] = np.linalg.lstsq(shapes[free].T, measured - linear[~free] @ shapes[~free])[0]
        point[LINEAR] = linear
        return point, measured - linear @ shapes

    def polished(self, start: Point, space: Space) -> Point:
        """The nearest minimum of the sum of squares within a space."""
        free, point = [index for index in space.free if index not in LINEAR], start.clip(space.low, space.high)

        def residuals(coordinates: Floats) -> Floats:
            point[free] = coordinates
            return self.levelled(point)[1]

        if free:
            box = space.low[free], space.high[free]
            point[free] = optimize.least_squares(
                residuals, point[free], bounds=box, method="dogbox", x_scale="jac", ftol=1e-6, xtol=None, max_nfev=40
            ).x
        return self.levelled(point)[0]

    def score(self, point: Point) -> float:
        """−2 log of the likelihood over that of no billiard at all, if each line has a noise of its own."""
        total = 0.0
        for line, left in zip(self.lines, self.left(point), strict=True):
            squares, unexplained = (float(np.sum(line.cleaned(R) ** 2)) + 1e-200 for R in (left, line.bins.R))
            score = line.freedom * math.log(squares / unexplained) if line.scale else 0
            # A line of a map that the billiard cannot describe counts neither for nor against.
            total += min(score, 0) if len(self.lines) > 1 else score
        return total


def shubnikov_frequency(density: float, valleys: int) -> float:
    """B_F = |n| h/(g e) in T, for a density in cm⁻² with g = 2 × valleys."""
    return abs(density) * 1e-8 * math.pi / (valleys * graphene.E_OVER_HBAR)


def repeats(residuals: Floats) -> float:
    """How many neighbouring residuals count as one. A slow lock-in, or a model that misses, makes them run together."""
    squares = float(residuals @ residuals)
    correlation = float(residuals[1:] @ residuals[:-1]) / squares if squares else 0
    significant = correlation > 2 / math.sqrt(len(residuals))
    return min((1 + correlation) / (1 - correlation), len(residuals)) if significant else 1


def noise_variance(residuals: Floats, freedom: float) -> float:
    """The variance of a row, from the weighted residuals of the bins and their degrees of freedom."""
    return float(residuals @ residuals) / max(freedom, 1) * repeats(residuals)
