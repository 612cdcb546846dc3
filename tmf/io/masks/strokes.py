"""The paths of GDSII and OASIS: lines that are drawn with a width."""

import itertools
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

    def shapes(self, grid: float, magnification: float = 1.0) -> list[Any]:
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
