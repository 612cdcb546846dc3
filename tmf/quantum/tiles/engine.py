"""One planned lattice, solved at any energy and field that its plan resolves."""

import functools
import math
import threading

import numpy as np
from numpy.typing import NDArray

from tmf import presets
from tmf.base import limits
from tmf.base.errors import SingularError, TooLargeError
from tmf.base.latest import Latest
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice, build
from tmf.quantum.tiles.field_series import FieldSeries
from tmf.quantum.tiles.leads import Leads, LeadTerms
from tmf.quantum.tiles.mirror_seam import Seam
from tmf.quantum.tiles.plan import Planner
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.workspace import GROWTH, Workspace

_ADVICE = "use a looser tolerance or a lower density"


class TileEngine:
    """The plan of a lattice. Threads may share it, and each gets memory of its own to solve in.

    A `planner` of this lattice saves cutting it again, and then `shift` is the planner's own.
    """

    def __init__(
        self, lattice: Lattice, scale: float, resolution: Resolution, shift: int = 0, planner: Planner | None = None
    ) -> None:
        self.scale, self.lead_count, self._depth = scale, len(lattice.ribbons), resolution.depth
        self.program = program = (planner or Planner(lattice, resolution, shift)).program(resolution)
        self._leads = Leads(program, self.lead_count)
        self.bytes = program.bytes + self._leads.bytes
        if program.bytes > 1.5 * limits.SOLVE_BYTES:
            raise TooLargeError(f"one solve needs {self.bytes / 2**30:.0f} GiB for this outline; {_ADVICE}")
        self._seam = Seam(program, mirror) if (mirror := program.tiling.mirror) else None
        self._own = threading.local()
        self._series = Latest[FieldSeries | None]()

    def transmission(self, energy: float, B: float, swept_to: float = 0) -> NDArray[np.float64]:
        """T_ij at a positive energy in meV on this lattice, and at the real sample's field B.

        If many fields up to `swept_to` will be asked for at this energy, their small tiles come from one series.
        """
        energy /= graphene.T0
        leads, (unit, top) = self.leads(energy), (honeycomb.flux_unit(b * self.scale**2) for b in (B, swept_to))
        if not leads.rates.any():
            return np.zeros((self.lead_count, self.lead_count))
        work = self._own.work = getattr(self._own, "work", None) or Workspace(self.program)
        if abs(unit) <= top > 0 and (series := self._series.get((energy, top), lambda: self._fit(work, energy, top))):
            packed = series.solve(work, leads.data, unit)
        else:
            work.run(self.program, leads.data, energy, unit)
            packed = work.complement(self.program.steps[-1])
        if self._seam:
            packed = self._seam.whole(packed, energy**2, unit, GROWTH)
        return self._leads.transmission(packed, leads.rates, energy**2)

    def _fit(self, work: Workspace, energy: float, top: float) -> FieldSeries | None:
        try:
            return FieldSeries(self.program, work, energy, top, math.exp(-2 * self._depth))
        except SingularError:  # at a node, which is no field of the sweep
            return None

    def leads(self, energy: float) -> LeadTerms:
        """The leads at an energy in units of t0. They are kept for the next field."""
        return self._leads.at([energy] * self.lead_count)


@functools.cache
def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a tiny bar."""
    tiny = presets.focusing_bar(width=0.01, spacing=0.004, probe_width=0.002, left=0.004, right=0.004)
    TileEngine(build(tiny, 1), 1, Resolution(0.1, 0.11, 3)).transmission(0.1 * graphene.T0, 0)
