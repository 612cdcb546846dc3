"""The fit on other Fermi contours, as in benchmarks/fit_hexagon.py."""

import pytest

from benchmarks import fit_hexagon


def test_the_density_and_the_angle_of_a_hexagon_are_found():
    best = fit_hexagon.fitted(fit_hexagon.bar(0.25, 60), 21, 4000)
    assert best.values["density"] == pytest.approx(fit_hexagon.DENSITY, rel=0.02)
    assert abs(fit_hexagon.angle_miss(best, 21)) < 3
    assert best.device.crystal_angle == best.values["crystal_angle"]
    assert "repeats every 60°" in str(best) and "mirror" in str(best)
