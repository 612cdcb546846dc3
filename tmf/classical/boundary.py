"""A device's outline as the flat arrays that the tracer reads, with a spatial index over its short sides."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.device import outline
from tmf.device.description import Device

FAN = 8  # children of a node of the index
DIRECT = 32  # up to this many sides, testing them all costs less than the index does
SLACK = 1e-11  # of the body's size: how far each side is stretched, so that rounding opens no gap at a vertex
# The columns of `Boundary.sides`, of `Boundary.mouths`, and of a `mouth`, whose tangent is where a side's is.
MIDDLE_X, MIDDLE_Y, TANGENT_X, TANGENT_Y, HALF_LENGTH, OFFSET, PLACE = range(7)
MIDDLE, REACH, LEAD = range(3)
START_X, START_Y, FROM, TO = 0, 1, 4, 5


class Boundary(NamedTuple):
    """The outline, about its own centre. A *side* is a straight run of it, wall or mouth, with the body on its left.

    The sides are also laid end to end along a line, with gaps between them. A point's *place* on that line tells
    whether it is in a mouth. The index is a tree of bounding discs over `sides[direct:]`.
    """

    origin: NDArray[np.float64]  # µm, the centre in the device's coordinates
    slack: float  # µm
    sides: NDArray[np.float64]  # rows of midpoint x, y, unit tangent t, half length, t × r and place − t·r
    direct: int  # the first sides, which every ray is tested against
    convex: int  # the first of those, which are whole edges of the convex hull
    mouths: NDArray[np.float64]  # an even number of rows: a stretch's middle place, half length and lead
    discs: NDArray[np.float64]  # centre x, y and radius by (group, quantity, child), level by level from the top
    levels: NDArray[np.int64]  # each level's first group, and the end of the last


def prepared(rings: tuple[outline.Ring, ...], origin: NDArray[np.float64] | None = None) -> Boundary:
    """The boundary of any rings, by default about the centre of the first."""
    low, high = rings[0].points.min(0), rings[0].points.max(0)
    origin, size = (low + high) / 2 if origin is None else origin, float(np.hypot(*(high - low)))
    parts = [_straight_runs(ring.points - origin, ring.lead) for ring in _neighbours_together(rings)]
    sides, edges, edge_start, edge_lead = (np.concatenate(column) for column in zip(*parts, strict=True))
    gap = size / len(sides)
    place = np.cumsum(2 * sides[:, 4] + gap) - sides[:, 4]
    cuts = np.repeat(place, edges) + edge_start
    cuts[np.cumsum(edges) - edges] -= gap / 2
    changes = np.diff(edge_lead, prepend=outline.WALL) != 0
    bounds = np.append(cuts[changes], place[-1] + sides[-1, 4] + gap)
    stretches = np.column_stack([(bounds[1:] + bounds[:-1]) / 2, np.diff(bounds) / 2, edge_lead[changes]])
    stretches = stretches[stretches[:, 2] != outline.WALL]
    line = sides[:, :2] @ (1, 1j) / (sides[:, 2:4] @ (1, 1j))
    direct = np.ones(len(sides), bool)
    if len(sides) > DIRECT:
        # One long side among short ones would swell every disc above it.
        longest = np.sort(sides[:, 4])[-DIRECT // 2]
        direct = sides[:, 4] > max(longest, size / 16)
    convex = direct.copy()
    convex[direct] = [_on_hull(side, rings[0].points - origin, 1e-6 * size) for side in sides[direct]]
    order = np.lexsort([~convex, ~direct])
    return Boundary(
        origin,
        SLACK * size,
        np.column_stack([sides, line.imag, place - line.real])[order],
        int(direct.sum()),
        int(convex.sum()),
        np.pad(stretches, ((0, len(stretches) % 2), (0, 0)), "edge"),
        *_index(sides[~direct]),
    )


_prepared = functools.lru_cache(maxsize=8)(prepared)


def boundary(device: Device) -> Boundary:
    """The tracer's view of a device's outline."""
    return _prepared(device._rings)


@functools.lru_cache(maxsize=128)
def _mouth(rings: tuple[outline.Ring, ...], lead: int) -> NDArray[np.float64]:
    runs = outline.mouth_runs(rings, lead)
    start = np.concatenate([run[:-1] for run in runs]) - _prepared(rings).origin
    step = np.concatenate([np.diff(run, axis=0) for run in runs])
    length = np.hypot(*step.T)
    end = np.cumsum(length)
    return np.column_stack([start, step / length[:, None], end - length, end])


def mouth(device: Device, lead: int) -> NDArray[np.float64]:
    """A row for each edge of a mouth: its start x, y, its tangent x, y, and the length of mouth up to each end."""
    return _mouth(device._rings, lead)


def _on_hull(side: NDArray[np.float64], points: NDArray[np.float64], margin: float) -> bool:
    """Whether every vertex is either on the side or well in front of its line."""
    local = (points - side[:2]) @ (1, 1j) / complex(*side[2:4])
    rounding = 1e-7 * margin
    own = (abs(local.imag) < rounding) & (abs(local.real) < side[4] + rounding)
    return bool((own | (local.imag > margin)).all())


def _neighbours_together(rings: tuple[outline.Ring, ...]) -> list[outline.Ring]:
    """The rings with the holes in Z order, so that sides that share a disc lie near each other."""
    points = np.array([ring.points[0] for ring in rings])
    cells = ((points - points.min(0)) / (np.ptp(points, axis=0).max() or 1) * 1023).astype(int)
    code = sum((cells >> bit & 1) @ (1, 2) << 2 * bit for bit in range(10))
    return [rings[0], *(rings[k] for k in np.argsort(code, kind="stable") if k)]


def _straight_runs(points: NDArray[np.float64], lead: NDArray[np.int64]) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """One ring's sides, the number of its edges in each, and each edge's start along its side and its lead."""
    step = np.diff(points, axis=0, append=points[:1]) @ (1, 1j)
    turns = abs(np.angle(step / np.roll(step, 1))) > SLACK
    order = np.roll(np.arange(len(points)), -np.argmax(turns))
    points, lead, turns = points[order], lead[order], turns[order]
    start = points[turns]
    chord = np.roll(start, -1, axis=0) - start
    length = np.hypot(*chord.T)
    sides = np.column_stack([start + chord / 2, chord / length[:, None], length / 2])
    side = np.cumsum(turns) - 1
    return sides, np.bincount(side), ((points - sides[side, :2]) * sides[side, 2:4]).sum(1), lead


def _index(sides: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Discs round single sides, round runs of 8, of 64, and so on. NaN fills the last group of each level."""
    ends = sides[:, None, :2] + np.array([[-1], [1]]) * (sides[:, 2:4] * sides[:, 4:])[:, None]
    levels: list[NDArray[np.float64]] = []
    span = 1
    while len(sides) and (not levels or len(levels[0]) > 3):
        starts = np.arange(0, len(sides), span)
        centre = (np.minimum.reduceat(ends.min(1), starts) + np.maximum.reduceat(ends.max(1), starts)) / 2
        reach = np.linalg.norm(ends - centre[np.arange(len(sides)) // span, None], axis=2).max(1)
        discs = np.column_stack([centre, np.maximum.reduceat(reach, starts)])
        discs = np.pad(discs, ((0, -len(discs) % FAN), (0, 0)), constant_values=np.nan)
        levels.insert(0, discs.reshape(-1, FAN, 3).transpose(0, 2, 1))
        span *= FAN
    discs = np.ascontiguousarray(np.concatenate([np.empty((0, 3, FAN)), *levels]))
    return discs, np.cumsum([0, *map(len, levels)], dtype=np.int64)
