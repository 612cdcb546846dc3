"""The tile engine with a potential, against Kwant and against itself with every place solved."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from shapely import affinity, box

import tmf
from tests.contact_shapes import random_contacts
from tests.shapes import random_device, small_bar
from tmf.quantum import potential_sweep
from tmf.quantum.potential_job import Job, Setting
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.places.cost import Terrain
from tmf.sweeps.axes import Axes
from tmf.sweeps.runner import Outcome


def solve(device, B=20, **options):
    return tmf.quantum.transmission(device, B, **{"workers": 1, **options})


def gated(device, seed):
    """The device with a tilted gate of the other carrier over about half of it. Every second one has puddles too."""
    random = np.random.default_rng(seed)
    shape = affinity.rotate(box(random.uniform(-0.002, 0.002), -1, 1, 1), random.uniform(0, 360), (0, 0))
    density = -random.uniform(0.3, 1) * device.density
    gate = tmf.Gate(shape, density=density, width=random.uniform(0.001, 0.006))
    return device.replace(gates={"top": gate}, puddles=tmf.Puddles(rms=60 * (seed % 2), length=0.004, seed=seed))


def strip(width, length, **options):
    return tmf.Device(box(0, 0, length, width), {1: box(-1, 0, 0, width), 2: box(length, 0, 1, width)}, **options)


def assert_agrees_with_kwant(device, tolerances=(1e-3,), **options):
    expected = solve(device, engine="kwant", **options)
    for tolerance in tolerances:
        found = solve(device, tolerance=tolerance, **options)
        assert (found.status == "ok").all()
        assert found.attrs["estimated_error"] <= tolerance
        np.testing.assert_allclose(found.transmission, expected.transmission, atol=max(tolerance, 1e-8), rtol=0)


@pytest.mark.parametrize(
    ("shape", "seed"), [(random_device, 0), (random_device, 1), (random_contacts, 2), (random_contacts, 3)]
)
def test_tiles_agree_with_kwant_on_gated_devices(shape, seed):
    assert_agrees_with_kwant(gated(shape(seed, size=0.008, density=8e12), seed), (1e-3, 1e-6))


def neutral_strip(crystal_angle):
    ends = tmf.Gate(box(-1, -1, 0.003, 1) | box(0.013, -1, 1, 1), fermi_energy=400, width="1 nm")
    return strip(0.014, 0.016, density=0, crystal_angle=crystal_angle, gates={"ends": ends})


def test_a_neutral_strip_between_doped_contacts_agrees_with_kwant():
    assert_agrees_with_kwant(neutral_strip(30), (1e-3, 1e-6), B=[0, 5])


def test_a_singular_point_at_neutrality_is_flagged_and_its_neighbours_survive():
    # The states of long zigzag walls lie closer to zero than rounding can tell.
    middle = tmf.Gate(box(0.004, -1, 0.026, 1), density=0, width="1 nm")
    device = strip(0.012, 0.03, density=5e12, gates={"top": middle})
    found = solve(device, 0, gates={"top": [-1e11, 0, 1e11]}, tolerance=1e-6)
    assert "above the tolerance" in found.status[1].item()
    assert found.transmission[1].isnull().all()
    expected = solve(device, 0, gates={"top": [-1e11, 1e11]}, tolerance=0)
    np.testing.assert_allclose(found.transmission[::2], expected.transmission, atol=1e-6, equal_nan=False)


def test_rough_samples_of_puddles_in_both_fields_agree_with_kwant():
    device = gated(small_bar(0.007, crystal_angle=30), 1)
    assert_agrees_with_kwant(device, (1e-3, 0), B=[-30, 30], roughness=tmf.quantum.Roughness(), samples=2)


def test_a_scaled_lattice_at_a_temperature_agrees_with_kwant():
    gate = tmf.Gate(box(0.015, -1, 1, 1), density=-1e12, width="6 nm")
    device = small_bar(0.02, density=2e12, gates={"top": gate})
    assert_agrees_with_kwant(device, B=3, scale=4, temperature=15, energy_step=3)


def planned(device, B=1):
    """The engine, the local energy and the accuracy of a sweep's first try."""
    problem = pose(device, Axes.of(device, B), QuantumOptions.of(device))
    schedule = potential_sweep.Schedule.of(problem)
    setting = Setting(0, 1.0, device.fermi_energy, tuple(problem.axes.gate_energies[0]))
    return schedule.job.tiles(setting.point(device.fermi_energy, B, schedule.depth))


def with_junction(size, angle, **options):
    shape = affinity.rotate(box(0.9 * size, -9, 9, 9), angle, (0.9 * size, size / 2))
    return small_bar(size, density=1e12, gates={"top": tmf.Gate(shape, density=-1e12, width="25 nm")}, **options)


def sampled_spike():
    """A smooth map, but for one bump that is narrow enough to lie between the nodes of a large tile."""
    x, y = (xr.DataArray(v, {name: v}) for name, v in zip("xy", [np.linspace(-0.01, 0.11, 121)] * 2, strict=True))
    return 100 * x + 30 * np.exp(-((x - 0.04) ** 2 + (y - 0.03) ** 2) / 2 / 0.002**2)


@pytest.mark.parametrize(
    "device",
    [
        with_junction(0.05, 20, puddles=tmf.Puddles(rms=10, length="30 nm")),
        small_bar(0.05, density=1e12, potential=sampled_spike()),
    ],
    ids=["junction", "spike"],
)
def test_combined_places_give_what_solved_places_do(device):
    engine, local, accuracy = planned(device)
    solved, T = [], []
    for wanted in accuracy, dataclasses.replace(accuracy, error=0):
        T.append(engine.transmission(local, wanted, 1))
        solved.append(len(engine.whole(local, wanted).tasks.links))
    assert solved[0] < solved[1] / 3
    np.testing.assert_allclose(*T, atol=2e-4)


@pytest.mark.parametrize(("angle", "most"), [(0, 2_000), (20, 10_000)])
def test_twenty_million_atoms_need_few_places_and_the_estimate_knows(angle, most):
    device = with_junction(0.55, angle)
    engine, local, accuracy = planned(device)
    places = len(engine.whole(local, accuracy).tree.kind)
    assert places < most
    estimate = Terrain.of(device, Axes.of(device, 1)).extra(1, resolution.depth_for(1e-3), device.fermi_energy, 1)
    assert places / 3 < estimate.places < 3 * places


def test_a_first_try_that_is_too_lean_is_refined(monkeypatch):
    device = gated(small_bar(0.014, density=8e12), 0)
    expected, depths, job = solve(device, tolerance=0), [], Job.__call__
    monkeypatch.setattr(resolution, "depth_for", lambda tolerance: 2.0)
    monkeypatch.setattr(Job, "__call__", lambda self, point: depths.append(point[2]) or job(self, point))
    np.testing.assert_allclose(solve(device, tolerance=1e-5).transmission, expected.transmission, atol=1e-5)
    assert max(depths) > 3.5


def test_each_potential_is_checked_and_only_the_one_that_fails_is_flagged():
    device, fields = gated(small_bar(), 0), np.linspace(1, 9, 9)
    problem = pose(device, Axes.of(device, fields, gates={"top": [-1e13, 1e13, 2e13]}), QuantumOptions.of(device))
    schedule, (quick, slow, never) = potential_sweep.Schedule.of(problem), problem.axes.gate_energies[:, 0]
    solved = []

    def run(points):
        """T is 1, with an error that falls with the depth in each potential's own way."""
        solved.extend(points)
        errors = [
            {quick: 0.1 * np.exp(-2 * p[2]), slow: 3 * np.exp(-2 * p[2]), never: 0.01 * p[2]}[p[6]] for p in points
        ]
        return [Outcome(np.full(16, 1 + error), "ok") for error in errors]

    outcomes, estimate = schedule.solve(run)
    errors = [abs(values - 1).max() for key, (values, _) in outcomes.items() if key[1] < 2]
    assert len(errors) == 18
    assert max(errors) == pytest.approx(estimate, rel=0.1)
    assert estimate < 1e-3 / 5
    assert all("above the tolerance" in status for key, (_, status) in outcomes.items() if key[1] == 2)
    assert len(solved) == len(set(solved))
    assert sum(point[6] == quick for point in solved) < 1.5 * len(fields)


def test_a_sweep_on_an_executor_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    device, options = gated(small_bar(0.006), 1), {"gates": {"top": [-2e13, 1e13]}, "checkpoint": tmp_path / "kept"}
    with ThreadPoolExecutor(2) as pool:
        first = solve(device, executor=pool, **options)
    monkeypatch.setattr(Job, "__call__", None)
    assert (first.status == "ok").all()
    np.testing.assert_array_equal(solve(device, **options).transmission, first.transmission)


def test_the_neutral_energy_of_a_thermal_window_is_checked_and_fails_alone():
    device = gated(small_bar(), 0)
    axes = Axes.of(device, [1, 2, 3], gates={"top": 0}, temperature=10)
    problem = pose(device, axes, QuantumOptions.of(device))
    neutral = pytest.approx(device.fermi_energy)

    def run(points):
        return [Outcome(np.full(16, 1 + (energy == neutral) * depth), "ok") for energy, _, depth, *_ in points]

    outcomes, _ = potential_sweep.Schedule.of(problem).solve(run)
    assert [key[2] for key, (values, _) in outcomes.items() if values is None] == [neutral] * 3
    assert len(outcomes) > 30
