"""A potential that is given on a grid, as an electrostatics program writes it."""

import base64
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device.outline import TOUCH

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class SampledPotential:
    """V on a grid, joined by a cubic spline. Beyond the grid it keeps the value at the nearest point of its rim."""

    x: NDArray[np.float64]  # µm, rising
    y: NDArray[np.float64]
    values: NDArray[np.float64]  # meV, x × y

    @staticmethod
    def of(array: Any, length: float) -> "SampledPotential":
        """A user's map, whose coordinates are in lengths of `length` µm unless they state a unit."""
        if isinstance(array, SampledPotential):
            return array
        if set(getattr(array, "dims", ())) != {"x", "y"} or not hasattr(array, "dtype") or {"x", "y"} - {*array.coords}:
            raise TmfError("potential must be an xarray.DataArray in meV, over the coordinates x and y in µm.")
        limits.check(array.size, limits.POTENTIAL_SAMPLES, "samples in the potential", "Use a coarser grid.")
        array = array.sortby(["x", "y"]).transpose("x", "y")
        x, y = (units.array(array[n], "um", n) * (1 if array[n].attrs.get("units") else length) for n in "xy")
        if min(len(x), len(y)) < 2 or min(np.diff(x).min(), np.diff(y).min()) <= 0:
            raise TmfError("The potential needs two or more values of x and of y, and none of them twice.")
        if array.dtype.kind == "f" and len(gaps := np.argwhere(~np.isfinite(array.values))):
            raise TmfError(
                f"The potential is not finite at {len(gaps):,} points, such as ({x[gaps[0, 0]]:g}, {y[gaps[0, 1]]:g}) "
                "µm. Fill them, as with potential.interpolate_na('x', fill_value='extrapolate')."
            )
        if str(array.attrs.get("units", "")).strip() in ("V", "mV"):
            raise TmfError(
                "The potential is in volts, but it must be an electron's energy. Multiply volts by −1000 for meV."
            )
        return SampledPotential(x, y, units.array(array, "meV", "potential"))

    def check_covers(self, body: shapely.Polygon) -> None:
        """Refuse a map that leaves out a part of the body."""
        x0, y0, x1, y1 = body.bounds
        if max(self.x[0] - x0, x1 - self.x[-1], self.y[0] - y0, y1 - self.y[-1]) > 10 * TOUCH:
            raise TmfError(
                f"The potential covers x = {self.x[0]:g} to {self.x[-1]:g} and y = {self.y[0]:g} to {self.y[-1]:g} µm, "
                f"but the body needs x = {x0:g} to {x1:g} and y = {y0:g} to {y1:g} µm."
            )

    def __call__(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """V in meV at points given as flat arrays in µm."""
        return self._spline(self._clipped(x, y))

    def gradient(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its slopes along x and along y in meV/µm, as two rows."""
        points = self._clipped(x, y)
        return np.array([self._spline(points, nu=order) for order in ((1, 0), (0, 1))])

    def as_array(self) -> "xr.DataArray":
        """A copy of the map."""
        import xarray as xr

        coords = {name: (name, getattr(self, name).copy(), {"units": "um"}) for name in "xy"}
        return xr.DataArray(self.values.copy(), coords, ("x", "y"), "potential", {"units": "meV"})

    def to_plain(self) -> dict[str, Any]:
        """The map as data that JSON can hold."""
        values = base64.b64encode(self.values.astype("<f8").tobytes()).decode()
        return {"x": self.x.tolist(), "y": self.y.tolist(), "values": values}

    @staticmethod
    def from_plain(fields: Mapping[str, Any]) -> "SampledPotential":
        """The map that `to_plain` described."""
        x, y = np.array(fields["x"], float), np.array(fields["y"], float)
        return SampledPotential(x, y, np.frombuffer(base64.b64decode(fields["values"]), "<f8").reshape(len(x), len(y)))

    def _clipped(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.column_stack([x.clip(self.x[0], self.x[-1]), y.clip(self.y[0], self.y[-1])])

    @functools.cached_property
    def _spline(self) -> Any:
        from scipy import interpolate

        along_x = interpolate.make_interp_spline(self.x, self.values, min(len(self.x) - 1, 3))
        both = interpolate.make_interp_spline(self.y, along_x.c.T, min(len(self.y) - 1, 3))
        return interpolate.NdBSpline((along_x.t, both.t), np.ascontiguousarray(both.c.T), (along_x.k, both.k))
