"""The columns of the tables that the kernel reads. Every column is an integer.

A column that ends in `_at` is an offset into a pool of the `Program`: `indices` for lists of rows, `numbers` for
fluxes and matrices. An offset below zero, −1 − n, points to entry n of the leads' data, which depend on the energy.
"""

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.void]


def _columns(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in names], align=True)


STEP = _columns(
    "unknowns",  # of the tile, before it eliminates any
    "inner",  # the first of them, which it eliminates
    "home",  # where in the store its complement is left
    "span",  # the unknowns and the spare rows of its folds
    "first_link",
    "links",
    "first_fold",
    "folds",
    "elements",  # of a leaf; 0 for a tile that is made of halves
    "rows_at",  # for each element, the rows of its three neighbours; −1 where one is missing
    "flux_at",  # and the flux of the bond to each
    "columns",  # the size of the tile's box, which starts at its corner
    "chains",
    "springs",  # the first inner unknowns: dropped functions, each of which gets 1 on its diagonal
    "weights_at",  # for each element, its weight and a term for each neighbour's diagonal; 0 for weights of 1
    "determinant_at",  # where in the store to leave log |det| of the inner block, and its sign; 0 for nowhere
)

LINK = _columns(
    "source",  # where in the store the half's complement lies, or where in the leads' data the self-energy does
    "height",  # unknowns of the source
    "into_at",  # the row of the tile that each of them is added to
    "flux_at",  # and the phase that it takes on the way
    "half",  # the step of the half; −1 for a self-energy
    "shift",  # the key of the half's corner, from the tile's
)

# A change of basis, in place. It reads the `functions` rows from `row` and the `dropped` rows from `spare`.
FOLD = _columns(
    "row",
    "functions",
    "spare",
    "dropped",
    "square",  # 1 if the dropped functions are worked out too, as inner unknowns; 0 if they are set to zero
    "reflects",  # 1 if the matrix is V and then W of a reflection; 0 if it is written out whole
    "matrix_at",
)
