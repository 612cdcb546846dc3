"""Gates, puddles and sampled potentials on the lattice, solved by Kwant."""

import numpy as np
import pytest
import xarray as xr
from shapely import box

import tmf
from tests.shapes import small_bar
from tmf import maps
from tmf.physics import graphene
from tmf.quantum import potential_sweep
from tmf.quantum.lattice.placement import place

BAR = small_bar(0.006)
RIGHT = box(0.005, -1, 1, 1)


def solve(device, B=30, **options):
    return tmf.quantum.transmission(device, B, **{"engine": "kwant", "workers": 1, **options})


def gated(shape=RIGHT, density=-2e13, width="2 nm", device=BAR):
    return device.replace(gates={"top": tmf.Gate(shape, density=density, width=width)})


def sampled(function, points=30):
    x, y = (xr.DataArray(v, {name: v}) for name, v in zip("xy", [np.linspace(-0.002, 0.03, points)] * 2, strict=True))
    return function(x, y) + 0 * x * y


def strip(width=0.008, length=0.03, **options):
    leads = {1: box(-1, 0, 0, width), 2: box(length, 0, 1, width)}
    return tmf.Device(box(0, 0, length, width), leads, **options)


def test_a_gate_over_everything_sets_the_density_of_the_body_and_the_leads():
    covered, plain = solve(gated(box(-1, -1, 1, 1), -4e13)), solve(BAR.replace(density=-4e13))
    np.testing.assert_allclose(covered.transmission, plain.transmission, atol=1e-8)
    np.testing.assert_array_equal(covered.channels, plain.channels)


def test_a_scaled_lattice_takes_the_same_potential():
    device = small_bar(0.015, density=None, fermi_energy=200)
    options = {"B": 5, "scale": 3}
    raised = solve(device.replace(potential=sampled(lambda x, y: 0 * x - 60)), **options)
    plain = solve(device.replace(fermi_energy=260), scaled_energy=260 * raised.energy_scale.item(), **options)
    np.testing.assert_allclose(raised.transmission, plain.transmission, atol=1e-8)
    assert raised.energy_scale.item() == pytest.approx(raised.attrs["scale"], rel=0.031)


def test_a_linear_junction_passes_what_landau_and_zener_say():
    width, slope = 0.012, 500 / 0.009  # µm, and meV/µm
    ramp = sampled(lambda x, y: (slope * (x - 0.006)).clip(0, 1000), 130)
    result = solve(strip(width, 0.03, fermi_energy=500, crystal_angle=30, potential=ramp), 0)
    levels = graphene.thresholds("armchair", graphene.ribbon_rows("armchair", width))
    expected = np.exp(-np.pi * levels**2 / (graphene.HBAR_VF * slope)).sum()
    assert result.transmission[0, 0, 1] == pytest.approx(expected, rel=0.03)


def test_a_junction_along_a_strip_splits_its_mouths():
    device = gated(box(-1, 0.005, 1, 1), -1e13, "1 nm", strip(0.01, 0.006, density=4e13))
    assert [ribbon.lead for ribbon in place(device, 1).ribbons] == [0, 0, 1, 1]
    halves = graphene.open_channels(
        "zigzag", graphene.ribbon_rows("zigzag", 0.005), graphene.fermi_energy([4e13, 1e13])
    )
    result = solve(device)
    assert result.channels.values.tolist() == [halves.sum()] * 2
    np.testing.assert_allclose(result.transmission[0].sum("injector"), result.channels, atol=1e-7)


def test_onsager_holds_and_holes_need_the_opposite_potential():
    device = gated().replace(potential=sampled(lambda x, y: 9000 * y))
    forward, backward = solve(device, [40, -40]).transmission.values
    opposite = gated(density=2e13).replace(density=-3e13, potential=-device.potential)
    np.testing.assert_allclose(forward, backward.T, atol=1e-8)
    np.testing.assert_allclose(solve(opposite, 40).transmission[0], backward, atol=1e-8)
    assert abs(forward - backward).max() > 0.05


def test_a_gate_sweep_flags_the_neutral_lead_and_keeps_the_rest():
    result = solve(gated(), gates={"top": [-2e13, 0, 3e13]})
    assert result.status[[0, 2]].values.ravel().tolist() == ["ok", "ok"]
    assert "has no carriers" in result.status[1].item()
    np.testing.assert_allclose(result.transmission[0], solve(gated()).transmission, atol=1e-9)
    np.testing.assert_allclose(result.transmission[2], solve(BAR).transmission, atol=1e-9)


def test_a_neutral_strip_between_doped_contacts_has_the_minimum_conductivity():
    ends = box(-1, -1, 0.003, 1) | box(0.011, -1, 1, 1)
    device = strip(
        0.04, 0.014, density=0, crystal_angle=30, gates={"ends": tmf.Gate(ends, fermi_energy=900, width=5e-4)}
    )
    assert solve(device, 0).transmission[0, 0, 1] * 0.008 / 0.04 == pytest.approx(2 / np.pi, rel=0.12)


def test_each_sample_has_its_own_puddles_and_channels():
    device = BAR.replace(puddles=tmf.Puddles(rms=150, length="3 nm", seed=1))
    three = solve(device, samples=3)
    np.testing.assert_allclose(three.transmission[0], solve(device).transmission, atol=1e-9)
    assert len(np.unique(three.channels, axis=0)) > 1
    np.testing.assert_allclose(three.transmission[:, 0].sum("injector"), three.channels, atol=1e-7)


def test_a_checkpoint_knows_its_points_by_their_gate_values(tmp_path, monkeypatch):
    path = tmp_path / "run.checkpoint"
    first = solve(gated(), gates={"top": [-2e13, 1e13]}, checkpoint=path)
    solved, job = [], potential_sweep.Job.__call__
    monkeypatch.setattr(potential_sweep.Job, "__call__", lambda self, point: solved.append(point) or job(self, point))
    second = solve(gated(), gates={"top": [2e13, 1e13, -2e13]}, checkpoint=path)
    assert len(solved) == 1
    np.testing.assert_array_equal(second.transmission[:0:-1], first.transmission)


def test_the_builder_and_the_map_have_the_potential():
    import kwant

    device = gated(box(0.0095, -1, 1, 1), device=small_bar(0.012, material=tmf.materials.Graphene(velocity=1.1e6)))
    result = solve(device)
    S = kwant.smatrix(tmf.quantum.to_kwant(device).finalized(), device.fermi_energy / 1000, params={"B": 30})
    assert S.transmission(3, 0) == pytest.approx(result.transmission.values[0, 3, 0], abs=1e-8)
    expected = result.transmission[0, :, 0].values - [result.channels[0], 0, 0, 0]
    np.testing.assert_allclose(maps.mouth_flux(tmf.quantum.current_map(device, 30, 1, pixels=60)), expected, atol=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gates": {"top": tmf.Gate(RIGHT, density=1e12, width="1 nm")}}, "gate 'top' is 1 nm.*scale=2.03 or less"),
        ({"puddles": tmf.Puddles(rms=5, length="1 nm")}, "puddles' length is 1 nm, which is sharper"),
        ({"potential": sampled(lambda x, y: 50.0 * (x > 0.01))}, "steepest step of the potential is 1.1 nm"),
        ({"gates": {"top": tmf.Gate(RIGHT, fermi_energy=-900, width="5 nm")}}, "must stay below t0. Give scale=3"),
    ],
)
def test_a_potential_that_the_scaled_lattice_cannot_hold_is_refused(changes, message):
    with pytest.raises(tmf.TmfError, match=message):
        solve(small_bar(0.015, density=1e12, **changes), scale=4)
