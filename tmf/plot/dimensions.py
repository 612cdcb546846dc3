"""Which dimensions of the data become a plot's axes, and which its panels and its curves."""

import itertools
from typing import Any

import xarray as xr

from tmf.analysis import computed
from tmf.base.errors import TmfError

_NOT_SWEPT = ("model", "sample", "term", "collector", "injector")


def swept(data: xr.DataArray) -> list[str]:
    """The dimensions that hold several values of a swept quantity, with the density first and the temperature last."""
    found = [str(dim) for dim, size in data.sizes.items() if size > 1 and dim not in _NOT_SWEPT]
    return sorted(found, key=lambda dim: (dim == "temperature") - (dim == "density"))


def abscissa(data: xr.DataArray, given: Any) -> str:
    """The dimension to draw curves along: the one given, or else B, or at a single field the longest sweep."""
    if given is not None:
        return checked(data, given, "x")
    if data.sizes.get("B", 1) == 1 and swept(data):
        return max(swept(data), key=data.sizes.__getitem__)
    if "B" not in data.dims:
        raise TmfError("This needs a range of fields or of another quantity, but a single point was selected.")
    return "B"


def checked(data: xr.DataArray, given: Any, option: str) -> str:
    """The name of a swept dimension that a user gave as an axis."""
    if not isinstance(given, str) or given not in swept(data):
        known = ", ".join(map(repr, swept(data))) or "nothing"
        raise TmfError(f"{option}={given!r:.80} is not a dimension with several values. These data run over {known}.")
    return given


def arranged(data: xr.DataArray, *axes: str) -> xr.DataArray:
    """`data` with the `axes` last and rising, and without its other dimensions of length one."""
    for dim in axes:
        data = computed.along(data, dim)
    return data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim not in axes])


def split(data: xr.DataArray, *dims: str) -> list[xr.DataArray]:
    """The slices of `data` at each combination of values along those of `dims` that it has."""
    sizes = {dim: data.sizes[dim] for dim in dims if dim in data.dims}
    return [data.isel(dict(zip(sizes, at, strict=True))) for at in itertools.product(*map(range, sizes.values()))]
