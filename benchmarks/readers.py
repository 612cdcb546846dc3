"""How the readers' time and memory grow at ten times the usual rows and vertices. Linear growth is a ratio of 10.

Memory is the peak that Python and NumPy allocate in this process; GEOS and gdstk's own process are not counted.
"""

import functools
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


def cost(read: Reader) -> tuple[float, float]:
    """The seconds of the best of two reads, and the peak bytes of a third."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        read()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def measure() -> dict[str, float]:
    """For each reader, the cost at ten times the usual size over that at the usual size."""
    ratios = {}
    for name, write in {"trace": trace, "device file": device_file, "GDSII": gds, "DXF": dxf}.items():
        with tempfile.TemporaryDirectory() as folder:
            usual, tenfold = (cost(write(Path(folder), times)) for times in (1, 10))
        ratios[f"{name}, time"] = tenfold[0] / usual[0]
        ratios[f"{name}, memory"] = tenfold[1] / usual[1]
    return ratios


if __name__ == "__main__":
    for label, ratio in measure().items():
        print(f"{label:<20}{ratio:6.1f}")
