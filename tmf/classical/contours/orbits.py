"""A Fermi surface as orbits in real space, with the tables that say where an orbit crosses the line of a side.

An orbit is a sheet turned by 90° and scaled by ħ/eB. The *level* of a point on it is its height along a side's inward
normal, which is k∥ but for that scale. A *branch* is a run of an orbit on which the level only falls, towards the
wall, or only rises, away from it. It has one state at each level, so a crossing is a look-up and not a search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits
from tmf.classical.contours import kernel
from tmf.materials.fermi_surface import FermiSurface, Sheet, edges

_MOST_BRANCHES = 2_000_000
_BUCKETS = 2**18  # in all the branches together, if each then has from 16 to 1024
_STATIONS = 1024  # on each orbit
_CHUNK = 2**21  # levels held at once


class Orbits(NamedTuple):
    """One orbit for each sheet, centred, of radius 1, and listed in the direction of travel."""

    radii: NDArray[np.float64]  # 1/µm, of each sheet in k
    vertices: NDArray[np.float64]  # rows of x, y, length up to there and length of the next edge; each orbit twice over
    first: NDArray[np.int64]  # each orbit's first row, and the end of the last
    lengths: NDArray[np.float64]
    stations: NDArray[np.uint32]  # by orbit, the edge at each of evenly spaced lengths along it
    bulk_shares: NDArray[np.float64]  # the running share of the collisions in the bulk that end on each orbit


class Branches(NamedTuple):
    """The branches of every side, in the order of side, falling or rising, and orbit."""

    starts: NDArray[np.int64]  # by those three, flattened: the first branch
    levels: NDArray[np.float64]  # rows of the lowest and the highest level, and of buckets for each unit of level
    orbit: NDArray[np.int64]
    last_edge: NDArray[np.uint32]
    buckets: NDArray[np.uint32]  # by branch, the first edge in each of equal steps of level, in the order of travel
    flux: NDArray[np.float64]  # 1/µm, the running sum of copies × Δk∥ over the rising branches, from 0


def orbits(surface: FermiSurface, positive_field: bool) -> Orbits:
    """The orbits in a field of one sign, from ħ dk/dt = −e v × B."""
    shapes = [-1j * sheet if positive_field else 1j * sheet[::-1] for sheet in surface.sheets]
    shapes = [shape - shape.mean() for shape in shapes]
    radii = np.array([abs(shape).max() for shape in shapes])
    rows = [_rows(shape / radius) for shape, radius in zip(shapes, radii, strict=True)]
    first = np.cumsum([0, *(2 * len(each) + 1 for each in rows)])
    lengths = np.array([each[-1, 2:].sum() for each in rows])
    stations = [
        start + np.searchsorted(each[:, 2], np.arange(_STATIONS) / _STATIONS * length, "right") - 1
        for start, each, length in zip(first, rows, lengths, strict=False)
    ]
    # With one mean free path for all states, the rate of collisions is uniform along the contour.
    weights = np.cumsum(radii * lengths * surface.copies)
    vertices = np.concatenate([part for each in rows for part in (each, each, each[:1])])
    return Orbits(radii, vertices, first, lengths, np.array(stations, np.uint32), weights / weights[-1])


def branches(orbits: Orbits, copies: tuple[int, ...], normals: NDArray[np.float64]) -> Branches:
    """The branches for sides with these inward normals."""
    found, total = [], 0
    for orbit, (start, stop) in enumerate(zip(orbits.first, orbits.first[1:], strict=False)):
        points = orbits.vertices[start : (start + stop) // 2, :2]
        for sides in np.array_split(np.arange(len(normals)), len(normals) * len(points) // _CHUNK + 1):
            row, begin, end, before, after = _runs(normals[sides] @ points.T)
            found.append((sides[row], np.full(len(row), orbit), start + begin, start + end - 1, before, after))
            advice = "Smooth a noisy contour, or simplify the outline."
            limits.check(total := total + len(row), _MOST_BRANCHES, "bends of the contour times sides", advice)
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    key = (2 * columns[0] + (columns[5] > columns[4])) * len(copies) + columns[1]
    order = np.argsort(key, kind="stable")
    side, which, first_edge, last_edge, before, after = (column[order] for column in columns)
    buckets = np.empty((total, min(max(_BUCKETS // total, 16), 1024)), np.uint32)
    kernel.fill_buckets(buckets, orbits.vertices, normals[side], first_edge, last_edge, before, after)
    return Branches(
        np.searchsorted(key[order], np.arange(2 * len(normals) * len(copies) + 1)),
        np.column_stack([np.minimum(before, after), np.maximum(before, after), buckets.shape[1] / abs(after - before)]),
        which,
        last_edge.astype(np.uint32),
        buckets,
        np.concatenate([[0], np.cumsum((after - before).clip(0) * (orbits.radii * copies)[which])]),
    )


def _rows(shape: Sheet) -> NDArray[np.float64]:
    lengths = abs(edges(shape))
    return np.column_stack([shape.real, shape.imag, np.cumsum(lengths) - lengths, lengths])


def _runs(levels: NDArray[np.float64]) -> tuple[NDArray, ...]:
    """The monotonic runs of each cyclic row: the row, the first and the last vertex, and the levels at those."""
    count = levels.shape[1]
    rising = np.roll(levels, -1, 1) > levels
    row, begin = np.nonzero(rising != np.roll(rising, 1, 1))
    ends_row = np.append(row[1:] != row[:-1], True)
    end = np.where(ends_row, begin[np.searchsorted(row, row)] + count, np.roll(begin, -1))
    before, after = levels[row, begin], levels[row, end % count]
    return tuple(column[before != after] for column in (row, begin, end, before, after))
