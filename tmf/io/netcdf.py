"""The numeric variables of a netCDF file, as the columns of a table."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf import limits
from tmf.errors import TmfError
from tmf.io.columns import Column
from tmf.io.tables import MOST_ROWS

ENGINES = {b"\x89HDF\r\n\x1a\n": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


class NetcdfTable:
    """The variables of a netCDF file, coordinates first."""

    hint = ""

    def __init__(self, file: Path, engine: str) -> None:
        self.notes: dict[str, None] = {}
        options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {"mmap": False}
        try:
            # The store leaves every variable on disk, where a dataset would load the coordinates to index them.
            store = xr.backends.H5NetCDFStore.open if engine == "h5netcdf" else xr.backends.ScipyDataStore
            with file.open("rb") as stream, store(stream, **options) as source:
                stored = {name: v for name, v in source.get_variables().items() if v.ndim and v.dtype.kind in "iuf"}
                size = sum(variable.size for variable in stored.values())
                limits.check(size, 10 * MOST_ROWS, "values", "Save one sweep as a file of its own.")
                decoded = xr.decode_cf(xr.Dataset(stored), decode_times=False, decode_timedelta=False).load()
        except TmfError:
            raise
        except Exception as error:  # HDF5 reports damage by many unrelated types
            raise TmfError(f"The netCDF file is damaged or cut short: {str(error)[:200]}") from None
        names = [*decoded.coords, *decoded.data_vars]
        self._variables = [decoded.variables[name] for name in names]
        self.columns = [
            Column(
                index, str(name), str(v.attrs.get("units", v.attrs.get("unit", ""))), str(v.attrs.get("long_name", ""))
            )
            for index, (name, v) in enumerate(zip(names, self._variables, strict=True))
        ]

    def read(self, wanted: list[Column]) -> list[NDArray[np.float64]]:
        """Some variables on their common grid, one sweep of the first after another."""
        variables = [self._variables[column.index] for column in wanted]
        widest = max(variables, key=lambda variable: variable.ndim)
        if any(not set(variable.dims) <= set(widest.dims) for variable in variables):
            shapes = (f"{column} along {variable.dims}" for column, variable in zip(wanted, variables, strict=True))
            raise TmfError(f"The variables are not on one grid: {', '.join(shapes)}.")
        others = [name for name in widest.dims if name not in variables[0].dims]
        if len(wanted) > 1 and any(widest.sizes[name] > 1 for name in others):
            self.notes[
                f"The values also run along {', '.join(map(str, others))}. Each is a sweep; pick one with sweep=."
            ] = None
        sizes = {name: widest.sizes[name] for name in (*others, *variables[0].dims)}
        return [np.array(variable.set_dims(sizes).values, float).ravel() for variable in variables]
