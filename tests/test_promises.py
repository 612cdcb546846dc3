"""What was released keeps working. The fixtures here were written by the release, commit dedad3c."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tmf
from tests import public_surface
from tmf.sweeps import runner

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = [json.loads(line) for line in (FIXTURES / "released_api.jsonl").read_text("utf-8").splitlines()]
BAR = tmf.presets.focusing_bar(width=0.016, spacing=0.012, probe_width=0.005, left=0.006, right=0.006, density=1e13)
SWEEP = {"B": [-20, 0, 35], "density": [-1e13, 1.5e13], "rays": 800, "seed": 2, "samples": 2, "workers": 1}
# None chooses by the device, and gives the released value for every device that the release could describe.
NOW_CHOSEN = {"tolerance": "1e-06"}


@pytest.mark.parametrize("old", [entry for entry in RELEASED if "name" in entry], ids=lambda entry: entry["name"])
def test_a_released_name_takes_every_call_that_it_took(old):
    new = public_surface.describe(public_surface.find(old["name"]))
    for key in "bases", "members":
        assert set(old.get(key, ())) <= set(new.get(key, ()))
    before, now = old.get("parameters", []), new.get("parameters", [])
    positional = [[name for name, kind, _ in side if kind == "positional_or_keyword"] for side in (before, now)]
    assert positional[1][: len(positional[0])] == positional[0]
    added = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in before:
        new_kind, new_default = added.pop(name)
        assert new_kind == kind or (kind, new_kind) == ("keyword_only", "positional_or_keyword")
        assert default in (None, new_default) or (default, new_default) == (NOW_CHOSEN.get(name), "None"), name
    assert all(default is not None or kind.startswith("var") for kind, default in added.values())


def test_every_released_flag_sets_the_same_option():
    now = public_surface.flags()
    for entry in (entry for entry in RELEASED if "flag" in entry):
        (option, choices, takes_value), new = entry["meaning"], now[entry["flag"]]
        assert (option, takes_value) == (new[0], new[2]) and set(choices) <= set(new[1] or choices), entry["flag"]


def test_a_released_result_opens_whole_with_its_device():
    path = FIXTURES / "released_bar.nc"
    loaded = tmf.load(path)
    xr.testing.assert_identical(loaded.assign(status=loaded.status.astype(str)), xr.load_dataset(path))
    np.testing.assert_allclose(tmf.resistance(loaded), loaded.resistance)
    assert tmf.read_device(path) == BAR


def test_the_released_numbers_come_out_again():
    old, new = tmf.load(FIXTURES / "released_bar.nc"), tmf.compare(BAR, roughness=tmf.quantum.Roughness(), **SWEEP)
    xr.testing.assert_allclose(new.transmission, old.transmission, atol=1e-6, rtol=0)
    assert {name: new[name].dims for name in old.variables} == {name: old[name].dims for name in old.variables}


def test_a_released_checkpoint_resumes_with_nothing_computed(tmp_path, monkeypatch):
    path = shutil.copy(FIXTURES / "released_bar.checkpoint", tmp_path)
    monkeypatch.setattr(runner, "_attempt", lambda *_: pytest.fail("A point was computed."))
    new = tmf.compare(BAR, roughness=tmf.quantum.Roughness(), checkpoint=path, **SWEEP)
    xr.testing.assert_allclose(new.transmission, tmf.load(FIXTURES / "released_bar.nc").transmission, atol=1e-12)
    assert Path(path).read_bytes() == (FIXTURES / "released_bar.checkpoint").read_bytes()
