"""The whole way down: the states that some ribbons inject, followed to tiles of a given size in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from tmf.base import activity, limits
from tmf.base.errors import TooLargeError
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.tiles.waves import forms, layers, substitution
from tmf.quantum.tiles.waves.forms import Cells
from tmf.quantum.tiles.waves.layers import Flags, Layer, Numbers, Place, Solved, Solver, Waves

Amounts = Iterator[tuple[Numbers, Numbers]]
"""Lattice positions, and at each the two components of ∫J dA and the number of carriers."""

LAYER_BYTES = 500e6  # past this, the lattice is taken in blocks, and each is solved a second time
_ATOMS_PER_AREA = 2 / honeycomb.CHAIN_PITCH
_BLOCKS = 8  # along the longer side of a tile that is too large
_HELD = 12_000_000  # amplitudes that wait their turn; past this the smallest tiles go first
_BATCH = 1_500_000  # amplitudes that go through a tile together
_MOST_CELLS = 100  # in a tile that is measured whole
_COMMON = 8  # that pays from this many states at all its places, for each kept unknown and each cell along a side


class Descent:
    """Solves a lattice on being made, for `transmission` between its ribbons. The ends are at most `size` long."""

    def __init__(self, solver: Solver, body: Atoms, size: float) -> None:
        self._solver, self._body, self._size = solver, body, size
        steps, tiles = solver.program.steps, solver.program.tiling.tiles
        self._sides = np.column_stack([steps["columns"] / 2, steps["chains"] * honeycomb.CHAIN_PITCH])
        self._leaves: Flags = steps["elements"] > 0
        # A tile that holds a lead's channels has no position for them, so the way goes on until the lead is off.
        self._ends: Flags = (self._sides.max(axis=1) <= size) & [not tile.mouths for tile in tiles]
        cells: list[float] = []
        for tile, end in zip(tiles, self._ends.tolist(), strict=True):
            cells.append(1 if end else sum([cells[half.index] for half, _ in tile.halves]) or math.inf)
        self._cells = np.array(cells)
        self._done, self._atoms = 0.0, len(body)
        activity.report("solving the lattice")
        self._top = self._solved([solver.root])
        self.transmission = solver.leads.transmission(self._top[0].last, solver.attached.rates, solver.square)

    def amounts(self, ribbons: Sequence[int]) -> Amounts:
        """What the states from some ribbons carry. It can be asked for once."""
        solver, (solved, ends) = self._solver, self._top
        del self._top
        rates, ports = solver.attached.rates, solver.program.ports
        injects = np.repeat([port.number in ribbons for port in ports], [port.channels for port in ports]) & (rates > 0)
        matrix = (solved.last + solved.last.T) / 2 + 0.5j * (solved.last - solved.last.T)
        matrix[np.diag_indices_from(matrix)] -= solver.square + 0.5j * rates
        states = np.linalg.solve(matrix, np.diag(np.sqrt(solver.norm * rates))[:, injects])
        waves = Waves(solver.root.step, np.array(solved.tiles), np.array([solver.root.corner]), states[:, None])
        return self._down(solved.layers, ends, [waves])

    def _solved(self, places: list[Place]) -> tuple[Solved, Flags]:
        """The tiles down to the ends if they fit in memory, or else down to some blocks; and where they stop."""
        longest = self._sides.max(axis=1)
        block, needed = longest[places[0].step] / _BLOCKS, self._solver.bytes(places, self._ends)
        if needed > LAYER_BYTES and block > self._size:
            ends = (longest <= block) | self._leaves
            needed = layers.layer_bytes(self._solver.program, ends)[~ends].sum()
        else:
            ends = self._ends
        if needed > 1.5 * limits.SOLVE_BYTES:
            raise TooLargeError(f"This map needs {needed / 2**30:.0f} GiB. Use a looser tolerance or a lower density.")
        return self._solver.solve(places, ends, ends is self._ends), ends

    def _down(self, found: dict[int, Layer], ends: Flags, start: list[Waves]) -> Amounts:
        if ends is self._ends:
            yield from self._measured(found, start)
            return
        blocks = [
            (Place(waves.step, int(found[waves.step].kinds[tile]), corner), waves.at([number]))
            for waves in self._walk(found, start, ends)
            for number, (tile, corner) in enumerate(zip(waves.tiles.tolist(), waves.corners.tolist(), strict=True))
        ]
        found.clear()
        groups = [sorted(blocks, key=lambda block: block[0])]  # equal blocks go together
        while groups:
            group = groups.pop()
            places = [place for place, _ in group]
            if len(group) > 1 and self._solver.bytes(places, self._ends) > LAYER_BYTES:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
                continue
            solved, ends = self._solved(places)
            start = [w._replace(tiles=np.array([tile])) for (_, w), tile in zip(group, solved.tiles, strict=True)]
            yield from self._down(solved.layers, ends, start)
            solved.layers.clear()

    def _walk(self, found: dict[int, Layer], start: list[Waves], ends: Flags, common: bool = False) -> Iterator[Waves]:
        """The waves at the ends and the leaves; and with `common`, in small tiles that stand at many places."""
        waiting: dict[int, list[Waves]] = defaultdict(list)
        for waves in start:
            waiting[waves.step].append(waves)
        held = sum([waves.amplitudes.size for waves in start])
        while waiting:
            step = min(waiting) if held > _HELD else max(waiting)
            parts, size = [], 0
            while waiting[step] and size < _BATCH:
                parts.append(waiting[step].pop())
                size += parts[-1].amplitudes.size
            if not waiting[step]:
                del waiting[step]
            waves, held = Waves.joined(parts), held - size
            if ends[step] or self._leaves[step]:
                yield waves
                continue
            if common and self._cells[step] <= _MOST_CELLS:
                kept, _, states = waves.amplitudes.shape
                counts = np.bincount(waves.tiles)
                many = counts * states > _COMMON * kept * math.sqrt(self._cells[step])
                for tile in np.flatnonzero(many):
                    yield waves if counts[tile] == len(waves.tiles) else waves.at(waves.tiles == tile)
                if many[waves.tiles].all():
                    continue
                waves = waves.at(~many[waves.tiles]) if many.any() else waves
            for half in substitution.halves(self._solver, found[step], waves):
                waiting[half.step].append(half)
                held += half.amplitudes.size

    def _measured(self, found: dict[int, Layer], start: list[Waves]) -> Amounts:
        made: dict[tuple[int, int], Cells] = {}
        for waves in self._walk(found, start, self._ends, common=True):
            layer = found[waves.step]
            self._done += len(waves.tiles) * self._sides[waves.step].prod() * _ATOMS_PER_AREA / self._atoms
            activity.report(f"following the waves, {min(self._done, 0.99):.0%}")
            if layer.forms is not None:
                cells = Cells(self._boxes(waves.step, np.zeros(1, np.int64)), layer.forms)
            elif self._leaves[waves.step]:
                yield from substitution.atoms(self._solver, self._body, layer, waves)
                continue
            else:
                key = waves.step, int(waves.tiles[0])
                made = {key: made[key] if key in made else self._ends_within(found, *key, len(waves.amplitudes))}
                cells = made[key]
            values = forms.evaluated(cells.forms, waves.tiles, waves.amplitudes)
            yield substitution.spread(cells.boxes, waves.corners, values)

    def _ends_within(self, found: dict[int, Layer], step: int, tile: int, kept: int) -> Cells:
        """The ends within a tile, found by following each of its kept unknowns down to them."""
        units = Waves(step, np.array([tile]), np.zeros(1, np.int64), np.eye(kept, dtype=complex)[:, None])
        boxes, pulled = [], []
        for waves in self._walk(found, [units], self._ends):
            own = found[waves.step].forms
            assert own is not None
            boxes.append(self._boxes(waves.step, waves.corners))
            pulled.append(forms.pulled_back(own[waves.tiles], waves.amplitudes))
        return Cells(np.concatenate(boxes), np.concatenate(pulled)[None])

    def _boxes(self, step: int, corners: honeycomb.Keys) -> Numbers:
        """The rectangles of a step's elements. Each column and each chain has an equal strip."""
        sides = self._sides[step]
        middles = forms.offsets(corners) + honeycomb.position(0) + (sides - (0.5, honeycomb.CHAIN_PITCH)) / 2
        return np.stack([middles, np.broadcast_to(sides, middles.shape)], axis=1)
