"""The billiard's R(B) as a smooth function of the parameters: a coarse table, which fine ones correct."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tmf.classical.emission import REPLICATES
from tmf.device.description import Device
from tmf.fitting import parameters
from tmf.fitting.data import Floats
from tmf.fitting.parameters import ANGLE, DENSITY, FIELD_OFFSET, LAG, OPACITY, SPECULARITY, TRACED, Point, Space
from tmf.fitting.tables import ALL_RAYS, Table, Tracing
from tmf.physics import buttiker, graphene
from tmf.sweeps import thermal

NEAR = 0.06  # in log n: how far the density of one line may move on a fine table
_COARSE_STEP, _FINE_STEP = 0.07, 0.035
_COARSE_SHARE = 5  # the coarse table has this many times fewer rays
_PINS = 3  # for each carrier of a map whose lines cannot share one fine table


class Pin(NamedTuple):
    """A fine table at one specularity, opacity and angle, with the contour of one density."""

    density: float
    table: Table


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A coarse table that spans the search, and the fine ones that pin it near the best point."""

    space: Space
    tracing: Tracing
    temperature: float
    fields: Floats  # the lowest and the highest that the sample may have felt
    coarse: Table
    pins: tuple[Pin, ...] = ()

    @classmethod
    def of(cls, space: Space, tracing: Tracing, temperature: float, B: Floats) -> "Surrogate":
        """Trace the coarse table, for fields `B` anywhere in the space."""
        device, low, high = space.device, space.low, space.high
        fields = np.array([B.min() - high[FIELD_OFFSET] - high[LAG], B.max() - low[FIELD_OFFSET] + high[LAG]])
        if space.gates is None:
            densities = device.density * np.exp([low[DENSITY], high[DENSITY]])
            reach = _reach(device, densities, temperature, fields)
        else:
            densities, reach = np.array([space.least_density, 1e14]), np.array([-np.inf, np.inf])
        opacities = np.concatenate([space.settings(np.array([low, high])[:, TRACED], n)[:, 1] for n in densities])
        opacities = opacities.clip(0, max(high[OPACITY], parameters.MOST_OPAQUE))
        turns = round((high[ANGLE] - low[ANGLE]) / parameters.angle_step(space.period or 1))
        axes = (
            np.unique(np.linspace(low[SPECULARITY], high[SPECULARITY], 3)).tolist(),
            [parameters.mean_free_path(device, o) for o in np.unique(np.linspace(min(opacities), max(opacities), 3))],
            np.unique(np.linspace(low[ANGLE], high[ANGLE], max(turns + 1, 3))).tolist(),
        )
        rays = max(tracing.emission.rays // _COARSE_SHARE, REPLICATES)
        coarse = tracing.table(axes, device.density, reach, _COARSE_STEP, rays, "fit: search")
        return cls(space, tracing, temperature, fields, coarse)

    def pinned(self, point: Point) -> "Surrogate":
        """Trace fine tables at `point`. Lines that differ in more than the curvature lie between several of them."""
        space, device = self.space, self.space.device
        densities = space.solved_densities(point)
        centres = [float(densities[0])]
        if len(densities) > 1 and (space.has_mobility or not device.material.rigid):
            signs = [sign for sign in (-1, 1) if (sign * densities > 0).any()]
            roots = [np.sqrt(abs(densities[sign * densities > 0])) for sign in signs]
            centres = [
                sign * root**2
                for sign, each in zip(signs, roots, strict=True)
                for root in np.unique(np.linspace(each.min(), each.max(), _PINS)).tolist()
            ]
        shares = np.array([_pin_shares(centres, density) for density in densities])
        room = np.exp([-NEAR, NEAR]) if space.gates is None else np.array([0.5, 2])
        pins = []
        for centre, share in zip(centres, shares.T, strict=True):
            served = np.outer([centre, *densities[share > 0]], room).ravel()
            if space.gates is None:
                served = device.density * (served / device.density).clip(*np.exp([space.low, space.high])[:, DENSITY])
            specularity, opacity, angle = space.settings(point[TRACED], centre)[0]
            axes = [[value] for value in (*self.tracing.nearest_traced(specularity, opacity), angle)]
            reach, rays = _reach(device, served, self.temperature, self.fields), self.tracing.emission.rays
            pins.append(Pin(centre, self.tracing.table(axes, centre, reach, _FINE_STEP, rays, "fit: refine")))
        return dataclasses.replace(self, pins=tuple(pins))

    def resistance(self, density: float, B: Floats, traced: Floats, samples: slice = ALL_RAYS) -> Floats:
        """The device's own R, as sample × row of the coordinates `traced` × B."""
        device = self.space.device
        wave_numbers, weights = thermal_states(device, density, self.temperature)
        states = graphene.E_OVER_HBAR * B / wave_numbers[:, None], weights * abs(wave_numbers)
        shares = self.coarse.shares(self.space.settings(traced, density))
        T: Floats = np.zeros(1)
        for pin, share in zip(self.pins, _pin_shares([pin.density for pin in self.pins], density), strict=True):
            if share:
                T = T + pin.table.transmission(*states, np.array([[share]]), samples)
                shares -= share * self.coarse.shares(np.transpose(pin.table.knots))
        T = T + self.coarse.transmission(*states, shares, samples)
        pairs = ([list(device.leads).index(name) for name in pair] for pair in (device.current, device.voltage))
        # Interpolation can undershoot a zero, and a negative T could make the voltages singular.
        return buttiker.resistance(np.maximum(T, 0), *pairs)


@functools.lru_cache(maxsize=1024)
def thermal_states(device: Device, density: float, temperature: float) -> tuple[Floats, Floats]:
    """The wave numbers of a thermal average in 1/µm, negative for holes, and their weights."""
    material = device.material
    window = thermal.window(float(material.fermi_energy(density)), np.array([temperature]), material=material)
    wave_numbers = np.sign(material.density(window.energies)) * material.wave_number(window.energies)
    return wave_numbers[wave_numbers != 0], window.weights[0, wave_numbers != 0]


def _reach(device: Device, densities: Floats, temperature: float, fields: Floats) -> Floats:
    """The curvatures that occur at these densities, and near them."""
    states = [thermal_states(device, density, temperature)[0] for density in densities]
    if any(k.min() < 0 < k.max() for k in states):  # at some density an energy lies next to the Dirac point
        return np.array([-math.inf, math.inf])
    return np.outer(graphene.E_OVER_HBAR * fields, 1 / np.concatenate(states))


def _pin_shares(centres: list[float], density: float) -> Floats:
    """How much each pin counts at a density: linearly in √n between those of the same carrier, if there are any."""
    shares, pins = np.zeros(len(centres)), np.array(centres)
    alike = np.flatnonzero(pins * density > 0) if (pins * density > 0).any() else np.arange(len(pins))
    alike = alike[np.argsort(abs(pins[alike]))]
    for index, unit in zip(alike, np.eye(len(alike)), strict=True):
        shares[index] = np.interp(abs(density) ** 0.5, abs(pins[alike]) ** 0.5, unit)
    return shares
