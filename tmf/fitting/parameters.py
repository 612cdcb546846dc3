"""The parameters of a fit, their search ranges, and the smooth coordinates in which they are searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import carriers, mouths
from tmf.device.description import Device
from tmf.fitting.data import Bins, Data, Floats
from tmf.physics import graphene

DENSITY, PER_VOLT, NEUTRALITY, SPECULARITY, OPACITY, ANGLE, FIELD_OFFSET, LAG, RESISTANCE_OFFSET, AMPLITUDE = range(10)
TRACED = [SPECULARITY, OPACITY, ANGLE]  # the coordinates whose change needs new rays
LINEAR = [RESISTANCE_OFFSET, AMPLITUDE]
# For each parameter that a user can name, its coordinate and its unit.
PARAMETERS = {
    "density": (DENSITY, "cm⁻²"),
    "density_per_volt": (PER_VOLT, "cm⁻²/V"),
    "neutrality_voltage": (NEUTRALITY, "V"),
    "specularity": (SPECULARITY, ""),
    "mean_free_path": (OPACITY, "µm"),
    "mobility": (OPACITY, "cm²/Vs"),
    "crystal_angle": (ANGLE, "°"),
    "field_offset": (FIELD_OFFSET, "T"),
    "resistance_offset": (RESISTANCE_OFFSET, "Ω"),
    "amplitude": (AMPLITUDE, ""),
}
_SPELT = {"crystal_angle": "degree", "density_per_volt": "cm^-2/V"}  # as `units` knows them
MOST_OPAQUE = 0.8  # of the usual search: a mean free path of a quarter of the mean chord

Point = Floats  # one number for each coordinate


@dataclass(frozen=True, eq=False)
class Space:
    """A box of coordinates. A parameter that is held has the same low and high.

    The density's coordinate is log(n/n_start). That of the mean free path or the mobility is the opacity L/(L + ℓ) at
    the device's own density, with L the body's mean chord; in it the curve is smooth down to the clean limit at 0. The
    other parameters are their own coordinates. The lag is fitted unasked, wherever the data can show it.
    """

    device: Device
    gates: Floats | None  # V, for each line of a map
    fitted: dict[str, int]  # the coordinate of each name, in the user's order
    low: Point
    high: Point
    period: float  # degrees by which the crystal can turn with no effect; 0 if its angle is held
    contact: float  # µm, the narrowest mouth among the current and voltage leads

    @classmethod
    def of(cls, device: Device, data: Data, names: Any, bounds: Any) -> "Space":
        """The space that a user's `parameters` and `bounds` ask for."""
        fitted = _coordinates(names)
        _check_gate_names(fitted, data)
        period = _period(device) if "crystal_angle" in fitted else 0
        span = np.ptp(data.B)
        start = np.zeros(AMPLITUDE + 1)
        start[TRACED] = device.specularity, opacity(device, device.mean_free_path), device.crystal_angle
        start[AMPLITUDE] = 1
        usual = {
            DENSITY: (-math.log(3), math.log(3)),
            SPECULARITY: (0, 1),
            OPACITY: (0, max(MOST_OPAQUE, (1 + start[OPACITY]) / 2)),
            ANGLE: start[ANGLE] + (period / 2 + angle_step(period)) * np.array([-1, 1]),
            FIELD_OFFSET: (-span / 10, span / 10),
            LAG: (-span / 20, span / 20),
        }
        low, high = start.copy(), start.copy()
        for index in [*fitted.values(), *[LAG] * bool(data.direction.any())]:
            low[index], high[index] = usual.get(index, (-math.inf, math.inf))
        if not isinstance(bounds, Mapping | None):
            raise TmfError(f"bounds must be a mapping, such as {{'density': (2e11, 6e11)}}, not {bounds!r:.80}.")
        for name, pair in (bounds or {}).items():
            allowed = [name for name, index in fitted.items() if index not in LINEAR]
            if name not in allowed:
                raise TmfError(f"bounds names {name!r}, but in this fit only {allowed} can be bounded.")
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise TmfError(f"The bounds of {name} must be two values, not {pair!r:.80}.")
            index = fitted[name]
            low[index], high[index] = sorted(_coordinate(device, name, value) for value in pair)
            if high[index] - low[index] < 1e-9:
                raise TmfError(f"The bounds of {name} are equal. To hold it fixed, leave it out of parameters.")
        if high[ANGLE] - low[ANGLE] > 480:
            raise TmfError("The bounds of crystal_angle span more than a full turn.")
        measuring = {*device.current, *device.voltage}
        contact = min(mouth.length for mouth in mouths.mouths(device) if mouth.name in measuring)
        return cls(device, data.gates, fitted, low, high, period, contact)

    @property
    def free(self) -> list[int]:
        """The coordinates that are not held."""
        return np.flatnonzero(self.low < self.high).tolist()

    @property
    def has_mobility(self) -> bool:
        """Whether the mean free path grows with the density."""
        return "mobility" in self.fitted or bool(self.device.mobility and "mean_free_path" not in self.fitted)

    @property
    def least_density(self) -> float:
        """Below this a contact has less than one channel, and a line of a map is left out."""
        return math.pi / (2 * self.device.material.valleys * self.contact**2) * 1e8

    def start(self) -> Point:
        """The point of the box that is nearest to 0, with an amplitude of 1."""
        return np.eye(len(self.low))[AMPLITUDE].clip(self.low, self.high)

    def densities(self, point: Point) -> Floats:
        """That of each line, in cm⁻²."""
        if self.gates is None:
            return np.array([self.device.density * math.exp(point[DENSITY])])
        return point[PER_VOLT] * (self.gates - point[NEUTRALITY])

    def solved_densities(self, point: Point) -> Floats:
        """The same, but for a map no lower than `least_density`, so that every line has a curve."""
        densities = self.densities(point)
        return densities if self.gates is None else np.copysign(abs(densities).clip(self.least_density), densities)

    def wave_numbers(self, point: Point) -> Floats:
        """k_F in 1/µm at those densities."""
        return np.sqrt(2e-8 * math.pi * abs(self.solved_densities(point)) / self.device.material.valleys)

    def settings(self, traced: Floats, density: float) -> Floats:
        """Rows of the coordinates `TRACED`, as they are at a density."""
        result = np.array(traced, float, ndmin=2)
        if self.has_mobility:
            column = result[:, TRACED.index(OPACITY)]
            column /= column + (1 - column) * math.sqrt(abs(density / self.device.density))
        return result

    def values(self, point: Point) -> dict[str, float]:
        """The fitted parameters at a point, in their units."""
        plain = point.copy()
        plain[DENSITY] = self.densities(point)[0]
        plain[OPACITY] = mean_free_path(self.device, point[OPACITY]) / self._path_unit
        if self.high[ANGLE] - self.low[ANGLE] > self.period > 0:
            middle = (self.low[ANGLE] + self.high[ANGLE]) / 2
            plain[ANGLE] = middle + math.remainder(point[ANGLE] - middle, self.period)
        return {name: float(plain[index]) for name, index in self.fitted.items()}

    def errors(self, point: Point, spread: Point) -> dict[str, float]:
        """The errors of those parameters, from the `spread` of each coordinate."""
        plain = spread.copy()
        plain[DENSITY] *= abs(self.device.density) * math.exp(point[DENSITY])
        length = _mean_chord(self.device) / self._path_unit
        plain[OPACITY] = spread[OPACITY] * length / point[OPACITY] ** 2 if point[OPACITY] else np.inf
        return {name: float(plain[index]) for name, index in self.fitted.items()}

    @property
    def _path_unit(self) -> float:
        """The mean free path in µm that one unit of the fitted parameter stands for."""
        return _path_per_mobility(self.device) if "mobility" in self.fitted else 1.0


def true_fields(point: Point, bins: Bins) -> Floats:
    """The fields that the sample felt when the magnet read those of the bins."""
    return bins.B - point[FIELD_OFFSET] - point[LAG] * bins.direction


def opacity(device: Device, mean_free_path: float) -> float:
    return 1 / (1 + mean_free_path / _mean_chord(device))


def mean_free_path(device: Device, opacity: float) -> float:
    return _mean_chord(device) * (1 / opacity - 1) if opacity > 0 else math.inf


def angle_step(period: float) -> float:
    """The degrees between the crystal angles that are traced for the search."""
    return min(period / 12, 10)


def _mean_chord(device: Device) -> float:
    return math.pi * device.body.area / device.body.length


def _path_per_mobility(device: Device) -> float:
    return float(carriers.mean_free_path(1.0, device.density, device.material))


def _coordinates(names: Any) -> dict[str, int]:
    names = [names] if isinstance(names, str) else names
    accepted = f"Choose from {', '.join(PARAMETERS)}."
    if not isinstance(names, list | tuple) or not names:
        raise TmfError(f"parameters must be a list of one or more names, not {names!r:.80}. {accepted}")
    for name in names:
        if not isinstance(name, str) or name not in PARAMETERS:
            raise TmfError(f"{name!r} is not a parameter that can be fitted. {accepted}")
    if "mobility" in names and "mean_free_path" in names:
        raise TmfError("Fit one of mean_free_path and mobility, not both.")
    return {name: PARAMETERS[name][0] for name in names}


def _check_gate_names(fitted: Mapping[str, int], data: Data) -> None:
    if data.gates is None:
        if "density_per_volt" in fitted or "neutrality_voltage" in fitted:
            raise TmfError(
                "density_per_volt and neutrality_voltage need a map of two or more gate voltages, as from "
                "tmf.read_trace(path, gate=...), but the trace has one line. Fit density instead."
            )
    elif "density" in fitted or "density_per_volt" not in fitted:
        raise TmfError(
            f"The trace is a map of {len(data.gates)} lines, from {data.gates.min():g} to {data.gates.max():g} V, "
            "which a fit does not pool. Fit the parameters density_per_volt and neutrality_voltage in place of "
            "density, or fit one line, such as trace[trace.line == 0]."
        )


def _coordinate(device: Device, name: str, value: units.Quantity) -> float:
    what = f"A bound of {name}"
    if name == "density":
        density = units.number(value, "cm^-2", what)
        graphene.check_density(density)
        if density * device.density < 0:
            raise TmfError(f"{what} is {density:g} cm⁻², but must have the sign of the device's, {device.density:g}.")
        return math.log(density / device.density)
    if name == "specularity":
        return units.ratio(value, what, 0, 1)
    if name == "mean_free_path":
        return opacity(device, units.positive(value, "um", what, infinite=True))
    if name == "mobility":
        return opacity(device, carriers.mobility(value) * _path_per_mobility(device)) if value != math.inf else 0
    return units.number(value, _SPELT.get(name, PARAMETERS[name][1]), what)


def _period(device: Device) -> float:
    material = device.material
    if material.circular or (period := material.fermi_surface(float(material.fermi_energy(device.density))).period) < 1:
        raise TmfError(
            "crystal_angle cannot be fitted: this material's Fermi contour is a circle, so the billiard does not "
            "depend on it."
        )
    return period
