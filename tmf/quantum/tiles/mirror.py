"""A lattice that is its own image in a column: its right half follows from its left, at any field.

A mirror reverses the field, and so does complex conjugation. So the right half's complement is the conjugate of the
left's, and the whole is a real matrix on the real and imaginary parts of the left half's unknowns. Only a mirror in a
column keeps each sublattice to itself. The elements in that column belong to neither half, and are added here.
"""

from dataclasses import dataclass

import numpy as np

from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import CHAIN, Keys
from tmf.quantum.tiles import borders
from tmf.quantum.tiles.borders import Line, Stretch

# Both lines have their gauge on the axis itself, where an element's bonds then have no phases.
_BESIDE_AXIS, _ON_AXIS = Line(2 * CHAIN, 2), Line(2 * CHAIN, -CHAIN)


@dataclass(frozen=True, eq=False)
class Mirror:
    """The axis of a symmetric lattice."""

    column: int
    twins: dict[int, int]  # from each ribbon on the left to its image
    elements: Keys  # on the axis
    stretches: list[Stretch]  # the sites on the axis and just left of it

    @staticmethod
    def of(lattice: Lattice) -> "Mirror | None":
        """None unless every atom and ribbon has its image, and no mouth meets the axis."""
        atoms, ribbons = lattice.atoms, lattice.attached
        columns, chains = honeycomb.unpack(atoms.a)
        column = int(columns.min() + columns.max() - 2) // 2

        def image(keys: Keys) -> Keys:
            return np.sort(keys + 2 * (column - honeycomb.unpack(keys)[0]))

        if not all(np.array_equal(image(runs) + 2, runs) for runs in (atoms.a, atoms.b)):
            return None
        bonds = {index: np.concatenate(ribbon.crossings) for index, ribbon in ribbons.items()}
        known = {(r.direction, np.sort(bonds[index]).tobytes()): index for index, r in ribbons.items()}
        left = [index for index in ribbons if honeycomb.unpack(bonds[index])[0].max() < column - 2]
        images = {index: ((6 - ribbons[index].direction) % 12, image(bonds[index]).tobytes()) for index in left}
        if 2 * len(left) != len(ribbons) or not all(key in known for key in images.values()):
            return None
        on = np.arange(chains[0] - 1, chains[-1] + 2) * CHAIN + column
        on, beside = on[atoms.holds(on)], (on - 1)[atoms.holds(on - 1) & ~honeycomb.is_a(on - 1)]
        stretches = [*borders.stretches(beside, _BESIDE_AXIS), *borders.stretches(on[~honeycomb.is_a(on)], _ON_AXIS)]
        twins = {index: known[key] for index, key in images.items()}
        return Mirror(column, twins, on[honeycomb.is_a(on)], stretches) if stretches else None
