"""The splines of DXF, of any degree, weights and knots, as chords that follow them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits

Points = NDArray[np.float64]
SAGITTA = 2e-4  # how far a chord may stray from its curve, over the size of the entity
_HIGHEST_DEGREE = 25  # AutoCAD's own limit
_HALVINGS = 12


def from_control_points(points: Points, degree: int, knots: Sequence[float], weights: Sequence[float]) -> Points:
    """A rational B-spline. With no knots it is uniform and ends on its first and last points."""
    from scipy.interpolate import BSpline

    if not 1 <= degree <= _HIGHEST_DEGREE:
        raise ValueError(f"a spline has the degree {degree}")
    weighted = np.column_stack([points, np.ones(len(points))]) * np.reshape(weights if len(weights) else 1.0, (-1, 1))
    breaks = np.array(knots, float)
    if not len(breaks):
        breaks = np.pad(np.arange(len(points) - degree + 1.0), degree, "edge")
    elif len(breaks) == len(points) + 1:  # a periodic spline that lists one period, which is then wrapped round
        period = breaks[-1] - breaks[0]
        breaks = np.r_[breaks[-degree - 1 : -1] - period, breaks, breaks[1 : degree + 1] + period]
        weighted = np.vstack([weighted, weighted[:degree]])
    spline = BSpline(breaks, weighted, degree)

    def curve(parameters: Points) -> Points:
        values = spline(parameters)
        return values[..., :2] / values[..., 2:]

    return _chords(curve, np.unique(breaks[degree:-degree]), degree)


def from_fit_points(points: Points, tangents: Sequence[Any], closed: bool) -> Points:
    """The cubic through some points, as CAD programs draw it. An end with no tangent has no curvature."""
    from scipy.interpolate import CubicSpline

    points = np.vstack([points, points[:1]]) if closed else points
    points = points[np.r_[True, np.diff(points, axis=0).any(1)]]
    lengths = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
    directions = [np.zeros(2) if tangent is None else np.array([tangent.x, tangent.y]) for tangent in tangents]
    ends = tuple((1, way / np.hypot(*way)) if way.any() else (2, way) for way in directions)
    return _chords(CubicSpline(lengths, points, bc_type="periodic" if closed else ends), lengths, 3)


def _chords(curve: Callable[[Points], Points], knots: Points, degree: int) -> Points:
    """Halve each chord that strays too far. Corners can only be at knots, so every knot is a vertex."""
    probes, parameters = np.linspace(0, 1, 2 * degree + 1)[1:-1], knots
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            limits.check(len(parameters) * degree, limits.MASK_VERTICES, "vertices in one spline", "Simplify it.")
            ends = curve(parameters) @ [1, 1j]
            inner = curve(parameters[:-1, None] + np.diff(parameters)[:, None] * probes) @ [1, 1j]
            start, chord = ends[:-1, None], np.diff(ends)[:, None]
            foot = np.nan_to_num(((inner - start) / chord).real).clip(0, 1)
            size = max(np.ptp(part(np.r_[ends, inner.ravel()])) for part in (np.real, np.imag))
            strays = abs(inner - start - foot * chord).max(1) > SAGITTA * size
            if not strays.any():
                break
            parameters = np.sort(np.r_[parameters, (parameters[:-1] + parameters[1:])[strays] / 2])
        points = curve(parameters)
    if np.hypot(*(points[-1] - points[0])) < 1e-9 * size:
        points[-1] = points[0]
    return points
