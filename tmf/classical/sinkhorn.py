"""T_ij = α_i β_j M_ij, with every row and every column summing to N_i."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

ITERATIONS = 200
STALLED = "the ray counts could not be scaled to the numbers of channels"
_TOLERANCE = 1e-13  # of a row's sum, relative to the largest N
# A trace of reflection makes any N reachable. It grows to a visible T_ii only where the zeros of M demand it.
_REFLECTION = 1e-14
_ENTRIES = 2**20  # of the matrices that are scaled together


def scale(counts: ArrayLike, channels: ArrayLike) -> NDArray[np.float64]:
    """T from M (… × collector × injector) and N (… × lead). It is NaN where M is, or where the iteration stalls.

    Where the zeros of M cannot carry the sums, the surplus reflects. A lead with N = 0 gets a row and column of zeros.
    """
    M, N = np.broadcast_arrays(np.asarray(counts, float), np.asarray(channels, float)[..., None, :])
    shape, leads = M.shape, M.shape[-1]
    M, N = M.reshape(-1, leads, leads), N[..., 0, :].reshape(-1, leads)
    T = np.full(M.shape, np.nan)
    known = np.flatnonzero(np.isfinite(M).all((1, 2)))
    for chosen in np.array_split(known, M.size // _ENTRIES + 1):
        T[chosen] = _scale(M[chosen], N[chosen])
    return T.reshape(shape)


def _scale(M: NDArray[np.float64], N: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sinkhorn's column step, with Newton's method in log α for the row step.

    The plain row step has the same fixed point, but needs about w/r_c rounds to reach it in a strong field.
    """
    identity, open_ = np.eye(N.shape[1]), N > 0
    both = open_[:, :, None] & open_[:, None, :]
    largest = N.max(1, keepdims=True, initial=1e-300)
    sums = np.where(open_, N / largest, 1)
    T = np.where(both, M / np.maximum(M.sum(1, keepdims=True), 1e-300), 0) + _REFLECTION * identity
    result, active = np.full(M.shape, np.nan), np.arange(len(M))
    for _ in range(ITERATIONS):
        T *= (sums / np.einsum("kij->kj", T))[:, None, :]
        excess = np.einsum("kij->ki", T) - sums
        done = abs(excess).max(1) < _TOLERANCE
        result[active[done]] = T[done]
        T, sums, excess, active = T[~done], sums[~done], excess[~done], active[~done]
        if not len(active):
            break
        links = (T / sums[:, None, :]) @ T.transpose(0, 2, 1) * (1 - identity)
        hessian = (np.einsum("kij->ki", links) + _TOLERANCE / 10)[..., None] * identity - links
        step = np.linalg.solve(hessian, -excess[..., None])[..., 0]
        step -= step.mean(1, keepdims=True)
        # This damping always lowers the convex function whose minimum is sought, and tends to 1 near it.
        reach = np.ptp(step, axis=1, keepdims=True) + 1e-300
        T *= np.exp(step * np.log1p(reach) / reach)[..., None]
    # Entries that the sums force to zero stop at the tolerance, and would join leads that nothing joins.
    result[~both & np.isfinite(result) | (result < 10 * _TOLERANCE)] = 0
    return result * largest[..., None]
