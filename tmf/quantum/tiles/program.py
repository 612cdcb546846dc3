"""A plan as the flat tables that the kernel reads, with its count of operations and bytes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.tiles.bases import Basis
from tmf.quantum.tiles.borders import Stretch
from tmf.quantum.tiles.tables import Table
from tmf.quantum.tiles.tiling import Tiling


@dataclass(frozen=True, eq=False)
class Port:
    """An attached ribbon. Its mouth's unknowns are turned so that the first `channels` hold every open channel."""

    number: int  # of the ribbon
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
class Program:
    """The tables, with the columns of `tables`. There is a step for each tile, and the last holds all the others.

    The leads' data are, port by port, the real part of the self-energy and then the turn, each `size` × `size`.
    """

    tiling: Tiling
    bases: list[Basis]  # of each spec
    ports: tuple[Port, ...]  # in the order of the last tile's unknowns
    steps: Table
    links: Table
    folds: Table
    indices: Keys
    numbers: NDArray[np.float64]
    store_size: int  # numbers in the tiles that are kept at one time
    flops: NDArray[np.float64]  # for each step

    @property
    def corner(self) -> int:
        """The key of the last tile's corner on the lattice."""
        return self.tiling.corner

    @property
    def lead_size(self) -> int:
        """The numbers in the leads' data."""
        return sum(2 * port.size**2 for port in self.ports)

    @property
    def widest(self) -> int:
        """The rows of the largest tile."""
        return int(self.steps["span"].max())

    @property
    def deepest(self) -> int:
        """The most unknowns that one tile eliminates."""
        return int(self.steps["inner"].max())

    @property
    def bytes(self) -> int:
        """The memory of the tables and of one solve."""
        pools = self.indices.size + self.numbers.size + self.lead_size
        return 8 * (pools + self.store_size + 3 * self.widest**2 + 6 * self.deepest**2)

    def halves(self, step: int) -> list[tuple[int, int]]:
        """The step of each half of a tile, and the key of its corner from the tile's. A leaf has none."""
        return [(half.index, shift) for half, shift in self.tiling.tiles[step].halves]

    def box(self, step: int) -> tuple[int, int, int, int]:
        """The columns c0 ≤ c < c1 and chains m0 ≤ m < m1 of a tile's elements, from its corner."""
        columns, chains = self.tiling.tiles[step].extent
        return 0, columns, 0, chains

    def sites(self, step: int) -> Keys:
        """The keys of the bare sites that a tile keeps, from its corner. They are its first kept unknowns."""
        return self.tiling.tiles[step].sites

    def elements(self, step: int) -> Keys:
        """The keys of a leaf's elements, from its corner. Their neighbours are at −1, +1 and +CHAIN, in that order."""
        return self.tiling.tiles[step].elements
