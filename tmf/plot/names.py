"""Names on a drawing that never overprint, at whatever size the figure is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation
from matplotlib.transforms import IdentityTransform
from numpy.typing import NDArray

from tmf.plot import style

_GAP = 1.5  # points, round each name
_FEW = 8  # names; more are set smaller
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.5}
# Steps in points from where a name belongs, the shortest first.
_STEPS = np.append(0, np.outer(np.arange(4, 400, 4), np.exp(2j * np.pi * (np.arange(24) / 24 + 0.25))))
_OUTSIDE, _HIDING = 150, 100  # what it costs, as a step in points, to leave the panel or to cover the drawing


def draw(ax: Axes, names: Sequence[tuple[str, float, float]], body: shapely.Polygon) -> None:
    """Write each (text, x, y) at its place, or else nearby and if possible off the `body`, with a line to the place."""
    look: dict[str, Any] = {"ha": "center", "va": "center", "color": style.INK, "in_layout": False, **style.LITERAL}
    look["fontsize"] = "medium" if len(names) <= _FEW else "small"
    texts = [ax.annotate(text, (x, y), (0, 0), textcoords="offset points", **look) for text, x, y in names]
    shapely.prepare(body)
    ax.add_artist(_Leaders(ax, texts, body))


class _Leaders(LineCollection):
    """The lines to displaced names. It moves the names as it is drawn: only then are the panel's limits final."""

    def __init__(self, ax: Axes, texts: list[Annotation], body: shapely.Polygon) -> None:
        super().__init__([], colors=style.GUIDE, linewidths=0.6, zorder=2.5, transform=IdentityTransform())
        self._panel, self._texts, self._body = ax, texts, body
        self.set(in_layout=False, clip_on=False)

    def draw(self, renderer: RendererBase) -> None:
        point = float(np.asarray(renderer.points_to_pixels(1.0)))
        panel = self._panel.bbox.get_points() / point
        places = self._panel.transData.transform([text.xy for text in self._texts]) / point
        seen = ((panel[0] <= places) & (places <= panel[1])).all(1)
        steps, taken, leaders = np.column_stack([_STEPS.real, _STEPS.imag]), np.zeros((0, 4)), []
        for index in np.flatnonzero(seen):
            text, place = self._texts[index], places[index]
            half = np.array(text.get_window_extent(renderer).size) / point / 2 + _GAP
            boxes = np.hstack([place + steps - half, place + steps + half])
            others = np.tile(np.delete(places, index, 0), 2)
            outside = (boxes[:, :2] < panel[0] - _GAP).any(1) | (boxes[:, 2:] > panel[1] + _GAP).any(1)
            corners = self._panel.transData.inverted().transform(point * boxes.reshape(-1, 2)).reshape(-1, 4)
            on_body = shapely.intersects(self._body, shapely.box(*corners.T)) & (_STEPS != 0)
            cost = abs(_STEPS) + _OUTSIDE * outside + _HIDING * (_meets(boxes, others) | on_body)
            best = int(np.where(_meets(boxes, taken), np.inf, cost).argmin())
            taken, text.xyann = np.vstack([taken, boxes[best]]), tuple(steps[best])
            displaced = (abs(steps[best]) > half).any()
            text.set_bbox(_BACKING if displaced else None)
            leaders += [point * np.array([place, place + steps[best]])] if displaced else []
        self.set_segments(leaders)
        super().draw(renderer)


def _meets(boxes: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each box (x0, y0, x1, y1), whether it overlaps any of the others."""
    overlap = (boxes[:, None, :2] < others[:, 2:]) & (boxes[:, None, 2:] > others[:, :2])
    return np.asarray(overlap.all(2)).sum(1) > 0
