"""Telling the format of a measurement from its content, and opening it as a table."""

import numbers
import zipfile
from pathlib import Path
from typing import Any

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import isolated, opening
from tmf.io.traces.array_tables import MOST_VALUES, ArrayTable, unpack
from tmf.io.traces.text_tables import TextTable

Table = TextTable | ArrayTable

_EXPORT = "Save it as xlsx or CSV."
_KINDS = {
    b"\x89HDF\r\n\x1a\n": "netCDF-4",
    b"CDF\x01": "netCDF-3",
    b"CDF\x02": "netCDF-3",
    b"MATLAB 5.0 MAT": "MATLAB",
    b"MATLAB 7.3 MAT": "HDF5",
    b"\x93NUMPY": "NumPy",
}
_REFUSED = {
    b"SQLite format": "an SQLite database, as QCoDeS writes. Export one run with dataset.export('netcdf').",
    b"\xd0\xcf\x11\xe0": f"an xls spreadsheet, one with a password, or another Office document. {_EXPORT}",
    b"TDSm": f"a LabVIEW TDMS file. {_EXPORT}",
    b"CPYA ": f"an Origin project. {_EXPORT}",
    b"CPYUA ": f"an Origin project. {_EXPORT}",
    b"PAR1\x15": f"a Parquet table. {_EXPORT}",
    b"CDF\x05": "64-bit netCDF, CDF-5. Save it as netCDF-4.",
    b"\x0e\x03\x13\x01": "HDF4. Save it as netCDF-4.",
    **{
        bytes([0x80, protocol, opcode]): f"a Python pickle, which could run code and is never opened. {_EXPORT}"
        for protocol in range(2, 6)
        for opcode in b"\x95c}](\x8c"
    },
}


def open_table(file: Path, sheet: Any, encoding: str | None, separator: str | None, decimal: str | None) -> Table:
    """The table in a file of any format."""
    kind = kind_of(file)
    if kind == "xlsx":
        return _sheet(file, sheet, decimal)
    if sheet is not None:
        raise TmfError(f"sheet={sheet!r} picks a sheet of an xlsx workbook, and this is a {kind} file.")
    if kind == "text":
        return TextTable(file.read_bytes(), encoding, separator, decimal)
    if kind.startswith("netCDF"):
        content, values = isolated.read("netcdf_reader.py", file, kind, MOST_VALUES)
        kind = content.get("kind", kind)  # other formats are built on HDF5 too
    if not kind.startswith("netCDF"):
        content, values = isolated.read(
            f"{'labber' if kind == 'Labber' else 'array'}_reader.py", file, kind, MOST_VALUES
        )
    if "refusal" in content:
        raise TmfError(content["refusal"])
    return unpack(content, values, kind)


def kind_of(file: Path) -> str:
    """The name of a file's format, or "text". One that cannot be read is refused by its name."""
    start = opening.head(file)
    for magic, what in _REFUSED.items():
        if start.startswith(magic):
            raise TmfError(f"The file is {what}")
    if not start.startswith(b"PK\x03\x04"):
        return next((kind for magic, kind in _KINDS.items() if start.startswith(magic)), "text")
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise TmfError("The file is a spreadsheet or another zip archive, and is damaged or cut short.") from None
    if "xl/workbook.bin" in names or b"opendocument.spreadsheet" in start:
        raise TmfError(f"The file is an {'xlsb' if 'xl/workbook.bin' in names else 'ods'} spreadsheet. {_EXPORT}")
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "NumPy"
    raise TmfError(f"The file is a zip archive of {opening.listing(names, 5)}. Unpack it, and give the measurement.")


def _sheet(file: Path, sheet: Any, decimal: str | None) -> TextTable:
    """One sheet of a workbook, read as the text that it would export."""
    if sheet is not None and (isinstance(sheet, bool) or not isinstance(sheet, str | numbers.Integral)):
        raise TmfError(f"sheet must be a sheet's name or its index from 0, not {sheet!r}.")
    content, _ = isolated.read("xlsx_reader.py", file, "xlsx", MOST_VALUES)
    limits.check(content["count"], MOST_VALUES, "cells", "Save one sheet as a file of its own.")
    sheets = content["sheets"]
    if sheet is None:
        found = [each for each in sheets if each["numbers"] and each["visible"]] or sheets[:1]
        problem = f"{len(found)} sheets hold tables of numbers. Pick one with sheet=."
    else:
        found = [each for each in sheets if each["name"].strip().casefold() == str(sheet).strip().casefold()]
        if not isinstance(sheet, str) or not found:
            found = [each for index, each in enumerate(sheets) if str(index) == str(sheet)] or found
        problem = f"sheet={sheet!r} is not a sheet."
    if len(found) != 1:
        names = (f"{index} {each['name']!r}" for index, each in enumerate(sheets))
        raise TmfError(f"{problem} The sheets are: {opening.listing(names)}.")
    table = TextTable(found[0]["text"].encode(errors="replace"), "utf-8", "\t", decimal)
    table.hint += " A formula has a value only once a spreadsheet program has saved it."
    return table
