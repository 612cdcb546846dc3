"""Cut a lattice in halves again and again, and list each distinct tile once. No energy or field enters here."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import CHAIN, Keys
from tmf.quantum.tiles import borders, box_queries
from tmf.quantum.tiles.borders import Borders, Line, Piece, Stretch
from tmf.quantum.tiles.box_queries import Box
from tmf.quantum.tiles.program import Port, Program
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.steps import Mouth, Steps, Tile, ordered

_LEAF_AREA = 48  # columns × chains
_ALONG_CHAIN = Line(2, -CHAIN)
_ACROSS_CHAINS = Line(2 * CHAIN, 1), Line(2 * CHAIN, -1)  # in the column before a cut, and in the column after it


class _Cut(NamedTuple):
    axis: int  # 0 between two columns, 1 between two chains
    at: int


@dataclass
class _Border:
    """What a tile shares with the rest of the lattice, and so may not eliminate."""

    sites: list[Keys] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    spans: list[Stretch] = field(default_factory=list)  # parts of mouths, whose bases are the tile's to choose
    leads: list[int] = field(default_factory=list)  # whole mouths


def plan(lattice: Lattice, resolution: Resolution, shift: int = 0) -> Program:
    """The program that reduces a lattice to its leads' channels. Another `shift` gives other tiles."""
    planner = _Planner(lattice, resolution, shift)
    root = planner.tile(planner.box, _Border(leads=list(lattice.attached)))
    assert root is not None
    return planner.steps.program(*root)


class _Planner:
    def __init__(self, lattice: Lattice, resolution: Resolution, shift: int) -> None:
        self.ribbons = lattice.attached
        self.strands = {lead: borders.strands(ribbon) for lead, ribbon in self.ribbons.items()}
        self.mouths = {lead: ordered([s.stretch.keys() for s in found]) for lead, found in self.strands.items()}
        atoms = lattice.atoms | Atoms.of(np.concatenate(list(self.mouths.values())))
        self.elements, self.sites = atoms.a, atoms.b
        columns, chains = honeycomb.unpack(self.elements)
        self.box = (int(columns.min()), int(columns.max()) - 1, int(chains[0]), int(chains[-1]) + 1)
        self.borders = Borders(lattice, resolution, (self.box[0] - shift, self.box[2] - shift))
        self.leaf_area = _LEAF_AREA // (1 + shift)
        self.energy = resolution.energy
        self.steps = Steps(resolution.springs)
        self.seen: dict[Any, Tile] = {}

    def tile(self, box: Box, border: _Border) -> tuple[Tile, int] | None:
        """The tile of a box and the key of its corner, or None if the box has no element."""
        box, atoms = box_queries.content(self.elements, self.sites, box)
        if not len(atoms):
            return None
        corner = box[2] * CHAIN + box[0]
        sites = ordered(border.sites)
        # The border's bases tell how near the walls outside are, so tiles with one key can have the same cuts.
        key = (
            atoms.tobytes(),
            (sites - corner).tobytes(),
            frozenset(piece.moved(-corner) for piece in border.pieces),
            frozenset((s.start - corner, s.line, s.length, self.borders.profile(s).tobytes()) for s in border.spans),
            tuple(border.leads),
        )
        if key not in self.seen:
            small = (box[1] - box[0]) * (box[3] - box[2]) <= self.leaf_area
            if small and not (border.pieces or border.spans or border.leads):
                places, present = box_queries.bonds(self.elements, self.sites, box)
                self.seen[key] = self.steps.leaf(_extent(box), places - corner, present, sites - corner)
            else:
                self.seen[key] = self._merged(box, corner, sites, border)
        return self.seen[key], corner

    def _merged(self, box: Box, corner: int, sites: Keys, border: _Border) -> Tile:
        cut = self._choose_cut(box)
        boxes, halves = _halves(box, cut), (_Border(), _Border())
        opened = []
        for lead in border.leads:
            touches = [box_queries.touched(self.elements, half, self.mouths[lead]) for half in boxes]
            if touches[0].any() != touches[1].any() and cut.at < box[2 * cut.axis + 1]:
                halves[int(touches[1].any())].leads.append(lead)
            else:
                opened.append(lead)
        spans = [*border.spans, *(strand.stretch for lead in opened for strand in self.strands[lead])]
        bare = [sites]
        for piece in border.pieces:
            _hand_down(piece, cut, halves, bare)
        for span in spans:
            self._divide_span(span, boxes, halves, bare)
        taken = ordered(bare)
        inner = _Border()
        for stretch in self._cut_stretches(box, cut, taken):
            if basis := self.borders.for_cut(stretch):
                inner.pieces.append(Piece(stretch.start, stretch.line, basis))
            else:
                inner.sites.append(stretch.keys())
        children = []
        for half, own in zip(boxes, halves, strict=True):
            own.sites += [taken[box_queries.touched(self.elements, half, taken)], *inner.sites]
            own.pieces += inner.pieces
            if child := self.tile(half, own):
                children.append((child[0], child[1] - corner))

        below = [piece.moved(shift + corner) for child, shift in children for piece in child.pieces]
        outer = _Border([sites], list(border.pieces))
        for span in border.spans:
            if basis := self.borders.for_mouth(span, below):
                outer.pieces.append(Piece(span.start, span.line, basis))
            else:
                outer.sites.append(span.keys())
        return self.steps.merge(
            _extent(box),
            children,
            ordered(inner.sites) - corner,
            [piece.moved(-corner) for piece in inner.pieces],
            ordered(outer.sites) - corner,
            [piece.moved(-corner) for piece in outer.pieces],
            [self._mouth(lead, below, corner) for lead in opened],
        )

    def _mouth(self, lead: int, below: list[Piece], corner: int) -> Mouth:
        ribbon, strands = self.ribbons[lead], self.strands[lead]
        chain = honeycomb.unpack(corner)[1]
        port = Port(
            lead,
            ribbon,
            [strand.stretch._replace(start=strand.stretch.start - corner) for strand in strands],
            [self.borders.for_mouth(strand.stretch, below) for strand in strands],
            int(graphene.open_channels(ribbon.edge, ribbon.rows, self.energy * graphene.T0 * (1 + 1e-12))),
        )
        return Mouth(port, [strand.gauge - 3 * chain * honeycomb.unpack(strand.stretch.start)[0] for strand in strands])

    def _divide_span(self, span: Stretch, boxes: list[Box], halves: tuple[_Border, ...], bare: list[Keys]) -> None:
        keys = span.keys()
        touches = [box_queries.touched(self.elements, half, keys) for half in boxes]
        bare.append(keys[touches[0] & touches[1]])
        for side, half in enumerate(halves):
            for stretch in borders.stretches(keys[touches[side] & ~touches[1 - side]], span.line):
                if self.borders.projects(stretch):
                    half.spans.append(stretch)
                else:
                    bare.append(stretch.keys())

    def _cut_stretches(self, box: Box, cut: _Cut, taken: Keys) -> list[Stretch]:
        """The sites that a cut's two sides share, apart from those that are on the border already."""
        c0, c1, m0, m1 = box
        if cut.axis:
            lines = [(_ALONG_CHAIN, cut.at * CHAIN + np.arange(c0 - 1 + (c0 + cut.at) % 2, c1 + 1, 2))]
        else:
            lines = [
                (line, np.arange(m0 + (column + m0 + 1) % 2, m1 + 1, 2) * CHAIN + column)
                for line, column in zip(_ACROSS_CHAINS, (cut.at - 1, cut.at), strict=True)
            ]
        first, second = _halves(box, cut)
        return [
            stretch
            for line, keys in lines
            for stretch in borders.stretches(
                box_queries.shared(self.elements, self.sites, first, second, keys, taken), line
            )
        ]

    def _choose_cut(self, box: Box) -> _Cut:
        """Halve the longer side, but move a cut that would run close beside a wall, where nothing is smooth."""
        width, height = (box[1] - box[0]) / 2, (box[3] - box[2]) * honeycomb.CHAIN_PITCH
        axis = int(height > width)
        low, high = box[2 * axis : 2 * axis + 2]
        if high - low < 4:
            return _Cut(axis, (low + high + 1) // 2)
        origin = self.borders.origin[axis]
        first, last = (low - origin) // 2, (high - origin + 1) // 2
        natural = borders.middle(first, last)
        cuts = [_Cut(axis, origin + 2 * natural)]
        depth = self.borders.families[0].depth
        if min(width, height) < 4 * depth or (excess := self._excess(box, cuts[0])) < 10 * depth:
            return cuts[0]
        stride = 1 << max((last - first).bit_length() - 4, 0)
        margin = (last - first) // 5
        others = [at for at in range(natural % stride + first // stride * stride, last - margin, stride)]
        cuts += [_Cut(axis, origin + 2 * at) for at in others if at > first + margin and at != natural]
        # A cut off the natural place makes new tiles and splits the borders that it meets, so it must gain much.
        costs = [excess, *(1.3 * self._excess(box, cut) + 3 * depth for cut in cuts[1:])]
        return cuts[int(np.argmin(costs))]

    def _excess(self, box: Box, cut: _Cut) -> float:
        return sum(
            self.borders.family(stretch.line).excess(self.borders.profile(stretch))
            for stretch in self._cut_stretches(box, cut, ordered([]))
            if self.borders.projects(stretch)
        )


def _extent(box: Box) -> tuple[int, int]:
    return box[1] - box[0], box[3] - box[2]


def _halves(box: Box, cut: _Cut) -> list[Box]:
    c0, c1, m0, m1 = box
    return [(c0, c1, m0, cut.at), (c0, c1, cut.at, m1)] if cut.axis else [(c0, cut.at, m0, m1), (cut.at, c1, m0, m1)]


def _hand_down(piece: Piece, cut: _Cut, halves: tuple[_Border, ...], bare: list[Keys]) -> None:
    """Give a piece to the half that it lies in, or else its parts to theirs."""
    start, line, basis = piece
    ends = [honeycomb.unpack(key)[cut.axis] for key in (start, start + (basis.count - 1) * line.step)]
    if max(ends) < cut.at - 1 + cut.axis:
        halves[0].pieces.append(piece)
    elif min(ends) > cut.at:
        halves[1].pieces.append(piece)
    else:
        bare.append(start + basis.bare * line.step)
        for part in piece.parts():
            _hand_down(part, cut, halves, bare)
