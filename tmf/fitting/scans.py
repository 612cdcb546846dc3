"""Grid searches over the whole space, which give least squares its starting points."""

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate, ndimage

from tmf.base.errors import TmfError
from tmf.fitting import parameters
from tmf.fitting.data import Floats
from tmf.fitting.misfit import Line
from tmf.fitting.parameters import (
    AMPLITUDE,
    ANGLE,
    DENSITY,
    FIELD_OFFSET,
    NEUTRALITY,
    OPACITY,
    PER_VOLT,
    RESISTANCE_OFFSET,
    SPECULARITY,
    TRACED,
    Point,
    Space,
)
from tmf.fitting.surrogate import Surrogate

_DENSITY_STEP = 0.04  # in log n; the focusing fields move by half as much
_STARTS = 4  # minima that are polished
_DENSEST = 3e13  # cm⁻², of a map, unless the device's own density is near or past it
_MAP_FIELDS = 200  # at which the model is found for all the lines of a map


def starts(model: Surrogate, lines: Sequence[Line]) -> list[Point]:
    """The deepest minima on a grid, best first."""
    return _of_line(model, lines[0]) if model.space.gates is None else _of_map(model, lines)


def _of_line(model: Surrogate, line: Line) -> list[Point]:
    """Minima over the density and the angle, each at its best disorder and field offset."""
    space = model.space
    traced = _traced(space, 4)
    logs = _grid(space, DENSITY, math.ceil((space.high - space.low)[DENSITY] / _DENSITY_STEP) + 1)
    offsets = _grid(space, FIELD_OFFSET, 9)
    costs = np.array(
        [
            _costs(space, line, model.resistance(density, line.bins.B - offset, traced.reshape(-1, len(TRACED)))[0])
            for density, offset in itertools.product(space.device.density * np.exp(logs), offsets)
        ]
    ).reshape(len(logs), len(offsets), *traced.shape[:2])
    points = []
    for row, turn in _minima(costs.min((1, 2))):
        rest = costs[row, ..., turn]
        shift, disorder = np.unravel_index(rest.argmin(), rest.shape)
        points.append(space.start())
        points[-1][[DENSITY, FIELD_OFFSET, *TRACED]] = logs[row], offsets[shift], *traced[disorder, turn]
    return points


def _of_map(model: Surrogate, lines: Sequence[Line]) -> list[Point]:
    """Score each line at every density of both carriers, and add the scores along every straight line n(gate)."""
    space, gates = model.space, model.space.gates
    assert gates is not None
    traced = _traced(space, 3).reshape(-1, len(TRACED))
    densities, scores = _line_scores(model, lines, traced)
    # A straight line is known by its densities at the two ends of the map, wherever neutrality lies.
    first, last = np.meshgrid(densities, densities, indexing="ij")
    per_volt = ((last - first) / np.ptp(gates)).clip(space.low[PER_VOLT], space.high[PER_VOLT])
    with np.errstate(divide="ignore", invalid="ignore"):
        neutrality = (gates.min() - first / per_volt).clip(space.low[NEUTRALITY], space.high[NEUTRALITY])
        total = sum(
            np.interp(per_volt * (gate - neutrality), densities, score, 0, 0)
            for gate, score in zip(gates, scores.min(2).T, strict=True)
        )
    points: list[Point] = []
    for pair in _minima(np.where(per_volt != 0, total, np.inf)):
        point = space.start()
        point[[PER_VOLT, NEUTRALITY]] = per_volt[*pair], neutrality[*pair]
        rows = np.searchsorted(densities, space.densities(point)).clip(0, len(densities) - 1)
        point[TRACED] = traced[scores[rows, np.arange(len(lines))].sum(0).argmin()]
        points.append(point)
    return points


def _line_scores(model: Surrogate, lines: Sequence[Line], traced: Floats) -> tuple[Floats, Floats]:
    """Rising densities, and the log of the share of each line that they leave unexplained (density × line × row)."""
    space = model.space
    highest = min(max(_DENSEST, 3 * abs(space.device.density)), 1e14)
    sizes = np.exp(np.arange(math.log(space.least_density), math.log(highest), _DENSITY_STEP))
    B = np.concatenate([line.bins.B for line in lines]) - space.start()[FIELD_OFFSET]
    fields = np.unique(np.quantile(B, np.linspace(0, 1, _MAP_FIELDS)))
    densities, curves = [], []
    for density in np.concatenate([-sizes[::-1], sizes]):
        with contextlib.suppress(TmfError):  # a band may not hold so many carriers, or none of that sign
            curves.append(np.nan_to_num(model.resistance(density, fields, traced)[0]))
            densities.append(density)
    if len(densities) < 2:
        raise TmfError(f"The narrowest contact, of {space.contact:g} µm, has no channel at any density that is tried.")
    resistance = interpolate.make_interp_spline(fields, np.array(curves), 1, axis=-1)
    scores = np.zeros((len(densities), len(lines), len(traced)))
    for column, line in enumerate(lines):
        if line.scale and (nothing := _costs(space, line, np.zeros(len(line.bins.B)))):
            costs = _costs(space, line, resistance(line.bins.B - space.start()[FIELD_OFFSET]))
            scores[:, column] = line.freedom * np.log((costs / nothing).clip(1e-12, 1))
    scores[np.abs(densities) == sizes[0]] = 0  # so that a line near neutrality has no say
    return np.array(densities), scores


def _costs(space: Space, line: Line, R: Floats) -> Floats:
    """For each curve (… × bin), the sum of squares at its best amplitude and resistance offset, if they are free."""
    model, measured = line.cleaned(np.nan_to_num(R)), line.cleaned(line.bins.R)
    if RESISTANCE_OFFSET in space.free:
        level = line.cleaned(np.ones(len(measured)))
        model, measured = (each - (each @ level / (level @ level))[..., None] * level for each in (model, measured))
    if AMPLITUDE in space.free:
        model *= (model @ measured / ((model**2).sum(-1) + 1e-12))[..., None]
    return ((measured - model) ** 2).sum(-1)


def _traced(space: Space, count: int) -> Floats:
    """A grid of the coordinates that need rays, as disorder × angle × coordinate."""
    turns = math.ceil((space.high - space.low)[ANGLE] / parameters.angle_step(space.period or 1))
    angles = _grid(space, ANGLE, turns + 1)
    # Half way between the knots, so that no search starts on a mirror line, where the curve is flat in the angle.
    angles = (angles[1:] + angles[:-1]) / 2 if turns else angles
    grid = itertools.product(_grid(space, SPECULARITY, count), _grid(space, OPACITY, count), angles)
    return np.reshape(list(grid), (-1, len(angles), len(TRACED)))


def _grid(space: Space, index: int, count: int) -> Floats:
    return np.unique(np.linspace(space.low[index], space.high[index], count))


def _minima(costs: Floats) -> list[tuple[int, ...]]:
    """The places of the deepest local minima."""
    dips = np.argwhere(costs <= ndimage.minimum_filter(costs, 3, mode="nearest"))
    return [tuple(place) for place in dips[np.argsort(costs[*dips.T], kind="stable")][:_STARTS]]
