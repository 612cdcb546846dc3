"""Straight facets in the twelve lattice directions that follow a mouth of any shape. Each gets a ribbon of its own.

They depend on the geometry and the scale alone, so one lattice serves every density and gate value of a sweep.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.device.description import Device
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb

Points = NDArray[np.float64]

SHORTEST = 0.05  # µm; a ribbon narrower than about half a Fermi wavelength miscounts its channels
_FEWEST_CELLS = 8  # lattice constants in the shortest facet, since a corner takes one or two
_MOST_PLACES = 2000  # at which a facet may end, apart from the mouth's own corners
# What a facet costs, what one of no length costs more, and what a gap between two costs for each unit of its length.
# They are in shortest facets of mouth that are left uncovered.
_JOINT, _SLIVER, _GAP = 0.5, 3.0, 2.0
_KEPT = 3  # directions in which a facet may end at a point
_STARTS = 40  # so many of the latest places to start a facet are tried, and so many of the best earlier ones
_LARGE = 100  # a body with more shortest facets than this in its half width can be solved only at long wavelengths
_NORMALS = np.array([honeycomb.axis(direction) for direction in range(12)])
_TANGENTS = np.roll(_NORMALS, -3, axis=0)
_SHALLOW = _NORMALS @ _NORMALS.T > 0.8  # pairs of directions; any others close a gap by meeting in a corner


class Facet(NamedTuple):
    """A straight piece of a mouth."""

    direction: int  # of its outward normal, in steps of 30° from the crystal angle
    ends: Points  # µm, with the body on the left


def follow(device: Device, run: Points, scale: float) -> list[Facet]:
    """The facets of one unbroken stretch of a mouth, in order along it. They also end where a gate's edge crosses."""
    angle, centre = math.radians(device.crystal_angle), np.array(device.body.centroid.coords[0])
    axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    shortest, parts = _shortest(device, run, scale), gate_parts(device, run, scale)
    # The rounding keeps the noise of a moved or turned device from deciding a tie.
    found = [facet for part in parts for facet in _fitted(np.round((part - centre) @ axes.T, 8), shortest)]
    joined = _joined(found, shortest, closed=_closed(run))
    return [Facet(direction, centre + ends @ axes) for direction, ends in joined]


def gate_parts(device: Device, run: Points, scale: float) -> list[Points]:
    """A stretch of a mouth, cut wherever the edge of a gate crosses it and leaves room for a facet."""
    if not device.gates:
        return [run]
    line, room = shapely.LineString(run), _shortest(device, run, scale) / 2
    edges = shapely.union_all([coverage.shape.boundary for coverage in device._coverages])
    crossings = shapely.get_parts(shapely.intersection(line, edges))
    # An edge that runs along the mouth counts where it leaves it.
    places = np.sort(shapely.line_locate_point(line, shapely.points(shapely.get_coordinates(crossings))))
    places = places[(places > room) & (places < line.length - room)]
    cuts = [near.mean() for near in np.split(places, np.flatnonzero(np.diff(places) > room) + 1) if len(near)]
    if not cuts:
        return [run]
    arc = _arc(run)
    stops = [np.r_[a, arc[(arc > a) & (arc < b)], b] for a, b in itertools.pairwise([0, *cuts, arc[-1]])]
    return [np.column_stack([np.interp(own, arc, values) for values in run.T]) for own in stops]


def _shortest(device: Device, run: Points, scale: float) -> float:
    """The length in µm under which a facet is avoided. A small mouth or body needs smaller ones to keep its shape."""
    half_width = device.body.area / device.body.length
    small = min(_arc(run)[-1] / (10 if _closed(run) else 6), half_width)
    return round(max(min(max(SHORTEST, half_width / _LARGE), small), _FEWEST_CELLS * graphene.A * scale), 7)


def _closed(points: Points) -> bool:
    return bool((points[0] == points[-1]).all())


def _arc(points: Points) -> NDArray[np.float64]:
    return np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]


def _fitted(points: Points, shortest: float) -> list[Facet]:
    """The best facets of a line, in crystal axes about the centroid of the body."""
    if _closed(points):
        points = _from(points, int(np.lexsort([points[:, 0], abs(points[:, 0]), np.hypot(*points.T).round(7)])[-1]))
    # The line's own shape picks the end to start from, so that its mirror image has the mirrored facets.
    distances = np.hypot(*points.T).round(7).tolist()
    mirrored = distances[::-1] > distances
    line = shapely.LineString(points[::-1] * (1, -1) if mirrored else points).simplify(shortest / 20)
    points = shapely.get_coordinates(line.segmentize(max(shortest / 2, line.length / _MOST_PLACES)))
    found = _cheapest(points / shortest)
    if _closed(points):  # a loop has no reason for a joint at its first vertex
        points = _from(points, found[len(found) // 2][0])
        found = _cheapest(points / shortest)
    result = []
    for first, last, direction, offset in found:
        drawn, normal = points[[first, last]], _NORMALS[direction]
        ends = drawn + np.outer(offset * shortest - drawn @ normal, normal)
        result.append(Facet(-direction % 12, ends[::-1] * (1, -1)) if mirrored else Facet(direction, ends))
    return result[::-1] if mirrored else result


def _from(loop: Points, start: int) -> Points:
    return np.concatenate([loop[start:-1], loop[: start + 1]])


def _cheapest(points: Points) -> list[tuple[int, int, int, float]]:
    """Each facet's first and last point, direction and offset, for a line in units of the shortest facet.

    A facet lies at the mean offset of its part of the line. It costs the integral of the squared distance between the
    two, the length that it leaves uncovered, a joint, and the gap from the facet before it. That gap would be a wall,
    so a slanted mouth gets facets of two directions in turn, and not a staircase. Dynamic programming finds the least
    sum, and keeps at each point the best few directions in which a facet may end there.
    """
    arc, along, depth = _arc(points), (points - points[0]) @ _TANGENTS.T, (points - points[0]) @ _NORMALS.T
    steps, before, after = np.diff(arc)[:, None], depth[:-1], depth[1:]
    sums, squares = (
        np.cumsum(np.vstack([np.zeros(12), steps * mean]), axis=0)
        for mean in ((before + after) / 2, (before**2 + before * after + after**2) / 3)
    )
    normals, starts = _NORMALS @ (1, 1j), np.array([0])
    # For each point and each way to end there: the cost, the step from the point to the facet, and the choice made.
    least, loose = np.zeros((len(points), _KEPT)), np.zeros((len(points), _KEPT), complex)
    choices = np.zeros((len(points), _KEPT, 3), int)
    for end in range(1, len(points)):
        length, covered = np.maximum(arc[end] - arc[starts], 1e-9)[:, None], along[end] - along[starts]
        offsets = (sums[end] - sums[starts]) / length
        costs = squares[end] - squares[starts] - offsets**2 * length + length - covered
        gaps = abs(((offsets - depth[starts]) * normals)[:, None] - loose[starts, :, None])
        gaps *= _SHALLOW[choices[starts, :, 2]] & (starts > 0)[:, None, None]
        own = costs + _JOINT + _SLIVER * (1 - covered).clip(0, 1)
        totals = np.round(least[starts, :, None] + _GAP * gaps + own[:, None], 6).reshape(-1, 12)
        directions = np.argsort(totals.min(axis=0), kind="stable")[:_KEPT]
        best, way = np.divmod(totals[:, directions].argmin(axis=0), _KEPT)
        least[end], choices[end] = totals[:, directions].min(axis=0), np.c_[starts[best], way, directions]
        loose[end] = (offsets[best, directions] - depth[end, directions]) * normals[directions]
        behind = np.round(least[starts, 0] + costs.min(axis=1) - least[end, 0], 6)
        hopeful = behind <= _SLIVER  # the others can never catch up
        hopeful[np.argsort(behind[:-_STARTS], kind="stable")[_STARTS:]] = False
        starts = np.append(starts[hopeful], end)
    found, end, kept = [], len(points) - 1, 0
    while end:
        start, kept, direction = choices[end, kept].tolist()
        offset = (sums[end] - sums[start])[direction] / (arc[end] - arc[start]) + points[0] @ _NORMALS[direction]
        found.append((start, end, direction, float(offset)))
        end = start
    return found[::-1]


def _joined(facets: list[Facet], shortest: float, *, closed: bool) -> list[Facet]:
    """Let neighbours meet where their lines cross, if that is near. Otherwise a short wall lies between them."""
    result = [Facet(direction, ends.copy()) for direction, ends in facets]
    for index in range(0 if closed else 1, len(facets)):
        pair = facets[index - 1], facets[index]
        if (pair[0].direction - pair[1].direction) % 6:
            normals, loose = _NORMALS[[facet.direction for facet in pair]], np.array([pair[0].ends[1], pair[1].ends[0]])
            corner = np.linalg.solve(normals, (normals * loose).sum(axis=1))
            if (np.hypot(*(loose - corner).T) < [min(0.4 * math.dist(*facet.ends), shortest) for facet in pair]).all():
                result[index - 1].ends[1] = result[index].ends[0] = corner
    return result
