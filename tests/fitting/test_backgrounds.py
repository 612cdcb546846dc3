"""A synthetic trace with a background, oscillations, a lag and a weak signal, as in benchmarks/fit_traces.py."""

import re

import numpy as np
import pytest

import tmf
from benchmarks import fit_traces, synthetic

BAR = tmf.presets.focusing_bar(specularity=0.7)


@pytest.fixture(scope="module")
def trace():
    B = np.linspace(-0.16, 0.46, 125)
    curve = tmf.classical.transmission(BAR, B, channels="continuous", rays=16_000, seed=99, workers=1).resistance
    return synthetic.measured(curve, BAR.density, fit_traces.SWEEP, np.random.default_rng(0))


@pytest.fixture(scope="module")
def best(trace):
    guess = BAR.replace(density=3e11, specularity=1)
    return tmf.fit(guess, trace, parameters=fit_traces.NAMES, background=2, absolute=True, rays=16_000, workers=1)


def test_the_sample_is_found_under_all_of_it(best):
    assert best.values["density"] == pytest.approx(BAR.density, rel=0.02)
    assert best.values["specularity"] == pytest.approx(0.7, abs=0.1)
    for name, truth in zip(fit_traces.NAMES, (BAR.density, 0.7, synthetic.AMPLITUDE), strict=True):
        assert abs(best.values[name] - truth) < 3.5 * best.errors[name], best
    assert best.rms == pytest.approx(synthetic.NOISE, rel=0.15)


def test_the_background_the_lag_and_the_oscillations_are_reported(best):
    B, text = best.trace.B, str(best)
    np.testing.assert_allclose(best.background, 15 + 60 * abs(B) + 200 * B**2, atol=3)
    assert float(re.search(r"lags the field by (\S+)", text)[1]) == pytest.approx(1e3 * synthetic.LAG, abs=0.3)
    assert float(re.search(r"fitted too, at (\S+) T", text)[1]) == pytest.approx(4.136, rel=0.03)  # n h/4e


def test_the_plot_shows_the_background_and_keeps_the_two_sweeps_apart(best):
    _, curve, background = tmf.plot.fit(best).axes[0].lines
    assert np.isnan(curve.get_ydata()).sum() == 1 and background.get_label() == "background"


def test_a_window_keeps_its_rows_and_a_missing_background_is_named(trace):
    with pytest.warns(tmf.TmfWarning, match="background"):
        best = tmf.fit(BAR, trace, window=("51 mT", 0.301), rays=2000, workers=1)
    assert best.trace.size == ((trace[0] >= 0.051) & (trace[0] <= 0.301)).sum()
    assert best.background is None
