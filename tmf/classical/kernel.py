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
from numba import int32, int64, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CAPPED = -1  # the exit of a ray that was given up
_LANE_BITS = 7
_LANES = 1 << _LANE_BITS
_FAN = 8  # boundary.FAN
_ROWS = 12
_X, _Y, _UX, _UY, _NEAR, _SIDE, _TX, _TY, _ORBIT_X, _ORBIT_Y, _ORBIT_0, _ALONG = range(0, _ROWS * _LANES, _LANES)
_RAY, _BORN, _STREAM = range(0, 3 * _LANES, _LANES)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# For each byte, the places of its set bits, shifted to where a (node, lane) pair keeps its node.
_SET_BITS = np.array(
    [sorted(range(_FAN), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.int32
).ravel() << np.int32(_LANE_BITS)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_compiled = numba.njit(cache=True, **_OPTIONS)
_inlined = numba.njit(inline="always", **_OPTIONS)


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


@_inlined
def _crossing(pool: Floats, i: Any, side: tuple[float, ...], curvature: float, slack: float) -> tuple[float, bool]:
    """The nearness at which ray i leaves the body through a side's line, and whether that is within the side."""
    dx, dy, tx, ty = pool[_X + i] - side[0], pool[_Y + i] - side[1], side[2], side[3]
    ux, uy, half = pool[_UX + i], pool[_UY + i], 0.5 * curvature
    height, along, rise, run = tx * dy - ty * dx, tx * dx + ty * dy, tx * uy - ty * ux, tx * ux + ty * uy
    # A ray that rounding has put on a line, or just behind it, is still in front of it.
    height = 1e-4 * slack if abs(height + 0.5 * slack) < 0.5001 * slack else height
    # The crossings solve height σ² + rise σ + bend = 0. Each form of the outward root is free of cancellation.
    bend = half * (half * height + run)
    discriminant = rise * rise - 4.0 * bend * height
    total = 0.5 * (math.sqrt(abs(discriminant)) + abs(rise))
    near = (-bend if rise > 0 else total) / (total if rise > 0 else height)
    norm = near * near + half * half
    return near, (discriminant > 0) & (abs(along * norm + near * run - half * rise) < (side[4] + slack) * norm)


@_compiled
def _find(pool: Floats, count: int, sides: Floats, direct: int, curvature: float, slack: float) -> None:
    """Each ray's first crossing among the first `direct` sides; side −1 if there is none."""
    for i in range(count):
        pool[_NEAR + i], pool[_SIDE + i] = -np.inf, -1.0
    for k in range(direct):
        side = sides[k, 0], sides[k, 1], sides[k, 2], sides[k, 3], sides[k, 4]
        for i in range(count):
            near, within = _crossing(pool, i, side, curvature, slack)
            best = pool[_NEAR + i]
            near = near if within else -np.inf
            # Arithmetic, since a choice between two stores compiles to a masked store, which is slow.
            pool[_SIDE + i] = max(pool[_SIDE + i], k if near > best else -1.0)
            pool[_NEAR + i] = max(best, near)


@_compiled
def _bands(discs: Floats, curvature: float, slack: float) -> Floats:
    """For each disc, the band of the orbit's equation in which the orbit touches it.

    The orbit through p with inward normal n is f(c) = |κ| |c − p|²/2 − n·(c − p) = 0, and at a distance d outside it
    f = d + |κ| d²/2. The term in |c|² is the same for every ray, and is folded into the middle of the band.
    """
    bands, k = np.empty((len(discs), 4, _FAN)), abs(curvature)
    for group in range(len(discs)):
        for child in range(_FAN):
            x, y, radius = discs[group, 0, child], discs[group, 1, child], discs[group, 2, child] + 100 * slack
            inner = 1 / k if k * radius > 1 else radius
            low, high = inner * (0.5 * k * inner - 1), radius * (0.5 * k * radius + 1)
            square = 0.5 * k * (x * x + y * y)
            bands[group, 0, child], bands[group, 1, child] = x, y
            bands[group, 2, child] = square - 0.5 * (low + high)
            bands[group, 3, child] = 0.5 * (high - low) + 1e-14 * square
    return bands.ravel()


@intrinsic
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
            found += _descend(bands, top + group, orbit, _SET_BITS, children, found, first)  # type: ignore[call-arg]
        total = found
    return total


@_compiled
def _find_among(pool: Floats, pairs: NDArray, sides: Floats, direct: int, curvature: float, slack: float) -> None:
    """Improve each ray's first crossing by its candidates, which are gathered into lanes past the end of the pool."""
    batch = pool[_ROWS * _LANES :]
    for start in range(0, len(pairs), _LANES):
        chosen = pairs[start : start + _LANES]
        for j in range(len(chosen)):
            k, i = uint64(direct + (chosen[j] >> _LANE_BITS)), chosen[j] & _LANES - 1
            batch[_X + j], batch[_Y + j] = pool[_X + i] - sides[k, 0], pool[_Y + i] - sides[k, 1]
            batch[_UX + j], batch[_UY + j] = pool[_UX + i], pool[_UY + i]
            batch[_TX + j], batch[_TY + j], batch[_ALONG + j] = sides[k, 2], sides[k, 3], sides[k, 4]
        for j in range(len(chosen)):
            side = 0.0, 0.0, batch[_TX + j], batch[_TY + j], batch[_ALONG + j]
            near, within = _crossing(batch, j, side, curvature, slack)
            batch[_NEAR + j] = near if within else -np.inf
        for j in range(len(chosen)):
            i = chosen[j] & _LANES - 1
            pool[_NEAR + i] = max(pool[_NEAR + i], batch[_NEAR + j])
        for j in range(len(chosen)):
            i = chosen[j] & _LANES - 1
            wins = (batch[_NEAR + j] == pool[_NEAR + i]) & (batch[_NEAR + j] > -np.inf)
            # The losers write to a spare row, which costs less than a branch that cannot be predicted.
            pool[uint64(_ALONG + (_SIDE - _ALONG) * wins + i)] = direct + (chosen[j] >> _LANE_BITS)


@_compiled
def _scatter(pool: Floats, tags: NDArray, count: int, curvature: float, mean_free_path: float) -> None:
    """Cut short, with side −2, each flight that is longer than an exponential free path.

    The ray then reflects off a mirror at a random angle, which leaves it isotropic.
    """
    for i in range(count):
        chance, angle = _two_uniforms(~uint64(tags[_STREAM + i]))
        path = -mean_free_path * math.log(chance)
        turn = 0.5 * curvature * path
        if pool[_SIDE + i] >= 0 and (path * pool[_NEAR + i] > 1 or abs(turn) >= math.pi):
            continue
        near = 0.5 * curvature / math.tan(turn) if abs(turn) > 1e-8 else 1 / path
        if near > pool[_NEAR + i]:
            pool[_NEAR + i], pool[_SIDE + i] = near, -2.0
            pool[_TX + i], pool[_TY + i] = math.cos(2 * math.pi * angle), math.sin(2 * math.pi * angle)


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
def _land(pool: Floats, count: int, walls: Any, leads: NDArray, ended: NDArray) -> int:
    """Put each ray exactly on its side. Lists in `ended` the lanes that met a mouth or nothing, and counts them."""
    sides, first_piece, piece_end, piece_lead = walls.sides, walls.first_piece, walls.piece_end, walls.piece_lead
    total = uint64(0)
    for i in range(count):
        ended[total] = i
        if pool[_SIDE + i] < 0:
            leads[i] = CAPPED
            total += uint64(pool[_SIDE + i] == -1)
            continue
        k = uint64(int64(pool[_SIDE + i]))
        x, y, tx, ty, half = sides[k, 0], sides[k, 1], sides[k, 2], sides[k, 3], sides[k, 4]
        along = min(max((pool[_X + i] - x) * tx + (pool[_Y + i] - y) * ty, -half), half)
        pool[_X + i], pool[_Y + i], pool[_TX + i], pool[_TY + i] = x + along * tx, y + along * ty, tx, ty
        piece = uint64(first_piece[k])
        while along > piece_end[piece]:
            piece += uint64(1)
        leads[i] = piece_lead[piece]
        total += uint64(piece_lead[piece] >= 0)
    return int64(total)


@_compiled
def _reflect(pool: Floats, tags: NDArray, count: int, specularity: float) -> None:
    """Mirror each ray in its side, or with the chance 1 − specularity send it off by the cosine law."""
    for i in range(count):
        ux, uy, tx, ty = pool[_UX + i], pool[_UY + i], pool[_TX + i], pool[_TY + i]
        run, rise = tx * ux + ty * uy, ty * ux - tx * uy
        if specularity < 1:
            chance, sine = _two_uniforms(uint64(tags[_STREAM + i]))
            run = 2 * sine - 1 if chance > specularity else run
            rise = 2 * math.sqrt(sine * (1 - sine)) if chance > specularity else rise
        pool[_UX + i], pool[_UY + i] = run * tx - rise * ty, run * ty + rise * tx
        tags[_STREAM + i] += int64(_GOLDEN)


@_inlined
def _launch(pool: Floats, i: Any, mouth: Floats, share: float, sine: float, cosine: float) -> None:
    along = share * mouth[len(mouth) - 1, 5]
    k, last = uint64(0), uint64(len(mouth) - 1)
    while k < last:
        middle = (k + last) >> uint64(1)
        k, last = (middle + uint64(1), last) if along > mouth[middle, 5] else (k, middle)
    along, tx, ty = along - mouth[k, 4], mouth[k, 2], mouth[k, 3]
    pool[_X + i], pool[_Y + i] = mouth[k, 0] + along * tx, mouth[k, 1] + along * ty
    pool[_UX + i], pool[_UY + i] = sine * tx - cosine * ty, sine * ty + cosine * tx


@_compiled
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
    `starts[r] + f` as x, y, direction x, y and nearness.
    """
    rays = len(launches)
    exits, flights = np.full(rays, CAPPED, np.int8), np.zeros(rays, np.int32)
    pool, tags = np.zeros(2 * _ROWS * _LANES), np.zeros(3 * _LANES, np.int64)
    leads, ended = np.empty(_LANES, np.int64), np.arange(_LANES)
    bands = _bands(walls.discs, curvature, walls.slack)
    pairs = np.empty((2, _LANES * (len(walls.sides) - walls.direct) + _FAN), np.int32)
    count = free = min(rays, _LANES)
    launched = clock = capped = 0
    while capped <= patience:
        refilled = min(free, rays - launched)
        for j in range(refilled):
            i, ray = ended[j] & _LANES - 1, uint64(launched + j)
            _launch(pool, i, mouth, launches[ray, 0], launches[ray, 1], launches[ray, 2])
            tags[_RAY + i], tags[_BORN + i], tags[_STREAM + i] = ray, clock, _random_bits(uint64(key) + ray)
        launched += refilled
        for j in range(free - 1, refilled - 1, -1):  # no rays are left to launch, so close the gaps
            count -= 1
            for row in _X, _Y, _UX, _UY:
                pool[row + ended[j]] = pool[row + count]
            for row in _RAY, _BORN, _STREAM:
                tags[row + ended[j]] = tags[row + count]
        if count == 0:
            break

        _find(pool, count, walls.sides, walls.direct, curvature, walls.slack)
        if len(bands):
            total = _candidates(pool, count, bands, walls.levels, curvature, pairs)
            _find_among(pool, pairs[0, :total], walls.sides, walls.direct, curvature, walls.slack)
        if mean_free_path < np.inf:
            _scatter(pool, tags, count, curvature, mean_free_path)
        for i in range(count if len(record) else 0):
            for column in range(5):
                record[starts[tags[_RAY + i]] + clock - tags[_BORN + i], column] = pool[column * _LANES + i]
        _move(pool, count, curvature)
        free = _land(pool, count, walls, leads, ended)
        _reflect(pool, tags, count, specularity)

        clock += 1
        if clock >= cap:
            free = 0
            for i in range(count):
                ended[free] = i
                free += leads[i] >= 0 or pool[_SIDE + i] == -1 or clock - tags[_BORN + i] >= cap
        for j in range(free):
            i = ended[j] & _LANES - 1
            ray = uint64(tags[_RAY + i])
            exits[ray], flights[ray] = leads[i], clock - tags[_BORN + i]
            capped += leads[i] < 0
    return exits, flights


@_compiled
def tally(exits: NDArray[np.int8], leads: int) -> NDArray[np.int64]:
    """How many rays ended in each lead, and last how many were capped."""
    counts = np.zeros((4, leads + 1), np.int64)  # in four parts, so that one addition need not wait for the last
    for ray in range(len(exits)):
        counts[ray & 3, exits[ray]] += 1
    return counts[0] + counts[1] + counts[2] + counts[3]
