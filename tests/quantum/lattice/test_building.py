import numpy as np
import pytest
import shapely
from shapely import box

import tmf
from tests.shapes import random_device, small_bar
from tmf.physics import graphene
from tmf.quantum import Roughness
from tmf.quantum.lattice import building, honeycomb
from tmf.quantum.lattice.atoms import Atoms


def wire(width, length=0.004, lead=0.001, angle=0):
    leads = {1: box(-lead, 0, 0, width), 2: box(length, 0, length + lead, width)}
    return tmf.Device(box(0, 0, length, width), leads, fermi_energy=900, crystal_angle=angle)


def fewest_neighbours(built):
    keys = built.atoms.listed()
    held = np.concatenate([ribbon.crossings[0] for ribbon in built.ribbons])
    return (np.isin(honeycomb.neighbours(keys), keys).sum(1) + np.isin(keys, held)).min()


def test_runs_hold_the_atoms_that_shapely_finds():
    corners = np.array([(-9.3, -7.1), (11.2, -3.3), (2.1, 1.4), (8.7, 9.9), (-6.2, 8.1)])
    everywhere = (np.arange(-15, 15)[:, None] * honeycomb.CHAIN + np.arange(-30, 30)).ravel()
    inside = shapely.contains_xy(shapely.Polygon(corners), *honeycomb.position(everywhere).T)
    atoms = Atoms.inside_polygons(corners)
    assert atoms.listed().tolist() == everywhere[inside].tolist()
    assert len(atoms) == inside.sum()
    lacking = ~np.isin(honeycomb.neighbours(atoms.listed()), everywhere[inside]).all(1)
    assert atoms.rim().tolist() == atoms.listed()[lacking].tolist()


def test_the_papers_bar_has_its_atoms_and_ribbons_without_listing_them():
    built = building.build(tmf.presets.focusing_bar(), 1)
    assert len(built.atoms) == pytest.approx(8 * 4 / np.sqrt(3) / graphene.A**2, rel=1e-3)
    assert [(r.edge, r.rows) for r in built.ribbons] == [("zigzag", 9390), *[("armchair", 3008)] * 2, ("zigzag", 9390)]
    assert built.atoms.a.size + built.atoms.b.size < 5 * 9390


@pytest.mark.parametrize("angle", [0, 30, 60, 90, 120, 150])
def test_a_clean_ribbon_transmits_every_channel_at_any_width(angle):
    for step in range(20):
        device = wire(0.002 + step * graphene.A / 10, angle=angle)
        result = tmf.quantum.transmission(device, 0)
        assert result.channels.min() > 0
        np.testing.assert_allclose(result.transmission[0], np.diag(result.channels)[::-1], atol=1e-8)
        assert fewest_neighbours(building.build(device, 1)) == 2


@pytest.mark.parametrize("seed", range(6))
def test_no_atom_dangles_on_slanted_or_rough_edges(seed):
    assert fewest_neighbours(building.build(random_device(seed), 1, Roughness() if seed % 2 else None, seed)) == 2


def test_a_thin_wedge_is_pruned_to_its_root():
    spike = shapely.Polygon([(0.002, 0.002), (0.0025, 0.002), (0.0031, 0.05)])
    device = wire(0.003)
    assert fewest_neighbours(building.build(device.replace(body=device.body | spike), 1)) == 2


def test_the_length_of_a_lead_polygon_does_not_matter():
    short, long = (tmf.quantum.transmission(wire(0.003, lead=lead), 300).transmission for lead in (1e-5, 0.05))
    np.testing.assert_allclose(short, long, atol=1e-12)
    assert short[0, 0, 0] > 0.01


@pytest.mark.parametrize("angle", [0, 30])
def test_every_hexagon_holds_its_flux_and_no_mouth_gains_any(angle):
    device = small_bar(0.008, density=5e12, crystal_angle=angle)
    system, scale = tmf.quantum.to_kwant(device, scale=2).finalized(), tmf.quantum.estimate(device, 0, scale=2).scale
    H = system.hamiltonian_submatrix(params={"B": 1.0})
    places = np.array([site.pos for site in system.sites])
    in_body = np.array([site.family.name.startswith("body") for site in system.sites])
    bonds = np.argwhere(np.triu(H))
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(places[bonds])))
    index = {tuple(place): i for i, place in enumerate(places)}
    area, shares = np.sqrt(3) / 2 * (graphene.A * scale) ** 2, set()
    for face in shapely.orient_polygons(faces):
        ring = [index[tuple(point)] for point in shapely.get_coordinates(face)]
        assert face.area == pytest.approx(area)
        # An electron that goes anticlockwise round a flux Φ gains the phase −2πΦ/(h/e).
        share = -np.angle(np.prod(H[ring[1:], ring[:-1]])) / (graphene.E_OVER_HBAR * area)
        shares.add((int(in_body[ring[1:]].sum()), round(share, 5)))
    # A mouth line halves the hexagons along a zigzag line, and cuts off a corner or a side of the others.
    assert shares == {(6, 1), (0, 0), (3, 0.5), (2, round(5 / 24, 5)), (4, round(19 / 24, 5))}


def test_rough_edges_are_seeded_and_only_ever_carve_the_walls():
    device, roughness = wire(0.005, length=0.2), Roughness(depth=2, runs=(2, 6))
    clean = building.build(device, 1).atoms
    first, again, other = (building.build(device, 1, roughness, 7, sample).atoms for sample in (0, 0, 1))
    assert first.listed().tolist() == again.listed().tolist() != other.listed().tolist()
    assert len(first - clean) == 0
    chains = honeycomb.unpack(clean.listed())[1]
    carved = honeycomb.unpack((clean - first).listed())[1]
    depth = np.minimum(carved - chains.min(), chains.max() - carved)
    # Half of the runs lose two chains, and pruning takes a few more atoms.
    assert 0.45 < (depth < 2).sum() / (4 * (chains == chains.min()).sum()) < 0.65
    assert (depth < 2).mean() > 0.95


def test_roughness_in_real_lengths_is_the_same_at_every_scale():
    device, roughness = wire(0.05, length=2), Roughness(depth="3 nm", runs=("5 nm", "15 nm"))
    for scale in 1, 3:
        lost = 1 - len(building.build(device, scale, roughness).atoms) / len(building.build(device, scale).atoms)
        assert lost == pytest.approx(3 / 50, rel=0.2)


@pytest.mark.parametrize(
    "options", [{"depth": 0}, {"depth": 0.5}, {"runs": (6, 2)}, {"runs": (2, "3 nm")}, {"runs": 3}, {"depth": "2 T"}]
)
def test_bad_roughness_is_refused(options):
    with pytest.raises(tmf.TmfError, match=next(iter(options))):
        Roughness(**options)
