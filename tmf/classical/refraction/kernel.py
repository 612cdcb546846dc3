"""The tracer in a potential. Each flat region is a plain billiard, whose portals hand rays on to the slopes.

Rays wait in a queue for each region, and one for the slopes, and the longest queue is served next. A ray's path does
not depend on that order.
"""

import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from tmf.base.compiling import compiled
from tmf.classical import kernel as plain
from tmf.classical.boundary import TANGENT_X, TANGENT_Y, Boundary
from tmf.classical.kernel import (
    DEADLINE,
    LANES,
    LEAD,
    RAY,
    ROW,
    SIDE,
    SINE,
    UX,
    UY,
    X,
    Y,
    inlined,
    inner,
    pasted,
    select,
)
from tmf.classical.refraction import corridors, slopes, sources
from tmf.classical.refraction.slopes import stream, wait
from tmf.classical.refraction.terrain import look

Floats = NDArray[np.float64]

_MOST_WAITING = 2**20  # places in all the queues, unless that leaves too few in each
_AT_PORTALS, _FINISHED = np.uint64(LANES), np.uint64(2 * LANES)  # where two more lists of lanes start
# The rows of the rays at portals. First the side's tangent, the place along it, the entrance, the place in its table
# and two random numbers. Then the outcome: the shifts along and across the side, the sine and the cosine with which the
# ray goes on, the arcs that it has added, and its queue.
_TX, _TY, _ALONG, _ENTRANCE, _PLACE, _FREE, _CHANCE = range(0, 7 * ROW, ROW)
_SHIFT, _DEPTH, _SINE, _AWAY, _ARCS, _QUEUE = range(7 * ROW, 13 * ROW, ROW)


class Flats(NamedTuple):
    """The flat regions at one point of a sweep."""

    regions: Any  # `zones.Regions`
    wave_numbers: Floats  # k in each
    portal: float  # the lead that stands for the portals
    first_entrance: NDArray[np.int64]  # this and the rest as in `corridors`
    entrances: Floats
    tables: Floats


def workspace(regions: Any) -> tuple[Any, ...]:
    """The plain tracer's workspace, the rays at portals, the pool of the slopes, and the queues with their sizes."""
    count, indexed = len(regions.starts), (np.diff(regions.starts[:, 0]) - regions.counts[:, 0]).max(initial=0)
    queues = np.empty((count, min(max(_MOST_WAITING // count, 2 * LANES), 32 * LANES), 6)), np.zeros(count, np.int64)
    return (
        *plain.workspace(len(regions.discs), int(indexed)),
        plain.aligned(13 * ROW),
        plain.aligned(slopes.POOL),
        queues,
    )


@inner
def _launch(queues: Any, source: Any, first: int, stop: int) -> None:
    pieces, launches, _ = source
    for ray in range(first, stop):
        share, sine, cosine = launches[uint64(ray), 0], launches[uint64(ray), 1], launches[uint64(ray), 2]
        found, left = uint64(0), uint64(len(pieces))
        while left > 1:
            half = left >> uint64(1)
            found, left = found + half * uint64(pieces[found + half, sources.SHARE_BEFORE] <= share), left - half
        piece = pieces[found]
        before, tx, ty = piece[sources.SHARE_BEFORE], piece[sources.ALONG_X], piece[sources.ALONG_Y]
        along = piece[sources.LENGTH] * (share - before) / (piece[sources.SHARE_AFTER] - before)
        x, y = piece[sources.X] + along * tx, piece[sources.Y] + along * ty
        state = x, y, sine * tx - cosine * ty, sine * ty + cosine * tx, float(ray), 0.0
        wait(queues, int64(piece[sources.REGION]), state)


@inlined
def _walls(regions: Any, region: int, slack: float) -> Any:
    a, b, (direct, convex) = regions.starts[region], regions.starts[region + 1], regions.counts[region]
    sides, mouths, discs = regions.sides[a[0] : b[0]], regions.mouths[a[1] : b[1]], regions.discs[a[2] : b[2]]
    return Boundary(sides[0, :0], slack, sides, direct, convex, mouths, discs, regions.levels[a[3] : b[3]])


@inner
def _refill(work: Any, free: int, rays: Floats, size: int, key: int, deadline: float) -> None:
    """Take the last `free` of `size` waiting rays into the listed lanes."""
    pool, streams, lanes = work
    for j in range(free):
        i, ray = lanes[j] & LANES - 1, rays[uint64(size - 1 - j)]
        pool[X + i], pool[Y + i], pool[UX + i], pool[UY + i], pool[RAY + i] = ray[0], ray[1], ray[2], ray[3], ray[4]
        pool[DEADLINE + i], streams[i] = deadline - ray[5], stream(key, ray[4], ray[5])


@inner
def _sort_out(work: Any, ended: int, portal: float, deadline: float, cap: int, result: Any) -> tuple[Any, Any]:
    """Finish the rays that have ended, and list those at a portal after the lanes. Counts these, and the capped."""
    (pool, _, lanes), (exits, arcs) = work, result
    at_portals = finished = uint64(0)
    for j in range(ended):
        i = lanes[j] & LANES - 1
        goes_on = uint64((pool[LEAD + i] == portal) & (deadline - pool[DEADLINE + i] < cap))
        lanes[_AT_PORTALS + at_portals], lanes[_FINISHED + finished] = i, i
        at_portals, finished = at_portals + goes_on, finished + uint64(1) - goes_on
    capped = int64(0)
    for j in range(finished):
        i = lanes[_FINISHED + uint64(j)] & LANES - 1
        ray, lead = uint64(int64(pool[RAY + i])), int64(select(pool[LEAD + i] == portal, plain.CAPPED, pool[LEAD + i]))
        exits[ray], arcs[ray], capped = lead, deadline - pool[DEADLINE + i], capped + (lead < 0)
    return int64(at_portals), capped


@inlined
def _store(events: Floats, j: int, queue: float, state: tuple[float, ...]) -> None:
    events[_QUEUE + j] = queue
    events[_SHIFT + j], events[_DEPTH + j], events[_SINE + j], events[_AWAY + j], events[_ARCS + j] = state


@inner
def _hand_on(work: Any, events: Floats, count: int, region: int, world: Any, deadline: float, queues: Any) -> None:
    """Send on the rays at portals: through a corridor or back from it if a table holds their fate, or onto the slope.

    Short loops let a core work on many rays at once.
    """
    (pool, streams, lanes), (flats, terrain, _) = work, world
    sides, first_side, on_slopes = flats.regions.sides, flats.regions.starts[region, 0], len(queues[1]) - 1.0
    for j in range(count):
        i = lanes[_AT_PORTALS + uint64(j)] & LANES - 1
        side = uint64(first_side + int64(pool[SIDE + i]))
        tx, ty, entrance = sides[side, TANGENT_X], sides[side, TANGENT_Y], flats.first_entrance[side]
        along, last = tx * pool[X + i] + ty * pool[Y + i], flats.first_entrance[side + uint64(1)] - 1
        while entrance < last and along > flats.entrances[uint64(entrance), corridors.HIGH]:
            entrance += 1
        events[_TX + j], events[_TY + j], events[_ALONG + j], events[_SINE + j] = tx, ty, along, pool[SINE + i]
        events[_ENTRANCE + j] = entrance if entrance <= last else len(flats.entrances) - 1
        # On the slope a ray would draw the same free path.
        events[_FREE + j], events[_CHANCE + j] = plain.two_uniforms(streams[i] ^ slopes.FREE_PATH)
    for j in range(count if terrain.mean_free_path < np.inf else 0):
        events[_FREE + j] = -math.log(events[_FREE + j])
    for j in range(count):
        sine = events[_SINE + j]
        place = 1 + sine / (1 + math.sqrt(abs(1 - sine * sine)))
        events[_PLACE + j] = select(abs(place) < 1.999999, abs(place), 1.999999) * (0.5 * corridors.INTERVALS)
    for j in range(count):
        entrance, interval = flats.entrances[uint64(int64(events[_ENTRANCE + j]))], np.floor(events[_PLACE + j])
        row, share = uint64(int64(entrance[corridors.TABLE] + interval)), events[_PLACE + j] - interval
        a, b, along, sine = flats.tables[row], flats.tables[row + uint64(1)], events[_ALONG + j], events[_SINE + j]
        inside = (along + a[corridors.LOWEST] > entrance[corridors.LOW]) & (
            along + a[corridors.HIGHEST] < entrance[corridors.HIGH]
        )
        if not inside & (terrain.mean_free_path * events[_FREE + j] > a[corridors.LONGEST]):
            i = lanes[_AT_PORTALS + uint64(j)] & LANES - 1
            k = look(terrain.grid, terrain.cubics, terrain.level, pool[X + i], pool[Y + i])[1]
            refracted = sine * flats.wave_numbers[region] / k
            if abs(refracted) < 1:
                _store(events, j, on_slopes, (0.0, 0.0, refracted, 1.0, 0.0))
            else:
                _store(events, j, float(region), (0.0, 0.0, sine, -1.0, 0.0))
            continue
        passes = events[_CHANCE + j] < a[corridors.CHANCE] + share * (b[corridors.CHANCE] - a[corridors.CHANCE])
        column, refracted = uint64(corridors.BACK + passes), entrance[corridors.RATIO] * sine + entrance[corridors.KICK]
        shift, away = a[column] + share * (b[column] - a[column]), select(passes, 1.0, 0.0)
        fate = shift, away * entrance[corridors.WIDTH], sine + away * (refracted - sine), 2 * away - 1, 1.0
        _store(events, j, entrance[uint64(corridors.BEFORE + passes)], fate)
        if abs(fate[2]) > 1:  # it cannot get out on the far side, and starts a little uphill of its turning point
            depth = a[corridors.DEPTH] + share * (b[corridors.DEPTH] - a[corridors.DEPTH])
            _store(events, j, on_slopes, (shift, depth, math.copysign(0.9998, refracted), 1.0, 1.0))
    for j in range(count):
        events[_AWAY + j] *= math.sqrt(abs(1 - events[_SINE + j] * events[_SINE + j]))
    for j in range(count):
        i, tx, ty = lanes[_AT_PORTALS + uint64(j)] & LANES - 1, events[_TX + j], events[_TY + j]
        shift, depth, sine, cosine = events[_SHIFT + j], events[_DEPTH + j], events[_SINE + j], events[_AWAY + j]
        x, y = pool[X + i] + shift * tx + depth * ty, pool[Y + i] + shift * ty - depth * tx
        clock = deadline - pool[DEADLINE + i] + events[_ARCS + j]
        state = x, y, sine * tx + cosine * ty, sine * ty - cosine * tx, pool[RAY + i], clock
        wait(queues, int64(events[_QUEUE + j]), state)


@pasted
def _serve(region: int, world: Any, key: int, log: Any, scratch: Any, result: Any) -> Any:
    """Fly a region's rays until its queue is empty and few are left. Gives the number that were capped."""
    (flats, terrain, cap), (work, index, events, _, queues) = world, scratch
    (pool, _, lanes), (waiting, sizes) = work, queues
    walls = _walls(flats.regions, region, terrain.slack)
    physics = terrain.bending / flats.wave_numbers[region], terrain.specularity, terrain.mean_free_path
    plain.set_bands(walls.discs, physics[0], walls.slack, index[0])
    count = free = min(sizes[region], LANES)
    capped, few, clock = int64(0), count // 3, 0.0
    for i in range(count):
        lanes[i] = i
    while True:
        taken = min(free, sizes[region])
        _refill(work, taken, waiting[region], sizes[region], key, clock + cap)
        sizes[region] -= taken
        count = plain.close_gaps(work, count, taken, free)
        if count <= few or capped >= LANES:
            break
        clock += 1
        free = plain.fly(work, index, count, walls, physics, clock, log)
        at_portals, lost = _sort_out(work, free, flats.portal, clock + cap, cap, result)
        _hand_on(work, events, at_portals, region, world, clock + cap, queues)
        capped += lost
    for i in range(count):
        state = pool[X + i], pool[Y + i], pool[UX + i], pool[UY + i], pool[RAY + i], clock + cap - pool[DEADLINE + i]
        wait(queues, region, state)
    return capped


def _tracer() -> Any:
    """The kernel. numba's cache sees edits to its own file only, so it also holds a checksum of those that it uses."""
    here = Path(__file__).parent
    names = (
        "slopes",
        "terrain",
        "tunnelling",
        "edge_factors",
        "corridors",
        "sources",
        "zones",
        "../kernel",
        "../boundary",
    )
    checksum = zlib.crc32(b"".join((here / f"{name}.py").read_bytes() for name in names))

    def trace(flats: Any, terrain: Any, source: Any, patience: int, log: Any, scratch: Any, result: Any) -> int:
        """Fill `result` as `classical.kernel.trace` does. `source` starts with `Pieces.source`."""
        (work, _, _, pool, queues), rays, key = scratch, len(source[1]), source[2]
        sizes, outlets = queues[1], ((queues, flats.wave_numbers), result)
        launched = stepping = capped = int64(0)
        while capped <= patience:
            under_way = stepping
            for size in sizes:
                under_way += size
            more = min(queues[0].shape[1] - under_way, rays - launched)
            if under_way + more == 0:
                break
            _launch(queues, source, launched, launched + more)
            launched, longest, most = launched + more, len(sizes) - 1, sizes[-1] + stepping
            for region in range(len(sizes) - 1):
                if sizes[region] > most:
                    longest, most = region, sizes[region]
            if longest < len(sizes) - 1:
                capped += _serve(longest, (flats, terrain, log[2]), key, log, scratch, result)
                continue
            few = min(most, slopes.LANES) // 3
            while capped <= patience and sizes[-1] + stepping > few:
                stepping, lost = slopes.step(pool, stepping, work[2], terrain, key, log, outlets)
                capped += lost
        return checksum

    return compiled(**plain.OPTIONS)(trace)


trace = _tracer()
