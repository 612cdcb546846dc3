"""A whole sweep as users run it: on two cores against one, and with ten times the fields."""

import functools
import tracemalloc

import numpy as np

import tmf
from benchmarks.timing import timed
from tmf.quantum.tiles.engine import load_kernels
from tmf.sweeps import workers


def measure() -> dict[str, float]:
    """Starting the workers, planning and the accuracy checks are all inside the times."""
    load_kernels()
    bar, fields = tmf.presets.focusing_bar(), np.linspace(0, 0.4, 201)
    T, mean_seconds = {}, {1: 0.0, 2: 0.0}
    for count in 1, 2, 2, 1:  # in this order, a drift in the machine's speed cancels
        sweep = functools.partial(tmf.quantum.transmission, bar, fields, workers=count, progress=False)
        result, spent = timed(sweep)
        T[count] = result.transmission
        mean_seconds[count] += spent / 2
        workers._dismiss()  # or the next sweep would find them started, with their plans made
    alone, together = mean_seconds[1], mean_seconds[2]
    gap = float(abs(T[1] - T[2]).max())
    if not gap < 2e-6:
        raise AssertionError(f"One worker and two differ by {gap:.1e} in T.")
    figures = {"201 fields, one core over two": alone / together, "one core (s)": alone, "two cores (s)": together}

    small = tmf.presets.focusing_bar(width=0.1, spacing=0.05, probe_width=0.02, left=0.075, right=0.075, density=1e12)
    seconds, peaks = [], []
    for count in 100, 1000:

        def run(count: int = count) -> None:
            tmf.quantum.transmission(small, np.linspace(0, 5, count), workers=1, progress=False)

        seconds.append(timed(run)[1])
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return figures | {
        "ten times the fields: time": seconds[1] / seconds[0],
        "ten times the fields: memory": peaks[1] / peaks[0],
    }
