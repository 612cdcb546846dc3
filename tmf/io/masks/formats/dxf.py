"""DXF files. Blocks become cells, and the model space is the top cell."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from tmf.base.errors import TmfError
from tmf.io.masks.cell_tree import HIDDEN, Cell, Mask, Omission, Placement
from tmf.io.masks.formats import dxf_document, dxf_shapes

MODEL = "*Model_Space"
_ANNOTATIONS = {
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "LEADER", "MULTILEADER", "MLEADER", "TOLERANCE"),
    *("POINT", "ATTDEF", "XLINE", "RAY", "VIEWPORT", "IMAGE"),
}
# Of the values of $INSUNITS, no CAD program starts with these, so someone meant them.
_DELIBERATE_UNITS = {12: 1e-3, 13: 1.0}
_USUAL_UNITS = {0: "no unit", 1: "inches", 2: "feet", 4: "millimetres", 5: "centimetres", 6: "metres"}
_EVERYWHERE = shapely.box(-1e9, -1e9, 1e9, 1e9)


def read(file: Path) -> Mask:
    """The mask in a text or binary DXF file."""
    try:
        document = dxf_document.load(file)
        cells, code = _cells(document), document.units
    except TmfError:
        raise
    except Exception as error:  # on a damaged file ezdxf raises anything from KeyError to StopIteration
        raise TmfError(
            f"The DXF file is damaged or cut short: {str(error).strip()[:200] or type(error).__name__}"
        ) from None
    doubt = f"The DXF header gives {_USUAL_UNITS.get(code, f'the unit code {code}')}, and lengths are read as µm."
    doubt = "" if code in _DELIBERATE_UNITS else doubt
    return Mask("DXF", cells, _DELIBERATE_UNITS.get(code, 1.0), 0.0, doubt, root=MODEL)


def _cells(document: Any) -> dict[str, Cell]:
    """One cell for each block and each layer it is inserted on, since layer 0 in a block takes that of the insert."""
    from ezdxf import decode_dxf_unicode

    spellings: dict[str, str] = {}
    frozen = {decode_dxf_unicode(layer.dxf.name).casefold() for layer in document.layers if layer.is_frozen()}
    blocks = {block.name.lower(): block for block in document.blocks if not block.is_any_layout}
    pending = [
        (MODEL, document.modelspace(), "0"),
        *((b.name, b, "0") for b in blocks.values() if b.name[0] not in "*_"),
    ]

    def layer_of(entity: Any, inherited: str) -> str:
        layer = decode_dxf_unicode(_common(entity).get("layer", "0")).strip()
        return inherited if layer == "0" else spellings.setdefault(layer.casefold(), layer)

    cells: dict[str, Cell] = {}
    while pending:
        name, block, inherited = pending.pop(0)
        if name in cells:
            continue
        cell = cells[name] = Cell()
        for entity in block:
            if _common(entity).get("invisible"):
                continue
            _check_numbers(entity)
            layer = layer_of(entity, inherited)
            if entity.dxftype() != "INSERT":
                _add(cell, layer, entity)
                continue
            child, key = blocks.get(entity.dxf.name.lower()), f"{HIDDEN}{entity.dxf.name}"
            if child is not None and not child.block_record.is_xref:
                key = child.name if layer == "0" else f"{HIDDEN}{child.name}{HIDDEN}{layer}"
                pending.append((key, child, layer))
            _place(cell, key, entity, layer.casefold() in frozen)
            for attribute in entity.attribs:
                if not (attribute.is_invisible or attribute.dxf.invisible):
                    _add(cell, layer_of(attribute, layer), attribute)
    return cells


def _common(entity: Any) -> dict[str, Any]:
    """The attributes that every entity has. ezdxf keeps them apart for a kind that it does not know."""
    return dict(entity.graphic_properties() if hasattr(entity, "xtags") else entity.dxf.all_existing_dxf_attribs())


def _check_numbers(entity: Any) -> None:
    """ezdxf winds an angle back one turn at a time, and subdivides a curve until it is flat: both need sane numbers."""
    for key, value in entity.dxf.all_existing_dxf_attribs().items():
        if isinstance(value, float) and not abs(value) < (1e4 if "angle" in key or "param" in key else 1e15):
            raise TmfError(f"The DXF file is damaged: a {entity.dxftype()} has {key} = {value}.")


def _add(cell: Cell, layer: str, entity: Any) -> None:
    from ezdxf import decode_dxf_unicode

    kind = entity.dxftype()
    if kind in ("TEXT", "ATTRIB", "MTEXT"):
        place = entity.dxf.insert if kind == "MTEXT" else entity.ocs().to_wcs(entity.get_placement()[1])
        cell.group(layer).labels.append((decode_dxf_unicode(entity.plain_text()), dxf_shapes.plane_points([place])[0]))
    elif (shapes := dxf_shapes.drawn(entity)) is not None:
        cell.group(layer).shapes += shapes
    elif kind not in _ANNOTATIONS:
        what = "POLYLINE mesh" if kind == "POLYLINE" else kind
        cell.leave_out(layer, f"the {what} with handle {entity.dxf.handle}", _some_point(entity))


def _some_point(entity: Any) -> Any:
    """A point of an entity that is not understood, or None if not even that can be had."""
    from ezdxf import bbox
    from ezdxf.acis import api as acis

    with contextlib.suppress(Exception):  # these are ezdxf's least complete parts, and only a message depends on them
        if hasattr(entity, "acis_data"):
            return acis.vertices_from_body(acis.load_dxf(entity)[0])[0].xyz[:2]
        if hasattr(entity, "xtags"):
            return next(tag.value[:2] for tag in entity.xtags if tag.code == 10)
        return bbox.extents([entity], fast=True).center.xyz[:2]
    return None


def _place(cell: Cell, child: str, insert: Any, is_frozen: bool) -> None:
    from ezdxf.math import Vec3
    from ezdxf.xclip import XClip

    matrix = np.array(list(insert.matrix44().rows())).T[np.ix_([0, 1, 3], [0, 1, 3])]
    spacings = Vec3(insert.dxf.column_spacing, 0), Vec3(0, insert.dxf.row_spacing)
    steps = np.array([insert.ocs().to_wcs(step.rotate_deg(insert.dxf.rotation)).xyz[:2] for step in spacings])
    placement = Placement(child, matrix, steps, (max(insert.dxf.column_count, 1), max(insert.dxf.row_count, 1)))
    cell.placements.append(placement)
    doubts = ["is on a frozen layer, so a CAD program hides it. It is read all the same"] * is_frozen
    if (clip := XClip(insert)).is_clipping_enabled:
        border = clip.get_wcs_clipping_path()
        placement.clip = dxf_shapes.filled(dxf_shapes.plane_points(border.inner_polygon()))
        if border.is_inverted_clip:
            placement.clip = _EVERYWHERE - placement.clip
            doubts.append("has an inverted clip, which programs store in different ways. Check it with tmf.plot.mask")
    place = insert.ocs().to_wcs(insert.dxf.insert).xyz[:2]
    cell.omissions += [Omission(None, f"The insert of block {insert.dxf.name!r}", place, doubt) for doubt in doubts]
