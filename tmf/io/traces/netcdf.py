"""The numeric variables of a netCDF file, as the columns of a table."""

import math
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import isolated
from tmf.io.traces.columns import Column

MAGIC = {b"\x89HDF\r\n\x1a\n": "netCDF-4", b"CDF\x01": "netCDF-3", b"CDF\x02": "netCDF-3"}
_MOST_VALUES = 10 * limits.TRACE_LINES


class NetcdfTable:
    """The variables of a netCDF file: the coordinates and then the rest, each in alphabetical order."""

    hint = ""

    def __init__(self, file: Path, kind: str) -> None:
        content, numbers = isolated.read("netcdf_reader.py", file, kind, _MOST_VALUES)
        limits.check(min(content["count"], 10**24), _MOST_VALUES, "values", "Save one sweep as a file of its own.")
        if len(numbers) != content["count"]:
            raise TmfError(f"The {kind} file is damaged or cut short: values are missing.")
        self.notes: dict[str, None] = {}
        self.columns: list[Column] = []
        self._variables: list[xr.Variable] = []
        for index, variable in enumerate(content["variables"]):
            values, numbers = np.split(numbers, [math.prod(variable["shape"])])
            names = variable["dimensions"]
            dimensions = [name + "'" * names[:axis].count(name) for axis, name in enumerate(names)]
            self.columns.append(Column(index, variable["name"], variable["unit"], variable["label"]))
            self._variables.append(xr.Variable(dimensions, values.reshape(variable["shape"])))

    def read(self, wanted: list[Column]) -> list[NDArray[np.float64]]:
        """Some variables on their common grid, one sweep of the first after another."""
        variables = [self._variables[column.index] for column in wanted]
        widest = max(variables, key=lambda variable: variable.ndim)
        if any(not variable.sizes.items() <= widest.sizes.items() for variable in variables):
            shapes = (f"{column} along {variable.dims}" for column, variable in zip(wanted, variables, strict=True))
            raise TmfError(f"The variables are not on one grid: {', '.join(shapes)}.")
        others = [name for name in widest.dims if name not in variables[0].dims]
        if len(wanted) > 1 and any(widest.sizes[name] > 1 for name in others):
            along = ", ".join(map(str, others))
            self.notes[f"The values also run along {along}. Each is a sweep; pick one with sweep=."] = None
        sizes = {name: widest.sizes[name] for name in (*others, *variables[0].dims)}
        return [np.array(variable.set_dims(sizes).values, float).ravel() for variable in variables]
