"""The numeric arrays of a binary file, as the columns of a table."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io.traces.columns import Column

MOST_VALUES = 10 * limits.TRACE_LINES
_MOST_COLUMNS = 100  # of a matrix that is taken for a table
_UNNAMED = "an axis of"


class ArrayTable:
    """Arrays with named axes. `notes` gathers what the user should be warned of."""

    hint = ""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self.columns: list[Column] = []
        self._variables: list[xr.Variable] = []
        self._gathered: dict[Any, dict[str, xr.Variable]] = {}
        self._sizes: dict[Any, int] = {}  # of the grid that was last read

    def add(self, name: str, unit: str, label: str, axes: list[str] | None, values: NDArray) -> None:
        """One more column. With no `axes`, it shares each with any other such array that has one of that length."""
        axes = [f"{_UNNAMED} {size}" for size in values.shape] if axes is None else axes
        self.columns.append(Column(len(self.columns), name, unit, label))
        self._variables.append(xr.Variable([dim + "'" * axes[:at].count(dim) for at, dim in enumerate(axes)], values))

    def gather(self, dim: str, sizes: dict[str, int], index: NDArray[np.float64]) -> None:
        """Let `dim` stand for these places of a flattened grid. CF calls it compression, and QCoDeS uses it."""
        shape = tuple(sizes.values())
        if index.ndim != 1 or not ((index >= 0) & (index < math.prod(shape))).all():
            raise TmfError(f"The file is damaged: the index {dim!r} points outside {', '.join(sizes)}.")
        places = np.unravel_index(index.astype(np.int64), shape)
        self._gathered[dim] = {name: xr.Variable(dim, at) for name, at in zip(sizes, places, strict=True)}

    def read(self, wanted: list[Column]) -> list[NDArray]:
        """Some variables on their common grid, one sweep of the first after another."""
        variables = [self._variables[column.index] for column in wanted]
        dimensions = {dim for variable in variables for dim in variable.dims}
        variables = [self._unpacked(variable, dimensions) for variable in variables]
        widest = max(variables, key=lambda variable: variable.ndim)
        if any(not variable.sizes.items() <= widest.sizes.items() for variable in variables):
            shapes = (f"{column} along {variable.dims}" for column, variable in zip(wanted, variables, strict=True))
            raise TmfError(f"The variables are not on one grid: {', '.join(shapes)}.")
        square = any(re.fullmatch(rf"{_UNNAMED} \d+'", str(dim)) for dim in widest.dims)
        if square and any(0 < variable.ndim < widest.ndim for variable in variables):
            raise TmfError(
                f"The file does not name the axes of its {' × '.join(map(str, widest.shape))} array, so either may be "
                "the field's. Save the field and the gate as arrays of that same shape."
            )
        others = [name for name in widest.dims if name not in variables[0].dims]
        self._sizes = {name: widest.sizes[name] for name in (*others, *variables[0].dims)}
        return [variable.set_dims(self._sizes).values.ravel() for variable in variables]

    def glance(self, wanted: list[Column]) -> Iterator[NDArray[np.float64]]:
        """The real values of some columns: on the grid that was read, or before that each in its own length."""
        for column in wanted:
            if column.index < 0:
                variable = xr.Variable(column.heading, np.arange(self._sizes[column.heading]))
            else:
                variable = self._unpacked(self._variables[column.index], set(self._sizes))
            yield (variable.set_dims(self._sizes) if self._sizes else variable).values.real.ravel()

    def beside(self) -> list[Column]:
        """The columns that vary over the grid that was read, its coordinates first, and then its bare axes."""
        sizes = [self._unpacked(variable, set(self._sizes)).sizes for variable in self._variables]
        found = [
            column
            for column in self.columns
            if sizes[column.index] and sizes[column.index].items() <= self._sizes.items()
        ]
        found.sort(key=lambda column: len(sizes[column.index]))
        return found + [Column(-1, dim) for dim in self._sizes if len(self._sizes) > 1]

    def _unpacked(self, variable: xr.Variable, dimensions: set[Any]) -> xr.Variable:
        """A variable along any compressed one of these dimensions, in place of those that it stands for."""
        for dim in dimensions & self._gathered.keys():
            variable = variable.isel(self._gathered[dim], missing_dims="ignore")
        return variable


def unpack(content: dict[str, Any], numbers: NDArray[np.float64], kind: str) -> ArrayTable:
    """The table of what an isolated reader found: a description of each variable, and all their values in a row."""
    limits.check(min(content["count"], 10**24), MOST_VALUES, "values", "Save one sweep as a file of its own.")
    if len(numbers) != content["count"]:
        raise TmfError(f"The {kind} file is damaged or cut short: values are missing.")
    if not content["variables"]:
        raise TmfError(f"The {kind} file holds no arrays of numbers.")
    table, lengths = ArrayTable(), Counter(size for about in content["variables"] for size in set(about["shape"]))
    for about in content["variables"]:
        name, axes, size = about["name"], about["dimensions"], math.prod(about["shape"])
        values, numbers = np.split(numbers, [size * (1 + about["complex"])])
        values = (values[:size] + 1j * values[size:] if about["complex"] else values).reshape(about["shape"])
        values = values.squeeze() if axes is None else values
        alone = axes is None and values.ndim == 2 and all(lengths[size] == 1 for size in values.shape)
        if alone and min(values.shape) <= _MOST_COLUMNS:
            for index, column in enumerate(values.T if len(values) >= len(values.T) else values):
                table.add(name and f"{name} {index}", about["unit"], "", None, column)
        else:
            table.add(name, about["unit"], about["label"], axes, values)
        if about.get("compress") and axes:
            table.gather(axes[0], about["compress"], values.real)
    return table
