"""What a plan says about its own tiles."""

import numpy as np

from tests.shapes import random_device
from tmf.quantum.lattice import building, honeycomb
from tmf.quantum.tiles.plan import plan
from tmf.quantum.tiles.resolution import Resolution


def test_the_leaves_at_all_their_places_hold_each_element_once_and_fill_their_boxes():
    built = building.build(random_device(3), 1)
    program = plan(built, Resolution(0.1, 0.12, 5))

    def elements(step):
        found = np.concatenate([program.elements(step), *(elements(half) + by for half, by in program.halves(step))])
        columns, chains = honeycomb.unpack(found)
        assert program.box(step) == (columns.min(), columns.max() + 1, chains.min(), chains.max() + 1)
        return found

    placed = elements(len(program.steps) - 1) + program.corner
    own = built.atoms.listed()[honeycomb.is_a(built.atoms.listed())]
    assert len(set(placed)) == len(placed)
    assert set(own) <= set(placed)
