"""A plan as the flat tables that the kernel reads, with its count of operations and bytes."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.tiles import tables
from tmf.quantum.tiles.bases import Basis, Reflection
from tmf.quantum.tiles.borders import Stretch
from tmf.quantum.tiles.tables import Table


@dataclass(frozen=True, eq=False)
class Port:
    """An attached lead. Its mouth's unknowns are turned so that the last `channels` of them hold every open channel."""

    lead: int
    ribbon: Ribbon
    strands: list[Stretch]
    bases: list[Basis | None]
    channels: int

    @property
    def sizes(self) -> list[int]:
        """The number of unknowns on each strand."""
        return [basis.size if basis else s.length for s, basis in zip(self.strands, self.bases, strict=True)]

    @property
    def size(self) -> int:
        """The number of unknowns on the mouth."""
        return sum(self.sizes)


@dataclass(frozen=True, eq=False)
class LeadBlock:
    """A block that depends on the energy: for some strands a matrix, or a list of rows, times the port's turn.

    Columns of the matrix beyond the strand's size are dropped functions, which are not turned.
    """

    port: Port
    strands: list[tuple[int, NDArray[Any]]]
    springs: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """Unknowns of the child, and of the mouth."""
        return sum(len(matrix) for _, matrix in self.strands), self.port.size + self.springs


@dataclass(frozen=True, eq=False)
class Link:
    """One term of a tile. Put in `order` and given the phases of `flux`, the source's unknowns are the tile's rows
    `into`: the first of them directly, and the last through `blocks`."""

    source: int | Port
    order: Keys
    flux: NDArray[np.float64]
    blocks: list[NDArray[np.float64] | LeadBlock]
    into: Keys
    shift: int = 0  # the key of a half's corner


@dataclass(frozen=True, eq=False)
class Fold:
    """A piece that a tile first sums in terms of its parts. That takes its own rows, from `row`, and spare ones."""

    row: int
    spare: int
    reflection: Reflection


@dataclass(frozen=True, eq=False)
class Step:
    """A tile: `size` unknowns, of which the first `inner` are eliminated. A leaf has elements in place of links."""

    size: int
    inner: int
    links: list[Link]
    extent: tuple[int, int]  # columns and chains of its box
    sites: Keys  # the bare sites that it keeps
    elements: Keys | None = None
    rows: Keys | None = None
    flux: NDArray[np.float64] | None = None
    folds: list[Fold] = field(default_factory=list)  # by their spare rows, which follow the unknowns
    springs: int = 0  # the first inner unknowns, which are dropped functions; the spare rows are then among them

    @property
    def span(self) -> int:
        """The unknowns and the spare rows."""
        return self.size if self.springs else self.size + sum(len(fold.reflection.W) for fold in self.folds)


@dataclass(frozen=True, eq=False)
class Program:
    """The tables, with the columns of `tables`. Steps come after their halves, and the last is the whole lattice."""

    steps: Table
    links: Table
    blocks: Table
    folds: Table
    indices: Keys
    numbers: NDArray[np.float64]
    ports: tuple[Port, ...]  # in the order of the last tile's unknowns
    lead_data: list[tuple[int, Port | LeadBlock]]  # by offset
    lead_size: int
    store_size: int  # numbers in the tiles that are kept at one time
    widest: int  # unknowns in the largest tile or child
    deepest: int  # the most unknowns that one tile eliminates
    flops: NDArray[np.float64]  # for each step
    corner: int  # the key of the last tile's corner on the lattice
    _sites: list[Keys]
    _elements: list[Keys | None]

    def halves(self, step: int) -> list[tuple[int, int]]:
        """The step of each half of a tile, and the key of its corner from the tile's. A leaf has none."""
        own = self.links[self.steps[step]["first_link"] :][: self.steps[step]["links"]]
        return [(int(link["half"]), int(link["shift"])) for link in own if link["half"] >= 0]

    def box(self, step: int) -> tuple[int, int, int, int]:
        """The columns c0 ≤ c < c1 and chains m0 ≤ m < m1 of a tile's elements, from its corner."""
        return 0, int(self.steps[step]["columns"]), 0, int(self.steps[step]["chains"])

    def sites(self, step: int) -> Keys:
        """The keys of the bare sites that a tile keeps, from its corner. They are its first kept unknowns."""
        return self._sites[step]

    def elements(self, step: int) -> Keys:
        """The keys of a leaf's elements, from its corner. Their neighbours are at −1, +1 and +CHAIN, in that order."""
        found = self._elements[step]
        return np.zeros(0, np.int64) if found is None else found

    @property
    def bytes(self) -> int:
        """The memory of the tables and of one solve."""
        pools = self.indices.size + self.numbers.size + self.lead_size
        return 8 * (pools + self.store_size + 3 * self.widest**2 + 6 * self.deepest**2)


class _Pool:
    """Arrays laid end to end."""

    def __init__(self, dtype: type) -> None:
        self.arrays: list[NDArray[Any]] = [np.zeros(0, dtype)]
        self.size = 0
        self.offsets: dict[int, int] = {}

    def add(self, array: NDArray[Any]) -> int:
        if id(array) not in self.offsets:
            self.offsets[id(array)] = self.size
            self.arrays.append(array)
            self.size += array.size
        return self.offsets[id(array)]

    def joined(self) -> NDArray[Any]:
        return np.concatenate([array.ravel() for array in self.arrays])


def assemble(steps: list[Step], ports: tuple[Port, ...], corner: int) -> Program:
    """Lay out the steps."""
    indices, numbers = _Pool(np.int64), _Pool(np.float64)
    homes, store_size = _homes(steps)
    lead_data: list[tuple[int, Port | LeadBlock]] = []
    lead_size = 0

    def for_lead(item: Port | LeadBlock, size: int) -> int:
        nonlocal lead_size
        lead_data.append((lead_size, item))
        lead_size += size
        return size - lead_size - 1

    step_table, flops = [], []
    link_table: list[tuple[int, ...]] = []
    block_table: list[tuple[int, ...]] = []
    fold_table: list[tuple[int, ...]] = []
    for step, home in zip(steps, homes, strict=True):
        inner, kept = step.inner, step.size - step.inner
        count = 4 / 3 * inner**3 + 4 * inner**2 * kept + 3 * inner * kept**2
        leaf = (0, 0, 0)
        if step.rows is not None and step.flux is not None:
            leaf = (len(step.rows), indices.add(step.rows), numbers.add(step.flux))
        terms = len(link_table), len(step.links), len(fold_table), len(step.folds)
        step_table.append((step.size, inner, home, step.span, *terms, *leaf, *step.extent, step.springs, 0))
        for fold in step.folds[::-1]:
            V, W = fold.reflection
            count += 12 * V.size * step.size if step.springs else 4 * V.size * (2 * fold.spare + len(W))
            fold_table.append((fold.row, fold.spare, *V.shape, numbers.add(V), numbers.add(W)))
        for link in step.links:
            source = for_lead(link.source, link.source.size**2) if isinstance(link.source, Port) else homes[link.source]
            lists = indices.add(link.order), numbers.add(link.flux), indices.add(link.into)
            half = -1 if isinstance(link.source, Port) else link.source
            own = len(block_table), len(link.blocks)
            link_table.append((source, len(link.order), len(link.into), *lists, *own, half, link.shift))
            for block in link.blocks:
                size = math.prod(block.shape)
                offset = for_lead(block, size) if isinstance(block, LeadBlock) else numbers.add(block)
                block_table.append((offset, *block.shape))
                count += 2 * size * (len(link.order) + len(link.into))
        flops.append(count)
    return Program(
        np.array(step_table, tables.STEP),
        np.array(link_table, tables.LINK),
        np.array(block_table, tables.BLOCK),
        np.array(fold_table, tables.FOLD),
        indices.joined(),
        numbers.joined(),
        ports,
        lead_data,
        lead_size,
        store_size,
        max(itertools.chain((step.span for step in steps), (row[1] for row in link_table))),
        max(step.inner for step in steps),
        np.array(flops, float),
        corner,
        [step.sites for step in steps],
        [step.elements for step in steps],
    )


def _homes(steps: list[Step]) -> tuple[list[int], int]:
    """Where each tile is stored. A place is used again, by a tile of about its size, once nothing more needs it."""
    last_use = {link.source: i for i, step in enumerate(steps) for link in step.links if isinstance(link.source, int)}
    classes = [math.ceil(2 * math.log2(max(step.size - step.inner, 4) ** 2)) for step in steps]
    free: dict[int, list[int]] = defaultdict(list)
    homes: list[int] = []
    end = 0
    for index, step in enumerate(steps):
        # A tile is stored after its children have been read, so it may take the place of one.
        for source in sorted({link.source for link in step.links if isinstance(link.source, int)}):
            if last_use[source] == index:
                free[classes[source]].append(homes[source])
        if free[classes[index]]:
            homes.append(free[classes[index]].pop())
        else:
            homes.append(end)
            end += math.ceil(2 ** (classes[index] / 2))
    return homes, end
