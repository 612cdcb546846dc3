"""Join the left half of a symmetric lattice to its image; see `mirror`."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tmf.base.errors import SingularError
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.honeycomb import CHAIN
from tmf.quantum.tiles.mirror import Mirror
from tmf.quantum.tiles.program import Program

Numbers = NDArray[np.float64]


class Seam:
    """The unknowns that the last tile keeps along the axis, and the elements on it.

    An unknown beside the axis is x + iy and its image x − iy. One on the axis is its own image, and real.
    """

    def __init__(self, program: Program, mirror: Mirror) -> None:
        root, corner = program.tiling.tiles[-1], program.corner
        sizes = [1] * len(root.sites) + [program.bases[piece.shape.index].size for piece in root.pieces]
        starts = np.concatenate([root.sites, np.array([piece.start for piece in root.pieces], np.int64)])
        columns, chains = honeycomb.unpack(np.repeat(starts, sizes))
        beside = columns + honeycomb.unpack(corner)[0] < mirror.column
        self._count, self._beside = len(beside), np.flatnonzero(beside)
        self._flux = 3 * chains[beside] + 1.5  # of the bond from a start to the axis
        self._norms = np.concatenate([np.where(beside, 1, 0.5), np.ones(len(self._beside))])

        # What each unknown adds to the sum over the neighbours of each element. A site beside it counts twice.
        sums = np.zeros((len(mirror.elements) + 1, self._count))
        rows = {key: row for row, key in enumerate((mirror.elements - corner).tolist())}
        first = 0
        for start, piece, size in zip(starts.tolist(), [None] * len(root.sites) + [*root.pieces], sizes, strict=True):
            values = program.bases[piece.shape.index].values() if piece else np.ones((1, 1))
            element = start + 1 if beside[first] else start - CHAIN
            own = [rows.get(element + 2 * CHAIN * site, -1) for site in range(len(values))]
            sums[own, first : first + size] = (1 + beside[first]) * values
            first += size
        self._elements = sums[:-1].T @ sums[:-1] / 2

    def whole(self, half: Numbers, square: float, unit: float, most: float) -> Numbers:
        """From the left half's packed complement, that of the lattice: on the left channels, and then on their images.

        It is taken for singular if a diagonal entry passes `most`.
        """
        count, beside = self._count, self._beside
        X, Y = (half + half.T) / 2, (half - half.T) / 2
        cos, sin = np.cos(unit * self._flux)[:, None], np.sin(unit * self._flux)[:, None]
        for x, y, sign in (X, Y, 1), (X.T, Y.T, -1):
            x[beside], y[beside] = cos * x[beside] - sign * sin * y[beside], cos * y[beside] + sign * sin * x[beside]
        inner = np.block(
            [[X[:count, :count] + self._elements, Y[beside, :count].T], [Y[beside, :count], X[beside][:, beside]]]
        )
        inner[np.diag_indices_from(inner)] -= square * self._norms
        coupling = np.block([[X[count:, :count], -Y[count:, beside]], [Y[count:, :count], X[count:, beside]]])
        factors, swaps, singular = linalg.lapack.dgetrf(inner.T, overwrite_a=True)
        change = coupling @ linalg.lapack.dgetrs(factors, swaps, coupling.T)[0]
        if singular or not abs(change.diagonal()).max() < most:
            raise SingularError("a tile has a bound state at this energy")
        channels = len(half) - count
        change = (change + change.T) / 4
        (xx, xy), (yx, yy) = (np.hsplit(rows, 2) for rows in np.vsplit(change, 2))
        result = np.empty((2 * channels, 2 * channels))
        result[:channels, :channels] = half[count:, count:] - (xx + yy + yx - xy)
        result[channels:, channels:] = result[:channels, :channels].T
        result[:channels, channels:], result[channels:, :channels] = yy - xx - xy - yx, yy - xx + xy + yx
        return result
