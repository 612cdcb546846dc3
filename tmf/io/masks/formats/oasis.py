"""OASIS files, read by gdstk in a process of its own."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import isolated
from tmf.io.masks import cell_tree
from tmf.io.masks.cell_tree import Cell, Mask, Placement
from tmf.io.masks.curves import Stroke

_END = 256  # bytes in the last record, whose type is 2
_EXTENSIONS = (
    "The file holds extension records (XGEOMETRY, XELEMENT or XNAME), which only the program that wrote them can read. "
    "They are left out, on whatever layer they are. Export the mask as GDSII to keep any shapes among them."
)


def read(file: Path) -> Mask:
    """The mask in an OASIS file."""
    cell_tree.require("gdstk")
    _check_whole(file)
    with _plainly_named(file) as source:
        content, numbers = isolated.read("gdstk_reader.py", source, "OASIS", limits.MASK_VERTICES)
    cell_tree.check_units("OASIS", content["unit"], content["precision"])
    if not np.isfinite(numbers).all():
        raise TmfError("The OASIS file is damaged: a coordinate is not finite.")
    cells, points = {}, numbers.reshape(-1, 2)
    for name, stored in content["cells"].items():
        cell = cells[name] = Cell(placements=[_placement(**placement) for placement in stored["placements"]])
        for layer, own in stored["groups"].items():
            group = cell.group(layer)
            group.sizes, group.labels = own["sizes"], [(text, np.array(place)) for text, place in own["labels"]]
            group.curves = [
                Stroke(np.array(spine), width, (ends[0], ends[1]) if isinstance(ends, list) else ends)
                for spine, width, ends in own["paths"]
            ]
            if sum(group.sizes) <= limits.MASK_VERTICES:  # or else they were not sent, and any use is refused
                group.corners, points = np.split(points, [sum(group.sizes)])
    # A missing cell is reported by the mask, with its name.
    warnings = [warning for warning in content["warnings"] if "Missing reference" not in warning]
    notes = [_EXTENSIONS if "Unsupported record" in warning else f"gdstk says: {warning}" for warning in warnings]
    unit, grid = float(f"{content['unit'] * 1e6:.12g}"), content["precision"] / content["unit"]
    return Mask("OASIS", cells, unit, grid, notes=notes)


def _placement(cell: str, transform: list[Any], offsets: Any, lattice: Any = None) -> Placement:
    return Placement(cell, cell_tree.similarity(*transform), np.array(offsets, float), lattice and tuple(lattice))


def _check_whole(file: Path) -> None:
    """gdstk returns what it has read so far from a file that stops early."""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _END, 0))
        if stream.read(1) != b"\x02":
            raise TmfError("The OASIS file is damaged or cut short: it has no end record.")


@contextlib.contextmanager
def _plainly_named(file: Path) -> Iterator[Path]:
    """The file, or a copy with an ASCII name: on Windows gdstk opens no other. The reader steps into its folder."""
    if file.name.isascii():
        yield file
    else:
        with tempfile.TemporaryDirectory() as folder:
            yield shutil.copyfile(file, Path(folder, "mask.oas"))
