"""What a sweep, a trajectory and a map ask of a tracer, and the counting that is the same for all tracers."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError, TooLargeError
from tmf.classical.emission import REPLICATES, Block, Emission
from tmf.device import mouths
from tmf.device.description import Device, has_potential
from tmf.sweeps.axes import Axes

CAP = 1_000_000  # flights of one ray
MOST_CAPPED = 0.01  # of the rays that do not return to their own lead; with more, the point fails
# The columns of recorded arcs: the start in the device's coordinates, the unit direction there, the length in µm,
# and the curvature in 1/µm, which is positive for an arc that turns anticlockwise.
X, Y, DIRECTION_X, DIRECTION_Y, LENGTH, CURVATURE = range(6)


@dataclass(frozen=True)
class Conditions:
    """All that the paths in a device depend on at one point of a sweep."""

    B: float  # T
    energy: float  # meV, of the carriers that are traced; at 0 K it is the Fermi energy
    fermi_energy: float  # meV
    specularity: float
    mean_free_path: float  # µm
    sample: int
    gate_energies: tuple[float, ...]  # meV

    @staticmethod
    def of(axes: Axes, setting: int, B: float, energy: float, sample: int = 0) -> "Conditions":
        """The conditions at one setting of a sweep."""
        level, walls, path = (
            float(each[setting]) for each in (axes.fermi_energy, axes.specularity, axes.mean_free_path)
        )
        gates = tuple(axes.gate_energies[setting].tolist())
        return Conditions(float(B), float(energy), level, walls, path, sample, gates)

    def point(self) -> tuple[float, ...]:
        """The conditions as the finite numbers by which a checkpoint knows them."""
        path = stored_path(self.mean_free_path)
        return self.B, self.energy, self.fermi_energy, self.specularity, path, self.sample, *self.gate_energies

    @staticmethod
    def at(point: tuple[float, ...]) -> "Conditions":
        """The conditions that `point` gave."""
        B, energy, fermi_energy, specularity, path, sample, *gates = point
        return Conditions(B, energy, fermi_energy, specularity, restored_path(path), int(sample), tuple(gates))


class Tracer(Protocol):
    """The rays of one device under one set of `Conditions`. Making one is cheap: its tables wait until it traces."""

    @property
    def device(self) -> Device:
        """The device whose leads the exits number."""

    def channels(self, continuous: bool) -> NDArray[np.float64]:
        """N_i of each lead. It does not depend on the field."""

    def trace(self, lead: int, block: Block, patience: int) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
        """The lead in which each ray ends (−1 if it was capped), and the number of arcs that `arcs` has for it.

        Every ray carries the same flux, and ray r draws its random numbers from `block.key + r` alone. Once more than
        `patience` rays are capped, the rest may be given up as well. If counting the arcs takes time, a tracer may also
        have a method `exits`, which takes the same arguments and gives the leads alone.
        """

    def arcs(self, lead: int, block: Block, counts: NDArray[np.int32]) -> NDArray[np.float64]:
        """The paths as rows of `X` to `CURVATURE`, ray after ray, given their `counts` from `trace`."""


def all_capped(block: Block) -> tuple[NDArray[np.int8], NDArray[np.int32]]:
    """What `Tracer.trace` gives, before a kernel has filled it."""
    return np.full(len(block.launches), -1, np.int8), np.zeros(len(block.launches), np.int32)


def room_for(counts: NDArray[np.int32] | None) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The first row of each ray with the end of the last, and blank rows for their arcs. With None there are none."""
    starts = np.zeros(1, np.int64) if counts is None else np.r_[0, np.cumsum(counts, dtype=np.int64)]
    return starts, np.zeros((starts[-1], 6))


def counts(tracer: Tracer, emission: Emission, cap: int = CAP) -> NDArray[np.int64]:
    """M by replicate, collector and injector. One more collector, the last, holds the capped rays."""
    names = list(tracer.device.leads)
    found = np.zeros((REPLICATES, len(names) + 1, len(names)), np.int64)
    allowed = int(MOST_CAPPED * emission.rays)
    exits_of = getattr(tracer, "exits", lambda *rays: tracer.trace(*rays)[0])
    for block in emission.blocks():
        for lead in range(len(names)):
            exits = exits_of(lead, block, allowed)
            found[block.replicate, :, lead] += [np.count_nonzero(exits == end) for end in (*range(len(names)), -1)]
        if found[:, -1].sum(0).max() > allowed:
            break
    if (shares := capped_share(found.sum(0))).max() > MOST_CAPPED:
        raise TmfError(
            f"over {MOST_CAPPED:.0%} of the rays that leave lead {names[shares.argmax()]!r} were capped, "
            f"{why_capped(tracer.device, cap)}"
        )
    return found


def why_capped(device: Device, cap: int) -> str:
    """What became of the capped rays, worded for a message."""
    return f"still inside after {cap:,} flights" + has_potential(device) * " or circling in a well of the potential"


def capped_share(counts: NDArray) -> NDArray[np.float64]:
    """For each injector, the share of the rays that were capped, among those that did not come back to it.

    Long paths are the likeliest to reach another lead, so their share of all rays would understate the harm.
    """
    away = counts.sum(-2) - np.diagonal(counts, axis1=-2, axis2=-1)
    return counts[..., -1, :] / np.where(away > 0, away, 1)


def check_escape(device: Device, mean_free_path: float) -> None:
    """Refuse a device that a ray would take too many flights to leave."""
    if not mean_free_path:
        raise TmfError("a mobility gives no mean free path at density 0")
    opening = sum(mouth.length for mouth in mouths.mouths(device))
    # Cauchy's formula: the mean path is πA / opening at any field.
    wall_hits, collisions = device.body.length / opening, math.pi * device.body.area / opening / mean_free_path
    if wall_hits + collisions > CAP / 10:
        advice = f"Its mouths are only {opening:g} µm wide in all."
        if collisions > wall_hits:
            least = 10 * collisions * mean_free_path / CAP
            advice = (
                f"mean_free_path is {mean_free_path:g} µm (is it in metres?), and about {least:.1g} µm is the least."
            )
        raise TooLargeError(
            f"A ray would need {wall_hits + collisions:.2g} flights on average to leave this device, and the limit "
            f"is {CAP // 10:,}. {advice}"
        )


def stored_path(mean_free_path: float) -> float:
    """A mean free path as a number that JSON can hold."""
    return mean_free_path if math.isfinite(mean_free_path) else -1.0


def restored_path(stored: float) -> float:
    """The mean free path that `stored_path` gave."""
    return math.inf if stored < 0 else stored
