"""From a device to its atoms. Both engines solve this one lattice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.device.description import Device
from tmf.quantum.lattice import honeycomb, ribbons
from tmf.quantum.lattice.atoms import Atoms, distinct
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.placement import Frame, place
from tmf.quantum.lattice.ribbons import Ribbon
from tmf.quantum.lattice.roughness import Roughness, notches


@dataclass(frozen=True, eq=False)
class Lattice:
    """The atoms in the field, and the ribbons of all leads. An engine takes each ribbon for a lead of its own."""

    atoms: Atoms
    ribbons: list[Ribbon]
    frame: Frame
    leads: int  # of the device

    @property
    def attached(self) -> dict[int, Ribbon]:
        """The ribbons by their index."""
        return dict(enumerate(self.ribbons))

    def channels(self, energy: ArrayLike) -> NDArray[np.float64]:
        """N of each ribbon, at one energy or at one for each, in meV on the lattice."""
        return ribbons.channels(self.ribbons, energy)

    def by_lead(self, T: NDArray[np.float64]) -> NDArray[np.float64]:
        """The transmissions between the leads, from those between the ribbons."""
        member = ribbons.membership(self.ribbons, self.leads)
        return member.T @ T @ member

    def walls(self) -> Keys:
        """The atoms at an edge, in order: those short of a neighbour, and those at the ends of the mouths."""
        rim = self.atoms.rim()
        corners = [ribbon.crossings[0][[0, -1]] for ribbon in self.ribbons]
        return distinct(np.concatenate([rim[_bonds(self.atoms, rim, _held(self.ribbons)) < 3], *corners]))


def build(device: Device, scale: float, roughness: Roughness | None = None, seed: int = 0, sample: int = 0) -> Lattice:
    """The lattice of a device whose lengths are divided by `scale`. Each `sample` of a `seed` has other rough edges."""
    placed = place(device, scale)
    atoms = Atoms.inside(
        np.concatenate([ring.points for ring in placed.rings]),
        np.concatenate([np.roll(ring.points, -1, axis=0) for ring in placed.rings]),
    )
    if roughness:
        atoms -= notches(placed.rings, roughness, scale, np.random.default_rng([seed, sample]))
    cleared = Atoms.union([ribbon.clearing for ribbon in placed.ribbons])
    atoms = Atoms.union([atoms, *(ribbon.slab(-ribbon.reach, 0) for ribbon in placed.ribbons)]) - cleared
    atoms = _pruned(atoms, _held(placed.ribbons))
    # Where the body is a mere sliver, dangling atoms are better than a ribbon that hangs on nothing.
    loose = [ribbon.root - cleared for ribbon in placed.ribbons if not atoms.holds(ribbon.crossings[0]).all()]
    return Lattice(Atoms.union([atoms, *loose]), placed.ribbons, placed.frame, len(device.leads))


def _held(placed: list[Ribbon]) -> Keys:
    """The atoms that are bonded to a ribbon, in order."""
    return np.sort(np.concatenate([ribbon.crossings[0] for ribbon in placed]))


def _count(ordered: Keys, keys: Keys) -> Keys:
    return np.searchsorted(ordered, keys, side="right") - np.searchsorted(ordered, keys)


def _bonds(atoms: Atoms, keys: Keys, held: Keys) -> Keys:
    return atoms.holds(honeycomb.neighbours(keys)).sum(axis=1) + _count(held, keys)


def _pruned(atoms: Atoms, held: Keys) -> Atoms:
    """Remove atoms with fewer than two neighbours, until none is left."""
    gone, suspects = np.zeros(0, np.int64), atoms.rim()
    while len(suspects):
        bonds = _bonds(atoms, suspects, held) - _count(gone, honeycomb.neighbours(suspects)).sum(axis=1)
        dangling = suspects[bonds < 2]
        gone = np.sort(np.concatenate([gone, dangling]), kind="stable")
        suspects = distinct(honeycomb.neighbours(dangling))
        suspects = suspects[atoms.holds(suspects) & (_count(gone, suspects) == 0)]
    return atoms - Atoms.of(gone)
