"""The statistical errors of a fit, and which of its parameters the trace does not constrain."""

import math

import numpy as np

from tmf.classical.emission import REPLICATES
from tmf.fitting import parameters
from tmf.fitting.data import Floats
from tmf.fitting.misfit import Misfit, noise_variance
from tmf.fitting.parameters import (
    AMPLITUDE,
    ANGLE,
    DENSITY,
    NEUTRALITY,
    OPACITY,
    PER_VOLT,
    RESISTANCE_OFFSET,
    SPECULARITY,
    Point,
    Space,
)
from tmf.fitting.tables import EVERY_SAMPLE

_JACKKNIFE = (REPLICATES - 1) / REPLICATES
_LARGEST_BIAS = 3  # errors; a larger one is past what a linear correction can mend


def assessed(misfit: Misfit, point: Point) -> tuple[Point, Point]:
    """A minimum freed of the bias that the rays' sampling gives it, and the standard error of each coordinate.

    The errors are from the noise of the trace and the sampling of the rays together. The bias arises because least
    squares prefers a smooth model to a noisy one, and mirror walls give a less noisy table than rough ones.
    """
    space = misfit.model.space
    steps = np.where(np.isfinite(space.high - space.low), 1e-3 * (space.high - space.low), 1)
    if space.gates is not None:
        steps[[PER_VOLT, NEUTRALITY]] = 1e-3 * abs(point[PER_VOLT]), 1e-4 * np.ptp(space.gates)

    def curves(index: int, step: float) -> Floats:
        return misfit.joined(misfit.curves(point + step * np.eye(len(point))[index], EVERY_SAMPLE))

    centre, noise = curves(0, 0), _noise(misfit, point)
    slopes = {index: (curves(index, steps[index]) - curves(index, -steps[index])) / 2 for index in space.free}
    result = np.zeros(len(point))
    result[space.free] = _propagated(centre, list(slopes.values()), noise)[0] * steps[space.free]
    corrected = point.copy()
    if inner := [index for index in space.free if space.low[index] < point[index] < space.high[index]]:
        errors, bias = _propagated(centre, [slopes[index] for index in inner], noise)
        if (abs(bias) < _LARGEST_BIAS * errors).all() and np.isfinite(errors).all():
            corrected[inner] -= bias * steps[inner]
    # On a mirror line of the contour the curve is flat in the angle, and only a step as long as the error shows it.
    if space.period and result[ANGLE] > (longest := parameters.angle_step(space.period)) / 4:
        steps[ANGLE] = longest
        for _ in range(3):
            sides = [curves(ANGLE, sign * steps[ANGLE]) - centre for sign in (1, -1)]
            slopes[ANGLE] = max(sides, key=lambda slope: np.sum(slope[-1] ** 2))
            result[space.free] = _propagated(centre, list(slopes.values()), noise)[0] * steps[space.free]
            steps[ANGLE] = min(math.sqrt(steps[ANGLE] * result[ANGLE]), longest)
    return corrected.clip(space.low, space.high), result


def unconstrained(space: Space, point: Point, errors: Point, largest: float) -> dict[str, str]:
    """Why the trace, whose `largest` value is given, does not constrain each parameter that it does not."""
    vague = (space.high - space.low) / 4
    vague[[DENSITY, SPECULARITY]] = 0.25
    vague[[OPACITY, ANGLE]] = 0.2, space.period / 6
    vague[[AMPLITUDE, RESISTANCE_OFFSET]] = abs(point[AMPLITUDE]) / 2, largest / 2
    if space.gates is not None:
        vague[[PER_VOLT, NEUTRALITY]] = abs(point[PER_VOLT]) / 4, np.ptp(space.gates) / 4
    reasons = {}
    for name, index in space.fitted.items():
        natural = {SPECULARITY: (0, 1), OPACITY: (0,)}.get(index, ())
        ends = [end for end in (space.low[index], space.high[index]) if math.isfinite(end) and end not in natural]
        if not errors[index] < vague[index]:
            reasons[name] = "the trace hardly depends on it, or another parameter can stand in for it"
        elif point[index] in ends:
            reasons[name] = "it lies at the end of the range that was searched; widen that with bounds"
        elif index == OPACITY and point[index] < 2 * errors[index]:
            least = space.values(point + 2 * errors[index] * np.eye(len(point))[index])[name]
            reasons[name] = f"the trace only shows that it is above about {least:.2g} {parameters.PARAMETERS[name][1]}"
    return reasons


def _noise(misfit: Misfit, point: Point) -> Floats:
    """The variance of each joined residual."""
    share = len(misfit.model.space.free) / len(misfit.lines)
    return np.concatenate(
        [
            np.full(len(left), noise_variance(line.scale * line.cleaned(left), line.freedom - share))
            for line, left in zip(misfit.lines, misfit.left(point), strict=True)
        ]
    )


def _propagated(curves: Floats, changes: list[Floats], noise: Floats) -> tuple[Floats, Floats]:
    """The errors and the bias of least squares, in steps, from `curves` (sample × bin) and their change over a step."""
    slopes = np.stack(changes, 1)
    if not np.isfinite(slopes).all():  # some resistance hangs on a few rays
        return np.full(len(changes), np.inf), np.zeros(len(changes))
    norms = np.linalg.norm(slopes[-1], axis=1)
    # A slope that is only the rounding of a flat curve is none.
    norms[norms < 1e-11 * (np.linalg.norm(curves[-1]) + 1)] = np.inf
    slopes /= norms[:, None]
    jacobian, wobble = slopes[-1], slopes[:-1] - slopes[:-1].mean(0)
    # Sampling noise gives the model slopes of its own, which must not pass for a constraint.
    information = jacobian @ jacobian.T - _JACKKNIFE * np.einsum("kin,kjn->ij", wobble, wobble)
    real = np.diag(information) > 0.5
    strengths, directions = np.linalg.eigh(information * np.outer(real, real))
    known = strengths > 1e-9
    inverse = directions[:, known] / strengths[known] @ directions[:, known].T
    response, scatter = inverse @ jacobian, curves[:-1] - curves[:-1].mean(0)
    variance = response**2 @ noise + _JACKKNIFE * ((scatter @ response.T) ** 2).sum(0)
    bias = -_JACKKNIFE * inverse @ np.einsum("kin,kn->i", wobble, scatter)
    free = (directions[:, ~known] ** 2).sum(1) > 0.01
    return np.where(free, np.inf, np.sqrt(variance) / norms), bias / norms
