"""LabVIEW's .lvm files: a header, and then segments that may each have a header of their own.

A header's lines start with a tag, in any order, and it ends with ``***End_of_Header***``. A special block may stand
anywhere. What a header says of a channel stands in the column of that channel's values.
"""

import re
from collections.abc import Iterator

from tmf.base.errors import TmfError
from tmf.io.traces import numerals

END = re.compile(r"\W*End_of_Header\*", re.I)
_SPECIAL = re.compile(r"\W*(Start|End|End_of)_Special\*", re.I)
_TAG = re.compile(r'[ "]*(?!(?:X_Value|NaN|Inf)\b)([A-Z][\w/]*)', re.I)
_ROW = re.compile(r"\W*(?:\d|NaN|Inf)", re.I)
_UNIT_TAGS = ("x_unit_label", "x_dimension", "y_unit_label", "y_dimension")
# A channel with no unit of its own is in the SI unit of its dimension.
_SI = {"magnetic flux density": "T", "electric resistance": "Ω", "electric potential": "V", "electric current": "A"}


def strip_headers(lines: list[str]) -> tuple[int, str, list[str]]:
    """Blank every header in `lines`. Return the line after the first segment's, the decimal mark and the units."""
    tags: dict[str, list[str]] = {}
    pending: list[int] = []
    units: list[str] | None = None  # those of the first rows
    end = row = 0
    for number in _outside_special_blocks(lines):
        line = lines[number]
        if END.match(line):
            for index in [*pending, number]:
                if tag := _TAG.match(lines[index]):
                    tags[tag[1].lower()] = _cells(lines[index], tag.end())
                lines[index] = ""
            if units is not None and _units(tags) != units:
                raise TmfError(f"Line {number + 1} starts a segment in other units. Save each in a file of its own.")
            pending, row, end = [], 0, end if units is not None else number + 1
        elif not end or _TAG.match(line):
            pending.append(number)
        elif _ROW.match(line):
            units, pending = _units(tags) if units is None else units, []
            if units[0] and line[0] in "\t,;" and tags.get("x_columns", [""])[-1].lower() == "no":
                lines[number] = _abscissa(tags, row) + line
            row += 1
    if any(re.match(r"\W*Channels\b", lines[index], re.I) for index in pending):
        raise TmfError("The file ends inside a LabVIEW header, so it is damaged or cut short.")
    return end, _decimal(tags), units or []


def _outside_special_blocks(lines: list[str]) -> Iterator[int]:
    """The indices of the other lines. Those of the blocks are blanked on the way."""
    start = None
    for number, line in enumerate(lines):
        mark = _SPECIAL.match(line)
        if start is None and not mark:
            yield number
            continue
        lines[number] = ""
        if mark:
            start = number if mark[1].lower() == "start" else None
    if start is not None:
        raise TmfError(f"The special block on line {start + 1} never ends, so the file is damaged or cut short.")


def _cells(line: str, after_tag: int) -> list[str]:
    """A header line's cells, with the tag's own left empty. The separator is whatever follows the tag."""
    rest = line[after_tag:].lstrip('"')
    if re.fullmatch(r'(.)"?,"?\1*', rest):  # a decimal comma, which may be the separator too
        return ["", ","]
    return [cell.strip(' "') for cell in rest.rstrip(rest[:1]).split(rest[:1] or "\t")]


def _decimal(tags: dict[str, list[str]]) -> str:
    return mark if (mark := tags.get("decimal_separator", [""])[-1]) in (".", ",") else ""


def _units(tags: dict[str, list[str]]) -> list[str]:
    """The unit of each column. That of an abscissa stands in the column of the channel after it."""
    width = max(2, *(len(tags.get(tag, [])) for tag in _UNIT_TAGS))
    x_labels, x_kinds, y_labels, y_kinds = ((tags.get(tag, []) + [""] * width)[:width] for tag in _UNIT_TAGS)
    x, y = (
        [label or _SI.get(kind.lower().replace("_", " "), "") for label, kind in zip(labels, kinds, strict=True)]
        for labels, kinds in ((x_labels, x_kinds), (y_labels, y_kinds))
    )
    several = tags.get("x_columns", [""])[-1].lower() == "multi"
    return [
        x[index + 1] if index + 1 < width and (not index or (several and index % 2 == 0)) else y[index]
        for index in range(width)
    ]


def _abscissa(tags: dict[str, list[str]], row: int) -> str:
    """The x of a segment's row, in a file that saves only its start and its step."""
    cells = [[*tags.get(tag, []), "", ""][1] for tag in ("x0", "delta_x")]
    if not all(map(numerals.is_number, cells)):
        return ""
    start, step = map(numerals.roughly, cells)
    return f"{start + row * step:.12e}".replace(".", _decimal(tags) or ("," if "," in "".join(cells) else "."))
