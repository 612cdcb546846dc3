"""The curves of a computed result: its resistance, the two terms of it, and the gap between the models."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tmf.base.errors import TmfError
from tmf.device.description import Device, Pair
from tmf.physics import buttiker
from tmf.results import datasets


def resistance(result: xr.Dataset, current: Pair | None, voltage: Pair | None) -> xr.DataArray:
    """For the device's own pairs the variable `resistance`, which the user may have changed, and else R from T."""
    own = has_own_pairs(result, current, voltage) and "resistance" in result
    R = result.resistance if own else datasets.resistance(result, current=current, voltage=voltage)
    return numbered(R)


def has_own_pairs(result: xr.Dataset, current: Pair | None, voltage: Pair | None) -> bool:
    """Whether these are the pairs of leads that the result's device is measured with."""
    datasets.check_result(result)
    if (current is None and voltage is None) or "device" not in result.attrs:
        return current is None and voltage is None
    own, asked = datasets.device_of(result), measured_device(result, current, voltage)
    return (own.current, own.voltage) == (asked.current, asked.voltage)


def numbered(data: xr.DataArray) -> xr.DataArray:
    """`data` with the numbers from 0 along any dimension that has no coordinate, so that its curves can be named."""
    return data.assign_coords({dim: np.arange(size) for dim, size in data.sizes.items() if dim not in data.coords})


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


def rms_gap(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> xr.DataArray:
    """The root mean square over B of the quantum resistance minus the classical, in Ω.

    Samples are averaged first, and a field at which either model failed is left out.
    """
    R = along_field(mean_over_samples(resistance(result, current, voltage)))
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
    """The mean of the samples that did not fail, if there are samples."""
    return data.mean("sample") if "sample" in data.dims else data


def along_field(data: xr.DataArray) -> xr.DataArray:
    """`data` with B as its last dimension, rising, and each field once."""
    if "B" not in data.dims:
        raise TmfError("This needs a range of fields, but a single one was selected.")
    return along(data, "B")


def along(data: xr.DataArray, dim: str) -> xr.DataArray:
    """`data` with `dim` as its last dimension. If that holds numbers they rise, and each comes once."""
    if data[dim].dtype.kind in "iuf":
        data = data.isel({dim: np.unique(data[dim], return_index=True)[1]})
    return data.transpose(..., dim)


def curves(data: xr.DataArray) -> Iterator[xr.DataArray]:
    """Each line of `data` along its last dimension."""
    for index in itertools.product(*map(range, data.shape[:-1])):
        yield data[index]
