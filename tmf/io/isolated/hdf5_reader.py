"""A trial reading of the text in an HDF5 file. Its heap has no checksum, and damage there can make HDF5 loop."""

from typing import Any


def read(path: str, kind: str, most_values: int) -> tuple[dict[str, Any], list[Any]]:
    """Nothing, once every attribute and every array of strings has been read."""
    import h5py

    def visit(_: str, item: Any) -> None:
        dict(item.attrs)
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "O" and item.size <= most_values:
            item[()]

    with h5py.File(path) as root:
        visit("", root)
        root.visititems(visit)
    return {}, []
