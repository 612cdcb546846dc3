"""The tracer for polygonal orbits. `orbits` explains branches and levels, `cells` the grid, and `pool` the records.

The polygon is an exact Fermi contour in its own right, so the paths are reversible and keep the flux. A pool of rays
goes through each step together, in short loops, and a choice that differs from ray to ray is made by listing the rays
and not by a jump: a core can then work on several at once. Indices are unsigned to spare numba's test for negative
ones. Its cache sees edits to this file only, so everything that the kernels inline is here.
"""

import math
from typing import Any

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from tmf.base.compiling import compiled, helper

Floats = NDArray[np.float64]
Records = Any  # a structured array, whose fields numba reads as attributes

CAPPED = -1
_ONE = np.uint64(1)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_step = helper(**_OPTIONS)
_inlined = helper(forceinline=True, **_OPTIONS)


@_inlined
def _uniform(ray: Any) -> float:
    """The ray's next random number, strictly between 0 and 1, by SplitMix64."""
    ray.stream += uint64(0x9E3779B97F4A7C15)
    mixed = (ray.stream ^ ray.stream >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    return (int64((mixed ^ mixed >> uint64(27)) * uint64(0x94D049BB133111EB) >> uint64(12)) + 0.5) * 2.0**-52


@_inlined
def _level(branch: Any, vertex: Any) -> float:
    return branch.gx * vertex.x + branch.gy * vertex.y


@_inlined
def _holds(branch: Any, level: float) -> bool:
    return (branch.low <= level) & (level <= branch.high)


@_inlined
def _on_edge(vertices: Records, edge: Any, gone: float) -> tuple[Any, float, float, float]:
    """A *state*: the edge, the point x, y on the orbit, and the way up to there."""
    start = vertices[edge]
    return edge, start.x + gone * start.ux, start.y + gone * start.uy, start.way + gone


@_inlined
def _walk(vertices: Records, branch: Any, edge: Any, level: float) -> Any:
    """From an earlier edge of a branch to the one that has a level."""
    while edge < branch.last_edge and _level(branch, vertices[edge + _ONE]) < level:
        edge += _ONE
    return edge


@_step
def _find_edges(crossings: Records, tables: Any) -> None:
    """Find the edge on which each branch has its level."""
    vertices = tables.vertices
    for index in range(len(crossings)):
        crossing = crossings[index]
        branch, level = tables.branches[crossing.branch], crossing.level
        entry = tables.buckets[branch.buckets + uint64(int64((level - branch.low) * branch.buckets_per_level))]
        if entry >= 0:  # nearly always
            crossing.edge = uint64(entry) + uint64(_level(branch, vertices[uint64(entry) + _ONE]) < level)
        else:
            crossing.edge = _walk(vertices, branch, uint64(~entry), level)


@_inlined
def _at_level(vertices: Records, branch: Any, crossing: Any) -> tuple[Any, float, float, float]:
    start = vertices[crossing.edge]
    gone = (crossing.level - _level(branch, start)) / (branch.gx * start.ux + branch.gy * start.uy)
    # Rounding decides on an edge along the side, and the order of the arguments drops a NaN.
    return _on_edge(vertices, crossing.edge, max(0.0, min(start.length, gone)))


@_inlined
def _at_way(tables: Any, orbit: Any, way: float) -> tuple[Any, float, float, float]:
    """The state that lies this far along an orbit, after any number of turns."""
    vertices, way = tables.vertices, way - np.floor(way)
    edge = uint64(tables.stations[orbit, uint64(int64(way * (tables.stations.shape[1] - 1)))])
    edge += uint64(vertices[edge].way + vertices[edge].length < way)
    while vertices[edge].way < vertices[edge + _ONE].way < way:
        edge += _ONE
    return _on_edge(vertices, edge, way - vertices[edge].way)


@_inlined
def _set_off(ray: Any, sizes: Floats, orbit: Any, state: Any) -> None:
    """Start a flight from the ray's x, y."""
    edge, x, y, way = state
    size, shrink = sizes[orbit], 1 / sizes[orbit]
    ray.cx, ray.cy, ray.path, ray.searched = x - ray.x * shrink, y - ray.y * shrink, np.inf, 0.0
    ray.edge, ray.start, ray.orbit, ray.size, ray.shrink = edge, way, orbit, size, shrink


@_inlined
def _free_path(ray: Any, mean_free_path: float) -> float:
    return -mean_free_path * math.log(_uniform(ray)) * ray.shrink


@_inlined
def _rising(tables: Any, side: Any, orbit: Any) -> Any:
    """The first rising branch of a side on an orbit, or after it."""
    return tables.starts[uint64(len(tables.starts) >> 1) + side * uint64(len(tables.orbits)) + orbit]


@_inlined
def _emitted(tables: Any, side: Any, quantile: float) -> tuple[Any, float]:
    """The branch and the level of a state that leaves a side. Over every sheet and valley, a flux is uniform in k∥."""
    flux, index, stop = tables.flux, _rising(tables, side, uint64(0)), _rising(tables, side + _ONE, uint64(0))
    wanted, count = flux[index] + quantile * (flux[stop] - flux[index]), stop - index
    while count > _ONE:
        half = count >> _ONE
        index, count = index + half * uint64(flux[index + half] <= wanted), count - half
    branch = tables.branches[index]
    share = min((wanted - flux[index]) / (flux[index + _ONE] - flux[index] + 1e-300), 1.0)
    return index, branch.low + (0.5 - tables.orbits[branch.orbit].sense * (share - 0.5)) * (branch.high - branch.low)


@_inlined
def _mirrored(ray: Any, tables: Any, side: Any, level: float) -> Any:
    """The rising branch of the ray's orbit that holds a level. Where several do, each has the same chance."""
    chosen, stop = _rising(tables, side, ray.orbit), _rising(tables, side, ray.orbit + _ONE)
    if stop - chosen > _ONE:
        count = 0
        for index in range(chosen, stop):
            count += _holds(tables.branches[index], level)
        passed_over = int64(count * _uniform(ray))  # type: ignore[call-overload]
        for index in range(chosen, stop - _ONE):
            passed_over -= _holds(tables.branches[index], level)
            chosen += uint64(passed_over >= 0)
    return chosen


@_step
def _launch(pool: Records, lanes: NDArray, first: int, tables: Any, sides: Records, source: Any, out: Records) -> None:
    """Put the rays from `first` on in these lanes, and list how they leave the mouth."""
    pieces, launches, key = source
    for j in range(len(lanes)):
        ray, number = pool[lanes[j]], uint64(first + j)
        ray.number, ray.flights, ray.free = number, 0, np.inf
        ray.stream = (uint64(key) + number) * uint64(0xD1342543DE82EF95)
        share, index, count = launches[number, 0], uint64(0), uint64(len(pieces))
        while count > _ONE:
            half = count >> _ONE
            index, count = index + half * uint64(pieces[index + half].before <= share), count - half
        piece = pieces[index]
        side, along = sides[piece.side], piece.start + (share - piece.before) * piece.length_per_share
        ray.x, ray.y = side.x + along * side.tx, side.y + along * side.ty
        out[j].lane = lanes[j]
        out[j].branch, out[j].level = _emitted(tables, piece.side, 0.5 + 0.5 * launches[number, 1])


@_step
def _depart(pool: Records, departures: Records, tables: Any, physics: Any) -> None:
    sizes, _, mean_free_path = physics
    for index in range(len(departures)):
        each, branch = departures[index], tables.branches[departures[index].branch]
        _set_off(pool[each.lane], sizes, uint64(branch.orbit), _at_level(tables.vertices, branch, each))
    if mean_free_path < np.inf:
        for each in departures:
            pool[each.lane].free = _free_path(pool[each.lane], mean_free_path)


@_inlined
def _try(ray: Any, lane: Any, line: tuple[float, ...], index: Any, crossing: Any) -> Any:
    """Write where a falling branch of the ray's orbit would meet the line of its side. Returns 1 if it does."""
    gx, gy, offset, low, high = line
    level = gx * ray.cx + gy * ray.cy + offset * ray.shrink
    crossing.lane, crossing.branch, crossing.level = lane, index, level
    return uint64((low <= level) & (level <= high))


@_inlined
def _line(branch: Any) -> tuple[float, ...]:
    return branch.gx, branch.gy, branch.offset, branch.low, branch.high


@_step
def _try_all_sides(pool: Records, tables: Any, sides: Records, lanes: NDArray, crossings: Records) -> Any:
    """List where each ray's orbit crosses the line of any side. Returns the number of crossings."""
    total = uint64(0)
    for orbit in range(len(tables.orbits)):
        count = uint64(0)
        for lane in range(len(pool) if len(tables.orbits) > 1 else 0):
            lanes[count] = lane
            count += uint64(int64(pool[lane].orbit) == orbit)
        for index in range(tables.starts[orbit * len(sides)], tables.starts[(orbit + 1) * len(sides)]):
            line = _line(tables.branches[index])
            for j in range(count):
                total += _try(pool[lanes[j]], lanes[j], line, index, crossings[total])
            for lane in range(0 if len(tables.orbits) > 1 else len(pool)):
                total += _try(pool[lane], lane, line, index, crossings[total])
    return total


@_step
def _advance(pool: Records, tables: Any, cells: Any, slack: float, lanes: NDArray) -> Any:
    """Take the next stretch of each ray's path, as long as its cell's clearance. Lists the rays that are near sides."""
    total = uint64(0)
    for lane in range(len(pool)):
        ray = pool[lane]
        column, row = (ray.x - cells.x) * cells.per_length, (ray.y - cells.y) * cells.per_length
        inside = (column >= 0) & (column < cells.columns) & (row >= 0) & (row < cells.rows)
        ray.cell = cell = uint64(int64(row) * cells.columns + int64(column) if inside else 0)
        step = min(cells.clearance[cell] * ray.shrink, 1.0)
        ray.searched, ray.reach, ray.path = ray.searched + step, 0.5 * step * ray.size + 4 * slack, np.inf
        lanes[total] = lane
        total += uint64(cells.starts[cell] < cells.starts[cell + _ONE])
    for ray in pool:
        _, x, y, _ = _at_way(tables, ray.orbit, ray.start + ray.searched)
        x, y = ray.size * (x - ray.cx), ray.size * (y - ray.cy)
        ray.dx, ray.dy, ray.x, ray.y = 0.5 * (x - ray.x), 0.5 * (y - ray.y), x, y
    return total


@_step
def _near_sides(pool: Records, lanes: NDArray, sides: Records, cells: Any, near_runs: Records, out: Records) -> Any:
    """List the sides that each stretch may touch. It lies in the ellipse that has its ends for foci."""
    runs = total = uint64(0)
    for lane in lanes:
        ray = pool[lane]
        dx, dy, reach = ray.dx, ray.dy, ray.reach
        x, y, square = ray.x - dx, ray.y - dy, dx * dx + dy * dy
        ray.width = width = math.sqrt(max(reach * reach - square, 0.0) * square)
        for entry in range(cells.starts[ray.cell], cells.starts[ray.cell + _ONE]):
            run = cells.runs[cells.listed[entry]]
            mx, my, radius = run.x - x, run.y - y, run.radius
            near_runs[runs].lane, near_runs[runs].index = lane, cells.listed[entry]
            beside = abs(dx * my - dy * mx) - radius * reach
            runs += uint64((beside <= width) & (mx * mx + my * my <= (reach + radius) ** 2))
    for pair in near_runs[: int64(runs)]:
        ray, run, lane = pool[pair.lane], cells.runs[pair.index], pair.lane
        x, y, dx, dy, width = ray.x, ray.y, ray.dx, ray.dy, ray.width
        for index in range(run.first, run.stop):
            side = sides[index]
            beside = abs(dx * (side.y - y) - dy * (side.x - x)) - side.half * abs(dx * side.ty - dy * side.tx)
            out[total].lane, out[total].index = lane, index
            total += uint64(beside <= width)
    return total


@_step
def _try_sides(pool: Records, pairs: Records, tables: Any, sides: Records, crossings: Records) -> Any:
    """List where the orbits cross the lines of the sides that are paired with them."""
    total = uint64(0)
    for pair in pairs:
        ray = pool[pair.lane]
        group = ray.orbit * uint64(len(sides)) + pair.index
        index, stop = tables.starts[group], tables.starts[group + _ONE]
        while index < stop:
            total += _try(ray, pair.lane, _line(tables.branches[index]), index, crossings[total])
            index += _ONE
    return total


@_step
def _first_crossings(pool: Records, crossings: Records, tables: Any, slack: float) -> None:
    """Give each ray the first of its crossings that lies on its side."""
    for index in range(len(crossings)):
        crossing = crossings[index]
        ray, branch = pool[crossing.lane], tables.branches[crossing.branch]
        _, x, y, way = _at_level(tables.vertices, branch, crossing)
        along = ray.size * (branch.gx * (y - ray.cy) - branch.gy * (x - ray.cx)) - branch.middle
        # A ray that rounding has put just behind a side, in a corner, has not yet passed it.
        path = way - ray.start
        path -= np.floor(path + slack * ray.shrink)
        # A miss goes to the back by arithmetic, since a conditional compiles to a jump.
        path += 1e300 * max(abs(along) - branch.half - slack, 0.0)
        crossing.along, crossing.path, ray.path = along, path, min(path, ray.path)
    for index in range(len(crossings)):  # in the loop above, this store would hold up the loads that follow it
        ray = pool[crossings[index].lane]
        ray.crossings[uint64(crossings[index].path <= ray.path)] = index


@_inlined
def _log(ray: Any, tables: Any, last_edge: Any, path: float, log: Any) -> None:
    """Count the edges that a flight touches, and if the log has rows, write them as `tracer.Tracer.arcs` has them."""
    chords, rows = log
    vertices, orbit, first = tables.vertices, tables.orbits[ray.orbit], chords[ray.number]
    turns = int64((ray.start + path - vertices[last_edge].way - vertices[last_edge].length / 2) + 0.5)
    chords[ray.number] += max(vertices[last_edge].rank - vertices[ray.edge].rank + orbit.edges * turns + 1, 1)
    edge, used = int64(ray.edge), ray.start - vertices[ray.edge].way
    for row in range(first, chords[ray.number] if len(rows) else first):
        edge -= orbit.edges * (edge >= orbit.first + orbit.edges)
        _, x, y, _ = _on_edge(vertices, edge, used)
        step = max(min(vertices[edge].length - used, path), 0.0)
        rows[row, 0], rows[row, 1] = ray.size * (x - ray.cx), ray.size * (y - ray.cy)
        rows[row, 2], rows[row, 3], rows[row, 4] = vertices[edge].ux, vertices[edge].uy, ray.size * step
        path, edge, used = path - step, edge + 1, 0.0


@_inlined
def _hits(ray: Any, stepwise: bool) -> bool:
    """Whether a ray's first crossing is known, and comes before any collision."""
    return ray.path <= min(ray.free, 1.0, ray.searched if stepwise else 1.0)


@_step
def _arrive(pool: Records, crossings: Records, tables: Any, body: Any, cap: int, lists: Any) -> tuple[int, int, int]:
    """Move to the outline each ray that hits it. Lists how mirrors send them off, those that are done, and the rest."""
    departures, done, in_bulk = lists
    reflected = ended = others = uint64(0)
    stepwise, cuts = len(body.cells.runs) > 0, body.cuts
    for lane in range(len(pool)):
        ray = pool[lane]
        if not _hits(ray, stepwise):
            in_bulk[others] = lane
            others += uint64((min(ray.free, 1.0) <= ray.searched) | (not stepwise))
            continue
        crossing, out = crossings[ray.crossings[1]], departures[reflected]
        branch, along, flights = tables.branches[crossing.branch], crossing.along, ray.flights + 1
        side = body.sides[branch.side]
        place, index = side.place + along, side.first_cut
        index += uint64(cuts[index + _ONE].place < place) << _ONE  # these two steps pass up to two mouths
        index += uint64(cuts[index].place < place) + uint64(cuts[index + _ONE].place < place)
        while cuts[index].place < place:
            index += _ONE
        lead = cuts[index].lead
        ray.x, ray.y, ray.flights, ray.lead = side.x + along * side.tx, side.y + along * side.ty, flights, lead
        out.lane, out.branch, out.level, done[ended] = lane, branch.mirror, -crossing.level, lane
        over = uint64((lead >= 0) | (flights >= cap))
        reflected, ended = reflected + _ONE - over, ended + over
    return int64(reflected), int64(ended), int64(others)  # type: ignore[return-value]


@_step
def _collide(pool: Records, lanes: NDArray, tables: Any, rules: Any, done: NDArray) -> int:
    """Fly each ray to a collision in the bulk, and let it leave in any state. Lists those that are given up."""
    (sizes, _, mean_free_path), cap, log = rules
    ended = 0
    for lane in lanes:
        ray = pool[lane]
        lost = ray.free == np.inf
        path = 0.0 if lost else ray.free
        edge, x, y, _ = _at_way(tables, ray.orbit, ray.start + path)
        if len(log[0]):
            _log(ray, tables, edge, path, log)
        ray.flights += 1
        ray.x, ray.y = ray.size * (x - ray.cx), ray.size * (y - ray.cy)
        quantile, orbit = _uniform(ray), uint64(0)
        while tables.orbits[orbit].share < quantile:
            orbit += _ONE
        way = tables.orbits[orbit].sense * _uniform(ray)
        _set_off(ray, sizes, orbit, _at_way(tables, orbit, way))
        ray.free, ray.lead, done[ended] = _free_path(ray, mean_free_path), CAPPED, lane
        ended += lost | (ray.flights >= cap)
    return ended


@_step
def _reflect(pool: Records, departures: Records, tables: Any, specularity: float) -> None:
    """Emit a ray anew with the chance 1 − specularity, or else choose among the states that have its k∥."""
    for each in departures:
        ray, side = pool[each.lane], uint64(tables.branches[each.branch].side)
        if specularity < 1 and _uniform(ray) > specularity:
            each.branch, each.level = _emitted(tables, side, _uniform(ray))
        else:
            each.branch = _mirrored(ray, tables, side, each.level)


@_inlined
def _closed_up(pool: Records) -> int:
    """Move the rays that are not marked as gone to the front, and count them."""
    count = 0
    for ray in pool:
        pool[count] = ray
        count += pool[count].flights >= 0
    return count


@compiled(**_OPTIONS)
def trace(tables: Any, body: Any, source: Any, rules: Any, patience: int, scratch: Any, outcome: Any) -> None:
    """Follow each ray to its lead, and give up once more than `patience` are capped.

    `tables` is an `Orbits`, `body` a `Body` and `scratch` a `Pool`. `source` holds a mouth's pieces, the launches and
    the key of the random numbers. `rules` holds the physics (each orbit's length in µm, the specularity and the mean
    free path), the most flights of a ray, and the log: each ray's running count of chords, and the rows for those
    chords. The rows may be empty, or both may. `outcome` receives each ray's exit and its number of flights.
    """
    sides, cells, slack = body.sides, body.cells, body.slack
    physics, cap, log = rules
    pool, crossings, departures, near_runs, near_sides, lanes, done = scratch
    exits, flights = outcome
    count = ended = min(len(pool), len(exits))
    launched = reflected = 0
    while patience >= 0:
        refilled = min(ended, len(exits) - launched)
        _launch(pool, done[:refilled], launched, tables, sides, source, departures[reflected:])
        launched += refilled
        _find_edges(departures[: reflected + refilled], tables)
        _depart(pool, departures[: reflected + refilled], tables, physics)
        for lane in done[refilled:ended]:  # no rays are left to launch, so close the gaps
            pool[lane].flights = -1
        if refilled < ended:
            count = _closed_up(pool[:count])
        if count == 0:
            break
        if len(cells.runs):
            total = _advance(pool[:count], tables, cells, slack, lanes)
            total = _near_sides(pool, lanes[: int64(total)], sides, cells, near_runs, near_sides)
            total = _try_sides(pool, near_sides[: int64(total)], tables, sides, crossings)
        else:
            total = _try_all_sides(pool[:count], tables, sides, lanes, crossings)
        _find_edges(crossings[: int64(total)], tables)
        _first_crossings(pool, crossings[: int64(total)], tables, slack)
        for ray in pool[: count if len(log[0]) else 0]:
            if _hits(ray, len(cells.runs) > 0):
                _log(ray, tables, crossings[ray.crossings[1]].edge, ray.path, log)
        reflected, ended, others = _arrive(pool[:count], crossings, tables, body, cap, (departures, done, lanes))
        if physics[1] < 1 or tables.has_choices:
            _reflect(pool, departures[:reflected], tables, physics[1])
        ended += _collide(pool, lanes[:others], tables, rules, done[ended:])
        for lane in done[:ended]:
            ray = pool[lane]
            exits[ray.number], flights[ray.number] = ray.lead, ray.flights
            patience -= ray.lead == CAPPED


@compiled(**_OPTIONS)
def fill_buckets(buckets: NDArray, vertices: Records, branches: Records, first_edges: NDArray) -> None:
    """For each bucket, the edge at its start. Its complement stands there unless one step is sure to be enough."""
    for index in range(len(branches)):
        branch, edge, step = branches[index], uint64(first_edges[index]), 1 / branches[index].buckets_per_level
        for bucket in range(len(buckets) // len(branches)):
            start, end = branch.low + bucket * step, branch.low + (bucket + 1.01) * step + 1e-15
            edge = _walk(vertices, branch, edge, start)
            simple = _level(branch, vertices[min(edge + _ONE, branch.last_edge) + _ONE]) > end
            buckets[branch.buckets + uint64(bucket)] = int64(edge) if simple else ~int64(edge)
