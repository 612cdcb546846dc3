"""A map of the paper's bar at s = 1, 200 pixels long, against one more field of a sweep. Each bar gets a process.

A map is the whole call, with its lattice, its plan and its lead modes. A field has none of these, and is as quick as
in a long sweep: it solves half of the symmetric bar, and sums its small tiles from a series.
"""

import functools
import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import tmf
import tmf.maps
from benchmarks.sizes import peak_memory
from benchmarks.timing import PEAK, Planned, timed
from tmf.quantum.lattice import placement
from tmf.sweeps import workers

_ROUNDS = 5
_FIELDS = 5  # in each round


def _one(lead: str) -> dict[str, float]:
    device = tmf.presets.focusing_bar()
    with workers.one_blas_thread():
        planned = Planned.of(device)
        one_more = functools.partial(planned.engine.transmission, planned.energy, PEAK, PEAK)
        T, seconds = one_more(), []
        for _ in range(1 + _ROUNDS):  # the first loads the kernels and the libraries
            placement.place.cache_clear()
            found, whole = timed(lambda: tmf.quantum.current_map(device, PEAK, lead, scale=1, pixels=200))
            seconds.append((whole, statistics.median(timed(one_more)[1] for _ in range(_FIELDS))))
    index = list(device.leads).index(lead)
    channels = found.channels.values[index]
    np.testing.assert_allclose(found.transmission, T[:, index], atol=2e-6)
    miss = abs(tmf.maps.mouth_flux(found).values + channels * (np.arange(len(T)) == index) - T[:, index]).max()
    whole, field = np.median(seconds[1:], axis=0)
    return {
        "channels": channels,
        "map (s)": whole,
        "one more field (s)": field,
        "map over field": statistics.median(whole / field for whole, field in seconds[1:]),
        "memory (GB)": peak_memory(),
        "worst flux through a mouth less T, over the channels": miss / channels,
    }


def measure() -> dict[str, float]:
    """The figures of the injector, which has the targets, and of the lead that is as wide as the bar."""
    figures, targets = {}, {"map over field": " (target: at most 15)", "memory (GB)": " (target: under 2)"}
    for lead, about in ("2", "the injector"), ("1", "a wide lead"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(_one, lead).result()
        figures |= {f"{about}: {name}{targets.get(name, '') * (lead == '2')}": value for name, value in found.items()}
    return figures
