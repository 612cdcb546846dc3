"""The potential as a cubic in x and y on each cell, which the tracer evaluates in a few nanoseconds."""

import functools
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.classical.kernel import aligned
from tmf.classical.refraction import cells, zones
from tmf.device.description import Device
from tmf.device.potential import Potential, Term
from tmf.device.sampled_potential import SampledPotential

Singles = NDArray[np.float32]

_NODES = np.array([-0.5, -(20**-0.5), 20**-0.5, 0.5])  # Lobatto's, so that neighbours agree along their border
_TO_POWERS = np.linalg.inv(np.kron(*[np.vander(_NODES, increasing=True)] * 2)).T.astype(np.float32)
_AT_ONCE = 2**15  # cells


class Patches(NamedTuple):
    """V/ħv in 1/µm. A cell's cubic is in its own coordinates u and v, which run from −½ to ½."""

    cubics: Singles  # cell × 16, with the coefficient of u^i v^j at 4i + j
    steps: NDArray[np.float64]  # for each line, the size of its step if it is a gate's edge
    lowest: float
    highest: float
    steepest: float  # 1/µm²


@functools.lru_cache(maxsize=4)
def of(device: Device, sample: int, weights: tuple[float, ...]) -> Patches:
    """The patches of the potential whose terms have these weights, which are over ħv."""
    mesh, gates = cells.of(device), len(device.gates)
    values = np.zeros((len(mesh.sizes), 16), np.float32)
    for weight, (covered, sloped, varying) in zip(weights, _coverages(device), strict=False):
        values[covered] += np.float32(weight)
        values[sloped] += np.float32(weight) * varying
    if len(weights) > gates:
        values += np.float32(weights[-1]) * _others(device, sample)
    cubics = aligned(values.size // 2).view(np.float32)[: values.size].reshape(values.shape)  # one to a cache line
    np.matmul(values - values[:, :1], _TO_POWERS, out=cubics)  # so that a flat cell comes out exactly flat
    cubics[:, 0] += values[:, 0]
    steepest = 1.1 * float((np.hypot(cubics[:, 1], cubics[:, 4]) / mesh.sizes).max())
    return Patches(
        cubics, abs(zones.of(device).steps @ weights[:gates]), float(values.min()), float(values.max()), steepest
    )


@functools.lru_cache(maxsize=4)
def _coverages(device: Device) -> list[tuple[NDArray[np.intp], NDArray[np.intp], Singles]]:
    """For each gate: the cells that it covers whole, those at its edge, and its coverage at the nodes of those."""
    mesh, origin, found = cells.of(device), zones.of(device).origin, []
    for coverage, sloped in zip(device._coverages, mesh.sloped, strict=True):
        covered = shapely.contains_xy(coverage.shape, *(mesh.centres + origin).T)
        covered[sloped] = False
        found.append((np.flatnonzero(covered), sloped, _at_nodes(coverage, device, sloped)))
    return found


@functools.lru_cache(maxsize=4)
def _others(device: Device, sample: int) -> Singles:
    """The puddles and the sampled potential together, in meV at every node. No sweep changes their weights."""
    mesh, terms = cells.of(device), Potential.of(device, sample=sample).terms[len(device.gates) :]
    return functools.reduce(np.add, (_at_nodes(term, device, np.arange(len(mesh.sizes))) for term in terms))


def _at_nodes(term: Term, device: Device, chosen: NDArray[np.intp]) -> Singles:
    mesh, origin, values = cells.of(device), zones.of(device).origin, np.empty((len(chosen), 16), np.float32)
    for start in range(0, len(chosen), _AT_ONCE):
        part = chosen[start : start + _AT_ONCE]
        (x, y), sizes = (mesh.centres[part] + origin).T[..., None], mesh.sizes[part, None]
        x, y = (x + sizes * np.repeat(_NODES, 4)).ravel(), (y + sizes * np.tile(_NODES, 4)).ravel()
        found = _continued(term, x, y) if isinstance(term, SampledPotential) else term(x, y)
        values[start : start + _AT_ONCE] = found.reshape(-1, 16)
    return values


def _continued(sampled: SampledPotential, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """A map that keeps its slope past its rim. A kink there would spoil the cubics of the cells that lie across it."""
    values, rim_x, rim_y = sampled(x, y), x.clip(*sampled.x[[0, -1]]), y.clip(*sampled.y[[0, -1]])
    past = (x != rim_x) | (y != rim_y)
    values[past] = 2 * values[past] - sampled((2 * rim_x - x)[past], (2 * rim_y - y)[past])
    return values
