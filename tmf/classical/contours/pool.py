"""The rays that the kernel follows together, each in a *lane*, and the lists that it makes of them on the way."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_LANES = 96  # the pool must fit in the fastest cache
_MOST_CROSSINGS = 2**22  # that it may need room for

_RAY = np.dtype(
    [
        ("x", float),  # µm, as far as its path has been searched
        ("y", float),
        ("cx", float),  # the origin of the body as seen from the orbit's centre
        ("cy", float),
        ("size", float),  # µm, the length of its orbit, which is the unit of c and of all paths
        ("shrink", float),  # 1/size
        ("start", float),  # the way along the orbit at which its flight starts
        ("free", float),  # the path to a collision in the bulk
        ("searched", float),  # the path along which every side has been tried
        ("dx", float),  # µm, half the chord of that path's last stretch
        ("dy", float),
        ("reach", float),  # µm, half the length of that stretch
        ("width", float),  # µm², how far the stretch may stray from its chord, times half the chord
        ("cell", np.uint64),  # in which it starts
        ("path", float),  # to the first crossing
        ("crossings", np.uint32, 2),  # a spare place for those that lose, and the first crossing
        ("orbit", np.uint64),
        ("edge", np.uint64),
        ("number", np.uint64),
        ("stream", np.uint64),  # the counter of its random numbers
        ("flights", np.int64),
        ("lead", np.int64),
    ]
)
_CROSSING = np.dtype(  # of an orbit with the line of a side, inwards or outwards
    [
        ("lane", np.uint32),
        ("branch", np.uint32),
        ("level", float),
        ("along", float),  # µm from the middle of the side
        ("path", float),
        ("edge", np.uint64),
    ]
)
_PAIR = np.dtype([("lane", np.uint32), ("index", np.uint32)])  # a ray and a side, or a run of sides


class Pool(NamedTuple):
    """Room for one call of the kernel. That checks no bounds, so each list holds the most that it can be given."""

    rays: NDArray[Any]
    crossings: NDArray[Any]
    departures: NDArray[Any]
    near_runs: NDArray[Any]
    near_sides: NDArray[Any]
    lanes: NDArray[np.uint64]
    done: NDArray[np.uint64]

    @staticmethod
    def of(branches: int) -> "Pool":
        """An empty pool, for `Orbits` with this many branches. Every side has two or more."""
        lanes = min(max(_MOST_CROSSINGS // branches, 1), _LANES)
        crossings = np.empty(lanes * branches, _CROSSING), np.empty(lanes, _CROSSING)
        pairs = np.empty((2, lanes * branches // 2), _PAIR)
        return Pool(np.zeros(lanes, _RAY), *crossings, pairs[0], pairs[1], *np.indices((2, lanes), np.uint64)[1])
