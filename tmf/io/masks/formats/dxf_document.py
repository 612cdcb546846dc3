"""Opening a text or binary DXF file with ezdxf, after mending what other programs leave out."""

import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.masks import cell_tree

_BINARY = b"AutoCAD Binary DXF"
_MARKER = 100
# ezdxf finds the data of these entities only after their subclass markers, which KLayout and others do not write.
_SUBCLASSES = {
    "LWPOLYLINE": "AcDbPolyline",
    "HATCH": "AcDbHatch",
    "MPOLYGON": "AcDbMPolygon",
    "SPLINE": "AcDbSpline",
    "MTEXT": "AcDbMText",
}
_COMMON = {6, 8, 48, 60, 62, 67, 370}  # the group codes of every entity: its layer, whether it shows, and its style


def load(file: Path) -> Any:
    """The ezdxf document in a file."""
    start = opening.head(file)
    if start.startswith(b"AC10"):
        raise TmfError("The file is a DWG drawing. Save it as DXF.")
    opening.check_unpacked(start, "Unpack it first.")
    first_lines = start.decode(opening.marked_encoding(start) or "latin-1", "replace")
    if not start.startswith(_BINARY) and not re.match(r"[\s\ufeff]*(0\s+SECTION|999\s)", first_lines):
        raise TmfError(f"The file is not GDSII, OASIS or DXF: it starts with {start[:16]!r}.")
    cell_tree.require("ezdxf")
    from ezdxf import document, filemanagement
    from ezdxf.lldxf import tagger

    raw = file.read_bytes()
    if start.startswith(_BINARY):
        return document.Drawing.load(_with_markers(tagger.binary_tags_loader(raw, errors="ignore")))
    text, encoding = opening.decode(raw)
    if not encoding.startswith("utf"):  # it is in the code page that the header declares
        text = re.sub(r"\r+\n?", "\n", raw.decode(filemanagement.dxf_file_info(file).encoding, "ignore"))
    stream = io.StringIO(re.sub(r"[ \t]\n", "\n", text.strip()) + "\n")
    return document.Drawing.load(_with_markers(tagger.ascii_tags_loader(stream)))


def _with_markers(tags: Iterable[Any]) -> Iterator[Any]:
    held: list[Any] = []
    for tag in tags:
        if tag.code == 0 and held:
            yield from held if sum(own.code == _MARKER for own in held) > 1 else _marked(held)
            held = []
        if held or (tag.code == 0 and tag.value in _SUBCLASSES):
            held.append(tag)
        else:
            yield tag
    yield from held


def _marked(tags: list[Any]) -> list[Any]:
    """An entity with its markers. Its tags also stay before them, where ezdxf looks in a file of version R12."""
    from ezdxf.lldxf.types import DXFTag

    head, *rest = (tag for tag in tags if tag.code != _MARKER and tag.code < 1000)
    common, own = [tag for tag in rest if tag.code in _COMMON], [tag for tag in rest if tag.code not in _COMMON]
    return [head, *rest, DXFTag(_MARKER, "AcDbEntity"), *common, DXFTag(_MARKER, _SUBCLASSES[head.value]), *own]
