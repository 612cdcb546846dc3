"""Numbers read off a curve over B."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.signal import find_peaks


def T(result: xr.Dataset, leads: str) -> xr.DataArray:
    """T_ij, for `leads` written as "ij"."""
    return result.transmission.sel(collector=leads[0], injector=leads[1], drop=True)


def at(curve: xr.DataArray, B: float) -> float:
    """The value at the computed field that is nearest to B."""
    return float(curve.sel(B=B, method="nearest"))


def rms(curve: xr.DataArray) -> float:
    """The root mean square, which is NaN if any point failed."""
    return float(np.sqrt(np.mean(curve.values**2)))


def summit(curve: xr.DataArray, unit: float, order: float) -> tuple[float, float]:
    """The field over `unit`, and the value, of the highest local maximum within 0.4 of `order`. NaN without one.

    A parabola through the top fifth of the maximum places it between the fields, and evens out its ripples.
    """
    x, y = _in_units(curve, unit)
    window = abs(x - order) < 0.4
    tops = [index for index in find_peaks(y)[0] if window[index]]
    if not tops or np.isnan(y).any():
        return math.nan, math.nan
    top = max(tops, key=lambda index: y[index])
    high = window & (y > y[top] - 0.2 * np.ptp(y[window]))
    first, last = top, top
    while first > 0 and high[first - 1]:
        first -= 1
    while last + 1 < len(y) and high[last + 1]:
        last += 1
    part = slice(min(first, top - 1), max(last, top + 1) + 1)
    parabola = np.polynomial.Polynomial.fit(x[part], y[part], 2)
    fine, values = parabola.linspace(1001)
    return float(fine[values.argmax()]), float(values.max())


def places(curve: xr.DataArray, B1: float, orders: Sequence[float] = (1, 2)) -> NDArray[np.float64]:
    """B/B_1 of the peak of each whole order, and of the dip of each half order."""
    return np.array([summit(-curve if order % 1 else curve, B1, order)[0] for order in orders])


def prominence(curve: xr.DataArray, B1: float, order: int) -> float:
    """How far a peak stands above the higher of the valleys beside it, or 0 if there is no peak."""
    x, y = _in_units(curve, B1)
    tops, about = find_peaks(y, prominence=0)
    return math.nan if np.isnan(y).any() else float(about["prominences"][abs(x[tops] - order) < 0.4].max(initial=0))


def valleys(curve: xr.DataArray) -> int:
    """The number of separate stretches in which a curve is below half of its negative minimum."""
    deep = curve.values < curve.values.min() / 2
    return int((np.diff(deep.astype(int), prepend=0) == 1).sum())


def _in_units(curve: xr.DataArray, unit: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    order = np.argsort(curve.B.values / unit)
    return curve.B.values[order] / unit, curve.values[order]
