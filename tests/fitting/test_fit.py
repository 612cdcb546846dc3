"""Fits of synthetic traces, made with another seed than the fit's and with few rays."""

import functools

import numpy as np
import pytest
import xarray as xr

import tmf
from tmf.classical.billiard import Billiard
from tmf.fitting import misfit
from tmf.fitting.data import Data
from tmf.physics import graphene

BAR = tmf.presets.focusing_bar()
B = np.linspace(0.02, 0.34, 41)


@functools.cache
def clean(temperature=0, **options):
    result = tmf.classical.transmission(
        BAR.replace(**options), B, channels="continuous", rays=16_000, seed=99, temperature=temperature, workers=1
    )
    return result.resistance.values


def noise(size=B.size):
    return np.random.default_rng(1).normal(0, 2, size)


def fit(device, trace, **options):
    return tmf.fit(device, trace, **{"rays": 8000, "workers": 1, **options})


def assert_covers(best, **truth):
    for name, value in truth.items():
        assert abs(best.values[name] - value) < 3.5 * best.errors[name], best


@pytest.mark.parametrize("start", [0.7, 1.3])
def test_density_and_specularity_are_found_from_far_off(start):
    trace = B, clean(specularity=0.6) + noise()
    best = fit(BAR.replace(density=start * BAR.density, specularity=start * 0.6), trace, rays=16_000)
    assert best.values["density"] == pytest.approx(BAR.density, rel=0.03)
    assert best.values["specularity"] == pytest.approx(0.6, abs=0.1)
    assert_covers(best, density=BAR.density, specularity=0.6)
    assert not best.unconstrained
    assert (best.device.density, best.device.specularity) == tuple(best.values.values())
    np.testing.assert_allclose(best.residuals + best.curve, trace[1])
    assert 1.5 < best.rms < 3.5
    assert "e11 cm⁻²" in str(best)


def test_offsets_and_amplitude_are_found_for_holes_in_a_dense_unsorted_trace():
    fields = np.random.default_rng(0).uniform(B[0], B[-1], 5000)
    R = 0.5 * np.interp(fields, B, clean()) + 30 + noise(len(fields))
    trace = xr.DataArray(R / 1e3, {"B": ("B", 1e3 * (0.012 - fields), {"units": "mT"})}, attrs={"units": "kohm"})
    names = "amplitude", "density", "field_offset", "resistance_offset"
    best = fit(BAR.replace(density=-3e11), trace, parameters=names)
    assert tuple(best.values) == names
    assert_covers(best, amplitude=0.5, density=-BAR.density, field_offset=0.012, resistance_offset=30)
    assert best.errors["field_offset"] < 0.002
    np.testing.assert_allclose(best.trace, R)


def test_the_mean_free_path_is_found():
    best = fit(BAR, (B, clean(mean_free_path=4) + noise()), parameters="mean_free_path")
    assert_covers(best, mean_free_path=4)
    assert best.errors["mean_free_path"] < 0.4
    assert not best.unconstrained


def test_a_clean_sample_gives_only_a_least_mean_free_path():
    best = fit(BAR.replace(mean_free_path=3), (B, clean() + noise()), parameters=["mean_free_path"])
    assert best.values["mean_free_path"] > 50
    assert "above about" in best.unconstrained["mean_free_path"]
    assert "not constrained" in str(best)


def test_a_warm_trace_is_fitted_at_its_temperature():
    trace = B, clean(temperature=60) + noise()
    best = fit(BAR.replace(density=5e11), trace, parameters=("density", "amplitude"), temperature=60)
    assert_covers(best, density=BAR.density, amplitude=1)
    assert best.errors["amplitude"] < 0.03


def test_a_hall_line_constrains_the_density_but_not_the_walls():
    fields = np.linspace(1, 2, 20)
    cross = tmf.presets.hall_cross(density=5e11, width=0.5, arm_length=0.25, current=(3, 1))
    sign = np.sign(tmf.classical.transmission(cross, 1, rays=1000).resistance.item())
    trace = fields, sign * fields / (4e15 * 1.602176634e-19) + noise(20)
    best = fit(cross, trace)
    assert_covers(best, density=4e11)
    assert list(best.unconstrained) == ["specularity"]


def test_a_trace_with_no_signal_constrains_nothing():
    with pytest.warns(tmf.TmfWarning, match="explains less than half"):
        best = fit(BAR, (-0.15 - B, noise()), rays=1000)
    assert set(best.unconstrained) == {"density", "specularity"}


def test_a_value_at_a_bound_is_not_passed_off_as_found():
    best = fit(BAR, (B, clean()), parameters=["density"], bounds={"density": ("4.3e15 m^-2", 6e11)}, rays=2000)
    assert best.values["density"] == pytest.approx(4.3e11)
    assert "end of the range" in best.unconstrained["density"]


def test_a_fit_repeats_on_two_workers_and_from_its_checkpoint(tmp_path, monkeypatch):
    run = functools.partial(fit, BAR, (B, clean() + noise()), parameters=["density"], rays=1000)
    serial = run()
    assert run(workers=2, checkpoint=tmp_path / "fit").values == serial.values
    monkeypatch.delattr(Billiard, "counts")
    assert run(checkpoint=tmp_path / "fit").errors == serial.errors


def test_repeated_rows_do_not_count_as_independent():
    white = noise(2000)
    assert misfit.noise_variance(white, 2000) == pytest.approx(4, rel=0.1)
    assert misfit.noise_variance(np.repeat(white, 5), 10_000) > 5 * 4 * 0.9


def test_bins_keep_a_narrow_peak_in_a_wide_trace():
    fields = np.linspace(-9, 9, 200_001)
    centre = graphene.focusing_field(BAR.fermi_energy, 1)
    rows = Data.of(BAR, (fields, np.exp(-(((fields - centre) / 0.02) ** 2))), None)
    (bins,) = rows.binned(BAR, [BAR.material.wave_number(BAR.fermi_energy)], 0.01)
    assert len(bins.B) < 1000
    assert bins.R.max() > 0.99


def test_rows_that_are_not_finite_are_left_out():
    with pytest.warns(tmf.TmfWarning, match="1 rows"):
        assert Data.of(BAR, (np.arange(3), np.array([5, np.nan, 7])), None).trace.values.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("trace", "options", "message"),
    [
        ("sweep.dat", {}, "read_trace"),
        (xr.DataArray(np.ones((2, 2))), {}, "a DataArray over B"),
        ((B, B[1:]), {}, "41 fields but 40"),
        ((B, B + 1j), {}, "real numbers"),
        ((0 * B, B), {}, "no two different fields"),
        ((B[:4], B[:4]), {}, "at least 6"),
        ((1e5 * B, B), {}, "mT, G or Oe"),
        ((B, B), {"parameters": ["mass"]}, "'mass' is not a parameter"),
        ((B, B), {"parameters": ["mobility", "mean_free_path"]}, "not both"),
        ((B, B), {"parameters": ["crystal_angle"]}, "is a circle"),
        ((B, B), {"parameters": ["density_per_volt"]}, "need a map"),
        ((B, B), {"parameters": ["resistance_offset"], "background": 0}, "holds a constant already"),
        ((B, B), {"absolute": True}, "Give its degree"),
        ((B, B), {"background": -1}, "degree of a polynomial"),
        ((B, B), {"window": 0.3}, "lowest and the highest"),
        ((B, B), {"window": (1, 2)}, "No field lies"),
        ((B[:8], B[:8]), {"background": 3}, "at least 10"),
        ((B, B), {"parameters": []}, "one or more"),
        ((B, B), {"bounds": {"field_offset": (0, 1)}}, "can be bounded"),
        ((B, B), {"bounds": {"density": (-1e11, 1e12)}}, "sign"),
        ((B, B), {"bounds": {"specularity": (1, 1)}}, "equal"),
        ((B, B), {"temperature": [4, 10]}, "single number"),
        ((B, B), {"temperature": -1}, "temperature"),
        ((B, B), {"parameters": ["mean_free_path"], "bounds": {"mean_free_path": (1e-6, 1)}}, "metres"),
    ],
)
def test_bad_input_is_refused(trace, options, message):
    with pytest.raises(tmf.TmfError, match=message):
        fit(BAR, trace, **options)


def test_a_device_with_a_potential_is_refused():
    with pytest.raises(tmf.TmfError, match="puddles=None"):
        fit(BAR.replace(puddles=tmf.Puddles(rms=5, length="50 nm")), (B, B))


def test_the_traces_own_temperature_is_used_unless_one_is_given_or_the_material_has_no_band():
    rows = Data.of(BAR, xr.DataArray(B, {"B": B}).assign_coords(temperature=((), 4200, {"units": "mK"})), None)
    square = BAR.replace(density=4e11, material=tmf.materials.Contour([(1, 0), (0, 1), (-1, 0), (0, -1)]))
    found = rows.temperature(BAR, 0), rows.temperature(BAR, 10), rows.temperature(square, 0)
    assert found == pytest.approx((4.2, 10, 0))
