"""Small devices whose mouths are not straight. Lengths are in µm."""

import numpy as np
import shapely
from shapely import affinity, box

import tmf


def random_contacts(seed, size=0.008, density=4e13):
    """A ragged flake under a toothed, a round and a forked contact. Every third has edge contacts, the rest a dot."""
    random = np.random.default_rng(seed)
    angles = (np.arange(9) + random.uniform(0, 0.6, 9)) * 2 * np.pi / 9
    flake = shapely.Polygon(size * random.uniform(0.9, 1.1, (9, 1)) * np.c_[np.cos(angles), np.sin(angles)])
    tips = np.c_[random.uniform(0.45, 0.55, 5) + 0.25 * (np.arange(5) % 2 == 0), np.linspace(-0.45, 0.45, 5)]
    metal = {
        "toothed": shapely.Polygon([(2, -0.45), *tips, (2, 0.45)]),
        "round": shapely.Point(0.95, 0).buffer(random.uniform(0.3, 0.45)),
        "forked": box(0.55, -0.45, 2, 0.45) - box(0, -0.1, 1.5, 0.1),
    }
    turn = random.uniform(0, 360)
    leads = {
        name: affinity.rotate(affinity.scale(shape, size, size, origin=(0, 0)), turn + 120 * index, (0, 0))
        for index, (name, shape) in enumerate(metal.items())
    }
    if seed % 3:
        leads["dot"] = shapely.Point(random.uniform(-0.05, 0.05, 2) * size).buffer(0.2 * size)
    options = {"crystal_angle": random.uniform(0, 360), "overlap": "replace" if seed % 3 else "edge"}
    return tmf.Device(flake, leads, density=random.choice([-1, 1]) * density, **options)


def corbino(inner, outer, **options):
    """A ring between two closed contacts."""
    centre = shapely.Point(0, 0)
    rim = box(-2 * outer, -2 * outer, 2 * outer, 2 * outer) - centre.buffer(outer, 64)
    return tmf.Device(centre.buffer(1.1 * outer), {"rim": rim, "core": centre.buffer(inner, 64)}, **options)
