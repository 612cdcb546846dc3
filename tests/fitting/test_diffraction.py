"""The model errors, on a bar that was not in their calibration."""

import math

import numpy as np
import pytest

import tmf
from benchmarks import fit_calibration, fit_quantum
from benchmarks.perfect_bars import Bar
from tmf.fitting import diffraction


def test_both_errors_together_cover_a_perfect_bar(tmp_path):
    bar = Bar(70, 0.37, fields=37, spacing=0.15, width=2, end=1.5)
    best = fit_quantum.fitted(bar, 12_000, tmp_path)
    assert best.values["specularity"] < 0.98  # diffraction reads as roughness
    assert all(abs(pull) < 2 for pull in fit_quantum.pulls(best, bar).values()), best
    assert best.model_errors["specularity"] < 0.1 and best.model_errors["density"] < 0.02 * bar.device.density
    assert str(best).count("model error ±") == 2 and "only a guide" not in str(best)


def test_a_fit_beyond_the_calibration_says_so():
    device = tmf.presets.focusing_bar(material=tmf.materials.Parabolic(mass=0.067), density=2e12)
    B = np.linspace(0.1, 1, 30)
    R = tmf.classical.transmission(device, B, rays=2000, seed=1, workers=1).resistance
    best = tmf.fit(device.replace(density=3e12), R, parameters=("density", "field_offset"), rays=2000, workers=1)
    assert best.values["density"] == pytest.approx(2e12, rel=0.05)
    assert "k_F w is 13" in str(best) and "monolayer" in str(best)
    assert math.isnan(best.model_errors["field_offset"]) and "model error not known" in str(best)


def test_the_calibration_recovers_a_known_law():
    k_w = np.geomspace(3, 90, 4000)
    found = fit_calibration.law(k_w, np.random.default_rng(0).normal(0, diffraction.Law(0.05, 0.6)(k_w)))
    assert found == pytest.approx((0.05, 0.6), rel=0.05)
