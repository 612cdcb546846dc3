import json

import numpy as np
import pytest
import xarray as xr

import tmf
from tests import synthetic
from tmf.physics import buttiker
from tmf.results import datasets
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()


def test_a_plain_sweep_has_only_the_field():
    ds = synthetic.result(temperature=4)
    assert ds.transmission.dims == ("B", "collector", "injector") and ds.channels.dims == ("lead",)
    assert ds.resistance.dims == ds.resistance_error.dims == ds.status.dims == ("B",)
    assert (ds.model.item(), ds.temperature.item(), ds.density.item()) == ("quantum", 4, BAR.density)
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in ds.variables.values())
    assert datasets.device_of(ds) == BAR
    assert json.loads(ds.attrs["options"]) == {"quantum": {"seed": 0}}
    assert json.loads(ds.attrs["versions"])["numpy"] == np.__version__


def test_each_variable_gains_the_dimensions_that_it_depends_on():
    ds = synthetic.result(samples=1, density=[1e11, 2e11], temperature=[4])
    assert ds.status.dims == ("sample", "density", "temperature", "B")
    assert ds.channels.dims == ("density", "temperature", "lead")
    assert ds.fermi_energy.dims == ("density",)


def test_plain_xarray_can_write_and_read_any_attributes(tmp_path):
    attrs = {"flag": True, "none": None, "table": {"a": np.arange(2)}, "scale": np.float64(2)}
    ds = datasets.dataset(
        "quantum", BAR, Axes.of(BAR, 0), np.ones((1, 1, 1, 1, 4, 4)), [[[4] * 4]], "ok", options={}, attrs=attrs
    )
    ds.to_netcdf(tmp_path / "plain.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "plain.nc"), ds)
    assert (ds.attrs["flag"], ds.attrs["table"], ds.attrs["scale"]) == ("true", '{"a":[0,1]}', 2)


def test_a_failed_point_is_nan_with_its_reason():
    ds = synthetic.result(failed=[1])
    for name in "transmission", "resistance", "resistance_error":
        assert ds[name].isel(B=1).isnull().all() and ds[name].drop_isel(B=1).notnull().all()
    assert ds.status.values.tolist() == ["ok", "a synthetic failure", "ok", "ok"]
    assert tmf.resistance(ds).attrs["status"] == "a synthetic failure"


def test_a_closed_probe_flags_only_the_resistances_that_need_it():
    T = synthetic.transmissions(np.random.default_rng(0), [3, 2, 0, 3], (1, 1, 1, 1))
    ds = datasets.dataset("quantum", BAR, Axes.of(BAR, 0), T, [[[3, 2, 0, 3]]], "ok", options={})
    assert np.isnan(ds.resistance.item()) and "lead '3'" in ds.status.item()
    assert ds.transmission.notnull().all()
    other = tmf.resistance(ds, voltage=(2, 4))
    assert other.item() > 0 and other.attrs["status"] == "ok"


def test_resistance_goes_by_name_in_any_layout():
    ds = synthetic.result(samples=2, temperature=[0, 4])
    np.testing.assert_array_equal(tmf.resistance(ds), ds.resistance)
    expected = buttiker.closed_form(ds.transmission.values, (0, 3), (1, 2))
    order = ["3", "1", "4", "2"]
    R = tmf.resistance(ds.sel(collector=order, injector=order).transpose(), current=("1", "4"), voltage=(2, 3))
    np.testing.assert_allclose(R.transpose(*ds.resistance.dims), expected)
    assert tmf.resistance(ds.isel(sample=0, temperature=0, B=0)) == ds.resistance[0, 0, 0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds, {"current": ("1", "9")}, "current names lead '9'"),
        (lambda ds: ds, {"voltage": "34"}, "two lead names"),
        (lambda ds: ds.transmission, {}, "not a DataArray"),
        (lambda ds: ds.sel(collector="1"), {}, "selected out"),
        (lambda ds: ds.isel(collector=[0, 1], injector=[0, 1]), {}, "selected out"),
    ],
)
def test_a_mistake_is_named(change, options, message):
    with pytest.raises(tmf.TmfError, match=message):
        tmf.resistance(change(synthetic.result()), **options)
