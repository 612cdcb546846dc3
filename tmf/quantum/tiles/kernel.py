"""The dense work of one solve, compiled, with nothing but BLAS and LAPACK calls and copies between the tiles.

A Hermitian matrix X + iY is held *packed*, as the real matrix X + Y: its symmetric part is X and the rest is Y. A real
change of basis and a Schur update then take real products alone, with at most half the operations of complex ones.
"""

import math
import re
import sys
from typing import Any, cast

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy.linalg import cython_lapack

from tmf.base.compiling import compiled, helper
from tmf.base.errors import TmfError
from tmf.quantum.tiles.tables import Table

Numbers = NDArray[np.float64]
Indices = NDArray[np.int64]

_STRIP = 16  # rows at a time, wherever a matrix is read across its rows


def _routine(module: str, name: str, arguments: int) -> Any:
    """One of SciPy's routines, linked by name. An address in the compiled code would keep numba from caching it."""
    binding.add_symbol(f"tmf_{name}", get_cython_function_address(f"scipy.linalg.cython_{module}", name))
    return types.ExternalFunction(f"tmf_{name}", types.void(*[types.intp] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrsm = _routine("blas", "dtrsm", 11)
_zhetrf = _routine("lapack", "zhetrf", 8)
_ONE, _MINUS_ONE = np.array([1.0, -1.0]).view(np.int64).tolist()  # as bits
# C = A B, C = Aᵀ B, and the same with +=. Numba would compile a function anew for each of Python's own integers.
_SET, _SET_TRANSPOSED, _ADD, _ADD_TRANSPOSED = cast(list[int], np.arange(4))
_WORDS = 15  # the cell that holds the length of LAPACK's integers, in words of 32 bits


def new_space(widest: int, deepest: int) -> tuple[Numbers, Numbers, Indices]:
    """The `work`, `pivot` and `cells` of `run`, for tiles of `widest` rows that eliminate up to `deepest` unknowns."""
    return np.empty((3, widest * max(widest, _STRIP + 3))), np.empty(6 * deepest**2), new_cells(deepest)


def new_cells(deepest: int) -> Indices:
    """Room for the arguments of BLAS and LAPACK, and for the swaps among `deepest` unknowns.

    A cell has 64 bits, and its first 32 hold the same small number. So SciPy may be built with either kind of integer,
    and only the list of swaps that LAPACK writes must be read accordingly.
    """
    signature = repr(cython_lapack.__pyx_capi__["zhetrf"])  # the capsule's name
    integer = signature.split(",")[1].strip(" *")
    words = 1 if integer == "int" else 2 if re.search(r"int64(_t)?$|^long long$", integer) else 0
    if not words or sys.byteorder != "little":
        raise TmfError(
            f"The tile engine needs LAPACK integers of 32 or 64 bits on a little-endian machine. This SciPy's are "
            f"{integer!r}, {sys.byteorder}-endian. Install SciPy's own wheel, or use engine='kwant'."
        )
    cells = np.zeros(16 + deepest, np.int64)
    cells[_WORDS] = words
    return cells


@compiled(inline="always")
def _at(array: NDArray[Any], offset: int) -> int:
    return int(np.intp(array.ctypes.data) + 8 * offset)


@helper()
def _product(
    cells: Indices, shape: tuple[int, int, int], a: tuple[int, int], b: tuple[int, int], c: tuple[int, int], mode: int
) -> None:
    """The product of `mode`, for `shape` = rows, columns and terms of C.

    Each matrix is its address and the length of its rows. Fortran takes its arguments by reference, from `cells`.
    """
    if shape[0] == 0 or shape[1] == 0:
        return
    cells[0], cells[1] = ord("N"), ord("T") if mode & _SET_TRANSPOSED else ord("N")
    cells[2], cells[3], cells[4], cells[5], cells[6], cells[7] = shape[1], shape[0], shape[2], b[1], a[1], c[1]
    cells[8], cells[9] = _ONE, _ONE if mode & _ADD else 0
    p = _at(cells, 0)
    _dgemm(p, p + 8, p + 16, p + 24, p + 32, p + 64, b[0], p + 40, a[0], p + 48, p + 72, c[0], p + 56)


@helper()
def _add_elements(front: Numbers, rows: Indices, flux: Numbers, unit: float, weights: Numbers) -> None:
    for element in range(0, len(rows), 3):
        weight = weights[element // 3 * 4] if len(weights) else 1.0
        for i in range(element, element + 3):
            if len(weights) and rows[i] >= 0:
                front[rows[i], rows[i]] += weights[i + element // 3 + 1]
            for j in range(element, element + 3):
                if rows[i] >= 0 and rows[j] >= 0:
                    angle = unit * (flux[j] - flux[i])
                    front[rows[i], rows[j]] += weight * (math.cos(angle) + math.sin(angle))


@helper()
def _copy(target: Numbers, source: Numbers) -> None:
    for index in range(len(target)):  # a slice assignment would check for overlap, and not vectorise
        target[index] = source[index]


@helper(fastmath={"contract"})
def _gather(source: Numbers, flux: Numbers, unit: float, front: Numbers, into: Indices, work: Numbers) -> None:
    """Add the packed matrix conj(u) S u to the rows and columns `into`, with u the phases of `flux`."""
    count, to = len(into), into.view(np.uint64)
    cos, sin, turned, turns = work[:count], work[count : 2 * count], work[2 * count : 3 * count], False
    for j in range(count):
        if j and flux[j] == flux[j - 1]:
            cos[j], sin[j] = cos[j - 1], sin[j - 1]
        else:
            cos[j], sin[j], turns = math.cos(unit * flux[j]), math.sin(unit * flux[j]), j > 0
    for low in range(0, count, _STRIP):
        height = min(_STRIP, count - low)
        for j in range(count if turns else 0):
            for i in range(height):
                work[np.uint64((3 + i) * count + j)] = source[np.uint64(j), np.uint64(low + i)]
        for i in range(height):
            row, column, target = source[low + i], work[(3 + i) * count :], front[to[low + i]]
            if turns:
                c, s = cos[low + i], sin[low + i]
                for j in range(count):
                    turned[j] = (c * cos[j] + s * sin[j]) * row[j] + (c * sin[j] - s * cos[j]) * column[j]
                row = turned
            for j in range(count):
                target[to[j]] += row[j]


@helper()
def _reflect(front: Numbers, fold: np.void, matrix: int, cells: Indices) -> None:
    """Fold a piece's columns and then its rows by two shears each. A third gives the dropped functions too."""
    row, spare, size, count, span = fold["row"], fold["spare"], fold["functions"], fold["dropped"], len(front)
    V, W = (matrix, count), (matrix + 8 * size * count, size)
    height, width = (span, span) if fold["square"] else (spare + count, spare)
    own, extra = (_at(front, row), span), (_at(front, spare), span)
    for shear in range(2 + fold["square"]):
        if shear == 1:
            _product(cells, (height, size, count), extra, W, own, _ADD)
        else:
            _product(cells, (height, count, size), own, V, extra, _ADD)
    own, extra = (_at(front, row * span), span), (_at(front, spare * span), span)
    for shear in range(2 + fold["square"]):
        if shear == 1:
            _product(cells, (size, width, count), W, extra, own, _ADD_TRANSPOSED)
        else:
            _product(cells, (count, width, size), V, own, extra, _ADD_TRANSPOSED)


@helper()
def _turn(front: Numbers, fold: np.void, matrix: int, work: Numbers, cells: Indices) -> None:
    """Fold a piece's columns and then its rows by a whole matrix."""
    row, spare, size, count, span = fold["row"], fold["spare"], fold["functions"], fold["dropped"], len(front)
    height, width, made = (span, span, size + count) if fold["square"] else (spare + count, spare, size)
    upper, lower, result = (matrix, made), (matrix + 8 * size * made, made), _at(work, 0)
    _product(cells, (height, made, size), (_at(front, row), span), upper, (result, made), _SET)
    _product(cells, (height, made, count), (_at(front, spare), span), lower, (result, made), _ADD)
    for i in range(height):
        _copy(front[i, row : row + size], work[i * made :])
        _copy(front[i, spare : spare + made - size], work[i * made + size :])
    _product(cells, (made, width, size), upper, (_at(front, row * span), span), (result, width), _SET_TRANSPOSED)
    _product(cells, (made, width, count), lower, (_at(front, spare * span), span), (result, width), _ADD_TRANSPOSED)
    for i in range(made):
        _copy(front[row + i if i < size else spare + i - size, :width], work[i * width :])


@helper()
def _factor(front: Numbers, inner: int, square: float, pivot: Numbers, cells: Indices) -> tuple[Indices, Numbers]:
    """Factor the inner block less E² as L D Lᴴ, for its unknowns in a new order. The order is empty if it is singular.

    L is left at the start of `pivot`, as the real matrix that acts on the rows U₀, V₀, U₁, V₁, … of U − iV. D has
    blocks of one or two rows, and each row here holds its diagonal entry and the complex entry below that.
    """
    columns = pivot[4 * inner * inner : 6 * inner * inner].reshape(inner, inner, 2)
    for j in range(inner):
        for i in range(j, inner):
            columns[j, i, 0], columns[j, i, 1] = (front[i, j] + front[j, i]) / 2, (front[i, j] - front[j, i]) / 2
        columns[j, j, 0] -= square
    p = _at(cells, 0)
    cells[0], cells[1], cells[2], cells[3] = ord("L"), inner, 0, inner * min(inner, 32)
    _zhetrf(p, p + 8, _at(columns, 0), p + 8, _at(cells, 16), _at(pivot, 0), p + 24, p + 16)
    order, D = np.arange(0 if cells[2] else inner), np.zeros((inner, 3))
    swaps, k = cells[16:].view(np.int32)[:: cells[_WORDS]], 0
    while k < len(order):
        # LAPACK leaves each swap out of the columns before it, and marks a block of two by a negative entry.
        last, other = k + (swaps[k] < 0), abs(swaps[k]) - 1
        order[last], order[other] = order[other], order[last]
        for j in range(k if last != other else 0):
            for part in range(2):
                columns[j, last, part], columns[j, other, part] = columns[j, other, part], columns[j, last, part]
        D[k, 0], D[last, 0] = columns[k, k, 0], columns[last, last, 0]
        if last > k:
            D[k, 1], D[k, 2] = columns[k, last, 0], columns[k, last, 1]
            columns[k, last, 0] = columns[k, last, 1] = 0
        k = last + 1
    L = pivot[: 4 * inner * inner].reshape(2 * inner, 2 * inner)
    for i in range(inner):
        for j in range(i):
            L[2 * i, 2 * j] = L[2 * i + 1, 2 * j + 1] = columns[j, i, 0]
            L[2 * i, 2 * j + 1], L[2 * i + 1, 2 * j] = columns[j, i, 1], -columns[j, i, 1]
        L[2 * i + 1, 2 * i] = 0
    return order, D


@helper(fastmath={"contract"})
def _diagonalise(D: Numbers, X: Numbers) -> None:
    """Turn each block of two in D to its eigenvectors, along with the rows of U − iV that it acts on."""
    for k in range(len(D)):
        off = math.hypot(D[k, 1], D[k, 2])
        if off == 0:
            continue
        real, imaginary, tilt = D[k, 1] / off, D[k, 2] / off, (D[k + 1, 0] - D[k, 0]) / (2 * off)
        tan = math.copysign(1 / (abs(tilt) + math.hypot(1, tilt)), tilt)
        cos = 1 / math.hypot(1, tan)
        D[k, 0], D[k + 1, 0] = D[k, 0] - tan * off, D[k + 1, 0] + tan * off
        U0, V0, U1, V1 = X[2 * k], X[2 * k + 1], X[2 * k + 2], X[2 * k + 3]
        for j in range(len(U0)):
            U, V = real * U1[j] - imaginary * V1[j], real * V1[j] + imaginary * U1[j]
            U0[j], U1[j] = cos * (U0[j] - tan * U), cos * (tan * U0[j] + U)
            V0[j], V1[j] = cos * (V0[j] - tan * V), cos * (tan * V0[j] + V)


@helper()
def _update(front: Numbers, pivots: Numbers, X: Numbers, Y: Numbers, result: Numbers, cells: Indices) -> None:
    """The kept block of the front less Zᴴ D⁻¹ Z, where X holds the rows of U − iV = (1 − i) Z and D is diagonal.

    Packed, that term is Uᵀ D⁻¹ V − (U + V)ᵀ D⁻¹ (U + V)/2. The second product is symmetric, so half of it is enough.
    """
    inner, kept = len(pivots), len(result)
    negative = 0
    for k, pivot in enumerate(pivots):
        U, V, scaled = X[2 * k], X[2 * k + 1], Y[inner + k]
        summed = Y[negative if pivot < 0 else inner - 1 - (k - negative)]
        negative += pivot < 0
        inverse, root = 1 / pivot, math.sqrt(0.5 / abs(pivot))
        for j in range(kept):
            summed[j], scaled[j] = root * (U[j] + V[j]), inverse * V[j]
    p = _at(cells, 0)
    cells[0], cells[1], cells[2], cells[3], cells[4], cells[5] = ord("L"), ord("N"), kept, negative, _ONE, 0
    _dsyrk(p, p + 8, p + 16, p + 24, p + 32, _at(Y, 0), p + 16, p + 40, _at(result, 0), p + 16)
    cells[3], cells[4], cells[5] = inner - negative, _MINUS_ONE, _ONE
    _dsyrk(p, p + 8, p + 16, p + 24, p + 32, _at(Y, negative * kept), p + 16, p + 40, _at(result, 0), p + 16)
    for low in range(0, kept, _STRIP):
        high = min(low + _STRIP, kept)
        for i in range(low + 1, kept):
            row = result[i]
            for j in range(np.uint64(low), np.uint64(min(high, i))):
                row[j] = result[j, i]
        for i in range(low, high):
            row, own = result[i], front[inner + i, inner:]
            for j in range(kept):
                row[j] += own[j]
    left, right = (_at(X, 0), 2 * kept), (_at(Y, inner * kept), kept)
    _product(cells, (kept, kept, inner), left, right, (_at(result, 0), kept), _ADD_TRANSPOSED)


@helper()
def _eliminate(
    front: Numbers, inner: int, square: float, result: Numbers, work: Numbers, pivot: Numbers, cells: Indices
) -> bool:
    """The Schur complement of the first `inner` unknowns, after taking E² from their diagonal. False if singular.

    The pivots, whose product is the determinant of that block, are left at the start of `pivot`.
    """
    kept = len(result)
    if inner == 0 or kept == 0:
        for row in range(kept):
            _copy(result[row], front[row])
        return True
    order, D = _factor(front, inner, square, pivot, cells)
    if not len(order):
        return False
    # The packed rows U of the inner unknowns and their packed columns V make up the complex coupling Z.
    X, Y = work[1, : 2 * inner * kept].reshape(2 * inner, kept), work[2, : 2 * inner * kept].reshape(2 * inner, kept)
    for i in range(inner):
        _copy(X[2 * i], front[order[i], inner:])
    for low in range(0, kept, _STRIP):
        for i in range(inner):
            for j in range(low, min(low + _STRIP, kept)):
                X[2 * i + 1, j] = front[inner + j, order[i]]
    p = _at(cells, 0)
    cells[0], cells[1], cells[2], cells[3], cells[4], cells[5] = ord("R"), ord("U"), ord("N"), kept, 2 * inner, _ONE
    _dtrsm(p, p + 8, p + 16, p + 8, p + 24, p + 32, p + 40, _at(pivot, 0), p + 32, _at(X, 0), p + 24)
    _diagonalise(D, X)
    for k in range(inner):
        pivot[k] = D[k, 0]
    _update(front, pivot[:inner], X, Y, result, cells)
    return True


@compiled(nogil=True)
def run(
    steps: Table,
    links: Table,
    folds: Table,
    indices: Indices,
    numbers: Numbers,
    leads: Numbers,
    store: Numbers,
    work: Numbers,
    pivot: Numbers,
    cells: Indices,
    square: float,
    unit: float,
) -> float:
    """Work out the tiles of `steps` at the energy √square and the flux `unit`, and leave them in `store`.

    Returns the largest diagonal entry met. It is huge or infinite when a tile is near to a bound state of its own.
    """
    growth = 0.0
    for step in steps:
        span, bonds = step["span"], 3 * step["elements"]
        work[0, : span * span] = 0
        front = work[0, : span * span].reshape(span, span)
        weights = leads[-1 - step["weights_at"] :] if step["weights_at"] else leads[:0]
        _add_elements(front, indices[step["rows_at"] :][:bonds], numbers[step["flux_at"] :][:bonds], unit, weights)
        for link in links[step["first_link"] :][: step["links"]]:
            at, count = link["source"], link["height"]
            source = (store[at:] if at >= 0 else leads[-1 - at :])[: count * count].reshape(count, count)
            into = indices[link["into_at"] :][:count]
            _gather(source, numbers[link["flux_at"] :], unit, front, into, work[1])
        for fold in folds[step["first_fold"] :][: step["folds"]]:
            at = fold["matrix_at"]
            matrix = _at(numbers, at) if at >= 0 else _at(leads, -1 - at)
            if fold["reflects"]:
                _reflect(front, fold, matrix, cells)
            else:
                _turn(front, fold, matrix, work[1], cells)
        for row in range(step["springs"]):
            front[row, row] += 1
        kept = step["unknowns"] - step["inner"]
        result = store[step["home"] :][: kept * kept].reshape(kept, kept)
        if not _eliminate(front, step["inner"], square, result, work, pivot, cells):
            return math.inf
        if step["determinant_at"]:
            logarithm, sign = 0.0, 1.0
            for k in range(step["inner"] if kept else 0):
                logarithm, sign = logarithm + math.log(abs(pivot[k])), sign * math.copysign(1.0, pivot[k])
            store[step["determinant_at"]], store[step["determinant_at"] + 1] = logarithm, sign
        for i in range(kept):
            growth = max(growth, abs(result[i, i])) if math.isfinite(result[i, i]) else math.inf
    return growth
