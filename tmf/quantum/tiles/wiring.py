"""Where each unknown of a half goes in its tile, worked out for all the tiles at once.

An *item* is a bare site, a piece or a mouth of a tile. It is known by the key of its first site, and its *kind* decides
how many unknowns it has. A *slot* is where an item of a half lands: an item of the tile itself, or one entry of the
cover of such an item. None of this depends on the resolution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import spread
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles import borders
from tmf.quantum.tiles.borders import Cover, Line
from tmf.quantum.tiles.tile import Tile
from tmf.quantum.tiles.tiling import Tiling

_INNER_SITES, _INNER_PIECES, _SITES, _PIECES, _MOUTHS = _GROUPS = range(5)  # the order of a tile's items


class Join(NamedTuple):
    """A stretch of an item, which the halves hold in smaller parts."""

    item: int
    start: int
    line: Line
    cover: Cover
    gauge: float


@dataclass(frozen=True, eq=False)
class Wiring:
    """Kind 0 is a bare site. Then come the specs, and then the mouths of the last tile."""

    kinds: Keys  # of each item, tile by tile
    firsts: Keys  # for each tile, its first item and its first kept item
    joins: list[Join]
    slot_items: Keys  # for each slot of a cover, join by join
    slot_kinds: Keys
    links: Keys  # rows of (tile, half, shift). The half is −1 for a self-energy, and these rows come last
    entries: Keys  # for each link, the number of its source's items
    slots: Keys  # for each of those, the item that it is; or the number of items plus its slot of a cover
    flux: NDArray[np.float64]  # and the phase that it takes on the way
    bonds: Keys  # for each element of each leaf, the rows of its neighbours; −1 where one is missing

    @staticmethod
    def of(tiling: Tiling) -> "Wiring":
        """The wiring of a tiling."""
        tiles = tiling.tiles
        counts = np.array([_counts(tile) for tile in tiles])
        firsts = starts(counts.ravel()).reshape(counts.shape)
        keys, kinds, joins = _items(tiling, counts, firsts)
        slot_items, slot_kinds, slot_keys, slot_flux = _cover_slots(joins)
        owners = np.repeat(np.arange(len(tiles)), counts.sum(axis=1))
        index = _Index(
            tiles, np.concatenate([owners, owners[slot_items]]), np.concatenate([keys, slot_keys]), slot_items
        )

        links = np.array([(t.index, half.index, shift) for t in tiles for half, shift in t.halves]).reshape(-1, 3)
        entries = counts[links[:, 1], _SITES:].sum(axis=1)
        link, number = spread(entries)
        sources = keys[firsts[links[:, 1], _SITES][link] + number]
        slots = index.find(links[link, 0], sources + links[link, 2])
        assert (slots >= 0).all()
        # A half's gauge has its origin 3 × chains higher, which costs a phase that is linear in X.
        flux = honeycomb.unpack(sources)[0] * (-3.0 * honeycomb.unpack(links[:, 2])[1])[link]
        flux[slots >= len(keys)] += slot_flux[slots[slots >= len(keys)] - len(keys)]

        on_mouths = np.flatnonzero(kinds[slot_items] > len(tiling.specs))
        mouths, strands = np.unique(slot_items[on_mouths], return_counts=True)
        self_energies = np.stack([owners[mouths], np.full(len(mouths), -1), np.zeros_like(mouths)], axis=1)
        leaves = np.repeat(np.arange(len(tiles)), [len(tile.elements) for tile in tiles])[:, None]
        near = index.find(leaves, np.concatenate([tile.elements for tile in tiles])[:, None] + honeycomb.A_BONDS)
        return Wiring(
            kinds,
            firsts[:, [_INNER_SITES, _SITES]],
            joins,
            slot_items,
            slot_kinds,
            np.concatenate([links, self_energies]),
            np.concatenate([entries, strands]),
            np.concatenate([slots, len(keys) + on_mouths]),
            np.concatenate([flux, np.zeros(len(on_mouths))]),
            np.where(near < 0, -1, near - firsts[leaves, _INNER_SITES]),
        )


def starts(counts: Keys) -> Keys:
    """Where each of some groups begins, when they are laid end to end."""
    return np.cumsum(counts) - counts


def _counts(tile: Tile) -> tuple[int, ...]:
    return len(tile.inner_sites), len(tile.inner_pieces), len(tile.sites), len(tile.pieces), len(tile.mouths)


def _items(tiling: Tiling, counts: Keys, firsts: Keys) -> tuple[Keys, Keys, list[Join]]:
    """The key and the kind of each item, and the joins."""
    tiles, groups = tiling.tiles, np.repeat(np.tile(_GROUPS, len(counts)), counts.ravel())
    keys, kinds = np.empty_like(groups), np.zeros_like(groups)
    bare = (groups == _INNER_SITES) | (groups == _SITES)
    keys[bare] = np.concatenate([sites for tile in tiles for sites in (tile.inner_sites, tile.sites)])
    mouth_kinds = {mouth: 1 + len(tiling.specs) + number for number, mouth in enumerate(tiles[-1].mouths)}
    corners = {tiles[-1]: tiling.corner}  # on the lattice; a tile with a mouth stands at one place only
    for tile in tiles[::-1]:
        corners |= {half: corners[tile] + shift for half, shift in tile.halves if half.mouths}
    others, joins = [], []
    for tile, (piece_item, mouth_item) in zip(tiles, firsts[:, _PIECES:].tolist(), strict=True):
        others += [(start, 1 + spec.index) for start, _, spec in tile.inner_pieces + tile.pieces]
        for item, (piece, cover) in enumerate(zip(tile.pieces, tile.covers, strict=True), piece_item):
            if cover:
                joins.append(Join(item, piece.start, piece.line, cover, 0))
        for item, mouth in enumerate(tile.mouths, mouth_item):
            others.append((mouth.strands[0].start - corners[tile], mouth_kinds[mouth]))
            if mouth in tile.attaches:
                own = zip(mouth.strands, mouth.covers, mouth.gauges, strict=True)
                joins += [Join(item, s.start - corners[tile], s.line, cover, gauge) for s, cover, gauge in own]
    keys[~bare], kinds[~bare] = np.array(others).T
    return keys, kinds, joins


def _cover_slots(joins: list[Join]) -> tuple[Keys, Keys, Keys, NDArray[np.float64]]:
    """The item, kind and key of each slot of the covers, and the flux that takes it into its item's gauge."""
    listed = {}
    for cover in {join.cover for join in joins}:
        parts = np.array([(first, 1 + spec.index) for first, spec in cover.parts], np.int64).reshape(-1, 2)
        listed[cover] = np.zeros((len(cover.sites) + len(parts), 2), np.int64)
        listed[cover][: len(cover.sites), 0], listed[cover][len(cover.sites) :] = cover.sites, parts
    numbers, kinds = np.concatenate([listed[join.cover] for join in joins]).T
    counts = [len(listed[join.cover]) for join in joins]
    item, start, step, bond = np.repeat([(join.item, join.start, *join.line) for join in joins], counts, axis=0).T
    flux = borders.flux_along(step, bond, start, numbers) + np.repeat([join.gauge for join in joins], counts)
    return item.copy(), kinds.copy(), start + numbers * step, flux


class _Index:
    """Finds a slot by its tile and its key. The items that are `joined` are no slots themselves."""

    def __init__(self, tiles: list[Tile], owners: Keys, keys: Keys, joined: Keys) -> None:
        columns, chains = np.array([tile.extent for tile in tiles]).T
        self._widths = columns + 2
        self._origins = starts(self._widths * (chains + 1)) + 1
        codes = self._codes(owners, keys)
        codes[joined] = -1
        self._order = np.argsort(codes, kind="stable")
        self._sorted = codes[self._order]

    def _codes(self, tiles: Keys, keys: Keys) -> Keys:
        columns, chains = honeycomb.unpack(keys)
        return self._origins[tiles] + chains * self._widths[tiles] + columns

    def find(self, tiles: Keys, keys: Keys) -> Keys:
        codes = self._codes(tiles, keys)
        at = np.minimum(np.searchsorted(self._sorted, codes), len(self._sorted) - 1)
        return np.where(self._sorted[at] == codes, self._order[at], -1)
