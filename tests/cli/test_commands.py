import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import gdstk
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import tmf
from tests.synthetic import full_disk
from tmf.cli import arguments, main, text
from tmf.sweeps import runner

SMALL = """
preset = "focusing_bar"
width = "8 nm"
spacing = "6 nm"
probe_width = "3 nm"
left = "3 nm"
right = "3 nm"
density = 2e13
"""
QUICK = "compare small.toml -B -50:200:6 --rays 1000 --workers 1"


@pytest.fixture
def tmf_(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds small.toml, and give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    Path("small.toml").write_text(SMALL)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def expected():
    return tmf.compare(tmf.read_device("small.toml"), np.linspace(-50, 200, 6), rays=1000, workers=1)


def test_compare_saves_draws_and_lists_the_peaks(tmf_):
    status, out, err = tmf_(f"{QUICK} -o run.nc --plot run.png")
    assert (status, err) == (0, "")
    ds = tmf.load("run.nc")
    xr.testing.assert_identical(ds, expected())
    assert plt.imread("run.png").std() > 0 and not any(Path("scratch").iterdir())
    peaks = tmf.analysis.extrema(ds)
    assert len(peaks) and all(f"{value:.1f} Ω" in out for value in peaks.resistance)
    assert all(f"{value:.4g} T" in out for value in peaks.semiclassical.dropna())


def test_a_sweep_through_density_zero_is_reported_and_drawn_as_a_fan(tmf_):
    status, out, _ = tmf_(f"{QUICK} -B 0,50 --density -2e13:2e13:5 --plot fan.svg -o fan.csv")
    assert status == 0 and "2 of 10 quantum points are NaN:\n  2 × no carriers" in out
    assert "<image" in Path("fan.svg").read_text(encoding="utf-8")
    assert len(Path("fan.csv").read_text().splitlines()) == 21


def test_a_warning_is_one_plain_line(tmf_):
    Path("small.toml").write_text(SMALL + "specularity = 0.5")
    status, _, err = tmf_(QUICK)
    assert status == 0 and re.fullmatch(r"note: .*specularity.*\n", err)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required: command"),
        ("compare", 2, "required: device"),
        ("compare none.toml", 1, "No such file"),
        (f"{QUICK} --temprature 4", 2, "did you mean --temperature?"),
        (f"{QUICK} -B 0:1", 2, "FIRST:LAST:COUNT"),
        (f"{QUICK} -B 0:1:0.01", 2, "whole number"),
        (f"{QUICK} -B 0:1:1e12", 2, "Too many points"),
        (f"{QUICK} -B nan", 2, "nan"),
        (f"{QUICK} --rays many", 2, "not a number"),
        (f"{QUICK} --density 0.4", 1, "units of 1e12"),
        (f"{QUICK} --scale 1000", 1, "scale"),
        (f"{QUICK} -o no/run.nc", 1, "does not exist"),
        (f"{QUICK} -o small.toml", 1, "would overwrite"),
        (f"{QUICK} -o run.nc --checkpoint run.nc", 1, "also the checkpoint"),
        (f"{QUICK} --plot run.doc", 1, ".png"),
        (f"{QUICK} --scheduler ''", 1, "is empty"),
        ("info small.toml --mesa 1", 1, "does not apply"),
        ("info scratch", 1, "folder"),
        ("fit small.toml none.csv", 1, "No such file"),
    ],
)
def test_a_mistake_is_one_message_before_any_computing(tmf_, monkeypatch, line, status, message):
    monkeypatch.setattr(runner, "_attempt", lambda *_: pytest.fail("A point was computed."))
    found, out, err = tmf_(line)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert err.startswith("tmf: error: ") and message in err
    assert Path("small.toml").read_text() == SMALL and not any(Path("scratch").iterdir())


def test_ctrl_c_keeps_the_points_and_says_how_to_go_on(tmf_, monkeypatch):
    solved, attempt = [], runner._attempt

    def interrupted(job, point):
        solved.append(point)
        if len(solved) == 4:
            raise KeyboardInterrupt
        return attempt(job, point)

    monkeypatch.setattr(runner, "_attempt", interrupted)
    status, _, err = tmf_(QUICK)
    assert status == 130
    assert tmf_(f"{QUICK} -o run.nc {re.search('(--checkpoint .*) to go on', err)[1]}")[0] == 0
    assert solved[3] == solved[4] != solved[0]
    xr.testing.assert_identical(tmf.load("run.nc"), expected())


def test_a_disk_too_full_for_the_result_loses_no_point(tmf_, monkeypatch):
    save = tmf.save

    def cramped(*arguments):
        with full_disk(1000):
            save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr("tmf.results.storage.save", cramped)
        status, _, err = tmf_(f"{QUICK} -o run.nc")
    assert status == 1 and "Cannot write run.nc" in err
    monkeypatch.setattr(runner, "_attempt", lambda *_: pytest.fail("A point was computed again."))
    assert tmf_(f"{QUICK} -o run.nc {re.search('(--checkpoint .*) to go on', err)[1]}")[0] == 0


def test_failed_points_are_saved_with_their_reason_and_set_the_status(tmf_, monkeypatch):
    attempt = runner._attempt
    monkeypatch.setattr(
        runner,
        "_attempt",
        lambda job, point: runner.Outcome(None, "bad luck") if point == (0,) else attempt(job, point),
    )
    status, out, err = tmf_(f"{QUICK} -o run.nc")
    assert status == 1 and "1 × bad luck" in out and "could not be computed" in err
    assert tmf.load("run.nc").status.sel(model="classical", B=0) == "bad luck"


def test_a_dask_scheduler_gives_the_serial_numbers(tmf_, client, monkeypatch):
    serial = expected()
    monkeypatch.setattr(runner, "_attempt", lambda *_: pytest.fail("A point was computed here."))
    assert tmf_(f"{QUICK} -o run.nc --scheduler {client.scheduler.address}")[0] == 0
    np.testing.assert_allclose(tmf.load("run.nc").transmission, serial.transmission, atol=2e-6, rtol=0)


def test_a_scheduler_that_is_not_there_or_dask_missing(tmf_, monkeypatch):
    monkeypatch.setattr("tmf.cli.run_setup._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        line = f"{QUICK} --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in tmf_(line)[2]
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install distributed" in tmf_(line)[2]


def test_info_tells_the_cost_and_spends_nothing(tmf_, monkeypatch):
    monkeypatch.setattr(runner, "_attempt", lambda *_: pytest.fail("A point was computed."))
    example = shlex.quote(str(Path(__file__).parents[2] / "examples" / "focusing_bar.toml"))
    status, out, _ = tmf_(f"info {example} --scale 20.05 --plot bar.pdf")
    assert status == 0 and Path("bar.pdf").read_bytes().startswith(b"%PDF")
    for pattern in r"2 +armchair +0.37 +27\n", "B_1 = 0.1476 T", "s = 20.05", "131[12] meV", r"Atoms +7[56]\d,\d+":
        assert re.search(pattern, out)
    assert re.search(r"Time +about \d", out) and re.search(r"Memory +about \d", out)


def test_info_lists_and_draws_a_mask(tmf_):
    library = gdstk.Library()
    contacts = [gdstk.rectangle((x, 0), (x + 1, 2), layer=7) for x in (-1, 4)]
    library.new_cell("CHIP").add(gdstk.rectangle((0, 0), (4, 2), layer=2, datatype=1), *contacts)
    library.write_gds("mask.bin")
    status, out, _ = tmf_("info mask.bin")
    assert status == 0 and all(word in out for word in ("CHIP", "2/1", "7/0"))
    assert tmf_("info mask.bin --mesa 2/1 --contacts 7 --window -2,-1,6,3 --at 1,1 --plot mask.png")[0] == 0
    assert plt.imread("mask.png").std() > 0


def test_fit_finds_the_density_of_a_synthetic_trace(tmf_):
    B = np.linspace(-50, 400, 91)
    truth = tmf.read_device("small.toml").replace(density=2.6e13)
    R = tmf.classical.transmission(truth, B, rays=4000, seed=1, channels="continuous").resistance
    np.savetxt(
        "synthetic.csv", np.c_[B * 1e3, -R, R / 1e3], delimiter=",", header="B (mT),a (ohm),b (kohm)", comments=""
    )
    line = "fit small.toml synthetic.csv --parameters density --rays 4000 --workers 1"
    assert "b (kohm)" in tmf_(line)[2]
    status, out, _ = tmf_(f"{line} --resistance 2 -o fit.csv --plot fit.svg --quantum --checkpoint points")
    assert status == 0 and float(re.search(r"density +\((\S+) ± \S+\)e13", out)[1]) == pytest.approx(2.6, rel=0.03)
    saved = np.loadtxt("fit.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose([saved[0], saved[1], saved[2] + saved[3]], [B, R, R], atol=1e-9)
    assert "quantum" in Path("fit.svg").read_text(encoding="utf-8")


def test_ranges_have_exact_opposites_and_take_units():
    options = arguments.parse(shlex.split("compare d -B -100mT:0.4:101 --temperature 4 --density -1e12,1e12"))
    np.testing.assert_array_equal(options["B"], np.arange(-20, 81) / 200)
    assert options["temperature"].shape == () and options["density"].tolist() == [-1e12, 1e12]


def test_times_and_sizes_read_well():
    assert [text.duration(seconds) for seconds in (0.314, 119, 600, 1e6)] == ["0.31 s", "120 s", "10 min", "12 days"]
    assert [text.memory(size) for size in (5.54e8, 7.2e9)] == ["550 MB", "7.2 GB"]


def test_the_module_is_the_command_also_on_an_ascii_console():
    command = [sys.executable, "-m", "tmf", "compare", "--help"]
    done = subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}, cwd=Path(__file__).parents[2]
    )
    assert done.returncode == 0 and b"--checkpoint" in done.stdout


@pytest.mark.parametrize(("model", "other"), [("quantum", "classical"), ("classical", "quantum")])
def test_one_model_runs_alone(tmf_, model, other):
    status, out, _ = tmf_(f"{QUICK} --model {model} -o run.nc --plot run.png")
    assert status == 0 and model in out.split() and other not in out.split()
    xr.testing.assert_allclose(tmf.load("run.nc").transmission, expected().transmission.sel(model=[model]))


def test_a_saved_result_repeats_and_a_flag_changes_only_itself(tmf_):
    options = "--density -2e13,3e13 --specularity 0.5,1 --roughness 1 --runs 3,4 --samples 2 --seed 5 --tolerance 1e-4"
    assert tmf_(f"{QUICK} -B 0,40,80 {options} --emission isotropic -o first.nc")[0] == 0
    assert tmf_("compare first.nc --workers 1 -o again.nc")[0] == 0
    first = tmf.load("first.nc")
    assert first.resistance.dims == ("model", "sample", "density", "specularity", "B")
    xr.testing.assert_identical(tmf.load("again.nc"), first)
    assert tmf_("compare first.nc --workers 1 -B 40 -o one.nc")[0] == 0
    np.testing.assert_allclose(tmf.load("one.nc").transmission[1], first.transmission.sel(B=[40])[1], atol=0.1)
    np.testing.assert_allclose(tmf.load("one.nc").transmission[0], first.transmission.sel(B=[40])[0], atol=2e-4)
    assert tmf_("info first.nc")[0] == 0


def test_the_table_says_how_the_models_devices_differ(tmf_):
    assert "same device" not in tmf_(QUICK)[1]
    out = tmf_(f"{QUICK} --scale 2 --mean-free-path 20nm")[1]
    assert all(words in out for words in ("not solve the same device", "scaled by s = ", "mean free path of 0.02 µm"))


def test_a_gate_is_swept_by_its_name(tmf_):
    Path("small.toml").write_text(SMALL + '[gates."a/b"]\nbox = [0.006, -1, 1, 1]\ndensity = 0\nwidth = "3 nm"')
    status, out, _ = tmf_(f"{QUICK} -B 0 --gate a/b=-2e13:3e13:9 -o run.nc --plot run.png")
    assert status == 0 and "R = " in out
    result = tmf.load("run.nc")
    assert result.resistance.dims == ("model", "a/b", "B") and result["a/b"].values[-1] == 3e13
    assert "volts" in tmf_(f"{QUICK} --gate a/b=-5:5:3")[2]
    assert "The gates are 'a/b'" in tmf_(f"{QUICK} --gate top=1e12")[2]
