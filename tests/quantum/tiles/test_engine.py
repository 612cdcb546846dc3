"""Each engine is the test of the next: Kwant, exact tiles, projected tiles."""

import math

import numpy as np
import pytest
import shapely
from shapely import affinity, box

import tmf
from tests.shapes import mapped, random_device, small_bar
from tmf.base.errors import SingularError
from tmf.device import description
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum import Roughness, solve_order, worker_job
from tmf.quantum.lattice import building
from tmf.quantum.tiles import bases, resolution
from tmf.quantum.tiles.engine import TileEngine
from tmf.quantum.tiles.mirror import Mirror
from tmf.quantum.tiles.plan import Planner, plan
from tmf.quantum.tiles.resolution import Resolution

SEEDS = range(24)


def gap(device, B, first, second, **options):
    a, b = (tmf.quantum.transmission(device, B, workers=1, **options, **own).transmission for own in (first, second))
    return np.abs(a - b).values.max()


def assert_engines_agree(device, B, **options):
    kwant = tmf.quantum.transmission(device, B, engine="kwant", workers=1, **options).transmission
    for tolerance, allowed in (0, 1e-8), (1e-6, 1e-6):
        tiles = tmf.quantum.transmission(device, B, tolerance=tolerance, workers=1, **options).transmission
        assert np.abs(tiles - kwant).values.max() < allowed
    assert kwant.max() > 0.1


def test_the_seeded_devices_cover_every_direction_and_both_carriers():
    devices = [random_device(seed) for seed in SEEDS]
    assert {mouth.direction for device in devices for mouth in mouths(device)} == set(range(12))
    assert {np.sign(device.density) for device in devices} == {-1, 1}


@pytest.mark.parametrize("seed", SEEDS)
def test_engines_agree_on_seeded_devices(seed):
    assert_engines_agree(random_device(seed), [-70, 25], roughness=Roughness(depth=1) if seed % 5 == 4 else None)


@pytest.mark.parametrize("size", [0.003, 0.0031, 0.0033])
def test_engines_agree_where_mouths_meet(size):
    side = box(size, 0, 2 * size, size)
    leads = {index: affinity.rotate(side, 90 * index, (size / 2, size / 2)) for index in range(4)}
    assert_engines_agree(tmf.Device(box(0, 0, size, size), leads, density=5e13), [90])
    leads = {1: box(-1, 0, 0, size), 2: box(-1, size, 0, 2 * size), 3: side}
    assert_engines_agree(tmf.Device(box(0, 0, size, 2 * size), leads, density=5e13), [90])


def test_engines_agree_for_a_lead_in_a_hole_or_a_notch():
    device = small_bar()
    cut = box(0.006, 0.002, 0.012, 0.005) | box(0.002, 0, 0.005, 0.003)
    leads = {**device.leads, "hole": box(0.007, 0.004, 0.011, 0.005), "notch": box(0.0021, 0.002, 0.0049, 0.003)}
    assert_engines_agree(device.replace(body=device.body - cut, leads=leads), [60])


def test_engines_agree_on_a_scaled_lattice_at_a_temperature():
    assert_engines_agree(small_bar(0.02, density=3e12), [10], scale=3, temperature=30)


def test_a_contact_off_the_lattice_directions_warns_and_runs():
    device = small_bar()
    arm = affinity.rotate(box(0.007, -0.004, 0.011, 0.003), 17, (0.009, 0))
    lead = affinity.rotate(box(0.007, -0.008, 0.011, -0.004), 17, (0.009, 0))
    with pytest.warns(tmf.TmfWarning, match="lead 'off' by 13°"):
        assert_engines_agree(device.replace(body=device.body | arm, leads={**device.leads, "off": lead}), [60])


def test_a_cross_far_from_the_origin_obeys_onsager_in_the_tiles_themselves():
    cross = tmf.presets.hall_cross(width=0.03, arm_length=0.01, density=1e12)
    energy = cross.fermi_energy / graphene.T0
    wanted = Resolution(energy, resolution.band(energy, 3, 7), 7)
    here, there = (
        TileEngine(building.build(device, 1), 1, wanted)
        for device in (cross, mapped(cross, lambda shape: affinity.translate(shape, 5e3, -7e3)))
    )
    T = here.transmission(cross.fermi_energy, 3)
    assert abs(T - T.T).max() > 0.1
    np.testing.assert_allclose(here.transmission(cross.fermi_energy, -3), T.T, atol=1e-9)
    np.testing.assert_allclose(there.transmission(cross.fermi_energy, 3), T, atol=1e-9)


@pytest.mark.parametrize(
    ("device", "B", "roughness"),
    [
        (small_bar(0.04, density=1e12), [0, 4], None),
        (small_bar(0.04, fermi_energy=10, density=None), [30], None),
        (small_bar(0.03, density=4e12, crystal_angle=30), [15], Roughness()),
        (random_device(1, size=0.025, density=3e12), [8], None),
        (random_device(8, size=0.025, density=1e13), [60], None),
    ],
    ids=["bar", "strong field", "rough", "slanted", "slanted and strong"],
)
def test_the_projection_acts_and_stays_within_the_tolerance(device, B, roughness):
    exact = tmf.quantum.transmission(device, B, tolerance=0, roughness=roughness, workers=1)
    result = tmf.quantum.transmission(device, B, roughness=roughness, workers=1)
    error = np.abs(result.transmission - exact.transmission).values.max()
    assert 1e-13 < error < 1e-6
    # A short stretch may drop the same function at both depths, which the gap between them cannot show. That is what
    # the check's margin is for.
    assert error / solve_order._MARGIN < result.attrs["estimated_error"] < 3 * error
    assert exact.attrs["estimated_error"] == 0


def test_near_the_dirac_point_a_result_is_right_or_flagged():
    """The current is in zigzag edge states there, which need a richer basis, and at last E² is lost in rounding."""
    density = graphene.density(np.array([0.01, 0.3, 1, 10, 500]))
    kwant, tiles = (
        tmf.quantum.transmission(small_bar(), [0, 30], density=density, engine=engine, workers=1)
        for engine in ("kwant", "tiles")
    )
    assert np.abs(tiles.transmission - kwant.transmission).values[1:].max() < 1e-6
    assert np.isnan(tiles.transmission[0]).all()
    assert "Dirac point" in tiles.status.values[0, 0]


def test_a_channel_that_has_only_just_opened_is_not_lost_to_the_projection():
    device = small_bar(0.03)
    device = device.replace(fermi_energy=graphene.thresholds("zigzag", mouths(device)[0].rows)[5] * (1 + 1e-9))
    assert gap(device, [0, 4], {"tolerance": 1e-2}, {"tolerance": 0}) < 1e-2


def test_a_basis_that_is_too_lean_is_enriched(monkeypatch):
    monkeypatch.setattr(resolution, "depth_for", lambda tolerance: 3.0 if tolerance else math.inf)
    assert gap(small_bar(0.03, density=1e12), [4], {}, {"tolerance": 0}) < 1e-6


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_other_tolerances_are_met(tolerance):
    assert gap(small_bar(0.03, density=1e12), [0, 4], {"tolerance": tolerance}, {"tolerance": 0}) < tolerance


def test_a_singular_tile_is_noticed_and_other_tiles_take_over():
    device = small_bar(0.006)
    built = building.build(device, 1)
    engine = TileEngine(built, 1, Resolution(0.99, 0.99, math.inf))
    steps, indices = engine.program.steps, engine.program.indices
    leaf = steps[steps["elements"].argmax()]
    rows = indices[leaf["rows_at"] :][: 3 * leaf["elements"]].reshape(-1, 3)
    bonds = (rows[:, :, None] == np.arange(leaf["inner"])).any(1)
    energy = graphene.T0 * np.linalg.svd(bonds, compute_uv=False).min()  # a level of the largest leaf, at B = 0
    with pytest.raises(SingularError):
        engine.transmission(energy, 0)
    job = worker_job.Job(
        worker_job.Recipe(description.to_json(device), 1), (worker_job.Group(0.99, (0, 0.99), (0.99, 0)),)
    )
    np.testing.assert_allclose(job((0, energy, 0, 0)), worker_job.Job(job.recipe)((0, energy, 0, 0)), atol=1e-7)


def test_reflections_give_the_same_t_as_whole_changes_of_basis_in_fewer_operations(monkeypatch):
    built, wanted = building.build(small_bar(0.03), 1), Resolution(0.2, resolution.band(0.2, 4, 7), 7)
    folded = TileEngine(built, 1, wanted)
    monkeypatch.setattr(bases, "_FEW", 0)
    whole = TileEngine(built, 1, wanted)
    assert folded.program.folds["reflects"].sum() > whole.program.folds["reflects"].sum() == 0
    assert folded.program.flops.sum() < whole.program.flops.sum()
    np.testing.assert_allclose(*(engine.transmission(0.2 * graphene.T0, 4) for engine in (folded, whole)), atol=1e-9)


@pytest.mark.parametrize("depth", [math.inf, 7])
@pytest.mark.parametrize("springs", [False, True])
def test_half_of_a_symmetric_lattice_gives_the_t_of_the_whole_in_fewer_operations(depth, springs):
    bar = tmf.presets.focusing_bar(width=0.03, spacing=0.014, probe_width=0.008, left=0.02, right=0.02, density=3e12)
    built, energy = building.build(bar, 1), bar.fermi_energy / graphene.T0
    wanted = Resolution(energy, resolution.band(energy, 5, depth), depth, springs)
    whole = TileEngine(built, 1, wanted)
    half = TileEngine(built, 1, wanted, planner=Planner(built, wanted, mirror=Mirror.of(built)))
    assert half.program.flops.sum() < 0.7 * whole.program.flops.sum()
    T = whole.transmission(bar.fermi_energy, 5)
    assert abs(T - T.T).max() > 0.1
    np.testing.assert_allclose(half.transmission(bar.fermi_energy, 5), T, atol=1e-7)
    assert Mirror.of(building.build(bar.replace(body=bar.body - box(0.01, 0.01, 0.011, 0.011)), 1)) is None


def flops(device, scale=1, B=0.14, energy=None, roughness=None):
    energy = (energy or device.fermi_energy) / graphene.T0
    wanted = Resolution(energy, resolution.band(energy, B * scale**2, 7), 7)
    return plan(building.build(device, scale, roughness), wanted).flops.sum()


def test_the_cost_follows_the_channels_and_not_the_atoms():
    bar = tmf.presets.focusing_bar()
    scaled, real = flops(bar, 3008 / 150, energy=1311.5), flops(bar)
    # The open channels alone take 8 × 336³ = 3e8 operations, for the one inverse at the end.
    assert scaled < 7 * 3e8
    assert real < 2 * scaled


def test_irregular_outlines_cost_a_few_times_the_plain_bar():
    bar = tmf.presets.focusing_bar(width=0.4, spacing=0.2, probe_width=0.08, left=0.3, right=0.3, density=4e12)
    slanted = shapely.Polygon([(0, 0), (0.3, 0), (0.6, 0.07), (0.8, 0), (0.8, 0.4), (0, 0.4)])
    slot = box(0.2, (1024 + 6) * 1.5 * graphene.A0, 0.6, 0.26)
    plain = flops(bar)
    assert flops(bar, roughness=Roughness()) < 3 * plain
    assert flops(bar.replace(body=slanted - shapely.Point(0.4, 0.2).buffer(0.04))) < 3 * plain
    assert flops(bar.replace(body=bar.body - slot)) < 3 * plain


@pytest.mark.parametrize("seed", [0, 2, 6, 7])
def test_engines_agree_on_symmetric_outlines_with_holes_and_notches_on_the_axis(seed):
    rng = np.random.default_rng(seed)
    width, height = rng.uniform(0.006, 0.009, 2)
    top, hole = rng.uniform(0.5, 1.3) * height, shapely.Point(0, height / 3).buffer(rng.uniform(0.0005, 0.0012), 2)
    body = shapely.Polygon([(-width, 0), (width, 0), (width, height), (0, top), (-width, height)]) - hole
    right = [box(width, 0, 1, height), box(0.002, -1, 0.005, 0)][: 1 + seed % 2]
    leads = dict(enumerate([*right, *(affinity.scale(lead, -1, 1, origin=(0, 0)) for lead in right)]))
    device = tmf.Device(body, leads, density=4e13 * (-1) ** (seed // 2))
    assert Mirror.of(building.build(device, 1))
    assert_engines_agree(device, [-70, 25])
