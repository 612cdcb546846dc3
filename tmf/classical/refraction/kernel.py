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
from tmf.classical.kernel import DEADLINE, LANES, LEAD, RAY, SIDE, SINE, UX, UY, X, Y, inlined, inner, pasted, select
from tmf.classical.refraction import corridors, slopes, sources
from tmf.classical.refraction.slopes import stream, wait
from tmf.classical.refraction.terrain import look

Floats = NDArray[np.float64]

_MOST_WAITING = 2**20  # places in all the queues, unless that leaves too few in each


class Flats(NamedTuple):
    """The flat regions at one point of a sweep."""

    regions: Any  # `zones.Regions`
    wave_numbers: Floats  # k in each
    portal: float  # the lead that stands for the portals
    first_entrance: NDArray[np.int64]  # this and the rest as in `corridors`
    entrances: Floats
    tables: Floats


def workspace(regions: Any) -> tuple[Any, ...]:
    """The plain tracer's workspace, the pool of the slopes, and the queues with their lengths."""
    count, indexed = len(regions.starts), (np.diff(regions.starts[:, 0]) - regions.counts[:, 0]).max(initial=0)
    queues = np.empty((count, min(max(_MOST_WAITING // count, 2 * LANES), 8 * LANES), 6)), np.zeros(count, np.int64)
    return *plain.workspace(len(regions.discs), int(indexed)), plain.aligned(slopes.POOL), queues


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


@inlined
def _crossed(
    flats: Any, side: Any, ray: tuple[float, ...], draws: tuple[float, ...], bending: float, queues: Any
) -> bool:
    """Send a ray through a corridor or back from it, if a table holds its fate."""
    (x, y, sine, number, clock), (free_path, chance) = ray, draws
    tx, ty = flats.regions.sides[side, TANGENT_X], flats.regions.sides[side, TANGENT_Y]
    along, place = tx * x + ty * y, min(abs(sine + 1), 1.999999) * (0.5 * corridors.INTERVALS)
    for index in range(flats.first_entrance[side], flats.first_entrance[side + uint64(1)]):
        entrance, interval = flats.entrances[uint64(index)], int64(place)
        table, share = flats.tables[uint64(int64(entrance[corridors.TABLE]))], place - interval
        a, b = table[uint64(interval)], table[uint64(interval + 1)]
        inside = along + a[corridors.LOWEST] > entrance[corridors.LOW]
        inside &= along + a[corridors.HIGHEST] < entrance[corridors.HIGH]
        if not inside & (free_path > a[corridors.LONGEST]):
            continue
        before, beyond = uint64(int64(entrance[corridors.BEFORE])), uint64(int64(entrance[corridors.BEYOND]))
        width = entrance[corridors.WIDTH]
        refracted = (flats.wave_numbers[before] * sine + bending * width) / flats.wave_numbers[beyond]
        passes = chance < a[corridors.CHANCE] + share * (b[corridors.CHANCE] - a[corridors.CHANCE])
        column = uint64(corridors.BACK + passes)
        shift, depth = a[column] + share * (b[column] - a[column]), width * passes
        if passes & (abs(refracted) >= 1):  # it cannot get out on the far side, and starts from its turning point there
            depth, run = (
                a[corridors.DEPTH] + share * (b[corridors.DEPTH] - a[corridors.DEPTH]),
                math.copysign(50, refracted),
            )
            x, y = x + shift * tx + depth * ty, y + shift * ty - depth * tx
            wait(queues, len(queues[1]) - 1, (x, y, run * tx + ty, run * ty - tx, number, clock + 1))
            return True
        sine = select(passes, refracted, sine)
        cosine = math.sqrt(1 - sine * sine) * (2 * passes - 1)
        x, y = x + shift * tx + depth * ty, y + shift * ty - depth * tx
        state = x, y, sine * tx + cosine * ty, sine * ty - cosine * tx, number, clock + 1
        wait(queues, before + uint64(passes) * (beyond - before), state)
        return True
    return False


@inner
def _hand_on(work: Any, ended: int, region: int, world: Any, deadline: float, queues: Any, result: Any) -> int:
    """Finish the rays that have ended, and send on those at a portal. Gives the number that were capped."""
    (pool, streams, lanes), (flats, terrain, cap), (exits, arcs) = work, world, result
    capped, at_portals, first_side = int64(0), uint64(0), flats.regions.starts[region, 0]
    for j in range(ended):  # with no branch; a ray that goes on will overwrite its exit
        i = lanes[j] & LANES - 1
        ray, clock = uint64(int64(pool[RAY + i])), deadline - pool[DEADLINE + i]
        goes_on = (pool[LEAD + i] == flats.portal) & (clock < cap)
        lead = int64(select(pool[LEAD + i] == flats.portal, plain.CAPPED, pool[LEAD + i]))
        exits[ray], arcs[ray], lanes[uint64(LANES) + at_portals] = lead, clock, i
        at_portals, capped = at_portals + uint64(goes_on), capped + ((lead < 0) & ~goes_on)
    for j in range(at_portals):
        i = lanes[uint64(LANES) + uint64(j)] & LANES - 1
        x, y, sine, number = pool[X + i], pool[Y + i], pool[SINE + i], pool[RAY + i]
        side, clock = uint64(first_side + int64(pool[SIDE + i])), deadline - pool[DEADLINE + i]
        survival, chance = plain.two_uniforms(streams[i] ^ slopes.FREE_PATH)  # on a slope it draws the same free path
        free_path = -terrain.mean_free_path * math.log(survival) if terrain.mean_free_path < np.inf else np.inf
        if _crossed(flats, side, (x, y, sine, number, clock), (free_path, chance), terrain.bending, queues):
            continue
        tx, ty = flats.regions.sides[side, TANGENT_X], flats.regions.sides[side, TANGENT_Y]
        refracted = sine * flats.wave_numbers[region] / look(terrain.grid, terrain.cubics, terrain.level, x, y)[1]
        passes = abs(refracted) < 1
        sine = select(passes, refracted, sine)
        cosine = math.sqrt(max(1 - sine * sine, 0.0)) * (2 * passes - 1)
        state = x, y, sine * tx + cosine * ty, sine * ty - cosine * tx, number, clock
        wait(queues, len(queues[1]) - 1 if passes else region, state)
    return capped


@pasted
def _serve(region: int, world: Any, key: int, log: Any, scratch: Any, result: Any) -> int:
    """Fly a region's rays until its queue is empty and few are left. Gives the number that were capped."""
    (flats, terrain, cap), (work, index, _, queues) = world, scratch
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
        capped += _hand_on(work, free, region, world, clock + cap, queues, result)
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
        (work, _, pool, queues), rays, key = scratch, len(source[1]), source[2]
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
