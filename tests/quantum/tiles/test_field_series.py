"""Small tiles summed from a series in the field, against the same tiles solved at each field."""

import numpy as np
import pytest

import tmf
from tests.shapes import random_device, small_bar
from tmf.physics import graphene
from tmf.quantum.lattice import building
from tmf.quantum.tiles import field_series, resolution
from tmf.quantum.tiles.engine import TileEngine
from tmf.quantum.tiles.plan import Planner
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.workspace import Workspace

TOP = 20
FIELDS = [0, 3.3, -11, 17.7, TOP]


@pytest.fixture(scope="module")
def planned():
    device = random_device(1, size=0.025, density=3e12)
    energy = abs(device.fermi_energy) / graphene.T0
    engine = TileEngine(building.build(device, 1), 1, Resolution(energy, resolution.band(energy, TOP, 7), 7))
    return engine, energy * graphene.T0, [engine.transmission(energy * graphene.T0, B) for B in FIELDS]


def operations_and_error(planned, monkeypatch, top=TOP):
    """For one field of a sweep, over those of a field on its own."""
    engine, energy, expected = planned
    engine.transmission(energy, 1, top)
    counted, run = [], Workspace.run

    def counting(work, program, leads, energy, unit, chosen=slice(None)):
        counted.append(program.flops[chosen].sum())
        run(work, program, leads, energy, unit, chosen)

    monkeypatch.setattr(Workspace, "run", counting)
    found = [engine.transmission(energy, B, top) for B in FIELDS]
    return np.mean(counted) / engine.program.flops.sum(), abs(np.array(found) - expected).max()


def test_a_series_saves_operations_and_errs_far_less_than_the_borders(planned, monkeypatch):
    share, error = operations_and_error(planned, monkeypatch)
    assert share < 0.95
    assert 0 < error < 3e-8


def test_a_tile_whose_series_does_not_converge_is_solved_at_each_field(planned, monkeypatch):
    monkeypatch.setattr(field_series, "_FLUX", 0.02)
    assert operations_and_error(planned, monkeypatch, TOP + 1)[1] < 3e-8


def test_without_memory_for_a_series_every_tile_is_solved(planned, monkeypatch):
    monkeypatch.setattr(field_series, "MOST_BYTES", 0)
    share, error = operations_and_error(planned, monkeypatch, TOP + 2)
    assert share == pytest.approx(1)
    assert error < 1e-12


def test_two_threads_cut_the_lattice_once_and_fit_one_series(monkeypatch):
    made = []
    for kind in Planner, field_series.FieldSeries:
        monkeypatch.setattr(
            kind, "__init__", lambda own, *a, make=kind.__init__: made.append(type(own)) or make(own, *a)
        )
    device, fields = small_bar(0.02, density=3e12), np.linspace(0, 6, 24)
    result = tmf.quantum.transmission(device, fields, workers=2)
    assert made == [Planner, field_series.FieldSeries]
    exact = tmf.quantum.transmission(device, fields[::5], workers=1, tolerance=0)
    assert np.abs(result.transmission.values[::5] - exact.transmission.values).max() < 1e-6
