import json

import numpy as np
import pytest
import xarray as xr

import tmf
from tests import synthetic
from tmf.comparison import side_by_side
from tmf.sweeps import runner

SMALL = tmf.presets.focusing_bar(width=0.008, spacing=0.006, probe_width=0.003, left=0.003, right=0.003, density=2e13)
B = [-50, 0, 50, 170]


@pytest.fixture
def solved(monkeypatch):
    """The points that either model computes."""
    points, attempt = [], runner._attempt
    monkeypatch.setattr(runner, "_attempt", lambda job, point: points.append(point) or attempt(job, point))
    return points


def compare(B=B, **options):
    return tmf.compare(SMALL, B, **{"rays": 1000, "workers": 1, **options})


def test_each_half_is_its_models_own_result(tmp_path):
    shared = {"density": [-2e13, 0, 2e13], "seed": 3, "workers": 1}
    ds = compare(**shared)
    alone = [tmf.quantum.transmission(SMALL, B, **shared), tmf.classical.transmission(SMALL, B, rays=1000, **shared)]
    assert ds.transmission.dims == ("model", "density", "B", "collector", "injector")
    for part in alone:
        xr.testing.assert_allclose(ds.sel(model=part.model.item())[list(part)], part, atol=2e-6)
    assert "model" not in ds.energy_scale.dims and ds.attrs["scale"] == 1
    assert (ds.resistance.isnull() == (ds.density == 0)).all()
    assert json.loads(ds.attrs["options"])["classical"]["seed"] == 3
    tmf.save(ds, tmp_path / "run.nc")
    xr.testing.assert_identical(tmf.load(tmp_path / "run.nc"), ds)


def test_the_classical_result_repeats_along_the_samples():
    classical = synthetic.result("classical").assign_attrs(note="b")
    ds = side_by_side(synthetic.result(samples=2).assign_attrs(note="a"), classical)
    assert ds.status.dims == ("model", "sample", "B") and ds.channels.dims == ("model", "lead")
    np.testing.assert_array_equal(ds.resistance.sel(model="classical"), [classical.resistance] * 2)
    assert (ds.attrs["note"], ds.attrs["classical_note"]) == ("a", "b")


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "abacus"},
        {"scale": 1000},
        {"tolerance": -1},
        {"rays": 10**12},
        {"emission": "uniform"},
        {"seed": -1},
        {"workers": 0},
        {"temperature": -4},
        {"checkpoint": "no/such/folder/points"},
    ],
)
def test_a_refusal_comes_before_either_model_computes(solved, options):
    with pytest.raises(tmf.TmfError):
        compare(**options)
    assert not solved


def test_one_checkpoint_serves_both_models(solved, tmp_path):
    path = tmp_path / "points"
    first = compare(checkpoint=path)
    solved.clear()
    xr.testing.assert_identical(compare(checkpoint=path), first)
    for change, message in ({"rays": 2000}, "rays was 1000 and is now 2000"), ({"tolerance": 0}, "tolerance was"):
        with pytest.raises(tmf.TmfError, match=message):
            compare(checkpoint=path, **change)
    assert not solved
    longer = compare([*B, 20], checkpoint=path)
    assert {point[2] for point in solved if len(point) > 1} == {20}  # the quantum model's fields
    assert sum(len(point) == 1 for point in solved) == 1
    xr.testing.assert_equal(longer.transmission.isel(B=slice(4)), first.transmission)


def test_the_billiards_work_outlives_a_crash_of_the_quantum_model(monkeypatch):
    def crash(*_, **__):
        raise MemoryError("no room")

    monkeypatch.setattr("tmf.quantum.model.Run.solve", crash)
    with pytest.warns(tmf.TmfWarning, match="quantum model failed"):
        ds = compare()
    assert (ds.status.sel(model="quantum") == "MemoryError: no room").all()
    assert ds.resistance.notnull().values.tolist() == [[False] * 4, [True] * 4]
