import numpy as np
import pytest
from scipy import constants, special

import tmf
from tests import synthetic
from tmf.sweeps import thermal
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()
K_B = constants.k / constants.e * 1e3


def window(temperature, density=None, **options):
    return thermal.windows(
        Axes.of(BAR, 0, temperature=temperature, density=density, energy_step=options.pop("step", None)), **options
    )[0]


def test_zero_temperature_is_the_fermi_energy_alone():
    cold = window(0)
    assert (cold.energies.tolist(), cold.weights.tolist(), cold.cut.tolist()) == ([66.86], [[1]], [0])
    assert thermal.variables([cold]) == {}


def test_the_default_grid_is_economical():
    assert len(window(25).energies) <= 25
    assert len(window(np.arange(0, 151, 25)).energies) <= 60


@pytest.mark.parametrize("step", [None, 0.3, 3])
def test_an_oscillation_is_damped_as_lifshitz_and_kosevich_say(step):
    temperatures = np.arange(0, 151, 25)
    shared = window(temperatures, step=step)
    np.testing.assert_allclose(shared.weights.sum(1), 1, rtol=1e-14)
    period = 70  # meV, about that of the paper's focusing peaks
    x = 2 * np.pi**2 * K_B * temperatures[1:] / period
    damping = shared.weights @ np.cos(2 * np.pi * (shared.energies - 66.86) / period)
    np.testing.assert_allclose(damping, [1, *(x / np.sinh(x))], atol=2 * shared.cut.max() + 1e-4)
    assert np.diff(shared.energies).max() <= (step or np.inf) * (1 + 1e-9)


def test_the_cut_is_the_weight_past_the_ceiling():
    hot = window([10, 150], ceiling=100, step=0.1)
    assert abs(hot.energies).max() < 100
    inside = special.expit((100 - 66.86) / (150 * K_B)) - special.expit(-8)
    np.testing.assert_allclose(hot.cut, [0, 1 - inside], atol=3e-4)
    assert window(150).cut[0] < 1e-3


def test_each_density_has_its_own_ceiling():
    axes = Axes.of(BAR, 0, temperature=150, density=[-4e11, 4e11])
    holes, electrons = thermal.windows(axes, ceiling=[80, 500])
    assert -80 < holes.energies.min() < -70 and electrons.energies.max() > 160
    with pytest.raises(tmf.TmfError, match="past the 50 meV"):
        thermal.windows(axes, ceiling=50)


def test_no_node_is_on_the_dirac_point():
    assert abs(window(150, step=66.86 / 20).energies).min() > 0.01
    neutral = window([0, 30], density=[0, 1e12])
    np.testing.assert_allclose(neutral.energies, -neutral.energies[::-1])
    assert abs(neutral.energies).min() > 0.1
    # The mean of |E| over −∂f/∂E is 2 ln 2 kT. The tails beyond 8 kT hold 0.4 % of it.
    assert neutral.weights[1] @ abs(neutral.energies) == pytest.approx(2 * np.log(2) * 30 * K_B, rel=0.01)


@pytest.mark.parametrize("temperature", [[0], [0, 30]])
def test_density_zero_at_zero_temperature_is_flagged(temperature):
    neutral = window(temperature, density=[0, 1e12])
    count = len(neutral.energies)
    mean = thermal.average(neutral, np.ones((count, 3, 2, 2)), np.full((count, 2), 2))
    assert np.isnan(mean.transmission[0]).all() and (mean.status[0] == thermal.NO_CARRIERS).all()
    np.testing.assert_allclose(mean.transmission[1:], 1)


@pytest.mark.parametrize(("step", "error"), [(0, "positive"), (1e-300, "Too many"), (1e-5, "Too many")])
def test_a_bad_step_is_refused(step, error):
    with pytest.raises(tmf.TmfError, match=error):
        window(150, step=step)


def test_a_light_failure_is_left_out_and_a_heavy_one_is_flagged():
    warm = window([0, 25])
    rng = np.random.default_rng(0)
    N = np.array([[2 + index // 5, 3] for index in range(len(warm.energies))])
    T = np.array([synthetic.transmissions(rng, channels, (3,)) for channels in N])
    whole = thermal.average(warm, T, N)
    np.testing.assert_allclose(whole.transmission, np.einsum("te,ebij->tbij", warm.weights, T))

    status = np.full(T.shape[:2], "ok", object)
    T[1, 1], status[11, 2] = np.nan, "singular"
    mean = thermal.average(warm, T, N, status)
    assert mean.status.tolist() == [["ok"] * 3, ["ok", "ok", f"singular (at {warm.energies[11]:.6g} meV)"]]
    np.testing.assert_allclose(mean.lost, [[0, 0, 0], [0, *warm.weights[1, [1, 11]]]])
    np.testing.assert_allclose(mean.transmission[0], whole.transmission[0])
    np.testing.assert_allclose(mean.transmission[1, 1], whole.transmission[1, 1], atol=3 * mean.lost[1, 1])
    for axis in 0, 1:
        np.testing.assert_allclose(mean.transmission[1, 1].sum(axis), mean.channels[1], rtol=1e-13)
    assert np.isnan(mean.transmission[1, 2]).all()
