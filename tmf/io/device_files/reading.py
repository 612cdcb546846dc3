"""Device files: TOML that names a preset, lists polygons or points to a mask."""

import inspect
import re
import tomllib
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf import presets
from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike, as_path
from tmf.device import outline
from tmf.device.description import Device
from tmf.io import opening
from tmf.io.device_files import stored_results

FORMAT_VERSION = 1
_SHAPES = ("vertices", "box", "circle")
_CIRCLE_SIDES = 128


def read_device(path: PathLike) -> Device:
    """Read a device from a TOML file, or from a result that `save` wrote.

    A TOML file has one of the keys ``preset``, ``body`` (with ``leads``) and ``mask``. Beside it stand the arguments of
    that preset, of `Device` or of `read_layout`. Keys may be in any letter case. Nothing in the file is evaluated.

    Parameters
    ----------
    path : str or path
        The file. The path of a mask in it is relative to the file's folder.
    """
    if stored_results.is_stored_result(path):
        with opening.blamed(file := as_path(path, "The result")):
            return stored_results.read(file)
    file = opening.checked(path, limits.DEVICE_FILE_BYTES, "device file")
    with opening.blamed(file):
        text, encoding = opening.decode(file.read_bytes())
        table = _folded(_parse(text))
        _check_version(table.pop("format_version", FORMAT_VERSION))
        device = _build(table, file.parent)
    names = "".join(device.leads)
    if "\ufffd" in names or not (encoding.startswith("utf") or names.isascii()):
        message = (
            f"{file} is not clean UTF-8. Read as {encoding}, its leads are {opening.listing(map(repr, device.leads))}."
        )
        warnings.warn(f"{message} If that is wrong, save it as UTF-8.", TmfWarning, stacklevel=2)
    return device


def _parse(text: str) -> dict[str, Any]:
    # Both checks come first because the parser is slow: linear in vertices, and quadratic in the parts of a key.
    limits.check(text.count("],"), limits.VERTICES, "vertices", "Simplify the outlines.")
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){30}""", text):
        raise TmfError("A key has more than 30 dotted parts. The deepest in a device file is leads.NAME.box.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise TmfError("Its brackets are nested too deeply. A polygon is a list of [x, y] pairs.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise TmfError(f"Not valid TOML: {error}. The line reads {line[:100]!r}.{_syntax_hint(line)}") from None


def _syntax_hint(line: str) -> str:
    hints = {
        "[“”‘’„]": 'Use straight quotes, as in width = "2 um".',
        "[−–\xa0\u200b\u202f]": "It holds a typographic dash or space; type a plain one.",
        r"=\s*-?\d+,\d": "Write decimals with a point, as in 0.37.",
        r"(?<![\d.])\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.37 or 2.0.",
        r'"[^"]*\\': "Write a path with forward slashes, or in single quotes.",
        r"=\s*\(|\[\s*\(": "Write lists in square brackets, as in [2, 1].",
        r"=\s*(?:[-+.\d]+(?:[eE][-+]?\d+)?\s*)?(?![eE][-+]?\d)[^\W\d]": 'Text and units need quotes: width = "2 um".',
        r"^\s*\w+\s*:": "Write key = value.",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line[:200])), "")


def _fold(word: str) -> str:
    return re.sub(r"[\s-]+", "_", word.strip().lower())


def _folded(table: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in table.items():
        if _fold(key) in result:
            raise TmfError(f"The key {_fold(key)!r} is given twice, the second time as {key!r}.")
        result[_fold(key)] = value
    return result


def _check_version(version: Any) -> None:
    if units.count(version, "format_version") > FORMAT_VERSION:
        raise TmfError(
            f"The file has format_version {version}, and this tmf reads up to {FORMAT_VERSION}. "
            "It was written for a newer tmf: upgrade to read it."
        )


def _keywords(*functions: Callable[..., Any]) -> list[str]:
    parameters = (p for function in functions for p in inspect.signature(function).parameters.values())
    return list(dict.fromkeys(p.name for p in parameters if p.kind is p.KEYWORD_ONLY))


def _check_keys(table: dict[str, Any], accepted: Collection[str], owner: str) -> None:
    for key in table:
        if key not in accepted:
            if key in _keywords(Device):
                hint = " A key of the whole device must come before the first [table] of the file."
            else:
                hint = opening.suggestion(key, [*accepted, "format_version"])
            raise TmfError(f"{owner} has no key {key[:100]!r}.{hint} It takes {', '.join(accepted)}.")


def _build(table: dict[str, Any], folder: Path) -> Device:
    kinds = [key for key in ("preset", "body", "mask") if key in table]
    if len(kinds) != 1:
        hints = [
            f" It has {key!r}.{hint}" for key in table if (hint := opening.suggestion(key, ("preset", "body", "mask")))
        ]
        raise TmfError(
            f"A device file needs exactly one of preset, body and mask, but this has {' and '.join(kinds) or 'none'}."
            + ("" if kinds else "".join(hints[:1]) + ' The shortest file is: preset = "focusing_bar"')
        )
    if "preset" in table:
        return _from_preset(table)
    return _from_polygons(table) if "body" in table else _from_mask(table, folder)


def _from_preset(table: dict[str, Any]) -> Device:
    given = str(table.pop("preset"))
    if (name := _fold(given)) not in presets.__all__:
        hint = opening.suggestion(given, presets.__all__)
        raise TmfError(f"There is no preset {given[:100]!r}.{hint} The presets are {', '.join(presets.__all__)}.")
    preset: Callable[..., Device] = getattr(presets, name)
    _check_keys(table, _keywords(preset, Device), f"The preset {name}")
    return preset(**table)


def _from_mask(table: dict[str, Any], folder: Path) -> Device:
    from tmf.io.masks.reading import read_layout

    mask = table.pop("mask")
    if not isinstance(mask, str):
        raise TmfError(f'mask must be a path in quotes, such as mask = "chip.gds", not a {type(mask).__name__}.')
    _check_keys(table, _keywords(read_layout, Device), "A device from a mask")
    for key in table.keys() & {"mesa", "contacts", "etch"}:
        if isinstance(table[key], list) and [type(item) for item in table[key]] == [int, int]:
            table[key] = tuple(table[key])  # TOML has no tuples: [2, 1] is layer 2, datatype 1
    mask = mask.replace("\\", "/")
    return read_layout(mask if mask.startswith("~/") else folder / mask, **table)


def _from_polygons(table: dict[str, Any]) -> Device:
    _check_keys(table, ["body", "leads", *_keywords(Device)], "A device of polygons")
    length = units.factor(table.pop("unit", "um"), "um", "unit")
    body, leads = _polygon(table.pop("body"), "The body", length), table.pop("leads", None)
    if not isinstance(leads, dict):
        raise TmfError("A body needs a [leads] table, with a line such as 1 = { box = [-1, 0, 0, 2] } for each lead.")
    limits.check(len(leads), limits.LEADS, "leads", "Leave out the contacts that are not measured.")
    for name, shape in leads.items():
        if _fold(name) in _keywords(Device) and (_fold(name) not in ("current", "voltage") or _is_pair(shape)):
            raise TmfError(f"{name} stands under [leads], where it would be a lead. Move it above the first [table].")
    return Device(body, {name: _polygon(shape, f"Lead {name!r}", length) for name, shape in leads.items()}, **table)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2


def _polygon(shape: Any, name: str, length: float, keys: tuple[str, ...] = (*_SHAPES, "holes")) -> shapely.Polygon:
    """A polygon in µm, from a list of vertices or a table, in lengths of `length` µm."""
    table = _folded(shape) if isinstance(shape, dict) else {"vertices": shape}
    _check_keys(table, keys, name)
    holes = table.pop("holes", [])
    if len(table) != 1:
        raise TmfError(f"{name} needs exactly one of {', '.join(_SHAPES)}, but has {' and '.join(table) or 'none'}.")
    if not isinstance(holes, list):
        raise TmfError(f"{name}: holes must be a list of shapes, such as holes = [{{ circle = [2, 1, 0.2] }}].")
    whole = outline.as_polygon(_vertices(*table.popitem(), name, length), name, 1.0)
    cuts = [_polygon(hole, f"{name}, hole {number},", length, _SHAPES) for number, hole in enumerate(holes, 1)]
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
