"""The device that a stored result was computed for."""

from pathlib import Path

from tmf.base.errors import TmfError
from tmf.base.files import PathLike, as_path
from tmf.device import description
from tmf.io import isolated, opening

NETCDF_MAGIC = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02")


def is_stored_result(path: PathLike) -> bool:
    """Whether a file starts as netCDF does. One that cannot be opened is not, and its reader says why."""
    file = as_path(path, "The file")
    try:
        return file.is_file() and opening.head(file).startswith(NETCDF_MAGIC)
    except (OSError, ValueError):
        return False


def read(file: Path) -> description.Device:
    """The device in a result or a current map, however large its arrays are."""
    stored, _ = isolated.read("attribute_reader.py", file, "result", 0)
    if stored["format_version"] is None or stored["device"] is None:
        raise TmfError("It is a netCDF file, but not a tmf result with a device. tmf.read_trace reads measured data.")
    try:
        return description.from_json(stored["device"])
    except TmfError as error:
        raise TmfError(f"{error} If a newer tmf wrote the file, upgrade to read it.") from None
