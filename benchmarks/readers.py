"""How the readers' time and memory grow at ten times the usual rows and vertices. Linear growth is a ratio of 10.

Memory is the peak that Python and NumPy allocate in this process; GEOS and the binary readers' own processes are not
counted.
"""

import functools
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import tmf

ROWS, VERTICES = 10_000, 2_000
_CONTACTS = [[(-1, 0), (0, 0), (0, 2), (-1, 2)], [(4, 0), (5, 0), (5, 2), (4, 2)]]
Reader = Callable[[], object]


def wavy_bar(vertices: int) -> NDArray[np.float64]:
    x = np.linspace(0, 4, vertices - 2)
    return np.vstack([np.column_stack([x, 0.2 * np.sin(2 * np.pi * x) ** 2]), [(4, 2), (0, 2)]])


def trace(folder: Path, times: int) -> Reader:
    B = np.linspace(-1, 1, times * ROWS)
    table = np.column_stack([B, 100 * np.cos(20 * B), np.full_like(B, 1.6)])
    np.savetxt(folder / "trace.csv", table, "%.7g", ",", header="B (T),R (Ohm),T (K)")
    return functools.partial(tmf.read_trace, folder / "trace.csv")


def _map(times: int) -> dict[str, NDArray[np.float64]]:
    """A synthetic map whose gate is stepped within the field, with both read back. Its lines and fields both grow."""
    fields, gates = {1: (500, 20), 10: (2000, 50)}[times]
    B, gate = np.meshgrid(np.linspace(-1, 1, fields), np.linspace(-20, 20, gates), indexing="ij")
    B, gate = np.random.default_rng(0).normal([B.ravel(), gate.ravel()], 1e-4)
    return {"B (T)": B, "Vg (V)": gate, "R (Ohm)": gate * np.cos(20 * B)}


def text_map(folder: Path, times: int) -> Reader:
    columns = _map(times)
    np.savetxt(folder / "map.csv", np.column_stack(list(columns.values())), "%.7g", ",", header=",".join(columns))
    return functools.partial(tmf.read_trace, folder / "map.csv", gate="Vg")


def xlsx_map(folder: Path, times: int) -> Reader:
    import openpyxl

    columns, book = _map(times), openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [list(columns), *np.column_stack(list(columns.values())).tolist()]:
        sheet.append(row)
    book.save(folder / "map.xlsx")
    return functools.partial(tmf.read_trace, folder / "map.xlsx", gate="Vg")


def labber_map(folder: Path, times: int) -> Reader:
    import h5py

    columns = _map(times)
    with h5py.File(folder / "map.hdf5", "w") as file:
        file["Data/Channel names"] = np.array([(name, "") for name in columns], [("name", "S16"), ("info", "S16")])
        file["Data/Data"] = np.reshape(list(columns.values()), (3, -1, 10)).transpose(2, 0, 1)
    return functools.partial(tmf.read_trace, folder / "map.hdf5", gate="Vg")


def device_file(folder: Path, times: int) -> Reader:
    leads = "".join(f"leads.{name} = {np.array(shape).tolist()}\n" for name, shape in enumerate(_CONTACTS, 1))
    (folder / "bar.toml").write_text(f"density = 1e12\nbody = {wavy_bar(times * VERTICES).tolist()}\n{leads}")
    return functools.partial(tmf.read_device, folder / "bar.toml")


def gds(folder: Path, times: int) -> Reader:
    import gdstk

    library = gdstk.Library(precision=1e-12)
    contacts = (gdstk.Polygon(shape, layer=2) for shape in _CONTACTS)
    library.new_cell("bar").add(gdstk.Polygon(wavy_bar(times * VERTICES), layer=1), *contacts)
    library.write_gds(folder / "bar.gds")
    return functools.partial(tmf.read_layout, folder / "bar.gds", mesa=1, contacts=2, density=1e12)


def dxf(folder: Path, times: int) -> Reader:
    import ezdxf

    document = ezdxf.new(units=13)
    for layer, shape in [("1", wavy_bar(times * VERTICES).tolist()), *(("2", shape) for shape in _CONTACTS)]:
        document.modelspace().add_polyline2d(shape, close=True, dxfattribs={"layer": layer})
    document.saveas(folder / "bar.dxf")
    return functools.partial(tmf.read_layout, folder / "bar.dxf", mesa=1, contacts=2, density=1e12)


def _processor_time() -> float:
    """Of this process and of the readers that it has started."""
    return time.process_time() + os.times().children_user + os.times().children_system


def cost(read: Reader) -> tuple[float, float]:
    """The seconds of the best of two reads, and the peak bytes of a third."""
    seconds = []
    for _ in range(2):
        start = _processor_time()
        read()
        seconds.append(_processor_time() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def measure() -> dict[str, float]:
    """For each reader, the cost at ten times the usual size over that at the usual size."""
    writers = {"trace": trace, "text map": text_map, "xlsx map": xlsx_map, "Labber map": labber_map}
    writers |= {"device file": device_file, "GDSII": gds, "DXF": dxf}
    ratios = {}
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            usual, tenfold = (cost(write(Path(folder), times)) for times in (1, 10))
        ratios[f"{name}, time"] = tenfold[0] / usual[0]
        ratios[f"{name}, memory"] = tenfold[1] / usual[1]
    return ratios


if __name__ == "__main__":
    for label, ratio in measure().items():
        print(f"{label:<22}{ratio:6.1f}   (linear is 10)")
