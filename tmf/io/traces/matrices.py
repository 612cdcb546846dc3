"""A map that is written as a matrix, with one quantity down its first column and the other along its first row."""

import re

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io.traces import columns, lines, numerals
from tmf.io.traces.array_tables import ArrayTable
from tmf.io.traces.choosing import Asked
from tmf.io.traces.columns import Column
from tmf.io.traces.formats import Table
from tmf.io.traces.text_tables import TextTable

_LAYOUTS = ("columns", "rows")
_HEADING = re.compile(r"(?:.*[=:@] *)?(?P<value>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?) *(?P<unit>[^\W\d]*)\)?")
_TWO_NAMES = re.compile(r"\s*\\\s*|(?<=[)\]])\s*[/|]\s*")


def if_asked(table: Table, asked: dict[str, Asked], decimal: str | None) -> tuple[Table, dict[str, Asked]]:
    """The table and the columns to read from it: as they are, unless the user says that it is a matrix."""
    for name in lines.UNITS.keys() & asked.keys():
        layout = str(asked[name].column)
        if isinstance(table, TextTable) and layout in _LAYOUTS and not columns.matching(table.columns, layout):
            if len(asked) > 3 or any(each.column is not None for option, each in asked.items() if option != name):
                raise TmfError(
                    f"With {name}={layout!r} the whole table is one matrix, so no other column can be named."
                )
            places = {option: {"field": 0, name: 1}.get(option, 2) for option in asked}
            asked = {option: Asked(places[option], each.unit) for option, each in asked.items()}
            return _melted(table, name, layout, decimal), asked
    return table, asked


def _melted(table: TextTable, name: str, layout: str, decimal: str | None) -> ArrayTable:
    """The field, the quantity `name` and the values as three columns. `layout` says which each have one of `name`."""
    line, headings, body = table.matrix()
    found = [_HEADING.fullmatch(heading[:100]) for heading in headings[1:]]
    matches = [match for match in found if match and numerals.is_number(match["value"])]
    if len(matches) < max(len(found), 1) or len({match["unit"] for match in matches}) > 1:
        raise TmfError(
            f"{name}={layout!r} needs a matrix with a number at the head of each column, such as 2.5 or 'Vg = 2.5 V', "
            f"all in one unit. Line {line} has {', '.join(headings[:8])!r:.200}."
        )
    across = numerals.parse(
        [match["value"] for match in matches], [line] * len(matches), "headings", decimal, table.marks
    )
    down, *values = body
    limits.check(len(down) * len(values), limits.TRACE_LINES, "values", "Save a part of the map as a file of its own.")
    corner = [*_TWO_NAMES.split(headings[0], 1), ""]  # such as B (T) \ Vg (V)
    axes = [("down", corner[0], "", down), ("across", corner[1], matches[0]["unit"], across)]
    field, stepped = axes if layout == "columns" else axes[::-1]
    arrays: list[tuple[str, str, list[str], NDArray]] = [
        (title, unit or Column(0, label).stated_unit(target), [axis], numbers)
        for title, target, (axis, label, unit, numbers) in (("field", "T", field), (name, lines.UNITS[name], stepped))
    ]
    matrix = ArrayTable()
    for title, unit, dimensions, numbers in *arrays, ("values", "", ["across", "down"], np.array(values)):
        matrix.add(title, unit, "", dimensions, numbers)
    matrix.notes = table.notes
    return matrix
