import numpy as np
import pytest
import shapely
import xarray as xr
from shapely import affinity

import tmf
from tmf.base import limits
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()


def transformed(device, change):
    return device.replace(body=change(device.body), leads={name: change(lead) for name, lead in device.leads.items()})


def test_the_papers_bar_gets_the_papers_range_with_exact_opposites():
    B = Axes.of(BAR, None).B
    np.testing.assert_allclose(B, np.linspace(-0.1, 0.4, 101), atol=1e-15)
    assert set(-B[B < 0]) <= set(B)


@pytest.mark.parametrize(
    ("device", "sign"),
    [
        (BAR.replace(fermi_energy=-66.86), -1),
        (transformed(BAR, lambda shape: affinity.scale(shape, 1, -1, origin=(0, 0))), -1),
        (BAR.replace(current=(3, 4), voltage=(2, 1)), -1),
        (transformed(BAR, lambda shape: affinity.rotate(shape, 117, origin=(5, 5))), 1),
    ],
)
def test_the_default_range_follows_the_hand_of_the_orbits(device, sign):
    np.testing.assert_array_equal(Axes.of(device, None).B, np.sort(sign * Axes.of(BAR, None).B))


def test_a_sweep_over_both_carriers_covers_the_peaks_of_both():
    B = Axes.of(BAR, None, density=[-4e11, 0, 16e11]).B
    assert B.min() < -2 * 0.1476 and B.max() > 4 * 0.1476


@pytest.mark.parametrize("width", [0.02, 1, 300])
def test_a_device_that_does_not_focus_gets_both_signs_past_the_last_orbit_that_spans_it(width):
    leads = {1: shapely.box(-width, 0, 0, width), 2: shapely.box(3 * width, 0, 4 * width, width)}
    B = Axes.of(tmf.Device(shapely.box(0, 0, 3 * width, width), leads, density=4e11), None).B
    np.testing.assert_array_equal(B, -B[::-1])
    assert 70 < len(B) < 145
    assert B.max() == pytest.approx(2 * 0.1476 / width, rel=0.03)


def test_only_an_array_is_a_dimension():
    assert Axes.of(BAR, 0.1, density=1e12, temperature=4).dims == ("B",)
    assert Axes.of(BAR, [0.1], temperature=[4]).dims == ("temperature", "B")
    assert Axes.of(BAR, [0, 1, 2], density=[1e12, 2e12], temperature=[4]).shape == (2, 1, 3)


def test_units_are_converted_and_the_callers_array_is_not_shared():
    temperature = np.array([1.0, 2.0])
    axes = Axes.of(BAR, ["150 mT", "1 kG", 2], density="4e15 m^-2", temperature=temperature)
    temperature[0] = 9
    np.testing.assert_allclose([*axes.B, *axes.density, *axes.temperature], [0.15, 0.1, 2, 4e11, 1, 2])
    assert axes.fermi_energy[0] == pytest.approx(66.86, abs=0.01)


def test_the_middle_of_a_density_sweep_is_exactly_zero():
    assert Axes.of(BAR, 0, density=np.arange(-0.3, 0.35, 0.1) * 1e12).fermi_energy[3] == 0


@pytest.mark.parametrize(
    ("B", "options", "message"),
    [
        ([0, np.nan], {}, "B must be finite"),
        ([], {}, "one or more"),
        ([[0, 1]], {}, "flat list"),
        ("3 kg", {}, "not a unit that converts to T"),
        (90000, {}, "mT, G or Oe"),
        (0, {"temperature": -1}, "temperature must be from 0"),
        (0, {"density": [0.1, 0.4]}, "units of 1e12"),
        (0, {"density": [0, 4e15]}, "m⁻²"),
        (0, {"density": 0}, "Dirac point"),
    ],
)
def test_a_mistake_is_named(B, options, message):
    with pytest.raises(tmf.TmfError, match=message):
        Axes.of(BAR, B, **options)


@pytest.mark.parametrize(("B", "temperature"), [(range(10**12), 0), (np.zeros(1001), np.ones(1000))])
def test_too_many_points_are_refused(B, temperature):
    with pytest.raises(tmf.TooLargeError, match=f"{limits.SWEEP_POINTS:,}"):
        Axes.of(BAR, B, temperature=temperature)


def test_a_data_array_is_converted_from_its_own_unit():
    fields = xr.DataArray([0, 140], dims="B", attrs={"units": "mT"})
    np.testing.assert_allclose(Axes.of(tmf.presets.focusing_bar(), fields).B, [0, 0.14])
    with pytest.raises(tmf.TmfError, match="given in 'K'"):
        Axes.of(tmf.presets.focusing_bar(), fields.assign_attrs(units="K"))


def test_a_mobility_gives_each_density_its_own_mean_free_path():
    density = np.array([-1e12, 4e12])
    expected = 1.054571817e-34 * np.sqrt(np.pi * abs(density) * 1e4) * 10 / 1.602176634e-19 * 1e6
    for mobility in 1e5, "10 m^2/Vs", "1e5 cm²/(V s)":
        device = tmf.presets.focusing_bar(mobility=mobility)
        np.testing.assert_allclose(Axes.of(device, 0, density=density).mean_free_path, expected)
    assert device.replace(mean_free_path=2).mobility is None
