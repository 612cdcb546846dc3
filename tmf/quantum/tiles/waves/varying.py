"""The way up for a lattice with a potential, where a step has other tiles at other places.

The ends come from the engine's own tree of places, shared and combined as for T. Every tile above them is solved here.
"""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import spread
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.places.engine import PlaceEngine, Places
from tmf.quantum.tiles.places.local_energy import LocalEnergy
from tmf.quantum.tiles.places.tree import Accuracy, Tree
from tmf.quantum.tiles.waves import layers
from tmf.quantum.tiles.waves.forms import Forms
from tmf.quantum.tiles.waves.layers import Bench, Flags, Layer, Numbers, Place, Solved

_GROWTH = 1e12  # an entry this large leaves a rounding error of 1e-4 t0 on one site
# ∂S/∂E is a difference over _CHANGE, which must be well below ε. S goes as 1/ε, and its rounding errors with it.
_CHANGE = 1e-8
_LEAST_ENERGY = 1e-6


class _Floored(LocalEnergy):
    """A local energy that keeps 3 µeV from the Dirac point."""

    def __call__(self, positions: Numbers) -> Numbers:
        values = super().__call__(positions)
        return np.where(abs(values) < _LEAST_ENERGY, _LEAST_ENERGY, values)


class _Asked(NamedTuple):
    """All the places of one step."""

    kinds: Keys
    corners: Keys
    firsts: list[int]  # where their halves begin, among the places of each half's step


class VaryingSolver:
    """A `Solver` at the real sample's field B."""

    square, norm = 0.0, 1.0

    def __init__(self, engine: PlaceEngine, local: LocalEnergy, accuracy: Accuracy, B: float) -> None:
        self._engine, self._local, self._accuracy = engine, _Floored(local.onsite, local.energy, local.sign), accuracy
        self._field = B * local.sign  # the states at −ε are those at ε in the opposite field, on the other carriers
        self.program, self.unit = engine.program, honeycomb.flux_unit(self._field * engine.scale**2)
        self.leads, self.attached = engine.leads, engine.leads.at(local.ribbons.tolist())
        self.root = Place(len(self.program.steps) - 1, len(engine.kinds.step) - 1, self.program.corner)
        self._bench, self._forms = Bench(self.program, self.unit, _GROWTH), Forms(self.program)
        self._kept = layers.kept(self.program)

    def bytes(self, places: list[Place], ends: Flags) -> float:
        """See `Solver`. No two places are taken to be equal."""
        total: list[float] = (layers.layer_bytes(self.program, ends) + 16 * self._kept**2).tolist()
        for tile in self.program.tiling.tiles[: max(places).step + 1]:
            total[tile.index] += 0 if ends[tile.index] else sum([total[half.index] for half, _ in tile.halves])
        return sum([total[place.step] for place in places])

    def solve(self, places: list[Place], ends: Flags, measure: bool) -> Solved:
        """See `Solver`."""
        program, kinds = self.program, self._engine.kinds
        asked, numbers = self._beneath(places, ends)
        lowest = [step for step in asked if ends[step]]
        leaves = [step for step in asked if not ends[step] and program.steps["elements"][step]]
        marks: dict[int, Keys] = {}  # equal for equal tiles
        data = self.attached.data
        if lowest:
            ready = self._engine.places(self._local, self._accuracy, *_joined(asked, lowest))
            marks |= _parted(ready.tree.roots, asked, lowest)
        if leaves:
            uncombined = dataclasses.replace(self._accuracy, longest=0)
            tree = Tree.of(kinds, self._local, uncombined, *_joined(asked, leaves))
            marks |= _parted(tree.weights_at[tree.roots], asked, leaves)
            data = np.concatenate([data, tree.weights])

        tiles: dict[int, Keys] = {}
        found, firsts, homes, size = {}, {}, {}, 0
        for step, own in asked.items():
            halves = np.zeros((len(own.kinds), 2), np.int64)
            for side, first in enumerate(own.firsts):
                halves[:, side] = tiles[program.halves(step)[side][0]][first : first + len(halves)]
            rows = np.column_stack([own.kinds, marks.get(step, halves)])
            _, firsts[step], inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
            tiles[step], found[step] = inverse.ravel(), Layer(own.kinds[firsts[step]], halves[firsts[step]])
            homes[step] = size + self._kept[step] ** 2 * np.arange(len(firsts[step]))
            size += len(firsts[step]) * self._kept[step] ** 2
        store = np.empty(size)

        def stored(step: int) -> Numbers:
            shape = len(homes[step]), self._kept[step], self._kept[step]
            return store[homes[step][0] :][: np.prod(shape)].reshape(shape)

        if lowest:
            roots = _parted(np.arange(len(ready.tree.roots)), asked, lowest)
            complements = ready.complements(self._field)
            for step in lowest:
                np.stack([complements[root] for root in roots[step][firsts[step]]], out=stored(step))
            complements = self._raised(ready).complements(self._field) if measure else []
            for step in lowest if measure else ():
                raised = np.stack([complements[root] for root in roots[step][firsts[step]]])
                found[step].forms = self._forms.of_ends(step, stored(step), (stored(step) - raised) / _CHANGE)
            del ready, complements
        for step in asked:
            if not ends[step]:
                self._open(step, found[step], marks[step][firsts[step]] if step in marks else None, homes, data, store)
        chosen = [int(tiles[place.step][number]) for place, number in zip(places, numbers, strict=True)]
        return Solved(found, chosen, stored(max(asked))[0].copy())

    def _beneath(self, places: list[Place], ends: Flags) -> tuple[dict[int, _Asked], list[int]]:
        """Every place down to the ends, by rising step; and the number of each of `places` within its step."""
        kinds = self._engine.kinds
        waiting: dict[int, list[tuple[Keys, Keys]]] = defaultdict(list)

        def ask(step: int, kind: Keys, corners: Keys) -> int:
            waiting[step].append((kind, corners))
            return sum([len(earlier) for earlier, _ in waiting[step][:-1]])

        numbers, asked = [ask(step, np.array([kind]), np.array([corner])) for step, kind, corner in places], {}
        while waiting:
            step = max(waiting)
            kind, corners = map(np.concatenate, zip(*waiting.pop(step), strict=True))
            halves = [] if ends[step] else self.program.halves(step)
            firsts = [ask(half, kinds.halves[kind, side], corners + shift) for side, (half, shift) in enumerate(halves)]
            asked[step] = _Asked(kind, corners, firsts)
        return dict(reversed(asked.items())), numbers

    def _open(
        self, step: int, layer: Layer, weights_at: Keys | None, homes: dict[int, Keys], data: Numbers, store: Numbers
    ) -> None:
        """Solve the tiles of a layer, from their halves or from their weights, and keep their inner equations."""
        program, count = self.program, len(layer.kinds)
        own = program.steps[step]
        table = program.steps[np.full(count, step)]
        table["home"], table["first_link"] = homes[step], own["links"] * np.arange(count)
        links = program.links[np.tile(own["first_link"] + np.arange(own["links"]), count)]
        assert layer.halves is not None
        for side, (half, _) in enumerate(program.halves(step)):
            links["source"][side :: own["links"]] = homes[half][layer.halves[:, side]]
        if weights_at is not None:
            table["weights_at"] = -1 - program.lead_size - weights_at
            layer.weights = data[program.lead_size + weights_at[:, None] + 4 * np.arange(own["elements"])]
        layer.rows = np.empty((count, own["inner"], own["unknowns"]), complex)
        span = int(own["span"])
        for tile, rows in enumerate(layer.rows):
            self._bench.run(table[tile : tile + 1], links, data, store, 0.0)
            self._bench.read(span, rows, 0.0)

    def _raised(self, ready: Places) -> Places:
        """The same places, combined in the same way, with ε higher by `_CHANGE` on every atom."""
        kinds, tree = self._engine.kinds, ready.tree
        leaves = np.flatnonzero(tree.weights_at >= 0)
        leaf, element = spread(np.diff(kinds.first)[tree.kind[leaves]])
        data = ready.data.copy()
        weights, rows = data[self.program.lead_size :].reshape(-1, 4), tree.weights_at[leaves][leaf] // 4 + element
        weights[rows, 0] /= 1 + _CHANGE * weights[rows, 0]
        weights[rows, 1:] -= _CHANGE * kinds.shares[kinds.first[tree.kind[leaves]][leaf] + element]
        return dataclasses.replace(ready, data=data)


def _joined(asked: dict[int, _Asked], steps: list[int]) -> tuple[Keys, Keys]:
    return np.concatenate([asked[step].kinds for step in steps]), np.concatenate([asked[s].corners for s in steps])


def _parted(values: Keys, asked: dict[int, _Asked], steps: list[int]) -> dict[int, Keys]:
    """Values for the `_joined` places of some steps, by step again."""
    return dict(zip(steps, np.split(values, np.cumsum([len(asked[step].kinds) for step in steps])[:-1]), strict=True))
