"""The fit: scan the whole space on a coarse table, polish the best minima, then refine on fine tables."""

import concurrent.futures
import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import optimize

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike
from tmf.base.units import Quantity
from tmf.classical.emission import Emission
from tmf.device import description
from tmf.device.description import Device
from tmf.fitting import data, uncertainty
from tmf.fitting.data import Bins
from tmf.fitting.parameters import (
    AMPLITUDE,
    DENSITY,
    DISORDER,
    FIELD_OFFSET,
    NAMES,
    RESISTANCE_OFFSET,
    Point,
    Space,
)
from tmf.fitting.result import Fit
from tmf.fitting.surrogate import Surrogate, Tracer
from tmf.sweeps import runner
from tmf.sweeps import workers as local
from tmf.sweeps.axes import Axes

_DENSITY_STEP = 0.04  # of the scan, in log n; the focusing fields move by half as much
_STARTS = 4  # minima of the scan that are polished
_NEAR = 0.06  # in log n: how far the density may move on one fine table
_ROUNDS = 4  # fine tables, at most
_SETTLED = 0.02  # a smaller step in specularity or opacity needs no new table
_MOST_FIELDS = 2000  # at which the final curve is evaluated; it is interpolated to any more


def fit(
    device: Device,
    trace: xr.DataArray | tuple[Quantity, Quantity],
    *,
    parameters: Sequence[str] = ("density", "specularity"),
    bounds: Mapping[str, tuple[Quantity, Quantity]] | None = None,
    temperature: Quantity = 0,
    rays: int = 100_000,
    seed: int = 0,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Fit:
    """Fit the classical model, with continuous channels, to a measured R(B).

    Parameters
    ----------
    device : Device
        It gives the geometry, the current and voltage leads, the sign and the rough size of the density, and the
        values that are not fitted.
    trace : xarray.DataArray or (B, R)
        In Ω over B in T, as from `read_trace`, in any order.
    parameters : list of str
        Any of "density", "specularity", "mean_free_path", "field_offset", "resistance_offset" and "amplitude".
    bounds : mapping of name to (low, high), optional
        The range to search. By default a third to three times the device's density, any specularity, a mean free path
        above a quarter of the body's mean chord, and a field offset within a tenth of the trace's span.
    temperature : float
        Of the measurement, in K.
    rays : int
        For each lead and curvature in the final tables.
    seed : int
        Of the rays, which are the same for every trial.
    executor, workers, progress, checkpoint
        As for `tmf.classical.transmission`.

    Returns
    -------
    Fit
        Print it for a summary.
    """
    description.check_device(device)
    trace = data.checked(device, trace)
    space = Space.of(device, parameters, bounds, float(np.ptp(trace.B.values)))
    kelvin = Axes.of(device, 0, temperature=units.number(temperature, "K", "temperature")).temperature.item()
    emission = Emission.of(rays, seed)
    resources = runner.Resources.of(executor, workers, progress, checkpoint)
    wide, bins = data.binned(trace, device, 0.03), data.binned(trace, device, 0.01)
    if len(wide.B) < (least := len(space.fitted) + 4):
        raise TmfError(f"This fit needs at least {least} well separated fields, but the trace has {len(wide.B)}.")

    model = Surrogate.of(space, Tracer(kelvin, emission, resources), trace.B.values)
    with local.one_blas_thread():
        profile = _scan(model, wide)
        polished = [_polish(model, space, start, wide) for start in _minima(profile)]
    cost, point = min(polished, key=lambda found: found[0])
    tolerance = 9 * uncertainty.noise_variance(_residuals(model, point, wide), len(space.fitted))
    rivals = [other for other_cost, other in polished + profile if other_cost < cost + tolerance]
    model, point, spread, settled = _refine(model, point, bins, trace.B.values)

    unconstrained = uncertainty.unconstrained(space, point, spread, bins)
    rival = max(rivals, key=lambda other: abs(other[DENSITY] - point[DENSITY]), default=point)
    if abs(rival[DENSITY] - point[DENSITY]) > 6 * spread[DENSITY] + 2 * _NEAR:
        unconstrained.setdefault("density", f"{space.density(rival):.3g} cm⁻² fits about as well")
    values = space.values(point)
    best = Fit(
        values,
        space.errors(point, spread),
        unconstrained,
        device.replace(**{name: values[name] for name in NAMES[:FIELD_OFFSET] if name in values}),
        trace,
        _curve(model, point, trace.B.values),
        kelvin,
    )
    if 2 * best.rms**2 > trace.values.var():
        warnings.warn(
            "The fitted model explains less than half of the trace's variance. Check the signs of the field and of the "
            "density, the current and voltage leads and the units, or fit amplitude and resistance_offset as well.",
            TmfWarning,
            stacklevel=2,
        )
    elif not settled:
        warnings.warn(f"The fit was still moving after {_ROUNDS} rounds. Try more rays.", TmfWarning, stacklevel=2)
    return best


def _scan(model: Surrogate, bins: Bins) -> list[tuple[float, Point]]:
    """For each density of a grid, the least sum of squares over grids of the other parameters, and where it is."""
    space = model.space

    def grid(index: int, count: int) -> NDArray[np.float64]:
        return np.unique(np.linspace(space.low[index], space.high[index], count))

    disorder = np.array(list(itertools.product(*(grid(index, 4) for index in DISORDER))))
    profile = []
    for density in grid(DENSITY, math.ceil((space.high - space.low)[DENSITY] / _DENSITY_STEP) + 1):
        found = []
        for offset in grid(FIELD_OFFSET, 9):
            point = np.zeros(len(NAMES))
            point[[DENSITY, FIELD_OFFSET]] = density, offset
            costs, amplitudes, levels = _linear(space, model.resistance(point, bins.B, disorder), bins)
            best = np.argmin(costs)
            point[DISORDER], point[AMPLITUDE], point[RESISTANCE_OFFSET] = disorder[best], amplitudes[best], levels[best]
            found.append((float(costs[best]), point))
        profile.append(min(found, key=lambda pair: pair[0]))
    return profile


def _linear(space: Space, R: NDArray[np.float64], bins: Bins) -> tuple[NDArray, NDArray, NDArray]:
    """For each curve in R, the sum of squares at its best amplitude and resistance offset, and those two."""
    rows, R = bins.weight**2, np.nan_to_num(R)
    shares = rows / rows.sum() if RESISTANCE_OFFSET in space.fitted else np.zeros_like(rows)
    model_mean, measured_mean = R @ shares, bins.R @ shares
    model, measured = R - model_mean[:, None], bins.R - measured_mean
    amplitude = np.ones(len(R))
    if AMPLITUDE in space.fitted:
        amplitude = model * measured @ rows / (model**2 @ rows + 1e-12)
    return (measured - amplitude[:, None] * model) ** 2 @ rows, amplitude, measured_mean - amplitude * model_mean


def _minima(profile: list[tuple[float, Point]]) -> list[Point]:
    costs = np.array([math.inf, *(cost for cost, _ in profile), math.inf])
    dips = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] <= costs[2:]))
    return [profile[index][1] for index in dips[np.argsort(costs[dips + 1], kind="stable")][:_STARTS]]


def _residuals(model: Surrogate, point: Point, bins: Bins) -> NDArray[np.float64]:
    return bins.weight * (bins.R - np.nan_to_num(model.curve(point, bins.B)))


def _polish(model: Surrogate, space: Space, start: Point, bins: Bins) -> tuple[float, Point]:
    """The nearest minimum within a space, and its sum of squares."""
    free, point = space.fitted, start.clip(space.low, space.high)
    low, high = space.low[free], space.high[free]

    def residuals(coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        point[free] = coordinates
        return _residuals(model, point, bins)

    found = optimize.least_squares(
        residuals, point[free], bounds=(low, high), method="dogbox", x_scale="jac", ftol=1e-6, max_nfev=60
    )
    point[free] = found.x
    return 2 * found.cost, point


def _refine(model: Surrogate, point: Point, bins: Bins, B: NDArray[np.float64]) -> tuple[Surrogate, Point, Point, bool]:
    """Pin the model where the minimum is until it stays there. Returns both, the errors, and whether it did stay."""
    space = model.space
    for _ in range(_ROUNDS):
        low, high = space.low.copy(), space.high.copy()
        low[DENSITY] = max(low[DENSITY], point[DENSITY] - _NEAR)
        high[DENSITY] = min(high[DENSITY], point[DENSITY] + _NEAR)
        near = dataclasses.replace(space, low=low, high=high)
        model, pin = model.pinned(point, near, B), point
        with local.one_blas_thread():
            _, point = _polish(model, near, pin, bins)
            spread = uncertainty.spread(model, point, bins)
        allowed = np.maximum(2 * spread, _SETTLED)
        allowed[DENSITY] = max(spread[DENSITY], 0.99 * _NEAR)
        if (abs(point - pin) <= allowed)[:FIELD_OFFSET].all():
            return model, point, spread, True
    return model, point, spread, False


def _curve(model: Surrogate, point: Point, B: NDArray[np.float64]) -> xr.DataArray:
    fields = np.unique(B)
    fields = fields[np.unique(np.linspace(0, len(fields) - 1, _MOST_FIELDS).round().astype(int))]
    curve = model.curve(point, fields)
    if np.isnan(curve).any():
        raise TmfError(
            f"The billiard has no resistance at {fields[np.isnan(curve)][0]:g} T, since no ray joins the current and "
            "voltage leads there. Fit a narrower range of fields, or use more rays."
        )
    return data.over_field(B, np.interp(B, fields, curve))
