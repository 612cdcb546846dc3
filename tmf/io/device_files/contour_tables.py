"""The points of a Fermi contour, or a band on a grid, from the tables that a device file's material names."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.io import opening
from tmf.io.device_files import toml_tables
from tmf.io.traces import columns, text_tables

_HEADINGS = {"kx": r"k?[\s_]*x", "ky": r"k?[\s_]*y", "energy": r"e|energy"}
_MEV = {"mev": 1.0, "ev": 1e3}  # letter case is free, since no one means MeV


def filled(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A material's table with the numbers in place of its key `file`."""
    kind = str(given.get("kind")).strip().lower()
    if kind not in ("contour", "band"):
        raise TmfError('Only a material with kind = "contour" or kind = "band" takes a file.')
    accepted = ["kind", "file", "valleys", *["unit", "energy_unit"] * (kind == "band")]
    toml_tables.check_keys(given, accepted, f"A {kind} from a file")
    table = {key: given[key] for key in ("kind", "valleys") if key in given}
    if kind == "contour":
        files = given["file"] if isinstance(given["file"], list) else [given["file"]]
        return table | {"points": [np.column_stack(_read(file, folder, ["kx", "ky"])[0]) for file in files]}
    (kx, ky, energy), (unit, other_unit, energy_unit) = _read(given["file"], folder, list(_HEADINGS))
    if "unit" not in given and other_unit not in ("", unit):
        raise TmfError(f"The band's kx is in {unit or '1/nm'} and its ky in {other_unit}. Give both in one unit.")
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in (kx, ky))
    if not len(x) * len(y) == len(energy) == len(np.unique(row * len(x) + column)):
        raise TmfError(
            f"The band's {len(energy):,} rows do not fill the grid of its {len(x):,} values of kx and {len(y):,} of ky "
            "once each. Export it on a rectangular grid."
        )
    grid, energy_unit = np.empty((len(y), len(x))), str(given.get("energy_unit", energy_unit or "meV"))
    factor = _MEV.get(energy_unit.replace(" ", "").lower()) or units.factor(energy_unit, "meV", "The band's energy")
    grid[row, column] = factor * energy
    return table | {"kx": x, "ky": y, "energy": grid, "unit": given.get("unit", unit or "1/nm")}


def _read(name: Any, folder: Path, wanted: list[str]) -> tuple[list[NDArray[np.float64]], list[str]]:
    """The wanted columns and the units that their headings state. With no headings they come in that order."""
    path = toml_tables.path(name, "file", "contour.csv", folder)
    file = opening.checked(path, limits.TRACE_FILE_BYTES, "table of the material")
    form = f"It needs a row for each point, with the columns {', '.join(wanted)}."
    with opening.blamed(file):
        try:
            table = text_tables.TextTable(file.read_bytes(), None, None, None)
        except TmfError as error:
            raise type(error)(f"{str(error).partition(' A trace')[0]} {form}") from None
        chosen = [
            column
            for key in wanted
            for column in table.columns
            if any(re.fullmatch(_HEADINGS[key], word, re.I) for word in column.names)
        ]
        if not any(column.heading for column in table.columns):
            chosen = list(table.columns)
        if len(chosen) != len(wanted):
            raise TmfError(f"{form} {columns.listed(table.columns)}")
        values = list(table.read(chosen))
        if not (whole := np.isfinite(values).all(0)).all():
            raise TmfError(f"Row {whole.argmin() + 1} of the numbers has a gap. {form}")
    for note in table.notes:
        warnings.warn(f"{file}: {note}", TmfWarning, stacklevel=2)
    return values, [column.stated_unit() for column in chosen]
