"""The tracer for polygonal orbits. `orbits` explains branches and levels, and `cells` the grid.

The polygon is an exact Fermi contour in its own right, so the paths are reversible and keep the flux. A pool of rays
goes through each step together, and a choice that differs from ray to ray is made by listing the rays and not by a
jump: a core can then work on several at once, which makes it three times faster. Indices are unsigned to spare numba's
test for negative ones. Its cache sees edits to this file only, so everything that the kernels inline is here.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Floats = NDArray[np.float64]
Records = NDArray[Any]

CAPPED = -1
RAY = np.dtype(
    [
        ("x", float),  # µm, where its flight starts
        ("y", float),
        ("cx", float),  # the origin of the body as seen from the orbit's centre, in radii
        ("cy", float),
        ("radius", float),  # µm
        ("shrink", float),  # 1/radius
        ("turn", float),  # the length of its orbit; this and the lengths below are in radii
        ("per_turn", float),
        ("start", float),  # the way along the orbit at which its flight starts
        ("free", float),  # the path to a collision in the bulk
        ("searched", float),  # the path along which every side has been tried
        ("here_x", float),  # µm, the end of that path
        ("here_y", float),
        ("path", float),  # to the first crossing
        ("crossing", np.uint64),
        ("orbit", np.uint64),
        ("edge", np.uint64),
        ("number", np.uint64),
        ("stream", np.uint64),  # the counter of its random numbers
        ("flights", np.int64),
        ("chords", np.int64),
        ("lead", np.int64),
    ]
)
CROSSING = np.dtype(
    [
        ("lane", np.uint32),
        ("branch", np.uint32),
        ("level", float),
        ("along", float),  # µm from the middle of the side
        ("path", float),
        ("edge", np.uint64),
    ]
)
_ONE = np.uint64(1)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_step = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
_inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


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
def _at_level(tables: Any, branch: Any, level: float) -> tuple[Any, float, float, float]:
    """The state on a branch at a level that it holds."""
    vertices = tables.vertices
    edge = uint64(tables.buckets[branch.buckets + uint64(int64((level - branch.low) * branch.buckets_per_level))])
    edge += uint64(_level(branch, vertices[edge + _ONE]) < level)  # nearly always enough
    while _level(branch, vertices[edge + _ONE]) < level and edge < branch.last_edge:
        edge += _ONE
    edge = min(edge, branch.last_edge)
    start = vertices[edge]
    gone = (level - _level(branch, start)) / (branch.gx * start.ux + branch.gy * start.uy)
    return _on_edge(vertices, edge, gone if 0 <= gone <= start.length else 0.0)  # rounding, on an edge along the side


@_inlined
def _at_way(tables: Any, orbit: Any, way: float) -> tuple[Any, float, float, float]:
    """The state that lies this far along an orbit, after any number of turns."""
    vertices, turns = tables.vertices, way * tables.orbits[orbit].per_length
    turns -= np.floor(turns)
    way = turns * tables.orbits[orbit].length
    edge = uint64(tables.stations[orbit, uint64(int64(turns * (tables.stations.shape[1] - 1)))])
    edge += uint64(vertices[edge].way + vertices[edge].length < way)
    while vertices[edge].way < vertices[edge + _ONE].way < way:
        edge += _ONE
    return _on_edge(vertices, edge, way - vertices[edge].way)


@_inlined
def _set_off(ray: Any, tables: Any, physics: Any, orbit: Any, state: Any) -> None:
    """Start a flight from the ray's x, y."""
    radii, _, mean_free_path = physics
    edge, x, y, way = state
    radius, shrink, from_x, from_y = radii[orbit], 1 / radii[orbit], ray.x, ray.y
    ray.edge, ray.start, ray.orbit, ray.radius, ray.shrink = edge, way, orbit, radius, shrink
    ray.turn, ray.per_turn = tables.orbits[orbit].length, tables.orbits[orbit].per_length
    ray.cx, ray.cy = x - from_x * shrink, y - from_y * shrink
    ray.here_x, ray.here_y, ray.searched = from_x, from_y, 0.0
    ray.free = -mean_free_path * math.log(_uniform(ray)) * shrink if mean_free_path < np.inf else np.inf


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
        passed_over = int64(count * _uniform(ray))
        for index in range(chosen, stop - _ONE):
            passed_over -= _holds(tables.branches[index], level)
            chosen += uint64(passed_over >= 0)
    return chosen


@_step
def _launch(pool: Records, lanes: NDArray, first: int, tables: Any, sides: Records, source: Any, physics: Any) -> None:
    """Start the rays from `first` on in these lanes."""
    pieces, launches, key = source
    for j in range(len(lanes)):
        ray, number = pool[lanes[j]], uint64(first + j)
        ray.number, ray.flights, ray.chords = number, 0, 0
        ray.stream = (uint64(key) + number) * uint64(0xD1342543DE82EF95)
        share, index, count = launches[number, 0], uint64(0), uint64(len(pieces))
        while count > _ONE:
            half = count >> _ONE
            index, count = index + half * uint64(pieces[index + half].before <= share), count - half
        piece = pieces[index]
        side, along = sides[piece.side], piece.start + (share - piece.before) * piece.length_per_share
        ray.x, ray.y = side.x + along * side.tx, side.y + along * side.ty
        index, level = _emitted(tables, piece.side, 0.5 + 0.5 * launches[number, 1])
        branch = tables.branches[index]
        _set_off(ray, tables, physics, uint64(branch.orbit), _at_level(tables, branch, level))


@_inlined
def _list_crossings(ray: Any, lane: int, branches: Records, span: Any, crossings: Records, total: Any) -> Any:
    """Add those of a span of falling branches that reach the line of their side."""
    cx, cy, shrink = ray.cx, ray.cy, ray.shrink
    index, stop = span
    while index < stop:
        branch, crossing = branches[index], crossings[total]
        level = branch.gx * cx + branch.gy * cy + branch.offset * shrink
        total += uint64(_holds(branch, level))
        crossing.lane, crossing.branch, crossing.level = lane, index, level
        index += _ONE
    return total


@_step
def _try_all_sides(pool: Records, tables: Any, sides: Records, crossings: Records) -> Any:
    """List where each ray's orbit crosses the line of any side. Returns the number of crossings."""
    total, count = uint64(0), uint64(len(sides))
    for lane in range(len(pool)):
        ray = pool[lane]
        ray.path = ray.searched = np.inf
        span = tables.starts[ray.orbit * count], tables.starts[(ray.orbit + _ONE) * count]
        total = _list_crossings(ray, lane, tables.branches, span, crossings, total)
    return total


@_step
def _try_near_sides(pool: Records, tables: Any, sides: Records, cells: Any, slack: float, crossings: Records) -> Any:
    """Search each ray's path on by its cell's clearance, and list the crossings with the sides near that stretch."""
    total = uint64(0)
    for lane in range(len(pool)):
        ray = pool[lane]
        x, y, ray.path = ray.here_x, ray.here_y, np.inf
        column, row = (x - cells.x) * cells.per_length, (y - cells.y) * cells.per_length
        if not (0 <= column < cells.columns and 0 <= row < cells.rows):
            ray.searched = ray.free = np.inf
            continue
        cell = uint64(int64(row) * cells.columns + int64(column))
        ray.searched += cells.clearance[cell] * ray.shrink
        _, px, py, _ = _at_way(tables, ray.orbit, ray.start + ray.searched)
        ray.here_x, ray.here_y = ray.radius * (px - ray.cx), ray.radius * (py - ray.cy)
        if cells.starts[cell] == cells.starts[cell + _ONE]:
            continue
        # The stretch lies in the ellipse that has its ends for foci and its length for the long axis.
        dx, dy, reach = 0.5 * (ray.here_x - x), 0.5 * (ray.here_y - y), 0.5 * cells.clearance[cell] + 4 * slack
        square = dx * dx + dy * dy
        width = math.sqrt(max(reach * reach - square, 0.0) * square)
        for entry in range(cells.starts[cell], cells.starts[cell + _ONE]):
            side = sides[cells.sides[entry]]
            mx, my = side.x - x - dx, side.y - y - dy
            beside = abs(dx * my - dy * mx) - side.half * abs(dx * side.ty - dy * side.tx)
            if (beside <= width) & (mx * mx + my * my <= (reach + side.half) ** 2):
                group = ray.orbit * uint64(len(sides)) + cells.sides[entry]
                span = tables.starts[group], tables.starts[group + _ONE]
                total = _list_crossings(ray, lane, tables.branches, span, crossings, total)
    return total


@_step
def _first_crossings(pool: Records, crossings: Records, tables: Any, sides: Records, slack: float) -> None:
    """Give each ray the first of its crossings that lies on its side."""
    for crossing in crossings:
        ray, branch = pool[crossing.lane], tables.branches[crossing.branch]
        side = sides[branch.side]
        crossing.edge, x, y, way = _at_level(tables, branch, crossing.level)
        along = side.tx * (ray.radius * (x - ray.cx) - side.x) + side.ty * (ray.radius * (y - ray.cy) - side.y)
        # A ray that rounding has put just behind a side, in a corner, has not yet passed it.
        path = way - ray.start
        path -= ray.turn * np.floor((path + slack * ray.shrink) * ray.per_turn)
        # A miss goes to the back by arithmetic, since a conditional compiles to a jump.
        crossing.along, crossing.path = along, path + 1e300 * max(abs(along) - side.half - slack, 0.0)
    for index in range(len(crossings)):
        path, ray = crossings[index].path, pool[crossings[index].lane]
        later = uint64(int64(path < ray.path) - 1)
        ray.crossing, ray.path = ray.crossing & later | uint64(index) & ~later, min(path, ray.path)


@_step
def _record(rows: Floats, ray: Any, tables: Any, path: float) -> None:
    """Write the chords of a flight, as `tracer.Tracer.arcs` has them."""
    vertices, orbit = tables.vertices, tables.orbits[ray.orbit]
    x, y, edge, used = ray.x, ray.y, int64(ray.edge), ray.start - vertices[ray.edge].way
    for row in range(len(rows)):
        edge -= orbit.edges * (edge >= orbit.first + orbit.edges)
        ux, uy, step = vertices[edge].ux, vertices[edge].uy, max(min(vertices[edge].length - used, path), 0.0)
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4] = x, y, ux, uy, ray.radius * step
        x, y = x + ray.radius * step * ux, y + ray.radius * step * uy
        path, edge, used = path - step, edge + 1, 0.0


@_inlined
def _finish_flight(ray: Any, tables: Any, last_edge: Any, path: float, log: Any) -> None:
    """Count a flight and the edges that it touches, and record them if that is wanted."""
    starts, record = log
    first, last = tables.vertices[ray.edge], tables.vertices[last_edge]
    turns = int64((ray.start + path - last.way - 0.5 * last.length) * ray.per_turn + 0.5)
    count = max(last.rank - first.rank + tables.orbits[ray.orbit].edges * turns + 1, 1)
    if len(record):
        _record(record[starts[ray.number] + ray.chords :][:count], ray, tables, path)
    ray.flights += 1
    ray.chords += count


@_step
def _collide(ray: Any, tables: Any, physics: Any, log: Any) -> None:
    """Fly to a collision in the bulk, and leave it in any state."""
    edge, x, y, _ = _at_way(tables, ray.orbit, ray.start + ray.free)
    _finish_flight(ray, tables, edge, ray.free, log)
    ray.x, ray.y = ray.radius * (x - ray.cx), ray.radius * (y - ray.cy)
    quantile, orbit = _uniform(ray), uint64(0)
    while tables.orbits[orbit].share < quantile:
        orbit += _ONE
    way = tables.orbits[orbit].sense * _uniform(ray) * tables.orbits[orbit].length
    _set_off(ray, tables, physics, orbit, _at_way(tables, orbit, way))


@_step
def _fly(pool: Records, crossings: Records, tables: Any, walls: Any, rules: Any, lists: Any) -> tuple[Any, Any]:
    """End each flight whose search is over. Lists the rays that are at a wall and those that are done."""
    sides, mouths, most_mouths = walls
    physics, cap, log = rules
    at_wall, done = lists
    reflected = ended = uint64(0)
    for lane in range(len(pool)):
        ray = pool[lane]
        if ray.searched < min(ray.path, ray.free, ray.turn):
            continue
        lead, hit = -1.0, ray.path <= min(ray.free, ray.turn)
        if hit:
            crossing = crossings[ray.crossing]
            _finish_flight(ray, tables, crossing.edge, ray.path, log)
            side = sides[tables.branches[crossing.branch].side]
            ray.x, ray.y = side.x + crossing.along * side.tx, side.y + crossing.along * side.ty
            place = side.place + crossing.along
            for index in range(most_mouths):
                mouth = mouths[side.first_mouth + uint64(index)]
                lead = max(lead, math.copysign(mouth.lead + 2, mouth.reach - abs(place - mouth.middle)) - 2)
            over = (lead >= 0) | (ray.flights >= cap)
        elif ray.free < np.inf:
            _collide(ray, tables, physics, log)
            over = ray.flights >= cap
        else:  # lost
            _finish_flight(ray, tables, ray.edge, 0.0, log)
            over = True
        ray.lead = int64(lead)
        at_wall[reflected], done[ended] = lane, lane
        reflected, ended = reflected + uint64(hit & ~over), ended + uint64(over)
    return reflected, ended


@_step
def _reflect(pool: Records, lanes: NDArray, crossings: Records, tables: Any, physics: Any) -> None:
    """Mirror each ray, which keeps its k∥ and its orbit, or with the chance 1 − specularity emit it anew."""
    specularity = physics[1]
    for lane in lanes:
        ray = pool[lane]
        crossing = crossings[ray.crossing]
        side, level = uint64(tables.branches[crossing.branch].side), -crossing.level
        if specularity < 1 and _uniform(ray) > specularity:
            index, level = _emitted(tables, side, _uniform(ray))
        else:
            index = _mirrored(ray, tables, side, level)
        branch = tables.branches[index]
        _set_off(ray, tables, physics, uint64(branch.orbit), _at_level(tables, branch, level))


@compiled(**_OPTIONS)
def trace(tables: Any, body: Any, source: Any, rules: Any, patience: int, scratch: Any, outcome: Any) -> None:
    """Follow each ray to its lead, and give up once more than `patience` are capped.

    `tables` is an `Orbits` and `body` a `Body`. `source` holds a mouth's pieces, the launches and the key of the random
    numbers. `rules` holds the physics (each orbit's radius, the specularity and the mean free path), the most flights
    of a ray, and the log: each ray's first row in the record of chords, and that record, which may be empty. `scratch`
    holds the pool, room for its crossings, and two lists of lanes. `outcome` receives each ray's exit and its numbers
    of flights and chords.
    """
    sides, mouths, most_mouths, cells, slack = body
    pool, crossings, at_wall, done = scratch
    exits, flights, chords = outcome
    count = ended = min(len(pool), len(exits))
    launched = 0
    while patience >= 0:
        refilled = min(ended, len(exits) - launched)
        _launch(pool, done[:refilled], launched, tables, sides, source, rules[0])
        launched += refilled
        for j in range(ended - 1, refilled - 1, -1):  # no rays are left to launch, so close the gaps
            count -= 1
            pool[done[j]] = pool[count]
        if count == 0:
            break
        if len(cells.sides):
            total = _try_near_sides(pool[:count], tables, sides, cells, slack, crossings)
        else:
            total = _try_all_sides(pool[:count], tables, sides, crossings)
        _first_crossings(pool, crossings[: int64(total)], tables, sides, slack)
        reflected, over = _fly(pool[:count], crossings, tables, (sides, mouths, most_mouths), rules, (at_wall, done))
        _reflect(pool, at_wall[: int64(reflected)], crossings, tables, rules[0])
        ended = int64(over)
        for lane in done[:ended]:
            ray = pool[lane]
            exits[ray.number], flights[ray.number] = ray.lead, ray.flights
            chords[ray.number] = min(ray.chords, 2**31 - 1)
            patience -= ray.lead == CAPPED


@compiled(**_OPTIONS)
def fill_buckets(buckets: NDArray, vertices: Records, branches: Records, first_edges: NDArray) -> None:
    """For each branch, the edge that it is on at the start of each bucket."""
    for index in range(len(branches)):
        branch, edge = branches[index], uint64(first_edges[index])
        for bucket in range(len(buckets) // len(branches)):
            level = branch.low + bucket / branch.buckets_per_level
            while edge < branch.last_edge and _level(branch, vertices[edge + _ONE]) < level:
                edge += _ONE
            buckets[branch.buckets + uint64(bucket)] = edge
