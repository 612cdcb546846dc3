"""M_ij: how many of the rays from lead j end in lead i, at one curvature."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError, TooLargeError
from tmf.classical import boundary
from tmf.classical.emission import REPLICATES, Block, Emission
from tmf.device import mouths
from tmf.device.description import Device

CAP = 1_000_000  # flights of one ray
MOST_CAPPED = 0.01  # of the rays that do not return to their own lead; with more, the point fails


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
        opening = sum(mouth.length for mouth in mouths.mouths(device))
        # Cauchy's formula: the mean path is πA / opening at any field.
        wall_hits, collisions = device.body.length / opening, math.pi * device.body.area / opening / path
        if wall_hits + collisions > CAP / 10:
            advice = f"Its mouths are only {opening:g} µm wide in all."
            if collisions > wall_hits:
                least = 10 * collisions * path / CAP
                advice = f"mean_free_path is {path:g} µm (is it in metres?), and about {least:.1g} µm is the least."
            raise TooLargeError(
                f"A ray would need {wall_hits + collisions:.2g} flights on average to leave this device, and the limit "
                f"is {CAP // 10:,}. {advice}"
            )
        return cls(device, device.specularity if specularity is None else specularity, path, CAP)

    def trace(
        self, lead: int, block: Block, curvature: float, *, patience: int | None = None
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        """The lead in which each ray ends (−1 if it was capped), and its number of flights.

        Once more than `patience` rays are capped, the rest are given up as well.
        """
        patience = len(block.launches) if patience is None else patience
        return self._run(lead, block, curvature, patience, np.empty(0, np.int64), np.empty((0, 6)))

    def flights(self, lead: int, block: Block, curvature: float, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """Every flight, ray after ray, given their `counts` from `trace`.

        A row is the start x, y in the device's coordinates, the direction x, y there, and the length of the arc.
        """
        ends = np.cumsum(counts, dtype=np.int64)
        record = np.empty((ends[-1], 6))
        self._run(lead, block, curvature, len(counts), ends - counts, record)
        record[:, :2] += boundary.boundary(self.device).origin
        half, nearness = abs(curvature) / 2, record[:, 4]
        to_wall = np.arctan2(half, nearness) / half if half > 1e-100 else 1 / nearness
        return np.column_stack([record[:, :4], np.where(record[:, 5] > 0, record[:, 5], to_wall)])

    def counts(self, emission: Emission, curvature: float) -> NDArray[np.int64]:
        """M by replicate, collector and injector. One more collector, the last, holds the capped rays."""
        from tmf.classical import kernel

        names = list(self.device.leads)
        counts = np.zeros((REPLICATES, len(names) + 1, len(names)), np.int64)
        allowed = int(MOST_CAPPED * emission.rays)
        for block in emission.blocks():
            for lead in range(len(names)):
                exits, _ = self.trace(lead, block, curvature, patience=allowed)
                kernel.tally(exits, counts[block.replicate, :, lead])
            if counts[:, -1].sum(0).max() > allowed:
                break
        if (shares := capped_share(counts.sum(0))).max() > MOST_CAPPED:
            raise TmfError(
                f"over {MOST_CAPPED:.0%} of the rays that leave lead {names[shares.argmax()]!r} were capped, "
                f"still inside after {self.cap:,} flights"
            )
        return counts

    def _run(
        self, lead: int, block: Block, curvature: float, patience: int, starts: NDArray, record: NDArray
    ) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        from tmf.classical import kernel  # numba is slow to import

        outline = boundary.boundary(self.device), boundary.mouth(self.device, lead)
        physics = float(curvature), float(self.specularity), float(self.mean_free_path)
        return kernel.trace(*outline, block.launches, block.key, *physics, self.cap, patience, starts, record)


def capped_share(counts: NDArray) -> NDArray[np.float64]:
    """For each injector, the share of the rays that were capped, among those that did not come back to it.

    Long paths are the likeliest to reach another lead, so their share of all rays would understate the harm.
    """
    away = counts.sum(-2) - np.diagonal(counts, axis1=-2, axis2=-1)
    return counts[..., -1, :] / np.where(away > 0, away, 1)
