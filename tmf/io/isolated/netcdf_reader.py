"""The numeric variables of a netCDF file, unpacked and with NaN where a value is missing."""

import math
from typing import Any

import numpy as np


def read(path: str, kind: str, most_values: int) -> tuple[dict[str, Any], list[Any]]:
    """A description of each variable, and their values in the same order unless there are too many.

    Of an HDF5 file that is not netCDF, only its ``kind``.
    """
    if kind == "netCDF-4":
        import h5netcdf

        if other := other_kind(path):
            return {"kind": other}, []
        file = h5netcdf.File(path, "r", phony_dims="sort")  # its variables hold it only weakly
        stored = variables_in(file)
        attributes = {name: dict(variable.attrs) for name, variable in stored.items()}
    else:
        from scipy.io import netcdf_file

        stored = netcdf_file(path, mmap=False).variables
        attributes = {name: variable._attributes for name, variable in stored.items()}
    kinds = {name: np.dtype(getattr(variable, "data", variable).dtype).kind for name, variable in stored.items()}
    names = [name for name in stored if kinds[name] in "iufc"]
    # Users count the columns, so the plain ones come first: the coordinates and then the rest, by the alphabet.
    unusual = {name: "/" in name or kinds[name] == "c" or not stored[name].shape for name in names}
    names.sort(key=lambda name: (unusual[name], name not in stored[name].dimensions, name))
    sizes = {dim: int(size) for each in stored.values() for dim, size in zip(each.dimensions, each.shape, strict=True)}
    variables = [
        {
            "name": name,
            "unit": text(attributes[name].get("units", attributes[name].get("unit", ""))),
            "label": text(attributes[name].get("long_name", "")),
            "dimensions": list(stored[name].dimensions),
            "shape": [int(size) for size in stored[name].shape],
            "complex": kinds[name] == "c",
            "compress": {dim: sizes[dim] for dim in text(attributes[name].get("compress", "")).split()},
        }
        for name in names
    ]
    count = sum(math.prod(stored[name].shape) * (1 + (kinds[name] == "c")) for name in names)
    arrays = []
    for name in names if count <= most_values else []:
        values = unpacked(stored[name][...] if kind == "netCDF-4" else stored[name].data, attributes[name])
        arrays += [values.real, values.imag] if kinds[name] == "c" else [values]
    return {"variables": variables, "count": count}, arrays


def other_kind(path: str) -> str:
    import h5py

    with h5py.File(path) as root:
        if "Data/Channel names" in root or ("Channels" in root and "Step list" in root):
            return "Labber"
        has_axes = root.visititems(lambda _, item: (isinstance(item, h5py.Dataset) and item.is_scale) or None)
        return "" if has_axes else "HDF5"


def variables_in(group: Any, prefix: str = "") -> dict[str, Any]:
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= variables_in(inner, f"{prefix}{name}/")
    return found


def text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def unpacked(raw: Any, attributes: dict[str, Any]) -> Any:
    """The CF conventions' rules for missing and packed values."""
    missing = [value for key in ("_FillValue", "missing_value") for value in np.ravel(attributes.get(key, []))]
    values = np.where(np.isin(raw, missing), np.nan, np.asarray(raw, complex if np.iscomplexobj(raw) else float))
    return np.asarray(values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0))
