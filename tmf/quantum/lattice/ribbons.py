"""Where each lead's ribbon sits on the lattice, and the outline that meets the ribbons without a step."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.device.description import Device
from tmf.device.mouths import Mouth, mouths
from tmf.device.outline import Ring
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.lattice.honeycomb import Keys

_SAME_LINE = 0.02  # lattice constants


@dataclass(frozen=True, eq=False)
class Ribbon:
    """A semi-infinite lead: `rows` rows of atoms that run outwards in `direction`.

    The field ends on the mouth line, `line` along that direction. It runs midway between two rows of atoms, as do
    the ribbon's edges; the first of those is `side` along `direction` + 3.
    """

    direction: int
    line: float
    side: float
    rows: int
    reach: float  # how far inwards from the mouth line the ribbon's atoms are kept, to be sure of meeting the body

    @property
    def edge(self) -> graphene.Edge:
        """The kind of ribbon."""
        return "armchair" if self.direction % 2 else "zigzag"

    def slab(self, near: float, far: float, margin: int = 0) -> Atoms:
        """Its atoms from `near` to `far` outwards of the mouth line, with `margin` more rows at each side."""
        width = honeycomb.pitch(self.direction + 3)
        low, high = self.side - margin * width, self.side + (self.rows + margin) * width
        corners = np.array([(near, low), (far, low), (far, high), (near, high)]) + np.array([self.line, 0])
        return Atoms.inside_polygons(corners @ [honeycomb.axis(self.direction), honeycomb.axis(self.direction + 3)])

    @functools.cached_property
    def crossings(self) -> tuple[Keys, Keys]:
        """The inner and the outer atom of each bond across the mouth line, in order along it."""
        row = honeycomb.pitch(self.direction)
        inner = self.slab(-row, 0).listed()
        near = honeycomb.neighbours(inner)
        atom, bond = np.nonzero(self.slab(0, row).holds(near))
        order = np.argsort(honeycomb.position(inner[atom]) @ honeycomb.axis(self.direction + 3))
        return inner[atom][order], near[atom, bond][order]

    def gauge(self, atoms: Keys) -> NDArray[np.float64]:
        """The flux along the mouth line to each crossing bond, and along that bond to its atom in `atoms`.

        A wave function in the body's gauge is this phase times the one in the ribbon's gauge, where A = 0.
        """
        middles = sum(map(honeycomb.grid, self.crossings), np.zeros(2)) / 2
        return honeycomb.flux(middles[0], middles) + honeycomb.flux(middles, honeycomb.grid(atoms))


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


def scaled_rows(mouth: Mouth, scale: float) -> int:
    """Rows of a lead's ribbon on the scaled lattice. One with fewer than two has no hexagon's width, and is a wall."""
    rows = math.floor(round(mouth.rows / scale, 6) + 0.5)
    return rows if rows > 1 else 0


def attachable(device: Device) -> list[Mouth]:
    """The mouths of a device, or a refusal that names one which no ribbon can continue."""
    found = mouths(device)
    for mouth in found:
        if not mouth.span:
            fault = "is a closed loop" if len(mouth.runs) == 1 else f"is in {len(mouth.runs)} separate stretches"
            raise TmfError(
                f"The quantum model cannot attach lead {mouth.name!r}: its mouth {fault}, and a ribbon needs one "
                "stretch with two ends. Redraw that lead, or use the classical model alone."
            )
    _straightened(device, found)
    return found


def place(device: Device, scale: float) -> tuple[Frame, list[Ribbon | None], list[Ring]]:
    """Anchor the lattice to the device, and give its ribbons and its outline in lattice positions."""
    found = attachable(device)
    rows = [scaled_rows(mouth, scale) for mouth in found]
    order = sorted(range(len(found)), key=lambda index: -rows[index])
    drawn = _straightened(device, found)
    frame = _anchor(_polygon(drawn), device.crystal_angle, scale, [found[index] for index in order], rows[order[0]])
    ends = [frame.to_lattice(mouth.runs[0][[0, -1]]) for mouth in found]
    lines = _Lines()
    # Every ribbon's edges are settled before any mouth line, since a mouth may lie on another ribbon's edge.
    sides = {i: lines.add_edges(found[i].direction + 3, ends[i], rows[i]) for i in order if rows[i]}
    ribbons: list[Ribbon | None] = [None] * len(found)
    for i, side in sides.items():
        direction = found[i].direction
        depths = ends[i] @ honeycomb.axis(direction)
        line = lines.add(direction, depths.max(), honeycomb.nearest_gap(direction, depths.max()))
        slant = math.ceil(round(np.ptp(depths) / honeycomb.pitch(direction), 2))
        ribbons[i] = Ribbon(direction, line, side, rows[i], (2 + slant) * honeycomb.pitch(direction))
    rings = [Ring(lines.snap(frame.to_lattice(ring.points)), ring.lead) for ring in drawn]
    return frame, ribbons, rings


def _straightened(device: Device, found: list[Mouth]) -> list[Ring]:
    """The outline with every mouth replaced by the line between its ends. The lattice keeps what a lead pokes into."""
    rings = []
    for ring in device._rings:
        corner = (ring.lead == outline.WALL) | (ring.lead != np.roll(ring.lead, 1))
        rings.append(Ring(ring.points[corner], ring.lead[corner]))
    bent = [mouth.name for mouth in found if not mouth.straight]
    if bent and not (all(len(ring.points) > 2 for ring in rings) and _polygon(rings).is_valid):
        raise TmfError(
            f"The quantum model cannot attach lead {' or '.join(map(repr, bent))}: the line between the ends of its "
            "bent mouth crosses the outline. Give it a straight mouth, or use the classical model alone."
        )
    return rings


def _polygon(rings: list[Ring]) -> shapely.Polygon:
    return shapely.Polygon(rings[0].points, [ring.points for ring in rings[1:]])


def _anchor(body: shapely.Polygon, angle: float, scale: float, by_width: list[Mouth], rows: int) -> Frame:
    """Put a hexagon's centre level with the body's centroid, on the middle of the widest ribbon or half a row off.

    A moved, turned or mirrored device then has the same atoms, and a symmetric one has symmetric atoms where it can.
    """
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    axes = graphene.A * scale * np.array([[cos, sin], [-sin, cos]])
    centred = Frame(np.array(body.centroid.coords[0]), axes)
    direction = by_width[0].direction + 3
    ends = centred.to_lattice(np.array([mouth.runs[0][[0, -1]] for mouth in by_width]))
    middle, *others = np.append(ends.mean(axis=1) @ honeycomb.axis(direction), 0).tolist()
    # The device's own shape picks the side, so that its mirror image picks the other.
    side = next((math.copysign(1, other - middle) for other in others if abs(other - middle) > _SAME_LINE), 1)
    half_row = side * honeycomb.pitch(direction) / 2 * ((rows + direction + 1) % 2)
    return Frame(centred.to_device((middle - half_row) * honeycomb.axis(direction)), axes)


class _Lines:
    """Lines of the drawing that have been moved to lie between two rows of atoms."""

    def __init__(self) -> None:
        self.moves: list[tuple[int, float, float]] = []  # direction of the normal, offset as drawn, offset moved

    def find(self, direction: int, drawn: float) -> float | None:
        for other, offset, moved in self.moves:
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
