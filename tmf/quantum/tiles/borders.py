"""Straight stretches of sites, on the cuts between tiles and on the mouths, and the basis that each one gets."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import CHAIN, Keys
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.tiles import bases, box_queries
from tmf.quantum.tiles.bases import Basis, Family
from tmf.quantum.tiles.resolution import Resolution


class Line(NamedTuple):
    """The sites whose bonds cross one straight line in the same way. An armchair line has two such sets."""

    step: int  # from the key of one site to that of the next
    bond: int  # from a site to the element across the line

    def flux(self, start: int, sites: Any) -> Any:
        """The flux from site `start` to the line, along it, and back to the site `sites` steps further on."""
        columns, chains, tilt = _shape(self)
        return sites * (columns * (3 * honeycomb.unpack(start)[1] + 1 + 1.5 * chains * sites) + tilt)


@functools.cache
def _shape(line: Line) -> tuple[int, int, float]:
    columns, chains = honeycomb.unpack(line.step)
    half_bond = (honeycomb.grid(1 + line.bond) - honeycomb.grid(1)) / 2
    return columns, chains, float(half_bond[1] * columns - half_bond[0] * 3 * chains)


class Stretch(NamedTuple):
    """`length` sites along a line."""

    start: int
    line: Line
    length: int

    def keys(self) -> Keys:
        """Its sites."""
        return self.start + self.line.step * np.arange(self.length)


class Piece(NamedTuple):
    """A stretch that carries the functions of a basis, in the gauge of its line and with the phase of its start."""

    start: int
    line: Line
    basis: Basis

    def moved(self, shift: int) -> "Piece":
        """The same piece somewhere else."""
        return Piece(self.start + shift, self.line, self.basis)

    def parts(self) -> list["Piece"]:
        """The pieces that its basis lies inside."""
        return [Piece(self.start + first * self.line.step, self.line, part) for first, part in self.basis.parts]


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
    """Chooses the bases for the stretches of one lattice."""

    def __init__(self, lattice: Lattice, resolution: Resolution, origin: tuple[int, int]) -> None:
        self.origin = origin  # the column and chain from which cuts are counted
        self.families = Family(1, resolution), Family(math.sqrt(3), resolution)
        self.walls = lattice.walls()
        chains = honeycomb.unpack(self.walls)[1]
        self.rows = np.searchsorted(chains, np.arange(chains[0], chains[-1] + 2))
        self._halved: dict[Any, Basis | None] = {}

    def family(self, line: Line) -> Family:
        """The waves along a line."""
        return self.families[line.step not in (2, CHAIN - 1, CHAIN + 1)]

    def projects(self, stretch: Stretch) -> bool:
        """Whether a stretch may get a basis at all."""
        return stretch.length >= bases.SHORTEST and self.family(stretch.line).projects

    def profile(self, stretch: Stretch) -> Keys:
        """How clear of walls a stretch is."""
        family = self.family(stretch.line)
        top = family.top_level(stretch.length)
        return box_queries.profile(
            self.walls, self.rows, stretch.start, stretch.line.step, stretch.length, family.pitch, top
        )

    def for_cut(self, stretch: Stretch) -> Basis | None:
        """The basis of a stretch of a cut. Its parts end where the cuts across it will most likely come."""
        if not self.projects(stretch):
            return None
        start, line, length = stretch
        column, chain = honeycomb.unpack(start)
        # Cuts come at every second column or chain. Each meets a site of this line, or passes just before one.
        first, between = (
            ((column + 1 - self.origin[0]) // 2, 0) if line.step == 2 else divmod(chain - self.origin[1], 2)
        )
        profile = self.profile(stretch)
        key = (line.step, length, between, first % (1 << length.bit_length()), profile.tobytes())
        if key not in self._halved:
            split = middle(first - 1 + between, first + length) - first
            halves = (0, split), (split + 1 - between, length)
            parts = [(low, self.for_cut(Stretch(start + low * line.step, line, high - low))) for low, high in halves]
            self._halved[key] = self.family(line).join(length, tuple((at, b) for at, b in parts if b), profile)
        return self._halved[key]

    def for_mouth(self, stretch: Stretch, pieces: list[Piece]) -> Basis | None:
        """The basis of a stretch of a mouth, inside those of the `pieces` that lie on it."""
        if not self.projects(stretch):
            return None
        parts = sorted(((at, piece.basis) for piece in pieces if (at := site_number(stretch, piece)) >= 0), key=_first)
        return self.family(stretch.line).join(stretch.length, tuple(parts), self.profile(stretch))


def site_number(stretch: Stretch, piece: Piece) -> int:
    """Where on a stretch a piece starts, or −1 if it lies elsewhere."""
    at, off = divmod(piece.start - stretch.start, stretch.line.step)
    return at if piece.line == stretch.line and not off and 0 <= at < stretch.length else -1


def _first(part: tuple[int, Basis]) -> int:
    return part[0]
