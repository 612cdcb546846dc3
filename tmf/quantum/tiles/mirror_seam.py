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
        sizes = [1] * len(root.sites) + [program.bases[piece.spec.index].size for piece in root.pieces]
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
            values = program.bases[piece.spec.index].values() if piece else np.ones((1, 1))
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
        channels, rows = len(half) - count, count + len(beside)
        X, Y = (half[:, :count] + half[:count].T) / 2, (half[:, :count] - half[:count].T) / 2
        cos, sin = np.cos(unit * self._flux)[:, None], np.sin(unit * self._flux)[:, None]
        for x, y, sign in (X, Y, 1), (X.T, Y.T, -1):
            u, v = x[beside], y[beside]
            x[beside], y[beside] = cos * u - sign * sin * v, cos * v + sign * sin * u
        inner, coupling = np.zeros((rows, rows), order="F"), np.empty((2 * channels, rows))
        inner[:count, :count] = X[:count] + self._elements  # the lower triangle is enough
        inner[count:, :count], inner[count:, count:] = Y[beside], X[beside][:, beside]
        inner[np.diag_indices(rows)] -= square * self._norms
        coupling[:channels, :count], coupling[:channels, count:] = X[count:], -Y[count:, beside]
        coupling[channels:, :count], coupling[channels:, count:] = Y[count:], X[count:, beside]
        left, right = _halves_of_inverse(inner, coupling.T)
        yx, yy = np.hsplit(left[:, channels:].T @ right, 2)
        xx = left[:, :channels].T @ right[:, :channels]
        if not max(abs(xx.diagonal()).max(), abs(yy.diagonal()).max()) < most:
            raise SingularError("a tile has a bound state at this energy")
        result = np.empty((2 * channels, 2 * channels))
        result[:channels, :channels] = half[count:, count:] - (xx + yy + yx - yx.T) / 2
        result[channels:, channels:] = result[:channels, :channels].T
        even, odd = (yy - xx) / 2, (yx + yx.T) / 2
        result[:channels, channels:], result[channels:, :channels] = even - odd, even + odd
        return result


def _halves_of_inverse(matrix: Numbers, columns: Numbers) -> tuple[Numbers, Numbers]:
    """L⁻¹C and D⁻¹L⁻¹C for a symmetric matrix L D Lᵀ. Their product is CᵀM⁻¹C, in half the operations of an LU."""
    size = len(matrix)
    factors, swaps, singular = linalg.lapack.dsytrf(matrix, lower=1, lwork=64 * size, overwrite_a=1)
    if singular:
        raise SingularError("a tile has a bound state at this energy")
    factors, below, _ = linalg.lapack.dsyconv(factors, swaps, lower=1, overwrite_a=1)
    pairs = np.flatnonzero(swaps < 0)[::2]  # the first rows of D's blocks of two, which swap only their second
    others, order = abs(swaps) - 1, list(range(size))
    others[pairs] = pairs
    for row, other in enumerate(others.tolist()):
        order[row], order[other] = order[other], order[row]
    # Transposed, the rows that were picked lie as BLAS wants them.
    left = linalg.blas.dtrsm(1.0, factors, columns[order].T, side=1, lower=1, trans_a=1, diag=1, overwrite_b=1).T
    diagonal = factors.diagonal().copy()
    a, b, c = diagonal[pairs, None], below[pairs, None], diagonal[pairs + 1, None]
    diagonal[pairs] = diagonal[pairs + 1] = 1
    right, determinant = left / diagonal[:, None], a * c - b * b
    first, second = left[pairs], left[pairs + 1]
    right[pairs], right[pairs + 1] = (c * first - b * second) / determinant, (a * second - b * first) / determinant
    return left, right
