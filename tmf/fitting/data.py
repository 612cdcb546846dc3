"""The measured trace: checked, and gathered into bins so that the cost of a fit does not grow with its rows."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.classical.curvature_table import Nodes
from tmf.device.description import Device
from tmf.physics import graphene
from tmf.results import datasets
from tmf.sweeps.axes import Axes


class Bins(NamedTuple):
    """Means of neighbouring rows, by rising field."""

    B: NDArray[np.float64]
    R: NDArray[np.float64]
    weight: NDArray[np.float64]  # the square root of the number of rows


def checked(device: Device, trace: Any) -> xr.DataArray:
    """A trace in Ω over B in T, without the rows that lack either value."""
    if isinstance(trace, xr.DataArray) and trace.ndim == 1 and "B" in trace.coords and trace.B.ndim == 1:
        columns = trace.B.values, trace.values
        scales = (
            units.factor(trace.B.attrs.get("units", "T"), "T", "The trace's field"),
            units.factor(trace.attrs.get("units", "ohm"), "ohm", "The trace's resistance"),
        )
    elif isinstance(trace, tuple | list) and len(trace) == 2:
        columns, scales = (_column(trace[0], "T", "B"), _column(trace[1], "ohm", "R")), (1, 1)
    else:
        found = f"one over {trace.dims}" if isinstance(trace, xr.DataArray) else f"a {type(trace).__name__}"
        raise TmfError(
            f"trace must be a DataArray over B alone, as tmf.read_trace gives, or a pair of arrays (B, R), not {found}."
        )
    if any(column.ndim != 1 or column.dtype.kind not in "iuf" for column in columns):
        raise TmfError("The trace's B and R must each be a flat list of real numbers.")
    B, R = (column.astype(float) * scale for column, scale in zip(columns, scales, strict=True))
    if len(B) != len(R):
        raise TmfError(f"The trace has {len(B)} fields but {len(R)} resistances.")
    if not (known := np.isfinite(B) & np.isfinite(R)).all():
        warnings.warn(f"{(~known).sum()} rows of the trace are not finite, and are left out.", TmfWarning, stacklevel=3)
    B, R = B[known], R[known]
    if not len(B) or np.ptp(B) == 0:
        raise TmfError("A fit needs a sweep of the field, but the trace has no two different fields.")
    Axes.of(device, [B.min(), B.max()])  # refuses fields that can only be in another unit
    return over_field(B, R)


def over_field(B: NDArray[np.float64], R: NDArray[np.float64]) -> xr.DataArray:
    """R in Ω over B in T."""
    return xr.DataArray(R, {"B": ("B", B, datasets.describe("B"))}, "B", "resistance", datasets.describe("resistance"))


def binned(trace: xr.DataArray, device: Device, step: float) -> Bins:
    """Bins as wide as a table's nodes at `step`, and so narrow beside the model's features, but at least 100."""
    B, R = trace.B.values, trace.values
    position = Nodes.of(device, step).position(graphene.curvature(B, device.fermi_energy)) * np.sign(device.density)
    number = np.round(position * max(100 / np.ptp(position), 1))
    _, place, rows = np.unique(number, return_inverse=True, return_counts=True)
    return Bins(np.bincount(place, B) / rows, np.bincount(place, R) / rows, np.sqrt(rows))


def _column(values: Any, unit: str, name: str) -> NDArray:
    # Only a plain array can hold the NaN of a missing row, which units.array refuses.
    return values if type(values) is np.ndarray else units.array(values, unit, f"The trace's {name}")
