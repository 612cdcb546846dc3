"""The numeric arrays of a NumPy, MATLAB or plain HDF5 file, whose axes have no names. Nothing is unpickled."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Found = Iterator[tuple[str, Any, Any]]  # a name, an array or what reads as one, and its attributes


def read(path: str, kind: str, most_values: int) -> tuple[dict[str, Any], list[Any]]:
    """A description of each array, and their values in the same order unless there are too many."""
    try:
        found = list({"NumPy": from_numpy, "MATLAB": from_matlab, "HDF5": from_hdf5}[kind](path))
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return {"refusal": "The NumPy file holds Python objects, which are never unpickled. Save plain arrays."}, []
    if (count := sum(int(stored.size) for _, stored, _ in found)) > most_values:
        return {"variables": [], "count": count}, []
    variables, arrays = [], []
    for name, stored, attributes in found:
        for title, values in fields(name, np.asarray(stored[()])):
            if values.dtype.kind not in "iufc" or not values.size:
                continue
            unit, label = attributes.get("units", attributes.get("unit", "")), attributes.get("long_name", "")
            about = {"name": title, "unit": text(unit), "label": text(label), "complex": values.dtype.kind == "c"}
            variables.append({**about, "dimensions": None, "shape": values.shape})
            arrays += [values.real, values.imag] if about["complex"] else [values]
    return {"variables": variables, "count": sum(array.size for array in arrays)}, arrays


def text(attribute: Any) -> str:
    return "".join(
        part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in np.ravel(attribute)
    )


def fields(name: str, values: Any) -> list[tuple[str, Any]]:
    """The fields of an array of records, or else the array itself."""
    if values.dtype.names == ("real", "imag"):  # as MATLAB stores complex numbers
        return [(name, values["real"] + 1j * values["imag"])]
    return [(field, values[field]) for field in values.dtype.names] if values.dtype.names else [(name, values)]


def from_numpy(path: str) -> Found:
    stored = np.load(path, allow_pickle=False)
    for name, values in ({"": stored} if isinstance(stored, np.ndarray) else stored).items():
        yield name, values, {}


def from_matlab(path: str) -> Found:
    from scipy.io import loadmat

    def walk(prefix: str, struct: dict[str, Any]) -> Found:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from walk(f"{prefix}{name}.", value)
            elif isinstance(value, np.ndarray | float | int) and not name.startswith("__"):
                yield prefix + name, np.asarray(value), {}

    return walk("", loadmat(path, appendmat=False, simplify_cells=True))


def from_hdf5(path: str) -> Found:
    import h5py

    root, names = h5py.File(path), list[str]()
    root.visit(names.append)
    for name in sorted(names, key=lambda name: ("/" in name, name)):
        item = root[name]
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype.kind in "iufcV":
            is_text = text(item.attrs.get("MATLAB_class", "")) == "char"
            if not is_text and not name.startswith("#") and not item.is_virtual and not item.external:
                yield name, item, dict(item.attrs)
