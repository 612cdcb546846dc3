"""The shapes that GDSII and OASIS give by a rule and not by their corners: paths, and Raith's curves."""

import itertools
import math
import struct
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import shapely
from numpy.typing import NDArray

Ends = Literal["flush", "round", "extended"] | tuple[float, float]
"""In gdstk's words: "extended" goes on by half the width, and a pair by those lengths."""


@dataclass(frozen=True, eq=False)
class Stroke:
    """A path. If it is `absolute`, its width is not magnified with its cell."""

    spine: NDArray[np.float64]
    width: float
    ends: Ends = "flush"
    absolute: bool = False

    @property
    def vertices(self) -> int:
        return 2 * len(self.spine)

    def shapes(self, grid: float, magnification: float) -> list[Any]:
        """The polygons that it covers, in its cell's coordinates. With no area it is a line."""
        width = self.width / magnification if self.absolute else self.width
        spine = self.spine[np.r_[True, np.diff(self.spine, axis=0).any(1)]]
        half = width / 2
        reach = self.ends if isinstance(self.ends, tuple) else (0.0, 0.0) if self.ends == "flush" else (half, half)
        if not width or (len(spine) == 1 and sum(reach) <= 0):
            return [shapely.LineString(spine if len(spine) > 1 else spine[[0, 0]])]
        if len(spine) == 1:
            (x, y), is_round = spine[0], self.ends == "round"
            square = shapely.box(x - reach[0], y - half, x + reach[1], y + half)
            return [shapely.Point(x, y).buffer(half, quad_segs=32) if is_round else square]
        folds = _folds(spine, half)
        if not folds:
            return _outline(spine, width, self.ends, grid)
        # Layout editors carry a path on by half its width where it turns back, as they do at any sharp corner.
        found, stops = [], [0, *folds, len(spine) - 1]
        outer = (0.0, 0.0) if self.ends == "round" else reach
        for start, stop in itertools.pairwise(stops):
            ends = outer[0] if start == 0 else half, outer[1] if stop == stops[-1] else half
            found += _outline(spine[start : stop + 1], width, ends, grid)
        return found + list(shapely.buffer(shapely.points(spine[[0, -1]]), half, quad_segs=32)) * (self.ends == "round")


@dataclass(frozen=True)
class RaithCurve:
    """A circle, an ellipse or an arc of either, from Raith's extension of GDSII. It is filled, or is a path.

    Its numbers are the centre, two radii, an arc's two angles in µrad, the number of vertices, and flags.
    """

    numbers: bytes
    width: int  # in steps of the grid, like the centre and the radii
    angle: float  # radians
    absolute = False

    @property
    def vertices(self) -> int:
        return max(int.from_bytes(self.numbers[24:28]), 3)

    def shapes(self, grid: float, magnification: float) -> list[Any]:
        """The polygon that the beam writes, or with no width a line."""
        x, y, a, b, first, last, _, flags = struct.unpack(">8i", self.numbers)
        is_ellipse, is_filled, is_arc, count = flags & 1, flags & 2, flags & 4, self.vertices
        angles = np.linspace(first, last, count) * 1e-6 if is_arc else np.arange(count + 1) % count * math.tau / count

        def curve(offset: float) -> NDArray[np.float64]:
            radii = max(a + offset, 0), max((b if is_ellipse else a) + offset, 0)
            points = np.exp(1j * self.angle) * (radii[0] * np.cos(angles) + 1j * radii[1] * np.sin(angles))
            return np.column_stack([x + points.real, y + points.imag]) * grid

        if is_filled or self.width < 0:
            return [shapely.Polygon([(x * grid, y * grid), *curve(0)] if is_arc else curve(0))]
        if not self.width:
            return [shapely.LineString(curve(0))]
        outer, inner = curve(self.width / 2), curve(-self.width / 2)
        return [shapely.Polygon([*outer, *inner[::-1]]) if is_arc else shapely.Polygon(outer, [inner])]


def _folds(spine: NDArray[np.float64], half_width: float) -> list[int]:
    """The vertices where a path turns back so far that its inner edges never meet, and one outline cannot hold it."""
    steps = np.diff(spine[:, 0] + 1j * spine[:, 1])
    turns = abs(np.angle(steps[1:] / steps[:-1]))
    overrun = half_width * np.tan(turns / 2) > np.minimum(abs(steps[1:]), abs(steps[:-1]))
    return list(np.flatnonzero(overrun & (turns > np.pi / 2 + 1e-9)) + 1)


def _outline(spine: NDArray[np.float64], width: float, ends: Ends, grid: float) -> list[Any]:
    import gdstk

    # gdstk drops the vertices that are nearer than its tolerance, which one step of the grid may be by rounding.
    tolerance = min(grid, np.hypot(*np.diff(spine, axis=0).T).min() / 2)
    path = gdstk.FlexPath(spine, width, ends=ends, tolerance=tolerance)  # type: ignore[arg-type]
    return [shapely.Polygon(polygon.points) for polygon in path.to_polygons() if polygon.size > 2]
