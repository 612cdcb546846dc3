"""The current and the number of carriers in a tile, as Hermitian forms in the amplitudes x that it keeps.

With the tile's complement S, the current 2 Im(x̄ᵢ (Sx)ᵢ) leaves it at site i. As none is lost inside, ∫J dA is the sum
of those currents times their positions R, which is the form −i[R, S]. The carriers number −x†(∂S/∂E)x. Every form is
packed, as the kernel's matrices are.
"""

from typing import NamedTuple

import numpy as np

from tmf.quantum.lattice import honeycomb
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.waves.layers import Complex, Numbers

_BATCH = 400_000  # numbers in the density matrices that are made at once
_STIFFEST = 1e5  # carriers for a unit amplitude; below this, single precision errs by 1e-4 of a smooth wave's


class Cells(NamedTuple):
    """Ends within a tile, with their forms in that tile's own amplitudes."""

    boxes: Numbers  # cell × (middle, sides) × xy, from the tile's corner
    forms: Numbers  # tile × (cell × (current along x, along y, carriers)) × kept²


class Forms:
    """Makes the forms of a program's ends."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._numbers: dict[int, Numbers] = {}  # of each shape: the site's number along it, between its functions

    def of_ends(self, step: int, complements: Numbers, densities: Numbers) -> Numbers:
        """Tile × 3 × kept², from the tiles' packed complements and the forms of their carriers."""
        tile, flipped = self._program.tiling.tiles[step], complements.transpose(0, 2, 1)
        numbers = [self._number(piece.spec.index) for piece in tile.pieces]
        keys = np.concatenate([tile.sites, np.array([piece.start for piece in tile.pieces], np.int64)])
        # Every unknown is on sublattice B, so the steps between them follow from columns and chains alone.
        starts = np.repeat(offsets(keys), [1] * len(tile.sites) + [len(number) for number in numbers], axis=0).T
        forms = np.empty((len(complements), 3, *complements.shape[1:]))
        np.multiply(flipped[:, None], starts[:, None, :] - starts[:, :, None], out=forms[:, :2])
        first = len(tile.sites)
        for piece, number in zip(tile.pieces, numbers, strict=True):
            own, first = slice(first, first + len(number)), first + len(number)
            right, left = flipped[:, :, own] @ number, number @ flipped[:, own]
            for axis, stride in enumerate(offsets(piece.line.step)):
                if stride:
                    forms[:, axis, :, own] += stride * right
                    forms[:, axis, own] -= stride * left
        forms[:, 2] = densities
        single = abs(densities).max(initial=0) < _STIFFEST
        return forms.reshape(len(forms), 3, -1).astype(np.float32 if single else float, copy=False)

    def _number(self, shape: int) -> Numbers:
        if shape not in self._numbers:
            values = self._program.bases[shape].values()
            self._numbers[shape] = (values.T * np.arange(len(values))) @ values
        return self._numbers[shape]


def offsets(keys: honeycomb.Keys | int) -> Numbers:
    """The x and y, along a new last axis, by which adding `keys` moves an atom within its sublattice."""
    columns, chains = honeycomb.unpack(keys)
    return np.array([0.5 * columns, honeycomb.CHAIN_PITCH * chains]).T


def pulled_back(forms: Numbers, maps: Complex) -> Numbers:
    """Forms (place × 3 × kept²) in other amplitudes, which `maps` (kept × place × other) take to the kept ones."""
    kept, places, others = maps.shape
    packed = forms.reshape(places, 3, kept, kept)
    # A packed form P is the real part of (1 − i)Q = P − iPᵀ. So the result is Re[M†(P − iPᵀ)M], in real products.
    flipped = packed.transpose(0, 1, 3, 2)
    parts = np.concatenate([maps.real, maps.imag], dtype=forms.dtype).transpose(1, 0, 2)[:, None]
    inner = np.block([[packed, flipped], [-flipped, packed]]) @ parts
    return (parts.transpose(0, 1, 3, 2) @ inner).reshape(places * 3, others**2)


def evaluated(forms: Numbers, tiles: honeycomb.Keys, amplitudes: Complex) -> Numbers:
    """Place × form: the forms of each place's tile, summed over the states."""
    kept, places, _ = amplitudes.shape
    values, batch = np.empty((places, forms.shape[1])), max(_BATCH // max(kept, 1) ** 2, 16)
    for first in range(0, places, batch):
        own = slice(first, first + batch)
        x = amplitudes[:, own].transpose(1, 0, 2).astype(np.result_type(forms, 1j), order="C")
        # The packed density matrix x x†. The trace of a product of Hermitian matrices is a dot product of packed ones.
        matrices = ((1 - 1j) * x).view(forms.dtype) @ x.view(forms.dtype).transpose(0, 2, 1)
        matrices = matrices.reshape(len(x), kept**2)
        values[own] = matrices @ forms[0].T if len(forms) == 1 else (forms[tiles[own]] @ matrices[..., None])[..., 0]
    return values
