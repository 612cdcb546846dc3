"""Numbers as instruments and spreadsheets spell them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError

MISSING = {"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "+nan"}
MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "E": "e"} | dict.fromkeys(" '’\xa0\u202f\u2009", ""))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f\u2009]\d{{3}})+(?:[{decimal}]\d*)?"
    plain = rf"(?:\d++(?:[{decimal}]\d{'*' if decimal == '.' else '+'}+)?|[{decimal}]\d++)(?:[eEdD][-+−]?\d{{1,4}})?"
    return re.compile(rf"[-+−–]?(?:{plain}|{grouped})", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_FORMS["."].fullmatch(cell) or _FORMS[","].fullmatch(cell))


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor the lack of one."""
    return cell.lower() not in MISSING and not is_number(cell)


def marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with. 1,234 proves neither."""
    found = set()
    for cell in cells:
        point, comma = (bool(form.fullmatch(cell)) for form in _FORMS.values())
        if point != comma:
            found.add("." if point else ",")
    return found


def parse(
    cells: Sequence[str], lines: Sequence[int], name: str, decimal: str | None, usual: set[str]
) -> NDArray[np.float64]:
    """One column, with NaN where it has no value. `usual` holds the decimal marks that the rest of the file uses."""
    mark = decimal or _mark(cells, lines, name, usual)
    form, table = _FORMS[mark], {**_PLAIN, ord("," if mark == "." else "."): "", ord(mark): "."}
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if form.fullmatch(cell):
            values[row] = float(cell.translate(table))
        elif cell.lower() not in MISSING:
            problem = f"has another decimal mark than {mark!r}" if is_number(cell) else "is not a number"
            raise TmfError(f"Line {lines[row]}: {cell[:60]!r} in column {name} {problem}. Correct or remove the line.")
    return values


def _mark(cells: Sequence[str], lines: Sequence[int], name: str, usual: set[str]) -> str:
    doubtful = None
    for row, cell in enumerate(cells):
        if proven := marks([cell]):
            return proven.pop()
        if doubtful is None and ("," in cell or "." in cell) and is_number(cell):
            doubtful = row
    if doubtful is None:
        return "."
    mark = "," if "," in cells[doubtful] else "."
    if usual == {mark} or (mark == "." and not usual):
        return mark
    raise TmfError(
        f"Line {lines[doubtful]}: the {mark!r} of {cells[doubtful]!r} in column {name} may mark decimals or thousands. "
        "Pass decimal=',' or decimal='.'."
    )
