"""What the way up through the tiles leaves for the way down."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import SingularError
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles import kernel
from tmf.quantum.tiles.leads import Leads, LeadTerms
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.tables import Table

Numbers = NDArray[np.float64]
Complex = NDArray[np.complex128]
Flags = NDArray[np.bool_]


class Waves(NamedTuple):
    """The states at some places of one step, each in the gauge of its own corner."""

    step: int
    tiles: Keys  # for each place, its tile in the step's `Layer`
    corners: Keys
    amplitudes: Complex  # kept unknown × place × state

    @staticmethod
    def joined(parts: Sequence["Waves"]) -> "Waves":
        """Several sets of places of one step, as one."""
        if len(parts) == 1:
            return parts[0]
        steps, tiles, corners, amplitudes = zip(*parts, strict=True)
        return Waves(steps[0], np.concatenate(tiles), np.concatenate(corners), np.concatenate(amplitudes, axis=1))

    def at(self, places: Any) -> "Waves":
        """Some of the places."""
        return Waves(self.step, self.tiles[places], self.corners[places], self.amplitudes[:, places])


@dataclass(eq=False)
class Layer:
    """The distinct tiles of one step. Without a potential there is only one.

    The way down stops at an *end*, and goes through any other tile, which is *opened*.
    """

    kinds: Keys  # what a `Solver` knows each tile by
    halves: Keys | None = None  # if opened: tile × half, the tile in the half's own layer
    rows: Complex | None = None  # if opened: tile × inner unknown × unknown, the equations of the inner unknowns
    weights: Numbers | None = None  # of an opened leaf: tile × element, 1/ε
    forms: Numbers | None = None  # of an end that is measured; see `forms.Forms.of_ends`


class Place(NamedTuple):
    """One tile on the lattice."""

    step: int
    kind: int
    corner: int


class Solved(NamedTuple):
    """The tiles at and beneath some places."""

    layers: dict[int, Layer]  # by step
    tiles: list[int]  # of the places, each in its layer
    last: Numbers  # the packed complement of the highest step that was opened


class Solver(Protocol):
    """The way up, at one energy and field."""

    program: Program
    leads: Leads
    attached: LeadTerms
    unit: float  # of flux
    square: float  # what the last complement lacks on its diagonal
    norm: float  # the equations that the tiles hold, over those of h†ε⁻¹h − ε
    root: Place

    def solve(self, places: list[Place], ends: Flags, measure: bool) -> Solved:
        """Solve some places, opening all tiles above the steps that are `ends`. To `measure`, give those forms."""

    def bytes(self, places: list[Place], ends: Flags) -> float:
        """The memory that `solve` needs to measure."""


class Bench:
    """Runs the kernel on a program's tiles, and reads the front that it leaves."""

    def __init__(self, program: Program, unit: float, growth: float) -> None:
        self._program, self._unit, self._growth = program, unit, growth
        self._space = kernel.new_space(program.widest, program.deepest)

    def run(self, steps: Table, links: Table, data: Numbers, store: Numbers, square: float) -> None:
        """Work out some tiles, and leave them in `store`."""
        program = self._program
        run: Any = kernel.run  # numba's stubs miscount unpacked arguments
        pools = program.folds, program.indices, program.numbers, data, store
        if not run(steps, links, *pools, *self._space, square, self._unit) < self._growth:
            raise SingularError("a tile has a bound state at this energy")

    def read(self, span: int, rows: Complex, square: float) -> None:
        """Fill `rows` with twice the equations of the inner unknowns of the tile that was worked out last."""
        inner, unknowns = rows.shape
        front = self._space[0][0, : span * span].reshape(span, span)
        across, down = front[:inner, :unknowns], front[:unknowns, :inner].T
        np.add(across, down, out=rows.real)
        np.subtract(across, down, out=rows.imag)
        if square:
            rows.reshape(-1)[:: unknowns + 1] -= 2 * square


def kept(program: Program) -> Keys:
    """The number of unknowns that each step keeps."""
    return program.steps["unknowns"] - program.steps["inner"]


def layer_bytes(program: Program, ends: Flags) -> Numbers:
    """For each step, the memory of one tile in a layer that is measured."""
    return np.where(ends, 32.0 * kept(program) ** 2, 16.0 * program.steps["inner"] * program.steps["unknowns"])
