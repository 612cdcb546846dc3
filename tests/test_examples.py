"""The example of a mask with toothed contacts, from its script to a saved result and a plot."""

import runpy
from pathlib import Path

import pytest

import tmf
from tmf.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_script_draws_the_stored_mask(tmp_path):
    runpy.run_path(str(EXAMPLES / "draw_toothed_bar.py"))["draw"](tmp_path / "toothed_bar.gds")
    (tmp_path / "bar.toml").write_bytes((EXAMPLES / "toothed_bar.toml").read_bytes())
    device = tmf.read_device(tmp_path / "bar.toml")
    assert device == tmf.read_device(EXAMPLES / "toothed_bar.toml")
    assert device.body.area == pytest.approx(1.6 * 0.8 - 18 * 0.1 * (0.02 + 0.06 / 2))


def test_compare_runs_from_the_mask_and_both_models_focus(tmp_path):
    """Orbits of diameter 2ħk_F/eB span the 0.6 µm between the probes at 0.39 T, and bend away at −0.39 T."""
    stored, picture = tmp_path / "run.nc", tmp_path / "run.png"
    flags = ["--fields=-0.39,0.39", "--workers", "1", "--rays", "5000", "-o", str(stored), "--plot", str(picture)]
    assert not main(["compare", str(EXAMPLES / "toothed_bar.toml"), *flags])
    result = tmf.load(stored)
    assert picture.stat().st_size and (result.status == "ok").all()
    assert tmf.read_device(stored) == tmf.read_device(EXAMPLES / "toothed_bar.toml")
    away, focused = result.transmission.sel(collector="collector", injector="injector").transpose("B", "model").values
    assert (focused > 10 * away).all() and focused[0] == pytest.approx(focused[1], rel=0.25)
