"""Turn tiles into the index lists and matrices that the kernel works from.

Keys here are measured from the tile's own corner, and so is its Landau gauge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles import borders
from tmf.quantum.tiles.bases import Basis
from tmf.quantum.tiles.borders import Piece, Stretch
from tmf.quantum.tiles.program import Fold, LeadBlock, Link, Port, Program, Step, assemble

_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Tile:
    """The unknowns that a tile keeps, in order: bare sites, the functions of each piece, and its leads' channels."""

    index: int
    sites: Keys
    pieces: tuple[Piece, ...]
    ports: tuple[Port, ...]


@dataclass(frozen=True, eq=False)
class Mouth:
    """A whole mouth, in the tile that attaches its lead."""

    port: Port
    gauges: list[float]  # for each strand


@dataclass(frozen=True, eq=False)
class _Target:
    """A stretch of a tile whose unknowns are made from those of its halves."""

    stretch: Stretch
    basis: Basis | None
    rows: Keys
    gauge: float = 0.0
    port: Port | None = None
    strand: int = 0
    folded: bool = False  # `rows` are those of the basis's bare sites and parts
    sites: Keys | None = None  # with springs: the halves' sites and parts on it, and from them to all of `rows`
    parts: tuple[tuple[int, Basis], ...] = ()
    turn: NDArray[np.float64] | None = None

    def rows_of(self, sites: Keys, parts: list[tuple[int, Basis]]) -> NDArray[np.float64]:
        """The rows of `turn` that belong to one half."""
        assert self.sites is not None
        assert self.turn is not None
        ends = len(self.sites) + np.cumsum([part.size for _, part in self.parts])
        end_of = {first: end for (first, _), end in zip(self.parts, ends, strict=True)}
        rows = [np.arange(end_of[first] - part.size, end_of[first]) for first, part in parts]
        return self.turn[np.concatenate([np.searchsorted(self.sites, sites), *rows])]


def ordered(sites: list[Keys]) -> Keys:
    """Several lists of distinct sites as one, in order."""
    return np.sort(np.concatenate(sites)) if sites else _NONE


class Steps:
    """The distinct tiles so far, each after its halves."""

    def __init__(self, springs: bool = False) -> None:
        self.springs = springs
        self.steps: list[Step] = []
        self._tiles: dict[Any, Tile] = {}
        self._maps: dict[Any, NDArray[np.float64]] = {}

    def program(self, root: Tile, corner: int) -> Program:
        """Everything up to the tile of the whole lattice."""
        return assemble(self.steps, root.ports, corner)

    def leaf(self, extent: tuple[int, int], places: Keys, present: NDArray[np.bool_], kept: Keys) -> Tile:
        """A tile made of elements, given by the three places next to each."""
        key = (places.tobytes(), present.tobytes(), kept.tobytes())
        if key not in self._tiles:
            sites = np.concatenate([np.setdiff1d(places[present], kept), kept])
            order = np.argsort(sites)
            rows = np.where(present, order[np.minimum(np.searchsorted(sites[order], places), len(sites) - 1)], -1)
            flux = (3 * honeycomb.unpack(places[:, :1])[1] + 1.5) * np.array([1, -1, 0])
            self._add(
                key,
                Step(len(sites), len(sites) - len(kept), [], extent, kept, places[:, 0] + 1, rows, flux),
                kept,
                (),
                (),
            )
        return self._tiles[key]

    def merge(
        self,
        extent: tuple[int, int],
        children: list[tuple[Tile, int]],
        inner_sites: Keys,
        inner_pieces: list[Piece],
        sites: Keys,
        pieces: list[Piece],
        mouths: list[Mouth],
    ) -> Tile:
        """A tile made of others, each with the key of its corner. It eliminates the cut and the closed channels."""
        pieces = sorted(pieces, key=lambda piece: piece.start)
        key = (tuple(children), sites.tobytes(), tuple(pieces), tuple(mouth.port.lead for mouth in mouths))
        if key in self._tiles:
            return self._tiles[key]
        size = 0

        def take(count: int) -> Keys:
            nonlocal size
            size += count
            return np.arange(size - count, size)

        attached = [mouth.port for mouth in mouths]
        site_rows = take(len(inner_sites))
        rows: dict[Any, Keys] = {piece: take(piece.basis.size) for piece in inner_pieces}
        closed = [take(port.size - port.channels) for port in attached]
        inner = size
        site_rows = np.concatenate([site_rows, take(len(sites))])
        rows |= {piece: take(piece.basis.size) for piece in pieces}
        ports = (*(port for child, _ in children for port in child.ports), *attached)
        rows |= {port: take(port.channels) for port in ports}

        whole = {piece.moved(shift) for child, shift in children for piece in child.pieces}
        unknowns, targets, folds, links = size, [], [], []
        for piece in (piece for piece in pieces if piece not in whole):
            start, line, basis = piece
            stretch, at = Stretch(start, line, basis.count), rows[piece]
            if basis.reflection and all(part in whole for part in piece.parts()):
                if spare := len(basis.reflection.W):
                    folds.append(Fold(int(at[0]), size, basis.reflection))
                targets.append(_Target(stretch, basis, np.concatenate([at, take(spare)]), folded=True))
            else:
                targets.append(_Target(stretch, basis, at))
        for mouth, port, hidden in zip(mouths, attached, closed, strict=True):
            at = np.concatenate([hidden, rows[port]])
            links.append(Link(port, np.arange(len(at)), np.zeros(len(at)), [], at))
            for strand, found in enumerate(zip(port.strands, port.bases, mouth.gauges, strict=True)):
                targets.append(_Target(found[0], found[1], at, found[2], port, strand))
        if self.springs:
            targets = [self._sprung(target, children, take) for target in targets]
        all_sites = np.concatenate([inner_sites, sites])
        order = np.argsort(all_sites)
        known = np.append(all_sites[order], np.iinfo(np.int64).max), site_rows[order]
        links += [self._link(child, shift, known, rows, targets) for child, shift in children]
        springs = size - unknowns if self.springs else 0
        if springs:  # the dropped functions were numbered last, and must come first
            links = [replace(link, into=(link.into + springs) % size) for link in links]
            folds = [Fold(fold.row + springs, fold.spare - unknowns, fold.reflection) for fold in folds]
        step = Step(unknowns + springs, inner + springs, links, extent, sites, folds=folds, springs=springs)
        return self._add(key, step, sites, tuple(pieces), ports)

    def _sprung(self, target: _Target, children: list[tuple[Tile, int]], take: Callable[[int], Keys]) -> _Target:
        """A target with further rows, for the functions of the halves that its basis leaves out."""
        if target.folded or not target.basis:
            return target
        start, line, length = target.stretch
        number, off = np.divmod(np.concatenate([child.sites + shift for child, shift in children]) - start, line.step)
        sites = np.unique(number[(off == 0) & (number >= 0) & (number < length)])
        below = [piece.moved(shift) for child, shift in children for piece in child.pieces]
        on = {borders.site_number(target.stretch, piece): piece.basis for piece in below}
        parts = tuple((first, on[first]) for first in sorted(on) if first >= 0)
        key = ("springs", target.basis, sites.tobytes(), parts)
        if key not in self._maps:
            kept = self._map(target.basis, sites, parts)
            self._maps[key] = np.hstack([kept, np.linalg.qr(kept, mode="complete")[0][:, kept.shape[1] :]])
        rows = np.concatenate([target.rows, take(len(self._maps[key]) - target.basis.size)])
        return replace(target, rows=rows, sites=sites, parts=parts, turn=self._maps[key])

    def _add(self, key: Any, step: Step, sites: Keys, pieces: tuple[Piece, ...], ports: tuple[Port, ...]) -> Tile:
        self._tiles[key] = Tile(len(self.steps), sites, pieces, ports)
        self.steps.append(step)
        return self._tiles[key]

    def _link(
        self, child: Tile, shift: int, known: tuple[Keys, Keys], rows: dict[Any, Keys], targets: list[_Target]
    ) -> Link:
        """How the unknowns of a child follow from its parent's: some are the same, the rest lie on `targets`."""
        sites, pieces = child.sites + shift, [piece.moved(shift) for piece in child.pieces]
        sizes = [*(piece.basis.size for piece in pieces), *(port.channels for port in child.ports)]
        firsts = np.cumsum([len(sites), *sizes]).tolist()
        # A child's gauge has its origin 3 × chains higher, which costs a phase that is linear in X.
        columns = [*(honeycomb.unpack(piece.start)[0] for piece in child.pieces), *(0 for _ in child.ports)]
        flux = np.concatenate([honeycomb.unpack(child.sites)[0], np.repeat(columns, sizes)])
        flux = flux * (-3.0 * honeycomb.unpack(shift)[1])

        at = np.searchsorted(known[0], sites)
        same = known[0][at] == sites
        order, into = [np.flatnonzero(same)], [known[1][at[same]]]
        for index, item in enumerate([*pieces, *child.ports]):
            if item in rows:
                order.append(np.arange(firsts[index], firsts[index + 1]))
                into.append(rows[item])
        others, block_order, block_into = np.flatnonzero(~same), [], []
        blocks: list[NDArray[np.float64] | LeadBlock] = []
        for target in targets:
            start, line, length = target.stretch
            number, off = np.divmod(sites[others] - start, line.step)
            on = (off == 0) & (number >= 0) & (number < length)
            number, own = number[on], [others[on]]
            flux[own[0]] += line.flux(start, number) + target.gauge
            parts = []
            for index, piece in enumerate(pieces):
                if (first := borders.site_number(target.stretch, piece)) >= 0:
                    parts.append((first, piece.basis))
                    own.append(np.arange(firsts[index], firsts[index + 1]))
                    flux[own[-1]] += line.flux(start, first) + target.gauge
            if not (len(number) or parts):
                continue
            if target.basis and target.folded:
                order += own
                into.append(target.rows[target.basis.places(number, parts)])
                continue
            block_order += own
            if target.turn is not None:
                matrix = target.rows_of(number, parts)
            else:
                matrix = self._map(target.basis, number, tuple(parts)) if target.basis else number
            if target.port is None:
                blocks.append(matrix)
            elif self.springs:
                blocks.append(LeadBlock(target.port, [(target.strand, matrix)], len(target.rows) - target.port.size))
            elif blocks and isinstance(blocks[-1], LeadBlock) and blocks[-1].port is target.port:
                blocks[-1].strands.append((target.strand, matrix))
                continue
            else:
                blocks.append(LeadBlock(target.port, [(target.strand, matrix)]))
            block_into.append(target.rows)
        chosen = np.concatenate(order + block_order)
        assert len(chosen) == firsts[-1]
        return Link(child.index, chosen, flux[chosen], blocks, np.concatenate(into + block_into), shift)

    def _map(self, basis: Basis, sites: Keys, parts: tuple[tuple[int, Basis], ...]) -> NDArray[np.float64]:
        if parts and parts[0][1] is basis:
            return np.eye(basis.size)
        key = (basis, sites.tobytes(), parts)
        if key not in self._maps:
            self._maps[key] = basis.restricted(sites, parts)
        return self._maps[key]
