import math

import numpy as np
import pint
import pytest

import tmf
from tmf.base import units


@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        (2, "um", 2),
        ("2", "um", 2),
        ("370 nm", "um", 0.37),
        ("370NM", "um", 0.37),
        ("1.5 µm", "um", 1.5),
        ("1.5 μm", "um", 1.5),  # the Greek letter, not the micro sign
        ("10 Å", "um", 1e-3),
        ("−150 mT", "T", -0.15),
        ("1500 Oe", "T", 0.15),
        ("1.5 kG", "T", 0.15),
        ("1.31 eV", "meV", 1310),
        ("4e15 m^-2", "cm^-2", 4e11),
        ("4e11 cm⁻²", "cm^-2", 4e11),
        ("4e11 cm-2", "cm^-2", 4e11),
        ("4e11 /cm2", "cm^-2", 4e11),
        ("300 mK", "K", 0.3),
        ("20 °C", "K", 293.15),
        ("30°", "degree", 30),
        ("1 rad", "degree", 180 / math.pi),
        ("2 kΩ", "ohm", 2000),
        ("2 mOhm", "ohm", 0.002),
    ],
)
def test_quantities_as_people_type_them(given, unit, expected):
    assert units.number(given, unit, "x") == pytest.approx(expected, rel=1e-12)


def test_quantities_of_the_users_own_registry():
    quantity = pint.UnitRegistry().Quantity
    np.testing.assert_allclose(units.array(quantity([1, 2], "mT"), "T", "B"), [1e-3, 2e-3])
    assert units.number(quantity(4e15, "1/m^2"), "cm^-2", "density") == pytest.approx(4e11)
    assert units.number(quantity(100, "gauss"), "T", "B") == pytest.approx(0.01)


@pytest.mark.parametrize(
    "given",
    ["wide", "3 kg", "3 furlongz", "1,5 um", "1 um**9**9**9", "1 __import__('os')", True, None, 1j, [1], 10**400],
)
def test_anything_else_is_refused_by_name(given):
    with pytest.raises(tmf.TmfError, match=r"^width"):
        units.number(given, "um", "width")


def test_only_a_length_that_may_be_infinite_is():
    assert units.positive("inf", "um", "mean_free_path", infinite=True) == math.inf
    for given in math.inf, math.nan, 0, "-1 nm":
        with pytest.raises(tmf.TmfError, match="width must be"):
            units.positive(given, "um", "width")


def test_counts_and_ratios():
    assert units.count("3", "rays") == 3 and units.ratio("\xa00.85 ", "specularity", 0, 1) == 0.85
    assert units.count(2e5, "rays") == 200_000 and units.ratio(np.float32(0.5), "specularity", 0, 1) == 0.5
    for given in 0, 1.5, True, "3 nm", "1.5", math.inf, math.nan:
        with pytest.raises(tmf.TmfError, match="rays must be a whole number"):
            units.count(given, "rays")
    for given in -0.1, 1.1, True, math.nan:
        with pytest.raises(tmf.TmfError, match="from 0 to 1"):
            units.ratio(given, "specularity", 0, 1)
