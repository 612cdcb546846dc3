"""The time and memory of the tile engine's stages, from the outline of the lattice and with no plan.

Times are counted as the operations of a large matrix product that takes as long. The factors are fits to two dozen
devices, and `python -m benchmarks estimates` shows how well they hold.
"""

import math
from dataclasses import dataclass

import numpy as np

from tmf.device.outline import WALL
from tmf.quantum.affordable_scale import INTERPRETER_BYTES, Budget
from tmf.quantum.lattice import ribbons
from tmf.quantum.problem import Problem

_TILES_PER_LENGTH = 0.26  # along a wall that is rough or off the lattice's directions, for each lattice constant
_TILES_PER_EDGE = 4.0  # along any other edge, for each doubling of its length
_SLANT = 0.2  # large tiles repeat less, for each width of the body that walls run off the tiles' own axes
_SOLVE, _BASES = 1.4, 1.1  # over the operations of the large tiles
_TILE_SOLVE, _TILE_CUT, _TILE_BASES = 2.2e6, 9e6, 7e6
_RIBBON, _ZIGZAG = 5e7, 6e4  # for each ribbon, and for the square of the channels of a zigzag one
_TILE_BYTES, _MATRIX_BYTES, _SHARE_OF_BOUND = 16e3, 25, 0.2  # the bound that decides what fits is a cautious one


@dataclass(frozen=True)
class TileCost:
    """At one energy and field."""

    cut: float  # to cut one lattice into tiles
    bases: float  # to make one plan of those tiles
    energy: float  # for the leads' modes, and the places of a potential, at one more energy or gate value
    solve: float
    bytes: float

    @staticmethod
    def of(problem: Problem, budget: Budget) -> "TileCost":
        """The large tiles cost what the body's width and the mouths decide, and the small ones follow the walls."""
        rings, cost = problem.placement.rings, budget.at(problem.scale)
        edges = np.concatenate([np.diff(ring.points @ (1, 1j), append=ring.points[:1] @ (1, 1j)) for ring in rings])
        lengths, steps = abs(edges), np.angle(edges) / (np.pi / 6)
        irregular = (abs(steps - steps.round()) * np.pi / 6 > np.minimum(1 / lengths.clip(1), 0.01)) | (lengths < 8)
        if problem.options.roughness:
            irregular |= np.concatenate([ring.lead == WALL for ring in rings])
        diagonal = steps.round() % 3 > 0
        doublings = np.log2(lengths.clip(8) / 4) * np.where(diagonal, 2, 1)
        tiles = _TILES_PER_LENGTH * lengths[irregular].sum() + _TILES_PER_EDGE * doublings[~irregular].sum()
        width = math.sqrt(3) * cost.atoms / lengths.sum()
        extra, plain = cost.potential, cost.flops - cost.potential.flops
        large = plain * (1 + _SLANT * lengths[irregular | diagonal].sum() / width)
        placed = problem.placement.ribbons
        zigzag = ribbons.channels(placed, budget.energy * problem.scale) * [r.edge == "zigzag" for r in placed]
        size = _MATRIX_BYTES * plain ** (2 / 3) + _SHARE_OF_BOUND * (cost.bytes - extra.bytes - INTERPRETER_BYTES)
        return TileCost(
            _TILE_CUT * tiles,
            _BASES * large + _TILE_BASES * tiles,
            _RIBBON * len(placed) + _ZIGZAG * (zigzag**2).sum() + extra.setup_flops,
            _SOLVE * large + _TILE_SOLVE * tiles + extra.flops,
            INTERPRETER_BYTES + size + _TILE_BYTES * tiles + extra.bytes,
        )
