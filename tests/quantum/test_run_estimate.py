"""What is told before a run: its cost, and what the lattice cannot hold."""

import re

import numpy as np
import pytest
from shapely import Point, box

import tmf
from tests.shapes import small_bar
from tmf.quantum import estimate
from tmf.quantum.lattice import building
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.tile_cost import TileCost
from tmf.quantum.tiles import plan, resolution
from tmf.sweeps.axes import Axes

BAR = tmf.presets.focusing_bar()
CROSS = tmf.presets.hall_cross(width=0.4, arm_length=0.2)
HALF = box(2, -1, 6, 3)


def cost(device, B=0.14, **options):
    problem = pose(device, Axes.of(device, B), QuantumOptions.of(device, **options))
    return TileCost.of(problem, problem.budget)


def test_an_estimate_plans_nothing_and_builds_no_large_lattice(monkeypatch):
    monkeypatch.setattr(plan, "Tiling", None)
    monkeypatch.setattr(building, "build", None)
    flake = tmf.Device(
        box(0, 0, 20, 10) - Point(9, 5).buffer(2), {1: box(-1, 0, 0, 2), 2: box(20, 0, 21, 2)}, density=4e11
    )
    found = estimate(flake, np.linspace(-0.1, 0.1, 11))
    assert found.atoms == pytest.approx(38.18e6 * (200 - 4 * np.pi), rel=1e-3)
    assert found.solves == 6
    assert found.total_seconds > found.setup_seconds + 6 * found.seconds


def test_the_estimate_follows_the_operations_of_a_real_plan():
    """A solve takes from one to four times as long as a large product with as many operations."""
    device = small_bar(0.3, density=1e12)
    device = device.replace(body=device.body - Point(0.25, 0.1).buffer(0.05))
    energy, depth = device.fermi_energy / 2800, resolution.depth_for(1e-6)
    wanted = resolution.Resolution(energy, resolution.band(energy, 1, depth), depth)
    assert 1 < cost(device, 1).solve / plan.plan(building.build(device, 1), wanted).flops.sum() < 4


def test_a_potential_costs_more_the_more_of_the_body_it_varies_over():
    gated = BAR.replace(gates={"top": tmf.Gate(HALF, density=-4e11)})
    plain, junction, puddles = (cost(d, tolerance=1e-3) for d in (BAR, gated, BAR.replace(puddles=tmf.Puddles(rms=5))))
    assert plain.solve < junction.solve < puddles.solve / 3
    assert plain.bytes < min(junction.bytes, puddles.bytes)
    assert estimate(gated, [-0.1, 0.1, 0.2], gates={"top": np.linspace(-4e11, 4e11, 6)}).solves == 12


def test_puddles_that_are_too_many_for_every_atom_get_a_scale():
    large = tmf.presets.focusing_bar(width=8, left=20, right=20, puddles=tmf.Puddles(rms=2, length="10 nm"))
    with pytest.raises(tmf.TooLargeError, match="tiles of their own"):
        estimate(large, 0.1, scale=1)
    with pytest.warns(tmf.TmfWarning, match="scaled by s"):
        assert estimate(large, 0.1).scale > 1


def test_a_gate_too_sharp_for_the_engine_is_refused_with_no_scale_that_would_fail():
    with pytest.raises(tmf.TmfError, match=r"gate 'top' is 0\.6 nm.*too large a lattice.*smoother"):
        estimate(BAR.replace(gates={"top": tmf.Gate(HALF, fermi_energy=-600, width="0.6 nm")}), 0.1)


def test_too_much_flux_through_a_scaled_cell_is_warned_of_with_a_scale_that_will_do():
    with pytest.warns(tmf.TmfWarning, match="of a flux quantum") as caught:
        estimate(CROSS, 45, scale=20)
    assert estimate(CROSS, 45, scale=float(re.search(r"scale=([\d.]+\d)", str(caught[0].message))[1]) * 0.99).scale < 7


def test_a_field_in_millitesla_is_asked_about():
    with pytest.warns(tmf.TmfWarning, match="write 0.14 or '140 mT'"):
        estimate(BAR, [140])
