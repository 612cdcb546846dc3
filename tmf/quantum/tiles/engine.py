"""One planned lattice, solved at any energy and field that its plan resolves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf import presets
from tmf.base import limits
from tmf.base.errors import SingularError, TooLargeError
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice, build
from tmf.quantum.tiles import kernel
from tmf.quantum.tiles.leads import Attached, Leads
from tmf.quantum.tiles.plan import Planner
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.seam import Seam

_GROWTH = 1e8  # entries this large leave rounding errors of 1e-8
_FLOPS_PER_CALL = 5e9  # Python sees Ctrl-C only between calls of the kernel
_ADVICE = "use a looser tolerance or a lower density"


class TileEngine:
    """The plan of a lattice and the memory to run it in, for one thread.

    A `planner` of this lattice saves cutting it again, and then `shift` is the planner's own.
    """

    def __init__(
        self, lattice: Lattice, scale: float, resolution: Resolution, shift: int = 0, planner: Planner | None = None
    ) -> None:
        self.scale, self.lead_count = scale, len(lattice.ribbons)
        self.program = program = (planner or Planner(lattice, resolution, shift)).program(resolution)
        self._leads = Leads(program, self.lead_count)
        self.bytes = program.bytes + self._leads.bytes
        if program.bytes > 1.5 * limits.SOLVE_BYTES:
            raise TooLargeError(f"one solve needs {self.bytes / 2**30:.0f} GiB for this outline; {_ADVICE}")
        self._seam = Seam(program, mirror) if (mirror := program.tiling.mirror) else None
        self._store = np.empty(program.store_size)
        self._space = kernel.new_space(program.widest, program.deepest)

    def transmission(self, energy: float, B: float) -> NDArray[np.float64]:
        """T_ij at a positive energy in meV on this lattice, and at the real sample's field B."""
        energy /= graphene.T0
        leads, unit = self.leads(energy), honeycomb.flux_unit(B * self.scale**2)
        if not leads.rates.any():
            return np.zeros((self.lead_count, self.lead_count))
        packed = self._reduce(leads, energy, unit)
        if self._seam:
            packed = self._seam.whole(packed, energy**2, unit, _GROWTH)
        return self._leads.transmission(packed, leads.rates, energy**2)

    def _reduce(self, leads: Attached, energy: float, unit: float) -> NDArray[np.float64]:
        """H² on what the last tile keeps, packed."""
        program = self.program
        tables = program.links, program.folds, program.indices, program.numbers, leads.data
        run: Any = kernel.run  # numba's stubs miscount unpacked arguments
        calls = np.flatnonzero(np.diff(np.cumsum(program.flops) // _FLOPS_PER_CALL)) + 1
        for steps in np.split(program.steps, calls):
            if not run(steps, *tables, self._store, *self._space, energy**2, unit) < _GROWTH:
                raise SingularError("a tile has a bound state at this energy")
        last = program.steps[-1]
        kept = last["unknowns"] - last["inner"]
        return self._store[last["home"] :][: kept**2].reshape(kept, kept)

    def leads(self, energy: float) -> Attached:
        """The leads at an energy in units of t0. They are kept for the next field."""
        return self._leads.at([energy] * self.lead_count)


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a tiny bar."""
    tiny = presets.focusing_bar(width=0.01, spacing=0.004, probe_width=0.002, left=0.004, right=0.004)
    TileEngine(build(tiny, 1), 1, Resolution(0.1, 0.11, 3)).transmission(0.1 * graphene.T0, 0)
