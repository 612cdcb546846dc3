"""The billiard's R(B) as a smooth function of the parameters, from tables of T/k_F over curvature.

Every table is traced with the same random numbers. With continuous channels T/k_F depends on B, n and E only through
the curvature, so only a change of the walls or of the bulk needs new rays.
"""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.classical import sinkhorn
from tmf.classical.billiard import Billiard
from tmf.classical.curvature_table import Nodes
from tmf.classical.emission import REPLICATES, Emission
from tmf.device import description, mouths
from tmf.device.description import Device
from tmf.fitting.parameters import AMPLITUDE, DENSITY, DISORDER, FIELD_OFFSET, RESISTANCE_OFFSET, Point, Space
from tmf.physics import buttiker, graphene
from tmf.sweeps import runner, thermal

Floats = NDArray[np.float64]

ALL_RAYS = REPLICATES  # the last sample of a table; each of the others leaves out one replicate
_COARSE_STEP, _FINE_STEP = 0.07, 0.035
_COARSE_SHARE = 5  # the coarse table has this many times fewer rays


@dataclass(frozen=True)
class _Counting:
    """The job of a sweep over (curvature, specularity, mean free path or 0 for none, rays)."""

    device: Device
    seed: int

    def __call__(self, point: tuple[float, ...]) -> NDArray[np.int64]:
        curvature, specularity, path, rays = point
        billiard = Billiard.of(self.device, specularity, path or math.inf)
        return billiard.counts(Emission(int(rays), self.seed), curvature)


@dataclass(frozen=True, eq=False)
class Table:
    """T/k_F at consecutive nodes in curvature, for each combination of a few specularities and opacities."""

    nodes: Nodes
    first: int
    knots: tuple[Floats, ...]  # for each of DISORDER
    values: Floats  # sample × specularity × opacity × node × collector × injector

    def transmission(self, curvatures: Floats, weights: Floats, disorder: Floats, sample: int) -> Floats:
        """Σ weight × T/k_F over `curvatures` (energy × B), for each row of `disorder`.

        It is cubic between nodes and a polynomial through the knots. Being linear in the table, it keeps the sum rules.
        """
        size, fields = self.values.shape[3], curvatures.shape[1]
        position = self.nodes.position(curvatures) - self.first
        left = (np.floor(position).astype(int) - 1).clip(0, size - 4)
        shares = _lagrange(np.arange(4.0), position - left) * weights[:, None, None]
        cells = (left + size * np.arange(fields))[..., None] + np.arange(4)
        operator = np.bincount(cells.ravel(), shares.ravel(), fields * size).reshape(fields, size)
        walls, bulk = (_lagrange(knots, column) for knots, column in zip(self.knots, disorder.T, strict=True))
        mixed = np.tensordot(walls[:, :, None] * bulk[:, None], self.values[sample], 2)
        return (operator @ mixed.reshape(len(mixed), size, -1)).reshape(len(mixed), fields, *mixed.shape[2:])


@dataclass(frozen=True, eq=False)
class Tracer:
    """What all the tables of a fit share."""

    temperature: float
    emission: Emission
    resources: runner.Resources

    def table(self, space: Space, B: Floats, knots: tuple[Floats, ...], step: float, rays: int, label: str) -> Table:
        """Trace the table that serves fields `B` anywhere in a space."""
        device, leads = space.device, len(space.device.leads)
        nodes = Nodes.of(device, step)
        numbers = _needed(nodes, space, B, self.temperature)
        inner = abs(numbers) < nodes.last
        disorder = [(walls, space.mean_free_path(bulk)) for walls, bulk in itertools.product(*knots)]
        for walls, path in disorder:
            Billiard.of(device, walls, path)  # refuses before any work is spent
        points = [
            (curvature, walls, path if path < math.inf else 0, rays)
            for walls, path in disorder
            for curvature in nodes.curvature(numbers[inner])
        ]
        identity = {"model": "fit", "device": description.to_json(device), "seed": self.emission.seed}
        job = _Counting(device, self.emission.seed)
        outcomes = runner.run(job, points, self.resources, identity=identity, label=label, threads=True)
        for point, outcome in zip(points, outcomes, strict=True):
            if outcome.values is None:
                raise TmfError(f"The billiard failed at a curvature of {point[0]:.3g} /µm: {outcome.status}.")
        counts = np.empty((*map(len, knots), len(numbers), REPLICATES, leads + 1, leads))
        counts[:] = np.eye(leads + 1, leads)  # at r_c = 0
        counts[:, :, inner] = np.reshape([outcome.values for outcome in outcomes], counts[:, :, inner].shape)
        counts = np.moveaxis(counts[..., :-1, :], 3, 0)
        samples = np.concatenate([counts.sum(0) - counts, counts.sum(0, keepdims=True)])
        values = sinkhorn.scale(samples, mouths.channels(device, graphene.HBAR_VF, continuous=True))  # k_F = 1
        if np.isnan(values).any():
            raise TmfError(f"The billiard failed: {sinkhorn.STALLED}.")
        return Table(nodes, int(numbers[0]), knots, values)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A coarse table that spans the search, and perhaps a fine one that pins it at one specularity and opacity."""

    space: Space
    tracer: Tracer
    coarse: Table
    fine: Table | None = None

    @classmethod
    def of(cls, space: Space, tracer: Tracer, B: Floats) -> "Surrogate":
        """Trace the coarse table, for fields `B` anywhere in the space."""
        knots = tuple(np.unique(np.linspace(space.low[index], space.high[index], 3)) for index in DISORDER)
        rays = max(tracer.emission.rays // _COARSE_SHARE, REPLICATES)
        return cls(space, tracer, tracer.table(space, B, knots, _COARSE_STEP, rays, "fit: search"))

    def pinned(self, point: Point, near: Space, B: Floats) -> "Surrogate":
        """Trace a fine table with the disorder of `point`, for fields `B` anywhere in the part `near` of the space."""
        knots = tuple(point[[index]] for index in DISORDER)
        fine = self.tracer.table(near, B, knots, _FINE_STEP, self.tracer.emission.rays, "fit: refine")
        return dataclasses.replace(self, fine=fine)

    def resistance(self, point: Point, B: Floats, disorder: Floats, sample: int = ALL_RAYS) -> Floats:
        """The device's own R (disorder × B) at the density and the field offset of `point`."""
        window = _window(self.space.density(point), self.tracer.temperature)
        curvatures = graphene.curvature(B - point[FIELD_OFFSET], window.energies[:, None])
        weights = window.weights[0] * graphene.wave_number(window.energies)
        T = self.coarse.transmission(curvatures, weights, disorder, sample)
        if self.fine:
            pin = np.transpose(self.fine.knots)
            T += self.fine.transmission(curvatures, weights, pin, sample)
            T -= self.coarse.transmission(curvatures, weights, pin, sample)
        device = self.space.device
        pairs = ([list(device.leads).index(name) for name in pair] for pair in (device.current, device.voltage))
        # Interpolation can undershoot a zero, and a negative T could make the voltages singular.
        return buttiker.resistance(np.maximum(T, 0), *pairs)

    def curve(self, point: Point, B: Floats, sample: int = ALL_RAYS) -> Floats:
        """What the trace should read at `point`."""
        R = self.resistance(point, B, point[None, DISORDER], sample)[0]
        return point[AMPLITUDE] * R + point[RESISTANCE_OFFSET]


def _needed(nodes: Nodes, space: Space, B: Floats, temperature: float) -> NDArray[np.int64]:
    """The consecutive nodes, at least four, that serve every field, density and offset of a space."""
    fields = np.array([B.min() - space.high[FIELD_OFFSET], B.max() - space.low[FIELD_OFFSET]])
    densities = space.device.density * np.exp(np.linspace(space.low[DENSITY], space.high[DENSITY], 2))
    energies = np.concatenate([_window(density, temperature).energies for density in densities])
    position = nodes.position(graphene.curvature(fields, energies[:, None]))
    if energies.min() < 0 < energies.max():  # at some density an energy lies next to the Dirac point
        position = np.array([-nodes.last, nodes.last])
    first = int(np.clip(np.floor(position.min()) - 1, -nodes.last, nodes.last - 3))
    return np.arange(first, int(np.clip(np.ceil(position.max()) + 1, first + 3, nodes.last)) + 1)


@functools.lru_cache(maxsize=16)
def _window(density: float, temperature: float) -> thermal.Window:
    return thermal.window(float(graphene.fermi_energy(density)), np.array([temperature]))


def _lagrange(knots: Floats, x: Floats) -> Floats:
    """The weight of each knot, along a new last axis, in the polynomial through them at `x`."""
    weights = np.ones((*x.shape, len(knots)))
    for own, other in itertools.permutations(range(len(knots)), 2):
        weights[..., own] *= (x - knots[other]) / (knots[own] - knots[other])
    return weights
