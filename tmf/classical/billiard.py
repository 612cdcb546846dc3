"""The tracer for circular orbits, whose exits depend on B, the density and the energy only through the curvature."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.classical import boundary, tracer
from tmf.classical.emission import Block, Emission
from tmf.device import mouths
from tmf.device.description import Device


@dataclass(frozen=True)
class Billiard:
    """A device's outline with the walls and the bulk that the rays meet."""

    device: Device
    specularity: float
    mean_free_path: float
    cap: int

    @classmethod
    def of(cls, device: Device, specularity: float | None = None, mean_free_path: float | None = None) -> "Billiard":
        """The device's billiard, by default with its own disorder. One that no ray would get out of is refused."""
        path = device.mean_free_path if mean_free_path is None else mean_free_path
        tracer.check_escape(device, path)
        return cls(device, device.specularity if specularity is None else specularity, path, tracer.CAP)

    def trace(
        self, lead: int, block: Block, curvature: float, *, patience: int | None = None
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        """The lead in which each ray ends (−1 if it was capped), and its number of flights.

        Once more than `patience` rays are capped, the rest are given up as well.
        """
        patience = len(block.launches) if patience is None else patience
        return self._run(lead, block, curvature, patience, *tracer.room_for(None))

    def flights(self, lead: int, block: Block, curvature: float, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """Every flight as a row of `tracer.X` to `tracer.CURVATURE`, ray after ray, given their `counts`."""
        starts, record = tracer.room_for(counts)
        self._run(lead, block, curvature, len(counts), starts, record)
        record[:, :2] += boundary.boundary(self.device).origin
        return record

    def counts(self, emission: Emission, curvature: float) -> NDArray[np.int64]:
        """M by replicate, collector and injector. One more collector, the last, holds the capped rays."""
        return tracer.counts(CircleTracer(self, curvature, math.nan), emission, self.cap)

    def _run(
        self, lead: int, block: Block, curvature: float, patience: int, starts: NDArray, record: NDArray
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        from tmf.classical import kernel  # numba is slow to import

        walls, source = boundary.boundary(self.device), (boundary.mouth(self.device, lead), block.launches, block.key)
        physics = float(curvature), float(self.specularity), float(self.mean_free_path)
        work, index = kernel.workspace(len(walls.discs), len(walls.sides) - walls.direct)
        result, log = tracer.all_capped(block), (starts, record, self.cap)
        kernel.trace(walls, source, physics, patience, log, work, index if len(walls.discs) else None, result)
        return result


@dataclass(frozen=True)
class CircleTracer:
    """A billiard at one curvature, as a `tracer.Tracer`."""

    billiard: Billiard
    curvature: float  # 1/µm
    energy: float  # meV, which only the channels depend on

    @staticmethod
    def of(device: Device, conditions: tracer.Conditions) -> "CircleTracer":
        billiard = Billiard.of(device, conditions.specularity, conditions.mean_free_path)
        curvature = device.material.curvature(conditions.B, conditions.energy)
        return CircleTracer(billiard, float(curvature), conditions.energy)

    @property
    def device(self) -> Device:
        return self.billiard.device

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        return mouths.channels(self.device, self.energy, continuous=continuous)

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        return self.billiard.trace(lead, block, self.curvature, patience=patience)

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        return self.billiard.flights(lead, block, self.curvature, counts)
