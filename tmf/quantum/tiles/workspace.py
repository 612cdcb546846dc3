"""Run some steps of a program, in memory that is used again from one solve to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import SingularError
from tmf.quantum.tiles import kernel
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.tables import Table

Numbers = NDArray[np.float64]

GROWTH = 1e8  # entries this large leave rounding errors of 1e-8
_FLOPS_PER_CALL = 5e9  # Python sees Ctrl-C only between calls of the kernel


class Workspace:
    """The memory in which one thread solves a program."""

    def __init__(self, program: Program) -> None:
        self.store = np.empty(program.store_size)
        self._space = kernel.new_space(program.widest, program.deepest)

    def reserve(self, program: Program) -> None:
        """Make room for the same program with a larger store."""
        if len(self.store) < program.store_size:
            self.store = np.empty(program.store_size)

    def run(self, program: Program, leads: Numbers, energy: float, unit: float, chosen: Any = slice(None)) -> None:
        """Leave the complements of the `chosen` steps in the store. The energy is in units of t0."""
        tables = program.links, program.folds, program.indices, program.numbers, leads
        run: Any = kernel.run  # numba's stubs miscount unpacked arguments
        calls = np.flatnonzero(np.diff(np.cumsum(program.flops[chosen]) // _FLOPS_PER_CALL)) + 1
        for steps in np.split(program.steps[chosen], calls):
            if not run(steps, *tables, self.store, *self._space, energy**2, unit) < GROWTH:
                raise SingularError("a tile has a bound state at this energy")

    def complement(self, step: Table) -> Numbers:
        """The place of a step's packed complement in the store."""
        kept = int(step["unknowns"] - step["inner"])
        return self.store[step["home"] :][: kept**2].reshape(kept, kept)
