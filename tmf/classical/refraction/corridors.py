"""Crossing a straight gate's edge at one go.

A *corridor* is a part of a slope in which the potential varies only across a straight edge, and no wall stands. The
canonical momentum along the edge is kept there, so a ray's fate follows from its angle by quadrature, and is put in a
table. A ray that could leave the corridor sideways, or whose fate the table does not resolve, takes steps instead.
"""

import functools
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.special import ndtr

from tmf.classical.boundary import HALF_LENGTH, TANGENT_X
from tmf.classical.refraction import edge_factors, zones
from tmf.classical.refraction.zones import DETAIL, EDGE, KIND, STRAY, TAIL
from tmf.device.description import Device

Floats = NDArray[np.float64]

# The columns of an entrance, which is one long side of a corridor: from where to where it runs along its portal, the
# corridor's width, the regions before and beyond it, and its table's first row. A ray that passes has the sine
# RATIO × its own + KICK.
LOW, HIGH, WIDTH, BEFORE, BEYOND, TABLE, RATIO, KICK = range(8)
# The columns of a table, which has a row for each of an even grid of tan(θ/2). The first four are interpolated: the
# chance to pass, the shift along the edge of a ray that comes back or goes through, and the depth at which it tunnels
# out. The rest bound the paths up to the next row.
CHANCE, BACK, THROUGH, DEPTH, LOWEST, HIGHEST, LONGEST = range(7)
INTERVALS = 512
_SLICES = np.linspace(0, 2 * TAIL, 41)
_ANGLES = np.pi * (np.arange(16) + 0.5) / 16
_WORST_SHIFT, _WORST_CHANCE = 0.03, 1e-3  # the errors of interpolation that are let pass; the first is in σ


@dataclass(frozen=True, eq=False)
class Corridors:
    """A device's corridors."""

    first: NDArray[np.int64]  # for each side of the flat regions, its first entrance; then the end of the last
    entrances: Floats

    def tabulated(self, wave_numbers: Floats, bending: float) -> tuple[Floats, Floats]:
        """The entrances and their tables, given k in each region and eB/ħ. One more, the last, admits no ray."""
        entrances = np.pad(self.entrances, ((0, 0), (0, KICK - TABLE)))
        levels = wave_numbers[entrances[:, [BEFORE, BEYOND]].astype(int)]
        kinds, which = np.unique(np.column_stack([levels, entrances[:, WIDTH]]), axis=0, return_inverse=True)
        entrances[:, TABLE], far = which.ravel() * (INTERVALS + 1), np.where(levels[:, 1], levels[:, 1], 1e-100)
        entrances[:, RATIO], entrances[:, KICK] = levels[:, 0] / far, bending * entrances[:, WIDTH] / far
        tables = [table(near, far, width / (2 * TAIL), bending) for near, far, width in kinds]
        nowhere = np.eye(1, KICK + 1, LOW) * 1e100
        return np.vstack([entrances, nowhere]), np.vstack([*tables, np.zeros((INTERVALS + 1, LONGEST + 1))])


@functools.lru_cache(maxsize=4)
def of(device: Device) -> Corridors:
    """The corridors of a device."""
    parts, found = zones.of(device), []
    sides = parts.regions.sides
    edges = np.array_split(parts.lines[parts.lines[:, KIND] == EDGE], 2)[0]
    for edge in edges[edges[:, HALF_LENGTH] > 2 * TAIL * edges[:, DETAIL]] if len(sides) else ():
        middle, tangent, reach = complex(*edge[:2]), complex(*edge[TANGENT_X : TANGENT_X + 2]), TAIL * edge[DETAIL]
        local = (zones.ends(sides) @ (1, 1j) - middle) / tangent
        for low, high in _clear_stretches(device, edge):
            holds = (local.real.min(1) < low + parts.slack) & (local.real.max(1) > high - parts.slack)
            pair = [np.flatnonzero(holds & (abs(local.imag - at).max(1) < parts.slack / 4)) for at in (reach, -reach)]
            if len(pair[0]) == len(pair[1]) == 1:
                both = np.concatenate(pair)
                left, right = np.searchsorted(parts.regions.starts[:, 0], both, "right") - 1
                start = (middle / tangent).real
                found.append((both[0], start + low, start + high, 2 * reach, left, right, 0))
                found.append((both[1], -start - high, -start - low, 2 * reach, right, left, 0))
    rows = np.reshape(sorted(found), (-1, TABLE + 2))
    return Corridors(np.searchsorted(rows[:, 0], np.arange(len(sides) + 1)), np.ascontiguousarray(rows[:, 1:]))


def _clear_stretches(device: Device, edge: Floats) -> Floats:
    """From where to where along an edge, counted from its middle, its band holds no wall and no other edge's band."""
    parts, half, sigma = zones.of(device), edge[HALF_LENGTH], edge[DETAIL]
    middle, tangent = complex(*edge[:2]), complex(*edge[TANGENT_X : TANGENT_X + 2])

    def local(points: Floats) -> Floats:
        turned = (points @ (1, 1j) - middle) / tangent
        return np.stack([turned.real, turned.imag], -1)

    band = shapely.box(-half, -TAIL * sigma, half, TAIL * sigma)
    obstacles = [shapely.transform(parts.body.boundary, local)]
    for own, coverage in zip(map(local, parts.gate_edges), device._coverages, strict=True):
        others = shapely.linestrings(own[(abs(own[..., 1]).max(1) > parts.slack) | (coverage.sigma != sigma)])
        reach = (TAIL + 2 * STRAY) * coverage.sigma
        obstacles.extend(shapely.buffer(others[shapely.dwithin(others, band, reach)], reach))
    met = shapely.get_parts(shapely.intersection(obstacles, band))
    blocked = shapely.bounds(met[~shapely.is_empty(met)])[:, ::2]
    starts, stops = blocked[np.argsort(blocked[:, 0])].T
    gaps = np.column_stack([np.maximum.accumulate(np.r_[-half, stops]), np.r_[starts, half]])
    return gaps[gaps[:, 1] - gaps[:, 0] > TAIL * sigma]


def table(near: float, far: float, sigma: float, bending: float) -> Floats:
    """The fates of rays that come from k = `near` towards k = `far`. Where they are unknown, `LOWEST` is −∞."""
    with np.errstate(all="ignore"):  # NaN stands for a fate that is not known
        chance, depth, there, beyond = _fates(near * sigma, far * sigma, bending * sigma**2)
        rows = np.column_stack([chance, 2 * there[0], there[0] + beyond[0], depth])
        errors = abs(np.diff(rows, 2, axis=0, prepend=np.nan, append=np.nan)) / 8
        known = (errors < (_WORST_CHANCE, _WORST_SHIFT, _WORST_SHIFT, _WORST_SHIFT)).all(1)
        most = there[1:] + np.maximum(there[1:], beyond[1:]) + _WORST_SHIFT
        most = np.maximum(most, np.roll(most, -1, 1))
        most[:, ~(known & np.roll(known, -1))] = np.inf
    return np.column_stack([chance, sigma * rows[:, 1:], -sigma * most[0], sigma * most[1], sigma * most[2]])


def _fates(near: float, far: float, bending: float) -> tuple[Floats, ...]:
    """For each angle: the chance to pass, `DEPTH`, the leg up to the turning point or the edge, and the leg beyond it.

    Lengths are in σ. A leg has its shift, how far it moves backwards and forwards in all, and its length. A ray that
    tunnels but is then turned back by the field has no second leg, and goes on by steps. Only such a ray has a depth.
    """
    tangents = np.linspace(-1, 1, INTERVALS + 1)[:, None]
    along, sign = near * 2 * tangents / (1 + tangents**2), np.sign(near)

    def k(depth: Floats) -> Floats:
        return near + (far - near) * ndtr(depth - TAIL)

    def q(depth: Floats) -> Floats:
        return along + bending * depth

    def turning_point(carrier: float) -> tuple[Floats, NDArray[np.intp]]:
        """Where that carrier is first allowed or forbidden, and how often that changes."""
        changes = np.diff(carrier * k(_SLICES) > abs(q(_SLICES)))
        ends = _SLICES[changes.argmax(1)[:, None] + (0, 1)]
        values = carrier * k(ends) - abs(q(ends))
        for _ in range(4):  # false position
            root = ends[:, :1] - values[:, :1] * np.diff(ends) / np.diff(values)
            value = carrier * k(root) - abs(q(root))
            replaced = (value > 0) == (values > 0)
            ends, values = np.where(replaced, root, ends), np.where(replaced, value, values)
        return root, changes.sum(1)

    def nodes(start: Floats | float, stop: Floats | float) -> tuple[Floats, Floats, Floats]:
        """k, q and the weights of a rule that takes a square root at either end in its stride."""
        depth = start + (stop - start) * (1 - np.cos(_ANGLES)) / 2
        return k(depth), q(depth), (stop - start) * np.sin(_ANGLES) / np.sin(_ANGLES).sum()

    def leg(start: Floats | float, stop: Floats | float) -> Floats:
        ks, qs, weights = nodes(start, stop)
        times = weights / np.sqrt(ks * ks - qs * qs)
        shifts = np.sign(ks) * qs * times
        return np.array([shifts, np.maximum(-shifts, 0), np.maximum(shifts, 0), abs(ks) * times]).sum(2)

    def factor(wave_numbers: Floats) -> Floats:
        factors, sides = edge_factors.factors(), ((near + far) / 2, abs(far - near) / 2)
        return np.array([edge_factors.factor(factors, *sides, each) for each in np.nan_to_num(wave_numbers).ravel()])

    turn, turns = turning_point(sign)
    if near * far < 0:
        start, starts = turning_point(-sign)
        ks, qs, weights = nodes(turn, start)
        action = 2 * (weights * np.sqrt(np.maximum(qs * qs - ks * ks, 0))).sum(1)
        chance = factor(q(np.interp(0, -sign * k(_SLICES), _SLICES))) * np.exp(-action)  # type: ignore[arg-type]
        passes, leaves, simple = starts > 0, starts == 1, turns == 1
    else:
        middle = q(np.array(TAIL)).ravel()
        reflects = abs(middle) < min(abs(near), abs(far))
        chance, passes = np.where(reflects, factor(middle), 1), turns == 0
        simple = passes | ~reflects | (turn.ravel() < TAIL)  # the others may be turned by the edge or by their path
        start = turn = np.where(passes[:, None], TAIL, turn)
        leaves = passes
    simple &= ~passes | (leaves == (abs(q(np.array(2 * TAIL))).ravel() < abs(far)))  # or the far portal turns it
    chance, depth = np.where(simple, np.where(passes, chance, 0), np.nan), np.where(passes & ~leaves, start.ravel(), 0)
    return chance, depth, leg(0, turn), np.where(leaves, leg(start, 2 * TAIL), 0)
