"""From a tiling to its program at one resolution: choose the bases, count the unknowns and fill in the tables."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import activity
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import spread
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles import bases, tables
from tmf.quantum.tiles.bases import Basis
from tmf.quantum.tiles.borders import Cover
from tmf.quantum.tiles.mirror import Mirror
from tmf.quantum.tiles.program import Port, Program
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.tables import Table
from tmf.quantum.tiles.tile import RibbonMouth, Tile
from tmf.quantum.tiles.tiling import Tiling
from tmf.quantum.tiles.wiring import Wiring, starts

Numbers = NDArray[np.float64]

_TILES_PER_CUBE = 3e-4


def plan(lattice: Lattice, resolution: Resolution, shift: int = 0) -> Program:
    """The program that reduces a whole lattice to its ribbons' channels. Another `shift` gives other tiles."""
    return Planner(lattice, resolution, shift).program(resolution)


class Planner:
    """A lattice cut into tiles once, for all resolutions near to one. With a `mirror`, only its left half is."""

    def __init__(self, lattice: Lattice, near: Resolution, shift: int = 0, mirror: Mirror | None = None) -> None:
        self.lattice = lattice
        self.tiling = Tiling.of(lattice, near, shift, mirror)
        self._wiring = Wiring.of(self.tiling)
        # Graded borders are likelier to fail their check. So they are tried only where the large tiles are most of
        # the work, and another plan costs little. The cube is that of the functions across the lattice, roughly.
        cube = (near.band * math.sqrt(len(lattice.atoms)) / 2) ** 3
        self._graded = not near.springs and len(self.tiling.tiles) < _TILES_PER_CUBE * cube

    def program(self, resolution: Resolution) -> Program:
        """The program at a resolution."""
        tiles, wiring = self.tiling.tiles, self._wiring
        chosen = bases.choose(self.tiling.specs, dataclasses.replace(resolution, graded=self._graded))
        activity.report("laying out the tiles")
        ports = tuple(_port(mouth, chosen, resolution.energy) for mouth in tiles[-1].mouths)
        sizes = np.array([1, *(basis.size for basis in chosen), *(port.channels for port in ports)])
        rows = _Rows(wiring, sizes, np.array([resolution.springs or bool(tile.attaches) for tile in tiles]))
        steps = rows.steps
        steps["columns"], steps["chains"] = np.array([tile.extent for tile in tiles]).T
        steps["springs"] *= [not tile.attaches for tile in tiles]
        steps["home"], store_size = homes(tiles, (steps["unknowns"] - steps["inner"]).tolist())
        steps["elements"] = [len(tile.elements) for tile in tiles]
        steps["rows_at"] = steps["flux_at"] = 3 * starts(steps["elements"])
        chains = honeycomb.unpack(np.concatenate([tile.elements for tile in tiles]))[1]
        bond_flux = (3 * chains[:, None] + 1.5) * np.array([1, -1, 0])

        squares = np.array([port.size**2 for port in ports])
        lead_data = -1 - starts(2 * squares)
        attached = wiring.kinds[rows.joined] - 1 - len(chosen)  # the port of each joined item, if it is one
        into, flux, heights = rows.entries()
        links = _table(tables.LINK, height=heights, half=wiring.links[:, 1], shift=wiring.links[:, 2])
        links["into_at"] = links["flux_at"] = wiring.bonds.size + starts(heights)
        links["source"] = steps["home"][links["half"]]
        links["source"][links["half"] < 0] = lead_data[attached[attached >= 0]]
        links = _by_step(links, wiring.links[:, 0], steps, "first_link", "links")

        folds, matrices = rows.folds, _Matrices(bond_flux.size + flux.size, resolution.springs)
        covers = {join.item: join.cover for join in wiring.joins}
        for fold, item, port in zip(folds, rows.joined.tolist(), attached.tolist(), strict=True):
            if port >= 0:
                fold["matrix_at"] = lead_data[port] - squares[port]
            else:
                fold["matrix_at"], fold["reflects"] = matrices.add(chosen[len(chosen) + port], covers[item])
        # The last spare rows are folded first, so that each fold has fewer rows to work on than the one before.
        needed = np.flatnonzero((folds["dropped"] > 0) | (folds["reflects"] == 0))[::-1]
        folds = _by_step(folds[needed], rows.owners[rows.joined][needed], steps, "first_fold", "folds")
        indices = np.concatenate([wiring.bonds.ravel(), into])
        numbers = np.concatenate([bond_flux.ravel(), flux, *matrices.arrays])
        flops = _flops(steps, folds)
        return Program(self.tiling, chosen, ports, steps, links, folds, indices, numbers, store_size, flops)


class _Rows:
    """The rows of every item and slot, for the unknowns of each kind.

    A joined item first takes as many rows as its cover has unknowns: its own, and spare ones. These come after all the
    unknowns, or before them in a tile that `keeps` the dropped functions to eliminate them.
    """

    def __init__(self, wiring: Wiring, sizes: Keys, keeps: NDArray[np.bool_]) -> None:
        self._wiring, self._sizes, self._slot_sizes = wiring, sizes[wiring.kinds], sizes[wiring.slot_kinds]
        first, first_kept = wiring.firsts.T
        ends = np.concatenate([[0], np.cumsum(self._sizes)])
        self.owners = np.repeat(np.arange(len(first)), np.diff(first, append=len(self._sizes)))
        self.joined, first_slot, self._join = np.unique(wiring.slot_items, return_index=True, return_inverse=True)
        self._offsets = starts(self._slot_sizes)
        self._offsets -= self._offsets[first_slot][self._join]

        owner, functions = self.owners[self.joined], self._sizes[self.joined]
        dropped = np.add.reduceat(self._slot_sizes, first_slot) - functions
        spare = np.bincount(owner, dropped, len(first)).astype(np.int64)
        own, before = np.diff(ends[first], append=ends[-1]), spare * keeps
        self._rows = ends[:-1] + (before - ends[first])[self.owners]
        inner = before + ends[first_kept] - ends[first]
        self.steps = _table(tables.STEP, unknowns=before + own, inner=inner, span=own + spare, springs=before)
        self.folds = _table(tables.FOLD, row=self._rows[self.joined], functions=functions, dropped=dropped)
        self.folds["spare"] = starts(dropped) + (own * ~keeps - starts(spare))[owner]
        self.folds["square"] = keeps[owner]

    def entries(self) -> tuple[Keys, Numbers, Keys]:
        """For each unknown of each link's source, its row and its flux; and the number of them in each link."""
        wiring, folds = self._wiring, self.folds[self._join]
        slot, number = spread(self._slot_sizes)
        place = self._offsets[slot] + number
        beyond = place - folds["functions"][slot]
        covered = np.where(beyond < 0, folds["row"][slot] + place, folds["spare"][slot] + beyond)
        # Each slot's rows are consecutive entries of one list: the rows themselves, and then those of the covers.
        widest = self.steps["span"].max()
        listed = np.concatenate([np.arange(widest), covered])
        firsts = np.concatenate([self._rows, widest + starts(self._slot_sizes)])[wiring.slots]
        sizes = np.concatenate([self._sizes, self._slot_sizes])[wiring.slots]
        at = np.repeat(firsts - starts(sizes), sizes)
        at += np.arange(len(at))
        heights = np.diff(np.concatenate([[0], np.cumsum(sizes)])[np.cumsum(wiring.entries)], prepend=0)
        return listed[at], np.repeat(wiring.flux, sizes), heights


class _Matrices:
    """The matrices of the folds, laid end to end from `end`."""

    def __init__(self, end: int, springs: bool) -> None:
        self.arrays: list[Numbers] = []
        self._end, self._springs = end, springs
        self._known: dict[Cover, tuple[int, bool]] = {}

    def add(self, basis: Basis, cover: Cover) -> tuple[int, bool]:
        """Where the matrix lies that takes a cover to the basis, and whether it is a reflection."""
        if cover not in self._known:
            reflection = basis.reflection if cover is basis.spec.cover else None
            arrays = list(reflection or [basis.inside if cover is basis.spec.cover else basis.on(cover)])
            if self._springs and not reflection:
                arrays = [np.hstack([arrays[0], np.linalg.qr(arrays[0], mode="complete")[0][:, basis.size :]])]
            self._known[cover] = self._end, bool(reflection)
            self.arrays += [array.ravel() for array in arrays]
            self._end += sum([array.size for array in arrays])
        return self._known[cover]


def homes(tiles: list[Tile], kept: list[int]) -> tuple[list[int], int]:
    """Where each tile is stored, and the size of the store.

    A place is used again, by a later tile of about its size, once nothing more needs it.
    """
    last_use = {half: tile for tile in tiles for half, _ in tile.halves}
    classes = [math.ceil(2 * math.log2(max(size, 4) ** 2)) for size in kept]
    free: dict[int, list[int]] = defaultdict(list)
    found: list[int] = []
    end = 0
    for tile, own in zip(tiles, classes, strict=True):
        # A tile is stored after its halves have been read, so it may take the place of one.
        for half, _ in tile.halves:
            if last_use.get(half) is tile:
                free[classes[half.index]].append(found[half.index])
                del last_use[half]
        if free[own]:
            found.append(free[own].pop())
        else:
            found.append(end)
            end += math.ceil(2 ** (own / 2))
    return found, end


def _port(mouth: RibbonMouth, chosen: list[Basis], energy: float) -> Port:
    own = [chosen[cover.parts[0][1].index] if cover.parts else None for cover in mouth.covers]
    channels = graphene.open_channels(mouth.ribbon.edge, mouth.ribbon.rows, energy * graphene.T0 * (1 + 1e-12))
    return Port(mouth.number, mouth.ribbon, mouth.strands, own, int(channels))


def _table(columns: np.dtype[np.void], **given: NDArray[Any]) -> Table:
    table = np.zeros(len(next(iter(given.values()))), columns)
    for name, values in given.items():
        table[name] = values
    return table


def _by_step(table: Table, owners: Keys, steps: Table, first: str, count: str) -> Table:
    """A table in the order of its rows' steps. Those note in two columns which rows are theirs."""
    steps[count] = np.bincount(owners, minlength=len(steps))
    steps[first] = starts(steps[count])
    return table[np.argsort(owners, kind="stable")]


def _flops(steps: Table, folds: Table) -> Numbers:
    inner, kept = steps["inner"].astype(float), steps["unknowns"] - steps["inner"]
    owners = np.repeat(np.arange(len(steps)), steps["folds"])
    functions, dropped, square = folds["functions"], folds["dropped"], folds["square"]
    whole = (functions + dropped) * (functions + square * dropped)
    entries = np.where(folds["reflects"], (2 + square) * functions * dropped, whole)
    folding = np.bincount(owners, 4.0 * entries * steps["span"][owners], len(steps))
    return 4 / 3 * inner**3 + 4 * inner**2 * kept + 3 * inner * kept**2 + folding
