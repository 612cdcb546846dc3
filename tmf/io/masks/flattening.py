"""One layer of a cell, with every reference expanded."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import GeometryType

from tmf.base.errors import TmfError
from tmf.io.masks import merging
from tmf.io.masks.cell_tree import Group, Mask, Placement, Shapes

Matrices = NDArray[np.float64]  # copies × 3 × 3, from a cell's coordinates to µm in the top cell


@dataclass(frozen=True)
class FlatLayer:
    """What a layer draws, in µm."""

    shapes: Shapes
    labels: list[tuple[str, shapely.Point]]
    cut_outlines: Shapes  # what is left of the outlines that a clip runs through


def flatten(mask: Mask, top: str, layer: str) -> FlatLayer:
    """Expand a layer. Each copy of a cell is a matrix and a clip, which is None if the copy is whole."""
    mask.check_vertices(top, [layer])
    pending = defaultdict(list, {top: [(np.diag([mask.unit, mask.unit, 1.0])[None], np.array([None]))]})
    shapes, cut, labels = [np.empty(0, object)], [np.empty(0, object)], []
    with np.errstate(all="ignore"):
        for name in reversed(mask.children_first):
            if name not in pending:
                continue
            cell = mask.cells[name]
            matrices, clips = map(np.concatenate, zip(*pending.pop(name), strict=True))
            for placement in cell.placements:
                if mask.vertices[placement.cell][layer]:
                    inner = _inner_clips(placement, matrices, clips, layer)
                    pending[placement.cell].append((_inner_matrices(placement, matrices, mask.unit), inner))
            if group := cell.groups.get(layer):
                for own, copies in _by_magnification(group, matrices, mask):
                    placed = _placed(own, matrices[copies], layer)
                    kept, severed = _clipped(placed, np.repeat(clips[copies], len(own)))
                    shapes.append(kept)
                    cut.append(severed)
                points = _placed(np.array([shapely.Point(place) for _, place in group.labels], object), matrices, layer)
                within = np.repeat(clips, len(group.labels))
                shown = shapely.is_missing(within) | shapely.intersects(within, points)
                labels += [(group.labels[i % len(group.labels)][0], points[i]) for i in np.flatnonzero(shown)]
    return FlatLayer(np.concatenate(shapes), labels, np.concatenate(cut))


def _magnifications(matrices: Matrices) -> NDArray[np.float64]:
    return np.sqrt(abs(np.linalg.det(matrices[:, :2, :2])))


def _inner_matrices(placement: Placement, matrices: Matrices, unit: float) -> Matrices:
    result = matrices[:, None] @ placement.matrices()
    if placement.absolute_size or placement.absolute_angle:
        outer, own, size = matrices[:, :2, :2], placement.matrix[:2, :2], _magnifications(matrices)[:, None, None]
        mirror = np.where(np.linalg.det(outer)[:, None, None] < 0, np.diag([1.0, -1.0]), np.eye(2))
        turned = own @ mirror if placement.absolute_angle else outer @ own / size
        result[..., :2, :2] = (turned * (unit if placement.absolute_size else size))[:, None]
    return result.reshape(-1, 3, 3)


def _inner_clips(placement: Placement, matrices: Matrices, clips: Shapes, layer: str) -> Shapes:
    if placement.clip is not None:
        own = shapely.make_valid(_placed(np.array([placement.clip]), matrices, layer, np.inf))
        clips = np.where(shapely.is_missing(clips), own, shapely.intersection(clips, own))
    return np.repeat(clips, placement.copies)


def _by_magnification(group: Group, matrices: Matrices, mask: Mask) -> list[tuple[Shapes, NDArray[np.bool_]]]:
    """A group's shapes and the copies that have them. Only a path of absolute width makes the copies differ."""
    if not any(curve.absolute for curve in group.curves):
        return [(group.drawn(mask.grid, 1.0), np.ones(len(matrices), bool))]
    sizes = (_magnifications(matrices) / mask.unit).round(9)
    return [(group.drawn(mask.grid, size), sizes == size) for size in np.unique(sizes[sizes > 0])]


def _placed(shapes: Shapes, matrices: Matrices, layer: str, farthest: float = 1e7) -> Shapes:
    points = shapely.get_coordinates(shapes) @ matrices[:, :2, :2].swapaxes(1, 2) + matrices[:, None, :2, 2]
    if not (abs(points) < farthest).all():
        raise TmfError(f"Layer {layer} reaches more than 10 m from the origin. Is the unit right?")
    return shapely.set_coordinates(np.tile(shapes, len(matrices)), points.reshape(-1, 2).round(9))


def _clipped(shapes: Shapes, clips: Shapes) -> tuple[Shapes, Shapes]:
    """What lies within each shape's clip, and the outlines among that which were closed along the clip."""
    whole = shapely.is_missing(clips)
    whole[~whole] = shapely.covers(clips[~whole], shapes[~whole])
    kept, cut = [shapes[whole]], [shapes[:0]]
    for shape, clip in zip(shapes[~whole], clips[~whole], strict=True):
        if shapely.get_type_id(shape) == GeometryType.LINEARRING:
            cut.append(shapely.get_rings(merging.polygons(merging.polygons(shapely.Polygon(shape)) & clip)))
        elif shapely.get_type_id(shape) == GeometryType.LINESTRING:
            parts = shapely.get_parts(shape & clip)
            kept.append(parts[shapely.length(parts) > 0])
        else:
            kept.append(merging.polygons(merging.polygons(shape) & clip))
    return np.concatenate(kept + cut), np.concatenate(cut)
