"""Klein tunnelling: from a turning point before a p-n junction to the matching one beyond it."""

import math
from typing import Any

import numpy as np
from numba import uint64

from tmf.classical.boundary import HALF_LENGTH, MIDDLE_X, MIDDLE_Y, TANGENT_X, TANGENT_Y
from tmf.classical.kernel import inlined, inner, select
from tmf.classical.refraction.edge_factors import factor
from tmf.classical.refraction.terrain import TINY, look, obstacle
from tmf.classical.refraction.zones import DETAIL

# Gauss's rule after the substitution x = 3t² − 2t³, which takes a square root at either end in its stride.
_T, _W = (np.polynomial.legendre.leggauss(4) + np.array([[1], [0]])) / 2
_RULE = tuple(zip((_T**2 * (3 - 2 * _T)).tolist(), (6 * _T * (1 - _T) * _W).tolist(), strict=True))


@inlined
def _junction_factor(terrain: Any, x: float, y: float, cell: Any, along: float) -> float:
    """C where a ray tunnels through the line k = 0 at this point. It is 1 unless a gate's edge makes the junction."""
    edge = terrain.grid.nearest_edge[cell]
    if edge < 0:
        return 1.0
    line, half_step = terrain.lines[uint64(edge)], 0.5 * terrain.steps[uint64(edge)]
    mx, my, tx, ty, sigma = line[MIDDLE_X], line[MIDDLE_Y], line[TANGENT_X], line[TANGENT_Y], line[DETAIL]
    foot = min(max(tx * (x - mx) + ty * (y - my), -line[HALF_LENGTH]), line[HALF_LENGTH])
    middle = look(terrain.grid, terrain.cubics, terrain.level, mx + foot * tx, my + foot * ty)[1]
    return factor(terrain.factors, sigma * middle, sigma * half_step, sigma * along) if abs(middle) < half_step else 1.0


@inner
def tunnel(terrain: Any, start: tuple[float, ...], chance: float) -> tuple[bool, float, float, float, float]:
    """Whether a ray tunnels from a turning point, and the place and momentum with which it comes out.

    It follows the line of steepest slope through k = 0, with its canonical momentum along the level lines kept, until
    that fits |k| again. The ray that starts from there comes back the same way, so tunnelling is reversible. On the way
    q is the wave number along the level lines, `height` is k with the sign that it had at the start made positive, and
    the action is 2 ∫ √(q² − k²). The ray passes if `chance` is below C exp(−action).
    """
    x, y, px, py, sign = start
    allowed, action, b = -math.log(chance), 0.0, terrain.bending
    q = height = slope = spread = h = dx = dy = 0.0
    cell, last = uint64(0), False
    for leg in range(60):
        old_q, old_height, old_slope, old_spread, swerve, bend = q, height, slope, spread, 0.0, 0.0
        if last:
            q += h * (b - spread * q)
            height = -abs(q)
        else:
            cell, k, gx, gy, (xx, xy, yy) = look(terrain.grid, terrain.cubics, terrain.level, x, y)
            height, slope = sign * k, math.sqrt(gx * gx + gy * gy)
            if not slope > 0 or sign * (gx * dx + gy * dy) > -0.5 * slope * min(leg, 1) + TINY:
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
            most = _junction_factor(terrain, x - back * h * dx, y - back * h * dy, cell, q + back * (old_q - q))
            allowed = math.log(most / chance + TINY)
        if last:  # it leaves a little uphill, so that this turning point is not found again
            return action < allowed, x, y, sign * q * dy + 0.02 * abs(q) * dx, 0.02 * abs(q) * dy - sign * q * dx
        growth, gap, stride = math.copysign(1.0, q) * (b - spread * q), height + abs(q), abs(terrain.grid.strides[cell])
        fall = slope - growth
        if action > allowed or stride == 0 or (height > abs(q) and slope + growth < 0) or (gap < 0 and fall <= 0):
            break
        longest = min(0.7 * stride, 0.3 / (abs(spread) + abs(swerve) + TINY))
        h = max(gap / fall, -longest) if gap < longest * fall else longest
        if h < longest and abs(bend * h) < 0.5 * fall:
            h = min(h + 0.5 * bend * h * h / fall, longest)
            last = abs(h) < 0.1 * longest
        sx, sy = h * (dx - 0.5 * h * swerve * dy), h * (dy + 0.5 * h * swerve * dx)
        if obstacle(terrain, cell, (x, y, sx, sy, 0.0, 0.0), False)[0] >= 0:
            break
        x, y = x + sx, y + sy
    return False, x, y, px, py


@inlined
def surely_stays(terrain: Any, q: float, slope: float, chance: float) -> bool:
    """Whether even half the action of a straight junction, at the slope that makes it least, is too much."""
    b, least = abs(terrain.bending), np.inf
    for each in terrain.steepest, select(slope > b, slope, terrain.steepest):
        least = min(least, math.sqrt((each - b) / (each + b)) / (each + b))
    action = 0.5 * math.pi * q * q * least
    return chance * (1 + action * (1 + action * (0.5 + action / 6))) > 1
