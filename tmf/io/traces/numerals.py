"""Numbers as instruments and spreadsheets spell them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError

MISSING = {"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "+nan"}
MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity", "(nan+nanj)", "(nan+0j)"}
# What a spreadsheet shows for a formula that failed, in any language, and what old C libraries print for NaN.
FAILED = (
    r"#[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/_.0]{1,14}[!?]|#(?:N/[ADB]|NV|Н/Д|GETTING_DATA)|#{3,}|Err:\d{3}|-?1[.,]#[A-Z]{3,4}0*"
)
_FAILED = re.compile(FAILED)
_REAL = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,4})?"
_COMPLEX = re.compile(rf"\(?(?:([-+]?{_REAL}) ?(?=[-+]))?((?:\+?-|\+)? ?{_REAL}) ?[ij]\)?", re.ASCII)
_WITH_UNIT = re.compile(r"(?:\w{1,20} ?= ?)?([-+]?[\d.]{1,30}(?:e[-+]?\d{1,3})?) ?[^\W\d]{0,5}")
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "E": "e"} | dict.fromkeys(" '’\xa0\u202f\u2009", ""))


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f\u2009]\d{{3}})+(?:[{decimal}]\d*)?"
    plain = rf"(?:\d++(?:[{decimal}]\d{'*' if decimal == '.' else '+'}+)?|[{decimal}]\d++)(?:[eEdD][-+−]?\d{{1,4}})?"
    return re.compile(rf"[-+−–]?(?:{plain}|{grouped})", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, or a complex one."""
    return bool(_FORMS["."].fullmatch(cell) or _FORMS[","].fullmatch(cell) or _COMPLEX.fullmatch(cell))


def has_failed(cell: str) -> bool:
    """Whether a cell stands for a number that could not be computed, such as #DIV/0!."""
    return cell.lower() not in MISSING and bool(_FAILED.fullmatch(cell))


def roughly(cell: str) -> float:
    """A cell's value or NaN, with no check of its form. It serves only to see how a column behaves."""
    try:
        return float(cell or "nan")
    except ValueError:
        plain = cell.replace(",", ".").replace("−", "-")
        match = _WITH_UNIT.fullmatch(plain.lower()) or _COMPLEX.fullmatch(plain)
        try:
            return float(match[1] or 0) if match else math.nan
        except ValueError:
            return math.nan


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor the lack of one."""
    return cell.lower() not in MISSING and not is_number(cell) and not _FAILED.fullmatch(cell)


def marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with. 1,234 proves neither."""
    found = set()
    for cell in cells:
        point, comma = (bool(form.fullmatch(cell)) for form in _FORMS.values())
        if point != comma:
            found.add("." if point else ",")
    return found


def parse(cells: Sequence[str], lines: Sequence[int], name: str, decimal: str | None, usual: set[str]) -> NDArray:
    """One column, real or complex, with NaN where it has no value. `usual` holds the file's other decimal marks."""
    mark = decimal or _mark(cells, lines, name, usual)
    form, table = _FORMS[mark], {**_PLAIN, ord("," if mark == "." else "."): "", ord(mark): "."}
    values: NDArray = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if form.fullmatch(cell):
            values[row] = float(cell.translate(table))
        elif parts := _COMPLEX.fullmatch(cell):
            values = values.astype(complex, copy=False)
            values[row] = complex(float(parts[1] or 0), float(parts[2].replace(" ", "").replace("+-", "-")))
        elif cell.lower() not in MISSING and not _FAILED.fullmatch(cell):
            problem = f"has another decimal mark than {mark!r}" if is_number(cell) else "is not a number"
            raise TmfError(f"Line {lines[row]}: {cell[:60]!r} in column {name} {problem}. Correct or remove the line.")
    return values


def _mark(cells: Sequence[str], lines: Sequence[int], name: str, usual: set[str]) -> str:
    doubtful = None
    for row, cell in enumerate(cells):
        if proven := marks([cell]):
            return proven.pop()
        if doubtful is None and ("," in cell or "." in cell) and _FORMS["."].fullmatch(cell):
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
