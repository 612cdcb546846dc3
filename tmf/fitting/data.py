"""The measured data: checked, split into lines, and gathered into bins so that a fit's cost does not grow with rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.analysis import measured, steps
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.classical.curvature_table import Nodes
from tmf.device.description import Device
from tmf.io.traces import sweeps
from tmf.physics import graphene
from tmf.results import datasets
from tmf.sweeps.axes import Axes

Floats = NDArray[np.float64]

_SHORTEST_SWEEP = 5  # rows; shorter ones are not compared with each other


class Bins(NamedTuple):
    """Means of neighbouring rows of one line: the falling sweeps and then the rising ones, each by rising field."""

    B: Floats
    R: Floats
    direction: Floats  # +1 where the field rises, −1 where it falls, and 0 if the two are not told apart
    weight: Floats  # the square root of the number of rows
    blur: Floats  # the standard deviation of the rows' fields


@dataclass(frozen=True, eq=False)
class Data:
    """One line, or a map with a line for each gate voltage."""

    trace: xr.DataArray  # the rows, in Ω over T
    rows: list[NDArray[np.int64]]  # those of each line
    direction: Floats  # of each row, as in `Bins`
    gates: Floats | None  # V, for each line of a map

    @staticmethod
    def of(device: Device, trace: Any, window: Any) -> "Data":
        """A user's trace, without the rows that lack a value or lie outside the window."""
        trace = measured.checked(trace)
        if window is not None:
            if not isinstance(window, list | tuple | np.ndarray) or np.shape(window)[:1] != (2,):
                raise TmfError(f"window must be the lowest and the highest field, as in (0, 0.4), not {window!r:.80}.")
            trace = measured.checked(steps.window(trace, *window))
        B, R = trace.B.values.astype(float), trace.values
        if not len(B) or np.ptp(B) == 0:
            raise TmfError("A fit needs a sweep of the field, but the trace has no two different fields.")
        Axes.of(device, [B.min(), B.max()])  # refuses fields that can only be in another unit
        trace = trace.assign_coords(B=("B", B, datasets.describe("B"))).rename("resistance")
        trace.attrs = trace.attrs | datasets.describe("resistance")
        rows = measured.line_indices(trace)
        gates = _gates(trace) if len(rows) > 1 else None
        direction = np.ones(len(B))
        for line in rows:
            if np.ptp(B[line]):
                _check_repeats(B[line], R[line])
                direction[line] = np.where(sweeps.directions(B[line]), 1, -1)
        return Data(trace, rows, direction * _shows_lag(B, direction), gates)

    @property
    def B(self) -> Floats:
        return self.trace.B.values

    def temperature(self, device: Device, given: units.Quantity) -> float:
        """The temperature in K: the one given, or if that is 0 the trace's own, which needs a material with a band."""
        kelvin = units.number(given, "K", "temperature")
        if kelvin or "temperature" not in self.trace.coords or not device.material.has_band:
            return kelvin
        return float(self.trace.temperature.median())

    def binned(self, device: Device, wave_numbers: Floats, step: float) -> list[Bins]:
        """Bins as wide as a table's nodes at `step`, and so narrow beside the model's features, but at least 100."""
        nodes = Nodes.of(device, step)
        positions = [
            nodes.position(graphene.E_OVER_HBAR * self.B[rows] / abs(k))
            for rows, k in zip(self.rows, wave_numbers, strict=True)
        ]
        return self._binned([position * max(100 / (np.ptp(position) or 1), 1) for position in positions])

    def binned_alike(self, step: float) -> list[Bins]:
        """Bins for lines of unknown density: each is `step` times its field wide, down to a twentieth of the range."""
        position = np.arcsinh(20 * self.B / abs(self.B).max())
        return self._binned([position[rows] * max(1 / step, 100 / np.ptp(position)) for rows in self.rows])

    def _binned(self, positions: list[Floats]) -> list[Bins]:
        result = []
        for rows, position in zip(self.rows, positions, strict=True):
            columns = self.B[rows], self.trace.values[rows], self.direction[rows]
            cell = np.round(position) + (np.ptp(position) + 2) * columns[2]
            _, place, count = np.unique(cell, return_inverse=True, return_counts=True)
            B, R, direction = (np.bincount(place, column) / count for column in columns)
            blur = np.sqrt(np.bincount(place, (columns[0] - B[place]) ** 2) / count)
            result.append(Bins(B, R, direction, np.sqrt(count), blur))
        return result


def _gates(trace: xr.DataArray) -> Floats:
    """The gate voltage of each line. Lines that differ in anything else cannot be fitted together."""
    coords = measured.line_coords(trace)
    count, one_line = len(coords["line"]), "fit one line, such as trace[trace.line == 0]"
    if "temperature" in coords and np.ptp(kelvin := coords["temperature"].values) > 0.05 * kelvin.max() + 0.1:
        raise TmfError(
            f"The trace has {count} lines, at {kelvin.min():g} to {kelvin.max():g} K, and a fit has one temperature. "
            "Select the lines of one temperature."
        )
    if "gate" not in coords or not np.ptp(coords["gate"].values):
        column = f" The file steps {trace.attrs['stepped']}." if "stepped" in trace.attrs else ""
        raise TmfError(
            f"The trace has {count} lines, which a fit does not pool, and no gate voltage that tells them apart."
            f"{column} Name the gate's column, with gate= in read_trace or --gate, or {one_line}."
        )
    if coords["gate"].attrs.get("units", "V") != "V":
        raise TmfError(f"A map's gate must be in volts, not in {coords['gate'].attrs['units']}.")
    return coords["gate"].values.astype(float)


def _check_repeats(B: Floats, R: Floats) -> None:
    """Refuse sweeps in one direction that differ by much of the signal, as the lines of an unlabelled map do."""
    number, rising = sweeps.numbered(B)
    if sweeps.is_shuffled(number):
        return
    runs = np.split(np.arange(len(B)), np.flatnonzero(np.diff(number)) + 1)
    for up in True, False:
        alike = [rows for rows, rises in zip(runs, rising, strict=True) if rises == up and len(rows) >= _SHORTEST_SWEEP]
        if len(alike) < 2:
            continue
        longest = max(alike, key=len)
        longest = longest[np.argsort(B[longest])]
        others = np.concatenate([rows for rows in alike if rows[0] not in longest])
        gaps = R[others] - np.interp(B[others], B[longest], R[longest], np.nan, np.nan)
        noise = np.mean(np.diff(R[longest], 2) ** 2) / 6
        if np.isfinite(gaps).sum() >= _SHORTEST_SWEEP and np.nanmean(gaps**2) > R.var() / 2 + 8 * noise:
            raise TmfError(
                f"The trace's {len(runs)} sweeps differ by {np.nanmean(gaps**2) ** 0.5:.3g} Ω rms, so they look like "
                "the lines of a map, which a fit does not pool. Give each line its gate voltage, or select one sweep. "
                "To fit their mean, pass tmf.analysis.average_sweeps(trace)."
            )


def _shows_lag(B: Floats, direction: Floats) -> bool:
    """Whether rising and falling sweeps share enough fields to show a lag between them."""
    up, down = B[direction > 0], B[direction < 0]
    if min(len(up), len(down)) < _SHORTEST_SWEEP:
        return False
    return bool(min(up.max(), down.max()) - max(up.min(), down.min()) > np.ptp(B) / 4)
