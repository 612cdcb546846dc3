"""From transmissions to resistance, by I_i = (2e²/h) [N_i V_i − Σ_j T_ij V_j].

T has the collector and the injector as its last two axes, and any axes before them. Leads are indices here.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.physics.graphene import RESISTANCE_QUANTUM

FAINTEST = 1e-10  # a smaller T_ij is rounding, and joins no leads


def conductance_matrix(transmission: ArrayLike) -> NDArray[np.float64]:
    """diag(N) − T, in units of 2e²/h.

    N_i − T_ii is taken from the sum rule, which keeps every digit for a lead that reflects nearly everything.
    """
    T = np.asarray(transmission, float)
    diagonal = np.eye(T.shape[-1], dtype=bool)
    between = np.where(diagonal, 0, T)
    return np.where(diagonal, between.sum(-1, keepdims=True), -between)


def voltages(transmission: ArrayLike, current: Sequence[int]) -> NDArray[np.float64]:
    """V_i / I in Ω, for a current that enters at `current[0]` and leaves at `current[1]`, the ground.

    A lead that nothing joins to the ground is NaN. So is every lead if the source is one, or if T is not finite.
    """
    source, ground = current
    T = _finite(transmission)
    joined = _joined(T, ground)
    free = joined & (np.arange(T.shape[-1]) != ground)
    G = conductance_matrix(np.where(joined[..., None, :], T, 0))
    G = np.where(free[..., :, None] & free[..., None, :], G, np.eye(T.shape[-1]))
    V = RESISTANCE_QUANTUM * np.linalg.solve(G, np.broadcast_to(np.eye(T.shape[-1])[:, [source]], (*G.shape[:-1], 1)))
    return np.where(joined & joined[..., [source]], V[..., 0], np.nan)


def resistance(transmission: ArrayLike, current: Sequence[int], voltage: Sequence[int]) -> NDArray[np.float64]:
    """(V_a − V_b) / I in Ω for `voltage` = (a, b), with any number of leads. NaN where either has no voltage."""
    V = voltages(transmission, current)
    return V[..., voltage[0]] - V[..., voltage[1]]


def reasons(
    transmission: ArrayLike, current: Sequence[int], voltage: Sequence[int], names: Sequence[str]
) -> NDArray[np.object_]:
    """For each T, "ok" or why its resistance is NaN."""
    T = np.asarray(transmission, float)
    joined = _joined(T, current[1])
    result = np.full(T.shape[:-2], "ok", object)
    for lead in reversed(voltage):
        result[~joined[..., lead]] = f"nothing reaches lead {names[lead]!r}, so it has no voltage"
    result[~joined[..., current[0]]] = f"no current can pass from lead {names[current[0]]!r} to {names[current[1]]!r}"
    result[~np.isfinite(T).all((-2, -1))] = "the transmission is not finite"
    return result


def closed_form_terms(
    transmission: ArrayLike, current: Sequence[int], voltage: Sequence[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The two terms in Ω whose sum is R_21,34 = (h/2e²) (T32 T41 − T42 T31) / D, signs included.

    It holds for four leads, all different. `current` stands for (2, 1) and `voltage` for (3, 4), and D is a cofactor
    of diag(N) − T.
    """
    (two, one), (three, four) = current, voltage
    T = _finite(transmission)
    others = [two, three, four]
    D = np.linalg.det(conductance_matrix(T)[..., others, :][..., others])
    unit = RESISTANCE_QUANTUM / np.where(_joined(T, one).all(-1), D, np.nan)
    return unit * T[..., three, two] * T[..., four, one], -unit * T[..., four, two] * T[..., three, one]


def closed_form(transmission: ArrayLike, current: Sequence[int], voltage: Sequence[int]) -> NDArray[np.float64]:
    """The paper's resistance of four leads, in Ω."""
    first, second = closed_form_terms(transmission, current, voltage)
    return first + second


def _finite(transmission: ArrayLike) -> NDArray[np.float64]:
    """T, with zeros in place of each matrix that is not finite. Those join no leads, and so give NaN."""
    T = np.asarray(transmission, float)
    return np.where(np.isfinite(T).all((-2, -1), keepdims=True), T, 0)


def _joined(T: NDArray[np.float64], ground: int) -> NDArray[np.bool_]:
    """The leads that carriers from the ground reach, directly or by way of other leads."""
    links = T > FAINTEST
    joined = np.broadcast_to(np.arange(T.shape[-1]) == ground, T.shape[:-1])
    while ((grown := joined | (links & joined[..., None, :]).any(-1)) != joined).any():
        joined = grown
    return joined
