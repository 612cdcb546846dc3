"""The way up for a lattice with no potential, where a step is one tile wherever it stands."""

from collections.abc import Iterable, Iterator

import numpy as np

from tmf.quantum.tiles.leads import Leads
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.waves import layers
from tmf.quantum.tiles.waves.forms import Forms
from tmf.quantum.tiles.waves.layers import Bench, Flags, Layer, Numbers, Place, Solved
from tmf.quantum.tiles.workspace import GROWTH

_FLOPS_PER_CALL = 5e9  # Python sees Ctrl-C only between calls of the kernel


class UniformSolver:
    """A `Solver` at a positive energy."""

    def __init__(self, program: Program, ribbons: int, energy: float, unit: float) -> None:
        self.program, self.unit, self.square, self.norm = program, unit, energy**2, energy
        self.leads = Leads(program, ribbons)
        self.attached = self.leads.at([energy] * ribbons)
        self.root = Place(len(program.steps) - 1, 0, program.corner)
        self._bench, self._store = Bench(program, unit, GROWTH), np.empty(program.store_size)
        self._forms, self._kept = Forms(program), layers.kept(program)

    def bytes(self, places: list[Place], ends: Flags) -> float:
        """See `Solver`."""
        return float(layers.layer_bytes(self.program, ends)[self._beneath((p.step for p in places), ends)].sum())

    def solve(self, places: list[Place], ends: Flags, measure: bool) -> Solved:
        """See `Solver`."""
        steps, met = self.program.steps, self._beneath((place.step for place in places), ends)
        found = {step: Layer(np.zeros(1, np.int64)) for step in met}
        # Far below the distance to any level of a tile, and far above the rounding errors of its complement.
        change = 1e-6 * self.square + 1e-12
        measured = [step for step in met if ends[step]] if measure else []
        raised = {step: self._complement(step).copy() for step in self._run(measured, self.square + change)}
        for step in self._run(met, self.square):
            layer = found[step]
            if not ends[step]:
                layer.halves = np.zeros((1, 2), np.int64)
                layer.rows = np.empty((1, steps["inner"][step], steps["unknowns"][step]), complex)
                layer.weights = np.full((1, steps["elements"][step]), 1 / self.norm)
                self._bench.read(steps["span"][step], layer.rows[0], self.square)
            elif measure:
                # The complement of h†ε⁻¹h − ε is S/E, but for the −E of the kept sites. The tile has half of each.
                S = self._complement(step)
                density = S / self.square + (S - raised.pop(step)) * (2 / change) + np.eye(len(S)) / 2
                layer.forms = self._forms.of_ends(step, S[None] / self.norm, density[None])
        return Solved(found, [0] * len(places), self._complement(met[-1]).copy())

    def _beneath(self, steps: Iterable[int], ends: Flags | None = None) -> list[int]:
        """Some steps and all that they are made of, down to any `ends`, in order."""
        tiles = self.program.tiling.tiles
        met = set(left := list(steps))
        while left:
            if ends is None or not ends[left[-1]]:
                new = {half.index for half, _ in tiles[left.pop()].halves} - met
                met |= new
                left += new
            else:
                left.pop()
        return sorted(met)

    def _run(self, stops: list[int], square: float) -> Iterator[int]:
        """Work out some steps and what they need, pausing after each of them. The plan's own homes serve."""
        program, needed = self.program, np.array(self._beneath(stops), np.int64)
        table, wanted, first = program.steps[needed], np.isin(needed, stops), 0
        calls = np.diff(np.cumsum(program.flops[needed]) // _FLOPS_PER_CALL, prepend=0) > 0
        for last in np.flatnonzero(wanted | calls).tolist():
            self._bench.run(table[first : last + 1], program.links, self.attached.data, self._store, square)
            first = last + 1
            if wanted[last]:
                yield int(needed[last])

    def _complement(self, step: int) -> Numbers:
        home, kept = self.program.steps["home"][step], self._kept[step]
        return self._store[home : home + kept**2].reshape(kept, kept)
