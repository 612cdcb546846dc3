"""The tracer for a material whose orbits are not circles."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.classical import boundary, tracer
from tmf.classical.contours import cells, kernel, orbits
from tmf.classical.emission import Block
from tmf.device import mouths
from tmf.device.description import Device
from tmf.physics import graphene

# The largest orbit, in sizes of the body. It stands for B = 0, since it turns a ray by only a millionth of a radian,
# while a place on it is still known to a billionth of the body.
_LARGEST = 1e6
_ROUNDING = 4e-15  # of an orbit's radius


@dataclass(frozen=True)
class ContourTracer:
    """A `Tracer` whose arcs are the straight edges of the orbits."""

    device: Device
    conditions: tracer.Conditions

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        """N_i, which is always continuous."""
        return mouths.channels(self.device, self.conditions.energy)

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        """The lead in which each ray ends, or −1, and its number of arcs."""
        exits, _, chords = self._run(lead, block, patience, np.empty((0, 6)))
        return exits, chords

    def flights(self, lead: int, block: Block) -> NDArray[np.int32]:
        """How often each ray hits the outline or collides in the bulk."""
        return self._run(lead, block, len(block.launches), np.empty((0, 6)))[1]

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """The paths, given their `counts` from `trace`."""
        record = np.zeros((counts.sum(dtype=np.int64), 6))
        self._run(lead, block, len(counts), record)
        record[:, :2] += boundary.boundary(self.device).origin
        return record

    def _run(self, lead: int, block: Block, patience: int, record: NDArray[np.float64]) -> tuple[NDArray, ...]:
        device, at = self.device, self.conditions
        walls, key = boundary.boundary(device), (device, at.energy, at.B >= 0)
        shapes, branches = _tables(*key)
        largest = _LARGEST * walls.slack / boundary.SLACK
        radii = shapes.radii / np.maximum(graphene.E_OVER_HBAR * abs(at.B), shapes.radii / largest)
        slack = max(walls.slack, _ROUNDING * radii.max())
        rays = len(block.launches)
        outcome = np.full(rays, -1, np.int8), np.zeros(rays, np.int32), np.zeros(rays, np.int32)
        kernel.trace(
            (shapes, branches, _cells(device), walls.sides, walls.mouths, float(slack)),
            (_pieces(*key, lead), block.launches, block.key, -1.0 if at.B >= 0 else 1.0),
            (radii, float(at.specularity), float(at.mean_free_path)),
            (tracer.CAP, patience),
            record,
            outcome,
        )
        return outcome


@functools.lru_cache(maxsize=8)
def _tables(device: Device, energy: float, positive_field: bool) -> tuple[orbits.Orbits, orbits.Branches]:
    surface = device.material.fermi_surface(energy).turned(device.crystal_angle)
    if not surface.sheets:
        raise TmfError(f"The material has no states at {energy:g} meV.")
    shapes = orbits.orbits(surface, positive_field)
    normals = boundary.boundary(device).sides[:, [3, 2]] * (-1, 1)
    return shapes, orbits.branches(shapes, surface.copies, normals)


@functools.lru_cache(maxsize=8)
def _cells(device: Device) -> cells.Cells:
    sides = boundary.boundary(device).sides
    return cells.cells(sides[:, None, :2] + np.array([[-1], [1]]) * (sides[:, 2:4] * sides[:, 4:5])[:, None])


@functools.lru_cache(maxsize=512)
def _pieces(device: Device, energy: float, positive_field: bool, lead: int) -> NDArray[np.float64]:
    """A row for each straight piece of a mouth: the share of the flux up to its end, its side, and its two ends there.

    The flux through a piece depends on its direction, unless the contour is a circle.
    """
    walls, (shapes, branches) = boundary.boundary(device), _tables(device, energy, positive_field)
    sides = walls.sides
    middles = sides[:, 6] + (sides[:, :2] * sides[:, 2:4]).sum(1)
    found = []
    for middle, reach, _ in np.unique(walls.mouths[walls.mouths[:, 2] == lead], axis=0):
        ends = (middle + np.array([[-reach], [reach]]) - middles).clip(-sides[:, 4], sides[:, 4])
        held = np.flatnonzero(ends[1] > ends[0])
        found.append(np.vstack([np.arange(len(sides)), ends]).T[held[np.argsort(middles[held])]])
    pieces = np.concatenate(found)
    per_length = np.diff(branches.flux[branches.starts[:: 2 * len(shapes.radii)]])
    flux = np.cumsum(per_length[pieces[:, 0].astype(int)] * (pieces[:, 2] - pieces[:, 1]))
    return np.column_stack([flux / flux[-1], pieces])
