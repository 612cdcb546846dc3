"""A device's potential on its lattice: the energy of each atom of the body, and of each ribbon."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.device.potential import Potential
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.placement import Frame, Placement


@dataclass(frozen=True, eq=False)
class Onsite:
    """V in meV on the lattice. An atom of the body has it at its own place, and a ribbon is uniform."""

    potential: Potential
    frame: Frame
    factor: float  # from the real sample's energies to the lattice's
    ribbons: NDArray[np.float64]  # the mean along each one's mouth line

    @staticmethod
    def of(lattice: Lattice | Placement, potential: Potential, factor: float) -> "Onsite":
        """The potential of one setting and one sample of puddles."""
        lines = [sum(map(honeycomb.position, ribbon.crossings), np.zeros(2)) / 2 for ribbon in lattice.ribbons]
        values = factor * potential(*lattice.frame.to_device(np.concatenate(lines)).T)
        parts = np.split(values, np.cumsum([len(line) for line in lines])[:-1])
        return Onsite(potential, lattice.frame, factor, np.array([part.mean() for part in parts]))

    def __call__(self, positions: NDArray[np.float64]) -> NDArray[np.float64]:
        """V at lattice positions, whose x and y are along the last axis."""
        return self.factor * self.potential(*np.moveaxis(self.frame.to_device(positions), -1, 0))
