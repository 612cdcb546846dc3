"""The usual steps on a measured trace or map. Each works line by line, and leaves its input as it is."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.analysis import measured
from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.io.traces import sweeps
from tmf.results import datasets

Floats = NDArray[np.float64]

_HIGHEST_DEGREE = 20
_AROUND = 5  # rows, whose median a spike is told from


def window(data: Any, low: units.Quantity = None, high: units.Quantity = None) -> xr.DataArray:
    """The part of a trace or a map whose fields run from `low` to `high`.

    Parameters
    ----------
    data : xarray.DataArray or (B, R)
        From `tmf.read_trace` or another of these steps, or the ``resistance`` of a result.
    low, high : float or str, optional
        In T, both included. Either may be left out.
    """
    data = measured.converted(data)
    low = -np.inf if low is None else units.number(low, "T", "low", infinite=True)
    high = np.inf if high is None else units.number(high, "T", "high", infinite=True)
    B = data.B.values
    inside = (low - 1e-12 <= B) & (high + 1e-12 >= B)  # a grid's fields are a rounding off their round values
    if not inside.any():
        raise TmfError(f"No field lies from {low:g} to {high:g} T. The data run from {B.min():g} to {B.max():g} T.")
    return data.isel(B=inside)


def average_sweeps(data: Any, B: units.Quantity = None) -> xr.DataArray:
    """Average the up and down sweeps of each line onto one grid of fields.

    The two directions count equally, so a lag between them cancels to first order. The rows nearest to each field of
    the grid are averaged, and the curve runs straight between those means.

    Parameters
    ----------
    data : xarray.DataArray or (B, R)
    B : array, optional
        The grid in T. By default the measured fields if the sweeps share them, and else their usual step through 0.

    Returns
    -------
    xarray.DataArray
        In Ω over `B`, and for a map also over ``gate``, ``temperature`` or else ``line``. It is NaN at fields that a
        line did not reach.
    """
    data = measured.converted(data)
    if data.ndim > 1 and any("B" in data[name].dims for name in measured.STEPPED if name in data.coords):
        data = measured.checked(data)
    fields, values = np.broadcast_to(data.B.values, data.shape).ravel(), data.values.ravel()
    known = np.isfinite(fields) & np.isfinite(values)
    lines = [indices[known[indices]] for indices in measured.line_indices(data)]
    grid = _default_grid([fields[line] for line in lines]) if B is None else np.unique(units.array(B, "T", "B"))
    if len(grid) < 2:
        raise TmfError("Averaging needs two or more different fields, in the data and in the grid.")
    limits.check(len(lines) * len(grid), 10 * limits.TRACE_LINES, "points in the grid", "Give fewer fields as B.")
    means = np.array([_averaged(fields[line], values[line], grid) for line in lines])
    coords: dict[Any, Any] = {name: coord.variable for name, coord in data.coords.items() if "B" not in coord.dims}
    coords["B"] = ("B", grid, datasets.describe("B"))
    if data.ndim > 1:
        return xr.DataArray(means.reshape(*data.shape[:-1], -1), coords, data.dims, data.name, data.attrs)
    result = xr.DataArray(means, coords | measured.line_coords(data), ("line", "B"), data.name, data.attrs)
    if len(lines) == 1:
        return result[0].drop_vars("line", errors="ignore")
    for name in "gate", "temperature":
        if name in result.coords and len(np.unique(result[name])) == len(lines):
            return result.swap_dims(line=name).drop_vars("line", errors="ignore").sortby(name)
    return result


def even_part(data: Any) -> xr.DataArray:
    """[R(B) + R(−B)]/2 in Ω, which is NaN where −B was not reached. Sweeps are averaged first."""
    return _part(data, 1)


def odd_part(data: Any) -> xr.DataArray:
    """[R(B) − R(−B)]/2 in Ω, which is NaN where −B was not reached. Sweeps are averaged first."""
    return _part(data, -1)


def remove_background(data: Any, degree: int = 2, *, absolute: bool = False) -> xr.DataArray:
    """Subtract from each line the polynomial in B that fits it best.

    The polynomial also takes up the mean and the slope of the peaks themselves. That does no harm to a plot, but
    `tmf.fit` should be given the raw data and its own `background`.

    Parameters
    ----------
    data : xarray.DataArray or (B, R)
    degree : int
        Of the polynomial. 0 subtracts the mean.
    absolute : bool
        Add a term in |B|.

    Returns
    -------
    xarray.DataArray
        In Ω, in the form of `data`. A line with no more fields than the background has terms is NaN.
    """
    data = measured.converted(data)
    if (degree := units.count(degree, "degree", 0)) > _HIGHEST_DEGREE:
        raise TmfError(f"degree is {degree}, and a smooth background has at most {_HIGHEST_DEGREE}.")
    fields, values = np.broadcast_to(data.B.values, data.shape).ravel(), data.values.ravel()
    known, left = np.isfinite(fields) & np.isfinite(values), np.full(data.size, np.nan)
    for indices in measured.line_indices(data):
        line = indices[known[indices]]
        B, R = fields[line], values[line]
        if len(np.unique(B)) > degree + 1 + bool(absolute):
            basis = np.polynomial.legendre.legvander(2 * (B - B.min()) / np.ptp(B) - 1, degree)
            basis = np.column_stack([basis, abs(B) / abs(B).max()]) if absolute else basis
            left[line] = R - basis @ np.linalg.lstsq(basis, R)[0]
    if np.isnan(left).all():
        raise TmfError(f"No line has more fields than a background of degree {degree} has terms. Lower the degree.")
    return data.copy(data=left.reshape(data.shape))


def remove_spikes(data: Any) -> xr.DataArray:
    """Leave out readings that jump far off their line for one or two rows, as when a meter changes its range.

    A spike stands off the median of the five rows round it by more than half the range of such medians, and by more
    than eight times the noise. A peak is kept if it is three rows wide, or if another sweep shows it too.

    Returns
    -------
    xarray.DataArray
        In Ω. Rows come without the spikes, and a grid has NaN in their place.
    """
    data = measured.converted(data)
    fields, values = np.broadcast_to(data.B.values, data.shape).ravel(), data.values.ravel()
    spikes = np.zeros(data.size, bool)
    for indices in measured.line_indices(data):
        if len(line := indices[np.isfinite(fields[indices] + values[indices])]) >= 2 * _AROUND:
            line = line[np.argsort(fields[line])] if sweeps.is_shuffled(sweeps.numbered(fields[line])[0]) else line
            spikes[line] = _spikes(fields[line], values[line])
    return data[~spikes] if data.ndim == 1 else data.where(~spikes.reshape(data.shape))


def on_grid(data: Any) -> xr.DataArray:
    """A grid as it is, and rows with their sweeps averaged."""
    data = measured.converted(data)
    return data.drop_vars("sweep", errors="ignore") if measured.is_grid(data) else average_sweeps(data)


def _spikes(B: Floats, R: Floats) -> NDArray[np.bool_]:
    from scipy.ndimage import median_filter

    smooth, noise = median_filter(R, _AROUND, mode="mirror"), np.median(abs(np.diff(R))) / (0.6745 * np.sqrt(2))
    height, least = abs(R - smooth), max(np.ptp(smooth) / 2, 8 * noise)
    # Raised rows at nearly one field are one feature, which is real if they were not all measured in a row.
    raised = np.flatnonzero(height > least / 2)
    raised = raised[np.argsort(B[raised])]
    for rows in np.split(raised, np.flatnonzero(np.diff(B[raised]) > 2 * np.median(abs(np.diff(B)))) + 1):
        if len(rows) and np.ptp(rows) > _AROUND:
            height[rows] = 0
    return np.asarray(height > least)


def _part(data: Any, sign: int) -> xr.DataArray:
    data = on_grid(data)
    B, first = np.unique(data.B, return_index=True)
    if not B[0] < 0 < B[-1]:
        raise TmfError(f"The even and odd parts need both signs of the field, not only {B[0]:g} to {B[-1]:g} T.")
    # Where −B is a field of the grid but for rounding, a failed neighbour must not spoil it.
    place = np.interp(-data.B.values, B, np.arange(len(B))).round(6)
    below, above = (data.values[..., first[side(place).astype(int)]] for side in (np.floor, np.ceil))
    reached = abs(data.B.values) <= min(-B[0], B[-1]) * (1 + 1e-9)
    mirrored = np.where(reached, below + place % 1 * (above - below), np.nan)
    return data.copy(data=(data.values + sign * mirrored) / 2)


def _default_grid(lines: list[Floats]) -> Floats:
    fields = np.unique(np.concatenate(lines))
    runs = [run for B in lines if len(B) > 1 and np.ptp(B) for run in sweeps.runs(B)]
    runs = [run for run in map(np.unique, runs) if len(run) > 1]
    if not runs or len(fields) <= 1.1 * max(map(len, runs)):
        return fields
    steps = np.repeat([np.ptp(run) / (len(run) - 1) for run in runs], list(map(len, runs)))
    step = float(f"{max(np.median(steps), np.ptp(fields) / len(fields)):.2g}")
    grid = (step * np.arange(round(fields[0] / step), round(fields[-1] / step) + 1)).round(12)
    # An end that some lines only just miss would leave the map a ragged edge.
    short = np.array([(B.min() - grid[0], grid[-1] - B.max()) for B in lines if len(B)]) / step
    first, last = ((short > 0.25) & (short <= 1.25)).any(0) & (len(grid) > 3)
    return grid[int(first) : len(grid) - int(last)]


def _averaged(B: Floats, R: Floats, grid: Floats) -> Floats:
    """One line on the grid: the mean of its two directions, or the one that reaches a field."""
    if len(B) < 2 or not np.ptp(B):
        return np.full(len(grid), np.nan)
    rising = sweeps.directions(B)
    both = np.array([_resampled(B[rows], R[rows], grid) for rows in (rising, ~rising) if rows.any()])
    count = np.isfinite(both).sum(0)
    return np.nansum(both, 0) / np.where(count, count, np.nan)


def _resampled(B: Floats, R: Floats, grid: Floats) -> Floats:
    """Straight lines through the means of the rows round each field, out to a quarter step beyond the last row."""
    half = np.gradient(grid) / 2
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, B)
    within = (grid[0] - half[0] <= B) & (grid[-1] + half[-1] >= B)
    _, group, count = np.unique(np.where(within, grid[nearest], B), return_inverse=True, return_counts=True)
    x, y = np.bincount(group, B) / count, np.bincount(group, R) / count
    values = np.interp(grid, x, y)
    # The outermost means may lie just inside the grid's ends. Their slope is taken over a whole step, for its noise.
    for end, outside, inward in (0, grid < x[0], 2), (-1, grid > x[-1], -2):
        step = inward * half[outside]
        values[outside] += (grid[outside] - x[end]) * (np.interp(x[end] + step, x, y) - y[end]) / step
    return np.where((B.min() - 0.5 * half <= grid) & (grid <= B.max() + 0.5 * half), values, np.nan)
