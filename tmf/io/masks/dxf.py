"""DXF files, read by ezdxf. Blocks become cells, and the model space is the top cell."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.masks import cell_tree
from tmf.io.masks.cell_tree import HIDDEN, Cell, Drawing, Group, Placement

MODEL = "*Model_Space"
_BINARY = b"AutoCAD Binary DXF"
_SAGITTA = 2e-4  # how far a chord may stray from its curve, over the size of the entity
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_NOTES = {"DIMENSION", "ARC_DIMENSION", "LEADER", "MULTILEADER", "POINT", "ATTDEF", "XLINE", "RAY", "VIEWPORT", "IMAGE"}
# Of the values of $INSUNITS, no CAD program starts with these, so someone meant them.
_DELIBERATE_UNITS = {12: 1e-3, 13: 1.0}
_USUAL_UNITS = {0: "no unit", 1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres"}


def read(file: Path) -> Drawing:
    """The drawing in a text or binary DXF file."""
    try:
        document = _document(file)
        cells, omissions = _cells(document)
        code = document.units
    except TmfError:
        raise
    except Exception as error:  # on a damaged file ezdxf raises anything from KeyError to StopIteration
        raise TmfError(
            f"The DXF file is damaged or cut short: {str(error).strip()[:200] or type(error).__name__}"
        ) from None
    doubt = f"The DXF header gives {_USUAL_UNITS.get(code, f'the unit code {code}')}, and lengths are read as µm."
    doubt = "" if code in _DELIBERATE_UNITS else doubt
    return Drawing("DXF", cells, _DELIBERATE_UNITS.get(code, 1.0), 0.0, doubt, omissions, MODEL)


def _document(file: Path) -> Any:
    start = opening.head(file)
    if start.startswith(b"AC10"):
        raise TmfError("The file is a DWG drawing. Save it as DXF.")
    opening.check_unpacked(start, "Unpack it first.")
    first_lines = start.decode(opening.marked_encoding(start) or "latin-1", "replace")
    if not start.startswith(_BINARY) and not re.match(r"[\s\ufeff]*(0\s+SECTION|999\s)", first_lines):
        raise TmfError(f"The file is not GDSII, OASIS or DXF: it starts with {start[:16]!r}.")
    cell_tree.require("ezdxf")
    import ezdxf.filemanagement

    if not start.startswith(_BINARY):
        text, encoding = opening.decode(file.read_bytes())
        if encoding.startswith("utf"):
            return ezdxf.filemanagement.read(io.StringIO(re.sub(r"[ \t]\n", "\n", text.strip()) + "\n"))
    return ezdxf.filemanagement.readfile(file, errors="ignore")  # in the code page that the header declares


def _cells(document: Any) -> tuple[dict[str, Cell], list[tuple[str | None, str]]]:
    """One cell for each block and each layer it is inserted on, since layer 0 in a block takes that of the insert."""
    from ezdxf import decode_dxf_unicode

    spellings: dict[str, str] = {}
    omissions: dict[tuple[str | None, str], None] = {}
    blocks = {block.name.lower(): block for block in document.blocks if not block.is_any_layout}
    pending = [
        (MODEL, document.modelspace(), "0"),
        *((b.name, b, "0") for b in blocks.values() if b.name[0] not in "*_"),
    ]
    cells: dict[str, Cell] = {}
    while pending:
        name, block, inherited = pending.pop(0)
        if name in cells:
            continue
        cell, shapes, texts = cells.setdefault(name, Cell()), defaultdict(list), defaultdict(list)
        for entity in block:
            kind = entity.dxftype()
            layer = decode_dxf_unicode(entity.dxf.layer).strip() if entity.dxf.is_supported("layer") else "0"
            layer = inherited if layer == "0" else spellings.setdefault(layer.casefold(), layer)
            _check_numbers(entity)
            if kind == "INSERT":
                child = blocks.get(entity.dxf.name.lower())
                if child is None or child.block_record.is_xref:
                    cell.placements.append(_placement(entity, f"{HIDDEN}{entity.dxf.name}"))
                    continue
                key = child.name if layer == "0" else f"{HIDDEN}{child.name}{HIDDEN}{layer}"
                cell.placements.append(_placement(entity, key))
                pending.append((key, child, layer))
            elif kind in ("TEXT", "MTEXT"):
                place = entity.ocs().to_wcs(entity.get_placement()[1]) if kind == "TEXT" else entity.dxf.insert
                shapes[layer].append(shapely.Point(place.x, place.y))
                texts[layer].append(decode_dxf_unicode(entity.plain_text()))
            elif (found := _shapes(entity)) is not None:
                shapes[layer] += found
            elif kind not in _NOTES:
                note = f"Layer {layer} has {kind} entities, which are left out. Explode them to lines."
                omissions[layer, note] = None
        for layer, members in shapes.items():
            if vertices := int(shapely.get_num_coordinates(np.array(members, object)).sum()):
                cell.groups[layer] = Group(np.array(members, object), vertices, texts[layer])
    return cells, list(omissions)


def _check_numbers(entity: Any) -> None:
    """ezdxf winds an angle back one turn at a time, and subdivides a curve until it is flat: both need sane numbers."""
    for key, value in entity.dxf.all_existing_dxf_attribs().items():
        if isinstance(value, float) and not abs(value) < (1e4 if "angle" in key or "param" in key else 1e15):
            raise TmfError(f"The DXF file is damaged: a {entity.dxftype()} has {key} = {value}.")


def _placement(insert: Any, cell: str) -> Placement:
    from ezdxf.math import Vec3

    matrix = np.array(list(insert.matrix44().rows())).T[np.ix_([0, 1, 3], [0, 1, 3])]
    spacings = Vec3(insert.dxf.column_spacing, 0), Vec3(0, insert.dxf.row_spacing)
    steps = np.array([insert.ocs().to_wcs(step.rotate_deg(insert.dxf.rotation)).xyz[:2] for step in spacings])
    return Placement(cell, matrix, steps, (max(insert.dxf.column_count, 1), max(insert.dxf.row_count, 1)))


def _shapes(entity: Any) -> list[Any] | None:
    """What an entity draws, or None if it is of a kind that is not understood."""
    from ezdxf import path

    kind = entity.dxftype()
    if kind in ("HATCH", "MPOLYGON", "SOLID", "TRACE", "3DFACE"):
        if kind == "3DFACE":
            loops = [_finite(entity.wcs_vertices())]
        else:
            whole = path.from_hatch(entity) if kind in ("HATCH", "MPOLYGON") else [path.make_path(entity)]
            loops = [points for boundary in whole for points in _polylines(boundary)]
        area = shapely.Polygon()
        for loop in loops:
            area ^= _filled(loop)
        return [area]
    if kind not in _CURVES or (kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)):
        return None
    if kind.endswith("POLYLINE") and entity.has_width:
        return _wide(entity)
    lines = _polylines(path.make_path(entity, segments=4))
    return [shapely.LinearRing(p) if len(p) > 3 and (p[0] == p[-1]).all() else shapely.LineString(p) for p in lines]


def _wide(polyline: Any) -> list[Any]:
    """The area that a polyline with a width covers."""
    from ezdxf.render.trace import TraceBuilder

    traces = TraceBuilder.from_polyline(polyline, segments=128)
    return [_filled(_finite(face)) for face in traces.faces_wcs(polyline.ocs(), 0)]


def _filled(points: NDArray[np.float64]) -> Any:
    polygon = shapely.Polygon(points if len(points) > 2 else None)
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _polylines(whole: Any) -> Iterator[NDArray[np.float64]]:
    for part in whole.sub_paths():
        if len(part):
            limits.check(len(part), limits.MASK_VERTICES, "vertices in one entity", "Simplify the outline.")
            points = _finite(part.control_vertices())
            if size := np.ptp(points, axis=0).max():
                tolerance = max(_SAGITTA * size, 1e-9 * abs(points).max())
                yield _finite(part.flattening(tolerance)) if part.has_curves else points


def _finite(vertices: Any) -> NDArray[np.float64]:
    points = np.array([vertex.xyz for vertex in vertices], float).reshape(-1, 3)
    if not (abs(points) < 1e15).all():
        raise TmfError("The DXF file is damaged: a coordinate is not finite, or is beyond 1e15.")
    return points[:, :2]
