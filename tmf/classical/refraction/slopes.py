"""Rays on the slopes, in a pool that is laid out as that of `classical.kernel`.

A ray has the momentum p = |k| u along its direction u. In a time τ that runs as ds = |k| dτ it obeys Newton's law

    dx/dτ = p,    dp/dτ = k g ± b ẑ × p,

which stays smooth where k passes through 0. A step is a parabola, closed by the trapezoid rule.
"""

import math
from typing import Any

import numpy as np
from numba import int32, int64, uint32, uint64
from numpy.typing import NDArray

from tmf.classical.boundary import OFFSET, TANGENT_X, TANGENT_Y
from tmf.classical.kernel import CAPPED, GOLDEN, STRIDE, inlined, inner, pasted, pick, select, two_uniforms
from tmf.classical.refraction.edge_factors import factor
from tmf.classical.refraction.terrain import (
    NOTHING,
    TINY,
    crossing,
    find_block,
    find_cell,
    line_at,
    look,
    obstacle,
    read_block,
    read_four_cells,
)
from tmf.classical.refraction.tunnelling import surely_stays, tunnel
from tmf.classical.refraction.zones import DETAIL, EDGE, KIND, PORTAL

Floats = NDArray[np.float64]

# The errors of its steps now and then draw a ray into a closed orbit. It is capped after so many that meet nothing.
MOST_STEPS = 200_000
LANES = 128
_ROW = LANES + 8
# A ray's state. Its clock counts its arcs, and _FREE is the path that is left before it collides in the bulk.
_X, _Y, _PX, _PY, _RAY, _CLOCK, _K, _GX, _GY, _STRIDE, _CELL, _DEADLINE, _FREE = range(0, 13 * _ROW, _ROW)
# Scratch rows: the step, what it meets, the potential at its end, and the state at its start.
_TIME, _DX, _DY, _SIDE, _EVENT, _NEW_K, _NEW_GX, _NEW_GY = range(13 * _ROW, 21 * _ROW, _ROW)
_OLD_PX, _OLD_PY, _OLD_K, _OLD_GX, _OLD_GY = range(21 * _ROW, 26 * _ROW, _ROW)
_U, _V, _COUNT, _SHARE = _OLD_PX, _OLD_PY, _OLD_K, _OLD_GX
POOL = 26 * _ROW
_BULK = -2.0  # in place of a line
_TURNED, _ROUGH, _OTHER = 1.0, 2.0, 0.5  # the events of a step
_GOES_ON, _LEFT = -2, -3  # in place of the lead in which a ray ends; the last is into a flat region
_BY_SLOPE, _BY_FIELD = 0.4, 0.25  # radians that a step may turn
_MOST_ERROR = 0.3  # of k², by which p² may be off after a step
_SHORTEST = 1e-3  # of its cell's stride; a step is not taken back below this
FREE_PATH, _DIRECTION, _TUNNEL = (np.uint64(n << 60) for n in (1, 2, 3))  # what a ray draws random numbers for


@inlined
def stream(key: Any, ray: Any, clock: Any) -> Any:
    """The counter of a ray's random numbers, which depends on its number and its clock alone."""
    return uint64(key + int64(ray)) * STRIDE + uint64(int64(clock)) * GOLDEN


@inlined
def _draw(pool: Floats, i: int, key: int, purpose: Any) -> tuple[float, float]:
    return two_uniforms(stream(key, pool[_RAY + i], pool[_CLOCK + i]) ^ purpose)


@inlined
def _free_path(pool: Floats, i: int, terrain: Any, key: int) -> float:
    if terrain.mean_free_path == np.inf:
        return np.inf
    return -terrain.mean_free_path * math.log(_draw(pool, i, key, FREE_PATH)[0])


@inlined
def wait(queues: Any, queue: Any, ray: tuple[float, ...]) -> None:
    """Let a ray wait for its region, or for the slopes, as its place, its direction, its number and its clock."""
    waiting, sizes = queues
    row = waiting[uint64(queue), uint64(sizes[uint64(queue)])]
    row[0], row[1], row[2], row[3], row[4], row[5] = ray
    sizes[uint64(queue)] += 1


@inlined
def _place(pool: Floats, i: int, terrain: Any, x: float, y: float, ux: float, uy: float) -> None:
    """Put a lane's ray at a point, with a direction of any length."""
    cell, k, pool[_GX + i], pool[_GY + i], _ = look(terrain.grid, terrain.cubics, terrain.level, x, y)
    size = abs(k) / math.sqrt(ux * ux + uy * uy + TINY)
    pool[_X + i], pool[_Y + i], pool[_PX + i], pool[_PY + i], pool[_K + i] = x, y, size * ux, size * uy, k
    pool[_CELL + i], pool[_STRIDE + i] = cell, terrain.grid.strides[cell]


# A step of every ray


@inner
def _plan(pool: Floats, count: int, terrain: Any) -> None:
    """Each ray's next step, as its time and its chord."""
    turning = (terrain.bending / _BY_FIELD) ** 2 + TINY
    for i in range(count):
        k, gx, gy, stride, free = pool[_K + i], pool[_GX + i], pool[_GY + i], abs(pool[_STRIDE + i]), pool[_FREE + i]
        time = stride / math.sqrt(k * k + stride * stride * ((gx * gx + gy * gy) / _BY_SLOPE**2 + turning) + TINY)
        pool[_SIDE + i], pool[_TIME + i] = select(free < time * abs(k), _BULK, NOTHING) + 0.0, time
    for i in range(count if terrain.mean_free_path < np.inf else 0):
        pool[_TIME + i] = min(pool[_TIME + i], max(pool[_FREE + i], 0.0) / (abs(pool[_K + i]) + TINY))
    for i in range(count):
        k, time = pool[_K + i], pool[_TIME + i]
        wx, wy = pool[_PX + i] + 0.5 * time * k * pool[_GX + i], pool[_PY + i] + 0.5 * time * k * pool[_GY + i]
        turn = 0.5 * terrain.bending * math.copysign(time, k)
        scale = time / (1 + turn * turn)
        pool[_DX + i], pool[_DY + i] = (wx - turn * wy) * scale, (wy + turn * wx) * scale
        pool[_SHARE + i] = 1.0


@inlined
def _path(pool: Floats, i: int) -> tuple[float, ...]:
    ax, ay = pool[_PX + i] * pool[_TIME + i], pool[_PY + i] * pool[_TIME + i]
    return pool[_X + i], pool[_Y + i], ax, ay, pool[_DX + i] - ax, pool[_DY + i] - ay


@inner
def _cut_short(pool: Floats, count: int, terrain: Any, lanes: NDArray) -> None:
    """End each step at the first line in its way. A few lines are tested in SIMD lanes, and many by their cells."""
    for index in range(terrain.direct):
        line = line_at(terrain, index)
        for i in range(count):
            t, best = crossing(line, _path(pool, i), terrain.slack), pool[_SHARE + i]
            pool[_SHARE + i], pool[_SIDE + i] = pick(t < best, t, best), pick(t < best, float(index), pool[_SIDE + i])
    near = uint64(0)
    for i in range(0 if terrain.direct else count):
        lanes[near] = i
        near += uint64(pool[_STRIDE + i] < 0)
    for j in range(near):
        i = lanes[j] & LANES - 1
        side, pool[_SHARE + i] = obstacle(terrain, uint64(int32(pool[_CELL + i])), _path(pool, i), True)
        pool[_SIDE + i] = select(side >= 0, side, pool[_SIDE + i])
    for i in range(count):
        (_, _, ax, ay, cx, cy), t = _path(pool, i), pool[_SHARE + i]
        pool[_DX + i], pool[_DY + i], pool[_TIME + i] = t * (ax + t * cx), t * (ay + t * cy), t * pool[_TIME + i]


@inner
def _advance(pool: Floats, count: int, grid: Any, cubics: Any) -> None:
    """Take each step, and read the potential at its end.

    This is `look` in parts, so that the arithmetic runs in SIMD lanes and the reads from memory overlap.
    """
    for i in range(count):
        x, y = pool[_X + i] + pool[_DX + i], pool[_Y + i] + pool[_DY + i]
        pool[_X + i], pool[_Y + i], pool[_CLOCK + i] = x, y, pool[_CLOCK + i] + 1
        pool[_CELL + i], pool[_U + i], pool[_V + i] = find_block(grid, x, y)
    for i in range(count):
        pool[_CELL + i], pool[_COUNT + i] = read_block(grid, pool[_CELL + i])
    for i in range(count):
        found = find_cell(pool[_CELL + i], pool[_COUNT + i], pool[_U + i], pool[_V + i])
        pool[_CELL + i], pool[_U + i], pool[_V + i] = found
    for i in range(count):
        cell = uint32(int32(pool[_CELL + i]))
        pool[_STRIDE + i], pool[_NEW_K + i] = grid.strides[cell], cubics[cell, 0]  # the second fetches the cubic early
    for i in range(0, count, 4):  # the lanes past the last ray hold cells too
        read_four_cells(cubics, pool, (_CELL + i, _U + i, _V + i, _NEW_K + i, _NEW_GX + i, _NEW_GY + i))


@inner
def _close(pool: Floats, count: int, terrain: Any) -> None:
    """The momentum at the end of each step, with |p| = |k| restored, and the step's event.

    Where the slope kept its direction the error is mended along it, which keeps the wave number along a straight
    junction. Elsewhere, and among puddles, that would scatter the ray, and p is only scaled.
    """
    for i in range(count):
        k, gx, gy, px, py = pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_PX + i], pool[_PY + i]
        scale, half = -pool[_COUNT + i] * terrain.grid.fineness, 0.5 * pool[_TIME + i]
        new_k, new_gx, new_gy = terrain.level - pool[_NEW_K + i], scale * pool[_NEW_GX + i], scale * pool[_NEW_GY + i]
        pool[_OLD_PX + i], pool[_OLD_PY + i], pool[_OLD_K + i], pool[_OLD_GX + i], pool[_OLD_GY + i] = px, py, k, gx, gy
        bending = terrain.bending * math.copysign(1.0, k)
        pool[_PX + i] = px + half * (k * gx + new_k * new_gx) - bending * pool[_DY + i]
        pool[_PY + i] = py + half * (k * gy + new_k * new_gy) + bending * pool[_DX + i]
        pool[_K + i], pool[_GX + i], pool[_GY + i] = new_k, new_gx, new_gy
        pool[_FREE + i] -= half * (abs(k) + abs(new_k))
    for i in range(count):
        k, gx, gy, px, py = pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_PX + i], pool[_PY + i]
        nx, ny, swing = gx + pool[_OLD_GX + i], gy + pool[_OLD_GY + i], gx * pool[_OLD_GY + i] - gy * pool[_OLD_GX + i]
        norm, across, square = nx * nx + ny * ny, nx * px + ny * py, px * px + py * py
        error, doubt = k * k - square, 0.02 * norm * norm + 500 * swing * swing
        mend = error * norm * across / max(2 * (doubt * square + norm * across**2), abs(error) * norm * norm + TINY)
        mend = select(abs(pool[_STRIDE + i]) < terrain.grid.random_stride, mend, 0.0)
        pool[_PX + i], pool[_PY + i] = px + mend * nx, py + mend * ny
        pool[_EVENT + i] = abs(error) - _MOST_ERROR * max(k * k, pool[_OLD_K + i] ** 2)
    tunnels = terrain.steepest > 0
    for i in range(count):
        k, px, py = pool[_K + i], pool[_PX + i], pool[_PY + i]
        scale = abs(k) / math.sqrt(px * px + py * py + TINY)
        pool[_PX + i], pool[_PY + i] = scale * px, scale * py
        before = pool[_OLD_K + i] * (pool[_OLD_GX + i] * pool[_OLD_PX + i] + pool[_OLD_GY + i] * pool[_OLD_PY + i])
        turned = tunnels & (before < 0) & (k * (pool[_GX + i] * px + pool[_GY + i] * py) > 0)
        other = (pool[_SIDE + i] != NOTHING) | (pool[_CLOCK + i] >= pool[_DEADLINE + i])
        rough = (pool[_EVENT + i] > 0) & (pool[_TIME + i] > 0)
        pool[_EVENT + i] = select(rough, _ROUGH, select(turned, _TURNED, select(other, _OTHER, 0.0))) + 0.0


# What befalls single rays


@inner
def _record(pool: Floats, i: int, log: Any, chord: tuple[float, ...], ux: float, uy: float) -> None:
    """Write a ray's latest arc, which has this start and chord and leaves along u."""
    (starts, record, _), (x, y, dx, dy), ray = log, chord, int64(pool[_RAY + i])
    row = record[min(starts[ray] + int64(pool[_CLOCK + i]), starts[ray + 1]) - 1]
    half_turn = math.atan2(ux * dy - uy * dx, ux * dx + uy * dy)
    size, length = math.sqrt(ux * ux + uy * uy), math.sqrt(dx * dx + dy * dy)
    if abs(half_turn) > 1 or size == 0:  # a sharp turn is better drawn as its chord
        ux, uy, size, half_turn = dx, dy, length, 0.0
    length *= half_turn / math.sin(half_turn) if half_turn else 1.0
    row[0], row[1], row[2], row[3] = x, y, ux / (size + TINY), uy / (size + TINY)
    row[4], row[5] = length, 2 * half_turn / (length + TINY)


@inlined
def _chord(pool: Floats, i: int) -> tuple[float, float, float, float]:
    return pool[_X + i] - pool[_DX + i], pool[_Y + i] - pool[_DY + i], pool[_DX + i], pool[_DY + i]


@inlined
def _took_back(pool: Floats, i: int, terrain: Any, log: Any) -> bool:
    """Undo a step that was too long, so that a shorter one follows."""
    x, y, dx, dy = _chord(pool, i)
    length = math.sqrt(dx * dx + dy * dy)
    if not length > _SHORTEST * abs(pool[_STRIDE + i]):
        return False
    pool[_FREE + i] += 0.5 * pool[_TIME + i] * (abs(pool[_K + i]) + abs(pool[_OLD_K + i]))
    _place(pool, i, terrain, x, y, pool[_OLD_PX + i], pool[_OLD_PY + i])
    pool[_STRIDE + i] = math.copysign(length / 2.5, pool[_STRIDE + i])
    if len(log[1]):
        _record(pool, i, log, (x, y, 0.0, 0.0), 0.0, 0.0)
    return True


@inlined
def _tunnelled(pool: Floats, i: int, terrain: Any, key: int, log: Any) -> bool:
    """Try the junction from the point of the last step at which |k| was least."""
    k, old, gx, gy = pool[_K + i], pool[_OLD_K + i], pool[_GX + i], pool[_GY + i]
    px, py, dx, dy = pool[_OLD_PX + i], pool[_OLD_PY + i], pool[_DX + i], pool[_DY + i]
    before, after = (
        old * (pool[_OLD_GX + i] * px + pool[_OLD_GY + i] * py),
        k * (gx * pool[_PX + i] + gy * pool[_PY + i]),
    )
    t, chance = before / (before - after), _draw(pool, i, key, _TUNNEL)[0]
    ax, ay = px * pool[_TIME + i], py * pool[_TIME + i]
    px, py = px + t * (pool[_PX + i] - px), py + t * (pool[_PY + i] - py)
    if surely_stays(terrain, math.sqrt(px * px + py * py), math.sqrt(gx * gx + gy * gy), chance):
        return False
    x0, y0 = pool[_X + i] - dx, pool[_Y + i] - dy
    x, y = x0 + t * (ax + t * (dx - ax)), y0 + t * (ay + t * (dy - ay))
    passed, far_x, far_y, px, py = tunnel(terrain, (x, y, px, py, math.copysign(1.0, k)), chance)
    if passed:
        if len(log[1]):
            _record(pool, i, log, (x0, y0, x - x0, y - y0), ax, ay)
        pool[_CLOCK + i] += 1
        if len(log[1]):
            _record(pool, i, log, (x, y, far_x - x, far_y - y), far_x - x, far_y - y)
        _place(pool, i, terrain, far_x, far_y, px, py)
    return passed


@inlined
def _meet(pool: Floats, i: int, terrain: Any, key: int, flats: Any) -> int:
    """Let a ray end in a mouth, leave through a portal, cross a gate's edge, or turn at a wall or in the bulk."""
    side, k, px, py = int64(pool[_SIDE + i]), pool[_K + i], pool[_PX + i], pool[_PY + i]
    chance, share = _draw(pool, i, key, _DIRECTION)
    if side < 0:
        pool[_PX + i], pool[_PY + i] = k * math.cos(2 * math.pi * share), k * math.sin(2 * math.pi * share)
        pool[_FREE + i] = _free_path(pool, i, terrain, key)
        return _GOES_ON
    line = terrain.lines[uint64(side)]
    kind, detail, offset, tx, ty = int64(line[KIND]), line[DETAIL], line[OFFSET], line[TANGENT_X], line[TANGENT_Y]
    if kind >= 0:
        return kind
    along, run, rise = tx * pool[_X + i] + ty * pool[_Y + i], tx * px + ty * py, abs(ty * px - tx * py)
    if kind == PORTAL:  # Snell's law takes up the tail of the gate's edge, which matters beside a neutral region
        queues, wave_numbers = flats
        sine = math.copysign(1.0, k) * run / wave_numbers[uint64(int64(detail))]
        if abs(sine) < 1:
            cosine, x, y = math.sqrt(1 - sine * sine), along * tx - offset * ty, along * ty + offset * tx
            direction = sine * tx + cosine * ty, sine * ty - cosine * tx
            wait(queues, int64(detail), (x, y, direction[0], direction[1], pool[_RAY + i], pool[_CLOCK + i]))
            return _LEFT
    elif kind == EDGE:
        # A ray that the far side cannot hold is turned by its path, and a p-n junction acts at the turning point.
        half_step = 0.5 * terrain.steps[uint64(side)]
        held = abs(run) < abs(k) - half_step
        if not held or chance < factor(terrain.factors, detail * k, detail * half_step, detail * run):
            rise = -rise
        offset += math.copysign(3 * terrain.slack, rise)  # clear of both faces
    elif chance > terrain.specularity:
        run, rise = abs(k) * (2 * share - 1), 2 * abs(k) * math.sqrt(share * (1 - share))
    pool[_X + i], pool[_Y + i] = along * tx - offset * ty, along * ty + offset * tx
    pool[_PX + i], pool[_PY + i] = run * tx - rise * ty, run * ty + rise * tx
    return _GOES_ON


@inner
def _settle(pool: Floats, count: int, lanes: NDArray, terrain: Any, key: int, log: Any, outlets: Any) -> Any:
    """Act on the events of a step. Gives the number of rays that are left, and of those that were capped."""
    flats, (exits, arcs) = outlets
    events = capped = int64(0)
    for i in range(count):
        lanes[uint64(events)] = i
        events += pool[_EVENT + i] > 0
    for i in range(count if len(log[1]) else 0):
        _record(pool, i, log, _chord(pool, i), pool[_OLD_PX + i], pool[_OLD_PY + i])
    for j in range(events - 1, -1, -1):
        i, fate = lanes[j] & LANES - 1, _GOES_ON
        undone = pool[_EVENT + i] == _ROUGH and _took_back(pool, i, terrain, log)
        undone = undone or (pool[_EVENT + i] == _TURNED and _tunnelled(pool, i, terrain, key, log))
        if not undone and pool[_SIDE + i] != NOTHING:
            fate = _meet(pool, i, terrain, key, flats)
            pool[_DEADLINE + i] = min(pool[_CLOCK + i] + MOST_STEPS, log[2])
        if fate == _GOES_ON and pool[_CLOCK + i] < pool[_DEADLINE + i]:
            continue
        if fate != _LEFT:
            ray = uint64(int64(pool[_RAY + i]))
            exits[ray], arcs[ray], capped = max(fate, CAPPED), pool[_CLOCK + i], capped + (fate < 0)
        count -= 1
        for row in range(_X, _FREE + 1, _ROW):
            pool[row + i] = pool[row + count]
    return count, capped


@inner
def _fill(pool: Floats, count: int, terrain: Any, key: int, cap: int, queues: Any) -> int:
    """Take waiting rays into the free lanes, and give the number of rays."""
    waiting, sizes = queues
    while count < LANES and sizes[-1]:
        sizes[-1] -= 1
        i, ray = count & LANES - 1, waiting[-1, sizes[-1]]
        _place(pool, i, terrain, ray[0], ray[1], ray[2], ray[3])
        pool[_RAY + i], pool[_CLOCK + i], pool[_DEADLINE + i] = ray[4], ray[5], min(ray[5] + MOST_STEPS, cap)
        pool[_FREE + i], count = _free_path(pool, i, terrain, key), count + 1
    return count


@pasted
def step(pool: Floats, count: int, lanes: NDArray, terrain: Any, key: int, log: Any, outlets: Any) -> Any:
    """One step of as many rays as the pool holds. Gives the number that are left in it, and of those capped."""
    count = _fill(pool, count, terrain, key, log[2], outlets[0][0])
    _plan(pool, count, terrain)
    _cut_short(pool, count, terrain, lanes)
    _advance(pool, count, terrain.grid, terrain.cubics)
    _close(pool, count, terrain)
    return _settle(pool, count, lanes, terrain, key, log, outlets)
