"""Small devices for the tests of both models. Lengths are in µm."""

import numpy as np
import shapely
from shapely import affinity, box

import tmf


def small_bar(size=0.01, preset=tmf.presets.focusing_bar, **options):
    """A bar `size` wide, in about the paper's proportions."""
    options = {"density": 3e13, **options}
    return preset(width=size, spacing=0.7 * size, probe_width=0.3 * size, left=0.5 * size, right=0.6 * size, **options)


def mapped(device, change, **options):
    """The device with a map of the plane applied to every polygon."""
    return device.replace(body=change(device.body), leads={k: change(v) for k, v in device.leads.items()}, **options)


def random_device(seed, size=0.005, density=4e13):
    """A ragged disc of radius `size`, with a hole, arms in two to four lattice directions, and either carrier."""
    random = np.random.default_rng(seed)
    angles = (np.arange(9) + random.uniform(0, 0.8, 9)) * 2 * np.pi / 9
    radii = size * random.uniform(0.7, 1.1, 9)
    parts, leads = [shapely.Polygon(np.c_[radii * np.cos(angles), radii * np.sin(angles)])], {}
    crystal = random.uniform(0, 360)
    for index in range(random.integers(2, 5)):
        turn = crystal + 30 * (seed + 3 * index + random.integers(2) * bool(index))
        half, end, side = size * random.uniform([0.2, 1.3, -0.1], [0.35, 1.6, 0.1])
        parts.append(affinity.rotate(box(0, side - half, end, side + half), turn, (0, 0)))
        leads[index + 1] = affinity.rotate(box(end, side - half, end + size, side + half), turn, (0, 0))
    corners = random.uniform(0, 1.5, 3) + np.array([0, 2.1, 4.2])
    hole = shapely.Polygon(0.3 * size * np.c_[np.cos(corners), np.sin(corners)])
    sign = random.choice([-1, 1])
    return tmf.Device(shapely.union_all(parts) - hole, leads, density=sign * density, crystal_angle=crystal)
