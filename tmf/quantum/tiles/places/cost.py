"""What a potential adds to a solve, judged from the description alone. The factors are fits to the counts of trees."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from tmf.device.description import Device
from tmf.materials import Graphene
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.places.local_energy import term_detail
from tmf.sweeps.axes import Axes

MOST_PLACES = 6_000_000  # in one tree

_UNSEEN = 0.01  # meV; about the ripples of a sampled map that the default tolerance overlooks
_STEEPEST_PUDDLE = 3.5  # rms for each length
_LEAF = 4.0  # the side of the smallest tile, in lattice constants
_SOURCES = 40  # solved places of each smaller size, for each unit of depth
_SLOWER = 1.3  # small tiles take this much longer for each operation than a plain solve does
_SETUP = 4e9, 2.5e5  # the Python of one tree, and of each of its places, counted in operations
_PLACE_BYTES = 800


class Extra(NamedTuple):
    """Beyond the cost of a plain solve in the field that `Terrain.field` widens, and within a factor of three."""

    flops: float  # for each field, counted at the speed of a plain solve
    setup_flops: float  # for each potential and energy
    bytes: float
    places: float

    @property
    def fits(self) -> bool:
        """Whether the places are within their stated limit."""
        return self.places <= MOST_PLACES


class _Patch(NamedTuple):
    """Where one term of V varies, in µm."""

    sigma: float
    area: float
    slanted: float  # the length of its edges whose tiles all differ
    straight: int  # the number of edges along the tiles' sides, whose tiles repeat


@dataclass(frozen=True)
class Terrain:
    """How steep a device's potential gets in a sweep, and where it varies."""

    field: float  # T in the real sample; the steepest slope widens the borders as this field would
    area: float  # µm², of the body
    patches: tuple[_Patch, ...]

    @staticmethod
    def of(device: Device, axes: Axes) -> "Terrain":
        """The terrain of a sweep. It does not depend on the scale."""
        body, patches, slope = device.body, [], 0.0  # meV/µm
        levels = np.column_stack([axes.fermi_energy, axes.gate_energies])
        for number, coverage in enumerate(device._coverages, 1):
            touched = [c.shape.distance(coverage.shape) < 2 * coverage.sigma for c in device._coverages]
            height = abs(levels[:, [True, *touched]] - levels[:, [number]]).max()
            near = body.buffer(2 * coverage.sigma, quad_segs=1)
            lengths = shapely.length(shapely.intersection(shapely.linestrings(coverage.edges), near))
            if height and lengths.any():
                along_x, along_y = np.diff(coverage.edges, axis=1)[:, 0].T
                turn = 2 * (np.arctan2(along_y, along_x) - math.radians(device.crystal_angle))
                straight = (abs(np.sin(turn)) < 1e-9) & (lengths > 0)
                slanted = float(lengths[~straight].sum())
                area = coverage.sigma * (7 * slanted + 30 * coverage.sigma * (np.count_nonzero(lengths) - 1))
                patches.append(_Patch(coverage.sigma, min(area, body.area), slanted, int(straight.sum())))
                slope = max(slope, height / (math.sqrt(2 * math.pi) * coverage.sigma))
        if (puddles := device.puddles) and puddles.rms:
            patches.append(_Patch(puddles.length / math.sqrt(2), body.area, 0, 0))
            slope += _STEEPEST_PUDDLE * puddles.rms / puddles.length
        if sampled := device._sampled:
            patches.append(_Patch(term_detail(sampled, _UNSEEN), body.area, 0, 0))
            steps = np.diff(sampled.values.T) / np.diff(sampled.x), np.diff(sampled.values) / np.diff(sampled.y)
            slope += max(abs(along).max() for along in steps)
        assert isinstance(device.material, Graphene)
        field = slope / (graphene.HBAR_VF * device.material.stiffness * graphene.E_OVER_HBAR)
        return Terrain(float(field), body.area, tuple(patches))

    def extra(self, scale: float, depth: float, energy: float, B: float) -> Extra:
        """At a scale, for the largest local energy in meV and the largest field in T, both of the real sample."""
        constant, highest = graphene.A * scale, min(max(energy * scale / graphene.T0, 1e-6), 1)
        band = resolution.band(highest, (B + self.field) * scale**2, depth)
        area = self.area / constant**2
        combined = [_LEAF] * len(self.patches)  # the side of the largest tiles that are combined in each patch
        if math.isfinite(depth):
            magnetic = 1 / math.sqrt(graphene.E_OVER_HBAR * max(B, 1e-9)) / constant
            level = min(4 * honeycomb.CHAIN_PITCH / highest, magnetic, 2048)
            combined = [min(level, 3 * p.sigma / constant * math.exp(-depth / 4)) for p in self.patches]
        flops = places = 0.0
        side = _LEAF
        while side < math.sqrt(area) / 5:
            count = 0.0
            for patch, largest in zip(self.patches, combined, strict=True):
                um = side * constant
                own = patch.area / um**2 + (1.3 * patch.slanted + 5 * patch.straight * (7 * patch.sigma + um)) / um
                count += own if side >= largest else min(own, _SOURCES * depth)
            count = min(count, area / side**2)
            kept = min(3.5 * side, 12.5 * depth + 3.4 * band * side)
            combining = 10 * any(side < 1.4 * largest for largest in combined) * math.isfinite(depth)
            flops += count * kept**3 * (2 + 220 / kept + combining)
            places, side = places + 2 * count, side * math.sqrt(2)
        return Extra(_SLOWER * flops, _SETUP[0] + _SETUP[1] * places, 1e8 + _PLACE_BYTES * places, places)
