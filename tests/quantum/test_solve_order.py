"""How a sweep's points share tiles and bases."""

import numpy as np

import tmf
from tests.shapes import small_bar
from tmf.physics import graphene
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.solve_order import Schedule
from tmf.quantum.tiles import resolution
from tmf.sweeps.axes import Axes


def test_each_point_of_a_thermal_sweep_gets_bases_that_hold_its_band_and_most_get_leaner_ones():
    bar = tmf.presets.focusing_bar()
    schedule = Schedule.of(pose(bar, Axes.of(bar, np.linspace(0, 0.4, 21), temperature=25), QuantumOptions.of(bar)))
    leaner = 0
    for group, pairs in zip(schedule.job.groups, schedule.members, strict=True):
        for energy, B in pairs / (graphene.T0, 1):
            (part,) = [part for part in group.parts if part.energies[0] <= energy <= part.energies[1]]
            own = part.resolution(group.depth)
            assert own.energy >= energy
            assert own.band >= resolution.band(energy, B, group.depth) * (1 - 1e-12)
            leaner += own.energy < group.energies[1]
    assert leaner > 0.7 * schedule.solves


def test_a_sweep_over_many_energies_is_within_the_tolerance():
    device, density = small_bar(0.02), np.linspace(2.6e12, 3e12, 10)
    fields = np.linspace(0, 5, 7)
    schedule = Schedule.of(pose(device, Axes.of(device, fields, density=density), QuantumOptions.of(device)))
    assert len(schedule.job.groups[0].parts) == 2
    result, exact = (
        tmf.quantum.transmission(device, B, density=density, workers=1, tolerance=tolerance).transmission
        for B, tolerance in ((fields, 1e-6), (fields[::6], 0))
    )
    assert 0 < np.abs(result - exact).max() < 1e-6
