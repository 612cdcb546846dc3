"""Finding the best point: scan the whole space on a coarse table, polish the best minima, then refine on fine ones."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tmf.base.errors import TmfError
from tmf.fitting import scans, uncertainty
from tmf.fitting.backgrounds import Background
from tmf.fitting.data import Bins, Data
from tmf.fitting.misfit import SPARE_BINS, Line, Misfit, repeats
from tmf.fitting.parameters import ANGLE, DENSITY, OPACITY, SPECULARITY, Point, Space, angle_step
from tmf.fitting.surrogate import NEAR, Surrogate
from tmf.sweeps import workers

ROUNDS = 4  # of fine tables, at most
_WIDE, _NARROW = 0.03, 0.01  # the bins of the search and of the refinement, as steps of a table
_SETTLED = 0.02  # a smaller step in specularity or opacity needs no new table


@dataclass(frozen=True, eq=False)
class Minimum:
    """The best point, and what is known about it."""

    misfit: Misfit
    point: Point
    spread: Point
    rivals: list[Point]  # the minima of the search that fit about as well as its best
    settled: bool  # whether it stayed where the last fine tables were traced


def first_lines(space: Space, data: Data, background: Background) -> list[Line]:
    """The lines as the scan takes them. Data that are too few for the fit are refused."""
    bins = _binned(space, data, space.start(), _WIDE) if data.gates is None else data.binned_alike(_WIDE)
    lines = [Line.of(each, background, space.start()) for each in bins]
    best = max(lines, key=lambda line: line.freedom)
    if best.freedom < (least := len(space.free) + SPARE_BINS):
        raise TmfError(
            f"This fit needs at least {least + best.basis.shape[1]} well separated fields in a line, but the trace "
            f"has {len(best.basis)}."
        )
    return lines


def find(model: Surrogate, data: Data, lines: Sequence[Line]) -> Minimum:
    """The least squares of the data, from no starting point."""
    background = lines[0].background
    with workers.one_blas_thread():
        point, rivals = _search(model, lines)
        bins = _binned(model.space, data, point, _NARROW)
        found = Misfit.at(model, point, bins, background).lines
        if any(line.frequencies for line in found):  # they may have led the scan astray
            pairs = zip(lines, found, strict=True)
            point, rivals = _search(model, [Line.of(a.bins, background, point, b.frequencies) for a, b in pairs])
    for _ in range(ROUNDS):
        model, pin = model.pinned(point), point
        bins = _binned(model.space, data, point, _NARROW)
        with workers.one_blas_thread():
            for _ in range(2):  # the terms and the scales depend on the point
                misfit = Misfit.at(model, point, bins, background)
                point = misfit.polished(point, _near(model.space, pin))
            point, spread = uncertainty.assessed(misfit, point)
        if settled := _stayed(model.space, pin, point, spread):
            break
    return Minimum(misfit, point, spread, rivals, settled)


def _search(model: Surrogate, lines: Sequence[Line]) -> tuple[Point, list[Point]]:
    """The best of the scan's minima once they are polished, and all that fit about as well."""
    found = []
    for start in scans.starts(model, lines):
        point = Misfit(model, lines).reweighted(start).levelled(start)[0]
        found.append((Misfit(model, lines).reweighted(point), point))
    if model.space.gates is not None:  # a map is slow to polish, and most of its minima are hopeless
        scores = [misfit.score(point) for misfit, point in found]
        found = [pair for pair, score in zip(found, scores, strict=True) if score <= min(scores) / 2]
    points = [misfit.polished(point, model.space) for misfit, point in found]
    scores = [misfit.score(point) for (misfit, _), point in zip(found, points, strict=True)]
    best = int(np.argmin(scores))
    tolerance = 9 * repeats(found[best][0].levelled(points[best])[1])
    return points[best], [
        point for point, score in zip(points, scores, strict=True) if score < scores[best] + tolerance
    ]


def _binned(space: Space, data: Data, point: Point, step: float) -> list[Bins]:
    return data.binned(space.device, space.wave_numbers(point), step)


def _near(space: Space, pin: Point) -> Space:
    """The part of the space that the fine tables at a point serve."""
    low, high = space.low.copy(), space.high.copy()
    low[DENSITY], high[DENSITY] = max(low[DENSITY], pin[DENSITY] - NEAR), min(high[DENSITY], pin[DENSITY] + NEAR)
    return dataclasses.replace(space, low=low, high=high)


def _stayed(space: Space, pin: Point, point: Point, spread: Point) -> bool:
    allowed = np.full(len(point), np.inf)
    allowed[[SPECULARITY, OPACITY, ANGLE]] = _SETTLED, _SETTLED, angle_step(space.period) / 10
    allowed = np.maximum(allowed, 2 * spread)
    before, after = (abs(space.solved_densities(each)).max() for each in (pin, point))
    room = max(spread[DENSITY], 0.99 * NEAR if space.device.material.rigid else NEAR / 4)
    return bool((abs(point - pin) <= allowed).all() and abs(np.log(after / before)) <= room)
