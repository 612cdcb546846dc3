"""Reading a device file, which names a preset, lists polygons or points to a mask."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import shapely

from tmf import presets
from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike, as_path
from tmf.device.description import Device
from tmf.device.gates import Gate
from tmf.device.puddles import Puddles
from tmf.io import opening
from tmf.io.device_files import shapes, stored_results, toml_tables
from tmf.io.device_files.toml_tables import check_keys, fold, keywords
from tmf.materials import material

FORMAT_VERSION = 1


def read_device(path: PathLike) -> Device:
    """Read a device from a TOML file, or from a result that `save` wrote.

    A TOML file has one of the keys ``preset``, ``body`` (with ``leads``) and ``mask``. Beside it stand the arguments of
    that preset, of `Device` or of `read_layout`. Keys may be in any letter case. Nothing in the file is evaluated.

    Parameters
    ----------
    path : str or path
        The file. The path of a mask or of a potential in it is relative to the file's folder.
    """
    if stored_results.is_stored_result(path):
        with opening.blamed(file := as_path(path, "The result")):
            return stored_results.read(file)
    file = opening.checked(path, limits.DEVICE_FILE_BYTES, "device file")
    with opening.blamed(file):
        text, encoding = opening.decode(file.read_bytes())
        table = toml_tables.parse(text)
        _check_version(table.pop("format_version", FORMAT_VERSION))
        device, doubts = _build(table, file.parent)
    names = [*device.leads, *device.gates]
    if "\ufffd" in "".join(names) or not (encoding.startswith("utf") or "".join(names).isascii()):
        listed = opening.listing(map(repr, names))
        doubts.append(
            f"It is not clean UTF-8. Read as {encoding}, it names {listed}. If that is wrong, save it as UTF-8."
        )
    for doubt in doubts:
        warnings.warn(f"{file}: {doubt}", TmfWarning, stacklevel=2)
    return device


def _check_version(version: Any) -> None:
    if units.count(version, "format_version") > FORMAT_VERSION:
        raise TmfError(
            f"The file has format_version {version}, and this tmf reads up to {FORMAT_VERSION}. "
            "It was written for a newer tmf: upgrade to read it."
        )


def _build(table: dict[str, Any], folder: Path) -> tuple[Device, list[str]]:
    """The device, and what the user should be warned of."""
    kind = _kind(table)
    length = units.factor(table.pop("unit", "um"), "um", "unit") if kind == "body" else 1.0
    if isinstance(table.get("overlap"), str):
        table["overlap"] = fold(table["overlap"])
    if "gates" in table:
        table["gates"] = _gates(table["gates"], length, kind == "mask")
    if "puddles" in table:
        table["puddles"] = _puddles(table["puddles"])
    if "material" in table:
        table["material"] = _material(table["material"], folder)
    potential = None
    if "potential" in table:
        from tmf.io.device_files import potential_maps

        potential = potential_maps.read(table["potential"], folder, length)
        table["potential"] = potential.energies
    if kind == "body":
        device = _from_polygons(table, length)
    else:
        device = _from_preset(table) if kind == "preset" else _from_mask(table, folder)
    return device, list(potential.doubts(device.body)) if potential else []


def _material(given: Any, folder: Path) -> material.Material:
    given = toml_tables.folded(given) if isinstance(given, dict) else given
    if isinstance(given, dict) and "file" in given:
        from tmf.io.device_files import contour_tables

        given = contour_tables.filled(given, folder)
    return material.from_plain(given)


def _kind(table: dict[str, Any]) -> str:
    kinds = [key for key in ("preset", "body", "mask") if key in table]
    if len(kinds) != 1:
        hints = [
            f" It has {key!r}.{hint}" for key in table if (hint := opening.suggestion(key, ("preset", "body", "mask")))
        ]
        raise TmfError(
            f"A device file needs exactly one of preset, body and mask, but this has {' and '.join(kinds) or 'none'}."
            + ("" if kinds else "".join(hints[:1]) + ' The shortest file is: preset = "focusing_bar"')
        )
    return kinds[0]


def _from_preset(table: dict[str, Any]) -> Device:
    given = str(table.pop("preset"))
    if (name := fold(given)) not in presets.__all__:
        hint = opening.suggestion(given, presets.__all__)
        raise TmfError(f"There is no preset {given[:100]!r}.{hint} The presets are {', '.join(presets.__all__)}.")
    preset: Callable[..., Device] = getattr(presets, name)
    check_keys(table, keywords(preset, Device), f"The preset {name}")
    return preset(**table)


def _from_mask(table: dict[str, Any], folder: Path) -> Device:
    from tmf.io.masks.reading import read_layout

    mask = toml_tables.path(table.pop("mask"), "mask", "chip.gds", folder)
    check_keys(table, keywords(read_layout, Device), "A device from a mask")
    return read_layout(
        mask, **table | {key: _layers(table[key]) for key in table.keys() & {"mesa", "contacts", "etch"}}
    )


def _layers(given: Any) -> Any:
    """TOML has no tuples, so [2, 1] is layer 2 with datatype 1, also within a list of layers."""
    if not isinstance(given, list):
        return given
    return tuple(given) if [type(item) for item in given] == [int, int] else list(map(_layers, given))


def _from_polygons(table: dict[str, Any], length: float) -> Device:
    check_keys(table, ["body", "leads", *keywords(Device)], "A device of polygons")
    body, leads = shapes.polygon(table.pop("body"), "The body", length), table.pop("leads", None)
    if not isinstance(leads, dict):
        raise TmfError("A body needs a [leads] table, with a line such as 1 = { box = [-1, 0, 0, 2] } for each lead.")
    limits.check(len(leads), limits.LEADS, "leads", "Leave out the contacts that are not measured.")
    for name, shape in leads.items():
        if fold(name) in keywords(Device) and not _is_shape(shape):
            raise TmfError(f"{name} stands under [leads], where it would be a lead. Move it above the first [table].")
    leads = {name: shapes.polygon(shape, f"Lead {name!r}", length) for name, shape in leads.items()}
    return Device(body, leads, **table)


def _is_shape(value: Any) -> bool:
    if isinstance(value, dict):
        return any(fold(key) in shapes.KEYS for key in value)
    return isinstance(value, list) and len(value) > 2


def _gates(given: Any, length: float, has_mask: bool) -> dict[str, Any]:
    """Each gate as a `Gate`, or if it names a layer as the table that `read_layout` takes."""
    if not isinstance(given, dict) or not all(isinstance(gate, dict) for gate in given.values()):
        raise TmfError(
            "Each gate needs a table with its name, such as [gates.top], and under it a shape and a density."
        )
    limits.check(len(given), limits.GATES, "gates", "Join those at one voltage into one, with shapes = [...].")
    return {name: _gate(f"Gate {name!r}", toml_tables.folded(gate), length, has_mask) for name, gate in given.items()}


def _gate(owner: str, table: dict[str, Any], length: float, has_mask: bool) -> Gate | dict[str, Any]:
    if "layer" in table:
        if not has_mask:
            raise TmfError(f"{owner} names a layer, but the device has no mask. Give a shape: box = [x0, y0, x1, y1].")
        check_keys(table, ["layer", "at", *keywords(Gate)], f"{owner}, which is on a layer,")
        return table | {"layer": _layers(table["layer"])}
    check_keys(table, [*shapes.KEYS, "shapes", *["layer"] * has_mask, *keywords(Gate)], owner)
    options = {key: table.pop(key) for key in keywords(Gate) if key in table}
    parts = table.pop("shapes") if "shapes" in table else [table]
    if not isinstance(parts, list) or not parts or (table and parts[0] is not table):
        raise TmfError(f"{owner} takes one shape, or else a list: shapes = [{{ box = [0, 0, 1, 1] }}, ...].")
    shape = shapely.MultiPolygon([shapes.polygon(part, owner, length) for part in parts])
    try:
        return Gate(shape, **options)
    except TmfError as error:
        raise type(error)(f"{owner}: {error}") from None


def _puddles(given: Any) -> Puddles:
    example = '{ rms = 5, length = "50 nm" }'
    table = toml_tables.subtable(given, keywords(Puddles), "puddles", example)
    if "rms" not in table:
        raise TmfError(f"The puddles need their rms in meV, as in puddles = {example}.")
    return Puddles(**table)
