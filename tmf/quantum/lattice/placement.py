"""Where a device lies on the lattice: its ribbons, and the outline that meets them without a step."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.device import outline
from tmf.device.description import Device
from tmf.device.mouths import Mouth, mouths
from tmf.device.outline import Ring
from tmf.physics import graphene
from tmf.quantum.lattice import facets, honeycomb, ribbons
from tmf.quantum.lattice.ribbons import FEWEST_ROWS, Ribbon

_SAME_LINE = 0.02  # lattice constants


@dataclass(frozen=True, eq=False)
class Frame:
    """The map from lattice positions to the real sample's coordinates in µm."""

    origin: NDArray[np.float64]
    axes: NDArray[np.float64]

    def to_device(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Lattice positions in the device's coordinates."""
        return self.origin + points @ self.axes

    def to_lattice(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Points of the device as lattice positions."""
        return (points - self.origin) @ np.linalg.inv(self.axes)


@dataclass(frozen=True, eq=False)
class Placement:
    """A device in lattice positions. A lead's ribbons are consecutive, and one that is too narrow has none."""

    frame: Frame
    ribbons: list[Ribbon]
    rings: list[Ring]


@functools.lru_cache(maxsize=2)
def place(device: Device, scale: float) -> Placement:
    """Anchor the lattice to a device. A straight mouth gets one ribbon, and any other one for each facet."""
    found = mouths(device)
    whole = {
        lead: mouth
        for lead, mouth in enumerate(found)
        if mouth.straight and len(facets.gate_parts(device, mouth.runs[0], scale)) == 1
    }
    faceted = [lead for lead in range(len(found)) if lead not in whole]
    drawn = [_straightened(ring, list(whole)) for ring in device._rings]
    body = shapely.Polygon(drawn[0].points, [ring.points for ring in drawn[1:]])
    rows = {lead: math.floor(round(mouth.rows / scale, 6) + 0.5) for lead, mouth in whole.items()}
    rows = {lead: count if count >= FEWEST_ROWS else 0 for lead, count in rows.items()}
    order = sorted(whole, key=lambda lead: -rows[lead])
    widest = rows[order[0]] if order else 0
    frame = _anchor(body, device.crystal_angle, scale, [found[lead] for lead in order + faceted], widest)

    lines = _Lines()
    ends = {lead: frame.to_lattice(whole[lead].runs[0][[0, -1]]) for lead in order if rows[lead]}
    # Every ribbon's edges are settled before any mouth line, since a mouth may lie on another ribbon's edge.
    sides = {lead: lines.add_edges(whole[lead].direction + 3, own, rows[lead]) for lead, own in ends.items()}
    placed = ribbons.parted(
        [_ribbon(lead, whole[lead].direction, own, sides[lead], rows[lead], lines) for lead, own in ends.items()]
    )
    # Facets do not follow each other's lines, or their order would matter.
    lines.binding = list(lines.moves)
    # Each faceted stretch, by its ring and its first vertex.
    stretches = {
        (number, start): [_on_facet(lead, facet, frame, lines) for facet in facets.follow(device, run, scale)]
        for number, ring in enumerate(drawn)
        for lead in faceted
        for start, run in zip(_starts(ring, lead), outline.mouth_runs((ring,), lead), strict=True)
    }
    placed += [ribbon for own in stretches.values() for ribbon in own if ribbon.rows >= FEWEST_ROWS]
    rings = [
        _along_facets(
            Ring(lines.snap(frame.to_lattice(ring.points)), ring.lead),
            {start: own for (other, start), own in stretches.items() if other == number},
        )
        for number, ring in enumerate(drawn)
    ]
    return Placement(frame, ribbons.trimmed(sorted(placed, key=lambda ribbon: ribbon.lead)), rings)


def _straightened(ring: Ring, leads: list[int]) -> Ring:
    """A ring without the vertices that lie within the straight mouths of some leads."""
    corner = ~np.isin(ring.lead, leads) | (ring.lead != np.roll(ring.lead, 1))
    return Ring(ring.points[corner], ring.lead[corner])


def _starts(ring: Ring, lead: int) -> list[int]:
    """The first vertex of each stretch that a lead has on a ring."""
    own = ring.lead == lead
    return [0] if own.all() else np.flatnonzero(own & ~np.roll(own, 1)).tolist()


def _ribbon(lead: int, direction: int, ends: NDArray[np.float64], side: float, rows: int, lines: "_Lines") -> Ribbon:
    """The ribbon that starts level with the outer of two ends, and reaches in past the other."""
    depths = ends @ honeycomb.axis(direction)
    line = lines.add(direction, depths.max(), honeycomb.nearest_gap(direction, depths.max()))
    slant = math.ceil(round(np.ptp(depths) / honeycomb.pitch(direction), 2))
    return Ribbon(lead, direction, line, side, rows, (2 + slant) * honeycomb.pitch(direction))


def _on_facet(lead: int, facet: facets.Facet, frame: Frame, lines: "_Lines") -> Ribbon:
    ends, across = frame.to_lattice(facet.ends), facet.direction + 3
    low, high = (lines.add(across, end, honeycomb.nearest_gap(across, end)) for end in ends @ honeycomb.axis(across))
    return _ribbon(lead, facet.direction, ends, low, round((high - low) / honeycomb.pitch(across)), lines)


def _along_facets(ring: Ring, stretches: dict[int, list[Ribbon]]) -> Ring:
    """A ring that follows the mouth lines of some ribbons, in place of the stretch that starts at each vertex."""
    if not stretches:
        return ring
    kept = ~np.isin(ring.lead, ring.lead[list(stretches)]) | (ring.lead != np.roll(ring.lead, 1))
    added = {start: np.concatenate([ribbon.ends for ribbon in own]) for start, own in stretches.items()}
    after = np.r_[np.flatnonzero(kept), np.repeat(list(added), [len(own) for own in added.values()])]
    order = np.argsort(after, kind="stable")
    return Ring(np.concatenate([ring.points[kept], *added.values()])[order], ring.lead[after[order]])


def _anchor(body: shapely.Polygon, angle: float, scale: float, by_width: list[Mouth], rows: int) -> Frame:
    """Put a hexagon's centre level with the body's centroid, on the middle of the widest ribbon or half a row off.

    A moved, turned or mirrored device then has the same atoms, and a symmetric one has symmetric atoms where it can.
    `rows` are those of the widest straight mouth. If there is none, the hexagon is on the centroid itself.
    """
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    axes = graphene.A * scale * np.array([[cos, sin], [-sin, cos]])
    centred = Frame(np.array(body.centroid.coords[0]), axes)
    if not rows:
        return centred
    direction = by_width[0].direction + 3
    middles = centred.to_lattice(np.array([_middle(mouth) for mouth in by_width]))
    middle, *others = np.append(middles @ honeycomb.axis(direction), 0).tolist()
    # The device's own shape picks the side, so that its mirror image picks the other.
    side = next((math.copysign(1, other - middle) for other in others if abs(other - middle) > _SAME_LINE), 1)
    half_row = side * honeycomb.pitch(direction) / 2 * ((rows + direction + 1) % 2)
    return Frame(centred.to_device((middle - half_row) * honeycomb.axis(direction)), axes)


def _middle(mouth: Mouth) -> NDArray[np.float64]:
    if mouth.straight:
        return mouth.runs[0][[0, -1]].mean(axis=0)
    return np.array(shapely.MultiLineString(mouth.runs).centroid.coords[0])


class _Lines:
    """Lines of the drawing that have been moved to lie between two rows of atoms."""

    def __init__(self) -> None:
        self.moves: list[tuple[int, float, float]] = []  # direction of the normal, offset as drawn, offset moved
        self.binding = self.moves  # those that a later line must follow

    def find(self, direction: int, drawn: float) -> float | None:
        for other, offset, moved in self.binding:
            sign = 1 if (other - direction) % 12 == 0 else -1
            if (other - direction) % 6 == 0 and abs(sign * offset - drawn) < _SAME_LINE:
                return sign * moved
        return None

    def add(self, direction: int, drawn: float, moved: float) -> float:
        """Move a line, unless it has been moved already, and say where it is."""
        if (known := self.find(direction, drawn)) is not None:
            return known
        self.moves.append((direction, drawn, moved))
        return moved

    def add_edges(self, direction: int, ends: NDArray[np.float64], rows: int) -> float:
        """Settle a ribbon's two edges, in line with an earlier ribbon's if it shares one, and give the first."""
        low, high = np.sort(ends @ honeycomb.axis(direction))
        width = rows * honeycomb.pitch(direction)
        side, top = self.find(direction, low), self.find(direction, high)
        if side is None:
            side = honeycomb.nearest_gap(direction, (low + high - width) / 2) if top is None else top - width
        self.add(direction, low, side)
        self.add(direction, high, side + width)
        return side

    def snap(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Move the vertices of a ring so that each edge on a moved line follows it, and the others keep their line."""
        along = np.roll(points, -1, axis=0) - points
        normal = along[:, ::-1] * (1, -1) / np.hypot(*along.T)[:, None]
        shift, moved = np.zeros(len(points)), np.zeros(len(points), bool)
        for direction, drawn, offset in self.moves:
            unit = honeycomb.axis(direction)
            near = abs(points @ unit - drawn) < _SAME_LINE
            on = near & np.roll(near, -1) & (abs(normal @ unit) > 0.99)
            shift[on], moved[on] = (offset - drawn) * (normal[on] @ unit), True
        normals, shifts = np.stack([np.roll(normal, 1, axis=0), normal], 1), np.stack([np.roll(shift, 1), shift], 1)
        step = np.where(moved[:, None], normal * shift[:, None], normals[:, 0] * shifts[:, :1])
        corner = abs(np.linalg.det(normals)) > 0.2
        step[corner] = np.linalg.solve(normals[corner], shifts[corner, :, None])[..., 0]
        return points + step
