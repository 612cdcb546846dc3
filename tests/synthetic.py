"""Synthetic jobs and results, made from formulas, for tests that need no model."""

import contextlib
import math
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import tmf
from tmf.physics import graphene
from tmf.sweeps.axes import Axes


def formula(point):
    return np.array([math.sin(point[0]), math.exp(-point[0]) / 3, *point])


@dataclass(frozen=True)
class Job:
    """`formula`, with a log of who computed what, and trouble at chosen points."""

    log: Path
    seconds: float = 0
    raises_at: float | None = None
    dies_at: float | None = None
    dies_once: bool = False

    def __call__(self, point):
        again = self.dies_once and point[0] in self.computed()
        with self.log.open("a") as file:
            file.write(f"{point[0]} {os.getpid()}\n")
        if point[0] == self.raises_at:
            raise ArithmeticError("a singular\ntile")
        if point[0] == self.dies_at and not again:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.seconds)
        return formula(point)

    def _lines(self):
        return [line.split() for line in self.log.read_text().split("\n")[:-1]] if self.log.exists() else []

    def computed(self):
        return [float(value) for value, _ in self._lines()]

    def processes(self):
        return {int(pid) for _, pid in self._lines()}


def assert_formula(outcomes, points):
    assert [outcome.status for outcome in outcomes] == ["ok"] * len(points)
    np.testing.assert_array_equal([outcome.values for outcome in outcomes], [formula(point) for point in points])


def wait_until(condition):
    """The two minutes only keep a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@contextlib.contextmanager
def full_disk(room):
    """No file of this process can grow past `room` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def transmissions(rng, channels, shape=()):
    """T from random unitary scattering matrices, so it obeys the sum rule and nothing else."""
    total = sum(channels)
    S = np.linalg.qr(rng.normal(size=(*shape, total, total, 2)) @ [1, 1j])[0]
    member = np.repeat(np.eye(len(channels)), channels, axis=1)
    return member @ abs(S) ** 2 @ member.T


def result(model="quantum", device=None, B=(-0.1, 0.0, 0.1, 0.2), *, samples=None, seed=0, failed=(), **sweeps):
    """A dataset of random T, with the fields at the indices `failed` failed."""
    from tmf.results import datasets

    device = device or tmf.presets.focusing_bar()
    axes = Axes.of(device, B, **sweeps)
    channels = [3] * len(device.leads)
    T = transmissions(np.random.default_rng(seed), channels, (samples or 1, *axes.shape))
    status = np.full(T.shape[:-2], "ok", object)
    status[..., list(failed)] = "a synthetic failure"
    N = np.broadcast_to(channels, (*axes.shape[:2], len(channels)))
    return datasets.dataset(model, device, axes, T, N, status, options={"seed": seed}, samples=samples)


def result_with(R, B, model="quantum", device=None):
    """A dataset of a four-lead device whose R_21,34 is exactly `R` Ω, for |R| below 3 kΩ.

    Every T_ij is 1, and adding x to T32 and T41 and taking it from T31 and T42 gives R = x h/8e² / (1 − x²/4) when
    done to T_ji too. That is solved for x.
    """
    from tmf.results import datasets

    device = device or tmf.presets.focusing_bar()
    ratio = np.asarray(R) / (graphene.RESISTANCE_QUANTUM / 4)
    x = 2 * ratio / (1 + np.sqrt(1 + ratio**2))
    change = np.array([[0, 0, -1, 1], [0, 0, 1, -1], [-1, 1, 0, 0], [1, -1, 0, 0]])
    T = 1 + x[:, None, None] * change
    return datasets.dataset(model, device, Axes.of(device, B), T[None, None, None], [[[4] * 4]], "ok", options={})
