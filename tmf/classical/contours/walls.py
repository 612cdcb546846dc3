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
        ("first_mouth", np.uint64),
    ]
)
_MOUTH = np.dtype([("middle", float), ("reach", float), ("lead", float)])  # as in `Boundary.mouths`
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

    sides: NDArray[Any]
    mouths: NDArray[Any]  # the stretches in the order of their places
    most_mouths: int  # on any one side; a loop of fixed length costs less than one whose end cannot be predicted
    cells: Cells
    slack: float  # µm


@functools.lru_cache(maxsize=8)
def body(device: Device) -> Body:
    """The tracer's view of a device's outline."""
    outline = boundary.boundary(device)
    middles, tangents, half = outline.sides[:, :2], outline.sides[:, 2:4], outline.sides[:, 4]
    place, mouths = outline.sides[:, 6] + (middles * tangents).sum(1), np.unique(outline.mouths, axis=0)
    first = np.searchsorted(mouths[:, 0] + mouths[:, 1], place - half)
    most = int((np.searchsorted(mouths[:, 0] - mouths[:, 1], place + half) - first).max())
    sides = _records([*outline.sides.T[:6], place, np.minimum(first, len(mouths) - most)], _SIDE)
    ends = middles[:, None] + np.array([[-1], [1]]) * (tangents * half[:, None])[:, None]
    return Body(sides, _records(list(mouths.T), _MOUTH), most, cells(ends), outline.slack)


def pieces(body: Body, lead: int, flux: NDArray[np.float64]) -> NDArray[Any]:
    """A mouth's straight pieces, given the flux from a unit length of each side, which depends on its direction."""
    sides, found = body.sides, []
    for middle, reach, _ in body.mouths[body.mouths["lead"] == lead].tolist():
        start, end = (middle + np.array([[-reach], [reach]]) - sides["place"]).clip(-sides["half"], sides["half"])
        held = np.flatnonzero(end > start)
        held = held[np.argsort(sides["place"][held])]
        found.append((held, start[held], (end - start)[held] * flux[held]))
    side, start, through = map(np.concatenate, zip(*found, strict=True))
    return _records([(np.cumsum(through) - through) / through.sum(), start, through.sum() / flux[side], side], _PIECE)


def _records(columns: list[NDArray[Any]], dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.asarray(np.rec.fromarrays(columns, dtype)).view(dtype)
