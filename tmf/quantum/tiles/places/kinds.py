"""The steps of a plan, told apart by the walls just outside them. No potential enters here.

A site's −ε is shared equally among its elements. One step may stand both where a site on its border has three elements
and where it has two, so a step becomes one kind for each such case.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.tiling import Tiling


@dataclass(frozen=True, eq=False)
class Kinds:
    """Arrays over the kinds. Each comes after its halves, and the last is the whole lattice."""

    step: Keys
    halves: Keys  # kind × 2, with −1 for a half that it lacks
    shifts: Keys  # the key of each half's corner, from the tile's
    generation: Keys  # 0 for a leaf, and above those of its halves
    sides: NDArray[np.float64]  # the width and the height of the rectangle round its atoms
    walled: NDArray[np.bool_]  # whether an atom of it lacks a neighbour
    first: Keys  # where its rows of `elements` and `shares` start; one more entry closes the last
    elements: Keys  # those of the leaves, from their corners
    shares: NDArray[np.float64]  # element × 3, its part of each neighbour's −ε

    @staticmethod
    def of(tiling: Tiling, lattice: Lattice) -> "Kinds":
        """The kinds of a tiling."""
        rim, rim_shares = _rim(lattice)
        rim_columns, rim_chains = honeycomb.unpack(rim)
        known: dict[tuple[int, bytes, bytes], int] = {}
        rows: list[tuple[int, ...]] = []
        elements, shares = [], []

        def kind(step: int, corner: int, near: Keys) -> int:
            tile = tiling.tiles[step]
            (column, chain), (columns, chains) = honeycomb.unpack(corner), tile.extent
            if len(near):
                across, up = rim_columns[near] - column, rim_chains[near] - chain
                near = near[(across >= -1) & (across <= columns) & (up >= 0) & (up <= chains)]
            key = step, (rim[near] - corner).tobytes(), rim_shares[near].tobytes()
            if key not in known:
                halves = [(kind(half.index, corner + shift, near), shift) for half, shift in tile.halves]
                generation = max((rows[half][0] + 1 for half, _ in halves), default=0)
                first, second = [*halves, (-1, 0), (-1, 0)][:2]
                rows.append((generation, step, len(near), columns, chains, *first, *second))
                elements.append(tile.elements)
                shares.append(_shares(corner + elements[-1], rim[near], rim_shares[near]))
                known[key] = len(rows) - 1
            return known[key]

        kind(len(tiling.tiles) - 1, tiling.corner, np.arange(len(rim)))
        table = np.array(rows)
        return Kinds(
            step=table[:, 1],
            halves=table[:, [5, 7]],
            shifts=table[:, [6, 8]],
            generation=table[:, 0],
            sides=(table[:, 3:5] + (1, 0)) * (0.5, honeycomb.CHAIN_PITCH),
            walled=table[:, 2] > 0,
            first=np.cumsum([0, *map(len, elements)]),
            elements=np.concatenate(elements),
            shares=np.concatenate(shares),
        )

    def centres(self, kinds: Keys, corners: Keys) -> NDArray[np.float64]:
        """The middles of the rectangles of some places."""
        columns, chains = honeycomb.unpack(corners)
        return np.column_stack([columns - 1, 3 * chains + 1]) * honeycomb.GRID + self.sides[kinds] / 2


def _rim(lattice: Lattice) -> tuple[Keys, NDArray[np.float64]]:
    """The atoms short of a neighbour, in order, and the share for each bond. A ribbon's own sites have none to give."""
    keys = np.unique(np.concatenate([lattice.atoms.rim(), *(r.crossings[1] for r in lattice.attached.values())]))
    bonds = lattice.atoms.holds(honeycomb.neighbours(keys)).sum(axis=1)
    return keys, lattice.atoms.holds(keys) / np.maximum(bonds, 1)


def _shares(elements: Keys, rim: Keys, rim_shares: NDArray[np.float64]) -> NDArray[np.float64]:
    shares = np.full((len(elements), 3), 1 / 3)
    if len(elements) and len(rim):
        sites = elements[:, None] + honeycomb.A_BONDS
        at = np.searchsorted(rim, sites).clip(max=len(rim) - 1)
        shares = np.where(rim[at] == sites, rim_shares[at], shares)
    return shares
