"""What every model and engine must obey."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity, box

import tmf
from tests.contact_shapes import random_contacts
from tests.shapes import mapped, random_device, small_bar
from tmf.physics import graphene

RAYS = 40_000
FIELD = 60.0  # T; r_c is about the size of the devices here


@dataclass(frozen=True)
class Model:
    run: object
    sampled: bool = False
    rays: int = RAYS

    def T(self, device, B):
        return self.run(device, B, workers=1).transmission.values

    def assert_same(self, first, second):
        """Lattices agree within twice the tolerance, and two sets of rays within five binomial errors."""
        allowed = 5 * first.sum(-1).max() * np.sqrt(2 * 0.25 / self.rays) if self.sampled else 2e-6
        assert np.isfinite(first).all()
        assert abs(first - second).max() < allowed


MODELS = {
    "tiles": Model(partial(tmf.quantum.transmission, tolerance=1e-6)),
    "exact tiles": Model(partial(tmf.quantum.transmission, tolerance=0)),
    "kwant": Model(partial(tmf.quantum.transmission, engine="kwant")),
    "classical": Model(partial(tmf.classical.transmission, rays=RAYS, channels="continuous"), sampled=True),
}


@pytest.fixture(params=MODELS, scope="module")
def model(request):
    return MODELS[request.param]


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), B=st.floats(5, 150))
def test_sum_rules_onsager_and_holes_on_random_polygons(model, seed, B):
    device = random_device(seed, size=0.004)
    result = model.run(device, [B, -B], workers=1)
    T, N = result.transmission.values, result.channels.values
    assert T.min() >= 0
    np.testing.assert_allclose([T.sum(1), T.sum(2)], np.broadcast_to(N, (2, 2, len(N))), atol=1e-7)
    model.assert_same(T[0], T[1].T)
    model.assert_same(model.T(device.replace(density=-device.density), [B])[0], T[1])


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), angle=st.floats(0, 360), x=st.floats(-1e3, 1e3))
def test_moving_and_turning_change_nothing(model, seed, angle, x):
    device = random_device(seed, size=0.004)
    move = lambda shape: affinity.translate(affinity.rotate(shape, angle, (0, 0)), x, 731.7)  # noqa: E731
    moved = mapped(device, move, crystal_angle=device.crystal_angle + angle)
    model.assert_same(model.T(device, [FIELD]), model.T(moved, [FIELD]))


@pytest.mark.parametrize(("seed", "flip"), [(0, (-1, 1)), (1, (1, -1)), (2, (1, -1)), (3, (-1, 1))])
def test_a_mirror_reverses_the_field(model, seed, flip):
    device = random_device(seed, size=0.004)
    image = mapped(
        device, lambda shape: affinity.scale(shape, *flip, origin=(0, 0)), crystal_angle=-device.crystal_angle
    )
    model.assert_same(model.T(device, [FIELD]), model.T(image, [-FIELD]))


@pytest.mark.parametrize("sign", [1, -1])
def test_electrons_focus_at_positive_field_and_holes_at_negative(model, sign):
    device = small_bar(0.015, density=sign * 3e13)
    B = graphene.focusing_field(device.fermi_energy, 0.7 * 0.015)
    result = model.run(device, [sign * B, -sign * B], workers=1)
    toward, away = result.transmission.sel(collector="3", injector="2").values / result.channels.sel(lead="2").item()
    assert toward > 0.4
    assert away < 0.05


def test_the_ground_does_not_matter(model):
    device = small_bar()
    reordered = device.replace(leads={name: device.leads[name] for name in "3142"}, current=(2, 1), voltage=(3, 4))
    result = model.run(device, [FIELD], workers=1)
    T, N = result.transmission.values[0], result.channels.values
    for ground in range(4):
        free = np.delete(np.arange(4), ground)
        V = np.zeros(4)
        V[free] = np.linalg.solve((np.diag(N) - T)[np.ix_(free, free)], np.array([-1, 1, 0, 0])[free])
        assert graphene.RESISTANCE_QUANTUM * (V[2] - V[3]) == pytest.approx(result.resistance.item(), abs=1e-3)
    assert list(reordered.leads) == ["3", "1", "4", "2"]
    other = model.run(reordered, [FIELD], workers=1).sel(collector=list("1234"), injector=list("1234"))
    model.assert_same(T, other.transmission.values[0])


def test_transmission_is_continuous_at_zero_field(model):
    T = model.T(small_bar(), [0, 1e-12, -1e-12, 1e-6, -1e-6])
    assert abs(T - T[0]).max() < (1e-3 if model.sampled else 2e-6)


@pytest.fixture
def brief(model):
    """The same model with fewer rays, since they are slow in a potential and a few are trapped behind junctions."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ rays were capped|The lattice (smooths|turns)")
        yield Model(partial(model.run, rays=RAYS // 4), True, RAYS // 4) if model.sampled else model


def with_gates(device, change, sign=1, **options):
    """A map of the plane applied to the gates too, and their carriers times `sign`."""
    gates = {
        name: tmf.Gate(change(gate.shape), density=sign * gate.density, width=gate.width)
        for name, gate in device.gates.items()
    }
    return mapped(device, change, gates=gates, **options)


def random_gated(seed, size):
    """A random device with a p-n junction at any angle, and a second gate that dopes its first lead."""
    device, random = random_device(seed, size), np.random.default_rng(seed)
    half = affinity.rotate(box(0.001, -1, 1, 1), random.uniform(0, 360), (0, 0))
    gates = {
        "junction": tmf.Gate(half, density=-0.6 * device.density, width="1.5 nm"),
        "contact": tmf.Gate(device.leads["1"].buffer(0.001, 2), density=1.5 * device.density, width="1 nm"),
    }
    return device.replace(gates=gates)


def assert_sum_rules_and_onsager(model, device):
    """Gives T at +B and at −B."""
    result = model.run(device, [FIELD, -FIELD], workers=1)
    T, N = result.transmission.values, result.channels.values
    assert T.min() >= 0
    np.testing.assert_allclose([T.sum(1), T.sum(2)], np.broadcast_to(N, (2, 2, len(N))), atol=1e-7)
    model.assert_same(T[0], T[1].T)
    return T


def turn_and_move(shape):
    return affinity.translate(affinity.rotate(shape, 33.3, (0, 0)), 712.1, -20.7)


@pytest.mark.parametrize(("family", "seed"), [(random_contacts, 0), (random_contacts, 1), (random_gated, 0)])
def test_the_invariants_hold_with_mouths_of_any_shape_and_with_gates(brief, family, seed):
    model, device, flip = brief, family(seed, size=0.005), [(1, -1), (-1, 1)][seed % 2]
    forward, backward = assert_sum_rules_and_onsager(model, device)
    holes = with_gates(device, lambda shape: shape, -1, density=-device.density)
    model.assert_same(model.T(holes, [FIELD])[0], backward)
    moved = with_gates(device, turn_and_move, crystal_angle=device.crystal_angle + 33.3)
    model.assert_same(model.T(moved, [FIELD])[0], forward)
    image = with_gates(device, lambda s: affinity.scale(s, *flip, origin=(0, 0)), crystal_angle=-device.crystal_angle)
    model.assert_same(model.T(image, [FIELD])[0], backward)


def test_puddles_move_with_the_body(brief):
    model, device = brief, random_device(2, size=0.004).replace(puddles=tmf.Puddles(rms=200, length="2 nm"))
    moved = mapped(device, turn_and_move, crystal_angle=device.crystal_angle + 33.3)
    model.assert_same(model.T(moved, [FIELD])[0], assert_sum_rules_and_onsager(model, device)[0])


def test_holes_need_the_opposite_potential(brief):
    x, y = (xr.DataArray(values, {name: values}) for name in "xy" for values in [np.linspace(-0.01, 0.01, 21)])
    model, device = brief, random_device(3, size=0.004).replace(potential=400 * np.sin(300 * x + 200 * y))
    backward = assert_sum_rules_and_onsager(model, device)[1]
    holes = device.replace(density=-device.density)
    model.assert_same(model.T(holes.replace(potential=-device.potential), [FIELD])[0], backward)
    with pytest.raises(AssertionError):
        model.assert_same(model.T(holes, [FIELD])[0], backward)


def test_workers_and_threads_give_the_serial_numbers(model):
    devices, fields = [small_bar(), random_device(5)], [0, 20, 40]
    serial = [model.T(device, fields) for device in devices]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda device: model.T(device, fields), devices * 2))
    for found, expected in zip(threaded, serial * 2, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(model.run(devices[0], fields, workers=2).transmission, serial[0], atol=1e-9)
