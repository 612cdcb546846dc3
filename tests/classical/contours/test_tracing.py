"""The tracer for any Fermi contour, against geometry, the circle's tracer and the laws of an equilibrium flux."""

import numpy as np
import pytest
import shapely

import tmf
from tests.materials.samples import CIRCLE, HEXAGON, SQUARE, polar, random_contour
from tests.shapes import random_device
from tmf.classical import choice, tracer
from tmf.classical.emission import Emission
from tmf.classical.tracer import LENGTH, Conditions
from tmf.materials import Contour, Parabolic
from tmf.physics import graphene

BAR = tmf.presets.focusing_bar(density=2e11)
BODIES = {"few sides": tmf.presets.hall_cross(density=2e11), "many sides": random_device(3, 1.0, 2e11)}


def tracer_at(device, B):
    energy = float(device.material.fermi_energy(device.density))
    return choice.tracer_for(device, Conditions(B, energy, energy, device.specularity, device.mean_free_path, 0, ()))


def block(rays):
    return next(Emission(8 * rays, seed=1).blocks())


def paths(device, B, rays, lead=0):
    """Each ray's exit and last chord, and the start, the direction and the end of every chord as x + iy."""
    rays_of = tracer_at(device, B)
    exits, counts = rays_of.trace(lead, block(rays), rays)
    rows = rays_of.arcs(lead, block(rays), counts)
    start, direction = rows[:, :2] @ (1, 1j), rows[:, 2:4] @ (1, 1j)
    return exits, np.cumsum(counts) - 1, start, direction, start + direction * rows[:, LENGTH]


def points(z):
    return np.stack([z.real, z.imag], -1)


def check_paths(device, B, rays=30):
    exits, last, start, _, end = paths(device, B, rays)
    margin = 1e-7
    assert exits.min() >= 0
    assert np.delete(abs(start[1:] - end[:-1]), last[:-1]).max(initial=0) < margin
    whole = [
        shapely.LineString(points(np.append(a, b)))
        for a, b in zip(np.split(start, last[:-1] + 1), end[last], strict=True)
    ]
    shapely.prepare(room := device.body.buffer(margin))
    assert shapely.covers(room, whole).all()
    leads = np.array(list(device.leads.values()))
    assert shapely.distance(leads[exits], shapely.points(points(end[last]))).max() < margin


@pytest.mark.parametrize("seed", range(16))
def test_no_ray_leaves_the_body_on_concave_contours(seed):
    material = random_contour(seed)
    assert all(
        shapely.Polygon(sheet).area < 0.97 * shapely.Polygon(sheet).convex_hull.area for sheet in material.points
    )
    body = random_device(seed, 1.0, 4e11) if seed % 3 else tmf.presets.hall_cross(density=4e11, crystal_angle=7 * seed)
    disorder = {"specularity": 0.6, "mean_free_path": 1.5} if seed >= 8 else {}
    device = body.replace(material=material, **disorder)
    for B in 0, 0.03, -0.15, 0.6:
        check_paths(device, B)
        assert tracer_at(device, B).trace(1, block(1000), 0)[0].min() >= 0


@pytest.mark.parametrize("angle", [0, 45, 1e-9])
@pytest.mark.parametrize("B", [0, 1e-9, 0.1, -3])
def test_a_square_contour_with_its_edges_along_the_walls(angle, B):
    check_paths(BODIES["few sides"].replace(material=Contour(SQUARE), crystal_angle=angle, specularity=0.9), B)


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("B", [0, 0.1, -0.3])
def test_a_fine_polygon_sends_each_ray_where_the_circle_does(body, B):
    circle, polygon = (
        tracer_at(BODIES[body].replace(material=material), B).trace(0, block(2000), 0)[0]
        for material in (Parabolic(0.067), Contour(polar(np.ones_like, 10_000)))
    )
    assert len(set(circle)) > 1
    assert np.mean(circle == polygon) > 0.95  # the longest paths are chaotic


def test_diffuse_walls_and_the_bulk_act_on_a_polygon_as_on_the_circle():
    device, rays = BAR.replace(specularity=0.5, mean_free_path=1.0), 20_000
    circle, polygon = (
        tracer.counts(tracer_at(device.replace(material=material), 0.12), Emission(rays, 0)).sum(0)
        for material in (Parabolic(0.067), Contour(CIRCLE))
    )
    assert (abs(circle - polygon) <= 4 * np.sqrt(circle + polygon)).all()


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("disorder", [{}, {"specularity": 0.5, "mean_free_path": 1.0}], ids=["clean", "dirty"])
def test_the_rays_keep_the_flux_and_obey_onsager_before_any_scaling(body, disorder):
    device, rays = BODIES[body].replace(material=random_contour(1), crystal_angle=20, **disorder), 16_000
    N = tracer_at(device, 0).channels(True)
    ahead, back = (tracer.counts(tracer_at(device, B), Emission(rays, 0)).sum(0)[:-1] * N / rays for B in (0.08, -0.08))
    assert (abs(ahead.sum(1) - N) < 4 * np.sqrt(ahead @ N / rays)).all()
    assert (abs(ahead - back.T) <= 4 * np.sqrt((ahead + back.T) * N.max() / rays)).all()
    assert abs(ahead - ahead.T).max() > 0.05 * N.min() or len(N) == 2


def test_the_mean_path_is_that_of_a_body_filled_evenly():
    """Cauchy's formula for any contour: Σ N_i ⟨path⟩_i = area × the length of all the sheets / 2π."""
    device = BAR.replace(material=random_contour(3), mean_free_path=0.7, specularity=0.8)
    surface = device.material.fermi_surface(device.material.fermi_energy(device.density))
    length = sum(
        n * abs(np.roll(sheet, 1) - sheet).sum() for sheet, n in zip(surface.sheets, surface.copies, strict=True)
    )
    means = [abs(end - start).sum() / 4000 for _, _, start, _, end in (paths(device, 0.05, 4000, k) for k in range(4))]
    assert tracer_at(device, 0).channels(True) @ means == pytest.approx(
        device.body.area * length / (2 * np.pi), rel=0.05
    )


@pytest.mark.parametrize("sign", [1, -1], ids=["electrons", "holes"])
def test_an_orbit_is_the_contour_turned_by_a_right_angle(sign):
    """On an ellipse that is 3 times as long along k_y, a whole orbit is 3 times as long along x."""
    device = BAR.replace(material=Contour(CIRCLE * (1, 3)), density=sign * 2e11, mean_free_path=5.0)
    _, last, start, direction, _ = paths(device, 2.0, 400)
    radius = np.sqrt(2 * np.pi * 2e3) / (graphene.E_OVER_HBAR * 2.0)
    turns = np.angle(direction[1:] / direction[:-1])
    smooth = np.convolve((abs(turns) < 0.06) & ~np.isin(np.arange(len(turns)), last), np.ones(362), "valid") == 362
    assert smooth.any()
    loop = slice(smooth.argmax() + 1, smooth.argmax() + 361)
    assert np.ptp(points(start[loop]), axis=0) == pytest.approx(2 * radius * np.sqrt([3, 1 / 3]), rel=1e-3)
    assert turns[loop].sum() == pytest.approx(sign * 2 * np.pi)


def test_a_mirror_keeps_the_wave_number_along_the_wall():
    """With one state for each k∥ every skip is then as long as the last, though the angles in and out differ."""
    tilted = BAR.replace(material=Contour(CIRCLE * (1, 2)), crystal_angle=30, mean_free_path=np.inf)
    _, last, start, direction, _ = paths(tilted, 0.9, 40, lead=1)
    bounces = np.flatnonzero(abs(start.imag - 2) < 1e-9)
    skips = [np.diff(start[each].real) for each in np.split(bounces, np.searchsorted(bounces, last, "right"))]
    assert max(map(len, skips)) > 2
    assert max(np.ptp(each) for each in skips if len(each)) < 1e-9
    bounces = bounces[~np.isin(bounces - 1, [-1, *last])]
    assert abs(direction[bounces] - direction[bounces - 1].conjugate()).max() > 0.3


def test_a_ray_depends_on_its_number_alone():
    rays_of, whole = (
        tracer_at(BAR.replace(material=Contour(HEXAGON), specularity=0.3, mean_free_path=1), 0.1),
        block(500),
    )
    part = whole._replace(launches=whole.launches[301:], key=whole.key + 301)
    for all_rays, some in zip(rays_of.trace(0, whole, 0), rays_of.trace(0, part, 0), strict=True):
        np.testing.assert_array_equal(all_rays[301:], some)


def test_capped_rays_fail_the_point(monkeypatch):
    monkeypatch.setattr(tracer, "CAP", 3)
    with pytest.raises(tmf.TmfError, match="were capped"):
        tracer.counts(tracer_at(BAR.replace(material=Contour(HEXAGON)), 1.0), Emission(800, 0))


def detailed():
    """A bar with round holes and a round contact in its middle, and five more contacts along one straight edge."""
    holes = shapely.MultiPoint([(0.7, 0.6), (1.2, 1.4), (3.2, 1)]).buffer(0.2, quad_segs=40)
    leads = {k: shapely.box(0.7 * k - 0.3, 2, 0.7 * k, 3) for k in range(1, 6)}
    leads = {"dot": shapely.Point(2, 0.8).buffer(0.3, quad_segs=30), **leads}
    return tmf.Device(shapely.box(0, 0, 4, 2) - holes, leads, density=2e11)


@pytest.mark.parametrize("B", [0, -0.1, 0.3, 4])
def test_a_detailed_outline_holds_every_ray_and_ends_it_in_the_right_lead(B):
    device = detailed().replace(material=random_contour(1), specularity=0.8, mean_free_path=5)
    for lead in 0, 4:
        assert tracer_at(device, B).exits(lead, block(2000), 0).min() >= 0
    check_paths(device, B)
    circle, polygon = (
        np.bincount(tracer_at(detailed().replace(material=material), B).trace(3, block(4000), 0)[0], minlength=6)
        for material in (Parabolic(0.067), Contour(CIRCLE))
    )
    assert (abs(circle - polygon) <= 4 * np.sqrt(circle + polygon)).all()
