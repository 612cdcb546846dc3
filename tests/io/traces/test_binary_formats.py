"""One synthetic map, in each binary format: R = 100 gate + 10 B at gates of 1, 2 and 3 V."""

import pickle
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_allclose

from tmf.base.errors import TmfError, TmfWarning
from tmf.io.traces.reading import read_trace

FIELDS, GATES = np.array([0, 0.05, 0.1, 0.125, 0.2]), np.array([1.0, 2.0, 3.0])
GATE, B = np.meshgrid(GATES, FIELDS, indexing="ij")
R = 100 * GATE + 10 * B
UNITS = {"field_unit": "T", "gate_unit": "V", "resistance_unit": "ohm"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "measurement"


def assert_map(trace, rows=15):
    assert_allclose([trace.B, trace.gate, trace], [each.ravel()[:rows] for each in (B, GATE, R)], atol=1e-3)
    assert trace.sweep.values.tolist() == trace.line.values.tolist() == (np.arange(rows) // 5).tolist()


def test_complex_volts_beside_a_constant_excitation(path):
    volts = {"units": "V"}
    variables = {"lockin": (("B", "Vg"), 1e-7 * (R.T + 1j), volts), "excitation": (("B", "Vg"), 1 + 0 * R.T, volts)}
    coords = {"B": ("B", FIELDS, {"units": "T"}), "Vg": ("Vg", GATES, volts)}
    xr.Dataset(variables, coords).to_netcdf(path, engine="h5netcdf", invalid_netcdf=True)
    with pytest.warns(TmfWarning, match="'lockin' in V is complex"):
        assert_map(read_trace(path, gate="Vg", current="100 nA"))


def test_a_compressed_index_in_a_group(path):
    read_back = (B + np.random.default_rng(0).normal(0, 1e-4, B.shape)).ravel()
    index = 15 * (np.arange(15) // 5) + np.argsort(np.argsort(read_back))
    coords = {
        "gate": ("gate", GATES, {"units": "V"}),
        "field": ("field", np.sort(read_back), {"units": "T"}),
        "multi_index": ("multi_index", index, {"compress": "gate field"}),
    }
    stored = xr.Dataset({"rxx": ("multi_index", R.ravel(), {"units": "Ohm"})}, coords)
    stored.to_netcdf(path, engine="h5netcdf", group="run")
    assert_map(read_trace(path, gate="run/gate"))


def labber_log(group, channels, data):
    """`data` is channel × outer steps × first step."""
    group["Data/Channel names"] = np.array(channels, [("name", h5py.string_dtype()), ("info", h5py.string_dtype())])
    group["Data/Data"] = np.array(data).transpose(2, 0, 1)


def labber_file(path):
    file = h5py.File(path, "w")
    channels = [("Field", "A", "T"), ("Gate", "V", ""), ("Rxx", "V", "Ω")]
    file["Channels"] = np.array(channels, [(key, h5py.string_dtype()) for key in ("name", "unitInstr", "unitPhys")])
    return file


def test_a_labber_log_that_was_run_again_and_interrupted(path):
    names, data = (
        [("Gate", ""), ("Field", ""), ("Rxx", "Real"), ("Rxx", "Imaginary")],
        np.array([GATE, B, R, 0 * R + 1]),
    )
    data[:, 2, 3:] = np.nan
    with labber_file(path) as file:
        labber_log(file, names, data[:, :2].transpose(0, 2, 1))
        labber_log(file.create_group("Log_2"), names, data[:, 2:])
    with pytest.warns(TmfWarning, match="real part"):
        assert_map(read_trace(path, gate="Gate"), 13)


@pytest.mark.parametrize("evenly", [True, False])
def test_a_labber_log_with_a_vector_at_each_step(path, evenly):
    with labber_file(path) as file:
        labber_log(file, [("Gate", "")], [[GATES]])
        file["Traces/Rxx"] = np.array([R] if evenly else [R, 1e3 * B]).transpose(2, 0, 1)
        file["Traces/Rxx"].attrs.update({"complex": False, "x, name": "Field", "x, unit": "mT"})
        file["Traces/Rxx_N"], file["Traces/Rxx_t0dt"] = [3], [[0.0, 50.0 * evenly]]
    trace = read_trace(path, gate="Gate")
    assert_allclose([trace.B, trace.gate, trace], [each[:, :3].ravel() for each in (B, GATE, R)])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Synthetic data"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


SHEET = [
    ["Cooldown", 3],
    [],
    [None, "Field\n(T)", "Vg (V)", "R (kΩ)", "Note"],
    *([None, *row] for row in np.column_stack([B.T.ravel(), GATE.T.ravel(), R.T.ravel() / 1e3]).tolist()),
]


def test_a_sheet_with_a_title_and_a_failed_formula(path):
    workbook(path, data=[*SHEET, [None, 0.3, 1, "#DIV/0!", "lost\tlock"]])
    with pytest.warns(TmfWarning, match="#DIV/0!.*line 19"):
        assert_map(read_trace(path, gate="Vg"))


def test_one_of_several_sheets(path):
    workbook(path, Rows=SHEET, Matrix=[[None, *GATES], *np.column_stack([FIELDS, R.T]).tolist()])
    assert_map(read_trace(path, sheet="matrix", gate="columns", **UNITS))
    with pytest.raises(TmfError, match=r"Pick one with sheet=\. The sheets are: 0 'Sheet', 1 'Rows', 2 'Matrix'"):
        read_trace(path)


def test_numpy_matlab_and_plain_hdf5(tmp_path):
    np.save(tmp_path / "rows.npy", np.column_stack([B.ravel(), GATE.ravel(), R.ravel()]))
    assert_map(read_trace(tmp_path / "rows.npy", field=0, gate=1, resistance=2, **UNITS))
    np.savez(tmp_path / "grids.npz", B_T=B, Vg_V=GATE, R_Ohm=R)
    assert_map(read_trace(tmp_path / "grids.npz", gate="Vg_V"))
    scipy.io.savemat(tmp_path / "axes.mat", {"run": {"B": FIELDS, "Vg": GATES, "note": "synthetic"}, "R": R.T})
    assert_map(read_trace(tmp_path / "axes.mat", field="run.B", gate="run.Vg", resistance="R", **UNITS))
    with h5py.File(tmp_path / "square.h5", "w") as file:
        file.update({"data/B_T": FIELDS[:3], "data/Vg_V": GATES, "data/R_Ohm": R[:, :3]})
    with pytest.raises(TmfError, match="does not name the axes of its 3 × 3 array"):
        read_trace(tmp_path / "square.h5")


def test_nothing_is_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    np.save(tmp_path / "objects.npy", np.array([Touch()]))
    (tmp_path / "objects.pickle").write_bytes(pickle.dumps(Touch()))
    for name in "objects.npy", "objects.pickle":
        with pytest.raises(TmfError, match="pickle"):
            read_trace(tmp_path / name)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"SQLite format 3\0", r"QCoDeS.*export\('netcdf'\)"),
        (b"\xd0\xcf\x11\xe0", "xls spreadsheet"),
        (b"TDSm\x0e\0", "TDMS"),
        (b"CPYA 4.2673", "Origin"),
    ],
)
def test_other_formats_are_refused_by_name(path, start, message):
    path.write_bytes(start + bytes(100))
    with pytest.raises(TmfError, match=message):
        read_trace(path)


@pytest.mark.parametrize(
    ("member", "message"), [("mimetype", "ods spreadsheet"), ("xl/workbook.bin", "xlsb"), ("a.csv", "archive of a.csv")]
)
def test_other_zip_files_are_refused_by_name(path, member, message):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, "application/vnd.oasis.opendocument.spreadsheet" * (member == "mimetype"))
    with pytest.raises(TmfError, match=message):
        read_trace(path)
