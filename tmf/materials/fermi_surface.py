"""The Fermi contours at one energy, and what their shape alone decides. A wave vector is k_x + i k_y, in 1/µm."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

Sheet = NDArray[np.complex128]
"""A closed polygon with the filled states on its left: anticlockwise round electrons, and clockwise round holes.

The velocity is normal to each edge, and points to its right.
"""

CIRCLE: Sheet = np.exp(2j * np.pi * np.arange(720) / 720)


@dataclass(frozen=True, eq=False)
class FermiSurface:
    """The sheets of every valley. There are none in a gap."""

    sheets: tuple[Sheet, ...]
    copies: tuple[int, ...]  # how many valleys have each sheet

    @classmethod
    def of(cls, sheets: Iterable[Sheet], valleys: int) -> "FermiSurface":
        """From the sheets of one valley. Every second valley is its image under k → −k."""
        own = tuple(sheets)
        images = tuple(-sheet for sheet in own if valleys > 1)
        return cls(own + images, (valleys - valleys // 2,) * len(own) + (valleys // 2,) * len(images))

    def turned(self, degrees: float) -> "FermiSurface":
        """The same, turned anticlockwise."""
        turn = cmath.rect(1, math.radians(degrees))
        return FermiSurface(tuple(sheet * turn for sheet in self.sheets), self.copies)

    @property
    def density(self) -> float:
        """Electrons less holes in cm⁻², with both spins."""
        return sum(n * area(sheet) for sheet, n in zip(self.sheets, self.copies, strict=True)) * 1e8 / (2 * math.pi**2)

    def repeats(self, degrees: float, tolerance: float = 2e-3) -> bool:
        """Whether a turn leaves the set of orbits as it is, to this share of each sheet's area."""
        before, after = (list(map(_centred, surface.sheets)) for surface in (self, self.turned(degrees)))
        return all(any((one ^ other).area < tolerance * one.area for other in before) for one in after)

    @property
    def period(self) -> float:
        """The least turn in degrees, of those that crystals have, under which the orbits repeat."""
        return next((degrees for degrees in (30, 45, 60, 90, 120, 180) if self.repeats(degrees)), 360)

    def channels(self, steps: Any) -> Any:
        """N = valleys × w ∮|dk∥|/4π, for straight pieces of mouth given as x + iy in µm."""
        total = np.zeros(np.shape(steps))
        for sheet, copies in zip(self.sheets, self.copies, strict=True):
            total += copies * variation(sheet, steps)
        return total / (4 * math.pi)


def edges(sheet: Sheet) -> Sheet:
    """From each vertex to the next."""
    return np.roll(sheet, -1) - sheet


def area(sheet: Sheet) -> float:
    """In 1/µm², negative round holes."""
    return float(((sheet - sheet[0]).conjugate() * edges(sheet)).imag.sum() / 2)


def variation(sheet: Sheet, steps: Any) -> Any:
    """∮|dk · step| for each step. Sorted by direction, the edges that go with a step are one run of the list."""
    sides = edges(sheet)
    sides = sides[np.argsort(np.angle(sides))]
    angles = np.concatenate([np.angle(sides), np.angle(sides) + 2 * np.pi])
    sums = np.concatenate([[0], np.cumsum(np.tile(sides, 2))])
    start = np.angle(-1j * np.asarray(steps))
    forward = sums[np.searchsorted(angles, start + np.pi)] - sums[np.searchsorted(angles, start)]
    return 2 * (forward * np.conjugate(steps)).real


def longest_chord(sheet: Sheet, wall: complex) -> float:
    """The sheet's greatest width at one k∥, normal to the unit vector `wall`. Times ħ/eB it is the longest skip."""
    return float(abs(np.diff(chord_ends(sheet, wall))[0]))


def chord_ends(sheet: Sheet, wall: complex) -> Sheet:
    """The ends of the `longest_chord`: the one to the right of `wall`, then the one to its left."""
    local = np.append(sheet, sheet[0]) / wall
    turns = np.flatnonzero(np.diff(np.sign(np.diff(local.real)))) + 1
    levels = np.unique(local.real)
    top, bottom = np.full(len(levels), -np.inf), np.full(len(levels), np.inf)
    for start, stop in zip([0, *turns], [*turns, len(sheet)], strict=True):
        branch = np.sort(local[start : stop + 1])
        held = slice(np.searchsorted(levels, branch[0].real), np.searchsorted(levels, branch[-1].real, "right"))
        across = np.interp(levels[held], branch.real, branch.imag)
        top[held], bottom[held] = np.maximum(top[held], across), np.minimum(bottom[held], across)
    widest = (top - bottom).argmax()
    return (levels[widest] + 1j * np.array([bottom[widest], top[widest]])) * wall


def _centred(sheet: Sheet) -> shapely.Geometry:
    """Where a sheet lies does not affect its orbits."""
    points = np.column_stack([sheet.real, sheet.imag])
    return shapely.make_valid(shapely.Polygon(points - shapely.Polygon(points).centroid.coords[0]))
