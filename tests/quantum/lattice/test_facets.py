"""Mouths of any shape: where their facets lie, and that both engines solve them."""

import itertools

import numpy as np
import pytest
import shapely
from shapely import box

import tmf
from tests.contact_shapes import corbino, random_contacts
from tests.shapes import small_bar
from tmf import maps
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum import Roughness, model
from tmf.quantum.lattice import building, facets, honeycomb
from tmf.quantum.lattice.placement import place

pytestmark = pytest.mark.filterwarnings("ignore:The lattice (smooths|turns)")


def T(device, B, **options):
    return tmf.quantum.transmission(device, B, workers=1, **options).transmission.values


def with_contact(shape, **options):
    """A flake 3 µm wide, with a lead of any shape and a plain one."""
    return tmf.Device(box(0, 0, 3, 2), {"metal": shape, "drain": box(3, 0, 4, 2)}, density=1e12, **options)


def facets_of(device, scale=1):
    return [facet for run in mouths(device)[0].runs for facet in facets.follow(device, run, scale)]


def test_a_finger_gets_its_own_three_sides():
    found = facets_of(with_contact(box(1, -1, 1.15, 0.1)))
    assert [facet.direction for facet in found] == [0, 9, 6]
    corners = [(1, 0), (1, 0.1), (1.15, 0.1), (1.15, 0)]
    np.testing.assert_allclose([facet.ends for facet in found], [corners[:2], corners[1:3], corners[2:]], atol=1e-7)


@pytest.mark.parametrize("angle", [0, 7, 15, 23])
@pytest.mark.parametrize("shape", [shapely.Point(1, 1).buffer(0.6), shapely.Polygon([(0.3, -1), (2, -1), (1, 1.5)])])
def test_facets_keep_close_to_a_mouth_and_keep_its_length(shape, angle):
    device = with_contact(shape, crystal_angle=angle)
    found, mouth = facets_of(device), mouths(device)[0]
    lines = shapely.MultiLineString([facet.ends for facet in found])
    assert shapely.hausdorff_distance(lines, shapely.MultiLineString(mouth.runs), 0.05) < facets.SHORTEST
    # No facet is more than 15° off, and the two at a sharp tip may each grow by the shortest length to meet.
    assert 0.96 * mouth.length < lines.length < mouth.length / np.cos(np.pi / 12) + 2 * facets.SHORTEST
    assert sum(np.hypot(*(b.ends[0] - a.ends[1])) for a, b in itertools.pairwise(found)) < 0.03 * mouth.length
    for direction, (start, end) in found:
        tangent = honeycomb.axis(direction + 3 + angle / 30)
        assert (end - start) @ tangent == pytest.approx(np.hypot(*(end - start)))
        assert (end - start) @ tangent > 0.9 * facets.SHORTEST


def test_teeth_finer_than_a_facet_are_smoothed_and_the_result_says_so():
    teeth = [(0.001 * (1 + step % 2), 0.0002 * step) for step in range(51)]
    leads = {"comb": shapely.Polygon([(-1, 0), *teeth, (-1, 0.01)]), "drain": box(0.01, 0, 1, 0.01)}
    with pytest.warns(tmf.TmfWarning, match=r"smooths .* (19|20) % in lead 'comb'"):
        result = tmf.compare(tmf.Device(box(0, 0, 0.01, 0.01), leads, density=3e13), 0, rays=2000, workers=1)
    assert "smooths" in result.attrs["lattice_mismatches"]
    assert result.attrs["lattice_mismatches"] in result.attrs["mismatches"]


@pytest.mark.parametrize("seed", range(12))
def test_nothing_but_its_mouth_touches_a_ribbon(seed):
    lattice = building.build(random_contacts(seed), 1 + seed % 2, Roughness() if seed % 4 == 3 else None)
    inner, outer = (np.concatenate(side) for side in zip(*(r.crossings for r in lattice.ribbons), strict=True))
    assert len(np.unique([inner, outer])) == 2 * len(inner)
    assert lattice.atoms.holds(inner).all()
    assert lattice.atoms.holds(honeycomb.neighbours(inner)).any(axis=1).all()
    assert not lattice.atoms.holds(outer).any()
    assert (lattice.atoms.holds(honeycomb.neighbours(outer)).sum(axis=1) == 1).all()


@pytest.mark.parametrize("seed", range(6))
def test_engines_agree_on_mouths_of_any_shape(seed):
    options = {"roughness": Roughness(depth=1)} if seed == 4 else {}
    device = random_contacts(seed, size=0.012, density=4e12) if seed == 5 else random_contacts(seed)
    options |= {"scale": 2} if seed == 5 else {}
    result = tmf.quantum.transmission(device, [-70, 25], engine="kwant", workers=1, **options)
    assert list(result.lead.values) == list(device.leads)
    assert abs(T(device, [-70, 25], **options) - result.transmission.values).max() < 1e-6
    np.testing.assert_allclose(result.transmission.sum("injector"), [result.channels] * 2, atol=1e-7)
    np.testing.assert_allclose(result.transmission.sum("collector"), [result.channels] * 2, atol=1e-7)
    assert result.transmission[:, 0, 1:].max() > 0.1


def test_engines_agree_where_a_junction_crosses_bent_mouths_of_a_rough_flake():
    device = random_contacts(2, size=0.006)
    device = device.replace(gates={"half": tmf.Gate(box(0, -1, 1, 1), density=-device.density, width="1.5 nm")})
    options = {"roughness": Roughness(depth=1), "tolerance": 1e-6}
    tiles = T(device, 40, **options)
    assert abs(tiles - T(device, 40, engine="kwant", **options)).max() < 1e-6
    assert tiles[0, 0, 1:].max() > 0.1


def test_a_corbino_disc_has_sharvins_conductance_until_the_orbits_no_longer_span_it():
    device = corbino(0.015, 0.03, density=1.5e13)
    cutoff = graphene.focusing_field(device.fermi_energy, 0.015)
    open_, closed = T(device, [0, 2 * cutoff])[:, 0, 1]
    assert open_ == pytest.approx(4 * graphene.wave_number(device.fermi_energy) * 0.015, rel=0.15)
    assert closed < 0.02 * open_


def test_kwant_is_told_which_leads_are_whose():
    import kwant

    device = random_contacts(1)
    builder = tmf.quantum.to_kwant(device)
    numbers = builder.lead_numbers
    assert [n for name in device.leads for n in numbers[name]] == list(range(len(builder.leads)))
    S = kwant.smatrix(builder.finalized(), device.fermi_energy / 1000, params={"B": 40})
    found = sum(S.transmission(i, j) for i in numbers["dot"] for j in numbers["toothed"])
    assert found == pytest.approx(T(device, 40)[0, 3, 0], abs=1e-6)
    assert tmf.quantum.to_kwant(small_bar(0.005)).lead_numbers == {"1": [0], "2": [1], "3": [2], "4": [3]}


def test_a_map_carries_the_current_of_every_facet():
    device = corbino(0.003, 0.01, density=4e13)
    current = tmf.quantum.current_map(device, 60, "core", pixels=50)
    through = T(device, 60)[0, 0, 1]
    assert current.transmission[0] == pytest.approx(through, abs=1e-6)
    np.testing.assert_allclose(maps.mouth_flux(current), [through, -through], rtol=0.02)


def test_a_warm_lead_has_the_channels_of_all_its_ribbons():
    device, kT = random_contacts(0, density=2e13), graphene.BOLTZMANN * 100
    result = tmf.quantum.transmission(device, 30, temperature=100, workers=1)
    filled = np.zeros(3)
    for ribbon in place(device, 1).ribbons:
        levels = graphene.thresholds(ribbon.edge, ribbon.rows)
        filled[ribbon.lead] += np.sum(1 - np.tanh((levels - abs(device.fermi_energy)) / (2 * kT))) / 2
    np.testing.assert_allclose(result.channels, filled, atol=0.12)
    np.testing.assert_allclose(result.transmission[0].sum("injector"), result.channels, atol=1e-7)


def test_points_from_before_the_facets_are_computed_again(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "run.checkpoint", "tolerance": 0}
    with monkeypatch.context() as patch:
        patch.setattr(model, "_FACETS", {"number": 0})
        T(random_contacts(0), 10, **options)
    with pytest.warns(tmf.TmfWarning, match="computed again. They took each bent mouth"):
        T(random_contacts(0), 10, **options)
    T(small_bar(0.005), 10, checkpoint=tmp_path / "straight.checkpoint")
    assert "revision" not in (tmp_path / "straight.checkpoint").read_text()
