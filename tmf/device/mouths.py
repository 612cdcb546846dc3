"""Each lead's mouth, the ribbon that continues it, and its number of channels. Both models use these."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.device import outline
from tmf.device.description import Device
from tmf.materials import Graphene
from tmf.physics import graphene


@dataclass(frozen=True, eq=False)
class Mouth:
    """The boundary that a lead shares with the body."""

    name: str
    runs: list[NDArray[np.float64]]  # the vertices of each unbroken stretch, with the body on the left
    length: float  # µm, along all its bends
    span: float  # µm, from end to end; 0 if it is closed or in several stretches
    depth: float  # µm, its furthest point from the line between its ends
    direction: int  # the lattice direction nearest to its outward normal, in steps of 30° from the crystal angle
    misalignment: float  # degrees from that direction to the normal

    @property
    def straight(self) -> bool:
        """Whether it is one straight line, to a thousandth of its length."""
        return self.depth < 1e-3 * self.span

    @property
    def edge(self) -> graphene.Edge:
        """The kind of ribbon that runs in its direction."""
        return "armchair" if self.direction % 2 else "zigzag"

    @property
    def rows(self) -> int:
        """Dimer lines or chains of that ribbon in the real sample."""
        return graphene.ribbon_rows(self.edge, self.span)


def mouths(device: Device) -> list[Mouth]:
    """The mouths of a device, in the order of its leads."""
    result = []
    for index, name in enumerate(device.leads):
        runs = outline.mouth_runs(device._rings, index)
        length = sum(float(np.hypot(*np.diff(run, axis=0).T).sum()) for run in runs)
        dx, dy = runs[0][-1] - runs[0][0]
        span = math.hypot(dx, dy) if len(runs) == 1 else 0.0
        depth = float(abs((runs[0] - runs[0][0]) @ (dy, -dx)).max() / span) if span else math.inf
        normal = round(math.degrees(math.atan2(-dx, dy)) - device.crystal_angle, 4)
        steps = round(normal / 30)
        result.append(Mouth(name, runs, length, span, depth, steps % 12, normal - 30 * steps))
    return result


def channels(device: Device, energy: Any, *, continuous: bool = False) -> NDArray[np.float64]:
    """N_i of the real sample at each energy in meV, with the leads along the last axis.

    In graphene a straight mouth has the open channels of its ribbon. A bent one, or with `continuous` or in another
    material every one, has valleys × w ∮|dk∥|/4π, which for a circle is valleys × k_F w/π.
    """
    material, found = device.material, mouths(device)
    if not material.circular:
        turn = np.exp(-1j * math.radians(device.crystal_angle))
        steps = [np.concatenate([np.diff(run @ (1, 1j)) for run in mouth.runs]) * turn for mouth in found]
        starts, pieces = np.cumsum([0, *map(len, steps[:-1])]), np.concatenate(steps)
        rows = [np.add.reduceat(material.fermi_surface(level).channels(pieces), starts) for level in np.ravel(energy)]
        return np.reshape(rows, (*np.shape(energy), len(found)))
    counts = [
        graphene.open_channels(mouth.edge, mouth.rows, np.divide(energy, material.stiffness))
        if isinstance(material, Graphene) and mouth.straight and not continuous
        else material.valleys * material.wave_number(energy) * mouth.length / np.pi
        for mouth in found
    ]
    return np.stack(counts, axis=-1).astype(float)
