import csv
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tmf
from tests import synthetic
from tmf import comparison
from tmf.base import files
from tmf.results import datasets

BAR = tmf.presets.focusing_bar()
AWKWARD = ["01", "1e3", '=SUM(A1,"x")', "µ$_$"]


def awkward_result():
    device = BAR.replace(leads=dict(zip(AWKWARD, BAR.leads.values(), strict=True)))
    quantum = synthetic.result("quantum", device, samples=2, failed=[1], temperature=[0, 4])
    return comparison.side_by_side(quantum, synthetic.result("classical", device, temperature=[0, 4]))


def test_a_result_comes_back_the_same_and_can_replace_its_own_file(tmp_path):
    ds = awkward_result()
    tmf.save(ds, tmp_path / "run.nc")
    loaded = tmf.load(tmp_path / "run.nc")
    xr.testing.assert_identical(loaded, ds)
    assert loaded.lead.values.tolist() == list(datasets.device_of(loaded).leads) == AWKWARD
    point = loaded.isel(model=0, sample=0, temperature=0, B=1)
    tmf.save(point, tmp_path / "run.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "run.nc"), point)
    assert os.listdir(tmp_path) == ["run.nc"]


def test_a_stored_file_of_format_1_still_opens():
    """It holds `synthetic.result_with` of 10, −20 and 30 Ω for the quantum model, and twice that for the classical."""
    ds = tmf.load(Path(__file__).parents[1] / "fixtures" / "synthetic_result_v1.nc")
    for R in ds.resistance, tmf.resistance(ds):
        np.testing.assert_allclose(
            R.sel(model=["quantum", "classical"], B=[0, 0.1, 0.2]), np.outer([1, 2], [10, -20, 30])
        )
    assert datasets.device_of(ds).body.area == 8


def test_a_table_has_a_row_for_each_point_and_lead_names_only_inside_headings(tmp_path):
    ds = awkward_result()
    tmf.save(ds, tmp_path / "run.CSV")
    with (tmp_path / "run.CSV").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == ds.resistance.size and all(heading[0].isalpha() for heading in rows[0])
    for row in rows:
        place = {"sample": int(row["sample"]), "temperature": float(row["temperature (K)"]), "B": float(row["B (T)"])}
        point = ds.sel(model=row["model"], **place)
        assert row["status"] == point.status and float(row["N(01)"]) == 3
        np.testing.assert_equal(float(row["resistance (ohm)"]), point.resistance.item())
        np.testing.assert_equal(float(row[f"T({AWKWARD[2]} <- 1e3)"]), point.transmission[2, 1].item())


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    xr.Dataset(attrs={"format_version": datasets.FORMAT_VERSION + 1}).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(tmf.TmfError, match="newer tmf"):
        tmf.load(tmp_path / "new.nc")


def test_a_pickle_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    (tmp_path / "run.nc").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(tmf.TmfError, match="not a netCDF file"):
        tmf.load(tmp_path / "run.nc")
    assert not (tmp_path / "sprung").exists()


def test_other_files_are_named_for_what_they_are(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="scipy")
    tmf.save(synthetic.result(), tmp_path / "run.csv")
    for name, message in ("other.nc", "not a tmf result"), ("run.csv", "save as .nc"), ("none.nc", "No such file"):
        with pytest.raises(tmf.TmfError, match=message):
            tmf.load(tmp_path / name)


def test_a_cut_file_or_a_changed_number_is_noticed(tmp_path):
    ds, path = synthetic.result(), tmp_path / "run.nc"
    tmf.save(ds, path)
    whole, number = path.read_bytes(), ds.resistance.values[2].tobytes()
    for damaged in whole[:100], whole[: len(whole) // 2], whole[:-1], whole.replace(number, bytes(8)):
        path.write_bytes(damaged)
        with pytest.raises(tmf.TmfError, match="damaged or cut short"):
            tmf.load(path)


def test_damage_that_makes_hdf5_loop_does_not_hang_the_caller(tmp_path, monkeypatch):
    path = tmp_path / "run.nc"
    tmf.save(synthetic.result(), path)
    raw = bytearray(path.read_bytes())
    raw[raw.index(b"GCOL") + 24] ^= 200
    path.write_bytes(raw)
    monkeypatch.setattr("tmf.io.isolated._SECONDS", 2)
    with pytest.raises(tmf.TmfError, match="damaged"):
        tmf.load(path)


def test_a_result_past_the_free_memory_is_not_read(tmp_path, monkeypatch):
    tmf.save(synthetic.result(), tmp_path / "run.nc")
    monkeypatch.setattr("tmf.sweeps.workers.available_memory", lambda: 100)
    with pytest.raises(tmf.TooLargeError, match="free memory"):
        tmf.load(tmp_path / "run.nc")


@pytest.mark.parametrize("name", ["run.nc", "run.csv"])
def test_a_full_disk_leaves_the_old_file(tmp_path, name):
    ds = synthetic.result()
    (tmp_path / name).write_text("old")
    with pytest.raises(tmf.TmfError, match=f"Cannot write .*{name}"), synthetic.full_disk(500):
        tmf.save(ds, tmp_path / name)
    assert os.listdir(tmp_path) == [name] and (tmp_path / name).read_text() == "old"


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, message in [
        (tmp_path / "no" / "run.nc", "does not exist"),
        (tmp_path, "a folder"),
        (tmp_path / "pipe", "not a regular file"),
        (tmp_path / ("x" * 300), "too long"),
        ("", "must be the path"),
        (3, "must be the path"),
    ]:
        with pytest.raises(tmf.TmfError, match=message):
            files.check_writable(path)
    files.check_writable(tmp_path / "fine.nc")
    assert os.listdir(tmp_path) == ["pipe"]


def test_writing_keeps_a_link_and_the_files_permissions(tmp_path):
    (tmp_path / "real").touch(0o640)
    (tmp_path / "link").symlink_to("real")
    files.write(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_bytes() == b"new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


def test_a_table_keeps_the_users_own_dimension(tmp_path):
    parts = [synthetic.result_with([R, 2 * R], [0, 0.1]) for R in (10, 30)]
    width = xr.DataArray([1.5, 2.5], dims="width", name="width", attrs={"units": "um"})
    tmf.save(xr.concat(parts, width, data_vars="all"), tmp_path / "run.csv")
    with (tmp_path / "run.csv").open() as file:
        rows = [[float(row[key]) for key in ("width (um)", "resistance (ohm)")] for row in csv.DictReader(file)]
    np.testing.assert_allclose(rows, [[1.5, 10], [1.5, 20], [2.5, 30], [2.5, 60]])
