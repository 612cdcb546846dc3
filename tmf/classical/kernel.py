"""The tracer. A pool of rays takes one flight each per round: find the next side, move to it, reflect.

An arc of curvature κ that turns by θ is described by its *nearness* σ = κ / (2 tan(θ/2)). That falls from +∞ to −∞
over one turn, is 0 at a half turn and 1/length at κ = 0, so the first crossing is the one of largest σ.

The pool is one flat array with a row for each quantity. Rows at constant offsets let the compiler prove that they do
not overlap, which it must do to put rays in SIMD lanes. numba's cache sees edits to this file only, so everything that
the kernels inline is here.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int32, int64, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from tmf.base.compiling import compiled, helper

Floats = NDArray[np.float64]

CAPPED = -1  # the exit of a ray that was given up
_LANE_BITS = 8
LANES = 1 << _LANE_BITS
_FAN = 8  # boundary.FAN
ROW = LANES + 8  # rows 4 kB apart would look to the core as if they overlapped
X, Y, UX, UY, _NEAR, SIDE, RAY, DEADLINE = range(0, 8 * ROW, ROW)
# Scratch rows, named for each step that uses them.
_SCRATCH = range(8 * ROW, 15 * ROW, ROW)
_HEIGHT, _ALONG, _RISE, _RUN, _BEND, _ROOT, _REACH = _SCRATCH
_ORBIT_X, _ORBIT_Y, _ORBIT_0 = _SCRATCH[:3]
_TX, _TY, _OFFSET, _PLACE, LEAD, SINE = _SCRATCH[:6]  # the last is of the angle at which a ray met its line
_PATH = _SCRATCH[0]
_NOTHING, _BULK = -1.0, -2.0  # in place of a side
HAIR = 1e-4  # of the slack: the least height of a ray above a line
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the step of SplitMix64's counter, taken once in each flight
STRIDE = np.uint64(int(GOLDEN) * (2**24 + 1) % 2**64)  # from ray to ray: more steps than a ray has flights
# For each byte, the places of its set bits, shifted to where a (node, lane) pair keeps its node.
_SET_BITS = np.array(
    [sorted(range(_FAN), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32
).ravel() << np.int32(_LANE_BITS)

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_intrinsic: Any = intrinsic  # its stubs count the typing context among a caller's arguments
inner: Any = helper(**OPTIONS)
inlined: Any = helper(forceinline=True, **OPTIONS)
pasted: Any = helper(inline="always", **OPTIONS)  # by numba, so that LLVM does not optimise its callees again


@inlined
def _random_bits(counter: Any) -> Any:
    """The output function of SplitMix64. A ray's draws depend on its number alone, not on the rays beside it."""
    z = (counter ^ counter >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> uint64(27)) * uint64(0x94D049BB133111EB)
    return z ^ z >> uint64(31)


@inlined
def two_uniforms(counter: Any) -> tuple[float, float]:
    """Two numbers strictly between 0 and 1."""
    bits = _random_bits(counter)
    return (int32(bits >> uint64(32)) + 0.5) * 2.0**-32 + 0.5, (int32(bits) + 0.5) * 2.0**-32 + 0.5


@_intrinsic
def select(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return float64(condition, float64, float64), lambda context, builder, signature, values: builder.select(*values)


@inlined
def pick(condition: bool, chosen: float, otherwise: float) -> float:
    """A choice as a blend. A conditional, or a store without the added zero, compiles to slow masked moves."""
    return select(condition, chosen, otherwise) + 0.0


@inlined
def _frame(pool: Floats, i: Any, ray: tuple[float, ...], tx: float, ty: float) -> None:
    """Store a ray's offset from a side's midpoint, and its direction, across and along that side."""
    dx, dy, ux, uy = ray
    pool[_HEIGHT + i], pool[_ALONG + i] = tx * dy - ty * dx, tx * dx + ty * dy
    pool[_RISE + i], pool[_RUN + i] = 0.5 * (tx * uy - ty * ux), tx * ux + ty * uy


@inlined
def _outward_root(pool: Floats, i: Any) -> tuple[float, float]:
    """The root of height σ² + 2 rise σ = bend at which a ray leaves the body, as a fraction free of cancellation."""
    height, rise, bend = pool[_HEIGHT + i], pool[_RISE + i], pool[_BEND + i]
    total = pool[_ROOT + i] + abs(rise)
    return select(rise > 0, bend, total), select(rise > 0, total, height)


@inner
def _crossings(pool: Floats, count: int, curvature: float, slack: float) -> None:
    """From each frame, the nearness at which the ray leaves through that side, or −∞, in the row _ROOT.

    In one loop the chain of dependent steps is too long for a core to overlap, and takes three times as long.
    """
    half = 0.5 * curvature
    for i in range(count):
        height, rise = pool[_HEIGHT + i], pool[_RISE + i]
        # A ray that rounding has put on a line, or just behind it, is still in front of it.
        height = pick(abs(height + 0.5 * slack) < (0.5 + HAIR) * slack, HAIR * slack, height)
        bend = -half * (half * height + pool[_RUN + i])
        pool[_HEIGHT + i], pool[_BEND + i], pool[_ROOT + i] = height, bend, math.sqrt(rise * rise + bend * height)
    for i in range(count):
        above, below = _outward_root(pool, i)
        pool[_ROOT + i] = above / below
    for i in range(count):
        near = pool[_ROOT + i]
        norm = near * near + half * half
        along = pool[_ALONG + i] * norm + near * pool[_RUN + i] - curvature * pool[_RISE + i]
        pool[_ROOT + i] = pick(abs(along) < (pool[_REACH + i] + slack) * norm, near, -np.inf)


@inner
def _find(pool: Floats, count: int, walls: Any, curvature: float) -> None:
    """Each ray's first crossing among the direct sides; side −1 if there is none."""
    sides, half = walls.sides, 0.5 * curvature
    # On the hull a ray cannot pass a side's ends, or get behind it, without an earlier crossing. Each nearness is then
    # a fraction with a positive denominator, and fractions compare without the divider, which is the bottleneck.
    for i in range(0 if walls.convex else count):
        pool[_NEAR + i], pool[_REACH + i], pool[SIDE + i] = -1.0, 0.0, _NOTHING
    for k in range(walls.convex):
        tx, ty, offset, hair = sides[k, 2], sides[k, 3], sides[k, 5], HAIR * walls.slack
        for i in range(count):
            ux, uy = pool[UX + i], pool[UY + i]
            height, rise = max(hair, tx * pool[Y + i] - offset - ty * pool[X + i]), 0.5 * tx * uy - 0.5 * ty * ux
            bend = -half * half * height - half * tx * ux - half * ty * uy
            pool[_HEIGHT + i], pool[_RISE + i], pool[_BEND + i] = height, rise, bend
            pool[_ROOT + i] = math.sqrt(rise * rise + bend * height)
        for i in range(count if k == 0 else 0):  # no side to compare with yet, so only a miss (NaN) loses
            above, below = _outward_root(pool, i)
            hit = pool[_ROOT + i] >= 0
            pool[_NEAR + i], pool[_REACH + i] = select(hit, above, -1.0), select(hit, below, 0.0)
            pool[SIDE + i] = select(hit, 0.0, _NOTHING)
        for i in range(count if k else 0):
            above, below = _outward_root(pool, i)
            best_above, best_below, side = pool[_NEAR + i], pool[_REACH + i], pool[SIDE + i]
            nearer = above * best_below > best_above * below
            pool[_NEAR + i], pool[_REACH + i] = pick(nearer, above, best_above), pick(nearer, below, best_below)
            pool[SIDE + i] = pick(nearer, float(k), side)
    for i in range(count):
        pool[_NEAR + i] /= pool[_REACH + i]
    for k in range(walls.convex, walls.direct):
        x, y, tx, ty, reach = sides[k, 0], sides[k, 1], sides[k, 2], sides[k, 3], sides[k, 4]
        for i in range(count):
            _frame(pool, i, (pool[X + i] - x, pool[Y + i] - y, pool[UX + i], pool[UY + i]), tx, ty)
            pool[_REACH + i] = reach
        _crossings(pool, count, curvature, walls.slack)
        for i in range(count):
            near, best, side = pool[_ROOT + i], pool[_NEAR + i], pool[SIDE + i]
            pool[_NEAR + i], pool[SIDE + i] = pick(near > best, near, best), pick(near > best, float(k), side)


@inner
def set_bands(discs: Floats, curvature: float, slack: float, bands: Floats) -> None:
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


@inner
def _candidates(pool: Floats, count: int, bands: Floats, levels: NDArray, curvature: float, pairs: NDArray) -> int:
    """Walk down the index level by level. Leaves in `pairs[0]` each (side, lane) whose disc the orbit touches."""
    k, sign = abs(curvature), math.copysign(1.0, curvature)
    for i in range(count):
        x, y, nx, ny = pool[X + i], pool[Y + i], -sign * pool[UY + i], sign * pool[UX + i]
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
            group, i = parents[j] >> _LANE_BITS, parents[j] & LANES - 1
            orbit = pool[_ORBIT_X + i], pool[_ORBIT_Y + i], pool[_ORBIT_0 + i]
            first = group * _FAN << _LANE_BITS | i
            found += _descend(bands, top + group, orbit, _SET_BITS, children, found, first)
        total = found
    return total


@inner
def _find_among(pool: Floats, pairs: NDArray, total: int, walls: Any, curvature: float) -> None:
    """Improve each ray's first crossing by its candidates, which take the lanes of the scratch rows in batches."""
    sides = walls.sides
    for start in range(0, total, LANES):
        count = min(LANES, total - start)
        for j in range(count):
            pair = pairs[0, uint64(start + j)]
            k, i = uint64(walls.direct + (pair >> _LANE_BITS)), pair & LANES - 1
            ray = pool[X + i] - sides[k, 0], pool[Y + i] - sides[k, 1], pool[UX + i], pool[UY + i]
            _frame(pool, j, ray, sides[k, 2], sides[k, 3])
            pool[_REACH + j] = sides[k, 4]
        _crossings(pool, count, curvature, walls.slack)
        for j in range(count):
            pair = pairs[0, uint64(start + j)]
            i, near = pair & LANES - 1, pool[_ROOT + j]
            best = pool[_NEAR + i]
            # A loser writes to a spare row, which costs less than a branch that cannot be predicted.
            pool[uint64(_BEND + (SIDE - _BEND) * (near > best) + i)] = walls.direct + (pair >> _LANE_BITS)
            pool[_NEAR + i] = max(best, near)


@inner
def _scatter(pool: Floats, streams: NDArray, count: int, curvature: float, mean_free_path: float) -> None:
    """Cut short each flight that is longer than an exponential free path."""
    for i in range(count):
        path = -mean_free_path * math.log(two_uniforms(~streams[i])[0])
        turn = 0.5 * curvature * path
        if pool[SIDE + i] >= 0 and (path * pool[_NEAR + i] > 1 or abs(turn) >= math.pi):
            continue
        near = 0.5 * curvature / math.tan(turn) if abs(turn) > 1e-8 else 1 / path
        if near > pool[_NEAR + i]:
            pool[_NEAR + i], pool[SIDE + i], pool[_PATH + i] = near, _BULK, path


@inner
def _record(pool: Floats, count: int, curvature: float, clock: float, log: Any) -> None:
    """Write each ray's coming flight as a row of `tracer.X` to `tracer.CURVATURE`."""
    starts, record, cap = log
    half = 0.5 * abs(curvature)
    for i in range(count):
        ray, near = uint64(int64(pool[RAY + i])), pool[_NEAR + i]
        row = uint64(min(starts[ray] + int64(clock - pool[DEADLINE + i]) + cap, starts[ray + uint64(1)]) - 1)
        for column in range(4):
            record[row, column] = pool[column * ROW + i]
        to_wall = math.atan2(half, near) / half if half > 1e-100 else 1 / near
        record[row, 4], record[row, 5] = select(pool[SIDE + i] == _BULK, pool[_PATH + i], to_wall), curvature


@inner
def _move(pool: Floats, count: int, curvature: float) -> None:
    half = 0.5 * curvature
    for i in range(count):
        ux, uy, near = pool[UX + i], pool[UY + i], pool[_NEAR + i]
        scale = 1 / (near * near + half * half)
        dx, dy = (near * ux - half * uy) * scale, (near * uy + half * ux) * scale
        pool[X + i] += dx
        pool[Y + i] += dy
        pool[UX + i], pool[UY + i] = ux - curvature * dy, uy + curvature * dx


@inner
def _fetch(pool: Floats, streams: NDArray, count: int, sides: Floats) -> None:
    """The line that each ray has met. In the bulk that is a mirror at a random angle, which leaves it isotropic."""
    for i in range(count):
        k = int64(pool[SIDE + i])
        if k >= 0:
            tx, ty, offset, place = sides[k, 2], sides[k, 3], sides[k, 5], sides[k, 6]
        else:
            angle = 2 * math.pi * two_uniforms(~streams[i])[1]
            tx, ty = math.cos(angle), math.sin(angle)
            offset, place = tx * pool[Y + i] - ty * pool[X + i], -np.inf
        pool[_TX + i], pool[_TY + i], pool[_OFFSET + i], pool[_PLACE + i] = tx, ty, offset, place


@inner
def _reflect(pool: Floats, streams: NDArray, count: int, specularity: float) -> None:
    """Put each ray exactly on its line. Mirror it, or with the chance 1 − specularity re-emit it by the cosine law."""
    for i in range(count):
        ux, uy, tx, ty, offset = pool[UX + i], pool[UY + i], pool[_TX + i], pool[_TY + i], pool[_OFFSET + i]
        along, run, rise = tx * pool[X + i] + ty * pool[Y + i], tx * ux + ty * uy, ty * ux - tx * uy
        pool[SINE + i] = run
        if specularity < 1:
            chance, sine = two_uniforms(streams[i])
            run = 2 * sine - 1 if chance > specularity else run
            rise = 2 * math.sqrt(sine * (1 - sine)) if chance > specularity else rise
        pool[X + i], pool[Y + i] = along * tx - offset * ty, along * ty + offset * tx
        pool[UX + i], pool[UY + i] = run * tx - rise * ty, run * ty + rise * tx
        pool[_PLACE + i] += along
        streams[i] += GOLDEN


@inner
def _ended(pool: Floats, count: int, mouths: Floats, clock: float, lanes: NDArray) -> Any:
    """List, without a branch, the lanes whose ray is in a mouth, out of time or lost, with its exit in LEAD."""
    for i in range(count):
        pool[LEAD + i] = CAPPED if (pool[DEADLINE + i] <= clock) | (pool[SIDE + i] == _NOTHING) else CAPPED - 1
    for k in range(0, len(mouths), 2):  # two at a time, to halve the stores
        middle, reach, lead = mouths[k, 0], mouths[k, 1], mouths[k, 2]
        next_middle, next_reach, next_lead = mouths[k + 1, 0], mouths[k + 1, 1], mouths[k + 1, 2]
        for i in range(count):
            place, found = pool[_PLACE + i], pool[LEAD + i]
            found = lead if abs(place - middle) <= reach else found
            pool[LEAD + i] = pick(abs(place - next_middle) <= next_reach, next_lead, found)
    total = uint64(0)
    for i in range(count):
        lanes[total] = i
        total += uint64(pool[LEAD + i] >= CAPPED)
    return int64(total)


@inlined
def _edge(mouth: Floats, along: float) -> tuple[float, ...]:
    """The edge that lies `along` a mouth: the point on its line where that length would be 0, and its tangent."""
    k, last = uint64(0), uint64(len(mouth) - 1)
    while k < last:
        middle = (k + last) >> uint64(1)
        k, last = (middle + uint64(1), last) if along > mouth[middle, 5] else (k, middle)
    tx, ty = mouth[k, 2], mouth[k, 3]
    return mouth[k, 0] - mouth[k, 4] * tx, mouth[k, 1] - mouth[k, 4] * ty, tx, ty


@inner
def _launch(
    pool: Floats, streams: NDArray, lanes: NDArray, source: Any, first: int, stop: int, deadline: float
) -> None:
    """Start the rays from `first` up to `stop` in the free `lanes`."""
    mouth, launches, key = source
    width, bent, straight = mouth[len(mouth) - 1, 5], len(mouth) > 1, _edge(mouth, 0.0)
    number, stream = float(first), uint64(key + first) * STRIDE
    for j in range(stop - first):
        i, ray = lanes[j] & LANES - 1, uint64(first + j)
        along, sine, cosine = width * launches[ray, 0], launches[ray, 1], launches[ray, 2]
        x, y, tx, ty = _edge(mouth, along) if bent else straight
        pool[X + i], pool[Y + i] = x + along * tx, y + along * ty
        pool[UX + i], pool[UY + i] = sine * tx - cosine * ty, sine * ty + cosine * tx
        pool[RAY + i], pool[DEADLINE + i], streams[i] = number, deadline, stream
        number, stream = number + 1, stream + STRIDE


@pasted
def fly(work: Any, index: Any, count: int, walls: Any, physics: Any, clock: float, log: Any) -> int:
    """One flight of each ray, as the one numbered `clock`. Gives how many lanes `_ended` has listed."""
    pool, streams, lanes = work
    curvature, specularity, mean_free_path = physics
    _find(pool, count, walls, curvature)
    if index is not None and len(walls.discs):
        total = _candidates(pool, count, index[0], walls.levels, curvature, index[1])
        _find_among(pool, index[1], total, walls, curvature)
    if mean_free_path < np.inf:
        _scatter(pool, streams, count, curvature, mean_free_path)
    if len(log[1]):
        _record(pool, count, curvature, clock, log)
    _move(pool, count, curvature)
    _fetch(pool, streams, count, walls.sides)
    _reflect(pool, streams, count, specularity)
    return _ended(pool, count, walls.mouths, clock, lanes)


@pasted
def close_gaps(work: Any, count: int, filled: int, free: int) -> int:
    """Move the last rays into the free lanes after the first `filled`, and give the number of rays."""
    pool, streams, lanes = work
    for j in range(free - 1, filled - 1, -1):
        count -= 1
        streams[lanes[j]] = streams[count]
        for row in range(X, DEADLINE + 1, ROW):
            pool[row + lanes[j]] = pool[row + count]
    return count


def aligned(size: int) -> Floats:
    """At least so many zeros, starting on a cache line."""
    return (pool := np.zeros(size + 8))[-pool.ctypes.data % 64 // 8 :]


def workspace(discs: int, indexed: int) -> tuple[Any, Any]:
    """The pool with its streams and lanes, and room to search so many groups of discs over so many sides."""
    work = aligned(_SCRATCH.stop), np.zeros(LANES, np.uint64), np.arange(3 * LANES)
    return work, (np.empty((discs, 4, _FAN)), np.empty((2, LANES * indexed + _FAN), np.int32))


@compiled(**OPTIONS)
def trace(walls: Any, source: Any, physics: Any, patience: int, log: Any, work: Any, index: Any, result: Any) -> None:
    """Fill `result` with the lead in which each ray ends and its number of flights. Capped rays get CAPPED.

    `walls` is a `Boundary`, `source` a mouth with a `Block`'s launches and key, and `physics` the curvature, the
    specularity and the mean free path. `log` is `tracer.room_for` the arcs, then the cap on a ray's flights. `work` and
    `index` are a `workspace`. With no discs `index` is None, and their search is not compiled.
    """
    pool, streams, ended = work
    exits, flights = result
    if index is not None:
        set_bands(walls.discs, physics[0], walls.slack, index[0])
    count = free = min(len(exits), LANES)
    launched = clock = capped = int64(0)
    while capped <= patience:
        refilled: Any = min(free, len(exits) - launched)
        _launch(pool, streams, ended, source, launched, launched + refilled, float(clock + log[2]))
        launched, clock, count = launched + refilled, clock + 1, close_gaps(work, count, refilled, free)
        if count == 0:
            break
        free = fly(work, index, count, walls, physics, float(clock), log)
        for j in range(free):
            i = ended[j] & LANES - 1
            ray, lead = uint64(int64(pool[RAY + i])), int32(pool[LEAD + i])
            exits[ray], flights[ray] = lead, clock + log[2] - int64(pool[DEADLINE + i])
            capped += lead < 0
