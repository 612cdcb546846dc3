"""The tracer. A pool of rays takes one flight each per round: find the next side, move to it, reflect.

An arc of curvature κ that turns by θ is described by its *nearness* σ = κ / (2 tan(θ/2)). That falls from +∞ to −∞
over one turn, is 0 at a half turn and 1/length at κ = 0, so the first crossing is the one of largest σ.

The pool is one flat array with a row for each quantity. Rows at constant offsets let the compiler prove that they do
not overlap, which it must do to put rays in SIMD lanes. numba's cache sees edits to this file only, so everything that
the kernels inline is here.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import float64, int8, int32, int64, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Floats = NDArray[np.float64]

CAPPED = -1  # the exit of a ray that was given up
_LANE_BITS = 8
_LANES = 1 << _LANE_BITS
_FAN = 8  # boundary.FAN
_ROW = _LANES + 8  # rows 4 kB apart would look to the core as if they overlapped
_X, _Y, _UX, _UY, _NEAR, _SIDE, _RAY, _DEADLINE = range(0, 8 * _ROW, _ROW)
# Scratch rows, named for each step that uses them.
_SCRATCH = range(8 * _ROW, 15 * _ROW, _ROW)
_HEIGHT, _ALONG, _RISE, _RUN, _BEND, _ROOT, _REACH = _SCRATCH
_ORBIT_X, _ORBIT_Y, _ORBIT_0 = _SCRATCH[:3]
_TX, _TY, _OFFSET, _PLACE, _LEAD = _SCRATCH[:5]
_PATH = _SCRATCH[0]
_POOL = _SCRATCH.stop + 8  # with room to start on a cache line
_NOTHING, _BULK = -1.0, -2.0  # in place of a side
_HAIR = 1e-4  # of the slack: the least height of a ray above a line
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the step of SplitMix64's counter, taken once in each flight
_STRIDE = np.uint64(int(_GOLDEN) * (2**24 + 1) % 2**64)  # from ray to ray: more steps than a ray has flights
# For each byte, the places of its set bits, shifted to where a (node, lane) pair keeps its node.
_SET_BITS = np.array(
    [sorted(range(_FAN), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32
).ravel() << np.int32(_LANE_BITS)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_intrinsic: Any = intrinsic  # its stubs count the typing context among a caller's arguments
_entry = compiled(**_OPTIONS)
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}  # called from kernels only
_compiled = numba.njit(**_INNER)
_inlined = numba.njit(forceinline=True, **_INNER)


@_inlined
def _random_bits(counter: Any) -> Any:
    """The output function of SplitMix64. A ray's draws depend on its number alone, not on the rays beside it."""
    z = (counter ^ counter >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> uint64(27)) * uint64(0x94D049BB133111EB)
    return z ^ z >> uint64(31)


@_inlined
def _two_uniforms(counter: Any) -> tuple[float, float]:
    """Two numbers strictly between 0 and 1."""
    bits = _random_bits(counter)
    return (int32(bits >> uint64(32)) + 0.5) * 2.0**-32 + 0.5, (int32(bits) + 0.5) * 2.0**-32 + 0.5


@_intrinsic
def _select(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return float64(condition, float64, float64), lambda context, builder, signature, values: builder.select(*values)


@_inlined
def _pick(condition: bool, chosen: float, otherwise: float) -> float:
    """A choice as a blend. A conditional, or a store without the added zero, compiles to slow masked moves."""
    return _select(condition, chosen, otherwise) + 0.0


@_inlined
def _frame(pool: Floats, i: Any, ray: tuple[float, ...], tx: float, ty: float) -> None:
    """Store a ray's offset from a side's midpoint, and its direction, across and along that side."""
    dx, dy, ux, uy = ray
    pool[_HEIGHT + i], pool[_ALONG + i] = tx * dy - ty * dx, tx * dx + ty * dy
    pool[_RISE + i], pool[_RUN + i] = 0.5 * (tx * uy - ty * ux), tx * ux + ty * uy


@_inlined
def _outward_root(pool: Floats, i: Any) -> tuple[float, float]:
    """The root of height σ² + 2 rise σ = bend at which a ray leaves the body, as a fraction free of cancellation."""
    height, rise, bend = pool[_HEIGHT + i], pool[_RISE + i], pool[_BEND + i]
    total = pool[_ROOT + i] + abs(rise)
    return _select(rise > 0, bend, total), _select(rise > 0, total, height)


@_compiled
def _crossings(pool: Floats, count: int, curvature: float, slack: float) -> None:
    """From each frame, the nearness at which the ray leaves through that side, or −∞, in the row _ROOT.

    In one loop the chain of dependent steps is too long for a core to overlap, and takes three times as long.
    """
    half = 0.5 * curvature
    for i in range(count):
        height, rise = pool[_HEIGHT + i], pool[_RISE + i]
        # A ray that rounding has put on a line, or just behind it, is still in front of it.
        height = _pick(abs(height + 0.5 * slack) < (0.5 + _HAIR) * slack, _HAIR * slack, height)
        bend = -half * (half * height + pool[_RUN + i])
        pool[_HEIGHT + i], pool[_BEND + i], pool[_ROOT + i] = height, bend, math.sqrt(rise * rise + bend * height)
    for i in range(count):
        above, below = _outward_root(pool, i)
        pool[_ROOT + i] = above / below
    for i in range(count):
        near = pool[_ROOT + i]
        norm = near * near + half * half
        along = pool[_ALONG + i] * norm + near * pool[_RUN + i] - curvature * pool[_RISE + i]
        pool[_ROOT + i] = _pick(abs(along) < (pool[_REACH + i] + slack) * norm, near, -np.inf)


@_compiled
def _find(pool: Floats, count: int, walls: Any, curvature: float) -> None:
    """Each ray's first crossing among the direct sides; side −1 if there is none."""
    sides, half = walls.sides, 0.5 * curvature
    # On the hull a ray cannot pass a side's ends, or get behind it, without an earlier crossing. Each nearness is then
    # a fraction with a positive denominator, and fractions compare without the divider, which is the bottleneck.
    for i in range(0 if walls.convex else count):
        pool[_NEAR + i], pool[_REACH + i], pool[_SIDE + i] = -1.0, 0.0, _NOTHING
    for k in range(walls.convex):
        tx, ty, offset, hair = sides[k, 2], sides[k, 3], sides[k, 5], _HAIR * walls.slack
        for i in range(count):
            ux, uy = pool[_UX + i], pool[_UY + i]
            height, rise = max(hair, tx * pool[_Y + i] - offset - ty * pool[_X + i]), 0.5 * tx * uy - 0.5 * ty * ux
            bend = -half * half * height - half * tx * ux - half * ty * uy
            pool[_HEIGHT + i], pool[_RISE + i], pool[_BEND + i] = height, rise, bend
            pool[_ROOT + i] = math.sqrt(rise * rise + bend * height)
        for i in range(count if k == 0 else 0):  # no side to compare with yet, so only a miss (NaN) loses
            above, below = _outward_root(pool, i)
            hit = pool[_ROOT + i] >= 0
            pool[_NEAR + i], pool[_REACH + i] = _select(hit, above, -1.0), _select(hit, below, 0.0)
            pool[_SIDE + i] = _select(hit, 0.0, _NOTHING)
        for i in range(count if k else 0):
            above, below = _outward_root(pool, i)
            best_above, best_below, side = pool[_NEAR + i], pool[_REACH + i], pool[_SIDE + i]
            nearer = above * best_below > best_above * below
            pool[_NEAR + i], pool[_REACH + i] = _pick(nearer, above, best_above), _pick(nearer, below, best_below)
            pool[_SIDE + i] = _pick(nearer, float(k), side)
    for i in range(count):
        pool[_NEAR + i] /= pool[_REACH + i]
    for k in range(walls.convex, walls.direct):
        x, y, tx, ty, reach = sides[k, 0], sides[k, 1], sides[k, 2], sides[k, 3], sides[k, 4]
        for i in range(count):
            _frame(pool, i, (pool[_X + i] - x, pool[_Y + i] - y, pool[_UX + i], pool[_UY + i]), tx, ty)
            pool[_REACH + i] = reach
        _crossings(pool, count, curvature, walls.slack)
        for i in range(count):
            near, best, side = pool[_ROOT + i], pool[_NEAR + i], pool[_SIDE + i]
            pool[_NEAR + i], pool[_SIDE + i] = _pick(near > best, near, best), _pick(near > best, float(k), side)


@_compiled
def _bands(discs: Floats, curvature: float, slack: float, bands: Floats) -> None:
    """For each disc, the band of the orbit's equation in which the orbit touches it.

    The orbit through p with inward normal n is f(c) = |κ| |c − p|²/2 − n·(c − p) = 0, and at a distance d outside it
    f = d + |κ| d²/2. The term in |c|² is the same for every ray, and is folded into the middle of the band.
    """
    k = abs(curvature)
    for group in range(len(discs)):
        for child in range(_FAN):
            x, y, radius = discs[group, 0, child], discs[group, 1, child], discs[group, 2, child] + 100 * slack
            inner = 1 / k if k * radius > 1 else radius
            low, high = inner * (0.5 * k * inner - 1), radius * (0.5 * k * radius + 1)
            square = 0.5 * k * (x * x + y * y)
            bands[group, 0, child], bands[group, 1, child] = x, y
            bands[group, 2, child] = square - 0.5 * (low + high)
            bands[group, 3, child] = 0.5 * (high - low) + 1e-14 * square


@_intrinsic
def _descend(typing: Any, bands: Any, group: Any, orbit: Any, set_bits: Any, pairs: Any, at: Any, first: Any) -> Any:
    """Test an orbit against a group's eight discs at once, and store a pair at `pairs[at:]` for each that it touches.

    Returns their number. Written as LLVM vector code, since the compiler finds no branch-free way to do it alone.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        reals, integers = ir.VectorType(ir.DoubleType(), _FAN), ir.VectorType(ir.IntType(32), _FAN)
        word = ir.IntType(64)

        def address(argument: int, index: Any, kind: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, arguments[argument]).data
            return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())

        def spread(value: Any, kind: Any) -> Any:
            single = builder.insert_element(kind(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(single, single, integers(None))

        def call(name: str, value: Any) -> Any:
            kind = ir.FunctionType(value.type, [value.type])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])

        start = builder.mul(arguments[1], word(4 * _FAN))
        x, y, middle, width = (
            builder.load(address(0, builder.add(start, word(row * _FAN)), reals), align=8) for row in range(4)
        )
        a, b, c = (spread(value, reals) for value in cgutils.unpack_tuple(builder, arguments[2]))
        value = builder.fadd(middle, c)
        for factors in (a, x), (b, y):
            value = builder.fadd(value, builder.fmul(*factors, flags=["contract"]), flags=["contract"])
        touched = builder.fcmp_ordered("<=", call(f"llvm.fabs.v{_FAN}f64", value), width)
        mask = builder.zext(builder.bitcast(touched, ir.IntType(_FAN)), word)
        children = builder.load(address(3, builder.mul(mask, word(_FAN)), integers), align=4)
        found = builder.add(children, spread(builder.trunc(arguments[6], ir.IntType(32)), integers))
        builder.store(found, address(4, arguments[5], integers), align=4)
        return builder.ctpop(mask)

    return int64(bands, int64, orbit, set_bits, pairs, int64, int64), generate


@_compiled
def _candidates(pool: Floats, count: int, bands: Floats, levels: NDArray, curvature: float, pairs: NDArray) -> int:
    """Walk down the index level by level. Leaves in `pairs[0]` each (side, lane) whose disc the orbit touches."""
    k, sign = abs(curvature), math.copysign(1.0, curvature)
    for i in range(count):
        x, y, nx, ny = pool[_X + i], pool[_Y + i], -sign * pool[_UY + i], sign * pool[_UX + i]
        pool[_ORBIT_X + i], pool[_ORBIT_Y + i] = -k * x - nx, -k * y - ny
        pool[_ORBIT_0 + i] = 0.5 * k * (x * x + y * y) + nx * x + ny * y
    depth, total = len(levels) - 1, levels[1] * count
    for group in range(levels[1]):
        for i in range(count):
            pairs[depth % 2, uint64(group * count + i)] = group << _LANE_BITS | i
    for level in range(depth):
        parents, children = pairs[(depth - level) % 2], pairs[(depth - level - 1) % 2]
        found, top = 0, levels[level]
        for j in range(total):
            group, i = parents[j] >> _LANE_BITS, parents[j] & _LANES - 1
            orbit = pool[_ORBIT_X + i], pool[_ORBIT_Y + i], pool[_ORBIT_0 + i]
            first = group * _FAN << _LANE_BITS | i
            found += _descend(bands, top + group, orbit, _SET_BITS, children, found, first)
        total = found
    return total


@_compiled
def _find_among(pool: Floats, pairs: NDArray, total: int, walls: Any, curvature: float) -> None:
    """Improve each ray's first crossing by its candidates, which take the lanes of the scratch rows in batches."""
    sides = walls.sides
    for start in range(0, total, _LANES):
        count = min(_LANES, total - start)
        for j in range(count):
            pair = pairs[0, uint64(start + j)]
            k, i = uint64(walls.direct + (pair >> _LANE_BITS)), pair & _LANES - 1
            ray = pool[_X + i] - sides[k, 0], pool[_Y + i] - sides[k, 1], pool[_UX + i], pool[_UY + i]
            _frame(pool, j, ray, sides[k, 2], sides[k, 3])
            pool[_REACH + j] = sides[k, 4]
        _crossings(pool, count, curvature, walls.slack)
        for j in range(count):
            pair = pairs[0, uint64(start + j)]
            i, near = pair & _LANES - 1, pool[_ROOT + j]
            best = pool[_NEAR + i]
            # A loser writes to a spare row, which costs less than a branch that cannot be predicted.
            pool[uint64(_BEND + (_SIDE - _BEND) * (near > best) + i)] = walls.direct + (pair >> _LANE_BITS)
            pool[_NEAR + i] = max(best, near)


@_compiled
def _scatter(pool: Floats, streams: NDArray, count: int, curvature: float, mean_free_path: float) -> None:
    """Cut short each flight that is longer than an exponential free path."""
    for i in range(count):
        path = -mean_free_path * math.log(_two_uniforms(~streams[i])[0])
        turn = 0.5 * curvature * path
        if pool[_SIDE + i] >= 0 and (path * pool[_NEAR + i] > 1 or abs(turn) >= math.pi):
            continue
        near = 0.5 * curvature / math.tan(turn) if abs(turn) > 1e-8 else 1 / path
        if near > pool[_NEAR + i]:
            pool[_NEAR + i], pool[_SIDE + i], pool[_PATH + i] = near, _BULK, path


@_compiled
def _move(pool: Floats, count: int, curvature: float) -> None:
    half = 0.5 * curvature
    for i in range(count):
        ux, uy, near = pool[_UX + i], pool[_UY + i], pool[_NEAR + i]
        scale = 1 / (near * near + half * half)
        dx, dy = (near * ux - half * uy) * scale, (near * uy + half * ux) * scale
        pool[_X + i] += dx
        pool[_Y + i] += dy
        pool[_UX + i], pool[_UY + i] = ux - curvature * dy, uy + curvature * dx


@_compiled
def _fetch(pool: Floats, streams: NDArray, count: int, sides: Floats) -> None:
    """The line that each ray has met. In the bulk that is a mirror at a random angle, which leaves it isotropic."""
    for i in range(count):
        k = int64(pool[_SIDE + i])
        if k >= 0:
            tx, ty, offset, place = sides[k, 2], sides[k, 3], sides[k, 5], sides[k, 6]
        else:
            angle = 2 * math.pi * _two_uniforms(~streams[i])[1]
            tx, ty = math.cos(angle), math.sin(angle)
            offset, place = tx * pool[_Y + i] - ty * pool[_X + i], -np.inf
        pool[_TX + i], pool[_TY + i], pool[_OFFSET + i], pool[_PLACE + i] = tx, ty, offset, place


@_compiled
def _reflect(pool: Floats, streams: NDArray, count: int, specularity: float) -> None:
    """Put each ray exactly on its line. Mirror it, or with the chance 1 − specularity re-emit it by the cosine law."""
    for i in range(count):
        ux, uy, tx, ty, offset = pool[_UX + i], pool[_UY + i], pool[_TX + i], pool[_TY + i], pool[_OFFSET + i]
        along, run, rise = tx * pool[_X + i] + ty * pool[_Y + i], tx * ux + ty * uy, ty * ux - tx * uy
        if specularity < 1:
            chance, sine = _two_uniforms(streams[i])
            run = 2 * sine - 1 if chance > specularity else run
            rise = 2 * math.sqrt(sine * (1 - sine)) if chance > specularity else rise
        pool[_X + i], pool[_Y + i] = along * tx - offset * ty, along * ty + offset * tx
        pool[_UX + i], pool[_UY + i] = run * tx - rise * ty, run * ty + rise * tx
        pool[_PLACE + i] += along
        streams[i] += _GOLDEN


@_compiled
def _ended(pool: Floats, count: int, mouths: Floats, clock: float, lanes: NDArray) -> Any:
    """List, without a branch, the lanes whose ray is in a mouth, out of time or lost, with its exit in _LEAD."""
    for i in range(count):
        pool[_LEAD + i] = CAPPED if (pool[_DEADLINE + i] <= clock) | (pool[_SIDE + i] == _NOTHING) else CAPPED - 1
    for k in range(0, len(mouths), 2):  # two at a time, to halve the stores
        middle, reach, lead = mouths[k, 0], mouths[k, 1], mouths[k, 2]
        next_middle, next_reach, next_lead = mouths[k + 1, 0], mouths[k + 1, 1], mouths[k + 1, 2]
        for i in range(count):
            place, found = pool[_PLACE + i], pool[_LEAD + i]
            found = lead if abs(place - middle) <= reach else found
            pool[_LEAD + i] = _pick(abs(place - next_middle) <= next_reach, next_lead, found)
    total = uint64(0)
    for i in range(count):
        lanes[total] = i
        total += uint64(pool[_LEAD + i] >= CAPPED)
    return int64(total)


@_inlined
def _edge(mouth: Floats, along: float) -> tuple[float, ...]:
    """The edge that lies `along` a mouth: the point on its line where that length would be 0, and its tangent."""
    k, last = uint64(0), uint64(len(mouth) - 1)
    while k < last:
        middle = (k + last) >> uint64(1)
        k, last = (middle + uint64(1), last) if along > mouth[middle, 5] else (k, middle)
    tx, ty = mouth[k, 2], mouth[k, 3]
    return mouth[k, 0] - mouth[k, 4] * tx, mouth[k, 1] - mouth[k, 4] * ty, tx, ty


@_compiled
def _launch(
    pool: Floats, streams: NDArray, lanes: NDArray, source: Any, first: int, stop: int, deadline: float
) -> None:
    """Start the rays from `first` up to `stop` in the free `lanes`."""
    mouth, launches, key = source
    width, bent, straight = mouth[len(mouth) - 1, 5], len(mouth) > 1, _edge(mouth, 0.0)
    number, stream = float(first), uint64(key + first) * _STRIDE
    for j in range(stop - first):
        i, ray = lanes[j] & _LANES - 1, uint64(first + j)
        along, sine, cosine = width * launches[ray, 0], launches[ray, 1], launches[ray, 2]
        x, y, tx, ty = _edge(mouth, along) if bent else straight
        pool[_X + i], pool[_Y + i] = x + along * tx, y + along * ty
        pool[_UX + i], pool[_UY + i] = sine * tx - cosine * ty, sine * ty + cosine * tx
        pool[_RAY + i], pool[_DEADLINE + i], streams[i] = number, deadline, stream
        number, stream = number + 1, stream + _STRIDE


@compiled(nogil=True)
def trace(
    walls: Any,
    mouth: Floats,
    launches: Floats,
    key: int,
    curvature: float,
    specularity: float,
    mean_free_path: float,
    cap: int,
    patience: int,
    starts: NDArray[np.int64],
    record: Floats,
) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """The lead in which each ray ends, or CAPPED, and its number of flights.

    `walls` is a `Boundary`. A row of `launches` is a share of the way along `mouth`, and the sine and cosine of the
    angle from the normal. Ray r draws its random numbers from `key + r`. A ray is capped after `cap` flights, and once
    more than `patience` rays are, so are all that remain. If `record` has rows, flight f of ray r is written to row
    `starts[r] + f` as x, y, direction x, y, nearness, and its length if it ends in the bulk, perhaps turns later.
    """
    result = np.full(len(launches), CAPPED, np.int8), np.zeros(len(launches), np.int32)
    pool = np.zeros(_POOL)
    lanes = pool[-int64(pool.ctypes.data) % 64 // 8 :], np.zeros(_LANES, np.uint64), np.arange(_LANES)
    pairs = np.empty((2, _LANES * (len(walls.sides) - walls.direct) + _FAN), np.int32)
    search = np.empty((len(walls.discs), 4, _FAN)), pairs
    physics = curvature, specularity, mean_free_path
    _trace(walls, (mouth, launches, key), physics, (cap, patience), (starts, record), lanes + search, result)
    return result


@_compiled
def _trace(walls: Any, source: Any, physics: Any, limits: Any, log: Any, scratch: Any, result: Any) -> None:
    curvature, specularity, mean_free_path = physics
    cap, patience = limits
    starts, record = log
    pool, streams, ended, bands, pairs = scratch
    exits, flights = result
    _bands(walls.discs, curvature, walls.slack, bands)
    rays = len(exits)
    count = free = min(rays, _LANES)
    launched = clock = capped = 0
    while capped <= patience:
        refilled = min(free, rays - launched)
        _launch(pool, streams, ended, source, launched, launched + refilled, float(clock + cap))
        launched += refilled
        for j in range(free - 1, refilled - 1, -1):  # no rays are left to launch, so close the gaps
            count -= 1
            streams[ended[j]] = streams[count]
            for row in _X, _Y, _UX, _UY, _RAY, _DEADLINE:
                pool[row + ended[j]] = pool[row + count]
        if count == 0:
            break

        _find(pool, count, walls, curvature)
        if len(bands):
            total = _candidates(pool, count, bands, walls.levels, curvature, pairs)
            _find_among(pool, pairs, total, walls, curvature)
        if mean_free_path < np.inf:
            _scatter(pool, streams, count, curvature, mean_free_path)
        for i in range(count if len(record) else 0):
            flight = starts[int64(pool[_RAY + i])] + clock + cap - int64(pool[_DEADLINE + i])
            for column in range(5):
                record[flight, column] = pool[column * _ROW + i]
            record[flight, 5] = pool[_PATH + i] if pool[_SIDE + i] == _BULK else 0.0
        _move(pool, count, curvature)
        _fetch(pool, streams, count, walls.sides)
        _reflect(pool, streams, count, specularity)

        clock += 1
        free = _ended(pool, count, walls.mouths, float(clock), ended)
        for j in range(free):
            i = ended[j] & _LANES - 1
            ray, lead = uint64(int64(pool[_RAY + i])), int32(pool[_LEAD + i])
            exits[ray], flights[ray] = lead, clock + cap - int64(pool[_DEADLINE + i])
            capped += lead < 0


@_entry
def tally(exits: NDArray[np.int8], counts: NDArray[np.int64]) -> None:
    """Add each ray to the count of its lead, or to the last count if it was capped."""
    for lead in range(CAPPED, len(counts) - 1):
        total = int32(0)  # narrow, to fill more lanes
        for ray in range(len(exits)):
            total = int32(total + (exits[ray] == int8(lead)))
        counts[lead] += total
