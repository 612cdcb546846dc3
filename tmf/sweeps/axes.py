"""The fields, densities and temperatures of a sweep, checked and in plain units."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import focusing
from tmf.device.description import Device, check_device
from tmf.physics import graphene

_STRONGEST = 1e4  # T; the magnetic length is then one lattice constant
_HOTTEST = 2000.0  # K


@dataclass(frozen=True, eq=False)
class Axes:
    """What a sweep runs over. Every array is 1-D, in the user's order, and read-only."""

    B: NDArray[np.float64]  # T
    density: NDArray[np.float64]  # cm⁻²
    fermi_energy: NDArray[np.float64]  # meV, one for each density
    temperature: NDArray[np.float64]  # K
    dims: tuple[str, ...]  # those of "density", "temperature" and "B" that are dimensions of the result

    @classmethod
    def of(
        cls, device: Device, B: units.Quantity, *, density: units.Quantity = None, temperature: units.Quantity = 0
    ) -> "Axes":
        """The axes that a user's arguments ask for. An array is a dimension and a number is not, but B always is.

        `B=None` takes `default_fields`, and `density=None` the device's own.
        """
        check_device(device)
        if density is None:
            densities, energies = np.array(device.density), np.array(device.fermi_energy)
        else:
            densities = _densities(density)
            energies = graphene.fermi_energy(densities)
        temperatures = _values(temperature, "K", "temperature")
        if temperatures.min() < 0 or temperatures.max() > _HOTTEST:
            worst = temperatures.min() if temperatures.min() < 0 else temperatures.max()
            raise TmfError(f"temperature must be from 0 to {_HOTTEST:g} K, not {worst:g} K.")
        fields = default_fields(device, energies) if B is None else _values(B, "T", "B")
        if (strongest := abs(fields).max()) > _STRONGEST:
            raise TmfError(f"B reaches {strongest:g} T, and {_STRONGEST:g} T is the most. Is it in mT, G or Oe?")
        check_points(fields.size * densities.size * temperatures.size)
        swept = [name for name, values in (("density", densities), ("temperature", temperatures)) if values.ndim]
        return cls(_frozen(fields), _frozen(densities), _frozen(energies), _frozen(temperatures), (*swept, "B"))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of densities, temperatures and fields."""
        return len(self.density), len(self.temperature), len(self.B)


def check_points(count: float) -> None:
    """Refuse a sweep of `count` points, or of that many solves, if it is past the limit."""
    limits.check(count, limits.SWEEP_POINTS, "points in the sweep", "Use fewer, or split it into several runs.")


def default_fields(device: Device, energies: NDArray[np.float64]) -> NDArray[np.float64]:
    """About a hundred fields in T, on a round step through 0, that show the device's ballistic features.

    Leads that focus get the first two peaks and a little of the other sign. Any other device gets both signs, up
    to a cyclotron radius of a quarter of its width.
    """
    extremes = [float(np.min(energies)), float(np.max(energies))]
    if focusing.spacing(device):
        ends = np.outer([focusing.first_field(device, energy) or 0.0 for energy in extremes], (-0.68, 2.71))
    else:
        width = 2 * shapely.maximum_inscribed_circle(device.body).length
        ends = np.outer(graphene.focusing_field(np.array(extremes), width), (-2, 2))
    ends = ends.clip(-0.9 * _STRONGEST, 0.9 * _STRONGEST)
    wanted = np.ptp(ends) / 100
    decade = math.floor(math.log10(wanted))
    step = min((digits * 10.0**decade for digits in (1, 2, 2.5, 5, 10)), key=lambda size: abs(math.log(size / wanted)))
    return np.round(step * np.arange(round(ends.min() / step), round(ends.max() / step) + 1), 1 - decade)


def _values(value: units.Quantity, unit: str, name: str) -> NDArray[np.float64]:
    if isinstance(value, list | tuple | range):  # before each item is looked at
        check_points(len(value))
    values = units.array(value, unit, name)
    if values.ndim > 1 or not values.size:
        raise TmfError(f"{name} must be a number or a flat list of one or more, but its shape is {values.shape}.")
    return values


def _densities(density: units.Quantity) -> NDArray[np.float64]:
    values = _values(density, "cm^-2", "density")
    largest = values.flat[abs(values).argmax()]
    graphene.check_density(largest)
    # The middle of an evenly spaced sweep misses zero by rounding.
    return np.where(abs(values) < 1e-12 * abs(largest), 0.0, values)


def _frozen(values: NDArray[np.float64]) -> NDArray[np.float64]:
    result = np.atleast_1d(values) + 0.0  # a copy, without negative zeros
    result.flags.writeable = False
    return result
