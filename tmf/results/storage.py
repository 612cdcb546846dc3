"""Results on disk: netCDF to keep, and CSV for a spreadsheet."""

import csv
import io
import itertools
import numbers
from pathlib import Path

import xarray as xr

from tmf.base import files, limits
from tmf.base.errors import TmfError, TooLargeError
from tmf.io import isolated
from tmf.results import datasets

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NETCDF3 = b"CDF"
_SLASH = "\u2215"  # stands for "/" in a gate's name, which HDF5 would take for a folder


def save(result: xr.Dataset, path: files.PathLike) -> None:
    """Write a result as netCDF, or as a table if the path ends in ``.csv``.

    The file is replaced atomically, so a crash or a full disk leaves what was there before.

    Parameters
    ----------
    result : xarray.Dataset
        From either model, `compare` or `load`.
    path : str or path
        Only a netCDF file holds the device and the options, and only that can be loaded again.
    """
    datasets.check_result(result)
    target = files.as_path(path, "The output")
    table = _pixel_table if "current_x" in result else _table
    files.write(target, table(result) if target.suffix.lower() == ".csv" else _netcdf(result))


def load(path: files.PathLike) -> xr.Dataset:
    """Read a result that `save` wrote as netCDF. Nothing in the file is unpickled or evaluated.

    Returns
    -------
    xarray.Dataset
        Wholly in memory, so the file is free to be replaced.
    """
    source = files.as_path(path, "The result")
    with files.reporting("read", source), source.open("rb") as file:
        start = file.read(len(_HDF5))
    if start != _HDF5 and not start.startswith(_NETCDF3):
        hint = " A CSV table is for other programs; save as .nc to load again." if source.suffix == ".csv" else ""
        raise TmfError(f"{source} is not a netCDF file.{hint}")
    engine = "h5netcdf" if start == _HDF5 else "scipy"
    try:
        if engine == "h5netcdf":
            isolated.read("hdf5_reader.py", source, "result", 2 * limits.SWEEP_POINTS)
    except TmfError as error:
        raise TmfError(f"{source}: {error}") from None
    try:
        with xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False) as stored:
            _check_stored(stored, source)
            result = _respelt(stored.load().drop_encoding(), _SLASH, "/")
    except TmfError:
        raise
    except Exception as error:  # HDF5 reports damage by many unrelated types
        raise TmfError(f"{source} is damaged or cut short: {error}") from None
    if "status" in result:
        result["status"] = result.status.astype(object)
    return result


def _check_stored(stored: xr.Dataset, source: Path) -> None:
    from tmf.sweeps.workers import available_memory

    version = stored.attrs.get("format_version")
    if isinstance(version, numbers.Real) and float(version) > datasets.FORMAT_VERSION:
        raise TmfError(
            f"{source} has format {version}, from a newer tmf. This one reads up to format {datasets.FORMAT_VERSION}: "
            "upgrade tmf, or open the file with xarray.open_dataset."
        )
    if not isinstance(version, numbers.Real) or "transmission" not in stored:
        raise TmfError(f"{source} is a netCDF file, but not a tmf result. tmf.read_trace reads measured data.")
    if stored.nbytes > available_memory():
        raise TooLargeError(
            f"{source} holds {stored.nbytes / 1e9:.1f} GB, more than the free memory. "
            "xarray.open_dataset can read parts of it."
        )


def _netcdf(result: xr.Dataset) -> memoryview:
    """The file is made in memory, since HDF5 does not recover from a full disk."""
    import h5netcdf

    checked = {name: {"fletcher32": True} for name, data in result.items() if data.ndim and data.dtype.kind == "f"}
    stored = (
        _respelt(result, "/", _SLASH)
        .drop_encoding()
        .assign_attrs({"format_version": datasets.FORMAT_VERSION, **result.attrs})
    )
    buffer = io.BytesIO()
    try:
        # Unlike this, to_netcdf asks any Dask cluster that is connected for a lock, and fails with it.
        with h5netcdf.File(buffer, "w") as file:
            stored.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w", lock=False), encoding=checked)
    except (TypeError, ValueError) as error:
        raise TmfError(f"netCDF cannot hold this dataset: {error}") from None
    return memoryview(buffer.getvalue())


def _heading(column: xr.DataArray) -> str:
    unit = column.attrs.get("units") or datasets.standard_unit(str(column.name))
    return str(column.name) if unit == "1" else f"{column.name} ({unit})"


def _respelt(result: xr.Dataset, old: str, new: str) -> xr.Dataset:
    return result.rename({name: str(name).replace(old, new) for name in result.coords if old in str(name)})


def _table(result: xr.Dataset) -> bytes:
    """One row for each point. Lead names stand only inside headings, where no spreadsheet reads them as numbers."""
    T, names, _ = datasets.measurement(result, None, None)
    first = ["model", "sample", "density"]
    last = ["temperature", "B", "resistance", "resistance_error", "status"]
    # Scalar coordinates too: a gate's value, or a label that the user gave.
    others = [name for name in (*T.dims[:-2], *T.coords) if name in T.dims[:-2] or not T[name].ndim]
    listed = [*first, *(name for name in dict.fromkeys(others) if name not in (*first, *last, "fermi_energy")), *last]
    columns = {_heading(result[name]): result[name] for name in listed if name in result.variables or name in T.dims}
    if "channels" in result:
        columns |= {f"N({name})": result.channels.sel(lead=name) for name in names}
    for collector, injector in itertools.product(names, names):
        columns[f"T({collector} <- {injector})"] = T.sel(collector=collector, injector=injector)
    sizes = {dim: T.sizes[dim] for dim in T.dims[:-2]}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.variable.set_dims(sizes).values.flat for column in columns.values()), strict=True))
    # Spreadsheets take a file for UTF-8 only after a byte-order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _pixel_table(result: xr.Dataset) -> bytes:
    """A map, with one row for each pixel of each model."""
    shown = result[[name for name in result if "x" in result[name].dims]]
    frame = shown.to_dataframe([name for name in ("model", "y", "x") if name in shown.dims]).reset_index()
    headings = {name: _heading(result[name]) for name in ("model", "x", "y", *shown)}
    return frame[list(headings)].rename(columns=headings).to_csv(index=False, lineterminator="\n").encode()
