import numpy as np
import pytest

import tmf
from tmf.fitting import Fit

BAR = tmf.presets.focusing_bar()


@pytest.fixture(scope="module")
def result():
    return tmf.classical.transmission(BAR, [0.2, 0.1, 0.15, 0.05], rays=400, workers=1)


@pytest.fixture
def best(result):
    values = {"density": 4e11, "field_offset": 0.01, "amplitude": 2.0}
    curve = result.resistance.reset_coords(drop=True)
    return Fit(values, dict.fromkeys(values, 0.1), {"density": "why"}, BAR, curve + 3, curve, 0.0)


def test_the_data_lie_under_both_models_with_their_residuals(best, result):
    top, bottom = tmf.plot.fit(best, quantum=result.assign_coords(model="quantum")).axes
    data, classical, quantum = top.lines
    R = result.resistance.sortby("B")
    np.testing.assert_allclose(data.get_ydata(), best.trace)
    np.testing.assert_allclose(classical.get_data(), [R.B, R])
    np.testing.assert_allclose(quantum.get_data(), [R.B + 0.01, 2 * R])
    np.testing.assert_allclose(bottom.lines[1].get_ydata(), 3)
    assert "density not constrained" in top.get_title()


def test_other_input_is_refused(best, result):
    with pytest.raises(tmf.TmfError, match="result of tmf"):
        tmf.plot.fit(result)
    with pytest.raises(tmf.TmfError, match="only the classical"):
        tmf.plot.fit(best, quantum=result)
