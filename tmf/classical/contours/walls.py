"""The outline and its mouths as the records that the tracer for polygonal orbits reads."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.classical import boundary
from tmf.classical.contours.cells import Cells, cells
from tmf.device.description import Device

_SIDE = np.dtype(
    [
        *((name, float) for name in ("x", "y", "tx", "ty", "half", "offset")),  # as in `Boundary.sides`
        ("place", float),  # of its middle
        ("first_cut", np.uint64),
    ]
)
_CUT = np.dtype([("place", float), ("lead", np.int64)])  # the end of a stretch of mouth, or of wall with the lead −1
_PIECE = np.dtype(  # a straight piece of a mouth
    [
        ("before", float),  # the share of the mouth's flux that earlier pieces have
        ("start", float),  # µm from the middle of its side
        ("length_per_share", float),
        ("side", np.uint64),
    ]
)


class Body(NamedTuple):
    """A device's `Boundary`, with a grid in place of its tree."""

    sides: NDArray[Any]  # in the order of their places
    cuts: NDArray[Any]  # likewise, and then some at infinity
    cells: Cells
    slack: float  # µm


@functools.lru_cache(maxsize=8)
def body(device: Device) -> Body:
    """The tracer's view of a device's outline."""
    outline = boundary.boundary(device)
    rows, mouths = outline.sides, np.unique(outline.mouths, axis=0)
    place = rows[:, 6] + (rows[:, :2] * rows[:, 2:4]).sum(1)
    rows, place = rows[place.argsort()], np.sort(place)
    middles, tangents, half = rows[:, :2], rows[:, 2:4], rows[:, 4]
    bounds = np.maximum.accumulate(np.append(mouths[:, :1] + mouths[:, 1:2] * (-1, 1), [np.inf] * 4))
    leads = np.append(np.column_stack([-np.ones(len(mouths)), mouths[:, 2]]), [-1] * 4)
    sides = _records([*rows.T[:6], place, np.searchsorted(bounds, place - half)], _SIDE)
    ends = middles[:, None] + np.array([[-1], [1]]) * (tangents * half[:, None])[:, None]
    return Body(sides, _records([bounds, leads], _CUT), cells(ends), outline.slack)


def pieces(body: Body, lead: int, flux: NDArray[np.float64]) -> NDArray[Any]:
    """A mouth's straight pieces, given the flux from a unit length of each side, which depends on its direction."""
    sides, found = body.sides, []
    for cut in np.flatnonzero(body.cuts["lead"] == lead):
        start, end = (body.cuts["place"][cut - 1 : cut + 1, None] - sides["place"]).clip(-sides["half"], sides["half"])
        held = np.flatnonzero(end > start)
        found.append((held, start[held], (end - start)[held] * flux[held]))
    side, start, through = map(np.concatenate, zip(*found, strict=True))
    return _records([(np.cumsum(through) - through) / through.sum(), start, through.sum() / flux[side], side], _PIECE)


def _records(columns: list[NDArray[Any]], dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.asarray(np.rec.fromarrays(columns, dtype)).view(dtype)
