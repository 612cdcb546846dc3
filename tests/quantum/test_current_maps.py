import sys
import tracemalloc

import numpy as np
import pytest
import shapely
from scipy import ndimage
from shapely import affinity, box

import tmf
from tests.contact_shapes import random_contacts
from tests.shapes import random_device, small_bar
from tmf import maps
from tmf.base.errors import SingularError
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum import Roughness, current_map, tile_states
from tmf.quantum.tiles.waves import descent, forms

pytestmark = pytest.mark.filterwarnings("ignore::tmf.TmfWarning")

NAMES = "current_x", "current_y", "injected_density"


def with_junction(device, size):
    shape = affinity.rotate(box(0.8 * size, -size, 9 * size, 2 * size), 20, (size, size / 2))
    return device.replace(gates={"top": tmf.Gate(shape, density=-device.density, width=0.2 * size)})


SMALL = {
    "ragged": (random_device(1), 60, {}),
    "holes": (small_bar(0.012, density=-3e13), 50, {}),
    "bent mouths": (random_contacts(2, size=0.006), -40, {}),
    "rough and scaled": (small_bar(0.03, density=4e12), -8, {"scale": 3, "roughness": Roughness(), "seed": 4}),
    "junction": (with_junction(small_bar(), 0.01), 60, {"tolerance": 1e-6}),
    "puddles of holes": (small_bar(density=-3e13, puddles=tmf.Puddles(rms=80, length=0.003)), 60, {"tolerance": 0}),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_tiles_give_kwants_map(name):
    device, B, options = SMALL[name]
    lead = list(device.leads)[1]
    tiles, kwant = (current_map(device, B, lead, pixels=24, engine=e, **options) for e in ("tiles", "kwant"))
    # Kwant's current goes on into the first cell of each ribbon.
    lines = shapely.MultiLineString([run for mouth in mouths(device) for run in mouth.runs])
    reach = 1.5 * (tiles.x[1] - tiles.x[0]).item() + 4 * graphene.A * tiles.scale
    clear = shapely.distance(shapely.points(*np.meshgrid(tiles.x, tiles.y)), lines) > reach
    for variable, where in zip(NAMES, (clear, clear, ...), strict=True):
        expected = kwant[variable].values[where]
        np.testing.assert_allclose(tiles[variable].values[where], expected, atol=1e-4 * abs(expected).max())
    np.testing.assert_allclose(tiles.transmission, kwant.transmission, atol=1e-6)


def test_the_current_through_each_mouth_of_a_large_bar_is_T(monkeypatch):
    monkeypatch.setitem(sys.modules, "kwant", None)
    device = small_bar(0.8, density=4e11)
    tracemalloc.start()
    found = current_map(device, 0.26, "2")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = tmf.quantum.transmission(device, 0.26, workers=1)
    N, T = result.channels.sel(lead="2").item(), result.transmission.sel(injector="2").values[0]
    np.testing.assert_allclose(found.transmission, T, atol=2e-6)
    np.testing.assert_allclose(maps.mouth_flux(found), T - [0, N, 0, 0], atol=1e-3 * N)
    assert found.scale == 1
    assert peak < 8 * result.atoms  # less than one number for each atom


def test_the_current_through_each_mouth_is_T_across_a_junction():
    device = with_junction(small_bar(0.025, density=1e13), 0.025)
    found, result = current_map(device, 6, "1", pixels=60), tmf.quantum.transmission(device, 6, workers=1)
    N, T = result.channels.sel(lead="1").item(), result.transmission.sel(injector="1").values[0]
    np.testing.assert_allclose(maps.mouth_flux(found), T - [N, 0, 0, 0], atol=3e-3 * N)


@pytest.mark.parametrize("gated", [False, True])
def test_whole_tiles_carry_what_their_atoms_do(gated, monkeypatch):
    device = small_bar(0.06, density=-1e12, crystal_angle=30 * gated)
    if gated:
        device = with_junction(device, 0.06).replace(puddles=tmf.Puddles(rms=10, length=0.04))
    atoms = current_map(device, 3, "1", pixels=30, tolerance=1e-5)
    pulled, pull = [], forms.pulled_back
    monkeypatch.setattr(forms, "pulled_back", lambda *arguments: pulled.append(1) or pull(*arguments))
    monkeypatch.setattr(descent, "_COMMON", 0.2)
    monkeypatch.setattr(maps, "PIXELS", 30)  # so that the tiles are as large as these pixels
    tiles = current_map(device, 3, "1", pixels=30, tolerance=1e-5)
    assert pulled or gated
    for name in NAMES:
        gap = np.linalg.norm(ndimage.gaussian_filter(tiles[name] - atoms[name], 1.5))
        assert 0 < gap < 0.03 * np.linalg.norm(ndimage.gaussian_filter(atoms[name], 1.5))
    # With no potential, a tile takes half of each site on its border, and so too much at a corner.
    np.testing.assert_allclose(tiles.injected_density.sum(), atoms.injected_density.sum(), 1e-4 if gated else 1e-2)


@pytest.mark.parametrize("gated", [False, True])
def test_a_lattice_taken_in_blocks_gives_the_same_map(gated, monkeypatch):
    device = with_junction(small_bar(0.015), 0.015) if gated else small_bar(0.015)
    whole = current_map(device, 40, "2", pixels=20, tolerance=0)
    monkeypatch.setattr(descent, "LAYER_BYTES", 1e6)
    monkeypatch.setattr(descent, "_HELD", 1000)
    solves, solved = [], descent.Descent._solved
    monkeypatch.setattr(descent.Descent, "_solved", lambda *arguments: solves.append(1) or solved(*arguments))
    blocks = current_map(device, 40, "2", pixels=20, tolerance=0)
    assert len(solves) > 1
    for name in NAMES:
        np.testing.assert_allclose(blocks[name], whole[name], atol=1e-8 * abs(whole[name]).max().item())


def test_all_leads_together_inject_the_density_of_states():
    """A body with hardly any walls has no states that are cut off from the leads."""
    body = box(0, 0, 0.06, 0.05)
    leads = {1: box(-0.1, 0, 0, 0.05), 2: box(0.06, 0, 0.1, 0.05), 3: box(0.002, 0.05, 0.058, 0.1)}
    device = tmf.Device(body, leads | {4: box(0.002, -0.1, 0.058, 0)}, density=1e13)
    total = sum(current_map(device, 2, lead, pixels=12).injected_density for lead in device.leads)
    assert total.values[3:-3, 3:-3].mean() == pytest.approx(2 * device.density / device.fermi_energy, rel=0.03)


def test_a_singular_tile_is_avoided_and_a_singular_device_refused(monkeypatch):
    device, solver = small_bar(), tile_states._solver
    expected = current_map(device, 50, "2", pixels=10)

    def failing(problem, schedule, richer, shift):
        if shift in shifts:
            raise SingularError("a tile has a bound state at this energy")
        return solver(problem, schedule, richer, shift)

    monkeypatch.setattr(tile_states, "_solver", failing)
    shifts = [0]
    np.testing.assert_allclose(current_map(device, 50, "2", pixels=10).current_x, expected.current_x, atol=0.1)
    shifts = [0, 1]
    with pytest.raises(tmf.TmfError, match=r"no map here: a tile has a bound state.*Change the density"):
        current_map(device, 50, "2", pixels=10)


def test_borders_that_miss_a_loose_tolerance_are_made_richer(monkeypatch):
    device, solver = small_bar(0.05, density=3e12), tile_states._solver
    exact = tmf.quantum.transmission(device, 4, workers=1).transmission.sel(injector="1").values[0]
    monkeypatch.setattr(tile_states, "_solver", lambda *given: solver(*given[:2], given[2] - 4, given[3]))
    np.testing.assert_allclose(current_map(device, 4, "1", pixels=10, tolerance=1e-4).transmission, exact, atol=1e-4)
    monkeypatch.setattr(tile_states, "_RICHER", (0,))
    with pytest.raises(tmf.TmfError, match="still off by"):
        current_map(device, 4, "1", pixels=10, tolerance=1e-4)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"engine": "dense"}, "'tiles' or 'kwant'"),
        ({}, {"B": [1, 2]}, "B"),
        ({}, {"lead": 7}, "no lead '7'"),
        ({"material": tmf.materials.Parabolic(mass=0.067)}, {}, "monolayer graphene"),
        ({"density": 1e9, "leads": {1: box(-1, 0, 0, 1), 2: box(0.004, 0.01, 0.0065, 1)}}, {}, "no open channel"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(tmf.TmfError, match=message):
        current_map(small_bar().replace(**changes), **{"B": 1, "lead": 2, **options})
