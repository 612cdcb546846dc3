"""A result or measured data, in the one form that the plots and `extrema` read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from tmf.analysis import computed, steps
from tmf.analysis.semiclassical import FirstFields
from tmf.base.errors import TmfError
from tmf.device.description import Device, Pair, check_device


@dataclass(frozen=True)
class Source:
    resistance: xr.DataArray  # on a grid, with a coordinate along every dimension
    device: Device | None  # with the pairs of leads that were asked for
    result: xr.Dataset | None  # None for measured data
    first_fields: Callable[[Mapping[Any, Any]], list[float]]  # B_1 in T of each series, at a curve's coordinates


def of(data: Any, current: Pair | None = None, voltage: Pair | None = None, device: Device | None = None) -> Source:
    """What a user gave to a function that takes both results and measured data."""
    if not isinstance(data, xr.DataArray | tuple | list):
        if device is not None:
            raise TmfError("device is for measured data. A result holds its own.")
        device = computed.measured_device(data, current, voltage)
        return Source(computed.resistance(data, current, voltage), device, data, FirstFields(device))
    if current is not None or voltage is not None:
        raise TmfError("current and voltage pick other leads of a result. Measured data hold only one resistance.")
    if isinstance(data, xr.DataArray) and "B" in data.coords and not data.B.ndim:
        data = data.expand_dims("B")
    R = computed.numbered(steps.on_grid(data))
    if device is not None:
        check_device(device)
    # Volts on a gate, or whatever else an unnamed line stands for, change the density by an unknown amount.
    if device is None or ("density" not in R.coords and ("gate" in R.dims or "line" in R.dims)):
        return Source(R, device, None, lambda _: [])
    return Source(R, device, None, FirstFields(device))
