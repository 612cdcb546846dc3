"""A measured trace or map, R against B, from the file that the cryostat wrote."""

import numbers
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike
from tmf.io import opening
from tmf.io.traces import choosing, columns, formats, lines, matrices
from tmf.io.traces.choosing import Asked, Choice
from tmf.io.traces.columns import Column
from tmf.io.traces.formats import Table

_LONG_NAMES = {"gate": "gate voltage", "temperature": "temperature"}
_OVERLOAD = 1e30  # meters write 9.9e37 when they are out of range


def read_trace(
    path: PathLike,
    *,
    field: str | int | None = None,
    resistance: str | int | None = None,
    voltage: str | int | None = None,
    current: units.Quantity = None,
    gate: str | int | None = None,
    temperature: str | int | None = None,
    field_unit: str | None = None,
    resistance_unit: str | None = None,
    voltage_unit: str | None = None,
    gate_unit: str | None = None,
    temperature_unit: str | None = None,
    sweep: str | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Read R(B), or a map of it over a gate or the temperature, from a measurement file.

    It reads PPMS, QCoDeS, QTLab, Labber, LabVIEW, PyMeasure and Nanonis files, CSV and other text, xlsx, netCDF, HDF5,
    NumPy and MATLAB.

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
    gate, temperature : str or int, optional
        The column that was stepped in a map, before or within the steps of the field. For a map that is written as a
        matrix, "columns" if each column has one value of it, or "rows".
    field_unit, resistance_unit, voltage_unit, gate_unit, temperature_unit : str, optional
        These override the file. A column with no unit is otherwise read as T, Ω, V or K, with a warning.
    sweep : "up", "down" or int, optional
        Keep only the rows where the field rises, or falls, or those of one sweep, counted from 0.
    sheet : str or int, optional
        The name of a workbook's sheet, or its index from 0. Needed only if several hold numbers.
    encoding, separator, decimal : str, optional
        For a text file that leaves them in doubt. The message then says which to give.

    Returns
    -------
    xarray.DataArray
        In Ω over `B` in T, in the file's order, without the rows that lack a value. The coordinate `sweep` numbers
        the runs of rising or falling field. A map comes line after line, with the coordinate `line`, and with `gate`
        in V and `temperature` in K if those were named. If they were not, its lines are still kept apart, with a
        warning.
    """
    file = opening.checked(path, limits.TRACE_FILE_BYTES, "trace")
    asked = {
        "field": Asked(field, field_unit),
        **choosing.signal(resistance, voltage, current, resistance_unit, voltage_unit),
        **choosing.stepped("gate", gate, gate_unit),
        **choosing.stepped("temperature", temperature, temperature_unit),
    }
    with opening.blamed(file):
        table, asked = matrices.if_asked(formats.open_table(file, sheet, encoding, separator, decimal), asked, decimal)
        try:
            chosen, amperes = choosing.choose(table, asked, current)
            values, whole = _values(table, chosen)
            found = lines.Lines(values["field"], table.notes)
            for name in [name for name in lines.UNITS if name in chosen]:
                found.split_by(name, chosen[name].column, values[name])
        except TmfError as error:
            raise type(error)(f"{error} {columns.listed(table.columns)}{table.hint}") from None
        used = [choice.column for choice in chosen.values()]
        suspects = found.suspects([column for column in table.beside() if column not in used])
        rough = (lines.carried_down(each)[whole] for each in table.glance(suspects))
        found.split_unasked(zip(suspects, rough, strict=True))
        R = values["resistance"] if current is None else values["voltage"] / values.get("current", amperes)
        trace = _trace(R, found, sweep, file.name)
    for note in table.notes:
        warnings.warn(f"{file}: {note}", TmfWarning, stacklevel=2)
    return trace


def _values(table: Table, chosen: dict[str, Choice]) -> tuple[dict[str, NDArray[np.float64]], NDArray[np.bool_]]:
    """Each chosen column in its plain unit, in the rows that have all of them, and which rows those are."""
    wanted = [choice.column for choice in chosen.values()]
    if len(set(wanted)) < len(wanted):
        raise TmfError(f"Column {max(wanted, key=wanted.count)} is named twice.")
    values = np.array([_real(table, *pair) for pair in zip(wanted, table.read(wanted), strict=True)])
    for option, column in zip(chosen, values, strict=True):
        if option in lines.UNITS:
            column[:] = lines.carried_down(column)
    if overloads := int((abs(values) > _OVERLOAD).any(axis=0).sum()):
        table.notes[f"Rows with an overload value, above {_OVERLOAD:g}, are left out: {overloads} in all."] = None
    valid = abs(values) <= _OVERLOAD
    for (option, choice), column, has in zip(chosen.items(), values, valid, strict=True):
        if option == "current":
            has &= abs(column) > 1 / _OVERLOAD
        if not has.any():
            raise TmfError(f"Column {choice.column} holds no values. Pick another with {option}=, by name or index.")
        if choice.guessed and option != "field" and len(table.columns) > len(wanted) and not np.ptp(column[has]):
            raise TmfError(
                f"Column {choice.column} is constant. Pick the measured one with {option}=, by name or index."
            )
    whole = np.asarray(valid.all(axis=0))
    if whole.sum() < 2:
        raise TmfError(f"Fewer than two rows have values in columns {' and '.join(map(str, wanted))}.")
    for option, has in zip(chosen, valid, strict=True):
        if option in lines.UNITS and (lost := int((valid[0] & valid[1] & ~has).sum())):
            table.notes[f"{lost} rows have no {option}, and are left out."] = None
    found = {option: column[whole] * chosen[option].factor for option, column in zip(chosen, values, strict=True)}
    if np.ptp(B := found["field"]) <= max(1e-5, 1e-4 * abs(B).max()):
        raise TmfError(f"The field in column {wanted[0]} is constant, at {B[0]:g} T. Another column must be the sweep.")
    return found, whole


def _real(table: Table, column: Column, values: NDArray) -> NDArray[np.float64]:
    if np.iscomplexobj(values) and (known := values[abs(values) <= _OVERLOAD]).size:
        share = np.linalg.norm(known.imag) / (np.linalg.norm(known) or 1)
        note = f"Column {column} is complex, and its real part is used. The imaginary part is {share:.1%} of its size."
        table.notes[note] = None
    return np.asarray(values.real, float)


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


def _trace(R: NDArray[np.float64], found: lines.Lines, sweep: Any, source: str) -> xr.DataArray:
    rows, line, number, rising = found.numbered()
    kept = _select(number, rising, sweep)
    rows, line = rows[kept], np.unique(line[kept], return_inverse=True)[1]
    found.warn_of_unasked(line[-1] + 1)
    coordinates: dict[str, Any] = {
        "B": ("B", found.B[rows], {"units": "T", "long_name": "magnetic field"}),
        "sweep": ("B", number[kept], {"long_name": "number of the sweep"}),
    }
    if line[-1]:
        coordinates["line"] = ("B", line, {"long_name": "number of the line"})
    for name, values in found.held.items():
        coordinates[name] = ("B", values[rows], {"units": lines.UNITS[name], "long_name": _LONG_NAMES[name]})
    attributes = {"units": "Ω", "long_name": "measured resistance", "source": source}
    return xr.DataArray(R[rows], coordinates, "B", "resistance", attributes)
