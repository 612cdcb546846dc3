"""Straight stretches of sites, on the cuts between tiles and on the mouths, and the spec that each one gets."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import CHAIN, Keys
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.tiles import box_queries
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.wave_families import families

NO_SITES: Keys = np.zeros(0, np.int64)

# A shorter stretch stays bare, since finding its basis would take longer than its tiles take to solve. With springs
# each tile is solved at many places, so a basis pays sooner.
_SHORTEST = 36  # lattice constants
_SPRUNG_SHORTEST = 10  # sites
_HOPELESS = 0.99  # of the sites that the band leaves over


class Line(NamedTuple):
    """The sites whose bonds cross one straight line in the same way. An armchair line has two such sets."""

    step: int  # from the key of one site to that of the next
    bond: int  # from a site to the element across the line

    @property
    def family(self) -> int:
        """0 along a zigzag direction, and 1 along an armchair direction."""
        return int(self.step not in (2, CHAIN - 1, CHAIN + 1))


def flux_along(step: Keys, bond: Keys, start: Keys, sites: Keys) -> NDArray[np.float64]:
    """The flux from site `start` to its line, along it, and back to the site `sites` steps further on."""
    columns, chains = honeycomb.unpack(step)
    half_bond = (honeycomb.grid(1 + bond) - honeycomb.grid(1)) / 2
    tilt = half_bond[..., 1] * columns - half_bond[..., 0] * 3 * chains
    return sites * (columns * (3 * honeycomb.unpack(start)[1] + 1 + 1.5 * chains * sites) + tilt)


class Stretch(NamedTuple):
    """`length` sites along a line."""

    start: int
    line: Line
    length: int

    def keys(self) -> Keys:
        """Its sites."""
        return np.arange(self.start, self.start + self.line.step * self.length, self.line.step)


class Cut(NamedTuple):
    """A line that parts a box."""

    axis: int  # 0 between two columns, 1 between two chains
    at: int


Parts = tuple[tuple[int, "BasisSpec"], ...]  # each by the number of its first site


@dataclass(frozen=True, eq=False)
class Cover:
    """A stretch as some bare sites, by their numbers, and some shorter stretches with specs of their own."""

    sites: Keys
    parts: Parts

    @staticmethod
    def whole(count: int, spec: "BasisSpec | None") -> "Cover":
        """A stretch in one part, or all bare."""
        return Cover(NO_SITES, ((0, spec),)) if spec else Cover(np.arange(count), ())


@dataclass(frozen=True, eq=False)
class BasisSpec:
    """All that decides the basis of a stretch, at any resolution. Equal ones are one object."""

    index: int  # greater than that of its parts
    family: int  # 0 along a zigzag direction, 1 along an armchair direction
    count: int  # of sites
    cover: Cover  # the basis lies inside the bases of these parts
    profile: Keys  # rows of (site number, level of clearance from the walls)


class Piece(NamedTuple):
    """A stretch that carries the functions of a basis, in the gauge of its line and with the phase of its start."""

    start: int
    line: Line
    spec: BasisSpec

    def moved(self, shift: int) -> "Piece":
        """The same piece somewhere else."""
        return Piece(self.start + shift, self.line, self.spec)


@dataclass(frozen=True)
class Strand:
    """A stretch of a mouth, and the flux that takes its start into the ribbon's gauge."""

    stretch: Stretch
    gauge: float


def strands(ribbon: Ribbon) -> list[Strand]:
    """The sites that a ribbon shares with the body: first those inside the mouth line, then those outside."""
    inner, outer = ribbon.crossings
    outside = honeycomb.is_a(inner)
    sites = np.where(outside, outer, inner)
    across = ribbon.direction + 3
    step = 2 * honeycomb.pitch(across) * honeycomb.axis(across) / (0.5, honeycomb.CHAIN_PITCH)
    found = []
    for chosen in np.flatnonzero(~outside), np.flatnonzero(outside):
        if len(chosen):
            first = chosen[np.argmin(sites[chosen])]
            line = Line(
                abs(round(step[0]) + round(step[1]) * CHAIN), int(inner[first] + outer[first] - 2 * sites[first])
            )
            found.append(Strand(Stretch(int(sites[first]), line, len(chosen)), float(ribbon.gauge(sites)[first])))
    return found


def stretches(keys: Keys, line: Line) -> Iterator[Stretch]:
    """Ordered sites of a line, as unbroken stretches."""
    if len(keys) and keys[-1] - keys[0] == line.step * (len(keys) - 1):
        yield Stretch(int(keys[0]), line, len(keys))
    elif len(keys):
        for run in np.split(keys, np.flatnonzero(np.diff(keys) != line.step) + 1):
            yield Stretch(int(run[0]), line, len(run))


def middle(low: int, high: int) -> int:
    """The multiple of the highest power of two in the middle third of a range. Cuts there make most tiles alike."""
    first, last = low + (high - low + 2) // 3, high - (high - low + 2) // 3
    if first >= last:
        return first
    if first <= 0 <= last:
        return 0
    bits = ((first - 1) ^ last).bit_length() - 1
    return last >> bits << bits


class Borders:
    """Gives the stretches of one lattice their specs."""

    def __init__(self, lattice: Lattice, resolution: Resolution, origin: tuple[int, int]) -> None:
        self.origin = origin  # the column and chain from which cuts are counted
        self.families = families(resolution)
        self.specs: dict[Hashable, BasisSpec] = {}
        self._shortest = [_SPRUNG_SHORTEST if resolution.springs else _SHORTEST / f.pitch for f in self.families]
        self._walls = box_queries.by_chain(lattice.walls())
        self._halved: dict[Hashable, BasisSpec | None] = {}
        self._divided: dict[Hashable, tuple[Cover, Parts, Parts]] = {}

    def projects(self, stretch: Stretch) -> bool:
        """Whether a stretch may get a basis at all."""
        family = stretch.line.family
        return stretch.length >= self._shortest[family] and self.families[family].projects

    def profile(self, stretch: Stretch) -> bytes:
        """How clear of walls a stretch is."""
        start, line, length = stretch
        family, out = self.families[line.family], np.empty(2 * length, np.int64)
        end = box_queries.profile(self._walls, start, line.step, length, family.pitch, family.top_level(length), out)
        return out[:end].tobytes()

    def excess(self, stretch: Stretch) -> float:
        """Roughly how many functions the walls add to a stretch."""
        return self.families[stretch.line.family].excess(_rows(self.profile(stretch)))

    def for_cut(self, stretch: Stretch) -> BasisSpec | None:
        """The spec of a stretch of a cut. Its parts end where the cuts across it will most likely come."""
        if not self.projects(stretch):
            return None
        start, line, length = stretch
        column, chain = honeycomb.unpack(start)
        # Cuts come at every second column or chain. Each meets a site of this line, or passes just before one.
        first, between = (
            ((column + 1 - self.origin[0]) // 2, 0) if line.step == 2 else divmod(chain - self.origin[1], 2)
        )
        profile = self.profile(stretch)
        key = (line.step, length, between, first % (1 << length.bit_length()), profile)
        if key not in self._halved:
            split = middle(first - 1 + between, first + length) - first
            halves = (0, split), (split + 1 - between, length)
            parts = [(low, self.for_cut(Stretch(start + low * line.step, line, high - low))) for low, high in halves]
            self._halved[key] = self._spec(stretch, tuple([(at, part) for at, part in parts if part]), profile)
        return self._halved[key]

    def for_mouth(self, stretch: Stretch, pieces: list[Piece]) -> BasisSpec | None:
        """The spec of a stretch of a mouth, whose parts are those of `pieces` that lie on it."""
        if not self.projects(stretch):
            return None
        parts = []
        for start, line, spec in sorted(pieces):
            at, off = divmod(start - stretch.start, line.step)
            if line == stretch.line and not off and 0 <= at < stretch.length:
                parts.append((at, spec))
        return self._spec(stretch, tuple(parts), self.profile(stretch))

    def hand_down(self, piece: Piece, cut: Cut, first: list[Piece], second: list[Piece]) -> Cover | None:
        """Give a piece to the half that it lies in. Or else give its parts to theirs, and return how they cover it."""
        start, line, spec = piece
        where = honeycomb.unpack(start)[cut.axis] - cut.at, honeycomb.unpack(line.step)[cut.axis], cut.axis
        if (side := _side(spec, *where)) is not None:
            (second if side else first).append(piece)
            return None
        if (spec, where) not in self._divided:
            self._divided[spec, where] = _divided(spec, *where)
        cover, *parts = self._divided[spec, where]
        for half, own in zip((first, second), parts, strict=True):
            half.extend([Piece(start + at * line.step, line, part) for at, part in own])
        return cover

    def _spec(self, stretch: Stretch, parts: Parts, profile: bytes) -> BasisSpec | None:
        """None if the walls are so near that a basis would save too little over bare sites."""
        count, number = stretch.length, stretch.line.family
        if len(parts) == 1 and parts[0][1].count == count:
            return parts[0][1]
        key = (number, count, parts, profile)
        if key not in self.specs:
            family, rows = self.families[number], _rows(profile)
            if not parts and family.excess(rows) > _HOPELESS * (1 - family.filling) * (count - 1):
                return None
            ends = [0, *(at for first, part in parts for at in (first, first + part.count)), count]
            bare = [site for low, high in zip(ends[::2], ends[1::2], strict=True) for site in range(low, high)]
            self.specs[key] = BasisSpec(len(self.specs), number, count, Cover(np.array(bare, np.int64), parts), rows)
        return self.specs[key]


def _rows(profile: bytes) -> Keys:
    return np.frombuffer(profile, np.int64).reshape(-1, 2)


def _side(spec: BasisSpec, past: int, stride: int, axis: int) -> int | None:
    """The half that holds all of a stretch, if it starts `past` the cut and moves by `stride` for each site."""
    last = past + (spec.count - 1) * stride
    return 0 if max(past, last) < axis - 1 else 1 if min(past, last) > 0 else None


def _divided(spec: BasisSpec, past: int, stride: int, axis: int) -> tuple[Cover, Parts, Parts]:
    """A stretch as the largest of its parts, at any depth, that a cut leaves whole; and those of each half."""
    sites: list[Keys] = []
    halves: tuple[list[tuple[int, BasisSpec]], ...] = [], []

    def divide(first: int, whole: BasisSpec) -> None:
        sites.append(first + whole.cover.sites)
        for at, part in whole.cover.parts:
            if (side := _side(part, past + (first + at) * stride, stride, axis)) is None:
                divide(first + at, part)
            else:
                halves[side].append((first + at, part))

    divide(0, spec)
    parts = tuple(sorted(halves[0] + halves[1]))
    cover = spec.cover if len(sites) == 1 else Cover(np.sort(np.concatenate(sites)), parts)
    return cover, tuple(halves[0]), tuple(halves[1])
