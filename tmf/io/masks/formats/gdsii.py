"""GDSII files, read record by record.

gdstk's own reader is not used, since it loses what can change a device: it skips Raith's curves and the flags for
absolute size and angle, and gives a path with no width that of the path before.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.io.masks import cell_tree
from tmf.io.masks.cell_tree import Cell, Mask, Placement
from tmf.io.masks.curves import Ends, RaithCurve, Stroke

# The types of record: those that frame the file, those that open an element, and those that describe one.
UNITS, ENDLIB, BGNSTR, STRNAME, ENDSTR, ENDEL, STRCLASS = 0x03, 0x04, 0x05, 0x06, 0x07, 0x11, 0x34
BOUNDARY, PATH, SREF, AREF, TEXT, TEXTNODE, NODE, BOX = 0x08, 0x09, 0x0A, 0x0B, 0x0C, 0x14, 0x15, 0x2D
RAITH_CURVE, RAITH_FIXED_BEAM, RAITH_MOVING_BEAM = 0x56, 0x58, 0x5A
LAYER, DATATYPE, WIDTH, XY, SNAME, COLROW, TEXTTYPE, STRING = 0x0D, 0x0E, 0x0F, 0x10, 0x12, 0x13, 0x16, 0x19
STRANS, MAG, ANGLE, PATHTYPE, BOXTYPE, BGNEXTN, ENDEXTN = 0x1A, 0x1B, 0x1C, 0x21, 0x2E, 0x30, 0x31

Records = dict[int, bytes]
"""The data of each record of an element, by its type."""

_OPENERS = {BOUNDARY, PATH, SREF, AREF, TEXT, TEXTNODE, NODE, BOX, RAITH_CURVE, RAITH_FIXED_BEAM, RAITH_MOVING_BEAM}
_ENDS: dict[int, Ends] = {0: "flush", 1: "round", 2: "extended"}


def read(file: Path) -> Mask:
    """The mask in a GDSII file."""
    cell_tree.require("gdstk")
    data, cells = file.read_bytes(), {}
    grid = metres = 0.0  # one step of the coordinates, in the user's unit and in metres
    try:
        records = _records(data)
        for kind, value in records:
            if kind == UNITS:
                grid, metres = _real(value[:8]), _real(value[8:])
                cell_tree.check_units("GDSII", metres / grid if grid else math.inf, metres)
            elif kind == STRNAME:
                if (name := _text(value)) in cells:
                    raise ValueError(f"two cells are named {name!r}")
                cells[name] = _cell(records, grid)
            elif kind in _OPENERS:
                raise ValueError("a shape stands outside every cell")
        if not grid:
            raise ValueError("it states no unit")
    except TmfError:
        raise
    except (ValueError, LookupError, struct.error) as error:
        reason = "an element lacks a record that it needs" if isinstance(error, LookupError) else error
        raise TmfError(f"The GDSII file is damaged or cut short: {reason}.") from None
    return Mask("GDSII", cells, float(f"{metres / grid * 1e6:.12g}"), grid)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each record, up to the end of the library."""
    start, header = 0, struct.Struct(">HB").unpack_from
    while start + 4 <= len(data):
        size, kind = header(data, start)
        if size < 4:
            raise ValueError(f"the record at byte {start} has no length")
        if kind == ENDLIB:
            return
        yield kind, data[start + 4 : start + size]
        start += size
    raise ValueError("it has no end record")


def _elements(records: Iterator[tuple[int, bytes]]) -> Iterator[tuple[int, Records]]:
    """The type and the records of each element, up to the end of the cell."""
    opener: int | None = None
    element: Records = {}
    for kind, value in records:
        if opener is None:
            if kind == ENDSTR:
                return
            if kind == BGNSTR:
                break
            if kind != STRCLASS:
                opener, element = kind, {kind: value}
        elif kind == ENDEL:
            yield opener, element
            opener = None
        elif kind in _OPENERS and opener not in _OPENERS and LAYER not in element:
            opener, element = kind, {}  # what came before was some program's note
        elif kind in _OPENERS or kind == ENDSTR:
            if opener not in _OPENERS and XY not in element:
                return
            break
        elif kind == XY and XY in element:  # a long outline goes on in further records
            element[XY] += value
        else:
            element[kind] = value
    raise ValueError("a cell or an element does not end")


def _cell(records: Iterator[tuple[int, bytes]], grid: float) -> Cell:
    cell, polygons = Cell(), defaultdict(list)
    for kind, element in _elements(records):
        if kind in (SREF, AREF):
            cell.placements.append(_placement(element, grid))
            continue
        if kind in (NODE, TEXTNODE) or (kind not in _OPENERS and XY not in element):
            continue  # these draw nothing
        datatype = element.get(DATATYPE) or element.get(TEXTTYPE) or element.get(BOXTYPE, b"")
        layer, xy = f"{int.from_bytes(element[LAYER])}/{int.from_bytes(datatype)}", element[XY]
        if not xy or len(xy) % 8:
            raise ValueError(f"an element on layer {layer} has broken coordinates")
        if kind in (BOUNDARY, BOX) and len(corners := xy[:-8] if xy[:8] == xy[-8:] else xy) >= 24:
            polygons[layer].append(corners)
        elif kind in (BOUNDARY, BOX, PATH):
            cell.group(layer).curves.append(_stroke(element, grid))
        elif kind == TEXT:
            cell.group(layer).labels.append((_text(element.get(STRING, b"")), _points(xy, grid)[0]))
        elif kind == RAITH_CURVE and len(xy) == 32:
            cell.group(layer).curves.append(RaithCurve(xy, _signed(element, WIDTH), _angle(element)))
        elif kind == RAITH_FIXED_BEAM:  # four zeros, then a flag and the first point
            cell.leave_out(layer, "a Raith fixed-beam path", _points(xy, grid).ravel()[5:7])
        else:
            what = "a Raith moving-beam path" if kind == RAITH_MOVING_BEAM else f"an element of type 0x{kind:02X}"
            cell.leave_out(layer, what, _points(xy, grid)[0])
    for layer, own in polygons.items():
        group = cell.group(layer)
        group.corners, group.sizes = _points(b"".join(own), grid), [len(corners) // 8 for corners in own]
    return cell


def _stroke(element: Records, grid: float) -> Stroke:
    """A path with no WIDTH has none, and a negative one is absolute."""
    width, first, last = (_signed(element, key) for key in (WIDTH, BGNEXTN, ENDEXTN))
    ends = _ENDS.get(int.from_bytes(element.get(PATHTYPE, b"")), (first * grid, last * grid))
    return Stroke(_points(element[XY], grid), abs(width) * grid, ends, width < 0)


def _placement(element: Records, grid: float) -> Placement:
    flags, points = int.from_bytes(element.get(STRANS, b"")), _points(element[XY], grid)
    size = _real(element[MAG]) if MAG in element else 1.0
    matrix = cell_tree.similarity(points[0], size, _angle(element), bool(flags & 0x8000))
    placement = Placement(_text(element[SNAME]), matrix, absolute_size=bool(flags & 4), absolute_angle=bool(flags & 2))
    if COLROW in element:  # the second and third points lie one step past the last column and the last row
        placement.lattice = struct.unpack(">HH", element[COLROW])
        placement.offsets = (points[[1, 2]] - points[0]) / np.maximum(placement.lattice, 1)[:, None]
    return placement


def _signed(element: Records, kind: int) -> int:
    return int.from_bytes(element.get(kind, b""), signed=True)


def _angle(element: Records) -> float:
    return math.radians(_real(element.get(ANGLE, bytes(8))))


def _points(xy: bytes, grid: float) -> NDArray[np.float64]:
    return np.frombuffer(xy, ">i4").reshape(-1, 2) * grid


def _real(value: bytes) -> float:
    """A sign, a power of 16 that is stored with 64 added, and seven bytes of fraction."""
    head, fraction = struct.unpack(">B7s", value)
    return (-1 if head & 0x80 else 1) * math.ldexp(int.from_bytes(fraction), 4 * ((head & 0x7F) - 64) - 56)


def _text(value: bytes) -> str:
    value = value.partition(b"\0")[0]
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")
