"""The billiard's sweeps, against closed forms."""

import concurrent.futures

import numpy as np
import pytest
import xarray as xr
from scipy.stats import qmc
from shapely import Point, affinity, box

import tmf
from tmf.base import limits
from tmf.classical import billiard, curvature_table, sinkhorn, tracer
from tmf.classical.emission import Emission, sobol
from tmf.physics import buttiker, graphene
from tmf.sweeps import thermal
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()


def solve(device, B, **options):
    return tmf.classical.transmission(device, B, **{"rays": 2**14, "workers": 1, **options})


def wire(length, width=1.0, **options):
    leads = {1: box(-1, 0, 0, width), 2: box(length, 0, length + 1, width)}
    return tmf.Device(box(0, 0, length, width), leads, density=1e12, **options)


def field(device, curvature):
    return np.asarray(curvature) / graphene.curvature(1, device.fermi_energy)


def test_a_specular_wire_has_its_closed_form():
    x = np.array([0.1, 0.5, 0.9, 1, 2, 5])
    result = solve(wire(30), field(wire(30), 2 * x), channels="continuous", rays=2**15)
    expected = np.where(x <= 1, (np.arcsin(x.clip(0, 1)) / x + np.sqrt(1 - x.clip(0, 1) ** 2)) / 2, np.pi / (4 * x))
    np.testing.assert_allclose(result.transmission[:, 1, 0] / result.channels[0], expected, atol=2e-3)


def test_a_hall_cross_has_the_hall_resistance_and_a_negative_bend_resistance():
    cross = tmf.presets.hall_cross(density=1e12)
    result = solve(cross, [0, 1, -1], channels="continuous", rays=2**16)
    hall = 1 / (1e16 * 1.602176634e-19)
    assert abs(result.resistance[1]) == pytest.approx(hall, rel=0.01)
    assert result.resistance[2] == pytest.approx(-result.resistance[1].item(), rel=0.01)
    assert tmf.resistance(result, current=(1, 4), voltage=(2, 3))[0] < -10


def test_bulk_scattering_gives_drudes_conductivity():
    path = 0.5
    short, long = (solve(wire(L, mean_free_path=path), 0, channels="continuous", rays=2**16) for L in (1.5, 4.5))
    conductivity = graphene.wave_number(wire(1).fermi_energy) * path / graphene.RESISTANCE_QUANTUM
    error = np.hypot(long.resistance_error, short.resistance_error).item()
    assert (long.resistance - short.resistance).item() == pytest.approx(3 / conductivity, abs=4 * error)
    assert error < 0.03 * 3 / conductivity


def test_a_diffuse_wire_has_its_resistance_maximum_near_half_the_cyclotron_radius():
    device, ratios = wire(10, specularity=0), np.array([0, 0.25, 0.55, 1.0, 2.0])
    assert ratios[solve(device, field(device, ratios)).resistance.values.argmax()] == 0.55


def test_rough_walls_lower_the_second_peak_faster_than_the_first():
    mirror, rough = (solve(BAR.replace(specularity=p), [0.135, 0.28]).resistance.values for p in (1, 0))
    first, second = rough / mirror
    assert 0 < second < 0.6 * first < 0.6


def test_electrons_focus_at_positive_fields_and_holes_at_negative():
    electrons = solve(BAR, [0.14, -0.14]).transmission
    holes = solve(BAR.replace(fermi_energy=-66.86), [-0.14, 0.14]).transmission
    assert electrons[0, 2, 1] > 15
    assert electrons[1, 2, 1] == 0
    np.testing.assert_array_equal(holes, electrons)


def test_only_the_cosine_law_is_reciprocal():
    cosine, grid, paper = (
        solve(BAR, 0, **options).transmission.values[0]
        for options in ({"rays": 200_000}, {"grid": (500, 101)}, {"emission": "isotropic", "grid": (500, 100)})
    )
    assert abs(cosine - cosine.T).max() < 0.1
    assert abs(grid - cosine).max() < 0.3
    assert abs(paper - paper.T).max() > 3


def test_the_grid_holds_each_midpoint_once():
    launches = np.concatenate([block.launches for block in Emission.of(8, 0, "isotropic", (6, 10)).blocks()])
    cells = np.column_stack([launches[:, 0] * 6, (np.arcsin(launches[:, 1]) / np.pi + 0.5) * 10]) - 0.5
    assert sorted(map(tuple, cells.round(9) + 0.0)) == list(np.ndindex(6, 10))


def test_transmission_is_continuous_through_zero_field():
    T = solve(BAR, [0, 1e-300, 1e-12, -1e-12, 1e-6, -1e-6]).transmission.values
    np.testing.assert_allclose(T[1:4], T[[0, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(T[4:], T[[0, 0]], atol=0.03)


def test_turning_by_17_degrees_and_moving_far_changes_nothing():
    def moved(shape):
        return affinity.translate(affinity.rotate(shape, 17, (0, 0)), 3e4, -2e4)

    other = BAR.replace(body=moved(BAR.body), leads={name: moved(lead) for name, lead in BAR.leads.items()})
    T = [solve(device, [0, 0.05, -0.2], channels="continuous").transmission for device in (BAR, other)]
    np.testing.assert_allclose(*T, atol=1e-7)


def test_a_round_inner_contact_is_cut_off_by_the_field():
    ring = Point(0, 0).buffer(3) - Point(0, 0).buffer(2)
    corbino = tmf.Device(Point(0, 0).buffer(2.5), {"in": Point(0, 0).buffer(1), "out": ring}, density=1e12)
    result = solve(corbino, field(corbino, [0, 2.1]), rays=2**13)
    inner = 2 * graphene.wave_number(corbino.fermi_energy) * Point(0, 0).buffer(1).length / np.pi
    assert result.transmission[0, 1, 0] == pytest.approx(inner)
    assert result.transmission[1, 1, 0] == 0
    assert "no current" in result.status[1].item()


def test_a_wire_with_unequal_channels_reflects_the_surplus():
    leads = {1: box(-1, 0, 0, 1), 2: box(3, 0, 4, 1.01)}
    result = solve(tmf.Device([(0, 0), (3, 0), (3, 1.01), (0, 1)], leads, density=1e12), 0)
    narrow, wide = result.channels.values
    assert wide > narrow
    np.testing.assert_allclose(result.transmission[0], [[0, narrow], [narrow, wide - narrow]], atol=1e-8)


def test_a_probe_with_no_channel_has_no_voltage():
    result = solve(BAR.replace(leads={**BAR.leads, "3": box(2.5, 2, 2.501, 3)}), 0.1)
    assert result.channels[2] == 0
    assert np.isnan(result.resistance.item())
    assert "'3'" in result.status.item()
    np.testing.assert_allclose(result.transmission[0].sum("injector"), result.channels, atol=1e-9)


def test_a_cyclotron_radius_of_one_nanometre_carries_k_f_r_c_along_the_edge():
    device = wire(0.3, width=0.1)
    result = solve(device, field(device, 1000), channels="continuous", rays=2**16)
    assert result.transmission[0, 1, 0] == pytest.approx(graphene.wave_number(device.fermi_energy) * 1e-3, rel=0.03)


def test_capped_rays_are_counted_and_too_many_fail_the_point(monkeypatch):
    monkeypatch.setattr(tracer, "CAP", 30)
    with pytest.warns(tmf.TmfWarning, match="rays were capped"):
        result = solve(wire(2), field(wire(2), [0, 100]))
    # At B = 0 a ray at φ from the axis meets the walls 2 tan φ times, and more than 29.5 cap it.
    assert result.capped[0] == pytest.approx(1 - np.sin(np.arctan(29.5 / 2)), rel=0.1)
    assert result.attrs["capped_rays"] == pytest.approx(result.capped[0].item() * 2 * 2**14, abs=1)
    assert result.status[0] == "ok"
    assert "capped" in result.status[1].item()
    assert np.isnan(result.transmission[1]).all()


def test_the_sampling_error_is_the_spread_over_seeds():
    runs = xr.concat([solve(BAR.replace(specularity=0.7), [0, 0.14], rays=2000, seed=k) for k in range(24)], "seed")
    ratio = runs.resistance.std("seed", ddof=1) / np.sqrt((runs.resistance_error**2).mean("seed"))
    np.testing.assert_allclose(ratio, 1, atol=0.45)  # three times the error of a spread of 24


def test_workers_and_the_users_threads_give_the_serial_numbers():
    device, B = BAR.replace(specularity=0.5, mean_free_path=3), [0, 0.1, 0.2]
    serial = solve(device, B, rays=4000)
    xr.testing.assert_identical(solve(device, B, rays=4000, workers=2), serial)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(solve(device, B, rays=4000, executor=pool), serial)
        for result in pool.map(lambda _: solve(device, B, rays=4000), range(3)):
            xr.testing.assert_identical(result, serial)


def test_a_checkpoint_is_reused_and_refused_for_other_rays(tmp_path, monkeypatch):
    first = solve(BAR, [0, 0.1], checkpoint=tmp_path / "run")
    monkeypatch.delattr(billiard.Billiard, "counts")
    xr.testing.assert_identical(solve(BAR, [0, 0.1], checkpoint=tmp_path / "run"), first)
    with pytest.raises(tmf.TmfError, match="seed"):
        solve(BAR, [0, 0.1], checkpoint=tmp_path / "run", seed=1)


def test_a_density_sweep_survives_zero():
    result = solve(BAR, [0.05, 0.14], density=[-4e11, 0, 4e11])
    assert (result.status[1] == thermal.NO_CARRIERS).all()
    for row in 0, 2:
        alone = solve(BAR.replace(density=result.density[row].item()), [0.05, 0.14])
        np.testing.assert_allclose(result.transmission[row], alone.transmission)


def test_the_table_agrees_with_tracing_each_point():
    B, densities = np.linspace(0.1, 0.16, 9), np.linspace(3.5e11, 4.5e11, 9)
    wanted = graphene.curvature(B, graphene.fermi_energy(densities)[:, None]).ravel()
    assert len(curvature_table.plan(BAR, wanted, exact=False).curvatures) < len(wanted) / 2
    fan, alone = solve(BAR, B, density=densities), solve(BAR.replace(density=densities[2]), B)
    np.testing.assert_allclose(fan.resistance[2], alone.resistance, atol=1.5)


def test_the_table_reaches_a_cyclotron_radius_of_zero():
    device = wire(0.5)
    nodes = curvature_table.Nodes.of(device)
    B = field(device, nodes.curvature(nodes.last - np.array([0.9, 0.5, 0.3])))
    result = solve(device, B, density=[1e12, 1.01e12], channels="continuous", rays=2**17)
    k_F = graphene.wave_number(device.fermi_energy)
    np.testing.assert_allclose(result.transmission[0, :, 1, 0], k_F / graphene.curvature(B, device.fermi_energy), 0.1)


def test_temperature_averages_the_transmissions_and_not_the_resistance():
    warm = solve(BAR, 0.135, temperature=[0, 100], channels="continuous", rays=2**12)
    (window,) = thermal.windows(Axes.of(BAR, 0.135, temperature=100))
    each = solve(BAR, 0.135, density=graphene.density(window.energies), channels="continuous", rays=2**12)
    T = np.tensordot(window.weights[0], each.transmission.values[:, 0], 1)
    np.testing.assert_allclose(warm.transmission[1, 0], T, atol=1e-8)
    assert warm.resistance[1, 0] == pytest.approx(buttiker.resistance(T, (1, 0), (2, 3)))
    assert warm.resistance[1, 0] < warm.resistance[0, 0] - 10
    assert 0 < warm.thermal_cut[1] < 1e-3


def test_a_stalled_scaling_is_flagged(monkeypatch):
    monkeypatch.setattr(sinkhorn, "ITERATIONS", 1)
    assert solve(BAR, 0.1, rays=100).status.item() == sinkhorn.STALLED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rays": limits.RAYS + 1}, "Too many rays"),
        ({"grid": (10**5, 10**5)}, "Too many rays"),
        ({"rays": 3}, "at least 8"),
        ({"rays": 100.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"emission": "lambert"}, "'cosine' or 'isotropic'"),
        ({"grid": 500}, "points and of angles"),
        ({"grid": (500, 0)}, "angles"),
        ({"channels": True}, "'lattice' or 'continuous'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(tmf.TmfError, match=message):
        solve(BAR, 0, **options)


def test_a_mean_free_path_in_metres_is_refused():
    with pytest.raises(tmf.TooLargeError, match="metres"):
        solve(BAR.replace(mean_free_path=2e-6), 0)


def test_swept_disorder_gives_what_each_device_gives_alone(tmp_path):
    options = {"rays": 2000, "checkpoint": tmp_path / "points"}
    swept = solve(BAR, [0, 0.14], specularity=[1, 0.5], mean_free_path=[np.inf, 2], **options)
    for walls, path in (1, np.inf), (0.5, np.inf), (0.5, 2):
        alone = solve(BAR.replace(specularity=walls, mean_free_path=path), [0, 0.14], rays=2000)
        np.testing.assert_array_equal(
            swept.transmission.sel(specularity=walls, mean_free_path=path), alone.transmission
        )
    xr.testing.assert_equal(swept, solve(BAR, [0, 0.14], specularity=[1, 0.5], mean_free_path=[np.inf, 2], **options))


def test_a_mobility_makes_the_mean_free_path_follow_the_density():
    swept = solve(BAR.replace(mobility=2e5), [0.1], density=[0, 1e11, 4e11], rays=2000)
    for density in 1e11, 4e11:
        path = 20 * np.sqrt(np.pi * density * 1e-8) / graphene.E_OVER_HBAR
        alone = solve(BAR.replace(density=density, mean_free_path=path), [0.1], rays=2000)
        np.testing.assert_allclose(swept.transmission.sel(density=density), alone.transmission)
    assert "no carriers" in swept.status[0].item()


@pytest.mark.parametrize("size", [1, 5, 1024])
def test_the_launches_are_scipys_sobol_points(size):
    expected = qmc.Sobol(2, rng=np.random.default_rng(size)).random(1024)[:size]
    np.testing.assert_array_equal(sobol(size, np.random.default_rng(size)).T, expected)
