"""The numeric variables of a netCDF file, unpacked and with NaN where a value is missing."""

import math
from typing import Any

import numpy as np


def read(path: str, kind: str, most_values: int) -> tuple[dict[str, Any], list[Any]]:
    """A description of each variable, and their values in the same order unless there are too many."""
    if kind == "netCDF-4":
        import h5netcdf

        file = h5netcdf.File(path, "r", phony_dims="sort")  # its variables hold it only weakly
        stored = dict(file.variables)
        attributes = {name: dict(variable.attrs) for name, variable in stored.items()}
    else:
        from scipy.io import netcdf_file

        stored = netcdf_file(path, mmap=False).variables
        attributes = {name: variable._attributes for name, variable in stored.items()}
    names = [name for name, v in stored.items() if v.shape and np.dtype(getattr(v, "data", v).dtype).kind in "iuf"]
    names.sort(key=lambda name: (name not in stored[name].dimensions, name))
    variables = [
        {
            "name": name,
            "unit": text(attributes[name].get("units", attributes[name].get("unit", ""))),
            "label": text(attributes[name].get("long_name", "")),
            "dimensions": list(stored[name].dimensions),
            "shape": [int(size) for size in stored[name].shape],
        }
        for name in names
    ]
    count = sum(math.prod(stored[name].shape) for name in names)
    values = [unpacked(stored[name][:], attributes[name]) for name in names if count <= most_values]
    return {"variables": variables, "count": count}, values


def text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def unpacked(raw: Any, attributes: dict[str, Any]) -> Any:
    """The CF conventions' rules for missing and packed values."""
    missing = [value for key in ("_FillValue", "missing_value") for value in np.ravel(attributes.get(key, []))]
    values = np.where(np.isin(raw, missing), np.nan, np.asarray(raw, float))
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
