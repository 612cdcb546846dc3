"""Measured data in its two forms.

*Rows* are what `read_trace` gives: one dimension, B, with the coordinates ``sweep``, ``line``, ``gate`` and
``temperature`` along it. A *grid* has each field once, and a dimension of its own for whatever else was stepped.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.analysis.computed import numbered
from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.results import datasets

STEPPED = ("line", "gate", "temperature")  # the coordinates that tell lines of rows apart
_UNITS = {"B": "T", "gate": "V", "temperature": "K"}


def converted(data: Any) -> xr.DataArray:
    """Rows, a grid or a pair (B, R) as an array in Ω, T, V and K whose last dimension is B."""
    if isinstance(data, tuple | list) and len(data) == 2:
        data = _from_pair(*data)
    if not isinstance(data, xr.DataArray) or "B" not in data.coords or data.B.ndim != 1:
        found = f"one over {data.dims}" if isinstance(data, xr.DataArray) else f"a {type(data).__name__}"
        hint = " Of a result, give its resistance." if isinstance(data, xr.Dataset) else ""
        raise TmfError(
            f"The trace must be a DataArray over B, as tmf.read_trace gives, or a pair of arrays (B, R), not {found}."
            + hint
        )
    if data.dtype.kind not in "iuf" or data.B.dtype.kind not in "iuf":
        raise TmfError("The trace's B and R must each be a flat list of real numbers.")
    data = numbered(data.swap_dims({data.B.dims[0]: "B"}).transpose(..., "B"))
    for name, unit in _UNITS.items():
        given = data[name].attrs.get("units", unit) if name in data.coords else unit
        if given not in (unit, "cm^-2"):  # a result may have a gate called "gate", which is set by its density
            values = data[name].values * units.factor(given, unit, f"The trace's {name}")
            data = data.assign_coords({name: (data[name].dims, values, {**data[name].attrs, "units": unit})})
    if (given := data.attrs.get("units", "Ω")) in ("Ω", "ohm"):
        return data.copy(data=data.values.astype(float))
    return data.copy(data=data.values * units.factor(given, "ohm", "The trace's resistance")).assign_attrs(units="Ω")


def checked(data: Any) -> xr.DataArray:
    """Any measured data as rows that all have values. With several lines, ``line`` numbers them from 0."""
    data = converted(data)
    number = line_numbers(data)
    known = (np.isfinite(data.values) & np.isfinite(data.B.values)).ravel()
    if data.ndim == 1 and not known.all():
        warnings.warn(f"{(~known).sum()} rows of the trace are not finite, and are left out.", TmfWarning, stacklevel=4)
    kept = np.flatnonzero(known)[np.argsort(number[known], kind="stable")]
    coords = {
        name: ("B", coord.variable.set_dims(data.sizes).values.ravel()[kept], coord.attrs) if coord.ndim else coord
        for name, coord in data.coords.items()
        if name != "line"
    }
    number = np.unique(number[kept], return_inverse=True)[1]
    if number.any():
        coords["line"] = ("B", number, {"long_name": "number of the line"})
    return xr.DataArray(data.values.ravel()[kept], coords, "B", data.name, data.attrs)


def line_numbers(data: xr.DataArray) -> NDArray[np.int64]:
    """For each value of rows or of a grid, flattened, the number of its line from 0."""
    number = np.zeros(data.sizes["B"], np.int64)
    for name in STEPPED:
        if name in data.coords and data[name].dims == ("B",):
            level = np.unique(data[name].values, return_inverse=True)[1]
            number = np.unique(number * len(level) + level, return_inverse=True)[1]
    count = int(number.max(initial=0)) + 1
    return (count * np.arange(np.prod(data.shape[:-1], dtype=int))[:, None] + number).ravel()


def line_indices(data: xr.DataArray) -> list[NDArray[np.int64]]:
    """For each line, where its values stand in the flattened data."""
    number = line_numbers(data)
    return np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])


def line_coords(rows: xr.DataArray) -> dict[str, xr.Variable]:
    """The coordinates of the rows that have one value in each line, along a dimension ``line``."""
    number = line_numbers(rows)
    first = np.unique(number, return_index=True)[1]
    return {
        str(name): xr.Variable("line", coord.values[first], coord.attrs)
        for name, coord in rows.coords.items()
        if coord.dims == ("B",) and name not in ("B", "sweep") and (coord.values[first][number] == coord.values).all()
    }


def lines(rows: xr.DataArray) -> list[xr.DataArray]:
    """Each line of the rows, with its gate and its temperature as scalar coordinates."""
    coords = line_coords(rows)
    return [
        rows[indices].assign_coords({name: values[number] for name, values in coords.items()})
        for number, indices in enumerate(line_indices(rows))
    ]


def is_grid(data: xr.DataArray) -> bool:
    """Whether nothing but the field changes along B."""
    if any(name in data.coords and "B" in data[name].dims for name in STEPPED):
        return False
    one_sweep = "sweep" not in data.coords or len(np.unique(data.sweep)) == 1
    return one_sweep and (data.ndim > 1 or len(np.unique(data.B)) == data.size)


def _from_pair(B: Any, R: Any) -> xr.DataArray:
    # Only a plain array can hold the NaN of a missing row, which units.array refuses.
    B, R = (
        values if type(values) is np.ndarray else units.array(values, unit, f"The trace's {name}")
        for values, unit, name in ((B, "T", "B"), (R, "ohm", "R"))
    )
    if B.ndim != 1 or R.ndim != 1:
        raise TmfError("The trace's B and R must each be a flat list of real numbers.")
    if len(B) != len(R):
        raise TmfError(f"The trace has {len(B)} fields but {len(R)} resistances.")
    return xr.DataArray(R, {"B": ("B", B, datasets.describe("B"))}, "B", "resistance", datasets.describe("resistance"))
