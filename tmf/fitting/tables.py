"""Tables of T/k_F over curvature, traced with the same random numbers, and interpolation in them.

With continuous channels, and a Fermi contour that keeps its shape, T/k_F depends on B, n and E only through the
curvature. Only a change of the walls, of the bulk or of the crystal's angle needs new rays.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.classical import choice, sinkhorn, tracer
from tmf.classical.billiard import Billiard
from tmf.classical.curvature_table import Nodes
from tmf.classical.emission import REPLICATES, Emission
from tmf.device import description, mouths
from tmf.device.description import Device
from tmf.fitting import parameters
from tmf.fitting.data import Floats
from tmf.sweeps import runner
from tmf.sweeps.checkpoints import Checkpoint

# A table's last sample has all the rays, and each of the others leaves out one replicate.
ALL_RAYS, EVERY_SAMPLE = slice(REPLICATES, None), slice(None)
_SAME_DISORDER = 0.01  # in specularity and opacity


@dataclass(frozen=True, eq=False)
class Table:
    """T/k_F at consecutive nodes in curvature, for each combination of a few specularities, opacities and angles."""

    nodes: Nodes
    first: int
    knots: tuple[Floats, ...]  # for each of TRACED, evenly spaced
    values: Floats  # sample × combination × node × collector × injector

    def shares(self, settings: Floats) -> Floats:
        """The weight of each combination (row × combination) at rows of a specularity, an opacity and an angle."""
        walls, bulk, angle = (_shares(knots, column) for knots, column in zip(self.knots, settings.T, strict=True))
        return np.einsum("ri,rj,rk->rijk", walls, bulk, angle).reshape(len(settings), -1)

    def transmission(self, curvatures: Floats, weights: Floats, shares: Floats, samples: slice) -> Floats:
        """Σ weight × T/k_F over `curvatures` (energy × B), as sample × row of `shares` × B × collector × injector.

        It is cubic between nodes. Being linear in the table, it keeps the sum rules.
        """
        values, fields = self.values[samples], curvatures.shape[1]
        size = values.shape[2]
        left, parts = _stencil((self.nodes.position(curvatures) - self.first).clip(0, size - 1), size)
        cells = (left + size * np.arange(fields)).ravel()
        operator = np.zeros(fields * size)
        for shift, part in enumerate(parts):
            operator += np.bincount(cells + shift, (part * weights[:, None]).ravel(), fields * size)
        mixed = (shares @ values.reshape(*values.shape[:2], -1)).reshape(len(values), len(shares), size, -1)
        return (operator.reshape(fields, size) @ mixed).reshape(*mixed.shape[:2], fields, *values.shape[3:])


@dataclass(frozen=True, eq=False)
class Tracing:
    """What all the tables of a fit share."""

    device: Device
    emission: Emission
    resources: runner.Resources
    period: float  # degrees by which the crystal can turn with no effect, or 0

    def table(
        self, axes: Sequence[Sequence[float]], density: float, reach: Floats, step: float, rays: int, label: str
    ) -> Table:
        """Trace a table over `axes` of specularities, mean free paths and angles that serves the curvatures `reach`.

        The contour has the shape that it has at `density`.
        """
        device, leads = self.device, len(self.device.leads)
        nodes = Nodes.of(device, step)
        numbers = _spanning(nodes, reach)
        inner = abs(numbers) < nodes.last
        for path in axes[1]:
            tracer.check_escape(device, path)  # refuses before any work is spent
        density = device.density if device.material.rigid else density
        points, channels = [], []
        for walls, path, angle in itertools.product(*axes):
            angle = round(angle % self.period, 9) if self.period else angle
            shape = () if device.material.circular else (angle, density)
            points += [
                (k, walls, path if path < math.inf else 0, rays, *shape) for k in nodes.curvature(numbers[inner])
            ]
            channels.append(_channels_per_wave_number(_turned(device, *shape) if shape else device))
        job = _Counting(device, self.emission.seed)
        outcomes = runner.run(job, points, self.resources, identity=self._identity, label=label, threads=True)
        for point, outcome in zip(points, outcomes, strict=True):
            if outcome.values is None:
                raise TmfError(f"The billiard failed at a curvature of {point[0]:.3g} /µm: {outcome.status}.")
        counts = np.empty((len(channels), len(numbers), REPLICATES, leads + 1, leads))
        counts[:] = np.eye(leads + 1, leads)  # at r_c = 0
        counts[:, inner] = np.reshape([outcome.values for outcome in outcomes], counts[:, inner].shape)
        counts = np.moveaxis(counts[..., :-1, :], 2, 0)
        samples = np.concatenate([counts.sum(0) - counts, counts.sum(0, keepdims=True)])
        values = sinkhorn.scale(samples, np.array(channels)[:, None])
        if np.isnan(values).any():
            raise TmfError(f"The billiard failed: {sinkhorn.STALLED}.")
        knots = axes[0], [parameters.opacity(device, path) for path in axes[1]], axes[2]
        return Table(nodes, int(numbers[0]), tuple(map(np.array, knots)), values)

    def nearest_traced(self, specularity: float, opacity: float) -> tuple[float, float]:
        """A specularity and a mean free path for a fine table: these, or close ones whose rays the checkpoint holds."""
        wanted = specularity, parameters.mean_free_path(self.device, opacity)
        if self.resources.checkpoint is None:
            return wanted
        done = Checkpoint(self.resources.checkpoint, self._identity).done
        held = {(point[1], point[2] or math.inf) for point in done if point[3] == self.emission.rays}
        gaps = {
            (walls, path): max(abs(walls - specularity), abs(parameters.opacity(self.device, path) - opacity))
            for walls, path in sorted(held)
        }
        return min((pair for pair in gaps if gaps[pair] < _SAME_DISORDER), key=gaps.__getitem__, default=wanted)

    @property
    def _identity(self) -> dict[str, str | int]:
        return {"model": "fit", "device": description.to_json(self.device), "seed": self.emission.seed}


@dataclass(frozen=True)
class _Counting:
    """The job of a sweep over (curvature, specularity, mean free path or 0 for none, rays).

    For a contour that is no circle, the crystal angle and the density follow.
    """

    device: Device
    seed: int

    def __call__(self, point: tuple[float, ...]) -> NDArray[np.int64]:
        curvature, specularity, path, rays, *shape = point
        emission = Emission(int(rays), self.seed)
        if not shape:
            return Billiard.of(self.device, specularity, path or math.inf).counts(emission, curvature)
        device = _turned(self.device, *shape)
        energy = float(device.material.fermi_energy(device.density))
        B = curvature / float(device.material.curvature(1.0, energy))
        conditions = tracer.Conditions(B, energy, energy, specularity, path or math.inf, 0, ())
        return tracer.counts(choice.tracer_for(device, conditions), emission)


@functools.lru_cache(maxsize=64)
def _turned(device: Device, angle: float, density: float) -> Device:
    return device.replace(crystal_angle=angle, density=density)


def _channels_per_wave_number(device: Device) -> Floats:
    energy = float(device.material.fermi_energy(device.density))
    return mouths.channels(device, energy, continuous=True) / device.material.wave_number(energy)


def _spanning(nodes: Nodes, curvatures: Floats) -> NDArray[np.int64]:
    """The consecutive nodes, at least four, that serve a range of curvatures."""
    position = nodes.position(curvatures.clip(-1e30, 1e30))
    first = int(np.clip(np.floor(position.min()) - 1, -nodes.last, nodes.last - 3))
    return np.arange(first, int(np.clip(np.ceil(position.max()) + 1, first + 3, nodes.last)) + 1)


def _shares(knots: Floats, x: Floats) -> Floats:
    """The weight of each knot (x × knot) in the polynomial through the nearest four, or through all if fewer."""
    shares = np.zeros((len(x), len(knots)))
    left, parts = _stencil((x - knots[0]) / (knots[1] - knots[0]) if len(knots) > 1 else 0 * x, len(knots))
    for shift, part in enumerate(parts):
        shares[np.arange(len(x)), left + shift] = part
    return shares


def _stencil(position: Floats, size: int) -> tuple[NDArray[np.int64], list[Floats]]:
    """The first of up to four neighbours among the knots 0 to `size` − 1, and Lagrange's weight for each of them."""
    count = min(size, 4)
    left = (np.floor(position).astype(int) - 1).clip(0, size - count)
    gaps = [position - left - knot for knot in range(count)]
    parts = []
    for own in range(count):
        others = [knot for knot in range(count) if knot != own]
        part = np.full(position.shape, 1 / math.prod(own - knot for knot in others))
        for knot in others:
            part *= gaps[knot]
        parts.append(part)
    return left, parts
