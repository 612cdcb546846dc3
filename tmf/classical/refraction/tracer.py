"""The tracer of a device with a potential. Its exits depend on the energy and the field apart."""

import functools
import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.classical import tracer
from tmf.classical.emission import Block
from tmf.classical.refraction import cells, patches, sources, steps
from tmf.device import mouths
from tmf.device.description import Device
from tmf.device.potential import Potential
from tmf.physics import graphene

_TABLES = threading.Lock()  # so that threads wait for a table, and do not each make their own


@dataclass(frozen=True)
class PotentialTracer:
    """The rays of one device with a potential, as a `tracer.Tracer`."""

    device: Device
    conditions: tracer.Conditions

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        each = zip(mouths.mouths(self.device), self._mouths, strict=True)
        return np.array([pieces.channels(mouth, k, continuous) for mouth, (pieces, k) in each])

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        return self._run(lead, block, patience, np.empty(0, np.int64), np.empty((0, 6)))

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        ends = np.cumsum(counts, dtype=np.int64)
        record = np.empty((ends[-1], 6))
        self._run(lead, block, len(counts), ends - counts, record)
        record[:, :2] += cells.of(self.device).origin
        return record

    @functools.cached_property
    def _in_wave_numbers(self) -> tuple[float, tuple[float, ...]]:
        """The energy and the weights of the potential's terms, over ħv."""
        at, hbar_v = self.conditions, graphene.HBAR_VF * self.device.material.stiffness  # type: ignore[attr-defined]
        weights = Potential.of(self.device, at.fermi_energy, at.gate_energies, at.sample).weights
        return at.energy / hbar_v, tuple(weight / hbar_v for weight in weights)

    @functools.cached_property
    def _mouths(self) -> list[tuple[sources.Pieces, NDArray[np.float64]]]:
        """Each mouth's pieces, and the signed wave number on each piece."""
        level, weights = self._in_wave_numbers
        with _TABLES:
            return [(each, level - each.terms @ weights) for each in sources.of(self.device, self.conditions.sample)]

    def _run(
        self, lead: int, block: Block, patience: int, starts: NDArray, record: NDArray
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        from tmf.classical.refraction import kernel  # numba is slow to import

        at, (level, weights), (pieces, k) = self.conditions, self._in_wave_numbers, self._mouths[lead]
        if not k.any():  # a neutral mouth has no carriers to send
            return np.full(len(block.launches), lead, np.int8), np.zeros(len(block.launches), np.int32)
        with _TABLES:
            mesh, table = cells.of(self.device), patches.of(self.device, at.sample, weights)
            factors = steps.factors() if self.device.gates else np.ones((2, 2, 2))
        bending = graphene.E_OVER_HBAR * at.B
        tunnels = table.lowest < level < table.highest and abs(bending) < table.steepest
        physics = kernel.Physics(
            level, bending, at.specularity, at.mean_free_path, table.steepest if tunnels else math.nan, tracer.CAP
        )
        world = kernel.World(*mesh.grid, *mesh.lines, table.cubics, table.steps, factors, *physics)
        return kernel.trace(world, pieces.source(k), block.launches, block.key, patience, starts, record)
