"""Each limit is met in one process whose memory and processor time are capped, so a late refusal kills it."""

import json
import os
import subprocess
import sys

import gdstk
import pytest

from tests.io.samples import LAYERS, MESA, bar, dxf_bar, write
from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import isolated

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1500 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import tmf.io
for reader, path, options in json.load(sys.stdin):
    try:
        outcome = repr(getattr(tmf.io, reader)(path, **options))
    except tmf.TmfError as error:
        outcome = f"{type(error).__name__}: {error}"
    print(json.dumps(outcome), flush=True)
"""
GDS = {**LAYERS, "mesa": "2/1", "contacts": "3/2"}
DXF = {**LAYERS, "mesa": "Mesa", "contacts": "Metal"}
CASES = {
    "device bytes": ("read_device", "big.toml", {}, "TooLargeError: Too many bytes"),
    "device vertices": ("read_device", "vertices.toml", {}, "Too many vertices"),
    "device leads": ("read_device", "leads.toml", {}, "Too many leads"),
    "trace bytes": ("read_trace", "big.csv", {}, "TooLargeError: Too many bytes"),
    "trace lines": ("read_trace", "lines.csv", {}, "Too many lines"),
    "trace line": ("read_trace", "line.csv", {}, "Too many characters"),
    "netCDF values": ("read_trace", "values.nc", {}, "Too many values"),
    "mask bytes": ("read_layout", "big.gds", GDS, "TooLargeError: Too many bytes"),
    "depth": ("read_layout", "deep.gds", GDS, "Too many levels of references: 65"),
    "cycle": ("read_layout", "cycle.gds", GDS, "in a cycle"),
    "doubling": ("read_layout", "doubling.gds", GDS, "Too many vertices"),
    "array": ("read_layout", "array.oas", GDS, "Too many vertices"),
    "array in a survey": ("survey", "array.oas", {}, "3,600,000,004 vertices"),
    "array on another layer": ("read_layout", "aside.gds", GDS, "<Device: 4 × 2 µm"),
    "DXF array": ("read_layout", "array.dxf", DXF, "Too many vertices"),
    "DXF cycle": ("read_layout", "cycle.dxf", DXF, "in a cycle"),
}


def chain(levels, copies):
    cells = [bar()]
    for level in range(levels):
        cells.append(gdstk.Cell(f"level{level}").add(*(gdstk.Reference(cells[-1], (9 * n, 0)) for n in range(copies))))
    return cells


def write_masks(folder):
    write(folder / "deep.gds", *chain(limits.MASK_DEPTH + 1, 1))
    write(folder / "doubling.gds", *chain(60, 2))
    write(folder / "cycle.gds", bar("a").add(gdstk.Reference("b")), gdstk.Cell("b").add(gdstk.Reference("a")))
    dot = gdstk.rectangle((9, 9), (10, 10), **MESA)
    dot.repetition = gdstk.Repetition(30_000, 30_000, spacing=(2, 2))
    write(folder / "array.oas", bar().add(dot))
    fill = gdstk.Cell("fill").add(gdstk.rectangle((9, 9), (10, 10), layer=7))
    write(folder / "aside.gds", bar().add(gdstk.Reference(fill, columns=30_000, rows=30_000, spacing=(2, 2))), fill)
    document = dxf_bar()
    (block := document.blocks.new("dot")).add_circle((9, 9), 1)
    document.modelspace().add_blockref("dot", (0, 0), {"layer": "Mesa"}).grid((30_000, 30_000), (3, 3))
    document.saveas(folder / "array.dxf")
    block.add_blockref("dot", (0, 0))
    document.saveas(folder / "cycle.dxf")


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    import h5netcdf

    folder = tmp_path_factory.mktemp("limits")
    sizes = {"toml": limits.DEVICE_FILE_BYTES, "csv": limits.TRACE_FILE_BYTES, "gds": limits.MASK_FILE_BYTES}
    for suffix, size in sizes.items():
        with (folder / f"big.{suffix}").open("wb") as file:
            file.truncate(size + 1)
    (folder / "vertices.toml").write_text("body = [" + "[0,0]," * (limits.VERTICES + 1) + "]")
    (folder / "leads.toml").write_text("body.box = [0, 0, 1, 1]\n" + "".join(f"leads.{n} = []\n" for n in range(65)))
    (folder / "lines.csv").write_text("1,2\n" * (limits.TRACE_LINES + 1))
    (folder / "line.csv").write_text("1," * limits.TRACE_LINE_LENGTH)
    with h5netcdf.File(folder / "values.nc", "w") as file:
        file.dimensions = {"B": 10**10}
        file.create_variable("B", ("B",), float, chunks=(1000,))
    write_masks(folder)
    jobs = json.dumps([(reader, str(folder / name), options) for reader, name, options, _ in CASES.values()])
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", CAPPED], input=jobs, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return dict(zip(CASES, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("case", CASES)
def test_limit(outcomes, case):
    assert CASES[case][3] in outcomes[case]


def test_a_reader_that_crashes_or_sticks_is_contained(tmp_path, monkeypatch):
    (script := tmp_path / "reader.py").write_text("import os\ndef read(*_): os.abort()")
    with pytest.raises(TmfError, match="crashed"):
        isolated.read(script, script, "GDSII", 1)
    script.write_text("while True: pass")
    monkeypatch.setattr(isolated, "_SECONDS", 0.2)
    with pytest.raises(TmfError, match="stuck"):
        isolated.read(script, script, "GDSII", 1)
