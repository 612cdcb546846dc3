"""The peaks and dips of computed and measured curves."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tmf.analysis import computed, sources
from tmf.base import units
from tmf.device import focusing
from tmf.device.description import Device, Pair

Floats = NDArray[np.float64]

_NOISE = 5  # an extremum stands out by at least this many sampling errors
_SCATTER = 8  # or by this many times the scatter of measured rows, thousands of which span seven
_FEWEST_FOR_SCATTER = 100  # fields; with fewer, the peaks themselves would pass for noise
_COLUMNS = ["kind", "B", "resistance", "order", "semiclassical"]


def extrema(
    result: Any,
    *,
    prominence: float = 0.15,
    current: Pair | None = None,
    voltage: Pair | None = None,
    device: Device | None = None,
) -> pd.DataFrame:
    """The peaks and dips of each curve R(B), beside their semiclassical positions.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, whose samples are averaged first and whose failed points are passed over. Or a measured trace or map,
        whose sweeps are averaged, and which is smoothed as far as its noise requires.
    prominence : float
        How far an extremum must stand out, as a fraction of its curve's range. It keeps interference ripples out.
    current, voltage : pair of lead names, optional
        By default the device's own.
    device : Device, optional
        What measured data were taken on, for the orders. A map over a gate also needs a coordinate ``density``.

    Returns
    -------
    pandas.DataFrame
        A row for each extremum. The first columns name its curve: ``model``, ``density`` (cm⁻²), ``temperature`` (K)
        and whatever else was swept. Then come ``kind`` ("peak" or "dip"), ``B`` (T, one of the curve's fields),
        ``resistance`` (Ω), ``order`` and ``semiclassical`` (T). The order is p for a focusing peak and p − ½ for the
        dip before it, and ``semiclassical`` is that many times B_1. Both are NaN for an extremum that focusing does
        not explain.
    """
    fraction = units.ratio(prominence, "prominence", 0, 1)
    source = sources.of(result, current, voltage, device)
    R = computed.along_field(computed.mean_over_samples(source.resistance))
    error = xr.zeros_like(R)
    if source.result is not None and "resistance_error" in result and computed.has_own_pairs(result, current, voltage):
        errors = computed.along_field(computed.mean_over_samples(computed.numbered(result.resistance_error)))
        error = errors.broadcast_like(R).transpose(*R.dims)
    polarity = focusing.polarity(source.device) if source.device else 1
    names = ["model", "density", "temperature"] if source.result is not None else []
    names += [str(name) for name in R.coords if "B" not in R[name].dims and name not in (*names, "fermi_energy")]
    rows = []
    for curve, errors in zip(computed.curves(R), computed.curves(error), strict=True):
        finite = np.isfinite(curve.values)
        B, values, floor = curve.B.values[finite], curve.values[finite], _NOISE * np.nan_to_num(errors.values[finite])
        if "model" not in curve.coords:
            values, floor = _smoothed(values, fraction)
        about = [curve[name].values[()] if name in curve.coords else math.nan for name in names]
        first = next(iter(source.first_fields(curve.coords)), 0.0)
        found = _with_orders(_extrema(B, values, fraction, floor), first, polarity)
        rows += [[*about, *(row[column] for column in _COLUMNS)] for row in found]
    return pd.DataFrame(rows, columns=[name + "_" * (name in _COLUMNS) for name in names] + _COLUMNS)


def _smoothed(R: Floats, fraction: float) -> tuple[Floats, Floats]:
    """A measured curve smoothed until its noise is below the prominence, and how far that noise still stands out."""
    from scipy.signal import savgol_coeffs, savgol_filter

    if len(R) < _FEWEST_FOR_SCATTER or not np.ptp(R):
        return R, np.zeros(len(R))
    # Fourth differences of white noise have a variance of 70 σ², and next to nothing of a smooth curve.
    reach = _SCATTER * np.median(abs(np.diff(R, 4))) / 0.6745 / math.sqrt(70)
    excess = reach / (0.5 * max(fraction, 1e-3) * np.ptp(R))
    if excess > 1:  # a running parabola over w points leaves 1.5/√w of the noise
        width = max(int(min((1.5 * excess) ** 2, len(R) / 25)) | 1, 5)
        R, reach = savgol_filter(R, width, 2), reach * np.linalg.norm(savgol_coeffs(width, 2))
    return R, np.full(len(R), reach)


def _extrema(B: Floats, R: Floats, fraction: float, floor: Floats) -> list[dict[str, Any]]:
    from scipy.signal import find_peaks

    if len(R) < 3:
        return []
    # The last floor keeps the rounding on a plateau from counting.
    least = np.maximum(floor, max(fraction * np.ptp(R), 1e-5 * abs(R).max(), 1e-6))
    return [
        {"kind": kind, "B": B[index], "resistance": R[index]}
        for kind, sign in (("peak", 1), ("dip", -1))
        for index in find_peaks(sign * R, prominence=least)[0]
    ]


def _with_orders(found: list[dict[str, Any]], first_field: float, polarity: int) -> list[dict[str, Any]]:
    """Give each order to the strongest extremum that is nearest to it."""
    taken = set()
    for row in sorted(found, key=lambda row: row["resistance"] * (-1 if row["kind"] == "peak" else 1)):
        ratio = row["B"] / first_field if first_field else 0.0
        order = round(ratio) if (row["kind"] == "peak") == (polarity > 0) else math.floor(ratio) + 0.5
        explained = ratio > 0 and order > 0 and order not in taken
        if explained:
            taken.add(order)
        row["order"] = float(order) if explained else math.nan
        row["semiclassical"] = row["order"] * first_field
    return sorted(found, key=lambda row: row["B"])
