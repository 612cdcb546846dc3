"""The formats of masks. Each reader turns a file into a `cell_tree.Mask`."""

from pathlib import Path
from typing import TYPE_CHECKING

from tmf.base import units
from tmf.io import opening

if TYPE_CHECKING:
    from tmf.io.masks.cell_tree import Mask

_GDSII, _OASIS = BINARY_MAGIC = (b"\x00\x06\x00\x02", b"%SEMI-OASIS\r\n")


def load(file: Path, unit: str | None) -> "Mask":
    """The mask in a file of any of the three formats, which is told from its first bytes."""
    from tmf.io.masks.formats import dxf, gdsii, oasis

    length = None if unit is None else units.factor(unit, "um", "unit")
    start = opening.head(file)
    mask = (gdsii if start.startswith(_GDSII) else oasis if start.startswith(_OASIS) else dxf).read(file)
    if length is not None:
        mask.unit, mask.unit_doubt = length, ""
    return mask
