"""What a semi-infinite ribbon adds to H² on its mouth, in the mouth's basis, cheaply enough for every energy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from tmf.quantum.lattice import honeycomb
from tmf.quantum.tiles import borders
from tmf.quantum.tiles.program import Port

SelfEnergy = Callable[[float], tuple[NDArray[np.complex128], int]]
"""From an energy to the retarded self-energy and the number of channels that are open in it."""


def self_energy(port: Port) -> SelfEnergy:
    """Do the work that does not depend on the energy."""
    ribbon = port.ribbon
    across = honeycomb.axis(ribbon.direction + 3)
    rows = [
        np.floor(
            (honeycomb.position(strand.stretch.keys()) @ across - ribbon.side) / honeycomb.pitch(ribbon.direction + 3)
        )
        for strand in borders.strands(ribbon)
    ]
    values = [b.values() if b else np.eye(s.length) for s, b in zip(port.strands, port.bases, strict=True)]
    if ribbon.edge == "armchair":
        return _armchair(ribbon.rows, rows[0].astype(int), values[0], bool(honeycomb.is_a(ribbon.crossings[0][0])))
    rung = max((honeycomb.position(1 + bond) - honeycomb.position(1)) @ across for bond in honeycomb.B_BONDS)
    return _zigzag(ribbon.rows, [row.astype(int) for row in rows], values, 1 if rung > 0.5 else -1)


def _armchair(lines: int, rows: NDArray[Any], values: NDArray[np.float64], outside: bool) -> SelfEnergy:
    """Each standing wave across the ribbon is a chain along it, with hoppings g and 1 in turn."""
    g = 2 * np.cos(np.arange(1, len(rows) + 1) * np.pi / (lines + 1))
    waves = np.empty_like(values)
    for first in range(0, values.shape[1], 64):
        padded = np.zeros((values[:, first : first + 64].shape[1], lines))
        padded[:, rows] = values[:, first : first + 64].T
        waves[:, first : first + 64] = fft.dst(padded, type=1, norm="ortho")[:, : len(rows)].T
    # Waves p and N + 1 − p are the same on every second dimer line, except the one that is its own partner.
    waves[: lines // 2] *= np.sqrt(2)
    first_bond = g**2 if outside else np.ones_like(g)

    def at(energy: float) -> tuple[NDArray[np.complex128], int]:
        half = (energy**2 - 1 - g**2) / 2
        gap = ((g - 1) ** 2 - energy**2) * ((g + 1) ** 2 - energy**2) / 4
        is_open = gap < 0
        real = first_bond + half + np.sqrt(np.maximum(gap, 0))
        moving = waves[is_open]
        return (waves.T * real) @ waves - 1j * ((moving.T * np.sqrt(-gap[is_open])) @ moving), int(is_open.sum())

    return at


def _zigzag(chains: int, rows: list[NDArray[Any]], values: list[NDArray[np.float64]], rung: int) -> SelfEnergy:
    """One real eigenproblem in g² = 4 cos²(ka/2), with every slice of the ribbon projected like the mouth.

    x is the wave on the chains whose mouth site is inside the line, y on the others. A site's rung leads to an element
    of the chain `rung` further on, except at one edge.
    """
    inner, outer = (sparse.eye_array(chains, format="csr")[:, row] for row in rows)
    rungs = sparse.eye_array(chains, k=-rung, format="csr")
    from_y, from_x = (inner.T @ rungs @ outer) @ values[1], (outer.T @ rungs @ inner) @ values[0]
    P = values[0].T @ from_y
    J = P + from_x.T @ values[1]
    D_x, D_y = from_x.T @ from_x, from_y.T @ from_y
    one_x, one_y, zero = np.eye(len(D_x)), np.eye(len(D_y)), np.zeros_like(J)
    own, hop = np.block([[one_x, P], [P.T, one_y + D_y]]), np.block([[one_x, zero], [J.T, one_y]])

    def at(energy: float) -> tuple[NDArray[np.complex128], int]:
        lower = np.hstack([-J.T, energy**2 * one_y - D_y])
        # NumPy's, unlike SciPy's, lets other threads run.
        found, vectors = np.linalg.eig(np.vstack([np.hstack([energy**2 * one_x - D_x, zero]) - J @ lower, lower]))
        squares = found.astype(complex)
        is_open = (squares.imag == 0) & (squares.real > 0) & (squares.real < 4)
        root = np.sqrt(squares * (squares - 4))
        larger = np.where(abs(squares - 2 + root) >= abs(squares - 2 - root), squares - 2 + root, squares - 2 - root)
        factor = 2 / larger  # exp(ika) of the wave that decays outwards

        def slices(factor: NDArray[Any], chosen: Any) -> NDArray[np.complex128]:
            return np.vstack([vectors[: len(D_x), chosen], vectors[len(D_x) :, chosen] * (1 + factor[chosen])])

        moving = slices(factor, is_open)
        inward = (factor[is_open] * np.sum(moving.conj() * (hop @ moving), axis=0)).imag > 0
        factor[np.flatnonzero(is_open)[inward]] **= -1
        waves = slices(factor, slice(None))
        return own + hop @ np.linalg.solve(waves.T, (waves * factor).T).T, int(is_open.sum())

    return at
