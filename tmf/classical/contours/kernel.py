"""The tracer for polygonal orbits. `orbits` explains levels and branches, and `cells` the grid.

A ray's *state* is its orbit, its edge, its point x, y on the orbit of radius 1, and its length along that orbit. The
straight edges make the polygon an exact Fermi contour in its own right, so the paths are reversible and keep the flux.
numba's cache sees edits to this file only, so everything that the kernels inline is here.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Floats = NDArray[np.float64]
State = tuple[int, int, float, float, float]

_CAPPED = -1
_FALLING, _RISING = 0, 1
_X, _Y, _UP_TO, _EDGE = range(4)  # the columns of `Orbits.vertices`
_LOW, _HIGH, _PER_LEVEL = range(3)  # of `Branches.levels`
_MID_X, _MID_Y, _TX, _TY, _HALF, _OFFSET, _PLACE = range(7)  # of `Boundary.sides`
_FLUX, _SIDE, _FROM, _TO = range(4)  # of a mouth's pieces

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


@_inlined
def _uniform(stream: Any, draw: int) -> float:
    """A number strictly between 0 and 1: the output of SplitMix64 at this draw of a ray's stream."""
    z = stream + uint64(draw) * uint64(0x9E3779B97F4A7C15)
    for shift, factor in (uint64(30), uint64(0xBF58476D1CE4E5B9)), (uint64(27), uint64(0x94D049BB133111EB)):
        z = (z ^ z >> shift) * factor
    return (int64(z >> uint64(12)) + 0.5) * 2.0**-52


@_inlined
def _level(vertices: Floats, row: Any, nx: float, ny: float) -> float:
    return nx * vertices[row, _X] + ny * vertices[row, _Y]


@_inlined
def _on_edge(vertices: Floats, orbit: int, edge: Any, share: float) -> State:
    x, y, after = vertices[edge, _X], vertices[edge, _Y], edge + uint64(1)
    dx, dy = vertices[after, _X] - x, vertices[after, _Y] - y
    return orbit, edge, x + share * dx, y + share * dy, vertices[edge, _UP_TO] + share * vertices[edge, _EDGE]


@_inlined
def _at_level(orbits: Any, branches: Any, branch: Any, rising: bool, nx: float, ny: float, level: float) -> State:
    """The state on a branch at one level."""
    vertices, levels, one = orbits.vertices, branches.levels, uint64(1)
    way = level - levels[branch, _LOW] if rising else levels[branch, _HIGH] - level
    bucket = min(int64(way * levels[branch, _PER_LEVEL]), branches.buckets.shape[1] - 1)
    edge, last = uint64(branches.buckets[branch, uint64(bucket)]), uint64(branches.last_edge[branch])
    if not rising:
        nx, ny, level = -nx, -ny, -level
    # The first step is taken without a branch of the code, and is nearly always the last.
    edge += uint64((_level(vertices, edge + one, nx, ny) < level) & (edge < last))
    while (_level(vertices, edge + one, nx, ny) < level) & (edge < last):
        edge += one
    start = _level(vertices, edge, nx, ny)
    rise = _level(vertices, edge + one, nx, ny) - start
    return _on_edge(vertices, branches.orbit[branch], edge, min(max((level - start) / (rise + 1e-300), 0.0), 1.0))


@_inlined
def _at_length(orbits: Any, orbit: int, length: float) -> State:
    """The state that lies this far along an orbit, within its first turn."""
    vertices, stations, row = orbits.vertices, orbits.stations, uint64(orbit)
    station = min(int64(length / orbits.lengths[row] * stations.shape[1]), stations.shape[1] - 1)
    edge = uint64(stations[row, uint64(station)])
    while vertices[edge, _UP_TO] < vertices[edge + uint64(1), _UP_TO] < length:
        edge += uint64(1)
    return _on_edge(vertices, orbit, edge, (length - vertices[edge, _UP_TO]) / vertices[edge, _EDGE])


@_inlined
def _group(orbits: Any, branches: Any, side: Any, sense: int, orbit: int) -> tuple[int, int]:
    """The range of the falling or the rising branches of one side and orbit."""
    at = uint64((2 * int64(side) + sense) * len(orbits.lengths) + orbit)
    return branches.starts[at], branches.starts[at + uint64(1)]


@_inlined
def _holds(branches: Any, branch: Any, level: float) -> bool:
    return (branches.levels[branch, _LOW] <= level) & (level < branches.levels[branch, _HIGH])


@_inlined
def _emitted(orbits: Any, branches: Any, sides: Floats, side: Any, quantile: float) -> State:
    """A state that leaves a side. Over every sheet and valley, a flux is uniform in k∥."""
    flux = branches.flux
    branch = _group(orbits, branches, side, _RISING, 0)[0]
    stop = _group(orbits, branches, side, _RISING, len(orbits.lengths) - 1)[1]
    wanted = flux[branch] + quantile * (flux[stop] - flux[branch])
    while stop - branch > 1:
        middle = (branch + stop) // 2
        branch, stop = (middle, stop) if flux[middle] <= wanted else (branch, middle)
    row = uint64(branch)
    low, high = branches.levels[row, _LOW], branches.levels[row, _HIGH]
    level = low + (high - low) * (wanted - flux[row]) / (flux[row + uint64(1)] - flux[row] + 1e-300)
    return _at_level(orbits, branches, row, True, -sides[side, _TY], sides[side, _TX], level)


@_inlined
def _mirrored(orbits: Any, branches: Any, sides: Floats, side: Any, orbit: int, level: float, draw: Any) -> State:
    """A state that leaves a side on the same orbit with the same k∥. Where several do, each has the same chance."""
    first, stop = _group(orbits, branches, side, _RISING, orbit)
    chosen = first
    if stop - first > 1:
        count = 0
        for branch in range(first, stop):
            count += _holds(branches, uint64(branch), level)
        skipped = int64(count * _uniform(*draw)) if count > 1 else 0
        for branch in range(first, stop):
            skipped -= _holds(branches, uint64(branch), level)
            chosen += skipped >= 0
    return _at_level(orbits, branches, uint64(chosen), True, -sides[side, _TY], sides[side, _TX], level)


@_inlined
def _scattered(orbits: Any, quantile: float) -> State:
    """A state after a collision in the bulk."""
    orbit, below = 0, 0.0
    while orbits.bulk_shares[orbit] < quantile:
        orbit, below = orbit + 1, orbits.bulk_shares[orbit]
    return _at_length(orbits, orbit, orbits.lengths[orbit] * (quantile - below) / (orbits.bulk_shares[orbit] - below))


@_inlined
def _first_hit(tables: Any, x: float, y: float, state: State, radius: float, furthest: float) -> Any:
    """The first side that a ray leaves through: the length of unit orbit up to it, the side or −1, the level there,
    the place along the side from its middle, and the edge of the orbit. Hits beyond `furthest` may be missed."""
    orbits, branches, cells, sides, _, slack = tables
    orbit, _, qx, qy, start = state
    turn, shrink = orbits.lengths[uint64(orbit)], 1 / radius
    # A ray that rounding has put just behind a side, in a corner, has not yet passed it.
    behind = start - slack * shrink
    best, hit, hit_level, hit_along, hit_edge = np.inf, -1, 0.0, 0.0, uint64(0)
    gone, here_x, here_y, cell = 0.0, x, y, uint64(0)
    while True:
        if cells.per_length:
            column, row = (here_x - cells.x) * cells.per_length, (here_y - cells.y) * cells.per_length
            if not (0 <= column < cells.columns and 0 <= row < cells.rows):
                break
            cell = uint64(int64(row) * cells.columns + int64(column))
        for entry in range(cells.starts[cell], cells.starts[cell + uint64(1)]):
            side = uint64(cells.sides[uint64(entry)])
            tx, ty, dx, dy = sides[side, _TX], sides[side, _TY], x - sides[side, _MID_X], y - sides[side, _MID_Y]
            level = tx * qy - ty * qx - (tx * dy - ty * dx) * shrink
            first, stop = _group(orbits, branches, side, _FALLING, orbit)
            for branch in range(first, stop):
                if _holds(branches, uint64(branch), level):
                    _, edge, px, py, length = _at_level(orbits, branches, uint64(branch), False, -ty, tx, level)
                    along = tx * (dx + radius * (px - qx)) + ty * (dy + radius * (py - qy))
                    path = length - start + turn * (length < behind)
                    if (path < best) & (abs(along) < sides[side, _HALF] + slack):
                        best, hit, hit_level, hit_along, hit_edge = path, int64(side), level, along, edge
        gone += cells.clearance[cell] * shrink
        if gone >= min(best, furthest, turn):
            break
        _, _, px, py, _ = _at_length(orbits, orbit, start + gone - turn * (start + gone > turn))
        here_x, here_y = x + radius * (px - qx), y + radius * (py - qy)
    return best, hit, hit_level, hit_along, hit_edge


@_inlined
def _lead_at(mouths: Floats, place: float) -> int:
    """The lead whose mouth is at a place on the outline, or −1 for a wall."""
    lead = -1.0
    for row in range(len(mouths)):
        lead = mouths[row, 2] if abs(place - mouths[row, 0]) <= mouths[row, 1] else lead
    return int64(lead)


@_inlined
def _on_side(sides: Floats, side: Any, along: float) -> tuple[float, float]:
    return sides[side, _MID_X] + along * sides[side, _TX], sides[side, _MID_Y] + along * sides[side, _TY]


@_inlined
def _on_mouth(pieces: Floats, share: float) -> tuple[int, float]:
    """The side, and the place along it, at which a share of a mouth's flux has passed."""
    piece, last = 0, len(pieces) - 1
    while piece < last:
        middle = (piece + last) // 2
        piece, last = (middle + 1, last) if share > pieces[middle, _FLUX] else (piece, middle)
    below = pieces[piece - 1, _FLUX] if piece else 0.0
    part = (share - below) / (pieces[piece, _FLUX] - below)
    return uint64(pieces[piece, _SIDE]), pieces[piece, _FROM] + part * (pieces[piece, _TO] - pieces[piece, _FROM])


@_inlined
def _chords(orbits: Any, state: State, last_edge: Any, path: float) -> int:
    """The number of edges that a flight touches."""
    orbit, edge, vertices = uint64(state[0]), state[1], orbits.vertices
    count, turn = (orbits.first[orbit + uint64(1)] - orbits.first[orbit]) // 2, orbits.lengths[orbit]
    ahead = int64(last_edge) - int64(edge)
    ahead += count * (ahead < 0) + count * (ahead < -count) - count * (ahead >= count)
    # Whole turns are what the path has beyond the way from the start to the middle of its last edge.
    way = vertices[last_edge, _UP_TO] - vertices[edge, _UP_TO]
    way += turn * (way < 0) + vertices[edge, _UP_TO] + 0.5 * vertices[last_edge, _EDGE] - state[4]
    return max(ahead + count * int64(math.floor((path - way) / turn + 0.5)) + 1, 1)


@_inlined
def _record(rows: Floats, orbits: Any, x: float, y: float, state: State, radius: float, path: float) -> None:
    """Write a flight's chords."""
    orbit, edge, _, _, start = state
    vertices, count = orbits.vertices, (orbits.first[orbit + 1] - orbits.first[orbit]) // 2
    at, used = int64(edge), start - vertices[edge, _UP_TO]
    for row in range(len(rows)):
        at -= count * (at >= orbits.first[orbit] + count)
        ux = (vertices[at + 1, _X] - vertices[at, _X]) / vertices[at, _EDGE]
        uy = (vertices[at + 1, _Y] - vertices[at, _Y]) / vertices[at, _EDGE]
        step = max(min(vertices[at, _EDGE] - used, path), 0.0)
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4] = x, y, ux, uy, radius * step
        x, y, path, at, used = x + radius * step * ux, y + radius * step * uy, path - step, at + 1, 0.0


@compiled(**_OPTIONS)
def trace(tables: Any, source: Any, physics: Any, limits: Any, record: Floats, outcome: Any) -> None:
    """Follow each ray to its lead.

    `tables` holds the `Orbits`, `Branches` and `Cells`, the boundary's sides and mouths, and the slack in µm. `source`
    is a mouth's pieces, the launches, the key of the random numbers, and the sign of k∥ at the first level. `physics`
    is each orbit's radius in µm, the specularity and the mean free path. `limits` is the most flights of a ray, and
    the most capped rays. `outcome` receives each ray's exit and its numbers of flights and of chords, and `record`, if
    it has rows, the chords.
    """
    orbits, branches, _, sides, mouths, _ = tables
    pieces, launches, key, sense = source
    radii, specularity, mean_free_path = physics
    cap, patience = limits
    exits, flights, chords = outcome
    written = 0
    for ray in range(len(launches)):
        stream = uint64(key + ray) * uint64(0xD1342543DE82EF95)
        side, along = _on_mouth(pieces, launches[ray, 0])
        x, y = _on_side(sides, side, along)
        state = _emitted(orbits, branches, sides, side, 0.5 + 0.5 * sense * launches[ray, 1])
        lead, flight, drawn = _CAPPED, 0, 0
        while flight < cap:
            orbit, _, qx, qy, start = state
            radius, draw = radii[uint64(orbit)], 3 * flight
            flight += 1
            free = -mean_free_path * math.log(_uniform(stream, draw)) / radius if mean_free_path < np.inf else np.inf
            path, hit, level, along, edge = _first_hit(tables, x, y, state, radius, free)
            next_x, next_y = x, y
            if free < path:
                path, hit = free, -1
                _, edge, px, py, _ = _at_length(orbits, orbit, (start + path) % orbits.lengths[orbit])
                next_x, next_y = x + radius * (px - qx), y + radius * (py - qy)
            elif hit < 0:
                break
            count = _chords(orbits, state, edge, path)
            if len(record):
                _record(record[written : written + count], orbits, x, y, state, radius, path)
            drawn, written = drawn + count, written + count
            if hit < 0:
                x, y, state = next_x, next_y, _scattered(orbits, _uniform(stream, draw + 1))
                continue
            side = uint64(hit)
            x, y = _on_side(sides, side, along)
            lead = _lead_at(mouths, sides[side, _PLACE] + sides[side, _TX] * x + sides[side, _TY] * y)
            if lead >= 0:
                break
            if specularity < 1 and _uniform(stream, draw + 1) > specularity:
                state = _emitted(orbits, branches, sides, side, _uniform(stream, draw + 2))
            else:
                state = _mirrored(orbits, branches, sides, side, orbit, level, (stream, draw + 2))
        exits[ray], flights[ray], chords[ray] = lead, flight, min(drawn, 2**31 - 1)
        patience -= lead < 0
        if patience < 0:
            return


@compiled(**_OPTIONS)
def fill_buckets(
    buckets: NDArray, vertices: Floats, normals: Floats, first: NDArray, last: NDArray, before: Floats, after: Floats
) -> None:
    """For each branch, the edge that it is on at the start of each bucket."""
    for branch in range(len(buckets)):
        edge, step = first[branch], (after[branch] - before[branch]) / buckets.shape[1]
        nx, ny = normals[branch, 0], normals[branch, 1]
        for bucket in range(buckets.shape[1]):
            level = before[branch] + bucket * step
            while edge < last[branch] and (_level(vertices, edge + 1, nx, ny) - level) * step < 0:
                edge += 1
            buckets[branch, bucket] = edge
