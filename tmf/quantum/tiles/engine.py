"""One planned lattice, solved at any energy and field that its plan resolves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tmf import presets
from tmf.base import limits
from tmf.base.errors import SingularError, ThresholdError, TooLargeError
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice, build
from tmf.quantum.tiles import kernel, lead_modes
from tmf.quantum.tiles.plan import plan
from tmf.quantum.tiles.program import Port
from tmf.quantum.tiles.resolution import Resolution

_GROWTH = 1e8  # entries this large leave rounding errors of 1e-8
_FLOPS_PER_CALL = 5e9  # Python sees Ctrl-C only between calls of the kernel


@dataclass(frozen=True, eq=False)
class _Leads:
    """The leads at one energy."""

    energy: float
    data: NDArray[np.float64]
    rates: NDArray[np.float64]  # Γ of each unknown of the last tile; zero for a closed channel


class TileEngine:
    """The plan of a lattice and the memory to run it in, for one thread."""

    def __init__(self, lattice: Lattice, scale: float, resolution: Resolution, shift: int = 0) -> None:
        self.scale, self.lead_count = scale, len(lattice.ribbons)
        self.program = plan(lattice, resolution, shift)
        self.bytes = self.program.bytes + 8 * sum(
            4 * port.size**2 + port.ribbon.rows * port.size for port in self.program.ports
        )
        if self.program.bytes > 1.5 * limits.SOLVE_BYTES:
            raise TooLargeError(f"one solve needs {self.bytes / 2**30:.0f} GiB for this outline; use a larger scale")
        self.self_energies = {port: lead_modes.self_energy(port) for port in self.program.ports}
        self._last: _Leads | None = None
        program = self.program
        self._space = (
            np.empty(program.store_size),
            np.empty((3, program.widest**2)),
            np.empty(6 * program.deepest**2),
            kernel.new_cells(program.deepest),
        )

    def transmission(self, energy: float, B: float) -> NDArray[np.float64]:
        """T_ij at a positive energy in meV on this lattice, and at the real sample's field B."""
        energy /= graphene.T0
        leads = self.leads(energy)
        T = np.zeros((self.lead_count, self.lead_count))
        is_open = leads.rates > 0
        if not is_open.any():
            return T
        packed = self._reduce(leads, energy, honeycomb.flux_unit(B * self.scale**2))
        matrix = (packed + packed.T) / 2 + 0.5j * (packed - packed.T)
        matrix[np.diag_indices_from(matrix)] -= energy**2 + 0.5j * leads.rates
        factors, swaps, _ = linalg.lapack.zgetrf(matrix.T, overwrite_a=True)
        green, singular = linalg.lapack.zgetri(factors, swaps, lwork=32 * len(matrix), overwrite_lu=True)
        if singular:
            raise SingularError("the energy is that of a bound state")
        root = np.sqrt(leads.rates)
        S = np.diag(is_open) + 1j * root[:, None] * green.T * root
        owner = np.repeat([port.lead for port in self.program.ports], [port.channels for port in self.program.ports])
        member = np.eye(self.lead_count)[owner]
        return member.T @ (S.real**2 + S.imag**2) @ member

    def _reduce(self, leads: _Leads, energy: float, unit: float) -> NDArray[np.float64]:
        """H² on the channels of the leads, packed."""
        program = self.program
        tables = program.links, program.blocks, program.folds, program.indices, program.numbers, leads.data
        run: Any = kernel.run  # numba's stubs miscount unpacked arguments
        calls = np.flatnonzero(np.diff(np.cumsum(program.flops) // _FLOPS_PER_CALL)) + 1
        for steps in np.split(program.steps, calls):
            if not run(steps, *tables, *self._space, energy**2, unit) < _GROWTH:
                raise SingularError("a tile has a bound state at this energy")
        home, kept = program.steps["home"][-1], len(leads.rates)
        return self._space[0][home : home + kept**2].reshape(kept, kept)

    def leads(self, energy: float) -> _Leads:
        """The leads at an energy in units of t0. They are kept for the next field."""
        if self._last is None or self._last.energy != energy:
            self._last = self._leads(energy)
        return self._last

    def _leads(self, energy: float) -> _Leads:
        turned = {port: self._turned(port, energy) for port in self.program.ports}
        data = np.empty(self.program.lead_size)
        for offset, item in self.program.lead_data:
            if isinstance(item, Port):
                block = turned[item][1]
            else:
                turns = np.split(turned[item.port][0], np.cumsum(item.port.sizes))
                block = np.vstack([m @ turns[s] if m.ndim == 2 else turns[s][m] for s, m in item.strands])
            data[offset : offset + block.size] = block.ravel()
        return _Leads(energy, data, np.concatenate([rates for _, _, rates in turned.values()]))

    def _turned(self, port: Port, energy: float) -> tuple[NDArray[np.float64], ...]:
        """The eigenvectors of Γ, the Hermitian part of the self-energy on them, and Γ on the last of them."""
        sigma, found = self.self_energies[port](energy)
        channels = graphene.open_channels(port.ribbon.edge, port.ribbon.rows, energy * graphene.T0)
        rates, turn = np.linalg.eigh(-(sigma.imag + sigma.imag.T))
        closed = port.size - channels
        noise = max(abs(sigma - sigma.T).max(), abs(rates[:closed]).max(initial=0))
        if found != channels or not noise < 1e-6 * rates[closed:].min(initial=1):
            raise ThresholdError("the energy is at the threshold of a lead's channel")
        rates[:closed] = 0
        return turn, turn.T @ ((sigma.real + sigma.real.T) / 2) @ turn, rates[port.size - port.channels :]


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, by solving a tiny bar."""
    tiny = presets.focusing_bar(width=0.01, spacing=0.004, probe_width=0.002, left=0.004, right=0.004)
    TileEngine(build(tiny, 1), 1, Resolution(0.1, 0.11, 3)).transmission(0.1 * graphene.T0, 0)
