"""The attributes in which a stored result names its format and its device. None of its arrays is read."""

import numbers
from typing import Any


def read(path: str, kind: str, limit: int) -> tuple[dict[str, Any], list[Any]]:
    """Each of the two attributes, or None where it is missing or of the wrong type."""
    with open(path, "rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    if is_classic:
        from scipy.io import netcdf_file

        stored = netcdf_file(path)._attributes
    else:
        import h5netcdf

        file = h5netcdf.File(path, "r")
        stored = dict(file.attrs)
    version, device = stored.get("format_version"), stored.get("device")
    device = device.decode() if isinstance(device, bytes) else device
    return {
        "format_version": float(version) if isinstance(version, numbers.Real) else None,
        "device": device if isinstance(device, str) else None,
    }, []
