import numpy as np
import pytest
from scipy import constants

import tmf
from tmf.fitting import gate_density

OXIDE = {"thickness": "300 nm", "permittivity": 3.9}


def test_graphene_follows_the_closed_form_on_both_sides_of_neutrality():
    volts = np.array([-3, -0.05, 0, 0.05, 3])
    inverse = constants.e * 5e-9 / (3.4 * constants.epsilon_0)  # V = inverse n + root √n, with n in m⁻²
    root = constants.hbar * 1e6 * np.sqrt(np.pi) / constants.e
    expected = np.sign(volts) * ((np.sqrt(root**2 + 4 * inverse * abs(volts)) - root) / (2 * inverse)) ** 2
    material = tmf.materials.Graphene(velocity=1e6)
    found = gate_density(volts + 1, thickness="5 nm", permittivity=3.4, neutrality_voltage=1, material=material)
    np.testing.assert_allclose(found, 1e-4 * expected, rtol=1e-6)


def test_a_stack_and_a_parabolic_band_are_capacitors_in_series():
    quantum = constants.e**2 * 0.067 * constants.m_e / (np.pi * constants.hbar**2)
    inverse = (40e-9 / 12.9 + 10e-9 / 9) / constants.epsilon_0 + 1 / quantum
    found = gate_density(0.5, thickness=[0.04, 0.01], permittivity=[12.9, 9], material=tmf.materials.Parabolic(0.067))
    assert found == pytest.approx(0.5e-4 / constants.e / inverse, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thickness": 3e-7}, "with its unit"),
        ({"permittivity": 3.45e-11}, "relative"),
        ({"permittivity": [3.9, 3.4]}, "one for each layer"),
        ({"material": "graphene"}, "material must be"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(tmf.TmfError, match=message):
        gate_density(1, **OXIDE | change)
