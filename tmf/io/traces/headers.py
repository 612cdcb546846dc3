"""The lines above the numbers of a text file: the marks that each instrument leaves, and the names of the columns."""

import csv
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from tmf.io.traces import labview, numerals
from tmf.io.traces.columns import Column, is_unit

WHITESPACE = " "
COMMENT = re.compile(
    rf'\s*+"?+(?!(?:{numerals.FAILED})"?(?:[,;|\t]| +(?=[-+.\d]+(?:\s|$)))[\s"]*[-+−.\d#,;])(?:#|%|//|!)+ ?'
)
BLANK = re.compile(r"""[\s,;|"=-]*""")  # also a row of empty cells, or a rule
_DATA = re.compile(r"\W*?\[data\]\W*", re.I)  # Quantum Design and Nanonis
_SETTING = re.compile(
    r"([^\W\d]\w*(?: \w+)?(?: ?\(\w+\))?) ?[=:] ?([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) ?([^\W\d]*)(?= *(?:[,;\t]|$))"
)


@dataclass
class Preamble:
    """What a known format declares before its table."""

    end: int = 0  # the first line that may belong to the table
    decimal: str = ""
    units: list[str] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. A stray quote spoils no other line."""
    if '"' in line:
        try:
            text = " ".join(line.split()) if separator == WHITESPACE else line.strip(" ")
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass
    return line.split() if separator == WHITESPACE else [cell.strip() for cell in line.split(separator)]


def preamble(lines: list[str], most: int) -> Preamble:
    """Recognise an instrument's header in the first `most` lines. LabVIEW's later headers are blanked in `lines`."""
    top = lines[:most]
    if any(map(labview.END.match, top)):
        return Preamble(*labview.strip_headers(lines))
    for number, line in enumerate(top):
        if _DATA.fullmatch(line):
            return Preamble(number + 1)
    return Preamble(columns=_qtlab(top))


def _qtlab(lines: list[str]) -> list[Column]:
    blocks: list[dict[str, str]] = []
    for line in lines:
        if match := re.match(r'\s*"?#\s*Column (\d{1,6}):', line, re.I):
            if int(match[1]) != len(blocks) + 1:
                break
            blocks.append({})
        elif blocks and (match := re.match(r'\s*"?#[\s,;|"]*(name|units):(.*)', line, re.I)):
            blocks[-1][match[1].lower()] = match[2].strip(' \t,;|"')
    return [Column(index, block.get("name", ""), block.get("units", "")) for index, block in enumerate(blocks)]


def block_settings(lines: list[str], first_row: int) -> dict[tuple[str, str], dict[int, str]]:
    """What comments such as ``# Vg = 2 V`` set above each block of rows: by name and unit, the value at each line."""
    found: dict[tuple[str, str], dict[int, str]] = {}
    for number, line in enumerate(lines):
        for name, value, unit in _SETTING.findall(line[:300]) if COMMENT.match(line) else ():
            if number < first_row or (name, unit) in found:
                found.setdefault((name, unit), {})[number] = value
    return {key: values for key, values in found.items() if max(values) > first_row and len(set(values.values())) > 1}


def columns(above: Sequence[str], separator: str, width: int, declared: Preamble) -> list[Column]:
    """The columns of rows `width` cells wide, named by the lines `above` them. Empty if those name none."""
    if declared.columns:
        return declared.columns if len(declared.columns) >= width else []
    lines = [line for line in above if not BLANK.fullmatch(COMMENT.sub("", line, 1))][-8:]
    rows = [_headings(line, separator, width) for line in lines]
    if len(lines) > 2 and re.fullmatch(r'\s*"?#[\d\s,;|"]+', lines[-1]) and rows[-3] and rows[-2]:  # QCoDeS
        return [Column(index, name, label=label) for index, (name, label) in enumerate(zip(*rows[-3:-1], strict=False))]
    # A comment between the names and the numbers does not hide the names.
    plain = [row for line, row in zip(lines, rows, strict=True) if not COMMENT.match(line)]
    rows = plain if any(plain[-2:]) else rows
    block: list[list[str]] = []
    for row in reversed(rows[-4:]):
        if not row and block:
            break
        block += [row] * bool(row)
    units = declared.units
    pairs = list(itertools.pairwise(block))
    pairs = [pair for pair in pairs if _mostly_units(pair[0])] or [
        pair for pair in pairs[:1] if _all_but_one_blank(pair[0])
    ]
    if pairs:
        units, block = pairs[0][0], [pairs[0][1]]
    names = block[0] if block and not _all_but_one_blank(block[0]) else []
    return [Column(index, name, "".join(units[index : index + 1])) for index, name in enumerate(names)]


def _mostly_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.strip("-")]
    return 2 * sum(map(is_unit, filled)) > len(filled)


def _all_but_one_blank(row: list[str]) -> bool:
    return sum(map(bool, row)) < 2


def _headings(line: str, separator: str, width: int) -> list[str]:
    """The cells of a line if they can head the rows. Headings are often not separated like the numbers below."""
    if match := COMMENT.match(line):
        line = '"' * ('"' in match[0]) + line[match.end() :]
    cells = split(line, separator)
    if separator != WHITESPACE and len(cells) < width and any(cells[1:]) and all(map(is_unit, filter(None, cells))):
        cells += [""] * (width - len(cells))
    if separator == WHITESPACE or len(cells) < width:
        spaced = re.split(r"\s{2,}|\t", line.strip())
        words = re.split(r"\s+(?![\s(\[/])(?<!/ )", line.strip())
        tries = [spaced, words, *(split(line, other) for other in (WHITESPACE, ",", ";"))] if len(line) < 10_000 else []
        if separator != WHITESPACE and len(cells) > 1:
            tries = []
        cells = next(([cell.strip('" ') for cell in row] for row in tries if len(row) == width), [])
    return cells if any(map(numerals.is_text, cells)) else []
