"""GDSII and OASIS files, read by gdstk in a process of its own."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import isolated
from tmf.io.masks import cell_tree
from tmf.io.masks.cell_tree import Cell, Drawing, Group, Placement

MAGIC = {b"\x00\x06\x00\x02": "GDSII", b"%SEMI-OASIS\r\n": "OASIS"}
_OASIS_END = 256  # bytes in the last record, whose type is 2


def read(file: Path, kind: str) -> Drawing:
    """The drawing in a file of the `kind` that its first bytes declare."""
    cell_tree.require("gdstk")
    if kind == "OASIS":
        _check_whole(file)
    content, numbers = isolated.read("gdstk_reader.py", file, kind, limits.MASK_VERTICES)
    points = numbers.reshape(-1, 2)
    if not (1e-15 < content["unit"] < 10 and 0 < content["precision"] < 1e-3 and np.isfinite(points).all()):
        raise TmfError(
            f"The {kind} file is damaged: its unit is {content['unit']:g} m, on a grid of {content['precision']:g} m."
        )
    cells, start = {}, 0
    for name, cell in content["cells"].items():
        cells[name] = Cell(placements=[_placement(**placement) for placement in cell["placements"]])
        for layer, group in cell["groups"].items():
            owners = np.repeat(np.arange(len(group["sizes"])), group["sizes"])
            rings = shapely.linearrings(points[start : start + len(owners)], indices=owners) if len(owners) else []
            shapes = [*map(shapely.polygons, rings), *(shapely.Point(place) for _, *place in group["labels"])]
            texts = [label[0] for label in group["labels"]]
            cells[name].groups[layer] = Group(np.array(shapes, object), group["vertices"], texts)
            start += len(owners)
    # A missing cell is reported by the drawing, with its name.
    notes = [f"gdstk says: {warning}" for warning in content["warnings"] if "Missing reference" not in warning]
    unit, grid = float(f"{content['unit'] * 1e6:.12g}"), content["precision"] / content["unit"]
    return Drawing(kind, cells, unit, grid, omissions=[(None, note) for note in notes])


def _placement(cell: str, matrix: Any, offsets: Any, lattice: Any = None) -> Placement:
    return Placement(cell, np.array(matrix, float), np.array(offsets, float), lattice and tuple(lattice))


def _check_whole(file: Path) -> None:
    """gdstk returns what it has read so far from an OASIS file that stops early."""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _OASIS_END, 0))
        if stream.read(1) != b"\x02":
            raise TmfError("The OASIS file is damaged or cut short: it has no end record.")
