"""A measured trace, R against B, from the file that the cryostat wrote."""

import numbers
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike
from tmf.io import opening
from tmf.io.traces import columns, netcdf, sweeps
from tmf.io.traces.columns import Column
from tmf.io.traces.text_tables import TextTable

Table = TextTable | netcdf.NetcdfTable

_EXAMPLES = {"T": "T, mT, Oe or G", "Ω": "ohm, mohm or kohm", "V": "V, mV or uV", "A": "A, uA or nA"}
_OVERLOAD = 1e30  # meters write 9.9e37 when they are out of range


def read_trace(
    path: PathLike,
    *,
    field: str | int | None = None,
    resistance: str | int | None = None,
    voltage: str | int | None = None,
    current: units.Quantity = None,
    field_unit: str | None = None,
    resistance_unit: str | None = None,
    voltage_unit: str | None = None,
    sweep: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Read R(B) from a PPMS, QCoDeS, QTLab, LabVIEW, PyMeasure, Nanonis, netCDF, CSV or tab file.

    Parameters
    ----------
    path : str or path
        The file. Its format is told from its content.
    field, resistance : str or int, optional
        A column's name, with or without its unit, or its index from 0. Either may be left out if only one column has
        a unit of that kind.
    voltage : str or int, optional
        A column of lock-in volts, in place of `resistance`.
    current : float or str, optional
        What the volts are divided by: in A, a string such as "100 nA", or the name of a column.
    field_unit, resistance_unit, voltage_unit : str, optional
        These override the file. A column with no unit is otherwise read as T, Ω or V, with a warning.
    sweep : "up", "down" or int, optional
        Keep only the rows where the field rises, or falls, or those of one sweep, counted from 0.
    encoding, separator, decimal : str, optional
        For a text file that leaves them in doubt. The message then says which to give.

    Returns
    -------
    xarray.DataArray
        In Ω over `B` in T, in the file's order, without the rows that lack either value. The coordinate `sweep`
        numbers the runs of rising or falling field.
    """
    file = opening.checked(path, limits.TRACE_FILE_BYTES, "trace")
    with opening.blamed(file):
        table = _open(file, encoding, separator, decimal)
        try:
            if voltage is not None and resistance is not None:
                raise TmfError("Give resistance or voltage, not both.")
            if current is None and (voltage is not None or voltage_unit is not None):
                raise TmfError("A voltage needs the current too, such as current='100 nA'.")
            if current is not None and resistance_unit is not None:
                raise TmfError("current divides a voltage, whose unit is voltage_unit and not resistance_unit.")
            voltage = resistance if voltage is None else voltage
            signal = ("resistance", "Ω", resistance, resistance_unit)
            signal = signal if current is None else ("voltage", "V", voltage, voltage_unit)
            chosen = [_column(table, "field", "T", field, field_unit), _column(table, *signal)]
            B, R = _values(table, chosen, current)
        except TmfError as error:
            raise type(error)(f"{error} {columns.listed(table.columns)}{table.hint}") from None
        number, rising = sweeps.numbered(B)
        kept = _select(number, rising, sweep)
    for note in table.notes:
        warnings.warn(f"{file}: {note}", TmfWarning, stacklevel=2)
    coordinates = {
        "B": ("B", B[kept], {"units": "T", "long_name": "magnetic field"}),
        "sweep": ("B", number[kept], {"long_name": "number of the sweep"}),
    }
    attributes = {"units": "Ω", "long_name": "measured resistance", "source": file.name}
    return xr.DataArray(R[kept], coordinates, "B", "resistance", attributes)


def _open(file: Path, encoding: str | None, separator: str | None, decimal: str | None) -> Table:
    start = opening.head(file)
    for magic, kind in netcdf.MAGIC.items():
        if start.startswith(magic):
            return netcdf.NetcdfTable(file, kind)
    return TextTable(file.read_bytes(), encoding, separator, decimal)


def _column(table: Table, option: str, target: str, given: Any, unit: str | None) -> tuple[Column, float]:
    """A column, and the factor that takes it to the unit `target`."""
    column = _only(table, option, target) if given is None else columns.find(table.columns, given, option)
    if unit is not None:
        factor = columns.factor(unit, target) if isinstance(unit, str) else None
        if factor is None:
            raise TmfError(f"{option}_unit is {unit!r}. Give a unit such as {_EXAMPLES[target]}.")
        return column, factor
    stated = column.stated_unit(target, "V")
    remedy = "Give the current as a number." if option == "current" else f"Pass {option}_unit ({_EXAMPLES[target]})."
    if not stated:
        table.notes[f"Column {column} has no unit, and is read as {target}. {remedy}"] = None
        return column, 1.0
    if (factor := columns.factor(stated, target)) is not None:
        return column, factor
    if option == "resistance" and columns.factor(stated, "V"):
        raise TmfError(
            f"Column {column} is in {stated}. Name it with voltage=, and give the current: current='100 nA'."
        )
    raise TmfError(f"The {option} column {column} is in {stated!r}, which does not convert to {target}. {remedy}")


def _only(table: Table, option: str, target: str) -> Column:
    """The one column with values that has a unit of this kind."""
    fitting = [column for column in table.columns if columns.factor(column.stated_unit(target), target)]
    if len(fitting) > 1 and isinstance(table, TextTable):  # instruments name channels that are not in use
        fitting = [column for column, v in zip(fitting, table.read(fitting), strict=True) if np.isfinite(v).any()]
    if len(fitting) != 1:
        cause = (
            f"Columns {', '.join(str(column.index) for column in fitting)} each have" if fitting else "No column has"
        )
        raise TmfError(f"{cause} a unit of {option}. Pick one with {option}=, by name or index.")
    return fitting[0]


def _values(table: Table, chosen: list[tuple[Column, float]], current: Any) -> tuple[NDArray[np.float64], ...]:
    """B in T and R in Ω, from the rows that have both."""
    amperes = 1.0
    if isinstance(current, str) and (columns.matching(table.columns, current) or current.strip()[:1].isalpha()):
        chosen = [*chosen, _column(table, "current", "A", current, None)]
    elif current is not None and not 1e-15 < abs(amperes := units.number(current, "A", "current")) < 1:
        raise TmfError(f"current is {amperes:g} A. Give it with a unit, such as '100 nA', or as a column's name.")
    wanted = [column for column, _ in chosen]
    if len(set(wanted)) < len(wanted):
        raise TmfError(f"Column {max(wanted, key=wanted.count)} is named twice.")
    values = np.array(table.read(wanted))
    if overloads := int((abs(values) > _OVERLOAD).any(axis=0).sum()):
        table.notes[f"{overloads} rows hold an overload value, above {_OVERLOAD:g}, and are left out."] = None
    valid = abs(values) <= _OVERLOAD
    if len(values) > 2:
        valid[2] &= abs(values[2]) > 1 / _OVERLOAD
    for column, has in zip(wanted, valid, strict=True):
        if not has.any():
            raise TmfError(f"Column {column} holds no values.")
    if valid.all(axis=0).sum() < 2:
        raise TmfError(f"Fewer than two rows have values in columns {' and '.join(map(str, wanted))}.")
    B, signal, *measured = values[:, valid.all(axis=0)] * [[factor] for _, factor in chosen]
    if np.ptp(B) <= max(1e-5, 1e-4 * abs(B).max()):
        raise TmfError(f"The field in column {wanted[0]} is constant, at {B[0]:g} T. Another column must be the sweep.")
    return B, signal / (measured[0] if measured else amperes)


def _select(number: NDArray[np.int64], rising: NDArray[np.bool_], sweep: Any) -> NDArray[np.bool_]:
    word = str(sweep).strip().lower() if isinstance(sweep, str | numbers.Integral) else ""
    if sweep is None:
        return np.ones(len(number), bool)
    if word in ("up", "down") and (kept := rising[number] == (word == "up")).any():
        return kept
    if word.isascii() and word.isdigit() and len(word) < 10 and int(word) < len(rising):
        return number == int(word)
    found = opening.listing((f"{index} ({'up' if up else 'down'})" for index, up in enumerate(rising[:100])), 20)
    raise TmfError(f"sweep={sweep!r} selects nothing. Give 'up', 'down' or the number of one of its sweeps: {found}.")
