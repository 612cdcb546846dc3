import json

import pytest

import tmf
from tests import synthetic
from tmf.comparison import side_by_side
from tmf.results import mismatches

BAR = tmf.presets.focusing_bar()


def both(device=BAR, **attrs):
    return side_by_side(synthetic.result("quantum", device).assign_attrs(attrs), synthetic.result("classical", device))


@pytest.mark.parametrize(
    ("quantum", "classical", "told"), [(19, 239, True), (70, 100, True), (80, 100, False), (1, 2.2, False)]
)
def test_channels_count_as_different_beyond_a_quarter_and_rounding(quantum, classical, told):
    result = both()
    result["channels"] = result.channels * 0 + 10
    result.channels.loc[{"lead": "2"}] = [quantum, classical]
    assert [f"{quantum} against {classical} in lead 2" in line for line in mismatches.of(result)] == [True] * told


@pytest.mark.parametrize(
    ("device", "attrs", "words"),
    [
        (BAR, {"scale": 20.05}, "scaled by s = 20.05"),
        (BAR, {"options": json.dumps({"quantum": {"roughness": {"depth": 2}}})}, "Only the lattice has rough walls"),
        (BAR.replace(specularity=0.7), {}, "Only the billiard has diffuse walls"),
        (BAR.replace(mobility=1e5), {}, "Only the billiard has bulk scattering"),
    ],
)
def test_each_mismatch_is_stored_with_the_result_and_needs_both_models(device, attrs, words):
    result = both(device, **attrs)
    assert words in result.attrs["mismatches"] and words not in both().attrs.get("mismatches", "")
    assert mismatches.of(result.sel(model="quantum")) == []
