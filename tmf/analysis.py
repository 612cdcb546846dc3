"""Reading a result: the two terms of R, its peaks and dips, and the gap between the models."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import focusing
from tmf.device.description import Device, Pair, check_device
from tmf.physics import buttiker, graphene
from tmf.results import datasets

__all__ = ["extrema", "focusing_fields", "rms_gap", "terms"]

_NOISE = 5  # an extremum stands out by at least this many sampling errors


def terms(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> xr.DataArray:
    """The two terms of R_21,34 = (h/2e²) (T32 T41 − T42 T31) / D, for a device with four leads.

    `current` takes the place of leads (2, 1) and `voltage` of (3, 4). By default they are the device's own.

    Returns
    -------
    xarray.DataArray
        In Ω, with a dimension ``term`` ("first", "second") whose sum is R. The first term makes the focusing peaks.
        The second, which is negative, makes the dips.
    """
    T, names, (sources, probes) = datasets.measurement(result, current, voltage)
    if len(names) != 4 or len({*sources, *probes}) != 4:
        raise TmfError(
            "R has two terms only with four leads, two for the current and two for the voltage. "
            f"This device has {len(names)}, of which {len({*sources, *probes})} are measured."
        )
    like = T.isel(collector=0, injector=0, drop=True)
    coords = {**like.coords, "term": ("term", ["first", "second"], {"units": "1", "long_name": "term"})}
    about = {"units": "ohm", "long_name": "term of the resistance"}
    values = np.stack(buttiker.closed_form_terms(T.values, sources, probes))
    return xr.DataArray(values, coords, ("term", *like.dims), "terms", about)


def focusing_fields(device: Device, *, orders: int = 3) -> NDArray[np.float64]:
    """B_p = 2pħk_F/(ed) in T for p = 1 to `orders`, with the sign at which this device focuses.

    d is the distance between the centres of a current lead and a voltage lead on one straight edge.
    """
    check_device(device)
    first = focusing.first_field(device, device.fermi_energy)
    if first is None:
        raise TmfError(
            f"No current lead {device.current} shares a straight edge with a voltage lead {device.voltage}, "
            "so nothing focuses."
        )
    return first * np.arange(1.0, units.count(orders, "orders") + 1)


def extrema(
    result: xr.Dataset, *, prominence: float = 0.15, current: Pair | None = None, voltage: Pair | None = None
) -> pd.DataFrame:
    """The peaks and dips of each curve R(B), beside their semiclassical positions.

    Parameters
    ----------
    result : xarray.Dataset
        Rough samples are averaged first. Failed points are passed over.
    prominence : float
        How far an extremum must stand out, as a fraction of its curve's range. It keeps interference ripples out.
    current, voltage : pair of lead names, optional
        By default the device's own.

    Returns
    -------
    pandas.DataFrame
        A row for each extremum: ``model``, ``density`` (cm⁻²), ``temperature`` (K), ``kind`` ("peak" or "dip"),
        ``B`` (T, one of the computed fields), ``resistance`` (Ω), ``order`` and ``semiclassical`` (T). The order is p
        for a focusing peak and p − ½ for the dip before it, and ``semiclassical`` is that many times B_1. Both are NaN
        for an extremum that focusing does not explain.
    """
    fraction = units.ratio(prominence, "prominence", 0, 1)
    device = measured_device(result, current, voltage)
    R = along_field(mean_over_samples(datasets.resistance(result, current=current, voltage=voltage)))
    polarity, first = focusing.polarity(device), focusing.first_field(device, 1.0)  # B_1 is proportional to ε_F
    own_error = current is None and voltage is None and "resistance_error" in result
    error = along_field(mean_over_samples(result.resistance_error)) if own_error else xr.zeros_like(R)
    rows = []
    for curve, noise in zip(curves(R), curves(error), strict=True):
        about = {name: curve[name].item() for name in ("model", "density", "temperature") if name in curve.coords}
        first_here = (first or 0.0) * graphene.fermi_energy(about.get("density", device.density))
        found = _extrema(curve.B.values, curve.values, fraction, _NOISE * np.nan_to_num(noise.values))
        rows += [about | row for row in _with_orders(found, first_here, polarity)]
    columns = ["model", "density", "temperature", "kind", "B", "resistance", "order", "semiclassical"]
    return pd.DataFrame(rows, columns=columns)


def rms_gap(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> xr.DataArray:
    """The root mean square over B of the quantum resistance minus the classical, in Ω.

    Rough samples are averaged first, and a field at which either model failed is left out.
    """
    R = along_field(mean_over_samples(datasets.resistance(result, current=current, voltage=voltage)))
    if "model" not in R.dims or not {"quantum", "classical"} <= set(R.model.values):
        raise TmfError("The gap needs both models in one dataset, as tmf.compare gives.")
    gap = R.sel(model="quantum", drop=True) - R.sel(model="classical", drop=True)
    rms = (gap**2).mean("B") ** 0.5
    return (
        rms.rename("rms_gap").drop_attrs(deep=False).assign_attrs(units="ohm", long_name="rms gap between the models")
    )


def measured_device(result: xr.Dataset, current: Pair | None, voltage: Pair | None) -> Device:
    """A result's device, with these pairs in place of its own."""
    device = datasets.device_of(result)
    pairs = {key: pair for key, pair in (("current", current), ("voltage", voltage)) if pair is not None}
    return device.replace(**pairs) if pairs else device


def mean_over_samples(data: xr.DataArray) -> xr.DataArray:
    """The mean of the rough samples that did not fail, if there are samples."""
    return data.mean("sample") if "sample" in data.dims else data


def along_field(data: xr.DataArray) -> xr.DataArray:
    """`data` with B as its last dimension, rising, and each field once."""
    if "B" not in data.dims:
        raise TmfError("This needs a range of fields, but a single one was selected.")
    return data.isel(B=np.unique(data.B, return_index=True)[1]).transpose(..., "B")


def curves(data: xr.DataArray) -> Iterator[xr.DataArray]:
    """Each line of `data` along its last dimension."""
    for index in itertools.product(*map(range, data.shape[:-1])):
        yield data[index]


def _extrema(
    B: NDArray[np.float64], R: NDArray[np.float64], fraction: float, noise: NDArray[np.float64]
) -> list[dict[str, Any]]:
    from scipy.signal import find_peaks

    finite = np.isfinite(R)
    if finite.sum() < 3:
        return []
    B, R = B[finite], R[finite]
    # The last floor keeps the rounding on a plateau from counting.
    least = np.maximum(noise[finite], max(fraction * np.ptp(R), 1e-5 * abs(R).max(), 1e-6))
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
