"""The parameters of a fit, their search ranges, and the smooth coordinates in which they are searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.physics import graphene

UNITS = {
    "density": "cm⁻²",
    "specularity": "",
    "mean_free_path": "µm",
    "field_offset": "T",
    "resistance_offset": "Ω",
    "amplitude": "",
}
NAMES = tuple(UNITS)
DENSITY, SPECULARITY, OPACITY, FIELD_OFFSET, RESISTANCE_OFFSET, AMPLITUDE = range(len(NAMES))
DISORDER = [SPECULARITY, OPACITY]

Point = NDArray[np.float64]  # one coordinate for each of NAMES


@dataclass(frozen=True, eq=False)
class Space:
    """A box of coordinates. A parameter that is held has the same low and high.

    The density's coordinate is log(n/n_start). The mean free path's is the opacity L/(L + ℓ), with L the body's mean
    chord, in which the curve is smooth down to the clean limit at 0. The other parameters are their own coordinates.
    """

    device: Device
    fitted: list[int]  # in the user's order
    low: Point
    high: Point

    @classmethod
    def of(cls, device: Device, names: Any, bounds: Any, field_span: float) -> "Space":
        """The space that a user's `parameters` and `bounds` ask for."""
        fitted = _indices(names)
        start = np.array([0, device.specularity, _opacity(device, device.mean_free_path), 0, 0, 1])
        low, high = start.copy(), start.copy()
        usual = [
            (-math.log(3), math.log(3)),
            (0, 1),
            (0, max(0.8, (1 + start[OPACITY]) / 2)),
            (-field_span / 10, field_span / 10),
            (-math.inf, math.inf),
            (-math.inf, math.inf),
        ]
        low[fitted], high[fitted] = np.array(usual)[fitted].T
        if not isinstance(bounds, Mapping | None):
            raise TmfError(f"bounds must be a mapping, such as {{'density': (2e11, 6e11)}}, not {bounds!r:.80}.")
        for name, pair in (bounds or {}).items():
            allowed = [NAMES[index] for index in fitted if index <= FIELD_OFFSET]
            if name not in allowed:
                raise TmfError(f"bounds names {name!r}, but in this fit only {allowed} can be bounded.")
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise TmfError(f"The bounds of {name} must be two values, not {pair!r:.80}.")
            index = NAMES.index(name)
            low[index], high[index] = sorted(_coordinate(device, index, value) for value in pair)
            if high[index] - low[index] < 1e-9:
                raise TmfError(f"The bounds of {name} are equal. To hold it fixed, leave it out of parameters.")
        return cls(device, fitted, low, high)

    def density(self, point: Point) -> float:
        return self.device.density * math.exp(point[DENSITY])

    def mean_free_path(self, opacity: float) -> float:
        return _mean_chord(self.device) * (1 / opacity - 1) if opacity > 0 else math.inf

    def values(self, point: Point) -> dict[str, float]:
        """The fitted parameters at a point, in the units of `UNITS`."""
        plain = point.copy()
        plain[DENSITY], plain[OPACITY] = self.density(point), self.mean_free_path(point[OPACITY])
        return {NAMES[index]: float(plain[index]) for index in self.fitted}

    def errors(self, point: Point, spread: Point) -> dict[str, float]:
        """The errors of those parameters, from the `spread` of each coordinate."""
        plain = spread.copy()
        plain[DENSITY] *= abs(self.density(point))
        plain[OPACITY] = spread[OPACITY] * _mean_chord(self.device) / point[OPACITY] ** 2 if point[OPACITY] else np.inf
        return {NAMES[index]: float(plain[index]) for index in self.fitted}


def _indices(names: Any) -> list[int]:
    names = [names] if isinstance(names, str) else names
    accepted = f"Choose from {', '.join(NAMES)}."
    if not isinstance(names, list | tuple) or not names:
        raise TmfError(f"parameters must be a list of one or more names, not {names!r:.80}. {accepted}")
    for name in names:
        if not isinstance(name, str) or name not in NAMES:
            raise TmfError(f"{name!r} is not a parameter that can be fitted. {accepted}")
    return [NAMES.index(name) for name in dict.fromkeys(names)]


def _coordinate(device: Device, index: int, value: units.Quantity) -> float:
    name = f"A bound of {NAMES[index]}"
    if index == DENSITY:
        density = units.number(value, "cm^-2", name)
        graphene.check_density(density)
        if density * device.density < 0:
            raise TmfError(f"{name} is {density:g} cm⁻², but must have the sign of the device's, {device.density:g}.")
        return math.log(density / device.density)
    if index == SPECULARITY:
        return units.ratio(value, name, 0, 1)
    if index == OPACITY:
        return _opacity(device, units.positive(value, "um", name, infinite=True))
    return units.number(value, "T", name)


def _mean_chord(device: Device) -> float:
    return math.pi * device.body.area / device.body.length


def _opacity(device: Device, mean_free_path: float) -> float:
    return 1 / (1 + mean_free_path / _mean_chord(device))
