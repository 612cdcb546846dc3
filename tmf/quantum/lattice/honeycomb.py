"""Names, positions and Peierls phases of the atoms of an endless honeycomb.

An atom is column c of zigzag chain m, packed into one integer, its *key* m·CHAIN + c. Atoms with c + m even are
sublattice A: the upper ones of their chain, bonded to the chain above. The origin is the centre of a hexagon.

Lengths are in lattice constants, except in the *grid* coordinates (X, Y), whose units are a/2 and a0/2 and in which
every atom has whole numbers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.physics import graphene

Keys = NDArray[np.int64]

CHAIN = 1 << 32
A_BONDS = (-1, 1, CHAIN)  # what to add to a key for its three neighbours
B_BONDS = (-1, 1, -CHAIN)
GRID = np.array([0.5, 0.5 / math.sqrt(3)])
CHAIN_PITCH = math.sqrt(3) / 2


def unpack(key: Any) -> tuple[Any, Any]:
    """The column and the chain of an atom, or of the step between two."""
    chain = (key + CHAIN // 2) >> 32
    return key - chain * CHAIN, chain


def is_a(key: Any) -> Any:
    """Whether an atom is on sublattice A."""
    return sum(unpack(key)) % 2 == 0


def grid(key: Any) -> NDArray[np.float64]:
    """(X, Y) of atoms, along a new last axis."""
    column, chain = unpack(key)
    return np.stack([column, 3 * chain + 1 + is_a(key)], axis=-1).astype(float)


def position(key: Any) -> NDArray[np.float64]:
    """(x, y) of atoms, along a new last axis."""
    return grid(key) * GRID


def neighbours(keys: Keys) -> Keys:
    """The three places next to each atom, along a new last axis."""
    return keys[:, None] + np.where(is_a(keys)[:, None], A_BONDS, B_BONDS)


def axis(direction: int) -> NDArray[np.float64]:
    """The unit vector of a lattice direction, counted in steps of 30° from the zigzag direction x."""
    return np.array([math.cos(direction * math.pi / 6), math.sin(direction * math.pi / 6)])


def pitch(direction: int) -> float:
    """The distance between the rows of atoms that one crosses along a direction: chains, or dimer lines."""
    return CHAIN_PITCH if direction % 2 else 0.5


def nearest_gap(direction: int, offset: float) -> float:
    """The offset along a direction of the nearest line that runs midway between two rows. Ties go outwards."""
    rows = round(abs(offset) / pitch(direction), 5)
    gap = math.floor(rows + 0.5) if direction % 2 else math.floor(rows) + 0.5
    return gap * pitch(direction) * (-1 if offset < -1e-6 else 1)


def flux(start: Any, end: Any) -> Any:
    """∫ Y dX along the straight line between grid points: the Peierls phase of that hop, over `flux_unit`."""
    return (start[..., 1] + end[..., 1]) / 2 * (end[..., 0] - start[..., 0])


def flux_unit(B: float) -> float:
    """The phase of one unit of `flux`, for a charge −e in the Landau gauge A = (−By, 0), with B in T."""
    return graphene.E_OVER_HBAR * B * graphene.A / 2 * graphene.A0 / 2
