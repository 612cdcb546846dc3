"""One distinct tile: its unknowns, and what it is made of. Its keys and its Landau gauge start from its own corner."""

from dataclasses import dataclass, field

from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.tiles.borders import NO_SITES, Cover, Piece, Stretch


@dataclass(frozen=True, eq=False)
class RibbonMouth:
    """The sites that a ribbon shares with the body. Each list has an entry for each strand."""

    number: int  # of the ribbon
    ribbon: Ribbon
    strands: list[Stretch]  # by their keys on the lattice
    covers: list[Cover]  # one spec, or bare sites
    gauges: list[float]  # the flux that takes the start from the gauge of the attaching tile into the ribbon's


@dataclass(eq=False, slots=True)
class Tile:
    """It eliminates its inner sites and pieces, and keeps bare sites, pieces and its mouths' channels, in that order.

    A leaf is made of elements. Any other tile is made of two halves, or attaches leads to a single one.
    """

    index: int
    extent: tuple[int, int]  # the columns and chains of its box
    sites: Keys
    inner_sites: Keys = field(default_factory=lambda: NO_SITES)
    pieces: tuple[Piece, ...] = ()
    inner_pieces: tuple[Piece, ...] = ()
    covers: tuple[Cover | None, ...] = ()  # how the halves hold each of `pieces`; None if one of them has it whole
    halves: tuple[tuple["Tile", int], ...] = ()  # each with the key of its corner
    mouths: tuple[RibbonMouth, ...] = ()
    attaches: tuple[RibbonMouth, ...] = ()  # the last of `mouths`
    elements: Keys = field(default_factory=lambda: NO_SITES)
