"""The semi-infinite ribbons that continue the mouths, their channels, and how they make room for each other."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.lattice.honeycomb import Keys

FEWEST_ROWS = 2  # a narrower ribbon has no hexagon's width, and its mouth is a wall


@dataclass(frozen=True, eq=False)
class Ribbon:
    """A semi-infinite lead, or one facet's part of one: `rows` rows of atoms that run outwards in `direction`.

    The field ends on the mouth line, `line` along that direction. It runs midway between two rows of atoms, as do
    the ribbon's edges; the first of those is `side` along `direction` + 3.
    """

    lead: int  # the index of the device's lead that it belongs to
    direction: int
    line: float
    side: float
    rows: int
    reach: float  # how far inwards from the mouth line the ribbon's atoms are kept, to be sure of meeting the body

    @property
    def edge(self) -> graphene.Edge:
        """The kind of ribbon."""
        return "armchair" if self.direction % 2 else "zigzag"

    @property
    def width(self) -> float:
        """From one edge to the other, in lattice constants."""
        return self.rows * honeycomb.pitch(self.direction + 3)

    @property
    def ends(self) -> NDArray[np.float64]:
        """The lattice positions at which its edges meet the mouth line, with the body on the left."""
        sides = np.outer([self.side, self.side + self.width], honeycomb.axis(self.direction + 3))
        return self.line * honeycomb.axis(self.direction) + sides

    @functools.cached_property
    def root(self) -> Atoms:
        """Its last two rows inside the mouth line, which the body must have."""
        return self.slab(-2 * honeycomb.pitch(self.direction), 0)

    @functools.cached_property
    def clearing(self) -> Atoms:
        """Where the body may have no atom, so that nothing but the mouth touches the ribbon."""
        return self.slab(0, 2 * honeycomb.pitch(self.direction), margin=1)

    def slab(self, near: float, far: float, margin: int = 0) -> Atoms:
        """Its atoms from `near` to `far` outwards of the mouth line, with `margin` more rows at each side."""
        width = honeycomb.pitch(self.direction + 3)
        low, high = self.side - margin * width, self.side + (self.rows + margin) * width
        corners = np.array([(near, low), (far, low), (far, high), (near, high)]) + np.array([self.line, 0])
        return Atoms.inside_polygons(corners @ [honeycomb.axis(self.direction), honeycomb.axis(self.direction + 3)])

    @functools.cached_property
    def crossings(self) -> tuple[Keys, Keys]:
        """The inner and the outer atom of each bond across the mouth line, in order along it."""
        row = honeycomb.pitch(self.direction)
        inner = self.slab(-row, 0).listed()
        near = honeycomb.neighbours(inner)
        atom, bond = np.nonzero(self.slab(0, row).holds(near))
        order = np.argsort(honeycomb.position(inner[atom]) @ honeycomb.axis(self.direction + 3))
        return inner[atom][order], near[atom, bond][order]

    def gauge(self, atoms: Keys) -> NDArray[np.float64]:
        """The flux along the mouth line to each crossing bond, and along that bond to its atom in `atoms`.

        A wave function in the body's gauge is this phase times the one in the ribbon's gauge, where A = 0.
        """
        middles = sum(map(honeycomb.grid, self.crossings), np.zeros(2)) / 2
        return honeycomb.flux(middles[0], middles) + honeycomb.flux(middles, honeycomb.grid(atoms))


def channels(ribbons: Sequence[Ribbon], energy: ArrayLike) -> NDArray[np.float64]:
    """N of each ribbon. The energies are in meV on the lattice, and their last axis broadcasts over the ribbons."""
    energies = np.moveaxis(np.asarray(energy) + np.zeros(len(ribbons)), -1, 0)
    counts = [graphene.open_channels(r.edge, r.rows, own) for r, own in zip(ribbons, energies, strict=True)]
    return np.stack(counts, axis=-1).astype(float)


def membership(ribbons: Sequence[Ribbon], leads: int) -> NDArray[np.float64]:
    """Ribbon × lead, and 1 where the ribbon belongs to the lead."""
    return np.eye(leads)[[ribbon.lead for ribbon in ribbons]]


def parted(ribbons: list[Ribbon]) -> list[Ribbon]:
    """Move two mouths outwards where they meet in a corner, so that no atom is next to both ribbons."""
    near = [ribbon.slab(-1, 1, margin=1) for ribbon in ribbons]
    result = list(ribbons)
    for (i, ribbon), (j, other) in itertools.permutations(enumerate(ribbons), 2):
        if ribbon.direction != other.direction and len(near[i] - near[j]) < len(near[i]):
            step = 4 * honeycomb.pitch(ribbon.direction)
            result[i] = dataclasses.replace(ribbon, line=ribbon.line + step, reach=ribbon.reach + step)
    return result


def trimmed(ribbons: list[Ribbon]) -> list[Ribbon]:
    """Narrow the ribbons until each atom at a mouth holds one of them alone, and is bonded to the body as well."""
    while ribbons:
        cleared = Atoms.union([ribbon.clearing for ribbon in ribbons])
        held, counts = np.unique(np.concatenate([ribbon.crossings[0] for ribbon in ribbons]), return_counts=True)
        narrowed = [_narrowed(ribbon, cleared, held[counts > 1]) for ribbon in ribbons]
        if narrowed == ribbons:
            break
        ribbons = [ribbon for ribbon in narrowed if ribbon.rows >= FEWEST_ROWS]
    return ribbons


def _narrowed(ribbon: Ribbon, cleared: Atoms, shared: Keys) -> Ribbon:
    """The ribbon halfway to its widest run of sound rows. The one in its way gives the other half."""
    inner = ribbon.crossings[0]
    near = honeycomb.neighbours(inner)
    bonded = (ribbon.root.holds(near) & ~cleared.holds(near)).any(axis=1)
    faulty = inner[cleared.holds(inner) | np.isin(inner, shared) | ~bonded]
    if not len(faulty):
        return ribbon
    across, pitch = honeycomb.axis(ribbon.direction + 3), honeycomb.pitch(ribbon.direction + 3)
    rows = np.r_[-1, (honeycomb.position(faulty) @ across - ribbon.side) // pitch, ribbon.rows].astype(int)
    widest = np.diff(rows).argmax()
    first, last = int(rows[widest] + 2) // 2, int(ribbon.rows - rows[widest + 1] + 1) // 2
    return dataclasses.replace(ribbon, side=ribbon.side + first * pitch, rows=ribbon.rows - first - last)
