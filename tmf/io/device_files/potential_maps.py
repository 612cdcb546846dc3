"""A potential on a grid, from the netCDF file or the table of x, y and V that an electrostatics program exports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.device_files import toml_tables
from tmf.io.traces import columns, formats, text_tables
from tmf.io.traces.columns import Column

_COLUMNS = ["x", "y", "values"]
_KEYS = ["file", *_COLUMNS, "length_unit", "value_unit"]
# An electron's energy for one of each unit. Letter case is free, since no one means MeV or MV.
_MEV = {"mev": 1.0, "ev": 1e3, "v": -1e3, "volt": -1e3, "volts": -1e3, "mv": -1.0}
_UNIT_AT_END = re.compile(r"[\s_/,]([nuµμmc]?m|m?e?V)$")
_COMSOL_UNIT = re.compile(r"^\W*Length unit:[\s,;]*(\w+)", re.M | re.I)
_FORM = "It needs one row for each point of a regular grid, with columns for x, y and the potential."


@dataclass(frozen=True)
class PotentialMap:
    """A map as `Device` takes it, and what was assumed to read it."""

    energies: xr.DataArray  # meV, over x and y in µm
    notes: list[str]
    lengths_assumed: bool

    def doubts(self, body: shapely.Polygon) -> Iterator[str]:
        """What to warn of. A map in nm that is read in µm still covers the body, so only its size gives it away."""
        yield from self.notes
        x0, y0, x1, y1 = body.bounds
        span = max(np.ptp(self.energies[name].values) for name in "xy")
        if self.lengths_assumed and span > 50 * max(x1 - x0, y1 - y0):
            yield (
                f"The potential's map states no unit of length, and as it is read it spans {span:g} µm, far more than "
                'the body. Give length_unit under [potential], such as "nm".'
            )


def read(given: Any, folder: Path, length: float) -> PotentialMap:
    """The map that the key `potential` names. Coordinates with no unit are in lengths of `length` µm."""
    given = {"file": given} if isinstance(given, str) else given
    options = toml_tables.subtable(given, _KEYS, "potential", '{ file = "map.csv" }')
    if "file" not in options:
        raise TmfError('The potential needs its map, as in potential = "map.csv".')
    path = toml_tables.path(options["file"], "file", "map.csv", folder)
    file = opening.checked(path, limits.TRACE_FILE_BYTES, "map of the potential")
    with opening.blamed(file):
        table, header_unit = _table(file)
        chosen = _chosen(table.columns, options)
        values, x, y = table.read(chosen)
        if any(map(np.iscomplexobj, (values, x, y))):
            raise TmfError("It holds complex numbers. Export the real potential.")
        value_unit = options.get("value_unit", _stated_unit(chosen[0]))
        stated = [options.get("length_unit", _stated_unit(column) or header_unit) for column in chosen[1:]]
        stated = [unit or stated[0] or stated[1] for unit in stated]
        steps = [units.factor(unit, "um", "The map's length") if unit else length for unit in stated]
        energies = _gridded(x * steps[0], y * steps[1], values) * _to_mev(value_unit or "meV")
    notes = [f"{file.name}: {note}" for note in table.notes]
    if not value_unit and 0 < (largest := float(abs(energies).max())) < 1:
        notes.append(
            f"{file.name} states no unit for the potential, and read in meV it reaches only {largest:.3g}. "
            'Give value_unit under [potential]: "meV", "eV" or "V".'
        )
    return PotentialMap(energies, notes, not stated[0])


def _table(file: Path) -> tuple[formats.Table, str]:
    """The columns of a file, and the unit of length that its header states."""
    if formats.kind_of(file) not in ("text", "xlsx"):
        return formats.open_table(file, None, None, None, None), ""
    raw = file.read_bytes()
    declared = _COMSOL_UNIT.search(opening.decode(raw)[0][:5000])
    try:
        return text_tables.TextTable(raw, None, None, None), declared[1] if declared else ""
    except TmfError as error:
        raise type(error)(f"{str(error).partition(' A trace')[0]} {_FORM}") from None


def _chosen(available: list[Column], options: dict[str, Any]) -> list[Column]:
    """The columns of the potential, of x and of y. A table that has three and names none holds x, y and V in turn."""
    chosen = {key: columns.find(available, options[key], key) for key in _COLUMNS if key in options}
    if len(available) == 3 and not any(column.heading for column in available):
        chosen = dict(zip(_COLUMNS, available, strict=True)) | chosen
    coordinates = {key: [column for column in available if _name(column) == key] for key in "xyz"}
    chosen = {key: coordinates[key][0] for key in "xy" if len(coordinates[key]) == 1} | chosen
    others = [column for column in available if column not in (*chosen.values(), *coordinates["z"]) and column.heading]
    others = [column for column in others if _spelt(_stated_unit(column)) in _MEV] or others
    if len(others) == 1:
        chosen.setdefault("values", others[0])
    if missing := [key for key in _COLUMNS if key not in chosen]:
        raise TmfError(
            f"{_FORM} Name the column of {' and '.join(missing)} under [potential]. {columns.listed(available)}"
        )
    if len(set(chosen.values())) < 3:
        raise TmfError(f"x, y and values must be three different columns. {columns.listed(available)}")
    return [chosen["values"], chosen["x"], chosen["y"]]


def _name(column: Column) -> str:
    return re.split(r"[\s_/,(\[]", column.heading.strip().lower())[0]


def _stated_unit(column: Column) -> str:
    suffix = _UNIT_AT_END.search(column.heading)
    return column.stated_unit() or (suffix[1] if suffix else "")


def _to_mev(unit: Any) -> float:
    return _MEV.get(_spelt(unit)) or units.factor(unit, "meV", "The potential")


def _spelt(unit: Any) -> str:
    return str(unit).replace(" ", "").lower()


def _gridded(x: NDArray[np.float64], y: NDArray[np.float64], values: NDArray[np.float64]) -> xr.DataArray:
    """Points in any order as an array over their grid."""
    if not len(values):
        raise TmfError(f"It holds no values. {_FORM}")
    limits.check(len(values), limits.POTENTIAL_SAMPLES, "samples in the potential", "Use a coarser grid.")
    if not (placed := np.isfinite([x, y]).all(0)).all():
        raise TmfError(f"Row {placed.argmin() + 1} of the numbers has no x or no y. {_FORM}")
    if len(gaps := np.flatnonzero(~np.isfinite(values))):
        raise TmfError(
            f"The potential has no value at {len(gaps):,} points, such as ({x[gaps[0]]:g}, {y[gaps[0]]:g}) µm. "
            "Export it on a grid that lies wholly within the simulated region."
        )
    (xs, column), (ys, row) = _levels(x), _levels(y)
    if len(xs) * len(ys) != len(values) or len(np.unique(column * len(ys) + row)) < len(values):
        raise TmfError(
            f"Its {len(values):,} points do not fill the grid of its {len(xs):,} values of x and {len(ys):,} of y once "
            "each. Export the plane of the graphene on a regular grid, not on the nodes of the mesh."
        )
    grid = np.empty((len(xs), len(ys)))
    grid[column, row] = values
    return xr.DataArray(grid, {"x": xs, "y": ys}, ("x", "y"))


def _levels(coordinate: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The lines of the grid, and the line of each point. Values that differ only by rounding are one line."""
    distinct, index = np.unique(coordinate, return_inverse=True)
    is_new = np.r_[True, np.diff(distinct) > 1e-9 * np.ptp(distinct)]
    return distinct[is_new], (np.cumsum(is_new) - 1)[index]
