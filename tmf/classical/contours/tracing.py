"""The tracer for a material whose orbits are not circles."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.classical import boundary, tracer
from tmf.classical.contours import kernel, orbits, walls
from tmf.classical.contours.pool import Pool
from tmf.classical.emission import Block
from tmf.device import mouths
from tmf.device.description import Device
from tmf.physics import graphene

# The longest orbit, in sizes of the body. It stands for B = 0, since it turns a ray by only a millionth of a radian,
# while a place on it is still known to a billionth of the body.
_LARGEST = 6e6
_ROUNDING = 1e-15  # of an orbit's length
_NO_LOG = np.empty(0, np.int64), np.empty((0, 6))


@dataclass(frozen=True)
class ContourTracer:
    """A `Tracer` whose arcs are the straight edges of the orbits."""

    device: Device
    conditions: tracer.Conditions

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        """N_i, which is always continuous."""
        return mouths.channels(self.device, self.conditions.energy)

    def exits(self, lead: int, block: Block, patience: int) -> NDArray[np.int8]:
        """The lead in which each ray ends, or −1."""
        return self._run(lead, block, patience)[0]

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        """The exits, and each ray's number of arcs."""
        chords = np.zeros(len(block.launches), np.int64)
        exits, _ = self._run(lead, block, patience, (chords, _NO_LOG[1]))
        return exits, chords.clip(max=2**31 - 1).astype(np.int32)

    def flights(self, lead: int, block: Block) -> NDArray[np.int32]:
        """How often each ray hits the outline or collides in the bulk."""
        return self._run(lead, block, len(block.launches))[1]

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """The paths, given their `counts` from `trace`."""
        ends = np.cumsum(counts, dtype=np.int64)
        record = np.zeros((ends[-1], 6))
        self._run(lead, block, len(counts), (ends - counts, record))
        record[:, :2] += boundary.boundary(self.device).origin
        return record

    def _run(self, lead: int, block: Block, patience: int, log: tuple[NDArray, ...] = _NO_LOG) -> tuple[NDArray, ...]:
        at, body = self.conditions, walls.body(self.device)
        tables, pieces = _tables(self.device, at.energy, at.B >= 0)
        wave_numbers, largest = tables.orbits["wave_number"], _LARGEST * body.slack / boundary.SLACK
        sizes = wave_numbers / np.maximum(graphene.E_OVER_HBAR * abs(at.B), wave_numbers / largest)
        body = body._replace(slack=max(body.slack, _ROUNDING * float(sizes.max())))
        source = pieces[lead], block.launches, block.key
        rules = (sizes, float(at.specularity), float(at.mean_free_path)), tracer.CAP, log
        rays = len(block.launches)
        outcome = np.full(rays, kernel.CAPPED, np.int8), np.zeros(rays, np.int32)
        kernel.trace(tables, body, source, rules, patience, Pool.of(len(tables.branches)), outcome)
        return outcome


@functools.lru_cache(maxsize=8)
def _tables(device: Device, energy: float, positive_field: bool) -> tuple[orbits.Orbits, list[NDArray[Any]]]:
    """The orbits, and the pieces of each lead's mouth."""
    surface = device.material.fermi_surface(energy).turned(device.crystal_angle)
    if not surface.sheets:
        raise TmfError(f"The material has no states at {energy:g} meV.")
    body = walls.body(device)
    tables = orbits.Orbits.of(surface, positive_field, body.sides)
    flux = tables.flux_by_side()
    return tables, [walls.pieces(body, lead, flux) for lead in range(len(device.leads))]
