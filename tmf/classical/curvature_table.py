"""Nodes in curvature. Where a ray ends depends on B, n and E only through κ, so one table serves a whole sweep."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.device import mouths
from tmf.device.description import Device

STEP = 0.015


@dataclass(frozen=True)
class Nodes:
    """Nodes numbered from −`last` to `last`, evenly spaced in log[(1 + |κ|/low) / (1 + |κ|/high)].

    That is even in κ while r_c exceeds the body, geometric down to the size of a mouth, and even in r_c below. The two
    end nodes are r_c = 0, where every ray returns to its own mouth; the share that does not is linear in r_c.
    """

    low: float  # 1/µm
    high: float  # 1/µm
    last: int

    @classmethod
    def of(cls, device: Device, step: float = STEP) -> "Nodes":
        x0, y0, x1, y1 = device.body.bounds
        size = math.hypot(x1 - x0, y1 - y0)
        low, high = 2 / size, 8 / min(size, *(mouth.length for mouth in mouths.mouths(device)))
        return cls(low, high, math.ceil(math.log(high / low) / step))

    def position(self, curvature: ArrayLike) -> NDArray[np.float64]:
        """Where each curvature lies, as a node's number with a fraction."""
        k = np.abs(curvature)
        stretch = np.log1p(k * (self.high - self.low) / (self.low * (self.high + k))) / math.log(self.high / self.low)
        return np.sign(curvature) * self.last * np.minimum(stretch, 1)

    def curvature(self, node: ArrayLike) -> NDArray[np.float64]:
        """κ in 1/µm at nodes other than the two ends."""
        ratio = (self.high / self.low) ** (np.abs(node) / self.last)
        return np.sign(node) * (ratio - 1) / (1 / self.low - ratio / self.high)


@dataclass(frozen=True, eq=False)
class Plan:
    """The curvatures to trace, and how each wanted one lies between two of them."""

    curvatures: NDArray[np.float64]  # rising; infinite for r_c = 0
    below: NDArray[np.intp]
    above: NDArray[np.intp]
    weight: NDArray[np.float64]  # of the one above


def plan(device: Device, wanted: NDArray[np.float64], *, exact: bool) -> Plan:
    """The wanted curvatures themselves if `exact` or if they are the fewer, and otherwise the nodes beside them."""
    distinct, place = np.unique(wanted, return_inverse=True)
    nodes = Nodes.of(device)
    position = nodes.position(wanted)
    used, ends = np.unique([np.floor(position), np.ceil(position)], return_inverse=True)
    if exact or len(distinct) <= len(used):
        return Plan(distinct, place, place, np.zeros(len(wanted)))
    inner = abs(used) < nodes.last
    curvatures = np.where(inner, nodes.curvature(used * inner), np.copysign(np.inf, used))
    below, above = ends.reshape(2, -1)
    return Plan(curvatures, below, above, position - np.floor(position))
