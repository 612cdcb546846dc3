import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import special
from shapely import affinity, box

import tmf
from tmf.device import description
from tmf.device.potential import Potential
from tmf.physics import graphene

BAR = tmf.presets.focusing_bar()
POINTS = np.random.default_rng(0).uniform((0, 0), (4, 2), (2000, 2)).T


def gated(**gates):
    return BAR.replace(gates=gates)


def ramp(x=(-1, 0, 1, 2.5, 5), y=(0, 1, 1.5, 2), **attrs):
    x, y = np.array(x, float), np.array(y, float)
    return xr.DataArray(x**3 / 10 + y[:, None] * x, {"y": y, "x": x}, ("y", "x"), attrs=attrs)


def test_a_straight_edge_rises_from_10_to_90_per_cent_over_its_width():
    V = Potential.of(gated(top=tmf.Gate(box(2, -1, 6, 3), density=-4e11, width="40 nm")))
    step = BAR.fermi_energy + graphene.fermi_energy(4e11)
    np.testing.assert_allclose(V([1, 1.98, 2, 2.02, 3], 1), step * np.array([0, 0.1, 0.5, 0.9, 1]), atol=1e-6)


@pytest.mark.parametrize("pieces", [1, 10])
def test_a_turned_rectangle_is_the_product_of_two_blurred_steps(pieces):
    shape = affinity.rotate(shapely.segmentize(box(1.5, 0.8, 2.5, 1.2), 1 / pieces), 0.4, (2, 1), use_radians=True)
    V = Potential.of(gated(top=tmf.Gate(shape, fermi_energy=BAR.fermi_energy - 1, width=0.3)))
    local, sigma = (POINTS[0] - 2 + 1j * (POINTS[1] - 1)) * np.exp(-0.4j), 0.3 / (2 * special.ndtri(0.9))
    u, v = (
        special.ndtr((half + at) / sigma) - special.ndtr((at - half) / sigma)
        for at, half in ((local.real, 0.5), (local.imag, 0.2))
    )
    np.testing.assert_allclose(V(*POINTS), u * v, atol=1e-8)


def test_abutting_gates_leave_no_seam_and_the_later_of_two_acts():
    gate = lambda low, high, energy: tmf.Gate(box(low, -1, high, 3), fermi_energy=energy)  # noqa: E731
    x = np.linspace(1.5, 2.5, 101)
    np.testing.assert_allclose(Potential.of(gated(a=gate(1, 2, 10), b=gate(2, 3, 10)))(x, 1), 56.86, atol=1e-7)
    np.testing.assert_allclose(Potential.of(gated(a=gate(0, 4, 10), b=gate(1, 3, 30)))(x, 1), 36.86, atol=1e-7)


def test_puddles_have_their_rms_and_correlation():
    device = BAR.replace(puddles=tmf.Puddles(rms=5, length="20 nm"))
    x, y = np.random.default_rng(1).uniform((0, 0), (3.9, 2), (40_000, 2)).T
    V = Potential.of(device)
    for distance in 0, 0.02, 0.04:  # 6,000 independent patches leave 2 % of scatter
        assert (V(x, y) * V(x + distance, y)).mean() / 25 == pytest.approx(np.exp(-(distance**2) / 8e-4), abs=0.05)
    assert abs((V(x, y) * Potential.of(device, sample=1)(x, y)).mean()) / 25 < 0.05


def test_a_sampled_cubic_is_exact_and_its_units_count():
    x, y = POINTS
    np.testing.assert_allclose(Potential.of(BAR.replace(potential=ramp()))(x, y), x**3 / 10 + x * y, atol=1e-12)
    other = (ramp() / 1000).assign_attrs(units="eV").assign_coords(x=("x", ramp().x.values * 1000, {"units": "nm"}))
    xr.testing.assert_allclose(BAR.replace(potential=other).potential, ramp().T)


EVERYTHING = BAR.replace(
    gates={"top gate": tmf.Gate(shapely.Point(2, 1).buffer(0.5) - box(1.9, 0.9, 2.1, 1.1), density=0, width=0.1)},
    puddles=tmf.Puddles(rms=3),
    potential=ramp(),
    crystal_angle=17,
    mobility="20 m^2/Vs",
    overlap="edge",
)


def test_the_gradient_is_that_of_the_potential():
    V, (x, y), h = Potential.of(EVERYTHING), POINTS, 1e-5
    expected = [(V(x + h, y) - V(x - h, y)) / (2 * h), (V(x, y + h) - V(x, y - h)) / (2 * h)]
    np.testing.assert_allclose(V.gradient(x, y), expected, atol=1e-3)


def test_a_stored_device_has_the_same_potential():
    copy = description.from_json(description.to_json(EVERYTHING))
    assert copy == EVERYTHING == EVERYTHING.replace() != BAR
    np.testing.assert_array_equal(Potential.of(copy)(*POINTS), Potential.of(EVERYTHING)(*POINTS))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gated(top=tmf.Gate(box(7, 0, 8, 1), density=1e12)), "Gate 'top' misses the body by 3 µm"),
        (lambda: tmf.Gate(box(0, 0, 1, 1), density=-3.5), "volts"),
        (lambda: tmf.Gate(box(0, 0, 1, 1), density=1e12, width=4e-8), "sharper than the lattice"),
        (lambda: gated(top=tmf.Gate(box(0, 0, 1, 1), density=1e12, width=40)), "write '40 nm'"),
        (lambda: gated(B=tmf.Gate(box(0, 0, 1, 1), density=1e12)), "cannot be named 'B'"),
        (lambda: gated(top=tmf.Gate(box(0, 0, 1, 1), fermi_energy="3 eV")), "past the hopping"),
        (lambda: gated(a=tmf.Gate(box(1, 0, 2, 1), density=0), b=tmf.Gate(box(0, 0, 3, 1), density=0)), "hidden"),
        (lambda: BAR.replace(potential=ramp(x=(0, 1, 3))), "the body needs x = 0 to 4"),
        (lambda: BAR.replace(potential=ramp().where(lambda V: V.x != 1)), r"not finite at 4 points, such as \(1, 0\)"),
        (lambda: BAR.replace(potential=ramp(units="V")), "in volts"),
        (lambda: BAR.replace(potential=np.zeros((3, 3))), "xarray.DataArray"),
        (lambda: BAR.replace(potential=ramp(np.linspace(0, 4, 1001), np.linspace(0, 2, 1000))), "Too many samples"),
        (lambda: BAR.replace(puddles=tmf.Puddles(rms=5, length=50)), "write '50 nm'"),
        (lambda: BAR.replace(puddles=tmf.Puddles(rms=900)), "past the hopping"),
    ],
)
def test_bad_input_is_refused_in_words(make, message):
    with pytest.raises(tmf.TmfError, match=message):
        make()
