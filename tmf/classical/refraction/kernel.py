"""The tracer in a potential. Rays take exact arcs where it is flat, and short steps on a slope.

Everything is a wave number. k = (E − V)/ħv is negative for holes, g is its gradient, and b = eB/ħ. On a slope a ray has
the momentum p = |k| u along its direction u, and in a time τ that runs as ds = |k| dτ it obeys Newton's law

    dx/dτ = p,    dp/dτ = k g ± b ẑ × p,

which stays smooth where k passes through 0. A step is a parabola, closed by the trapezoid rule.

Flat regions and slopes each have a pool of rays, laid out as in `classical.kernel`, which also explains *nearness*.
Rays change pools at a portal and on reaching a flat cell. numba's cache sees edits to this file only, so everything
that the kernel inlines is here.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import float32, float64, int32, int64, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from tmf.base.compiling import compiled
from tmf.classical.boundary import (
    FAN,
    HALF_LENGTH,
    LEAD,
    MIDDLE,
    MIDDLE_X,
    MIDDLE_Y,
    OFFSET,
    PLACE,
    REACH,
    TANGENT_X,
    TANGENT_Y,
)
from tmf.classical.refraction.cells import EDGE, MIXED, PORTAL, Grid, Lines
from tmf.classical.refraction.sources import ALONG_X, ALONG_Y, LENGTH, SHARE_AFTER, SHARE_BEFORE, X, Y
from tmf.classical.refraction.steps import KNEE, LARGEST
from tmf.device.outline import WALL

Floats = NDArray[np.float64]


class Physics(NamedTuple):
    """The numbers of one point of a sweep."""

    level: float  # E/ħv in 1/µm
    bending: float  # b in 1/µm²
    specularity: float
    mean_free_path: float  # µm
    steepest: float  # the largest |g|, or NaN if nothing can tunnel
    cap: int


# All that the tracer reads, in one flat tuple: cubics and steps are those of `Patches`, and factors `steps.factors`.
World = namedtuple("World", [*Grid._fields, *Lines._fields, "cubics", "steps", "factors", *Physics._fields])  # type: ignore[misc]

_LANES = 128
_ROW = _LANES + 8
# A ray's state. In the flat pool p is a unit vector, and the rows from _GX on are not kept.
_X, _Y, _PX, _PY, _K, _RAY, _CLOCK, _GX, _GY, _STRIDE, _CELL, _FREE = range(0, 12 * _ROW, _ROW)
# Scratch rows: the step or flight, what it meets, the potential at its end, and the state at its start.
_TIME, _DX, _DY, _SIDE, _EVENT, _NEW_K, _NEW_GX, _NEW_GY = range(12 * _ROW, 20 * _ROW, _ROW)
_OLD_PX, _OLD_PY, _OLD_K, _OLD_GX, _OLD_GY, _OLD_CELL = range(20 * _ROW, 26 * _ROW, _ROW)
_HALF, _NEAR, _ROOT, _PATH = _OLD_PX, _OLD_PY, _OLD_K, _TIME
_POOL = 26 * _ROW
_NOTHING, _BULK = -1.0, -2.0  # in place of a side
_TURNED, _ROUGH, _OTHER = 1.0, 2.0, 0.5  # the events of a step
_CAPPED, _GOES_ON, _MOVES = -1, -2, -3  # in place of the lead in which a ray ends; the last is to the other pool
_BY_SLOPE, _BY_FIELD = 0.4, 0.25  # radians that a step may turn
_MOST_ERROR = 0.05  # of k², by which p² may be off after a step
_HAIR = 1e-4  # of the slack: the least height of a ray above a line
_TINY = 1e-150
_FREE_PATH, _DIRECTION, _TUNNEL = range(3)  # what a ray draws random numbers for in one step
# Gauss's rule after the substitution x = 3t² − 2t³, which takes a square root at either end in its stride.
_T, _W = (np.polynomial.legendre.leggauss(4) + np.array([[1], [0]])) / 2
_RULE = tuple(zip((_T**2 * (3 - 2 * _T)).tolist(), (6 * _T * (1 - _T) * _W).tolist(), strict=True))

_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_INNER |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_compiled = numba.njit(**_INNER)
_inlined = numba.njit(forceinline=True, **_INNER)
_intrinsic: Any = intrinsic


@_intrinsic
def _blend(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a` if the condition holds and otherwise `b`, with no branch."""
    return float64(condition, float64, float64), lambda context, builder, signature, values: builder.select(*values)


@_inlined
def _draw(pool: Floats, i: int, key: int, purpose: int) -> tuple[float, float]:
    """Two numbers between 0 and 1 from SplitMix64, which depend on the ray's number and its clock alone."""
    count = uint64(key + int64(pool[_RAY + i])) * uint64(2**24 + 1) + uint64(4 * int64(pool[_CLOCK + i]) + purpose)
    z = count * uint64(0x9E3779B97F4A7C15)
    for shift, factor in (uint64(30), uint64(0xBF58476D1CE4E5B9)), (uint64(27), uint64(0x94D049BB133111EB)):
        z = (z ^ z >> shift) * factor
    z ^= z >> uint64(31)
    return (int32(z >> uint64(32)) + 0.5) * 2.0**-32 + 0.5, (int32(z) + 0.5) * 2.0**-32 + 0.5


@_inlined
def _free_path(pool: Floats, i: int, world: Any, key: int) -> float:
    if world.mean_free_path == np.inf:
        return np.inf
    return -world.mean_free_path * math.log(_draw(pool, i, key, _FREE_PATH)[0])


@_inlined
def _cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> tuple[Any, Any, Any]:
    """a + bt + ct² + dt³, its slope, and half its second derivative."""
    inner = c + d * t
    middle, outer = b + inner * t, inner + d * t
    return a + middle * t, middle + outer * t, outer + d * t


@_inlined
def _look(world: Any, x: float, y: float) -> tuple[Any, ...]:
    """A point's cell, and there k, its two slopes, and its second derivatives along xx, xy and yy."""
    s, t = (x - world.left) * world.fineness, (y - world.bottom) * world.fineness
    i = min(uint64(int64(s)), uint64(world.blocks.shape[0] - 1))
    j = min(uint64(int64(t)), uint64(world.blocks.shape[1] - 1))
    count = int64(world.blocks[i, j, 1])
    s, t = (s - int64(i)) * count, (t - int64(j)) * count
    column, row = min(uint64(int64(s)), uint64(count - 1)), min(uint64(int64(t)), uint64(count - 1))
    cell = uint64(world.blocks[i, j, 0]) + column * uint64(count) + row
    u, v, c = float32(s - int64(column) - 0.5), float32(t - int64(row) - 0.5), world.cubics[cell]
    a0, b0, c0 = _cubic(c[0], c[4], c[8], c[12], u)
    a1, b1, c1 = _cubic(c[1], c[5], c[9], c[13], u)
    a2, b2, c2 = _cubic(c[2], c[6], c[10], c[14], u)
    a3, b3, c3 = _cubic(c[3], c[7], c[11], c[15], u)
    value, by_v, by_vv = _cubic(a0, a1, a2, a3, v)
    by_u, by_uv, _ = _cubic(b0, b1, b2, b3, v)
    scale, k = -count * world.fineness, float64(float32(world.level) - value)
    bends = -2 * scale * scale * _cubic(c0, c1, c2, c3, v)[0], -scale * scale * by_uv, -2 * scale * scale * by_vv
    return int64(cell), k, scale * by_u, scale * by_v, bends


@_inlined
def _line(world: Any, side: int) -> tuple[float, float, float, float, float]:
    row = world.sides[uint64(side)]
    return row[MIDDLE_X], row[MIDDLE_Y], row[TANGENT_X], row[TANGENT_Y], row[HALF_LENGTH] + world.slack


@_inlined
def _height(line: Any, x: float, y: float, slack: float) -> float:
    """How far in front of a line a point is. One that rounding has put on it, or just behind, is still in front."""
    height = line[2] * (y - line[1]) - line[3] * (x - line[0])
    return _blend(abs(height + 0.5 * slack) < (0.5 + _HAIR) * slack, _HAIR * slack, height)


@_inlined
def _mirror(pool: Floats, i: int, world: Any, key: int, size: float) -> int:
    """End a ray in the mouth that it has met, or turn it at a wall or in the bulk. `size` is that of its momentum."""
    side, px, py = int64(pool[_SIDE + i]), pool[_PX + i], pool[_PY + i]
    if side < 0:
        angle = 2 * math.pi * _draw(pool, i, key, _DIRECTION)[0]
        pool[_PX + i], pool[_PY + i] = size * math.cos(angle), size * math.sin(angle)
        return _GOES_ON
    kind, row = world.kinds[uint64(side)], world.sides[uint64(side)]
    tx, ty = row[TANGENT_X], row[TANGENT_Y]
    along = tx * pool[_X + i] + ty * pool[_Y + i]
    if kind == MIXED:
        place, first, left = row[PLACE] + along, uint64(0), uint64(len(world.mouths))
        while left > 1:
            half = left >> uint64(1)
            first += half * uint64(world.mouths[first + half, MIDDLE] - world.mouths[first + half, REACH] <= place)
            left -= half
        mouth = world.mouths[first]
        kind = int64(_blend(abs(place - mouth[MIDDLE]) <= mouth[REACH], mouth[LEAD], WALL))
    if kind >= 0:
        return kind
    run, rise = tx * px + ty * py, abs(ty * px - tx * py)
    if world.specularity < 1:
        chance, share = _draw(pool, i, key, _DIRECTION)
        if chance > world.specularity:
            run, rise = size * (2 * share - 1), 2 * size * math.sqrt(share * (1 - share))
    pool[_X + i], pool[_Y + i] = along * tx - row[OFFSET] * ty, along * ty + row[OFFSET] * tx
    pool[_PX + i], pool[_PY + i] = run * tx - rise * ty, run * ty + rise * tx
    return _GOES_ON


# Flights through flat regions


@_inlined
def _nearness(pool: Floats, i: int, line: Any, slack: float) -> float:
    """That at which a ray's circle leaves through a line, or NaN."""
    ux, uy, half, height = (
        pool[_PX + i],
        pool[_PY + i],
        pool[_HALF + i],
        _height(line, pool[_X + i], pool[_Y + i], slack),
    )
    rise, bend = 0.5 * (line[2] * uy - line[3] * ux), -half * (half * height + line[2] * ux + line[3] * uy)
    total = math.sqrt(rise * rise + bend * height) + abs(rise)
    return _blend(rise > 0, bend, total) / _blend(rise > 0, total, height)


@_inlined
def _keep_if_first(pool: Floats, i: int, line: Any, side: float, near: float) -> None:
    ux, uy, half, best = pool[_PX + i], pool[_PY + i], pool[_HALF + i], pool[_NEAR + i]
    norm, foot = near * near + half * half, line[2] * (pool[_X + i] - line[0]) + line[3] * (pool[_Y + i] - line[1])
    along = foot * norm + line[2] * (near * ux - half * uy) + line[3] * (near * uy + half * ux)
    first = (abs(along) < line[4] * norm) & (near > best)
    # The added zeros keep the stores from becoming slow masked moves.
    pool[_NEAR + i], pool[_SIDE + i] = _blend(first, near, best) + 0.0, _blend(first, side, pool[_SIDE + i]) + 0.0


@_compiled
def _search_discs(pool: Floats, i: int, world: Any, stack: NDArray) -> None:
    """Improve one ray's first crossing by the sides whose discs its circle touches."""
    x, y, curvature, depth = pool[_X + i], pool[_Y + i], 2 * pool[_HALF + i], len(world.levels) - 1
    size, sign = abs(curvature), math.copysign(1.0, curvature)
    nx, ny, open_groups = -sign * pool[_PY + i], sign * pool[_PX + i], world.levels[1]
    for group in range(open_groups):
        stack[group] = 16 * group
    while open_groups:
        open_groups -= 1
        group, level = stack[open_groups] >> 4, stack[open_groups] & 15
        discs, top = world.discs[uint64(world.levels[level] + group)], open_groups
        for child in range(FAN):
            dx, dy, radius = discs[0, child] - x, discs[1, child] - y, discs[2, child] + 100 * world.slack
            # At a distance d outside the circle, this is d + |κ| d²/2.
            outside, sag = 0.5 * size * (dx * dx + dy * dy) - nx * dx - ny * dy, 0.5 * size * radius * radius
            stack[top] = 16 * (FAN * group + child) + level + 1
            top += (outside <= sag + radius) & ((outside >= sag - radius) | (size * radius > 1))
        if level + 1 < depth:
            open_groups = top
            continue
        for found in range(open_groups, top):
            side = world.indexed + (stack[found] >> 4)
            line = _line(world, side)
            _keep_if_first(pool, i, line, float(side), _nearness(pool, i, line, world.slack))


@_compiled
def _fly(pool: Floats, count: int, world: Any, key: int, stack: NDArray) -> None:
    """Find each ray's next side, or its next collision in the bulk, and the chord that leads there."""
    for i in range(count):
        pool[_HALF + i], pool[_NEAR + i], pool[_SIDE + i] = 0.5 * world.bending / pool[_K + i], -np.inf, _NOTHING
    for side in world.direct:
        line = _line(world, side)
        for i in range(count):
            pool[_ROOT + i] = _nearness(pool, i, line, world.slack)
        for i in range(count):
            _keep_if_first(pool, i, line, float(side), pool[_ROOT + i])
    for i in range(count if len(world.discs) else 0):
        _search_discs(pool, i, world, stack)
    for i in range(count if world.mean_free_path < np.inf else 0):
        path = _free_path(pool, i, world, key)
        turn = pool[_HALF + i] * path
        if pool[_SIDE + i] < 0 or abs(turn) < math.pi:
            near = pool[_HALF + i] / math.tan(turn) if abs(turn) > 1e-8 else 1 / path
            if near > pool[_NEAR + i]:
                pool[_NEAR + i], pool[_SIDE + i], pool[_PATH + i] = near, _BULK, path
    for i in range(count):
        # A circle that only grazed a slope may miss its portal. It makes half a turn, and scatters there.
        ux, uy, half, near = pool[_PX + i], pool[_PY + i], pool[_HALF + i], pool[_NEAR + i]
        near = _blend(near > -np.inf, near, 0.0)
        scale = 1 / (near * near + half * half)
        dx, dy = (near * ux - half * uy) * scale, (near * uy + half * ux) * scale
        pool[_X + i], pool[_Y + i], pool[_DX + i], pool[_DY + i] = pool[_X + i] + dx, pool[_Y + i] + dy, dx, dy
        pool[_PX + i], pool[_PY + i] = ux - 2 * half * dy, uy + 2 * half * dx
        pool[_CLOCK + i] += 1


# Steps on slopes


@_compiled
def _plan(pool: Floats, count: int, world: Any) -> None:
    """Each ray's next step, as its time and its chord. A stride of 0 asks for a step of no length."""
    turning = (world.bending / _BY_FIELD) ** 2 + _TINY
    for i in range(count):
        k, gx, gy, stride, free = pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_STRIDE + i], pool[_FREE + i]
        time = stride / math.sqrt(k * k + stride * stride * ((gx * gx + gy * gy) / _BY_SLOPE**2 + turning) + _TINY)
        pool[_SIDE + i], pool[_TIME + i] = _blend(free < time * abs(k), _BULK, _NOTHING) + 0.0, time
    for i in range(count if world.mean_free_path < np.inf else 0):
        pool[_TIME + i] = min(pool[_TIME + i], max(pool[_FREE + i], 0.0) / (abs(pool[_K + i]) + _TINY))
    for i in range(count):
        k, time = pool[_K + i], pool[_TIME + i]
        wx, wy = pool[_PX + i] + 0.5 * time * k * pool[_GX + i], pool[_PY + i] + 0.5 * time * k * pool[_GY + i]
        turn = 0.5 * world.bending * math.copysign(time, k)
        scale = time / (1 + turn * turn)
        pool[_DX + i], pool[_DY + i] = (wx - turn * wy) * scale, (wy + turn * wx) * scale


@_inlined
def _obstacle(world: Any, cell: int, path: tuple[float, ...], edges: bool) -> tuple[float, float]:
    """The first line that x + at + ct² meets before t = 1, and that t. Gates' edges count only if `edges`."""
    x, y, ax, ay, cx, cy = path
    best, met = 1.0, _NOTHING
    for entry in range(world.first_nearby[uint64(cell)], world.first_nearby[uint64(cell + 1)]):
        side = world.nearby[uint64(entry)]
        line = _line(world, side)
        height, rise, bend = _height(line, x, y, world.slack), line[2] * ay - line[3] * ax, line[2] * cy - line[3] * cx
        if (height + min(rise, 0.0) + min(bend, 0.0) > 0) | (height + max(rise, 0.0) < 0):
            continue
        total = math.sqrt(rise * rise - 4 * bend * height) + abs(rise)
        t = _blend(rise > 0, total, 2 * height) / _blend(rise > 0, -2 * bend, total)
        along = line[2] * (x + t * (ax + t * cx) - line[0]) + line[3] * (y + t * (ay + t * cy) - line[1])
        counts = (world.kinds[uint64(side)] != EDGE) | edges & (world.steps[uint64(side)] > 0)
        first = (t > 0) & (t < best) & (abs(along) < line[4]) & counts
        best, met = _blend(first, t, best), _blend(first, side, met)
    return met, best


@_compiled
def _advance(pool: Floats, count: int, world: Any, lanes: NDArray) -> None:
    """Cut each step short at the first line in its way, take it, and read the potential at its end."""
    near = uint64(0)
    for i in range(count):
        cell = uint64(int64(pool[_CELL + i]))
        lanes[near] = i
        near += uint64(world.first_nearby[cell] < world.first_nearby[cell + uint64(1)])
    for j in range(near):
        i = lanes[j] & _LANES - 1
        ax, ay = pool[_PX + i] * pool[_TIME + i], pool[_PY + i] * pool[_TIME + i]
        cx, cy = pool[_DX + i] - ax, pool[_DY + i] - ay
        side, t = _obstacle(world, int64(pool[_CELL + i]), (pool[_X + i], pool[_Y + i], ax, ay, cx, cy), True)
        if side >= 0:
            pool[_SIDE + i], pool[_DX + i], pool[_DY + i] = side, t * (ax + t * cx), t * (ay + t * cy)
            pool[_TIME + i] *= t
    for i in range(count):
        pool[_X + i], pool[_Y + i] = pool[_X + i] + pool[_DX + i], pool[_Y + i] + pool[_DY + i]
        pool[_OLD_CELL + i], pool[_CLOCK + i] = pool[_CELL + i] + 0.0, pool[_CLOCK + i] + 1
    for i in range(count):
        cell, pool[_NEW_K + i], pool[_NEW_GX + i], pool[_NEW_GY + i], _ = _look(world, pool[_X + i], pool[_Y + i])
        pool[_CELL + i], pool[_STRIDE + i] = cell, world.strides[uint64(cell)]


@_compiled
def _close(pool: Floats, count: int, world: Any) -> None:
    """The momentum at the end of each step, with |p| = |k| restored, and the step's event.

    Where the slope kept its direction the error is mended along it, which keeps the wave number along a straight
    junction. Elsewhere that would scatter the ray, and p is only scaled.
    """
    for i in range(count):
        k, gx, gy, px, py = pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_PX + i], pool[_PY + i]
        new_k, new_gx, new_gy, half = pool[_NEW_K + i], pool[_NEW_GX + i], pool[_NEW_GY + i], 0.5 * pool[_TIME + i]
        pool[_OLD_PX + i], pool[_OLD_PY + i], pool[_OLD_K + i], pool[_OLD_GX + i], pool[_OLD_GY + i] = px, py, k, gx, gy
        bending = world.bending * math.copysign(1.0, k)
        pool[_PX + i] = px + half * (k * gx + new_k * new_gx) - bending * pool[_DY + i]
        pool[_PY + i] = py + half * (k * gy + new_k * new_gy) + bending * pool[_DX + i]
        pool[_K + i], pool[_GX + i], pool[_GY + i] = new_k, new_gx, new_gy
        pool[_FREE + i] -= half * (abs(k) + abs(new_k))
    for i in range(count):
        k, gx, gy, px, py = pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_PX + i], pool[_PY + i]
        nx, ny, swing = gx + pool[_OLD_GX + i], gy + pool[_OLD_GY + i], gx * pool[_OLD_GY + i] - gy * pool[_OLD_GX + i]
        norm, across, square = nx * nx + ny * ny, nx * px + ny * py, px * px + py * py
        error, doubt = k * k - square, 0.02 * norm * norm + 500 * swing * swing
        mend = error * norm * across / max(2 * (doubt * square + norm * across**2), abs(error) * norm * norm + _TINY)
        pool[_PX + i], pool[_PY + i] = px + mend * nx, py + mend * ny
        pool[_EVENT + i] = abs(error) - _MOST_ERROR * max(k * k, pool[_OLD_K + i] ** 2)
    tunnels, cap = world.steepest > 0, float(world.cap)
    for i in range(count):
        k, px, py = pool[_K + i], pool[_PX + i], pool[_PY + i]
        scale = abs(k) / math.sqrt(px * px + py * py + _TINY)
        pool[_PX + i], pool[_PY + i] = scale * px, scale * py
        before = pool[_OLD_K + i] * (pool[_OLD_GX + i] * pool[_OLD_PX + i] + pool[_OLD_GY + i] * pool[_OLD_PY + i])
        turned = tunnels & (before < 0) & (k * (pool[_GX + i] * px + pool[_GY + i] * py) > 0)
        other = (pool[_SIDE + i] != _NOTHING) | (pool[_STRIDE + i] == 0) | (pool[_CLOCK + i] >= cap)
        rough = (pool[_EVENT + i] > 0) & (pool[_TIME + i] > 0)
        pool[_EVENT + i] = _blend(rough, _ROUGH, _blend(turned, _TURNED, _blend(other, _OTHER, 0.0))) + 0.0


@_compiled
def _took_back(pool: Floats, i: int, world: Any, key: int) -> bool:
    """Undo a step that was too long, so that a shorter one follows.

    No step is short enough for the small jump where the tail of a gate's edge is cut off, which matters beside a
    neutral region. That passes the flux which the lower side can hold, and sends the rest back.
    """
    k, old, length = pool[_K + i], pool[_OLD_K + i], math.hypot(pool[_DX + i], pool[_DY + i])
    slope = max(abs(pool[_GX + i]) + abs(pool[_GY + i]), abs(pool[_OLD_GX + i]) + abs(pool[_OLD_GY + i]))
    jump = abs(k - old) > 3 * slope * length
    if jump and _draw(pool, i, key, _TUNNEL)[0] * abs(old) < abs(k):
        return False
    sign = -1.0 if jump else 1.0
    pool[_X + i], pool[_Y + i] = pool[_X + i] - pool[_DX + i], pool[_Y + i] - pool[_DY + i]
    pool[_PX + i], pool[_PY + i], pool[_K + i] = sign * pool[_OLD_PX + i], sign * pool[_OLD_PY + i], old
    pool[_GX + i], pool[_GY + i], pool[_CELL + i] = pool[_OLD_GX + i], pool[_OLD_GY + i], pool[_OLD_CELL + i]
    pool[_FREE + i] += 0.5 * pool[_TIME + i] * (abs(k) + abs(old))
    pool[_STRIDE + i], pool[_DX + i], pool[_DY + i] = length / 2.5, 0.0, 0.0
    return True


# What the paths alone leave out


@_compiled
def _step_factor(world: Any, edge: int, middle: float, along: float) -> float:
    """C of `steps` at a gate's edge on which k is `middle`, for the wave number `along` it."""
    sigma, half_step = world.sides[edge, PLACE], 0.5 * world.steps[edge]
    larger, smaller = sigma * (abs(middle) + half_step), sigma * (abs(middle) - half_step)
    across = math.sqrt(max(smaller * smaller - (sigma * along) ** 2, 0.0))
    first, second, table = larger / (larger + KNEE), abs(smaller) / (abs(smaller) + KNEE) + _TINY, world.factors
    a = min(first * (LARGEST + KNEE) / LARGEST, 1.0) * (table.shape[0] - 1.000001)
    b = 0.5 * (1 + math.copysign(second, smaller) / (first + _TINY)) * (table.shape[1] - 1.000001)
    c = across / ((across + KNEE) * second) * (table.shape[2] - 1.000001)
    total = 0.0
    for corner in range(8):
        i, j, k = int64(a) + (corner >> 2), int64(b) + (corner >> 1 & 1), int64(c) + (corner & 1)
        total += (1 - abs(a - i)) * (1 - abs(b - j)) * (1 - abs(c - k)) * table[uint64(i), uint64(j), uint64(k)]
    return total


@_inlined
def _cross_edge(pool: Floats, i: int, world: Any, key: int) -> None:
    """On a gate's edge between carriers of one kind, mirror a ray with the chance that its wave is reflected."""
    edge, k, px, py = int64(pool[_SIDE + i]), pool[_K + i], pool[_PX + i], pool[_PY + i]
    tx, ty = world.sides[edge, TANGENT_X], world.sides[edge, TANGENT_Y]
    run, rise = tx * px + ty * py, -abs(tx * py - ty * px)
    # A ray that the far side cannot hold is turned by its path, and a p-n junction acts at the turning point.
    if abs(run) < abs(k) - 0.5 * world.steps[edge] and _draw(pool, i, key, _DIRECTION)[0] > _step_factor(
        world, edge, k, run
    ):
        rise = -rise
    clear = math.copysign(3 * world.slack, rise)  # of both faces
    pool[_X + i], pool[_Y + i] = pool[_X + i] - clear * ty, pool[_Y + i] + clear * tx
    pool[_PX + i], pool[_PY + i] = run * tx - rise * ty, run * ty + rise * tx


@_inlined
def _junction_factor(world: Any, x: float, y: float, cell: int, along: float) -> float:
    """C where a ray tunnels through the line k = 0 at this point. It is 1 unless a gate's edge makes the junction."""
    edge = int64(world.nearest_edge[cell])
    if edge < 0:
        return 1.0
    mx, my, tx, ty, reach = _line(world, edge)
    foot = min(max(tx * (x - mx) + ty * (y - my), -reach), reach)
    middle = _look(world, mx + foot * tx, my + foot * ty)[1]
    return _step_factor(world, edge, middle, along) if abs(middle) < 0.5 * world.steps[edge] else 1.0


@_compiled
def _tunnel(world: Any, start: tuple[float, ...], chance: float) -> tuple[bool, float, float, float, float]:
    """Whether a ray tunnels from a turning point, and the place and momentum with which it comes out.

    It follows the line of steepest slope through k = 0, with its canonical momentum along the level lines kept, until
    that fits |k| again. The ray that starts from there comes back the same way, so tunnelling is reversible. On the way
    q is the wave number along the level lines, `height` is k with the sign that it had at the start made positive, and
    the action is 2 ∫ √(q² − k²). The ray passes if `chance` is below C exp(−action).
    """
    x, y, px, py, sign = start
    allowed, action, b = -math.log(chance), 0.0, world.bending
    q = height = slope = spread = h = dx = dy = factor = 0.0
    cell, last = 0, False
    for leg in range(60):
        old_q, old_height, old_slope, old_spread, swerve, bend = q, height, slope, spread, 0.0, 0.0
        if last:
            q += h * (b - spread * q)
            height = -abs(q)
        else:
            cell, k, gx, gy, (xx, xy, yy) = _look(world, x, y)
            height, slope = sign * k, math.sqrt(gx * gx + gy * gy)
            if not slope > 0 or sign * (gx * dx + gy * dy) > -0.5 * slope * min(leg, 1) + _TINY:
                break  # over a crest, with no junction
            scale = -sign / slope
            dx, dy = scale * gx, scale * gy
            bend = sign * (xx * dx * dx + 2 * xy * dx * dy + yy * dy * dy)
            spread = scale * (xx + yy - sign * bend)
            swerve = scale * ((yy - xx) * dx * dy + xy * (dx * dx - dy * dy))
            q = (q + h * (b - 0.5 * old_spread * q)) / (1 + 0.5 * h * spread) if leg else sign * (dx * py - dy * px)
        for t, weight in _RULE:
            k = old_height + t * (height - old_height + 0.5 * (1 - t) * h * (slope - old_slope))
            action += 2 * h * weight * math.sqrt(max((old_q + t * (q - old_q)) ** 2 - k * k, 0.0))
        if leg and old_height > 0 >= height and action < allowed:
            back = height / (height - old_height)
            factor = _junction_factor(world, x - back * h * dx, y - back * h * dy, cell, q + back * (old_q - q))
            allowed = math.log(factor / chance + _TINY)
        if last:  # it leaves a little uphill, so that this turning point is not found again
            return action < allowed, x, y, sign * q * dy + 0.02 * abs(q) * dx, 0.02 * abs(q) * dy - sign * q * dx
        growth, gap, stride = math.copysign(1.0, q) * (b - spread * q), height + abs(q), world.strides[cell]
        fall = slope - growth
        if action > allowed or stride == 0 or (height > abs(q) and slope + growth < 0) or (gap < 0 and fall <= 0):
            break
        longest = min(0.7 * stride, 0.3 / (abs(spread) + abs(swerve) + _TINY))
        h = max(gap / fall, -longest) if gap < longest * fall else longest
        if h < longest and abs(bend * h) < 0.5 * fall:
            h = min(h + 0.5 * bend * h * h / fall, longest)
            last = abs(h) < 0.1 * longest
        sx, sy = h * (dx - 0.5 * h * swerve * dy), h * (dy + 0.5 * h * swerve * dx)
        if _obstacle(world, cell, (x, y, sx, sy, 0.0, 0.0), False)[0] >= 0:
            break
        x, y = x + sx, y + sy
    return False, x, y, px, py


@_inlined
def _surely_stays(world: Any, q: float, slope: float, chance: float) -> bool:
    """Whether even half the action of a straight junction, at the slope that makes it least, is too much."""
    b, least = abs(world.bending), np.inf
    for each in world.steepest, _blend(slope > b, slope, world.steepest):
        least = min(least, math.sqrt((each - b) / (each + b)) / (each + b))
    action = 0.5 * math.pi * q * q * least
    return chance * (1 + action * (1 + action * (0.5 + action / 6))) > 1


@_inlined
def _tunnelled(pool: Floats, i: int, world: Any, key: int, log: Any) -> bool:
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
    if _surely_stays(world, math.sqrt(px * px + py * py), math.sqrt(gx * gx + gy * gy), chance):
        return False
    x0, y0 = pool[_X + i] - dx, pool[_Y + i] - dy
    x, y = x0 + t * (ax + t * (dx - ax)), y0 + t * (ay + t * (dy - ay))
    passed, far_x, far_y, px, py = _tunnel(world, (x, y, px, py, math.copysign(1.0, k)), chance)
    if passed:
        if len(log[1]):
            _record(pool, i, log, (x0, y0, x - x0, y - y0), ax, ay)
        pool[_CLOCK + i] += 1
        if len(log[1]):
            _record(pool, i, log, (x, y, far_x - x, far_y - y), far_x - x, far_y - y)
        pool[_X + i], pool[_Y + i], pool[_PX + i], pool[_PY + i] = far_x, far_y, px, py
        pool[_K + i], pool[_GX + i], pool[_GY + i], pool[_STRIDE + i] = -k, 0.0, 0.0, 0.0
    return passed


# The rounds


@_compiled
def _record(pool: Floats, i: int, log: Any, chord: tuple[float, ...], ux: float, uy: float) -> int:
    """Write a ray's latest arc, which has this start and chord and leaves along u, and give its row."""
    starts, record = log
    x, y, dx, dy = chord
    row = starts[int64(pool[_RAY + i])] + int64(pool[_CLOCK + i]) - 1
    half_turn, size, length = math.atan2(ux * dy - uy * dx, ux * dx + uy * dy), math.hypot(ux, uy), math.hypot(dx, dy)
    length *= half_turn / math.sin(half_turn) if half_turn and length else 1.0
    ux, uy = (ux / size, uy / size) if size else (1.0, 0.0)
    for column, value in enumerate((x, y, ux, uy, length, 2 * half_turn / length if length else 0.0)):
        record[row, column] = value
    return row


@_inlined
def _chord(pool: Floats, i: int) -> tuple[float, float, float, float]:
    return pool[_X + i] - pool[_DX + i], pool[_Y + i] - pool[_DY + i], pool[_DX + i], pool[_DY + i]


@_inlined
def _after_flight(pool: Floats, i: int, world: Any, key: int, log: Any) -> int:
    side = int64(pool[_SIDE + i])
    if len(log[1]):
        turn = 2 * pool[_HALF + i]
        row = _record(
            pool, i, log, _chord(pool, i), pool[_PX + i] + turn * pool[_DY + i], pool[_PY + i] - turn * pool[_DX + i]
        )
        if side == _BULK:  # perhaps after whole turns
            log[1][row, 4], log[1][row, 5] = pool[_PATH + i], turn
    if side >= 0 and world.kinds[uint64(side)] == PORTAL:
        return _MOVES
    return _CAPPED if math.isnan(pool[_X + i]) else _mirror(pool, i, world, key, 1.0)


@_inlined
def _after_step(pool: Floats, i: int, world: Any, key: int, log: Any) -> int:
    event, side = pool[_EVENT + i], int64(pool[_SIDE + i])
    if event == _ROUGH and _took_back(pool, i, world, key):
        if len(log[1]):
            _record(pool, i, log, _chord(pool, i), pool[_PX + i], pool[_PY + i])
        return _GOES_ON
    if event == _TURNED and _tunnelled(pool, i, world, key, log):
        return _GOES_ON
    if side >= 0 and world.kinds[uint64(side)] == EDGE:
        _cross_edge(pool, i, world, key)
    elif side != _NOTHING:
        fate = _mirror(pool, i, world, key, abs(pool[_K + i]))
        if fate >= 0:
            return fate
        pool[_FREE + i] = _free_path(pool, i, world, key)
    return _MOVES if pool[_STRIDE + i] == 0 else _GOES_ON


@_inlined
def _enter(pool: Floats, i: int, state: tuple[float, ...], size: float) -> None:
    """Put a ray into a lane, with its momentum scaled by `size`."""
    x, y, px, py, pool[_K + i], pool[_RAY + i], pool[_CLOCK + i] = state
    pool[_X + i], pool[_Y + i], pool[_PX + i], pool[_PY + i] = x, y, size * px, size * py


@_inlined
def _enter_slope(pool: Floats, i: int, state: tuple[float, ...], world: Any, key: int) -> None:
    """Put a ray with a unit direction on a slope. Its first step has no length, and only reads the potential."""
    _enter(pool, i, state, abs(state[4]))
    pool[_GX + i], pool[_GY + i], pool[_STRIDE + i], pool[_CELL + i] = 0.0, 0.0, 0.0, 0.0
    pool[_CLOCK + i] += 1  # for random numbers of its own
    pool[_FREE + i] = _free_path(pool, i, world, key)
    pool[_CLOCK + i] -= 1


@_inlined
def _state(pool: Floats, i: int) -> tuple[float, ...]:
    return pool[_X + i], pool[_Y + i], pool[_PX + i], pool[_PY + i], pool[_K + i], pool[_RAY + i], pool[_CLOCK + i]


@_inlined
def _launch(source: Floats, launch: Floats, ray: int, world: Any) -> tuple[tuple[float, ...], bool]:
    """A new ray's state, and whether it starts in a flat region."""
    share, sine, cosine = launch[0], launch[1], launch[2]
    first, left = uint64(0), uint64(len(source))
    while left > 1:
        half = left >> uint64(1)
        first, left = first + half * uint64(source[first + half, SHARE_BEFORE] <= share), left - half
    piece = source[first]
    along = piece[LENGTH] * (share - piece[SHARE_BEFORE]) / (piece[SHARE_AFTER] - piece[SHARE_BEFORE])
    tx, ty = piece[ALONG_X], piece[ALONG_Y]
    x, y = piece[X] + along * tx, piece[Y] + along * ty
    cell, k = _look(world, x, y)[:2]
    return (x, y, sine * tx - cosine * ty, sine * ty + cosine * tx, k, float(ray), 0.0), world.strides[cell] == 0


@compiled(nogil=True)
def trace(
    world: Any, source: Floats, launches: Floats, key: int, patience: int, starts: NDArray[np.int64], record: Floats
) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """The lead in which each ray ends, or −1, and its number of arcs, as `Tracer.trace` has them.

    `source` is from `Pieces.source`. If `record` has rows, those of ray r are written from `starts[r]` on.
    """
    result = np.full(len(launches), _CAPPED, np.int8), np.zeros(len(launches), np.int32)
    scratch = np.zeros(_POOL), np.zeros(_POOL), np.zeros(_LANES + 16 * FAN, np.int64)
    _trace(world, (source, launches, key), patience, (starts, record), scratch, result)
    return result


@_compiled
def _trace(world: Any, rays: Any, patience: int, log: Any, scratch: Any, result: Any) -> None:
    (source, launches, key), (flat, slope, lanes), (exits, arcs) = rays, scratch, result
    flying = stepping = launched = capped = 0
    while capped <= patience and flying + stepping + len(launches) - launched:
        while flying + stepping < _LANES and launched < len(launches):
            state, is_flat = _launch(source, launches[launched], launched, world)
            if is_flat:
                _enter(flat, flying, state, 1.0)
            else:
                _enter_slope(slope, stepping, state, world, key)
            flying, stepping, launched = flying + is_flat, stepping + 1 - is_flat, launched + 1

        if flying >= stepping:  # the fuller pool goes next
            _fly(flat, flying, world, key, lanes)
            for i in range(flying - 1, -1, -1):
                fate = _after_flight(flat, i, world, key, log)
                if fate < _CAPPED and flat[_CLOCK + i] >= world.cap:
                    fate = _CAPPED
                if fate == _GOES_ON:
                    continue
                if fate == _MOVES:
                    _enter_slope(slope, stepping, _state(flat, i), world, key)
                    stepping += 1
                else:
                    ray = uint64(int64(flat[_RAY + i]))
                    exits[ray], arcs[ray], capped = fate, flat[_CLOCK + i], capped + (fate < 0)
                flying -= 1
                _enter(flat, i, _state(flat, flying), 1.0)
            continue

        _plan(slope, stepping, world)
        _advance(slope, stepping, world, lanes)
        _close(slope, stepping, world)
        events = 0
        for i in range(stepping):
            lanes[events] = i
            events += slope[_EVENT + i] > 0
        for i in range(stepping if len(log[1]) else 0):
            _record(slope, i, log, _chord(slope, i), slope[_OLD_PX + i], slope[_OLD_PY + i])
        for j in range(events - 1, -1, -1):
            i = lanes[j] & _LANES - 1
            fate = _after_step(slope, i, world, key, log)
            if fate < _CAPPED and slope[_CLOCK + i] >= world.cap:
                fate = _CAPPED
            if fate == _GOES_ON:
                continue
            if fate == _MOVES:
                _enter(flat, flying, _state(slope, i), 1 / abs(slope[_K + i]))
                flying += 1
            else:
                ray = uint64(int64(slope[_RAY + i]))
                exits[ray], arcs[ray], capped = fate, slope[_CLOCK + i], capped + (fate < 0)
            stepping -= 1
            for row in range(_X, _FREE + 1, _ROW):
                slope[row + i] = slope[row + stepping]
