"""A table of numbers in a text file: its separator, its first row, and the values in its columns."""

import array
import bisect
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.traces import headers, numerals
from tmf.io.traces.columns import Column
from tmf.io.traces.headers import BLANK, COMMENT, WHITESPACE, split

_TOP = 5000  # lines in which the table must start
_SAMPLE = 200  # rows from which its form is judged
_OPENS = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*+$')
_CLOSES = re.compile(r'(?:[^"]|"")*+"(?:$|[,;\t|])')
_SUMMARY = re.compile(r"(?:grand |sub)?(?:total|sum|mean|average)\W*", re.I)


class TextTable:
    """The table in a text file. `notes` gathers what the user should be warned of."""

    def __init__(self, raw: bytes, encoding: str | None, separator: str | None, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise TmfError(f"decimal must be '.' or ',', not {decimal!r}.")
        if separator not in (None, "\t", ";", "|", ",", WHITESPACE):
            raise TmfError(f"separator must be one of '\\t', ';', '|', ',' and ' ', not {separator!r}.")
        text, found = opening.decode(raw, encoding)
        limits.check(text.count("\n"), limits.TRACE_LINES, "lines", "Save one sweep as a file of its own.")
        self._lines = text.split("\n")
        limits.check(
            max(map(len, self._lines)),
            limits.TRACE_LINE_LENGTH,
            "characters in a line",
            "Each quantity must be a column.",
        )
        _join_quoted(self._lines)
        self.notes: dict[str, None] = {}
        self.hint = (
            "" if encoding or found != opening.WESTERN else f" The file was read as {found}; pass encoding= if not."
        )
        self._decimal = decimal

        declared = headers.preamble(self._lines, _TOP)
        top = [n for n in self._content(declared.end, _TOP) if re.search(r"\d", self._lines[n])]
        sample = top[: _SAMPLE // 2] + top[_SAMPLE // 2 :][-_SAMPLE // 2 :]
        self._separator = separator or _separator([self._lines[n] for n in sample])
        rows = [row for n in sample if _count(row := self._cells(n)) > 1]
        if not rows:
            raise TmfError(
                "No rows of two or more numbers were found. A trace is a table with a column for the field and one "
                "for the resistance, separated by tabs, commas, semicolons or spaces."
            )
        self._start = self._first_row(top, rows)
        rows = [row for n in sample if n >= self._start and _count(row := self._cells(n)) > 1]
        widths = Counter(max(index for index, cell in enumerate(row) if cell) + 1 for row in rows)
        width = widths.most_common(1)[0][0]
        self.marks = numerals.marks(cell for row in rows for cell in row) or set(declared.decimal)
        above = self._lines[declared.end : self._start]
        self._repeats = {tuple(self._cells(n)) for n in range(declared.end, self._start)}
        self.columns = headers.columns(above, self._separator, width, declared)
        if not self.columns:
            self.columns = [Column(index) for index in range(max(widths))]
            self._check_unnamed(above, rows, separator is None)
        self._width = len(self.columns)
        self._settings: dict[int, tuple[list[int], list[str]]] = {}  # columns that stand in comments: lines and cells
        for (name, unit), values in headers.block_settings(self._lines, self._start).items():
            self._settings[len(self.columns)] = list(values), list(values.values())
            self.columns.append(Column(len(self.columns), name, unit))

    def _content(self, start: int, most: int = limits.TRACE_LINES + 1) -> Iterator[int]:
        """The indices of the lines that are neither blank nor comments."""
        for number, line in enumerate(itertools.islice(self._lines, start, start + most), start):
            if not BLANK.fullmatch(line) and not COMMENT.match(line):
                yield number

    def _cells(self, number: int) -> list[str]:
        return split(self._lines[number], self._separator)

    def _cell(self, column: Column, number: int, row: list[str]) -> str:
        if column.index in self._settings:
            lines, cells = self._settings[column.index]
            return cells[bisect.bisect(lines, number) - 1]
        return row[column.index] if column.index < len(row) else ""

    def _first_row(self, top: list[int], rows: list[list[str]]) -> int:
        """The first line with numbers where most rows have them. Settings above the table have text there."""
        counts = Counter(index for row in rows for index, cell in enumerate(row) if numerals.is_number(cell))
        numeric = [index for index, count in counts.items() if 2 * count > len(rows)]

        def fits(row: list[str]) -> bool:
            return _count(row) > 1 and not any(numerals.is_text(row[index]) for index in numeric if index < len(row))

        start = next((n for n in top if fits(self._cells(n))), None)
        start = next(n for n in top if _count(self._cells(n)) > 1) if start is None else start
        first, later = self._cells(start), [row for n in top if n > start and _count(row := self._cells(n)) > 1][:1]
        labels = [cell for cell in first if cell]
        if later and labels == [str(index) for index in range(len(labels))] and numerals.marks(later[0]):
            self.notes[f"Line {start + 1} counts up from 0, and is taken for the columns' numbers."] = None
            return next(n for n in top if n > start)
        # A first row with a gap or a slip in it is still a row, and must not pass for the names.
        for number in reversed(list(self._content(top[0], start - top[0]))):
            row = self._cells(number)
            numbers = [cell for index, cell in enumerate(row) if index in numeric and _numberlike(cell)]
            if not numbers or len(row) != len(first) or 2 * len(numbers) < len(numeric):
                break
            start = number
        return start

    def _check_unnamed(self, above: list[str], rows: list[list[str]], detected: bool) -> None:
        last = next((line for line in reversed(above) if not BLANK.fullmatch(line)), "")
        if last:
            self.hint += (
                f" {last[:100]!r}, above the numbers, does not have a name for each of {len(self.columns)} columns."
            )
        if len(self.columns) > 3:
            self.hint += " If this is a matrix with one gate value for each, pass gate='columns'; or else 'rows'."
        whole = len(self.columns) > 2 and not any("." in cell or "," in cell for row in rows for cell in row)
        if detected and self._separator == "," and whole:
            raise TmfError(
                f"Line {self._start + 1}: the commas in {self._lines[self._start][:60]!r} may separate columns or mark "
                "decimals. Save the file with semicolons or tabs, or pass separator=',' if all are whole numbers."
            )

    def read(self, wanted: list[Column]) -> list[NDArray]:
        """The values of some columns, with NaN where a row has none."""
        cells: list[list[str]] = [[] for _ in wanted]
        lines, widths = [], []
        for number, row in self._rows():
            lines.append(number + 1)
            widths.append(len(row))
            for column, values in zip(wanted, cells, strict=True):
                values.append(self._cell(column, number, row))
        self._check_ends(lines, np.array(widths), wanted, cells)
        found = []
        for column, values in zip(wanted, cells, strict=True):
            found.append(numerals.parse(values, lines, str(column), self._decimal, self.marks))
            if failed := [row for row in np.flatnonzero(np.isnan(found[-1])) if numerals.has_failed(values[row])]:
                where = opening.listing((str(lines[row]) for row in failed), 5)
                self.notes[f"Column {column} has {values[failed[0]]} in place of a number. Left out: line {where}."] = (
                    None
                )
        return found

    def glance(self, wanted: list[Column]) -> list[NDArray[np.float64]]:
        """The rough values of some columns. Unlike `read`, this refuses no cell."""
        found = [array.array("d") for _ in wanted]
        for number, row in self._rows() if wanted else ():
            for column, values in zip(wanted, found, strict=True):
                values.append(numerals.roughly(self._cell(column, number, row)))
        return [np.array(values) for values in found]

    def beside(self) -> list[Column]:
        """The columns that have a cell in each row that was read, which here are all."""
        return self.columns

    def matrix(self) -> tuple[int, list[str], list[NDArray]]:
        """For a table whose headings are numbers: the number of their line, the headings, and the columns below."""
        first = self._cells(self._start)
        if first[0] and not numerals.is_text(first[0]):  # with no corner cell, the headings are in the line above
            above = [n for n in range(self._start) if not BLANK.fullmatch(self._lines[n])]
            number = above[-1] if above else self._start
            first = split(COMMENT.sub("", self._lines[number], 1), self._separator) if above else []
        else:
            number, self._start = self._start, self._start + 1
        while first and not first[-1]:
            first.pop()
        self.columns, self._width, self._settings = [Column(index) for index in range(len(first))], len(first), {}
        return number + 1, first, self.read(self.columns) if len(first) > 1 else []

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The index and the cells of each line that is a row of the table."""
        text = None
        for number in self._content(self._start):
            row = self._cells(number)
            if not any(map(_numberlike, row)):
                if tuple(row) not in self._repeats and any(map(numerals.is_text, row)):
                    text = text or self._text_line(number, row)
                continue
            if text:
                raise TmfError(f"Line {text} has names or text in the midst of the numbers. Keep one table to a file.")
            if any(row[self._width :]):
                raise TmfError(
                    f"Line {number + 1} has {len(row)} cells, more than the {self._width} columns: "
                    f"{self._lines[number][:80]!r}. Correct or remove it."
                )
            if _SUMMARY.fullmatch(row[0]):
                self.notes[f"Line {number + 1} is a row of {row[0]!r}, and is left out."] = None
            else:
                yield number, row

    def _text_line(self, number: int, row: list[str]) -> int | None:
        """Note a line without numbers. If it may head another table, return its number."""
        if len(self.notes) < 5:
            self.notes[f"Line {number + 1} holds no numbers, and is left out: {self._lines[number][:60]!r}."] = None
        return number + 1 if sum(map(bool, row)) > 1 else None

    def _check_ends(
        self, lines: list[int], widths: NDArray[np.int64], wanted: list[Column], cells: list[list[str]]
    ) -> None:
        """Short rows. In one that has lost a cell the rest move left, and a last one may stop in mid-number."""
        if len(lines) < 2:
            return
        if lines[-1] == len(self._lines):  # no line end follows
            if widths[-1] < widths[:-1].min():
                self.notes[f"The last line, {lines[-1]}, is cut short and is left out."] = None
                for values in cells:
                    values[-1] = ""
                widths = widths[:-1]
            else:
                for column, values in zip(wanted, cells, strict=True):
                    if column.index == widths[-1] - 1 and 0 < len(values[-1]) < min(map(len, values[:-1])):
                        self.notes[f"The file ends in {values[-1]!r}, which may be a number cut short."] = None
        usual = np.bincount(widths).argmax()
        for row in np.flatnonzero(widths < usual):
            problem = f"Line {lines[row]} has {widths[row]} cells, and most rows have {usual}."
            if self._separator == WHITESPACE:
                raise TmfError(f"{problem} Spaces do not show which is missing: write nan there, or remove the line.")
            if all(values[row] for values in cells) and 10 * (widths < usual).sum() <= len(widths):
                self.notes[f"{problem} Its last cells are taken to be the missing ones."] = None
                break


def _numberlike(cell: str) -> bool:
    if numerals.is_number(cell) or (any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))):
        return True
    return numerals.has_failed(cell)


def _join_quoted(lines: list[str]) -> None:
    """Move a cell that a spreadsheet quoted across lines onto its first, and leave the others blank."""
    for number, line in enumerate(lines):
        if line.count('"') % 2 and _OPENS.search(line) and not COMMENT.match(line):
            following = lines[number + 1 : number + 10]
            last = next((index for index, other in enumerate(following) if other.count('"') % 2), None)
            if last is not None and _CLOSES.match(following[last]):
                lines[number : number + last + 2] = [" ".join([line, *following[: last + 1]])] + [""] * (last + 1)


def _count(row: list[str]) -> int:
    return sum(map(numerals.is_number, row))


def _separator(lines: list[str]) -> str:
    """What splits the lines into numbers. Commas and spaces also occur inside cells, so the others come first."""
    rows = {
        separator: [row for line in lines if _count(row := split(line, separator)) > 1]
        for separator in ("\t", ";", "|", WHITESPACE, ",")
    }
    most = max(map(len, rows.values()))
    likely = [separator for separator in rows if 2 * len(rows[separator]) >= most]
    if not most or likely[:2] != [WHITESPACE, ","]:
        return likely[0]
    # Both split them. Spaces are the separator if that leaves commas only inside numbers.
    stray = sum(any("," in cell and numerals.is_text(cell) for cell in row) for row in rows[WHITESPACE])
    return "," if 2 * stray >= len(rows[WHITESPACE]) else WHITESPACE
