"""V(x, y), an electron's potential energy, which both models read. The local Fermi energy is ε_F − V."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.device.description import Device
from tmf.device.gates import Coverage
from tmf.device.puddles import Landscape
from tmf.device.sampled_potential import SampledPotential

Term = Coverage | Landscape | SampledPotential


@dataclass(frozen=True, eq=False)
class Potential:
    """V as a sum of weighted terms: each gate's coverage in order, then the puddles and the sampled map, if any.

    A sweep of a gate or of the density changes only the weights.
    """

    terms: tuple[Term, ...]
    weights: tuple[float, ...]  # ε_F − ε_gate in meV for a gate, and 1 for the others

    @staticmethod
    def of(
        device: Device,
        fermi_energy: float | None = None,
        gate_energies: Sequence[float] | None = None,
        sample: int = 0,
    ) -> "Potential":
        """The potential at one setting of a sweep, by default the device's own, with one sample of its puddles."""
        level = device.fermi_energy if fermi_energy is None else fermi_energy
        energies = device._gate_energies if gate_energies is None else gate_energies
        others: list[Term] = [_landscape(device, sample)] if device.puddles and device.puddles.rms else []
        if device._sampled:
            others.append(device._sampled)
        weights = (*(float(level - energy) for energy in energies), *(1.0 for _ in others))
        return Potential((*device._coverages, *others), weights)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """V in meV, for x and y in µm that broadcast together."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        total = np.zeros(x.size)
        for term, weight in zip(self.terms, self.weights, strict=True):
            if weight:
                total += weight * term(x.ravel(), y.ravel())
        return total.reshape(x.shape)

    def gradient(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """∂V/∂x and ∂V/∂y in meV/µm, along a new first axis."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        total = np.zeros((2, x.size))
        for term, weight in zip(self.terms, self.weights, strict=True):
            if weight:
                total += weight * term.gradient(x.ravel(), y.ravel())
        return total.reshape(2, *x.shape)


@functools.lru_cache(maxsize=2)
def _landscape(device: Device, sample: int) -> Landscape:
    assert device.puddles
    return Landscape.of(device.puddles, device._given["body"], device.crystal_angle, sample)
