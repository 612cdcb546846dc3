"""The tracer itself: exact arcs, a watertight outline, and the laws of scattering."""

import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
import shapely
from scipy import stats
from shapely import affinity, box

import tmf
from tmf.classical import boundary, kernel
from tmf.classical.billiard import Billiard
from tmf.classical.emission import Block, Emission

BAR = tmf.presets.focusing_bar()
CAP = 20_000


def l_shape():
    """Convex, reflex and collinear vertices, and a hole."""
    outer = [(0, 0), (1, 0), (3, 0), (3, 1), (2, 1), (1, 1), (1, 3), (0, 3), (0, 1)]
    body = shapely.Polygon(outer, [[(0.25, 0.25), (0.5, 0.25), (0.5, 0.5), (0.25, 0.5)]])
    return tmf.Device(body, {"a": box(3, 0, 4, 1), "b": box(0, 3, 1, 4), "c": box(-1, 0.25, 0, 0.75)}, density=1e12)


def ragged(vertices, holes=0):
    """A bar with a jagged top edge, and round holes."""
    random = np.random.default_rng(vertices)
    top = np.column_stack([np.linspace(4, 0, vertices), 2 + random.uniform(-0.05, 0.05, vertices)])
    body = shapely.Polygon([(0, 0), (4, 0), *top])
    for centre in random.uniform((0.3, 0.3), (3.7, 1.7), (holes, 2)):
        body -= shapely.Point(centre).buffer(0.03, quad_segs=3)
    return tmf.Device(body, {1: box(-1, 0, 0, 1.5), 2: box(4, 0, 5, 1.5)}, density=1e12)


def block(share, angle):
    share, angle = np.broadcast_arrays(np.atleast_1d(share), angle)
    return Block(0, np.column_stack([share.ravel(), np.sin(angle).ravel(), np.cos(angle).ravel()]), 0)


def some_rays(count):
    return next(Emission(8 * count, seed=0).blocks())


def run(device, lead, rays, curvature):
    billiard = Billiard(device, device.specularity, device.mean_free_path, CAP)
    exits, counts = billiard.trace(lead, rays, curvature)
    return exits, counts, billiard.flights(lead, rays, curvature, counts)


def along(flights, curvature, share):
    """A point of each flight, by the textbook's formula for a circle."""
    start, direction, length = flights[:, :2] @ (1, 1j), flights[:, 2:4] @ (1, 1j), share * flights[:, 4]
    point = start + direction * (np.expm1(1j * curvature * length) / (1j * curvature) if curvature else length)
    return point.real, point.imag


def assert_contained(device, lead, rays, curvature):
    exits, counts, flights = run(device, lead, rays, curvature)
    ended = exits >= 0
    assert (counts[~ended] == CAP).all()  # a ray can bounce from corner to corner for ever
    assert ended.mean() > 0.9
    roomy = device.body.buffer(1e-8)
    shapely.prepare(roomy)
    for share in np.linspace(0, 1, 9):
        assert shapely.contains_xy(roomy, *along(flights, curvature, share)).all()
    ends = shapely.points(*along(flights[np.cumsum(counts) - 1], curvature, 1))
    assert shapely.dwithin(ends, np.array(list(device.leads.values()))[exits], 1e-8)[ended].all()


def test_a_launch_along_the_normal_makes_an_exact_half_turn():
    exits, counts, flights = run(BAR, 1, block(0.5, 0), 2.0)
    assert (exits.item(), counts.item()) == (2, 1)
    np.testing.assert_allclose(flights[0], [1.5, 2, 0, -1, np.pi / 2, 2], atol=1e-12)


def test_skipping_orbits_advance_by_the_chord():
    angles = np.linspace(-1.2, 1.2, 25)
    exits, counts, flights = run(BAR, 1, block(0.5, angles), 1 / 0.3)
    first = (np.cumsum(counts) - counts)[exits != 1]
    np.testing.assert_allclose(flights[first + 1, 0], 1.5 + 0.6 * np.cos(angles[exits != 1]), atol=1e-12)
    assert len(first) > 20


@pytest.mark.parametrize("turn", [0, 17])
@pytest.mark.parametrize("curvature", [0, 1e-9, 0.4, -0.5, -0.8])
def test_rays_aimed_at_vertices_stay_in_the_body(curvature, turn):
    upright = l_shape()
    turned = {name: affinity.rotate(lead, turn, (0, 0)) for name, lead in upright.leads.items()}
    device = upright.replace(body=affinity.rotate(upright.body, turn, (0, 0)), leads=turned)
    vertices = np.concatenate([ring.points for ring in device._rings]) - boundary.boundary(device).origin
    for lead in range(3):
        ((x, y, tx, ty, _, width),) = boundary.mouth(device, lead)
        shares = np.arange(1, 8)[:, None] / 8
        chords = (vertices @ (1, 1j) - complex(x, y)) / complex(tx, ty) - shares * width
        with np.errstate(invalid="ignore"):
            headings = np.angle(chords) - np.arcsin(curvature * abs(chords) / 2)
        aimed = (headings > 1e-6) & (headings < np.pi - 1e-6) & (chords.imag > 1e-6)
        assert aimed.any()
        rays = block(np.broadcast_to(shares, aimed.shape)[aimed], np.pi / 2 - headings[aimed])
        assert_contained(device, lead, rays, curvature)


@pytest.mark.parametrize("curvature", [0, 0.7, -3, 40])
@pytest.mark.parametrize("device", [l_shape(), ragged(700, holes=30)], ids=["L", "ragged"])
def test_no_ray_leaves_a_disordered_body(device, curvature):
    assert_contained(device.replace(specularity=0.5, mean_free_path=1), 0, some_rays(400), curvature)


def test_collinear_walls_on_the_hull_are_told_apart():
    comb = box(0, 0, 3, 2) - box(1, 1, 2, 2)
    device = tmf.Device(comb, {1: box(0, -1, 3, 0), 2: box(0, 2, 1, 3), 3: box(2, 2, 3, 3)}, density=1e12)
    assert run(device, 0, block([1 / 6, 1 / 2, 5 / 6], 0), 0.0)[0].tolist() == [1, 0, 2]


@pytest.mark.parametrize("curvature", [0, -0.8, 5, 300])
def test_the_index_finds_what_a_test_of_every_side_finds(curvature, monkeypatch):
    device, rays = ragged(300, holes=10).replace(mean_free_path=0.5), some_rays(500)
    _, counts, indexed = run(device, 0, rays, curvature)
    assert boundary.boundary(device).direct < 10
    monkeypatch.setattr(boundary, "DIRECT", 10**6)
    device = device.replace()
    _, plain_counts, plain = run(device, 0, rays, curvature)
    assert not len(boundary.boundary(device).discs)
    # Chaos amplifies rounding, so only each ray's first flights are compared.
    for flight in range(3):
        mine, theirs = ((np.cumsum(each) - each + flight)[each > flight] for each in (counts, plain_counts))
        np.testing.assert_allclose(indexed[mine], plain[theirs], atol=1e-7)


@pytest.mark.parametrize("curvature", [0, 0.3, -2, 1000])
def test_grazing_launches_end(curvature):
    angles = np.outer([-1, 1], np.pi / 2 - np.logspace(-16, -2, 8))
    rays = block(np.reshape([0, 0.5, 1], (3, 1, 1)), angles)
    exits, counts = (each.reshape(3, 2, 8) for each in Billiard(BAR, 1, np.inf, CAP).trace(1, rays, curvature))
    assert counts.max() <= CAP
    # At flatter angles, rounding can lift an almost closed orbit off the wall, and it is capped there and then.
    assert ((exits >= 0) | (counts == CAP))[..., -1].all()
    assert (exits[1, :, -1] >= 0).all()


def test_a_one_degree_wedge_returns_rays_after_180_bounces():
    rise = 4 * np.tan(np.radians(0.5))
    leads = {1: box(4, -rise, 5, 0), 2: box(4, 0, 5, rise)}
    wedge = tmf.Device([(0, 0), (4, -rise), (4, rise)], leads, density=1e12)
    assert_contained(wedge, 0, some_rays(200), 0.1)
    exits, counts, _ = run(wedge, 0, block([0.2, 0.5, 0.9], 0), 0.0)
    assert (exits >= 0).all()
    assert abs(counts - 181).max() <= 1


@pytest.mark.parametrize(
    ("curvature", "disorder"),
    [(0, {"specularity": 0}), (0.3, {"specularity": 0.5}), (0, {"mean_free_path": 0.5}), (9, {"mean_free_path": 0.5})],
)
def test_the_mean_path_is_cauchys(curvature, disorder):
    # Any scattering that keeps the gas uniform and isotropic gives πA / opening. At κ = 9 most orbits are closed.
    device = l_shape().replace(**disorder)
    widths, paths = np.array([1, 1, 0.5]), []
    for lead in range(3):
        _, counts, flights = run(device, lead, some_rays(10_000), curvature)
        paths.append(np.add.reduceat(flights[:, 4], np.cumsum(counts) - counts))
    error = np.linalg.norm(widths * stats.sem(paths, axis=1))
    assert widths @ np.mean(paths, 1) == pytest.approx(np.pi * device.body.area, abs=4 * error)
    assert error < 0.03 * np.pi * device.body.area


def test_a_rough_wall_mirrors_its_share_and_sends_the_rest_off_by_the_cosine_law():
    _, counts, flights = run(BAR.replace(specularity=0.3), 1, block(np.full(20_000, 0.5), 0), 0.0)
    sines = flights[np.cumsum(counts) - counts + 1, 2]
    assert stats.binomtest(int((sines == 0).sum()), len(sines), 0.3).pvalue > 1e-3
    assert stats.kstest(sines[sines != 0], stats.uniform(-1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("curvature", [0, 1.5])
def test_free_paths_are_exponential_and_restart_isotropically(curvature):
    _, counts, flights = run(BAR.replace(mean_free_path=0.1), 1, block(np.full(5000, 0.5), 0), curvature)
    first = np.cumsum(counts) - counts
    assert stats.kstest(flights[first, 4], stats.expon(scale=0.1).cdf).pvalue > 1e-3
    headings = np.angle(flights[first + 1, 2:4] @ (1, 1j))
    assert stats.kstest(headings, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_a_ray_does_not_depend_on_the_rays_beside_it():
    billiard, rays = Billiard.of(BAR.replace(specularity=0.5, mean_free_path=2)), some_rays(1000)
    later = Block(0, rays.launches[337:], rays.key + 337)
    np.testing.assert_array_equal(np.array(billiard.trace(0, rays, 1.0))[:, 337:], billiard.trace(0, later, 1.0))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 instructions")
def test_the_rays_are_in_simd_lanes():
    count, real, pool = numba.int64, numba.float64, numba.float64[::1]
    for step, arguments, packed in (
        (kernel._find, (numba.typeof(boundary.boundary(BAR)), real), "sqrtpd"),
        (kernel._move, (real,), "divpd"),
    ):
        step.compile((pool, count, *arguments))
        code = step.inspect_asm((pool, count, *arguments))
        assert re.search(packed, code)
        assert "maskmov" not in code


def test_a_second_run_compiles_nothing():
    Billiard.of(BAR).counts(Emission(8, 0), 1.0)
    script = """
import sys, tmf.classical
assert "numba" not in sys.modules
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    device = tmf.presets.hall_cross(specularity=0.5, mean_free_path=1)
    tmf.classical.transmission(device, 0.1, emission="isotropic", grid=(4, 4))
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", script], check=True)
