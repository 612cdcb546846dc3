"""The billiard's speed on one core: against a plain scalar tracer, against the detail of the outline, and at scale.

Run it with ``python -m benchmarks.billiard``. Times are the process's CPU time, the best of several runs.
"""

import functools
import math
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import shapely
from numpy.typing import NDArray

import tmf
import tmf.classical
from tmf.classical import boundary, emission
from tmf.classical.billiard import Billiard
from tmf.physics import graphene

FIELDS = np.linspace(-0.1, 0.4, 6)
RAYS = emission.Emission(200_000, seed=0)


@numba.njit(error_model="numpy")
def scalar_tracer(edges: NDArray, leads: NDArray, own: int, launches: NDArray, curvature: float) -> NDArray:
    """One ray at a time against every edge, with the same step free of trigonometry, and a way out at each test.

    A row of `edges` is a start x, y, a unit tangent x, y and a length. The rays start on edge `own`.
    """
    counts, half = np.zeros(leads.max() + 2, np.int64), curvature / 2
    for ray in range(len(launches)):
        along, sine, cosine = launches[ray, 0] * edges[own, 4], launches[ray, 1], launches[ray, 2]
        tx, ty = edges[own, 2], edges[own, 3]
        x, y = edges[own, 0] + along * tx, edges[own, 1] + along * ty
        ux, uy = sine * tx - cosine * ty, sine * ty + cosine * tx
        lead = -1
        for _ in range(1_000_000):
            best, hit = -np.inf, -1
            for k in range(len(edges)):
                dx, dy, tx, ty = x - edges[k, 0], y - edges[k, 1], edges[k, 2], edges[k, 3]
                height, rise, run = tx * dy - ty * dx, tx * uy - ty * ux, tx * ux + ty * uy
                bend = half * (half * height + run)
                discriminant = rise * rise - 4 * bend * height
                if discriminant <= 0:
                    continue
                root = math.sqrt(discriminant)
                near = -2 * bend / (rise + root) if rise > 0 else (root - rise) / (2 * height)
                if near <= best:
                    continue
                along = tx * dx + ty * dy + (near * run - half * rise) / (near * near + half * half)
                if -1e-12 <= along <= edges[k, 4] + 1e-12:
                    best, hit = near, k
            if hit < 0:
                break
            lead = leads[hit]
            if lead >= 0:
                break
            scale = 1 / (best * best + half * half)
            dx, dy = (best * ux - half * uy) * scale, (best * uy + half * ux) * scale
            x, y, ux, uy = x + dx, y + dy, ux - curvature * dy, uy + curvature * dx
            tx, ty = edges[hit, 2], edges[hit, 3]
            run = tx * ux + ty * uy
            ux, uy = 2 * run * tx - ux, 2 * run * ty - uy
        counts[lead] += 1
    return counts


def scalar_counts(device: tmf.Device, curvature: float) -> NDArray[np.int64]:
    """M from the scalar tracer, for a body with no holes whose mouths are single edges."""
    (ring,) = device._rings
    step = np.roll(ring.points, -1, 0) - ring.points
    length = np.hypot(*step.T)
    edges = np.column_stack([ring.points, step / length[:, None], length])
    own = [np.flatnonzero(ring.lead == lead).item() for lead in range(len(device.leads))]
    return sum(
        np.transpose([scalar_tracer(edges, ring.lead, edge, block.launches, curvature) for edge in own])
        for block in RAYS.blocks()
    )


def disc(vertices: int) -> tmf.Device:
    """A regular polygon 4 µm across, with four leads that each take an eighth of its outline."""
    angles = 2 * np.pi * np.arange(vertices) / vertices
    points = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    arcs = [points[k * vertices // 4 :][: vertices // 8 + 1] for k in range(4)]
    return tmf.Device(points, {k: np.vstack([arc, 1.2 * arc[::-1]]) for k, arc in enumerate(arcs, 1)}, density=4e11)


def wavy_bar(vertices: int) -> tmf.Device:
    """The paper's bar, with its 8 vertices or with ripples 20 nm deep along its walls."""
    bar = tmf.presets.focusing_bar()
    if vertices == 8:
        return bar
    (ring,) = bar._rings
    points = []
    for start, end, lead in zip(ring.points, np.roll(ring.points, -1, 0), ring.lead, strict=True):
        count = round(math.dist(start, end) / 7.26 * (vertices - 4)) if lead < 0 else 1
        share = np.arange(count) / count
        ripple = 0.01 * (1 - np.cos(2 * np.pi * round(3 * math.dist(start, end)) * share))
        points.append(start + np.outer(share, end - start) + np.outer(ripple, (0, np.sign(1 - start[1]))))
    return bar.replace(body=shapely.Polygon(np.vstack(points)))


def best_times(*jobs: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The least CPU time of each job. They take turns, so that a busy spell of the machine slows them alike."""
    times = np.empty((repeats + 1, len(jobs)))
    for repeat, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[repeat, index] = time.process_time() - start
    return times[1:].min(0).tolist()


def against_scalar() -> dict[str, float]:
    device = tmf.presets.focusing_bar()
    billiard, curvatures = Billiard.of(device), graphene.curvature(FIELDS, device.fermi_energy)
    jobs = (
        lambda: [scalar_counts(device, curvature) for curvature in curvatures],
        lambda: [billiard.counts(RAYS, curvature).sum(0) for curvature in curvatures],
    )
    if differ := abs(np.subtract(jobs[0](), jobs[1]())).sum():
        raise RuntimeError(f"The two tracers' counts differ by {differ} rays.")
    scalar, ours = best_times(*jobs)
    rays = len(FIELDS) * len(device.leads) * RAYS.rays
    return {"scalar_over_tmf": scalar / ours, "scalar_ns_per_ray": scalar / rays * 1e9, "ns_per_ray": ours / rays * 1e9}


def wall_hits(device: tmf.Device) -> int:
    """Trace every lead at every field, and count the hits."""
    billiard, block = Billiard.of(device), next(emission.Emission(80_000, seed=0).blocks())
    curvatures = graphene.curvature(FIELDS, device.fermi_energy)
    return sum(int(billiard.trace(lead, block, k)[1].sum()) for k in curvatures for lead in range(len(device.leads)))


def against_detail() -> dict[str, float]:
    figures = {}
    for shape in disc, wavy_bar:
        devices = shape(8), shape(1000)
        times = best_times(*(functools.partial(wall_hits, device) for device in devices))
        plain, detailed = (spent / wall_hits(device) * 1e9 for spent, device in zip(times, devices, strict=True))
        figures[f"{shape.__name__}_8_ns_per_hit"] = plain
        figures[f"{shape.__name__}_1000_ns_per_hit"] = detailed
        figures[f"{shape.__name__}_1000_over_8"] = detailed / plain
    return figures


def cost(device: tmf.Device, fields: int, rays: int) -> tuple[float, float]:
    """The seconds and the peak bytes of a whole sweep, with nothing cached."""

    def sweep() -> None:
        emission._block.cache_clear()
        boundary._prepared.cache_clear()
        tmf.classical.transmission(device, np.linspace(-0.1, 0.4, fields), rays=rays, workers=1, progress=False)

    (seconds,) = best_times(sweep, repeats=1)
    tracemalloc.start()
    sweep()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def at_ten_times() -> dict[str, float]:
    bar, figures = tmf.presets.focusing_bar(), {}
    for name, usual, large in (
        ("fields", (bar, 101, 8_000), (bar, 1010, 8_000)),
        ("rays", (bar, 3, 200_000), (bar, 3, 2_000_000)),
        ("vertices", (wavy_bar(1000), 3, 100_000), (wavy_bar(10_000), 3, 100_000)),
    ):
        (seconds, peak), (more_seconds, higher_peak) = cost(*usual), cost(*large)
        figures[f"ten_times_{name}_time_ratio"] = more_seconds / seconds
        figures[f"ten_times_{name}_memory_ratio"] = higher_peak / peak
        figures[f"ten_times_{name}_megabytes"] = higher_peak / 1e6
    return figures


def measure() -> dict[str, float]:
    """Every figure, by name."""
    return {**against_scalar(), **against_detail(), **at_ten_times()}


if __name__ == "__main__":
    for figure, value in measure().items():
        print(f"{figure:34}{value:10.2f}")
