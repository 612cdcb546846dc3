"""One planned lattice, solved with any potential, energy and field that its plan resolves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import activity, limits
from tmf.base.errors import SingularError, TooLargeError
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles import kernel
from tmf.quantum.tiles.leads import Leads
from tmf.quantum.tiles.places.combining import Combination
from tmf.quantum.tiles.places.kinds import Kinds
from tmf.quantum.tiles.places.local_energy import LocalEnergy
from tmf.quantum.tiles.places.tasks import Batch, Tasks
from tmf.quantum.tiles.places.tree import Accuracy, Tree
from tmf.quantum.tiles.plan import Planner
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.resolution import Resolution

Numbers = NDArray[np.float64]

_GROWTH = 1e12  # an entry this large leaves a rounding error of 1e-4 t0 on one site


@dataclass(frozen=True, eq=False)
class CutLattice:
    """The tiles of a lattice and their kinds, which serve every potential and resolution."""

    planner: Planner
    kinds: Kinds

    @staticmethod
    def of(lattice: Lattice, near: Resolution, shift: int = 0) -> "CutLattice":
        """The tiles that suit a resolution best. Another `shift` gives other tiles."""
        planner = Planner(lattice, near, shift)
        return CutLattice(planner, Kinds.of(planner.tiling, lattice))


class PlaceEngine:
    """The plan of a lattice, for one thread. It keeps the places of its last local energy for the next field."""

    def __init__(self, lattice: Lattice, scale: float, resolution: Resolution, cut: CutLattice | None = None) -> None:
        cut = cut or CutLattice.of(lattice, resolution)
        self.scale, self.program, self.kinds = scale, cut.planner.program(resolution), cut.kinds
        _check_memory(self.program.bytes)
        self.leads = Leads(self.program, len(lattice.ribbons), local=True)
        self._last: Places | None = None

    def transmission(self, local: LocalEnergy, accuracy: Accuracy, B: float) -> Numbers:
        """T_ij between the ribbons, at the real sample's field B."""
        rates = self.leads.at(local.ribbons.tolist()).rates
        if not rates.any():
            return np.zeros((self.leads.count, self.leads.count))
        (packed,) = self.whole(local, accuracy).complements(B)
        T = self.leads.transmission(packed, rates)
        return T if local.sign > 0 else T.T

    def whole(self, local: LocalEnergy, accuracy: Accuracy) -> "Places":
        """The place of the whole lattice."""
        if self._last is None or (self._last.local, self._last.accuracy) != (local, accuracy):
            self._last = None  # the old one goes first, to keep the memory down
            activity.report("choosing the places to solve")
            root = np.array([len(self.kinds.step) - 1]), np.array([self.program.corner])
            self._last = self.places(local, accuracy, *root)
        return self._last

    def places(self, local: LocalEnergy, accuracy: Accuracy, kind: Keys, corner: Keys) -> "Places":
        """Any places, each given by its kind and the key of its corner, made ready for any field."""
        tree = Tree.of(self.kinds, local, accuracy, kind, corner)
        tasks = Tasks.of(self.program, self.kinds.step[tree.kind], tree)
        _check_memory(self.program.bytes + 8 * tasks.store_size)
        data = np.concatenate([self.leads.at(local.ribbons.tolist()).data, tree.weights])
        return Places(self.program, self.scale, local, accuracy, tree, tasks, data, np.empty(tasks.store_size))


@dataclass(frozen=True, eq=False)
class Places:
    """The work behind some places at one local energy, and the memory to do it in."""

    program: Program
    scale: float
    local: LocalEnergy
    accuracy: Accuracy
    tree: Tree
    tasks: Tasks
    data: Numbers  # of the leads, and then the weights of the leaves
    store: Numbers

    def complements(self, B: float) -> list[Numbers]:
        """The packed complement of each place, in its own gauge. They are overwritten by the next call."""
        program, store, unit = self.program, self.store, honeycomb.flux_unit(B * self.scale**2)
        tables = self.tasks.links, program.folds, program.indices, program.numbers, self.data
        space = kernel.new_space(program.widest, program.deepest)
        run: Any = kernel.run  # numba's stubs miscount unpacked arguments
        prepared: dict[Combination, Numbers] = {}
        for task in self.tasks.order:
            if isinstance(task, Batch):
                self._combine(task, prepared)
            elif not run(task, *tables, store, *space, 0.0, unit) < _GROWTH:
                raise SingularError("a tile has a bound state at this energy")
        return [store[home : home + kept**2].reshape(kept, kept) for home, kept in self.tasks.roots]

    def _combine(self, batch: Batch, prepared: dict[Combination, Numbers]) -> None:
        combination, kept = batch.combination, batch.kept
        result = self.store[batch.home :][: len(batch.members) * kept**2].reshape(len(batch.members), kept, kept)
        try:
            if combination not in prepared:
                sources = np.array([self.store[home : home + kept**2] for home in batch.sources.tolist()])
                prepared[combination] = combination.prepared(sources.reshape(len(sources), kept, kept))
            combination.combine(prepared[combination], batch.members, result)
        except np.linalg.LinAlgError:
            raise SingularError("a tile has a bound state at this energy") from None
        if batch.last:
            del prepared[combination]


def _check_memory(needed: float) -> None:
    if needed > 1.5 * limits.SOLVE_BYTES:
        raise TooLargeError(f"one solve needs {needed / 2**30:.0f} GiB for this potential; use a larger scale")
