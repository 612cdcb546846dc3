"""The shapes of a device file: vertices, boxes and circles, with holes."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.io.device_files import toml_tables

_SHAPES = ("vertices", "box", "circle")
KEYS = (*_SHAPES, "holes")
_CIRCLE_SIDES = 128


def polygon(shape: Any, name: str, length: float, keys: tuple[str, ...] = KEYS) -> shapely.Polygon:
    """A polygon in µm, from a list of vertices or a table, in lengths of `length` µm."""
    table = toml_tables.folded(shape) if isinstance(shape, dict) else {"vertices": shape}
    toml_tables.check_keys(table, keys, name)
    holes = table.pop("holes", [])
    if len(table) != 1:
        raise TmfError(f"{name} needs exactly one of {', '.join(_SHAPES)}, but has {' and '.join(table) or 'none'}.")
    if not isinstance(holes, list):
        raise TmfError(f"{name}: holes must be a list of shapes, such as holes = [{{ circle = [2, 1, 0.2] }}].")
    whole = outline.as_polygon(_vertices(*table.popitem(), name, length), name, 1.0)
    cuts = [polygon(hole, f"{name}, hole {number},", length, _SHAPES) for number, hole in enumerate(holes, 1)]
    for number, cut in enumerate(cuts, 1):
        if not whole.intersects(cut):
            raise TmfError(f"{name} does not reach its hole {number}, which is at {outline.place(cut)}.")
    return outline.as_polygon(whole - shapely.union_all(cuts), name, 1.0) if cuts else whole


def _vertices(kind: str, given: Any, name: str, length: float) -> NDArray[np.float64]:
    if kind == "vertices":
        if not isinstance(given, list) or len(given) < 3:
            raise TmfError(
                f"{name} is {str(given)[:100]}. Give three or more [x, y] vertices, or {{ box = [x0, y0, x1, y1] }}."
            )
        form = "[x, y] for each vertex, or { box = [x0, y0, x1, y1] }"
        return np.array([_lengths(vertex, 2, form, name, length) for vertex in given])
    if kind == "box":
        return shapely.get_coordinates(shapely.box(*_lengths(given, 4, "box = [x0, y0, x1, y1]", name, length)))
    x, y, radius = _lengths(given, 3, "circle = [x, y, radius]", name, length)
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_SIDES, endpoint=False)
    return (x, y) + units.positive(radius, "um", f"{name} radius") * np.stack([np.cos(angles), np.sin(angles)], 1)


def _lengths(given: Any, count: int, form: str, name: str, length: float) -> list[float]:
    if not isinstance(given, list) or len(given) != count:
        raise TmfError(f"{name} has {str(given)[:100]}. Give {form}.")
    result = []
    for value in given:
        has_unit = isinstance(value, str) and not value.strip()[-1:].isdigit() and not value.strip().endswith(".")
        result.append(units.number(value, "um", f"{name}: a coordinate") * (1.0 if has_unit else length))
        if abs(result[-1]) > 1e7:
            raise TmfError(f"{name} has the coordinate {value}, which is more than 10 m.")
    return result
