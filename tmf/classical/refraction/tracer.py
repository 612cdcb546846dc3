"""The tracer of a device with a potential. Its exits depend on the energy and the field apart."""

import functools
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.classical import tracer
from tmf.classical.emission import Block
from tmf.classical.refraction import cells, corridors, edge_factors, kernel, patches, sources, zones
from tmf.classical.refraction.terrain import Terrain
from tmf.device import mouths
from tmf.device.description import Device
from tmf.device.potential import Potential
from tmf.materials import Graphene
from tmf.physics import graphene

_FEW_LINES = 12  # in a narrow band most steps are near a line, and so few are quicker to test all at once
_TABLES = threading.Lock()  # so that threads wait for a table, and do not each make their own


@dataclass(frozen=True)
class PotentialTracer:
    """The rays of one device with a potential, as a `tracer.Tracer`."""

    device: Device
    conditions: tracer.Conditions
    drawn: bool = False  # whether `arcs` will be asked for; rays then take steps through corridors too

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        each = zip(mouths.mouths(self.device), self._mouths, strict=True)
        return np.array([pieces.channels(mouth, k, continuous) for mouth, (pieces, k) in each])

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        return self._run(lead, block, patience, *tracer.room_for(None))

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        assert self.drawn
        starts, record = tracer.room_for(counts)
        self._run(lead, block, len(counts), starts, record)
        record[:, :2] += zones.of(self.device).origin
        return record

    @functools.cached_property
    def _in_wave_numbers(self) -> tuple[float, tuple[float, ...]]:
        """The energy and the weights of the potential's terms, over ħv."""
        assert isinstance(self.device.material, Graphene)
        at, hbar_v = self.conditions, graphene.HBAR_VF * self.device.material.stiffness
        weights = Potential.of(self.device, at.fermi_energy, at.gate_energies, at.sample).weights
        return at.energy / hbar_v, tuple(weight / hbar_v for weight in weights)

    @functools.cached_property
    def _mouths(self) -> list[tuple[sources.Pieces, NDArray[np.float64]]]:
        """Each mouth's pieces, and the signed wave number on each piece."""
        with _TABLES:
            return [(each, self._wave_numbers(each.terms)) for each in sources.of(self.device, self.conditions.sample)]

    def _wave_numbers(self, terms: NDArray[np.float64]) -> NDArray[np.float64]:
        """k where the potential's first terms have these values. One that only rounding keeps from 0 is 0."""
        level, weights = self._in_wave_numbers
        k = level - terms @ weights[: terms.shape[1]]
        return np.where(abs(k) < 1e-12 * abs(level), 0.0, k)

    @functools.cached_property
    def _world(self) -> tuple[kernel.Flats, Terrain]:
        device, at, (level, weights) = self.device, self.conditions, self._in_wave_numbers
        with _TABLES:
            parts, mesh, table = zones.of(device), cells.of(device), patches.of(device, at.sample, weights)
            factors, straight = edge_factors.factors() if device.gates else np.ones((2, 2, 2)), corridors.of(device)
        if self.drawn:
            straight = corridors.Corridors(0 * straight.first, straight.entrances[:0])
        bending, k = graphene.E_OVER_HBAR * at.B, self._wave_numbers(parts.covers)
        flats = kernel.Flats(
            parts.regions, k, float(len(device.leads)), straight.first, *straight.tabulated(k, bending)
        )
        tunnels = table.lowest < level < table.highest and abs(bending) < table.steepest
        physics = level, bending, table.steepest if tunnels else 0.0, at.specularity, at.mean_free_path
        lines = parts.lines, parts.slack, len(parts.lines) if len(k) and len(parts.lines) <= _FEW_LINES else 0
        return flats, Terrain(mesh.grid, table.cubics, table.steps, *lines, factors, *physics)

    def _run(
        self, lead: int, block: Block, patience: int, starts: NDArray, record: NDArray
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        (pieces, k), result = self._mouths[lead], tracer.all_capped(block)
        if k.any():
            (flats, terrain), log = self._world, (starts, record, tracer.CAP)
            source = pieces.source(k), block.launches, block.key
            kernel.trace(flats, terrain, source, patience, log, kernel.workspace(flats.regions), result)
        else:  # a neutral mouth has no carriers to send
            result[0][:] = lead
        return result
