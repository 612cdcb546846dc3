"""The errors of a fit, and which of its parameters the trace does not constrain."""

import math

import numpy as np
from numpy.typing import NDArray

from tmf.classical.emission import REPLICATES
from tmf.fitting.data import Bins
from tmf.fitting.parameters import AMPLITUDE, DENSITY, NAMES, OPACITY, RESISTANCE_OFFSET, SPECULARITY, Point, Space
from tmf.fitting.surrogate import ALL_RAYS, Surrogate

_JACKKNIFE = (REPLICATES - 1) / REPLICATES


def noise_variance(residuals: NDArray[np.float64], parameters: int) -> float:
    """The variance of a row, from the weighted residuals of the bins.

    Residuals that run together, from a slow lock-in or a model that misses, count as fewer independent ones.
    """
    squares = float(residuals @ residuals)
    correlation = float(residuals[1:] @ residuals[:-1]) / squares if squares else 0
    significant = correlation > 2 / math.sqrt(len(residuals))
    repeats = min((1 + correlation) / (1 - correlation), len(residuals)) if significant else 1
    return squares / (len(residuals) - parameters) * repeats


def spread(model: Surrogate, point: Point, bins: Bins) -> Point:
    """The standard error of each coordinate, from the noise of the trace and the sampling of the rays together."""
    space = model.space
    steps = np.where(np.isfinite(space.high), 1e-3 * (space.high - space.low), 1)[space.fitted]
    shifts = np.eye(len(NAMES))[space.fitted] * steps[:, None]

    def curve(at: Point, sample: int) -> NDArray[np.float64]:
        return bins.weight * model.curve(at, bins.B, sample)

    samples = range(ALL_RAYS + 1)
    curves = np.array([curve(point, sample) for sample in samples])
    slopes = np.array([[curve(point + shift, k) - curve(point - shift, k) for shift in shifts] for k in samples]) / 2
    result = np.zeros(len(NAMES))
    if not np.isfinite(slopes).all():  # some resistance hangs on a few rays
        result[space.fitted] = np.inf
        return result
    norms = np.linalg.norm(slopes[ALL_RAYS], axis=1)
    # A slope that is only the rounding of a flat curve is none.
    norms[norms < 1e-11 * (np.linalg.norm(curves[ALL_RAYS]) + 1)] = np.inf
    slopes /= norms[:, None]
    jacobian, wobble = slopes[ALL_RAYS], slopes[:ALL_RAYS] - slopes[:ALL_RAYS].mean(0)
    # Sampling noise gives the model slopes of its own, which must not pass for a constraint.
    information = jacobian @ jacobian.T - _JACKKNIFE * np.einsum("kin,kjn->ij", wobble, wobble)
    real = np.diag(information) > 0.5
    strengths, directions = np.linalg.eigh(information * np.outer(real, real))
    known = strengths > 1e-9
    response = directions[:, known] / strengths[known] @ directions[:, known].T @ jacobian
    variance = noise_variance(bins.weight * bins.R - curves[ALL_RAYS], len(shifts)) * (response**2).sum(1)
    variance += _JACKKNIFE * (((curves[:ALL_RAYS] - curves[:ALL_RAYS].mean(0)) @ response.T) ** 2).sum(0)
    free = (directions[:, ~known] ** 2).sum(1) > 0.01
    result[space.fitted] = np.where(free, np.inf, np.sqrt(variance) / norms * steps)
    return result


def unconstrained(space: Space, point: Point, errors: Point, bins: Bins) -> dict[str, str]:
    """Why the trace does not constrain each parameter that it does not."""
    vague = (space.high - space.low) / 4
    vague[[DENSITY, SPECULARITY]] = 0.25
    vague[OPACITY] = 0.2
    vague[AMPLITUDE], vague[RESISTANCE_OFFSET] = abs(point[AMPLITUDE]) / 2, abs(bins.R).max() / 2
    reasons = {}
    for index in space.fitted:
        natural = {SPECULARITY: (0, 1), OPACITY: (0,)}.get(index, ())
        ends = [end for end in (space.low[index], space.high[index]) if math.isfinite(end) and end not in natural]
        if not errors[index] < vague[index]:
            reasons[NAMES[index]] = "the trace hardly depends on it, or another parameter can stand in for it"
        elif point[index] in ends:
            reasons[NAMES[index]] = "it lies at the end of the range that was searched; widen that with bounds"
        elif index == OPACITY and point[index] < 2 * errors[index]:
            least = space.mean_free_path(point[index] + 2 * errors[index])
            reasons[NAMES[index]] = f"the trace only shows that it is above about {least:.2g} µm"
    return reasons
