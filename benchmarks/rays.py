"""The billiard in a potential on one core: one more field of the paper's bar, over the plain billiard's time.

Run it with ``python -m benchmarks.rays``. Times are the process's CPU time for the default rays, the best of several
runs over fields from −0.1 to 0.4 T. The targets are 5 with a junction and 100 with puddles.
"""

import functools
import time

from shapely import affinity, box

import tmf
from benchmarks.billiard import FIELDS, best_times

BAR = tmf.presets.focusing_bar()
DEVICES = {
    "junction": BAR.replace(gates={"top": tmf.Gate(box(2, -1, 6, 3), density=-4e11)}),  # between the two probes
    "island": BAR.replace(gates={"top": tmf.Gate(affinity.rotate(box(1.2, -1, 2.8, 1.3), 17, (2, 1)), density=-4e11)}),
    "puddles": BAR.replace(puddles=tmf.Puddles(rms=5, length="50 nm")),
}
TARGETS = {"junction_over_plain": 5, "puddles_over_plain": 100}


def sweep(device: tmf.Device, rays: int = 200_000) -> None:
    tmf.classical.transmission(device, FIELDS, rays=rays, workers=1, progress=False)


def measure() -> dict[str, float]:
    """Every figure, by name."""
    figures = {}
    sweep(DEVICES["junction"].replace(density=1e11), rays=8)  # loads or compiles the kernel
    for name, device in DEVICES.items():
        start = time.process_time()
        sweep(device, rays=8)
        figures[f"{name}_set_up_seconds"] = time.process_time() - start
        jobs = (functools.partial(sweep, each) for each in (BAR, device))
        plain, gated = best_times(*jobs, repeats=3 if name == "junction" else 1)
        figures[f"{name}_seconds_a_field"], figures[f"{name}_over_plain"] = gated / len(FIELDS), gated / plain
    return figures


if __name__ == "__main__":
    for figure, value in measure().items():
        print(f"{figure:28}{value:8.2f}", f"  target: at most {TARGETS[figure]}" if figure in TARGETS else "")
