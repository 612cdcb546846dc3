"""The fields, temperatures and device settings of a sweep, checked and in plain units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import carriers, focusing
from tmf.device import gates as gating
from tmf.device.description import Device, check_device, has_potential
from tmf.materials.material import Material
from tmf.physics import graphene

_STRONGEST = 1e4  # T; the magnetic length is then one lattice constant
_HOTTEST = 2000.0  # K


@dataclass(frozen=True, eq=False)
class Axes:
    """What a sweep runs over. Every array is in the user's order, and read-only.

    A *setting* is one combination of a density, the gates' values, a specularity and a mean free path. The models run
    over the flat list of settings, and `datasets.dataset` folds that list back into the user's dimensions.
    """

    B: NDArray[np.float64]  # T
    temperature: NDArray[np.float64]  # K
    energy_step: float | None  # meV, the widest spacing of the thermal energies
    density: NDArray[np.float64]  # cm⁻², for each setting
    fermi_energy: NDArray[np.float64]  # meV, for each setting; a mere label if the material has no band
    gate_energies: NDArray[np.float64]  # meV, setting × gate
    specularity: NDArray[np.float64]  # for each setting
    mean_free_path: NDArray[np.float64]  # µm, for each setting
    varied: Mapping[str, NDArray[np.float64]]  # the density and whatever else was given, slowest first
    dims: tuple[str, ...]  # those of `varied`, "temperature" and "B" that are dimensions of the result
    has_potential: bool
    material: Material

    @classmethod
    def of(
        cls,
        device: Device,
        B: units.Quantity,
        *,
        density: units.Quantity = None,
        temperature: units.Quantity = 0,
        energy_step: units.Quantity = None,
        gates: Mapping[str, units.Quantity] | None = None,
        specularity: units.Quantity = None,
        mean_free_path: units.Quantity = None,
    ) -> "Axes":
        """The axes that a user's arguments ask for. An array is a dimension and a number is not, but B always is.

        `B=None` takes `default_fields`, and any other None the device's own value.
        """
        check_device(device)
        varied = {"density": np.array(device.density) if density is None else _densities(density, device)}
        varied |= _gate_densities(device, gates) | _disorder(specularity, mean_free_path)
        temperatures = _values(temperature, "K", "temperature")
        if temperatures.min() < 0 or temperatures.max() > _HOTTEST:
            worst = temperatures.min() if temperatures.min() < 0 else temperatures.max()
            raise TmfError(f"temperature must be from 0 to {_HOTTEST:g} K, not {worst:g} K.")
        check_points(count := math.prod(values.size for values in varied.values()))
        flat = dict(zip(varied, map(np.ravel, np.meshgrid(*varied.values(), indexing="ij")), strict=True))

        material = device.material
        if temperatures.any() and not material.has_band:
            raise TmfError(
                "A Contour from points has no band, and so no temperature. Use temperature=0, or give the band with "
                "Contour.from_band."
            )
        as_given = density is None and material.has_band
        energies = np.full(count, device.fermi_energy) if as_given else material.fermi_energy(flat["density"])
        gate_energies = np.tile(np.array(device._gate_energies, float), (count, 1))
        for column, name in enumerate(device.gates):
            if name in flat:
                gate_energies[:, column] = material.fermi_energy(flat[name])
        paths = np.full(count, device.mean_free_path)
        if device.mobility:
            paths = carriers.mean_free_path(device.mobility, flat["density"], material)

        if B is None:
            neutral = not flat["density"].any()
            fields = default_fields(device, _typical_energies(device, gate_energies) if neutral else energies)
        else:
            fields = _values(B, "T", "B")
        if (strongest := abs(fields).max()) > _STRONGEST:
            raise TmfError(f"B reaches {strongest:g} T, and {_STRONGEST:g} T is the most. Is it in mT, G or Oe?")
        check_points(fields.size * count * temperatures.size)
        return cls(
            _frozen(fields),
            _frozen(temperatures),
            None if energy_step is None else units.positive(energy_step, "meV", "energy_step"),
            _frozen(flat["density"]),
            _frozen(energies),
            _frozen(gate_energies),
            _frozen(flat.get("specularity", np.full(count, device.specularity))),
            _frozen(flat.get("mean_free_path", paths)),
            {name: _frozen(values) for name, values in varied.items()},
            (*(name for name, values in {**varied, "temperature": temperatures}.items() if values.ndim), "B"),
            has_potential(device),
            material,
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of settings, temperatures and fields."""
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
        ends = np.outer(
            [B for energy in extremes for B in focusing.first_fields(device, energy) or [0.0]], (-0.68, 2.71)
        )
    else:
        width = 2 * shapely.maximum_inscribed_circle(device.body).length
        ends = np.outer(focusing.diameter_field(device, np.array(extremes), width), (-2, 2))
    ends = ends.clip(-0.9 * _STRONGEST, 0.9 * _STRONGEST)
    wanted = np.ptp(ends) / 100
    decade = math.floor(math.log10(wanted))
    step = min((digits * 10.0**decade for digits in (1, 2, 2.5, 5, 10)), key=lambda size: abs(math.log(size / wanted)))
    return np.round(step * np.arange(round(ends.min() / step), round(ends.max() / step) + 1), 1 - decade)


def _typical_energies(device: Device, gate_energies: NDArray[np.float64]) -> NDArray[np.float64]:
    """Where the device itself is neutral, the energies that its carriers have: those that the potential gives."""
    disorder = device.puddles.rms if device.puddles else 0.0
    sampled = abs(device._sampled.values).max() if device._sampled else 0.0
    return gate_energies.ravel() if gate_energies.any() else np.array([max(disorder, sampled, 1.0)])


def _values(value: units.Quantity, unit: str, name: str) -> NDArray[np.float64]:
    if isinstance(value, list | tuple | range):  # before each item is looked at
        check_points(len(value))
    return _flat(units.array(value, unit, name), name)


def _flat(values: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    if values.ndim > 1 or not values.size:
        raise TmfError(f"{name} must be a number or a flat list of one or more, but its shape is {values.shape}.")
    return values


def _densities(density: units.Quantity, device: Device) -> NDArray[np.float64]:
    values = _values(density, "cm^-2", "density")
    largest = values.flat[abs(values).argmax()]
    if largest or not has_potential(device):
        graphene.check_density(largest)
    # The middle of an evenly spaced sweep misses zero by rounding.
    return np.where(abs(values) < 1e-12 * abs(largest), 0.0, values)


def _gate_densities(device: Device, gates: Mapping[str, units.Quantity] | None) -> dict[str, NDArray[np.float64]]:
    if gates is None:
        return {}
    if not isinstance(gates, Mapping) or any(isinstance(values, gating.Gate) for values in gates.values()):
        raise TmfError("Here gates maps the names of the device's gates to densities, such as {'top': [-4e11, 4e11]}.")
    for name in gates:
        if name not in device.gates:
            known = f"The gates are {', '.join(map(repr, device.gates))}." if device.gates else "The device has none."
            raise TmfError(f"There is no gate {name!r}. {known}")
    labels = {name: f"The density of gate {name!r}" for name in gates}
    return {name: gating.densities(_values(gates[name], "cm^-2", label), label) for name, label in labels.items()}


def _disorder(specularity: units.Quantity, mean_free_path: units.Quantity) -> dict[str, NDArray[np.float64]]:
    found = {}
    if specularity is not None:
        found["specularity"] = _values(specularity, "dimensionless", "specularity")
        for value in found["specularity"].min(), found["specularity"].max():
            units.ratio(float(value), "specularity", 0, 1)
    if mean_free_path is not None:
        paths = units.array(mean_free_path, "um", "mean_free_path", infinite=True)
        found["mean_free_path"] = _flat(paths, "mean_free_path")
        units.positive(paths.min(), "um", "mean_free_path", infinite=True)
    return found


def _frozen(values: NDArray[np.float64]) -> NDArray[np.float64]:
    result = np.atleast_1d(values) + 0.0  # a copy, without negative zeros
    result.flags.writeable = False
    return result
