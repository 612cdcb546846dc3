"""From a device to its atoms. Both engines solve this one lattice."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.quantum.lattice import honeycomb, ribbons
from tmf.quantum.lattice.atoms import Atoms
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.ribbons import Frame, Ribbon
from tmf.quantum.lattice.roughness import Roughness, notches


@dataclass(frozen=True, eq=False)
class Lattice:
    """The atoms in the field, and for each lead its ribbon, or None if it is too narrow to have one."""

    atoms: Atoms
    ribbons: list[Ribbon | None]
    frame: Frame

    @property
    def attached(self) -> dict[int, Ribbon]:
        """The ribbons that there are, by the index of their lead."""
        return {index: ribbon for index, ribbon in enumerate(self.ribbons) if ribbon}

    def walls(self) -> Keys:
        """The atoms at an edge, in order: those short of a neighbour, and those at the ends of the mouths."""
        rim = self.atoms.rim()
        corners = [ribbon.crossings[0][[0, -1]] for ribbon in self.attached.values()]
        return np.unique(np.concatenate([rim[_bonds(self.atoms, rim, _held(self.ribbons)) < 3], *corners]))


def build(device: Device, scale: float, roughness: Roughness | None = None, seed: int = 0, sample: int = 0) -> Lattice:
    """The lattice of a device whose lengths are divided by `scale`. Each `sample` of a `seed` has other rough edges."""
    frame, placed, rings = ribbons.place(device, scale)
    placed = _parted(placed)
    atoms = Atoms.inside(
        np.concatenate([ring.points for ring in rings]),
        np.concatenate([np.roll(ring.points, -1, axis=0) for ring in rings]),
    )
    if roughness:
        atoms -= notches(rings, roughness, scale, np.random.default_rng([seed, sample]))
    for ribbon in filter(None, placed):
        atoms |= ribbon.slab(-ribbon.reach, 0)
    for ribbon in filter(None, placed):  # nothing but the mouth may touch a ribbon
        atoms -= ribbon.slab(0, 2 * honeycomb.pitch(ribbon.direction), margin=1)
    held = _held(placed)
    atoms = _pruned(atoms, held)
    lattice = Lattice(atoms, placed, frame)
    for index, ribbon in lattice.attached.items():
        name = list(device.leads)[index]
        if not (atoms.holds(ribbon.crossings[0]) & (_count(held, ribbon.crossings[0]) == 1)).all():
            raise TmfError(
                f"The quantum model cannot attach lead {name!r} at s = {scale:.4g}: its ribbon of {ribbon.rows} rows "
                "runs into another lead, or meets too few atoms. Part the leads, widen this one or lower the scale."
            )
    return lattice


def _parted(placed: list[Ribbon | None]) -> list[Ribbon | None]:
    """Move two mouths outwards where they meet in a corner, so that no atom is next to both ribbons."""
    near = {i: ribbon.slab(-1, 1, margin=1).listed() for i, ribbon in enumerate(placed) if ribbon}
    result = list(placed)
    for i, j in itertools.permutations(near, 2):
        ribbon, other = placed[i], placed[j]
        if ribbon and other and ribbon.direction != other.direction and np.isin(near[i], near[j]).any():
            step = 4 * honeycomb.pitch(ribbon.direction)
            result[i] = dataclasses.replace(ribbon, line=ribbon.line + step, reach=ribbon.reach + step)
    return result


def _held(placed: list[Ribbon | None]) -> Keys:
    """The atoms that are bonded to a ribbon, in order."""
    return np.sort(np.concatenate([np.zeros(0, np.int64), *(ribbon.crossings[0] for ribbon in placed if ribbon)]))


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
        suspects = np.unique(honeycomb.neighbours(dangling))
        suspects = suspects[atoms.holds(suspects) & (_count(gone, suspects) == 0)]
    return atoms - Atoms.of(gone)
