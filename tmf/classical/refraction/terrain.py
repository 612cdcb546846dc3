"""What a ray on a slope can ask: the potential at a point, and the first line in its way.

Everything is a wave number. k = (E − V)/ħv is negative for holes, g is its gradient, and b = eB/ħ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import float32, float64, int32, uint32, uint64, void
from numba.extending import intrinsic
from numpy.typing import NDArray

from tmf.classical.boundary import HALF_LENGTH, MIDDLE_X, MIDDLE_Y, TANGENT_X, TANGENT_Y
from tmf.classical.kernel import HAIR, inlined, inner, select
from tmf.classical.refraction.zones import EDGE, KIND

Floats = NDArray[np.float64]

NOTHING = -1.0  # in place of a line
TINY = 1e-150
_intrinsic: Any = intrinsic


class Terrain(NamedTuple):
    """The slopes at one point of a sweep."""

    grid: Any  # a `cells.Grid`
    cubics: NDArray[np.float32]  # this and the next as in `patches.Patches`
    steps: Floats
    lines: Floats  # this and the next as in `zones.Zones`
    slack: float
    direct: int  # the number of lines if every step is tested against them all, and otherwise 0
    factors: Floats  # `edge_factors.factors`
    level: float  # E/ħv in 1/µm
    bending: float  # b in 1/µm²
    steepest: float  # the largest |g|, or 0 if nothing can tunnel
    specularity: float
    mean_free_path: float  # µm


@inlined
def _split(place: float, count: float) -> tuple[float, float]:
    """The whole part of a place, held among `count`, and the rest."""
    whole = np.floor(select(place > 0, place, 0.0))
    whole = select(whole < count, whole, count - 1)
    return whole, place - whole


@inlined
def find_block(grid: Any, x: float, y: float) -> tuple[float, float, float]:
    """A point's block, and its place in it from 0 to 1."""
    column, s = _split((x - grid.left) * grid.fineness, grid.columns)
    row, t = _split((y - grid.bottom) * grid.fineness, grid.rows)
    return column * grid.rows + row, s, t


@inlined
def read_block(grid: Any, block: Any) -> tuple[float, float]:
    """A block's first cell, and its cells along one side."""
    row = grid.blocks[uint32(int32(block))]
    return float64(row[0]), float64(row[1])


@inlined
def find_cell(first: float, count: float, s: float, t: float) -> tuple[float, float, float]:
    """The cell at a place in a block, and the place in it from −½ to ½."""
    (column, u), (row, v) = _split(s * count, count), _split(t * count, count)
    return first + column * count + row, u - 0.5, v - 0.5


@inlined
def _cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> tuple[Any, Any, Any]:
    """a + bt + ct² + dt³, its slope, and half its second derivative."""
    inside = c + d * t
    middle, outside = b + inside * t, inside + d * t
    return a + middle * t, middle + outside * t, outside + d * t


@inlined
def _read_cell(cubics: Any, cell: Any, u: Any, v: Any) -> tuple[Any, ...]:
    """V/ħv in a cell, its slopes by u and v, and half its second derivatives by uu, the whole by uv and half by vv."""
    c, u, v = cubics[uint32(int32(cell))], float32(u), float32(v)
    a0, b0, c0 = _cubic(c[0], c[4], c[8], c[12], u)
    a1, b1, c1 = _cubic(c[1], c[5], c[9], c[13], u)
    a2, b2, c2 = _cubic(c[2], c[6], c[10], c[14], u)
    a3, b3, c3 = _cubic(c[3], c[7], c[11], c[15], u)
    value, by_v, by_vv = _cubic(a0, a1, a2, a3, v)
    by_u, by_uv, _ = _cubic(b0, b1, b2, b3, v)
    return value, by_u, by_v, _cubic(c0, c1, c2, c3, v)[0], by_uv, by_vv


@_intrinsic
def read_four_cells(typing: Any, cubics: Any, pool: Any, places: Any) -> Any:
    """The first three of `_read_cell` for four rays. `places` says where in the pool its arguments and results are.

    Written as LLVM vector code, since the compiler puts no reads from four different cells into SIMD lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        singles, doubles, indices = (
            ir.VectorType(kind, 4) for kind in (ir.FloatType(), ir.DoubleType(), ir.IntType(32))
        )
        table, rows = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 1))
        at = [
            builder.bitcast(builder.gep(rows, [builder.extract_value(arguments[2], n)]), doubles.as_pointer())
            for n in range(6)
        ]

        def horner(a: Any, b: Any, c: Any, d: Any, t: Any) -> tuple[Any, Any]:
            def fused(first: Any, second: Any) -> Any:
                return builder.fadd(first, builder.fmul(second, t, flags=["contract"]), flags=["contract"])

            middle = fused(b, inside := fused(c, d))
            return fused(a, middle), fused(middle, fused(inside, d))

        def transposed(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
            woven = [
                [builder.shuffle_vector(*pair, indices([n, n + 4, n + 1, n + 5])) for pair in ((a, b), (c, d))]
                for n in (0, 2)
            ]
            return [builder.shuffle_vector(*pair, indices([n, n + 1, n + 4, n + 5])) for pair in woven for n in (0, 2)]

        cells = builder.fptosi(builder.load(at[0], align=8), indices)
        u, v = (builder.fptrunc(builder.load(place, align=8), singles) for place in at[1:3])
        along_u = []
        for lane in range(4):
            cell = builder.zext(builder.extract_element(cells, ir.IntType(32)(lane)), ir.IntType(64))
            first = builder.bitcast(builder.gep(table, [builder.mul(cell, cell.type(16))]), singles.as_pointer())
            a, b, c, d = (builder.load(builder.gep(first, [cell.type(power)]), align=4) for power in range(4))
            along_u.append(horner(a, b, c, d, builder.shuffle_vector(u, u, indices([lane] * 4))))
        (value, by_v), (by_u, _) = (horner(*transposed(*each), v) for each in zip(*along_u, strict=True))  # type: ignore[call-arg]
        for result, place in zip((value, by_u, by_v), at[3:], strict=True):
            builder.store(builder.fpext(result, doubles), place, align=8)

    return void(cubics, pool, places), generate


@inner
def look(grid: Any, cubics: Any, level: float, x: float, y: float) -> tuple[Any, ...]:
    """A point's cell, and there k, its two slopes, and its second derivatives along xx, xy and yy."""
    block, s, t = find_block(grid, x, y)
    first, count = read_block(grid, block)
    cell, u, v = find_cell(first, count, s, t)
    value, by_u, by_v, by_uu, by_uv, by_vv = _read_cell(cubics, cell, u, v)
    scale = -count * grid.fineness
    bends = -2 * scale * scale * by_uu, -scale * scale * by_uv, -2 * scale * scale * by_vv
    return uint64(int32(cell)), level - value, scale * by_u, scale * by_v, bends


@inlined
def line_at(terrain: Any, index: Any) -> tuple[float, ...]:
    """A line's middle, its tangent and how far it reaches. A gate's edge with no step reaches nowhere."""
    line = terrain.lines[index]
    reach = select((line[KIND] != EDGE) | (terrain.steps[index] > 0), line[HALF_LENGTH] + terrain.slack, -1.0)
    return line[MIDDLE_X], line[MIDDLE_Y], line[TANGENT_X], line[TANGENT_Y], reach


@inlined
def crossing(line: tuple[float, ...], path: tuple[float, ...], slack: float) -> float:
    """The t at which x + at + ct² goes from the front of a line to its back, or 1 if it does not."""
    (x, y, ax, ay, cx, cy), (mx, my, tx, ty, reach) = path, line
    height, rise, bend = tx * (y - my) - ty * (x - mx), tx * ay - ty * ax, tx * cy - ty * cx
    # A ray that rounding has put on a line, or just behind it, is still in front of it.
    height = select(abs(height + 0.5 * slack) < (0.5 + HAIR) * slack, HAIR * slack, height)
    total = math.sqrt(rise * rise - 4 * bend * height) + abs(rise)
    t = select(rise > 0, total, 2 * height) / select(rise > 0, -2 * bend, total)
    along = tx * (x - mx + t * (ax + t * cx)) + ty * (y - my + t * (ay + t * cy))
    return select((t > 0) & (abs(along) < reach), t, 1.0)


@inlined
def obstacle(terrain: Any, cell: Any, path: tuple[float, ...], edges: bool) -> tuple[float, float]:
    """The first line near a cell that a path meets before t = 1, and that t. Gates' edges count only if `edges`."""
    best, met, first_nearby = 1.0, NOTHING, terrain.grid.first_nearby
    for entry in range(first_nearby[cell], first_nearby[cell + uint64(1)]):
        index = uint32(terrain.grid.nearby[uint32(entry)])
        t = crossing(line_at(terrain, index), path, terrain.slack)
        first = (t < best) & (edges | (terrain.lines[index, KIND] != EDGE))
        best, met = select(first, t, best), select(first, float64(index), met)
    return met, best
