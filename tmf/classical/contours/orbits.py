"""A Fermi surface as orbits in real space, with the tables that say where an orbit crosses the line of a side.

An orbit is a sheet turned by 90° and scaled by ħ/eB, so its height above a side is k∥ but for that scale. A *branch*
is a run of an orbit that only falls towards one side, or only rises from it. A point's *level* is its height on a
rising branch and its depth on a falling one, and so always grows as a ray goes on. A branch has one state at each
level, which makes a crossing a look-up and not a search.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.classical.contours import kernel
from tmf.materials.fermi_surface import FermiSurface, area, edges

_MOST_BRANCHES = 2_000_000
_BUCKETS = 2**18  # in all the branches together, unless each then has very few, or more than it needs
_STATIONS = 1024  # on each orbit
_CHUNK = 2**21  # heights held at once

_VERTEX = np.dtype(
    [
        ("x", float),
        ("y", float),
        ("ux", float),  # the direction of the edge that starts here
        ("uy", float),
        ("way", float),  # the length of orbit up to here
        ("length", float),  # of that edge
        ("rank", np.int64),  # within its orbit
    ]
)
_ORBIT = np.dtype(
    [
        ("wave_number", float),  # 1/µm, the length of its sheet
        ("sense", float),  # +1 if it runs anticlockwise, and otherwise −1
        ("share", float),  # of the collisions in the bulk, those that end on it or on an earlier orbit
        ("first", np.int64),  # vertex
        ("edges", np.int64),
    ]
)
_BRANCH = np.dtype(
    [
        ("gx", float),  # the direction in which the level grows
        ("gy", float),
        ("offset", float),  # µm, of its side's line in that direction
        ("middle", float),  # µm, of its side along that line
        ("half", float),  # µm, of its side's length
        ("low", float),
        ("high", float),
        ("buckets_per_level", float),
        ("buckets", np.uint64),  # the first of them
        ("last_edge", np.uint64),
        ("mirror", np.uint64),  # the first rising branch of the same side and orbit
        ("orbit", np.uint32),
        ("side", np.uint32),
    ]
)


class Orbits(NamedTuple):
    """The orbits of length 1, one for each sheet, and their branches at every side of a body."""

    orbits: NDArray[Any]
    vertices: NDArray[Any]  # in the order of travel; each orbit twice over, so that no branch wraps round
    stations: NDArray[np.uint32]  # by orbit, the edge at each of equal steps along it
    branches: NDArray[Any]  # the falling ones by orbit and side, then the rising ones by side and orbit
    starts: NDArray[np.uint64]  # the first branch of each of those groups, and the end of the last
    buckets: NDArray[np.int32]  # by branch, the edge at each of equal steps of level
    flux: NDArray[np.float64]  # 1/µm, the sum of copies × Δk∥ over all earlier branches
    has_choices: bool  # whether an orbit rises from any side on more than one branch

    @staticmethod
    def of(surface: FermiSurface, positive_field: bool, sides: NDArray[Any]) -> "Orbits":
        """The tables for a field of one sign."""
        orbits, vertices, stations = _shapes(surface, positive_field)
        branches, first_edge, starts = _branches(orbits, vertices, sides)
        each = max(min(_BUCKETS // len(branches), 3 * int(orbits["edges"].max())), 16)
        buckets, rise = np.empty(each * len(branches), np.int32), branches["high"] - branches["low"]
        branches["buckets"], branches["buckets_per_level"] = each * np.arange(len(branches)), (each - 1) / rise
        kernel.fill_buckets(buckets, vertices, branches, first_edge)
        flux = np.cumsum(np.append(0, rise * (orbits["wave_number"] * surface.copies)[branches["orbit"]]))
        return Orbits(orbits, vertices, stations, branches, starts, buckets, flux, bool(np.diff(starts).max() > 1))

    def flux_by_side(self) -> NDArray[np.float64]:
        """What leaves a unit length of each side."""
        return np.diff(self.flux[self.starts[len(self.starts) // 2 :: len(self.orbits)]])


def _shapes(surface: FermiSurface, positive_field: bool) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.uint32]]:
    orbits, stations = np.zeros(len(surface.sheets), _ORBIT), np.empty((len(surface.sheets), _STATIONS), np.uint32)
    vertices: list[NDArray[Any]] = []
    for index, sheet in enumerate(surface.sheets):
        shape = -1j * sheet if positive_field else 1j * np.roll(sheet[::-1], 1)  # from ħ dk/dt = −e v × B
        size = abs(edges(shape)).sum()
        shape = (shape - shape.mean()) / size
        lengths, first = abs(edges(shape)), sum(map(len, vertices))
        ways = np.cumsum(np.append(0, lengths))
        orbits[index] = size, np.sign(area(shape)), 0, first, len(shape)
        stations[index] = first + np.searchsorted(ways[1:-1], np.linspace(0, 1, _STATIONS))
        along = edges(shape) / lengths
        columns = shape.real, shape.imag, along.real, along.imag, ways[:-1], lengths, np.arange(len(shape))
        rows = np.asarray(np.rec.fromarrays(columns, _VERTEX)).view(_VERTEX)
        vertices += rows, rows, rows[:1]
    # With one mean free path for all states, collisions are as frequent on every unit of a contour's length.
    weights = np.cumsum(orbits["wave_number"] * surface.copies)
    orbits["share"] = weights / weights[-1]
    return orbits, np.concatenate(vertices), stations


def _branches(orbits: NDArray[Any], vertices: NDArray[Any], sides: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """The branches, the first edge of each, and where each group of them starts."""
    found, total = [], 0
    for orbit, (first, count) in enumerate(orbits[["first", "edges"]].tolist()):
        points = vertices[first : first + count]
        for chunk in np.array_split(np.arange(len(sides)), len(sides) * count // _CHUNK + 1):
            heights = np.outer(sides["tx"][chunk], points["y"]) - np.outer(sides["ty"][chunk], points["x"])
            row, begin, end, before, after = _runs(heights)
            found.append((chunk[row], np.full(len(row), orbit), first + begin, first + end - 1, before, after))
            advice = "Smooth a noisy contour, or simplify the outline."
            limits.check(total := total + len(row), _MOST_BRANCHES, "bends of the contour times sides", advice)
    side, which, first_edge, last_edge, before, after = map(np.concatenate, zip(*found, strict=True))
    sign, groups = np.sign(after - before), len(sides) * len(orbits)
    branches = np.zeros(total, _BRANCH)
    for name, values in {"gx": -sides["ty"][side], "gy": sides["tx"][side], "offset": sides["offset"][side]}.items():
        branches[name] = sign * values
    branches["middle"] = (sides["x"] * sides["tx"] + sides["y"] * sides["ty"])[side]
    branches["half"] = sides["half"][side]
    branches["low"], branches["high"] = sign * before, sign * after
    branches["last_edge"], branches["orbit"], branches["side"] = last_edge, which, side
    group = np.where(sign < 0, which * len(sides) + side, groups + side * len(orbits) + which)
    # In the order of k∥, which no sign of the field changes: the same rays then give a curve that is smooth through 0.
    order = np.lexsort([-orbits["sense"][which] * (before + after), group])
    starts = np.searchsorted(group[order], np.arange(2 * groups + 1)).astype(np.uint64)
    branches["mirror"] = starts[groups + side * len(orbits) + which]
    return branches[order], first_edge[order], starts


def _runs(heights: NDArray[np.float64]) -> tuple[NDArray[Any], ...]:
    """The monotonic runs of each cyclic row: the row, the first and the last vertex, and the heights of those."""
    count = heights.shape[1]
    rising = np.roll(heights, -1, 1) > heights
    row, begin = np.nonzero(rising != np.roll(rising, 1, 1))
    ends_row = np.diff(row, append=-1) != 0
    end = np.where(ends_row, begin[np.searchsorted(row, row)] + count, np.roll(begin, -1))
    before, after = heights[row, begin], heights[row, end % count]
    return tuple(column[before != after] for column in (row, begin, end, before, after))
