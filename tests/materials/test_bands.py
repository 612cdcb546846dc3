"""Each material's contours and densities, against formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import constants

import tmf
from tests.materials.samples import CIRCLE, HEXAGON, KINETIC, SQUARE, TREFOIL, band, polar
from tmf import TmfError
from tmf.materials import Bilayer, Contour, Graphene, Parabolic
from tmf.materials.fermi_surface import area, edges

PARABOLA = band(lambda x, y: KINETIC / 0.067 * (x**2 + y**2) - 40, 0.4)
ALL = [Graphene(velocity=1e6), Parabolic(0.2, valleys=2), Bilayer(gap=30), Contour([HEXAGON, CIRCLE / 2]), PARABOLA]
X = np.linspace(-1, 1, 50)


def sheets(material, density):
    return material.fermi_surface(float(material.fermi_energy(density))).sheets


@pytest.mark.parametrize("material", ALL, ids=repr)
def test_the_contours_hold_the_density_and_survive_a_journey(material):
    for density in (3e10, 2e12) if material is PARABOLA else (-2e12, 3e10):
        energy = float(material.fermi_energy(density))
        assert material.density(energy) == pytest.approx(density, rel=1e-6)
        assert material.fermi_surface(energy).density == pytest.approx(density, rel=1e-4)
    assert pickle.loads(pickle.dumps(material)) == material
    assert ALL.count(material) == 1


def test_fermi_energies():
    k = np.sqrt(2 * np.pi * 2e15)  # 1/m, for one valley
    kinetic = (constants.hbar * k) ** 2 / (2 * 0.067 * constants.m_e) / constants.e * 1e3
    assert Parabolic(0.067).fermi_energy(2e11) == pytest.approx(kinetic)
    assert PARABOLA.fermi_energy(2e11) + 40 == pytest.approx(kinetic, rel=1e-4)
    assert Graphene(velocity=1e6).fermi_energy(-4e11) == pytest.approx(-constants.hbar * 1e6 * k / constants.e * 1e3)


def test_an_unwarped_bilayer_is_a_circle_on_the_hyperbola():
    slope, k = 1.5 * 0.142e-3 * 3160, np.sqrt(np.pi * 1e4)
    plain = Bilayer(gamma3=0, gamma4=0)
    assert plain.fermi_energy(1e12) == pytest.approx(np.hypot(381 / 2, slope * k) - 381 / 2, rel=1e-4)
    assert abs(sheets(plain, 1e12)[0]) == pytest.approx(k, rel=1e-4)


@pytest.mark.parametrize(
    ("gap", "density", "signs"),
    [(0, 1e12, [1]), (0, 5e9, [1] * 4), (50, -5e10, [-1] * 3), (100, 1e11, [1] * 3), (0, 4e13, [1, 1])],
)
def test_a_bilayer_has_its_pockets_where_its_hamiltonian_does(gap, density, signs):
    bilayer = Bilayer(gap=gap)
    energy, found = bilayer.fermi_energy(density), sheets(bilayer, density)
    assert [np.sign(area(sheet)) for sheet in found] == 2 * signs
    for sheet in found[: len(signs)]:
        for k, step in zip(sheet[::40], edges(sheet)[::40], strict=True):
            levels = np.linalg.eigvalsh(bilayer.hamiltonian(k))
            which = abs(levels - energy).argmin()
            assert levels[which] == pytest.approx(energy, abs=1e-6)
            assert np.linalg.eigvalsh(bilayer.hamiltonian(k - 1e-3j * step / abs(step)))[which] > energy


def test_the_sign_of_gamma3_only_swaps_the_valleys():
    own, image = sheets(Bilayer(gap=20), 1e12)
    swapped = sheets(Bilayer(gap=20, gamma3=-380), 1e12)[0]
    assert abs(swapped[:, None] - image).min(1).max() < 1e-6 < abs(swapped[:, None] - own).min(1).max()


def test_a_band_gives_rings_pockets_and_holes():
    hat = band(lambda x, y: 2000 * (x**2 + y**2 - 0.04) ** 2, 0.5)
    radii = {np.sign(area(sheet)): abs(sheet).mean() / 1e3 for sheet in hat.fermi_surface(0.8).sheets}
    assert radii == pytest.approx({1: 0.06**0.5, -1: 0.02**0.5}, rel=1e-3)
    wells = band(lambda x, y: -2000 * (x**2 - 0.04) ** 2 - 300 * y**2, 0.5)
    assert [np.sign(area(sheet)) for sheet in sheets(wells, -1e11)] == [-1, -1]


def test_a_band_may_come_in_any_layout_or_unit():
    kx, ky = np.linspace(-1, 1, 9), np.linspace(-2, 2, 13)
    x, y = np.meshgrid(kx, ky, indexing="ij")
    energy = 100 * x**2 + 30 * y**2 + 20 * x * y
    for given in (
        Contour.from_band(kx, ky, energy.T),
        Contour.from_band(x, y, energy),
        Contour.from_band(kx[::-1] / 10, ky / 10, energy[::-1].T, unit="1/Å"),
        Contour.from_band(kx, ky, xr.DataArray(energy / 1e3, dims=("kx", "ky"), attrs={"units": "eV"})),
    ):
        k = given.fermi_surface(10.0).sheets[0] / 1e3
        assert 100 * k.real**2 + 30 * k.imag**2 + 20 * k.real * k.imag == pytest.approx(10)


@pytest.mark.parametrize(
    "points",
    [HEXAGON[::-1] * 1e9, np.vstack([HEXAGON, HEXAGON[:1]]), HEXAGON.tolist(), [HEXAGON], pd.DataFrame(HEXAGON)],
    ids=["clockwise in SI", "closed", "list", "one sheet", "table"],
)
def test_only_the_shape_of_a_contour_counts(points):
    (found,), (expected,) = sheets(Contour(points), 2e11), sheets(Contour(HEXAGON), 2e11)
    assert area(found) == pytest.approx(2 * np.pi**2 * 2e3)
    assert len(found) == 360 and abs(found[:, None] - expected).min(1).max() < 1e-9


def test_a_long_straight_side_closes_a_contour_if_the_first_point_is_repeated():
    half = Contour(np.vstack([CIRCLE[:181], CIRCLE[:1]]), valleys=2)
    assert pickle.loads(pickle.dumps(half)) == half
    assert len(sheets(half, 2e11)[0]) == 181


def test_channels_follow_the_width_of_the_contour_and_count_its_bays():
    square = Contour(SQUARE).fermi_surface(1.0)
    assert square.channels(np.array([1, np.exp(0.25j * np.pi)])) == pytest.approx(
        np.sqrt([np.pi, 2 * np.pi]) / 2 / np.pi
    )
    surface, step = Contour(TREFOIL, valleys=2).fermi_surface(1.0), np.exp(1j * np.linspace(0, 6, 50))
    expected = 2 * abs((edges(surface.sheets[0])[:, None] / step).real).sum(0) / (4 * np.pi)
    assert surface.channels(step) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Contour(np.c_[X, 1 + 0.2 * np.cos(np.pi * X)]), "open Fermi sheet"),
        (lambda: Contour([CIRCLE, np.c_[X, np.sin(2 * np.pi * X)]]), "Sheet 2 .* open Fermi sheet"),
        (lambda: Contour([(0, 0), (2, 2), (2, 0), (0, 2)]), r"crosses itself at \(1, 1\)"),
        (lambda: Contour(polar(np.ones_like, 10_001)), "10,001, and the limit is 10,000"),
        (lambda: Contour(HEXAGON.T), r"shape \(2, 360\)"),
        (lambda: Contour(np.c_[X, X]), "encloses no area"),
        (lambda: Contour(HEXAGON * np.nan), "finite"),
        (lambda: Contour("contour.csv"), "list of .* pairs"),
        (lambda: Contour([]), "list of .* pairs"),
        (lambda: Contour(HEXAGON, valleys=0), "valleys"),
        (lambda: band(lambda x, y: y**2), "sheets are open"),
        (lambda: PARABOLA.fermi_energy(1e13), r"open Fermi sheet.* up to 2.5\de\+12"),
        (lambda: PARABOLA.fermi_energy(-1e11), "has them for electrons"),
        (lambda: PARABOLA.fermi_surface(60), "sheet is open"),
        (lambda: Contour.from_band(X, X[:9], np.zeros((50, 9))), "a row for each ky"),
        (lambda: Bilayer(gamma0=3.16), "Is it in meV"),
        (lambda: Parabolic(6.1e-32), "electron masses"),
        (lambda: Graphene(velocity=1), "m/s"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(TmfError, match=words):
        make()


@pytest.mark.parametrize(
    "make", [lambda: Contour(TREFOIL, valleys=3), lambda: band(lambda x, y: x**2 + y**2 + 0.3 * (x**3 - 3 * x * y**2))]
)
def test_a_valley_without_its_image_is_pointed_out(make):
    with pytest.warns(tmf.TmfWarning, match="breaks time reversal"):
        make()


def test_a_noisy_contour_is_pointed_out():
    with pytest.warns(tmf.TmfWarning, match="zigzags"):
        Contour(polar(lambda angle: np.random.default_rng(0).normal(1, 0.005, len(angle))), valleys=2)
