"""The tile engine with a potential, against Kwant and against itself with every place solved."""

import numpy as np
import pytest
from shapely import affinity, box

import tmf
from tests.contact_shapes import random_contacts
from tests.shapes import random_device


def solve(device, B=20, **options):
    return tmf.quantum.transmission(device, B, **{"workers": 1, **options})


def gated(device, seed):
    """The device with a tilted gate of the other carrier over about half of it. Every second one has puddles too."""
    random = np.random.default_rng(seed)
    shape = affinity.rotate(box(random.uniform(-0.002, 0.002), -1, 1, 1), random.uniform(0, 360), (0, 0))
    density = -random.uniform(0.3, 1) * device.density
    gate = tmf.Gate(shape, density=density, width=random.uniform(0.001, 0.006))
    return device.replace(gates={"top": gate}, puddles=tmf.Puddles(rms=60 * (seed % 2), length=0.004, seed=seed))


def strip(width, length, **options):
    return tmf.Device(box(0, 0, length, width), {1: box(-1, 0, 0, width), 2: box(length, 0, 1, width)}, **options)


def assert_agrees_with_kwant(device, tolerances=(1e-3,), **options):
    expected = solve(device, engine="kwant", **options)
    for tolerance in tolerances:
        found = solve(device, tolerance=tolerance, **options)
        assert (found.status == "ok").all()
        assert found.attrs["estimated_error"] <= tolerance
        np.testing.assert_allclose(found.transmission, expected.transmission, atol=max(tolerance, 1e-8), rtol=0)


@pytest.mark.parametrize(
    ("shape", "seed"), [(random_device, 0), (random_device, 1), (random_contacts, 2), (random_contacts, 3)]
)
def test_tiles_agree_with_kwant_on_gated_devices(shape, seed):
    assert_agrees_with_kwant(gated(shape(seed, size=0.009, density=8e12), seed), (1e-3, 1e-6))


def neutral_strip(crystal_angle):
    ends = tmf.Gate(box(-1, -1, 0.003, 1) | box(0.013, -1, 1, 1), fermi_energy=400, width="1 nm")
    return strip(0.014, 0.016, density=0, crystal_angle=crystal_angle, gates={"ends": ends})


def test_a_neutral_strip_between_doped_contacts_agrees_with_kwant():
    assert_agrees_with_kwant(neutral_strip(30), (1e-3, 1e-6), B=[0, 5])
