"""The dense work of one solve, compiled, with nothing but BLAS and LAPACK calls and copies between the tiles.

A Hermitian matrix X + iY is held *packed*, as the real matrix X + Y: its symmetric part is X and the rest is Y. A real
change of basis and a Schur update then take real products alone, with half the operations of the complex ones.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Indices = NDArray[np.int64]

_STRIP = 16  # rows at a time, wherever a matrix is read across its rows


def _routine(module: str, name: str, arguments: int) -> Any:
    """One of SciPy's routines, linked by name. An address in the compiled code would keep numba from caching it."""
    binding.add_symbol(f"tmf_{name}", get_cython_function_address(f"scipy.linalg.cython_{module}", name))
    return types.ExternalFunction(f"tmf_{name}", types.void(*[types.intp] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_zgetrf = _routine("lapack", "zgetrf", 6)
_zgetri = _routine("lapack", "zgetri", 7)


@numba.njit(cache=True, inline="always")
def _at(array: NDArray[Any], offset: int) -> int:
    return int(np.intp(array.ctypes.data) + 8 * offset)


@numba.njit(cache=True, nogil=True)
def _product(
    cells: Indices, shape: tuple[int, int, int], a: tuple[int, int], b: tuple[int, int], c: tuple[int, int], mode: int
) -> None:
    """C = A B (mode 0), C = Aᵀ B (1) or C += Aᵀ B (2), for `shape` = rows, columns and terms of C.

    Each matrix is its address and the length of its rows. Fortran takes its arguments by reference, from `cells`.
    """
    if shape[0] == 0 or shape[1] == 0:
        return
    cells[0], cells[1] = ord("N"), ord("T") if mode else ord("N")
    cells[2], cells[3], cells[4], cells[5], cells[6], cells[7] = shape[1], shape[0], shape[2], b[1], a[1], c[1]
    cells[8] = 0x3FF0000000000000  # 1.0
    cells[9] = cells[8] if mode == 2 else 0
    p = _at(cells, 0)
    _dgemm(p, p + 8, p + 16, p + 24, p + 32, p + 64, b[0], p + 40, a[0], p + 48, p + 72, c[0], p + 56)


@numba.njit(cache=True, nogil=True)
def _add_elements(front: Numbers, rows: Indices, flux: Numbers, unit: float) -> None:
    for element in range(0, len(rows), 3):
        for i in range(element, element + 3):
            for j in range(element, element + 3):
                if rows[i] >= 0 and rows[j] >= 0:
                    angle = unit * (flux[j] - flux[i])
                    front[rows[i], rows[j]] += math.cos(angle) + math.sin(angle)


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _gather(source: Numbers, order: Indices, flux: Numbers, unit: float, result: Numbers) -> None:
    """The packed matrix conj(u) S u of the reordered source, with u the phases of `flux`."""
    size = len(order)
    cos, sin, at = np.cos(unit * flux), np.sin(unit * flux), order.view(np.uint64)
    for low in range(0, size, _STRIP):
        for left in range(low, size, _STRIP):
            for i in range(np.uint64(low), np.uint64(min(low + _STRIP, size))):
                row, c, s = at[i], cos[i], sin[i]
                for j in range(max(np.uint64(left), i), np.uint64(min(left + _STRIP, size))):
                    real, imaginary = c * cos[j] + s * sin[j], c * sin[j] - s * cos[j]
                    upper, lower = source[row, at[j]], source[at[j], row]
                    result[i, j] = real * upper + imaginary * lower
                    result[j, i] = real * lower - imaginary * upper


@numba.njit(cache=True, nogil=True)
def _scatter(front: Numbers, into: Indices, first: int, rows: Numbers, count: int) -> None:
    at = into.view(np.uint64)
    for i in range(count):
        target, row = front[at[first + i]], rows[i]
        for j in range(len(at)):
            target[at[j]] += row[j]


@numba.njit(cache=True, nogil=True)
def _copy(target: Numbers, source: Numbers) -> None:
    for index in range(len(target)):  # a slice assignment would check for overlap, and not vectorise
        target[index] = source[index]


@numba.njit(cache=True, nogil=True)
def _add_link(
    front: Numbers,
    source: Numbers,
    into: Indices,
    blocks: Indices,
    numbers: Numbers,
    leads: Numbers,
    work: Numbers,
    cells: Indices,
) -> None:
    """Add Pᵀ S P to the front, where P is the identity followed by `blocks`. S is in `work[1]`, and is overwritten."""
    size, width = len(source), len(into)
    same = size - blocks[:, 1].sum()
    if not len(blocks):
        _scatter(front, into, 0, source, size)
        return
    half = work[2, : size * width].reshape(size, width)
    for row in range(size):
        _copy(half[row, :same], source[row])
    old = new = same
    for offset, rows, columns in blocks:
        block = (_at(numbers, offset) if offset >= 0 else _at(leads, -1 - offset), columns)
        _product(cells, (size, columns, rows), (_at(source, old), size), block, (_at(half, new), width), 0)
        old, new = old + rows, new + columns
    _scatter(front, into, 0, half, same)
    old = new = same
    for offset, rows, columns in blocks:
        block = (_at(numbers, offset) if offset >= 0 else _at(leads, -1 - offset), columns)
        done = work[1, : columns * width].reshape(columns, width)
        _product(cells, (columns, width, rows), block, (_at(half, old * width), width), (_at(done, 0), width), 1)
        _scatter(front, into, new, done, columns)
        old, new = old + rows, new + columns


@numba.njit(cache=True, nogil=True)
def _eliminate(
    front: Numbers, inner: int, square: float, result: Numbers, work: Numbers, pivot: Numbers, cells: Indices
) -> bool:
    """The Schur complement of the first `inner` unknowns, after taking E² from their diagonal. False if singular."""
    size, kept = len(front), len(result)
    for row in range(kept):
        _copy(result[row], front[inner + row, inner:])
    if inner == 0 or kept == 0:
        return True
    block = pivot[: 2 * inner * inner].reshape(inner, inner, 2)
    for i in range(inner):
        for j in range(inner):
            block[i, j, 0], block[i, j, 1] = (front[i, j] + front[j, i]) / 2, (front[i, j] - front[j, i]) / 2
        block[i, i, 0] -= square
    p, swaps, scratch = _at(cells, 0), _at(cells, 16), _at(pivot, 2 * inner * inner)
    cells[0], cells[1], cells[2] = inner, 0, inner * min(inner, 32)
    _zgetrf(p, p, _at(block, 0), p, swaps, p + 8)
    if cells[1]:
        return False
    _zgetri(p, _at(block, 0), p, swaps, scratch, p + 16, p + 8)
    # With U the packed rows of the inner unknowns and V their packed columns, the update is [U; V]ᵀ G [U; V].
    G = pivot[2 * inner * inner : 6 * inner * inner].reshape(2 * inner, 2 * inner)
    for i in range(inner):
        for j in range(inner):
            real, imaginary = block[i, j, 0] + block[j, i, 0], block[i, j, 1] - block[j, i, 1]
            G[i, j] = G[inner + i, inner + j] = -(real + imaginary) / 4
            G[i, inner + j], G[inner + i, j] = (real - imaginary) / 4, (imaginary - real) / 4
    coupling = work[: 2 * inner * kept].reshape(2 * inner, kept)
    for i in range(inner):
        _copy(coupling[i], front[i, inner:])
    for low in range(0, kept, _STRIP):
        for i in range(inner):
            for j in range(low, min(low + _STRIP, kept)):
                coupling[inner + i, j] = front[inner + j, i]
    rows, solved = (_at(coupling, 0), kept), (_at(front, 0), kept)
    _product(cells, (2 * inner, kept, 2 * inner), (_at(G, 0), 2 * inner), rows, solved, 0)
    _product(cells, (kept, kept, 2 * inner), rows, solved, (_at(result, 0), kept), 2)
    return True


@numba.njit(cache=True, nogil=True)
def run(
    steps: Indices,
    links: Indices,
    blocks: Indices,
    indices: Indices,
    numbers: Numbers,
    leads: Numbers,
    store: Numbers,
    work: Numbers,
    pivot: Numbers,
    square: float,
    unit: float,
) -> float:
    """Work out the tiles of `steps` at the energy √square and the flux `unit`, and leave them in `store`.

    Returns the largest diagonal entry met. It is huge or infinite when a tile is near to a bound state of its own.
    """
    cells = np.zeros(16 + steps[:, 1].max(), np.int64)
    growth = 0.0
    for size, inner, home, first_link, link_count, elements, rows_at, flux_at in steps:
        work[0, : size * size] = 0
        front = work[0, : size * size].reshape(size, size)
        _add_elements(front, indices[rows_at : rows_at + 3 * elements], numbers[flux_at : flux_at + 3 * elements], unit)
        for at, count, width, order, flux, into, first_block, block_count in links[
            first_link : first_link + link_count
        ]:
            source = (store[at:] if at >= 0 else leads[-1 - at :])[: count * count].reshape(count, count)
            gathered = work[1, : count * count].reshape(count, count)
            _gather(source, indices[order : order + count], numbers[flux : flux + count], unit, gathered)
            own = blocks[first_block : first_block + block_count]
            _add_link(front, gathered, indices[into : into + width], own, numbers, leads, work, cells)
        kept = size - inner
        result = store[home : home + kept * kept].reshape(kept, kept)
        if not _eliminate(front, inner, square, result, work[1], pivot, cells):
            return math.inf
        for i in range(kept):
            growth = max(growth, abs(result[i, i])) if math.isfinite(result[i, i]) else math.inf
    return growth
