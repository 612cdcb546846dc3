"""GDSII and OASIS files, read by gdstk in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from tmf import limits
from tmf.errors import TmfError
from tmf.io import drawings
from tmf.io.drawings import Cell, Drawing, Group, Placement

MAGIC = {b"\x00\x06\x00\x02": "GDSII", b"%SEMI-OASIS\r\n": "OASIS"}
_SECONDS = 30  # for an empty file, and 10 more for each MB: only a reader that is stuck takes so long
_OASIS_END = 256  # bytes in the last record, whose type is 2


def read(file: Path, kind: str) -> Drawing:
    """The drawing in a file of the `kind` that its first bytes declare."""
    drawings.require("gdstk")
    if kind == "OASIS":
        _check_whole(file)
    header, _, vertices = _run(file, kind).partition(b"\n")
    content = json.loads(header)
    if "error" in content:
        raise TmfError(f"The {kind} file is damaged or cut short. gdstk says: {content['error']}")
    points = np.frombuffer(vertices).reshape(-1, 2)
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


def _run(file: Path, kind: str) -> bytes:
    size = file.stat().st_size
    seconds, memory = _SECONDS + size / 1e5, 2**31 + 200 * size
    script = Path(__file__).with_name("gds_process.py")
    try:
        process = subprocess.run(
            [sys.executable, "-P", script, kind, file, str(limits.MASK_VERTICES), str(memory)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    except subprocess.TimeoutExpired:
        raise TmfError(f"The {kind} file seems damaged: gdstk was still reading it after {seconds:.0f} s.") from None
    if process.returncode:
        raise TmfError(
            f"The {kind} file is damaged, or needs too much memory: gdstk crashed on it (status {process.returncode})."
        )
    return process.stdout
