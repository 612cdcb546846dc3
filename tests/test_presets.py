from pathlib import Path

import numpy as np
import pytest

import tmf
from tmf import presets
from tmf.device import mouths


def centres(device):
    return [(mouth.runs[0][0] + mouth.runs[0][-1]) / 2 for mouth in mouths.mouths(device)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("focusing_bar", [(0, 1), (1.5, 2), (2.5, 2), (4, 1)]),
        ("opposite_probes", [(0, 1), (1.5, 2), (4, 1), (2.5, 0)]),
        ("five_terminal", [(0, 1), (1.5, 2), (2.5, 2), (4, 1), (2, 0)]),
        ("hall_bar", [(0, 0.5), (1, 1), (2, 1), (3, 0.5), (2, 0), (1, 0)]),
        ("hall_cross", [(-1, 0), (0, 1), (1, 0), (0, -1)]),
    ],
)
def test_the_leads_are_where_the_paper_and_the_docstrings_put_them(name, expected):
    device = getattr(presets, name)()
    assert list(device.leads) == [str(number) for number in range(1, len(expected) + 1)]
    np.testing.assert_allclose(centres(device), expected, atol=1e-12)
    assert device.fermi_energy == 66.86


def test_lengths_take_units_and_device_options_pass_through():
    device = presets.focusing_bar(width="500 nm", left=0.2, spacing=0.3, right=3.5, probe_width=0.1, density=-1e12)
    np.testing.assert_allclose(centres(device), [(0, 0.25), (0.2, 0.5), (0.5, 0.5), (4, 0.25)])
    assert device.density == -1e12
    assert presets.hall_bar(voltage=(2, 6)).voltage == ("2", "6")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"left": 0.1}, "does not fit"),
        ({"spacing": 0.2}, "overlap"),
        ({"width": -1}, "width must be positive"),
        ({"probe_width": 3.7e-7}, "metres.*probe_width=0.37.*probe_width='3.7e-07 m'"),
        ({"width": 2e-6, "spacing": 1e-6, "probe_width": 4e-7, "left": 1e-6, "right": 1e-6}, "metres.*width=2,"),
        ({"probe_width": 370}, "does not fit.*'370 nm'"),
        ({"width": 2000, "spacing": 1000, "probe_width": 370, "left": 1500, "right": 1500}, "most. A bare length"),
        ({"unit": "nm"}, "no unit option"),
    ],
)
def test_an_impossible_bar_is_refused(options, message):
    with pytest.raises(tmf.TmfError, match=message):
        presets.focusing_bar(**options)


def test_the_example_file_is_the_papers_bar():
    assert tmf.read_device(Path(__file__).parents[1] / "examples" / "focusing_bar.toml") == presets.focusing_bar()
