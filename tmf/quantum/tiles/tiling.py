"""Cut a lattice in halves again and again, and list each distinct tile once. No matrix is made here."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import activity
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms, spread
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import CHAIN, Keys
from tmf.quantum.tiles import borders, box_queries
from tmf.quantum.tiles.borders import NO_SITES, Borders, Cover, Cut, Line, Piece, Stretch
from tmf.quantum.tiles.box_queries import Box
from tmf.quantum.tiles.mirror import Mirror
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.tile import RibbonMouth, Tile

# Columns × chains. With springs a leaf is solved at each of its places, so it must be quick to solve and not to plan.
_LEAF_AREA, _SPRUNG_LEAF_AREA = 128, 48
_SQUARE = 1.3  # a box whose sides differ by less may be cut either way
_ALONG_CHAIN = Line(2, -CHAIN)
_ACROSS_CHAINS = Line(2 * CHAIN, 1), Line(2 * CHAIN, -1)  # in the column before a cut, and in the column after it


class _Border(NamedTuple):
    """What a box shares with the rest of the lattice, and so may not eliminate, apart from bare sites."""

    pieces: list[Piece]
    spans: list[Stretch]  # parts of mouths, whose specs are the tile's to choose
    ribbons: list[int]  # the numbers of those whose mouths are whole


@dataclass(frozen=True, eq=False)
class Tiling:
    """The distinct tiles of a lattice, each after its halves. With a `mirror` they cover only its left half."""

    tiles: list[Tile]
    specs: list[borders.BasisSpec]
    corner: int  # the key of the last tile's corner
    mirror: Mirror | None = None

    @staticmethod
    def of(lattice: Lattice, resolution: Resolution, shift: int = 0, mirror: Mirror | None = None) -> "Tiling":
        """The tiling that suits a resolution. It is right for any other too. Another `shift` gives other tiles."""
        cutter = _Cutter(lattice, resolution, shift)
        box, border, sites = cutter.box, _Border([], [], list(lattice.attached)), NO_SITES
        if mirror:
            box = (box[0], mirror.column, *box[2:])
            border = _Border([], [s for s in mirror.stretches if cutter.borders.projects(s)], list(mirror.twins))
            sites = _ordered([s.keys() for s in mirror.stretches if s not in border.spans])
        root = cutter.tile(box, sites, border, 1.0)
        assert root is not None
        return Tiling(list(cutter.tiles.values()), list(cutter.borders.specs.values()), root[1], mirror)


class _Cutter:
    def __init__(self, lattice: Lattice, resolution: Resolution, shift: int) -> None:
        self.ribbons = lattice.attached
        self.strands = {number: borders.strands(ribbon) for number, ribbon in self.ribbons.items()}
        self.mouths = {number: _ordered([s.stretch.keys() for s in found]) for number, found in self.strands.items()}
        atoms = lattice.atoms | Atoms.of(np.concatenate(list(self.mouths.values())))
        self.elements, self.sites = box_queries.by_chain(atoms.a), box_queries.by_chain(atoms.b)
        columns, chains = honeycomb.unpack(atoms.a)
        self.box = (int(columns.min()), int(columns.max()) - 1, int(chains[0]), int(chains[-1]) + 1)
        self.borders = Borders(lattice, resolution, (self.box[0] - shift, self.box[2] - shift))
        self.leaf_area = (_SPRUNG_LEAF_AREA if resolution.springs else _LEAF_AREA) // (1 + shift)
        self.tiles: dict[Hashable, Tile] = {}  # by what they are made of
        self._seen: dict[Hashable, Tile] = {}  # by their atoms and their border
        self._out = NO_SITES
        self._done = 0.0

    def tile(self, box: Box, offered: Keys, border: _Border, share: float) -> tuple[Tile, int] | None:
        """The tile of a box and the key of its corner, or None if the box has no element.

        It keeps those of the sorted sites `offered` that it touches. `share` is its part of the whole work.
        """
        out = self._room(len(self.elements) + len(self.sites) + len(offered))
        box, first, second, third = box_queries.content(self.elements, self.sites, box, offered, out)
        if not first:
            return None
        corner = box[2] * CHAIN + box[0]
        # The border's specs tell how near the walls outside are, so tiles with one key can have the same cuts.
        key = (
            out[:third].tobytes(),
            first,
            second,
            frozenset([(start - corner, line, spec) for start, line, spec in border.pieces]),
            frozenset([(s.start - corner, s.line, s.length, self.borders.profile(s)) for s in border.spans]),
            tuple(border.ribbons),
        )
        done = self._done
        if (tile := self._seen.get(key)) is None:
            sites = out[second:third].copy()
            if (box[1] - box[0]) * (box[3] - box[2]) <= self.leaf_area and not any(border):
                tile = self._leaf(box, out[:first], out[first:second], sites)
            else:
                tile = self._merged(box, corner, sites, border, share)
            self._seen[key] = tile
        self._done = done + share
        if share > 0.002:
            activity.report(f"cutting the lattice into tiles, {self._done:.0%}")
        return tile, corner

    def _room(self, size: int) -> Keys:
        if len(self._out) < size:
            self._out = np.empty(2 * size, np.int64)
        return self._out

    def _leaf(self, box: Box, element_runs: Keys, site_runs: Keys, kept: Keys) -> Tile:
        run, number = spread((element_runs[1::2] - element_runs[::2]) // 2)
        elements = element_runs[::2][run] + 2 * number
        near = elements[:, None] + honeycomb.A_BONDS
        present: NDArray[np.bool_] = site_runs.searchsorted(near, "right") % 2 == 1
        key = (elements.tobytes(), present.tobytes(), kept.tobytes())
        if key not in self.tiles:
            inner = np.array(sorted({*near[present].tolist()}.difference(kept.tolist())), np.int64)
            self.tiles[key] = Tile(len(self.tiles), _extent(box), kept, inner, elements=elements)
        return self.tiles[key]

    def _merged(self, box: Box, corner: int, sites: Keys, border: _Border, share: float) -> Tile:
        cut = self._choose_cut(box, border.ribbons)
        boxes, halves = _halves(box, cut), (_Border([], [], []), _Border([], [], []))
        opened: list[int] = []
        for number in border.ribbons:
            side = int(np.bitwise_or.reduce(self._sides(boxes, self.mouths[number])))
            whole = side in (1, 2) and cut.at < box[2 * cut.axis + 1]
            (halves[side - 1].ribbons if whole else opened).append(number)
        spans = [*border.spans, *(strand.stretch for number in opened for strand in self.strands[number])]
        bare, covers = [sites + corner], {}
        for piece in border.pieces:
            if cover := self.borders.hand_down(piece, cut, halves[0].pieces, halves[1].pieces):
                covers[piece] = cover
                bare.append(piece.start + cover.sites * piece.line.step)
        for span in spans:
            self._divide_span(span, boxes, halves, bare)
        taken = _ordered(bare)
        on_cut, inner_pieces = [], []
        for stretch in self._cut_stretches(box, cut, taken):
            if spec := self.borders.for_cut(stretch):
                inner_pieces.append(Piece(stretch.start, stretch.line, spec))
            else:
                on_cut.append(stretch.keys())
        offered = _ordered([taken, *on_cut]) if on_cut else taken
        children = []
        for half, own in zip(boxes, halves, strict=True):
            own.pieces.extend(inner_pieces)
            if child := self.tile(half, offered, own, share / 2):
                children.append((child[0], child[1] - corner))

        pieces = list(border.pieces)
        if spans:
            below = [piece.moved(shift + corner) for child, shift in children for piece in child.pieces]
            specs = {span: self.borders.for_mouth(span, below) for span in spans}
            sites = _ordered([sites, *(span.keys() - corner for span in spans if not specs[span])])
            for piece in (Piece(span.start, span.line, spec) for span, spec in specs.items() if spec):
                pieces.append(piece)
                if piece not in below:
                    covers[piece] = piece.spec.cover
        pieces.sort()
        kept = tuple([piece.moved(-corner) for piece in pieces])
        key = (tuple(children), sites.tobytes(), kept)
        if key not in self.tiles:
            self.tiles[key] = Tile(
                len(self.tiles),
                _extent(box),
                sites,
                _ordered(on_cut) - corner,
                kept,
                tuple([piece.moved(-corner) for piece in inner_pieces]),
                tuple([covers.get(piece) for piece in pieces]),
                tuple(children),
                tuple([mouth for child, _ in children for mouth in child.mouths]),
            )
        return self._attached(self.tiles[key], corner, opened) if opened else self.tiles[key]

    def _attached(self, tile: Tile, corner: int, ribbons: list[int]) -> Tile:
        """The same tile with the channels of some ribbons in place of their mouths."""
        specs = {piece.start + corner: piece.spec for piece in tile.pieces}
        chain = honeycomb.unpack(corner)[1]
        mouths = []
        for number in ribbons:
            stretches = [strand.stretch for strand in self.strands[number]]
            own = [specs.pop(stretch.start, None) for stretch in stretches]
            mouths.append(
                RibbonMouth(
                    number,
                    self.ribbons[number],
                    stretches,
                    [Cover.whole(stretch.length, spec) for stretch, spec in zip(stretches, own, strict=True)],
                    [s.gauge - 3 * chain * honeycomb.unpack(s.stretch.start)[0] for s in self.strands[number]],
                )
            )
        sites = np.setdiff1d(tile.sites, np.concatenate([self.mouths[number] for number in ribbons]) - corner)
        pieces = tuple(piece for piece in tile.pieces if piece.start + corner in specs)
        key = tuple(ribbons)
        self.tiles[key] = Tile(
            len(self.tiles),
            tile.extent,
            sites,
            pieces=pieces,
            covers=(None,) * len(pieces),
            halves=((tile, 0),),
            mouths=(*tile.mouths, *mouths),
            attaches=tuple(mouths),
        )
        return self.tiles[key]

    def _sides(self, boxes: tuple[Box, Box], keys: Keys) -> Keys:
        found = np.empty_like(keys)
        box_queries.sides(self.elements, *boxes, keys, found)
        return found

    def _divide_span(
        self, span: Stretch, boxes: tuple[Box, Box], halves: tuple[_Border, ...], bare: list[Keys]
    ) -> None:
        keys = span.keys()
        sides = self._sides(boxes, keys)
        bare.append(keys[sides == 3])
        for side, half in enumerate(halves, 1):
            for stretch in borders.stretches(keys[sides == side], span.line):
                if self.borders.projects(stretch):
                    half.spans.append(stretch)
                else:
                    bare.append(stretch.keys())

    def _cut_stretches(self, box: Box, cut: Cut, taken: Keys) -> list[Stretch]:
        """The sites that a cut's two sides share, apart from those that are on the border already."""
        c0, c1, m0, m1 = box
        if cut.axis:
            column = c0 - 1 + (c0 + cut.at) % 2
            lines = [(_ALONG_CHAIN, cut.at * CHAIN + column, (c1 - column) // 2 + 1)]
        else:
            lines = []
            for line, column in zip(_ACROSS_CHAINS, (cut.at - 1, cut.at), strict=True):
                chain = m0 + (column + m0 + 1) % 2
                lines.append((line, chain * CHAIN + column, (m1 - chain) // 2 + 1))
        first, second = _halves(box, cut)
        found = []
        for line, start, count in lines:
            out = self._room(count + 2)
            end = box_queries.shared(self.elements, self.sites, first, second, start, line.step, count, taken, out)
            runs = out[:end].tolist()
            found += [Stretch(runs[index], line, runs[index + 1]) for index in range(0, end, 2)]
        return found

    def _choose_cut(self, box: Box, ribbons: list[int]) -> Cut:
        """Halve the longer side, but move a cut that would run close beside a wall, where nothing is smooth."""
        width, height = (box[1] - box[0]) / 2, (box[3] - box[2]) * honeycomb.CHAIN_PITCH
        axis = int(height > width)
        if ribbons and max(width, height) < _SQUARE * min(width, height):
            # A mouth that stays whole is attached sooner, and then only its open channels are carried on.
            spans = [[np.ptp(part) for part in honeycomb.unpack(self.mouths[number])] for number in ribbons]
            along, across = np.max(spans, axis=0) * (0.5, honeycomb.CHAIN_PITCH) / (width, height)
            axis = int(along > across) if max(along, across) > 0.5 else axis
        low, high = box[2 * axis : 2 * axis + 2]
        if high - low < 4:
            return Cut(axis, (low + high + 1) // 2)
        origin = self.borders.origin[axis]
        first, last = (low - origin) // 2, (high - origin + 1) // 2
        natural = borders.middle(first, last)
        cuts = [Cut(axis, origin + 2 * natural)]
        depth = self.borders.families[0].depth
        if min(width, height) < 8 * depth or (excess := self._excess(box, cuts[0])) < 10 * depth:
            return cuts[0]
        stride = 1 << max((last - first).bit_length() - 4, 0)
        margin = (last - first) // 5
        others = [at for at in range(natural % stride + first // stride * stride, last - margin, stride)]
        cuts += [Cut(axis, origin + 2 * at) for at in others if at > first + margin and at != natural]
        # A cut off the natural place makes new tiles and splits the borders that it meets, so it must gain much.
        costs = [excess, *(1.3 * self._excess(box, cut) + 3 * depth for cut in cuts[1:])]
        return cuts[int(np.argmin(costs))]

    def _excess(self, box: Box, cut: Cut) -> float:
        stretches = self._cut_stretches(box, cut, NO_SITES)
        return sum(self.borders.excess(stretch) for stretch in stretches if self.borders.projects(stretch))


def _ordered(sites: list[Keys]) -> Keys:
    """Several lists of distinct sites as one, in order."""
    joined = np.concatenate(sites) if sites else NO_SITES
    joined.sort()
    return joined


def _extent(box: Box) -> tuple[int, int]:
    return box[1] - box[0], box[3] - box[2]


def _halves(box: Box, cut: Cut) -> tuple[Box, Box]:
    c0, c1, m0, m1 = box
    return ((c0, c1, m0, cut.at), (c0, c1, cut.at, m1)) if cut.axis else ((c0, cut.at, m0, m1), (cut.at, c1, m0, m1))
