import itertools

import numpy as np
import pytest
from scipy import constants, linalg

from tests.synthetic import transmissions
from tmf.physics import buttiker

QUANTUM = constants.h / (2 * constants.e**2)


def test_two_leads_give_landauers_formula():
    assert buttiker.resistance([[2.5, 1.5], [1.5, 0.5]], (1, 0), (1, 0)) == pytest.approx(QUANTUM / 1.5, rel=1e-12)


def test_a_nearly_closed_contact_keeps_its_digits():
    R = buttiker.resistance([[500 - 1e-9, 1e-9], [1e-9, 500 - 1e-9]], (1, 0), (1, 0))
    assert pytest.approx(QUANTUM * 1e9, rel=1e-12) == R


def test_edge_channels_give_a_hall_plateau_and_no_longitudinal_resistance():
    T = 3 * np.roll(np.eye(6), 1, axis=0)  # each lead feeds the next
    assert buttiker.resistance(T, (0, 3), (1, 5)) == pytest.approx(QUANTUM / 3)
    assert buttiker.resistance(T, (0, 3), (1, 2)) == pytest.approx(0, abs=1e-9)


def test_the_papers_closed_form_equals_the_linear_solve():
    T = transmissions(np.random.default_rng(0), [5, 2, 3, 4], (3, 7))
    for a, b, c, d in itertools.permutations(range(4)):
        np.testing.assert_allclose(
            buttiker.closed_form(T, (a, b), (c, d)), buttiker.resistance(T, (a, b), (c, d)), atol=1e-9
        )


@pytest.mark.parametrize("channels", [[2, 3, 1], [4, 1, 2, 3], [2, 3, 1, 4, 2, 2, 5]])
def test_any_lead_may_be_the_ground(channels):
    T = transmissions(np.random.default_rng(1), channels)
    G, current = np.diag(channels) - T, np.eye(len(channels))[1] - np.eye(len(channels))[0]
    for ground in range(len(channels)):
        free = np.arange(len(channels)) != ground
        V = np.insert(np.linalg.solve(G[free][:, free], current[free]), ground, 0)
        assert buttiker.resistance(T, (1, 0), (2, 0)) == pytest.approx(QUANTUM * (V[2] - V[0]), rel=1e-10)


def test_reversing_the_field_swaps_current_and_voltage():
    T = transmissions(np.random.default_rng(2), [3, 2, 2, 4, 1])
    assert buttiker.resistance(T, (1, 0), (2, 3)) == pytest.approx(buttiker.resistance(T.T, (2, 3), (1, 0)))


@pytest.mark.parametrize("island", [np.zeros((2, 2)), np.eye(2), np.ones((2, 2))])
def test_a_lead_that_nothing_reaches_has_no_voltage_and_harms_no_other(island):
    three = transmissions(np.random.default_rng(3), [2, 3, 2])
    T = linalg.block_diag(three, island)
    assert buttiker.resistance(T, (1, 0), (2, 0)) == pytest.approx(buttiker.resistance(three, (1, 0), (2, 0)))
    for current, voltage, why in [
        ((1, 0), (2, 3), "nothing reaches lead 'd', so it has no voltage"),
        ((4, 0), (2, 1), "no current can pass from lead 'e' to 'a'"),
        ((0, 4), (2, 1), "no current can pass from lead 'a' to 'e'"),
    ]:
        assert np.isnan(buttiker.resistance(T, current, voltage))
        assert buttiker.reasons(T, current, voltage, "abcde") == why


def test_one_bad_matrix_spoils_only_itself():
    T = transmissions(np.random.default_rng(4), [2, 2, 2, 2], (4,))
    T[1, 0, 0], T[2, 1, 3] = np.nan, np.inf
    for function in buttiker.resistance, buttiker.closed_form:
        assert np.isnan(function(T, (1, 0), (2, 3))).tolist() == [False, True, True, False]
