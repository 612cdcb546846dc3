import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.integrate import solve_ivp
from shapely import Point, box

import tmf
from tmf import maps
from tmf.classical import choice, tracer
from tmf.classical.emission import Emission
from tmf.classical.refraction import corridors
from tmf.device.potential import Potential
from tmf.physics import graphene
from tmf.sweeps.axes import Axes
from validation import dirac, paper, wires
from validation.rows import refocusing

K = graphene.wave_number(paper.ENERGY)
BAR = tmf.presets.focusing_bar()
JUNCTION = BAR.replace(gates={"top": tmf.Gate(box(2, -1, 6, 3), density=-4e11)})
# A hole in the junction, a round gate that overlaps it, a doped lead, and every kind of scattering.
CROWDED = tmf.Device(
    shapely.Polygon([(0, 0), (1.5, 0.2), (1.7, 1), (0, 1.2)]) - Point(0.75, 0.8).buffer(0.08),
    {"a": box(-1, 0.2, 0, 0.9), "b": Point(1.6, 0.6).buffer(0.25), "c": box(0.5, -1, 1, 0.14)},
    density=4e11,
    specularity=0.6,
    mean_free_path=2,
    gates={
        "holes": tmf.Gate([(0.6, -1), (3, -1), (3, 2), (0.9, 2)], density=-2e11, width="20 nm"),
        "dot": tmf.Gate(Point(1.1, 0.6).buffer(0.15, 3), density=1e11, width="30 nm"),
        "contact": tmf.Gate(box(-1, -1, 0.15, 0.6), density=2e12, width="15 nm"),
    },
)
PUDDLES = wires.wire(0.5, 0.8, puddles=tmf.Puddles(rms=25, length="60 nm"))


def rays_of(device, B, **options):
    return choice.tracer_for(device, tracer.Conditions.of(Axes.of(device, B), 0, B, device.fermi_energy), **options)


def flux(device, B, rays, **options):
    """T before any scaling, and its sampling error."""
    traced = rays_of(device, B, **options)
    M, weight = tracer.counts(traced, Emission(rays, 0)).sum(0)[:-1], traced.channels(continuous=True) / rays
    return M * weight, np.sqrt(M + 1) * weight


def G(device, B=0, **options):
    result = tmf.classical.transmission(device, B, rays=16_000, channels="continuous", workers=1, **options)
    return result.transmission.values[..., 1, 0]


@pytest.mark.parametrize("drawn", [False, True], ids=["by table", "by steps"])
@pytest.mark.parametrize(("ratio", "width"), [(-1, 0.004), (-0.5, 0.06), (0.3, 0.004), (2, 0.06)])
def test_a_straight_junction_passes_what_the_dirac_equation_does(ratio, width, drawn):
    gate = tmf.Gate(box(0.15, -1, 2, 2), fermi_energy=ratio * paper.ENERGY, width=width)
    T, _ = flux(wires.wire(0.5, 0.3, gates={"far": gate}), 0, 40_000, drawn=drawn)
    np.testing.assert_allclose([T[1, 0], T[0, 1]], 0.5 * dirac.conductance(K, ratio * K, width), rtol=0.025)


def test_the_reference_has_the_limits_of_a_sharp_and_a_smooth_junction():
    sines = np.array([0.01, 0.05, 0.1, 0.7])
    np.testing.assert_allclose(dirac.transmission(K, -K, 1e-6, K * sines), 1 - sines**2, atol=1e-6)
    slope = 2 * K * 2.5631 / np.sqrt(2 * np.pi)
    smooth = np.exp(-np.pi * (K * sines) ** 2 / slope)
    np.testing.assert_allclose(dirac.transmission(K, -K, 1, K * sines), smooth, atol=3e-3)


def test_a_field_closes_a_linear_junction():
    ramp = xr.DataArray(np.outer([0, 2 * paper.ENERGY], [1, 1]), {"x": [0, 0.12], "y": [0, 4]}, ("x", "y"))
    slope, betas = 2 * K / 0.12, np.array([0, 0.6, -0.6, 1.2])
    found = G(wires.wire(4, 0.12, potential=ramp), betas * slope / graphene.E_OVER_HBAR) / (4 / np.pi * slope**0.5)
    np.testing.assert_allclose(found, (1 - betas**2).clip(0) ** 0.75, atol=0.03)


def test_a_junction_bends_rays_by_snells_law():
    device, ratios = refocusing.lens(), np.array([0.5, 1, 2])
    found = G(device, gates={"holes": -device.density * ratios**2})
    np.testing.assert_allclose(found[:, 0], [refocusing.snell(ratio) for ratio in ratios], rtol=0.04)


def test_a_path_among_puddles_follows_hamiltons_equations():
    device = wires.wire(2, 0.5, puddles=tmf.Puddles(rms=5))
    V, misses, bends = Potential.of(device), [], []

    def motion(_, state):
        x, y, angle = state
        (gx, gy), energy = V.gradient(x, y), device.fermi_energy - V(x, y)
        turn = graphene.curvature(0.05, energy) + (gx * np.sin(angle) - gy * np.cos(angle)) / energy
        return np.cos(angle), np.sin(angle), turn

    block = next(Emission(8 * 16, 0).blocks())
    traced = rays_of(device, 0.05, drawn=True)
    counts = traced.trace(0, block, 0)[1]
    for arcs in np.split(traced.arcs(0, block, counts), np.cumsum(counts)[:-1]):
        if len(arcs) > 6 and 0.4 < arcs[0, 1] < 1.6:
            start, length = (*arcs[0, :2], np.arctan2(arcs[0, 3], arcs[0, 2])), arcs[:6, tracer.LENGTH].sum()
            misses.append(np.hypot(*(solve_ivp(motion, (0, length), start, rtol=1e-6).y[:2, -1] - arcs[6, :2])))
            bends.append(np.hypot(*(arcs[0, :2] + length * arcs[0, 2:4] - arcs[6, :2])))
    assert len(misses) > 4
    assert np.mean(misses) < 0.1 * np.mean(bends)


@pytest.mark.parametrize(("device", "B"), [(JUNCTION, 0.3), (CROWDED, 0.2), (PUDDLES, 0.3)])
def test_the_paths_are_reversible_before_any_scaling(device, B):
    (there, error), (back, other) = flux(device, B, 24_000), flux(device, -B, 24_000)
    assert (abs(there - back.T) < 4 * np.hypot(error, other.T)).all()


@pytest.mark.parametrize(("device", "B"), [(JUNCTION, 0.4), (CROWDED, -0.3)])
def test_tables_and_steps_agree(device, B):
    assert len(corridors.of(device).entrances)
    (by_table, error), (by_steps, other) = flux(device, B, 24_000), flux(device, B, 24_000, drawn=True)
    assert (abs(by_table - by_steps) < 4 * np.hypot(error, other)).all()


def test_a_straight_edge_is_crossed_in_few_arcs():
    block = next(Emission(8000, 0).blocks())
    by_table, by_steps = (rays_of(JUNCTION, 0.14, drawn=drawn).trace(1, block, 0)[1].mean() for drawn in (False, True))
    assert by_table < by_steps / 3


@pytest.mark.parametrize("shape", [box(2, -1, 6, 3), box(-9, -9, 9, 9)])
def test_a_gate_at_the_devices_own_density_changes_nothing(shape):
    plain = BAR.replace(specularity=0.7, mean_free_path=3)
    gated = plain.replace(gates={"top": tmf.Gate(shape, density=BAR.density, width=0.2)})
    (expected, error), (found, _) = flux(plain, 0.14, 16_000), flux(gated, 0.14, 16_000)
    assert (abs(found - expected) < 6 * error).all()
    options = {"B": 0, "rays": 80}
    np.testing.assert_array_equal(*(tmf.classical.transmission(d, **options).channels for d in (plain, gated)))


def test_holes_mirror_electrons():
    gates = {"top": tmf.Gate(box(2, -1, 6, 3), density=4e11)}
    mirrored = JUNCTION.replace(density=-JUNCTION.density, gates=gates)
    np.testing.assert_allclose(flux(mirrored, -0.2, 800)[0], flux(JUNCTION, 0.2, 800)[0])


def test_a_mouth_emits_in_proportion_to_its_local_wave_number():
    gate = tmf.Gate(box(-1, 0.5, 3, 2), fermi_energy=-3 * paper.ENERGY, width="10 nm")
    device = wires.wire(1, 0.2, gates={"half": gate})
    starts = np.array([path.points[0, 1] for path in tmf.classical.trajectories(device, 0, "1", rays=256)])
    assert (starts > 0.5).mean() == pytest.approx(0.75, abs=0.01)
    for channels in "lattice", "continuous":
        N = tmf.classical.transmission(device, 0, rays=80, channels=channels).channels
        np.testing.assert_allclose(N, 2 / np.pi * 2 * K, rtol=0.02)


@pytest.mark.parametrize("device", [CROWDED, PUDDLES])
@pytest.mark.parametrize("drawn", [False, True])
def test_a_ray_does_not_depend_on_the_rays_beside_it(device, drawn):
    traced, block = rays_of(device, 0.2, drawn=drawn), next(Emission(8 * 3000, 0).blocks())
    later = block._replace(launches=block.launches[1337:], key=block.key + 1337)
    np.testing.assert_array_equal(np.array(traced.trace(0, block, 9))[:, 1337:], traced.trace(0, later, 9))


def test_trajectories_are_unbroken_and_stay_in_the_body():
    for points, collector in tmf.classical.trajectories(CROWDED, 0.2, "a", rays=200):
        assert CROWDED.leads[collector].distance(Point(points[-1])) < 1e-9
        assert shapely.dwithin(CROWDED.body, shapely.points(points), 1e-3).all()


def test_a_map_carries_the_transmission_through_a_junction():
    current = tmf.classical.current_map(JUNCTION, 0.14, "2", rays=4000, pixels=120)
    result = tmf.classical.transmission(JUNCTION, 0.14, rays=4000)
    T, injected = result.transmission.sel(injector="2").values[0], result.channels.where(result.lead == "2", 0).values
    np.testing.assert_allclose(current.transmission, T)
    np.testing.assert_allclose(maps.mouth_flux(current), T - injected, atol=3e-3 * injected.sum())


def test_the_injected_densities_add_up_to_the_density_of_states():
    gate = tmf.Gate(box(0.3, -1, 2, 2), fermi_energy=-0.5 * paper.ENERGY, width=0.1)
    device, options = wires.wire(0.4, 0.6, gates={"far": gate}), {"rays": 8000, "pixels": 30, "channels": "continuous"}
    total = sum(tmf.classical.current_map(device, 0.1, lead, **options).injected_density for lead in device.leads)
    found = total.sel(x=[0.1, 0.24, 0.42, 0.5], method="nearest").sel(y=slice(0.05, 0.35)).mean("y")
    energies = abs(device.fermi_energy - Potential.of(device)(found.x, 0.2))
    np.testing.assert_allclose(found, 2 * graphene.density(energies) / energies, rtol=0.05)


@pytest.mark.parametrize("swept", [{"density": [-4e11, 0, 4e11]}, {"gates": {"top": [-4e11, 0, 4e11]}}])
def test_a_sweep_through_neutrality_flags_that_point_alone(swept):
    result = tmf.classical.transmission(JUNCTION, [0.1], rays=4000, channels="continuous", **swept)
    assert list(result.status.values[:, 0] == "ok") == list(np.isfinite(result.resistance[:, 0])) == [True, False, True]


def test_a_neutral_lead_has_no_trajectories():
    with pytest.raises(tmf.TmfError, match="density is 0 along its mouth"):
        tmf.classical.trajectories(JUNCTION.replace(density=0), 0.1, "1")


def test_heat_brings_carriers_to_a_neutral_gate():
    device = wires.wire(0.5, 0.3, gates={"far": tmf.Gate(box(0.15, -1, 2, 2), density=0, width=0.02)})
    x, weights = np.polynomial.laguerre.laggauss(4)
    k = 20 * graphene.BOLTZMANN * x / graphene.HBAR_VF
    each = [0.5 * (dirac.conductance(K + q, q, 0.02) + dirac.conductance(K - q, -q, 0.02)) for q in k]
    expected = weights / (1 + np.exp(-x)) ** 2 @ each
    result = tmf.classical.transmission(device, 0, temperature=20, rays=8000, channels="continuous", workers=1)
    assert result.transmission.values[0, 1, 0] == pytest.approx(expected, rel=0.05)


def test_each_sample_of_puddles_has_its_own_channels_and_resumes(tmp_path, monkeypatch):
    options = {"rays": 400, "channels": "continuous", "checkpoint": tmp_path / "run"}
    first = tmf.classical.transmission(PUDDLES, [0, 0.1], samples=2, **options)
    assert (first.channels[0] != first.channels[1]).all()
    np.testing.assert_allclose(first.transmission.sum("collector").isel(B=0), first.channels)
    monkeypatch.setattr(tracer, "counts", None)
    xr.testing.assert_identical(tmf.classical.transmission(PUDDLES, [0, 0.1], samples=2, **options), first)


def test_the_seed_decides_the_numbers_on_any_workers(client):
    options = {"B": [0, 0.2], "rays": 400, "gates": {"top": [-4e11, 1e11]}}
    alone = tmf.classical.transmission(JUNCTION, workers=1, **options).transmission
    for where in {"workers": 2}, {"executor": client}:
        np.testing.assert_array_equal(tmf.classical.transmission(JUNCTION, **where, **options).transmission, alone)
    assert (tmf.classical.transmission(JUNCTION, seed=1, **options).transmission != alone).any()


def test_a_potential_too_fine_for_its_device_is_refused_before_any_work():
    with pytest.raises(tmf.TmfError, match="cells to resolve the potential"):
        tmf.classical.transmission(BAR.replace(puddles=tmf.Puddles(rms=5, length="2.5 nm")), 0.1)
