"""Rough edges: notches of random length, carved into every wall."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.device.outline import Ring
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.atoms import Atoms


@dataclass(frozen=True, kw_only=True)
class Roughness:
    """Rough walls for the quantum model.

    Each wall is divided into runs of random length, and each run is cut back by `depth` or left whole, with equal
    chance. The body never grows, and the leads stay clean.

    Parameters
    ----------
    depth : int or str
        A whole number counts zigzag chains of the lattice that is solved, which are s times wider than real ones. A
        length with a unit, such as "2 nm", is that of the real sample at every scale.
    runs : pair of int or of str
        The shortest and the longest run, in sites along a chain or as real lengths. Runs are uniform between them.
    """

    depth: units.Quantity = 2
    runs: tuple[units.Quantity, units.Quantity] = (2, 6)

    def __post_init__(self) -> None:
        if not isinstance(self.runs, list | tuple) or len(self.runs) != 2:
            raise TmfError(f"runs must be the shortest and the longest run, such as (2, 6), not {self.runs!r}.")
        object.__setattr__(self, "depth", _checked(self.depth, "depth"))
        object.__setattr__(self, "runs", tuple(_checked(run, "runs") for run in self.runs))
        if type(self.runs[0]) is not type(self.runs[1]):
            raise TmfError(f"runs must be two numbers of sites or two lengths, not one of each: {self.runs!r}.")
        if _length(self.runs[0], 1, 1) > _length(self.runs[1], 1, 1):
            raise TmfError(f"runs must give the shortest run first, unlike {self.runs!r}.")


def lengths(roughness: Roughness, scale: float) -> tuple[float, float, float]:
    """The depth, the shortest run and the longest, in constants of the scaled lattice."""
    depth = _length(roughness.depth, honeycomb.CHAIN_PITCH, scale)
    shortest, longest = (_length(run, 1, scale) for run in roughness.runs)
    if depth < 0.5 or longest < 1:
        raise TmfError(
            f"{roughness} is finer than the lattice at s = {scale:.4g}, whose atoms are "
            f"{graphene.A * scale * 1e3:.3g} nm apart. Use a smaller scale, or larger notches."
        )
    return depth, shortest, longest


def notches(rings: list[Ring], roughness: Roughness, scale: float, random: np.random.Generator) -> Atoms:
    """The atoms to carve from the walls of an outline in lattice positions."""
    depth, shortest, longest = lengths(roughness, scale)
    rectangles = []
    for ring in rings:
        along = np.roll(ring.points, -1, axis=0) - ring.points
        edges = np.hypot(*along.T)
        vertices = np.concatenate([[0], np.cumsum(edges)])
        runs = np.zeros(0)
        while runs.sum() < vertices[-1]:
            if isinstance(roughness.runs[0], int):
                runs = np.append(runs, random.integers(*roughness.runs, size=4096, endpoint=True))
            else:
                runs = np.append(runs, random.uniform(shortest, longest, size=4096))
        stops, carved = np.cumsum(runs), random.random(len(runs)) < 0.5
        breaks = np.union1d(vertices, stops[stops < vertices[-1]])
        edge = np.searchsorted(vertices, breaks[:-1], side="right") - 1
        chosen = carved[np.searchsorted(stops, breaks[:-1], side="right")] & (ring.lead[edge] == outline.WALL)
        edge = edge[chosen]
        unit = along[edge] / edges[edge, None]
        inward = unit[:, ::-1] * (-1, 1)
        start, end = (
            ring.points[edge] + unit * (b[chosen] - vertices[edge])[:, None] for b in (breaks[:-1], breaks[1:])
        )
        corners = [start - 0.01 * inward, end - 0.01 * inward, end + depth * inward, start + depth * inward]
        rectangles.append(np.stack(corners, axis=1))
    return Atoms.inside_polygons(np.concatenate(rectangles))


def _checked(value: Any, name: str) -> int | str:
    """A count of rows or sites, or a length as text in µm."""
    if isinstance(value, numbers.Real) or (isinstance(value, str) and value.strip()[-1:].isdigit()):
        return units.count(value, f"Without a unit, such as '2 nm', {name} counts rows or sites, and")
    return f"{units.positive(value, 'um', name):.12g} um"


def _length(value: int | str, pitch: float, scale: float) -> float:
    return value * pitch if isinstance(value, int) else units.number(value, "um", "roughness") / (graphene.A * scale)
