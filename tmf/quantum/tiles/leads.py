"""What the ribbons add to a plan at their energies, and the transmissions once every tile is eliminated."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tmf.base.errors import SingularError, ThresholdError
from tmf.physics import graphene
from tmf.quantum.tiles import borders, lead_modes
from tmf.quantum.tiles.program import Port, Program

Numbers = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LeadTerms:
    """The leads at one set of energies."""

    energies: tuple[float, ...]
    data: Numbers
    rates: Numbers  # Γ of each unknown of the last tile; zero for a closed channel


class Leads:
    """The `count` ribbons of a plan.

    With `local`, the tiles hold h†ε⁻¹h − ε for the local energy ε, in place of H². A ribbon's terms are then divided
    by its own energy, which may be negative, and it brings the −ε of its sites outside the mouth line.
    """

    def __init__(self, program: Program, count: int, local: bool = False) -> None:
        self.program, self.count, self.local = program, count, local
        self.bytes = 8 * sum(4 * port.size**2 + port.ribbon.rows * port.size for port in program.ports)
        self._self_energies = {port: lead_modes.self_energy(port) for port in program.ports}
        self._own = threading.local()
        owners = [port.number for port in program.ports for _ in range(port.channels)]
        images = [mirror.twins[owner] for owner in owners] if (mirror := program.tiling.mirror) else []
        self._member = np.eye(count)[owners + images]

    def at(self, energies: Sequence[float]) -> LeadTerms:
        """The leads at an energy for each ribbon, in units of t0. Each thread keeps them for its next field."""
        last: LeadTerms | None = getattr(self._own, "last", None)
        if last is None or last.energies != tuple(energies):
            real, turns, rates = zip(*(self._turned(p, energies[p.number]) for p in self.program.ports), strict=True)
            data = np.concatenate([matrix.ravel() for pair in zip(real, turns, strict=True) for matrix in pair])
            halves = 2 if self.program.tiling.mirror else 1
            last = self._own.last = LeadTerms(tuple(energies), data, np.concatenate(rates * halves))
        return last

    def transmission(self, packed: Numbers, rates: Numbers, square: float = 0) -> Numbers:
        """T_ij from the last tile's complement, less `square` on its diagonal."""
        matrix = (packed + packed.T) / 2 + 0.5j * (packed - packed.T)
        matrix[np.diag_indices_from(matrix)] -= square + 0.5j * rates
        factors, swaps, _ = linalg.lapack.zgetrf(matrix.T, overwrite_a=True)
        green, singular = linalg.lapack.zgetri(factors, swaps, lwork=32 * len(matrix), overwrite_lu=True)
        if singular:
            raise SingularError("the energy is that of a bound state")
        root = np.sqrt(rates)
        S = np.diag(rates > 0) + 1j * root[:, None] * green.T * root
        return self._member.T @ (S.real**2 + S.imag**2) @ self._member

    def _turned(self, port: Port, energy: float) -> tuple[Numbers, ...]:
        """The Hermitian part of the self-energy, the eigenvectors of Γ from the largest down, and Γ on the first."""
        sigma, found = self._self_energies[port](abs(energy))
        channels = graphene.open_channels(port.ribbon.edge, port.ribbon.rows, abs(energy) * graphene.T0)
        rates, turn = np.linalg.eigh(-(sigma.imag + sigma.imag.T))
        closed = port.size - channels
        noise = max(abs(sigma - sigma.T).max(), abs(rates[:closed]).max(initial=0))
        if found != channels or not noise < 1e-6 * rates[closed:].min(initial=1):
            raise ThresholdError("the energy is at the threshold of a lead's channel")
        rates[:closed] = 0
        real = (sigma.real + sigma.real.T) / 2
        if self.local:
            outside = [strand.stretch.start in port.ribbon.crossings[1] for strand in borders.strands(port.ribbon)]
            real, rates = real / energy - energy * np.diag(np.repeat(outside, port.sizes)), rates / abs(energy)
        return real, turn[:, ::-1], rates[::-1][: port.channels]
