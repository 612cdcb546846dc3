"""Where a device should focus, given its material and the density that its gates leave along the orbits."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import focusing
from tmf.device.description import Device, check_device
from tmf.device.mouths import mouths

_UNIFORM = 0.03  # of the local Fermi energy: the most by which it may differ from its mean along the orbits
_POINTS = 41  # across the orbits, at which it is looked at


def focusing_fields(device: Device, *, orders: int = 3) -> NDArray[np.float64]:
    """B_p = 2pħk_F/(ed) in T for p = 1 to `orders`, with the sign at which this device focuses.

    d is the distance between the centres of a current lead and a voltage lead on one straight edge. k_F is that of the
    device's material, at the density between the two leads. A gate that makes it vary there is refused. If the
    Fermi contour has several sheets, these are the fields of the one that carries the most current.
    """
    check_device(device)
    if focusing.spacing(device) is None:
        raise TmfError(
            f"No current lead {device.current} shares a straight edge with a voltage lead {device.voltage}, "
            "so nothing focuses."
        )
    if not (series := FirstFields(device)({})):
        raise TmfError(
            "This device has no focusing fields: its carriers have no one orbit between the two leads, as when a gate "
            "or the potential changes the density there."
        )
    return series[0] * np.arange(1.0, units.count(orders, "orders") + 1)


class FirstFields:
    """B_1 of a device at each setting of a sweep. Puddles have no mean, and are left out."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._at_energy = functools.cache(functools.partial(focusing.first_fields, device))
        self._coverages: list[NDArray[np.float64]] = []
        self._sampled = np.zeros(1)
        if (device.gates or device._sampled) and (spacing := focusing.spacing(device)):
            x, y = _under_orbits(device, abs(spacing))
            self._coverages = [coverage(x, y) for coverage in device._coverages]
            self._sampled = device._sampled(x, y) if device._sampled else self._sampled

    def __call__(self, setting: Mapping[Any, Any]) -> list[float]:
        """B_1 in T of each series of peaks, the strongest first. `setting` may hold ``density`` and gates, in cm⁻²."""
        device, energy = self._device, self._device.material.fermi_energy
        density = float(setting.get("density", device.density))
        own = density == device.density and device.material.has_band  # in a gap, the density does not tell the energy
        level = device.fermi_energy if own else energy(density)
        local = level - self._sampled
        for name, gate, coverage in zip(device.gates, device._gate_energies, self._coverages, strict=False):
            local = local - (level - (energy(float(setting[name])) if name in setting else gate)) * coverage
        mean = float(local.mean())
        return self._at_energy(mean) if abs(local - mean).max() <= _UNIFORM * abs(mean) else []


def _under_orbits(device: Device, spacing: float) -> NDArray[np.float64]:
    """x and y of points that fill the half disc between the two leads that focus, which holds every order's orbit."""
    centres = {mouth.name: complex(*mouth.runs[0][[0, -1]].mean(0)) for mouth in mouths(device)}
    pairs = [(centres[i], centres[j]) for i, j in itertools.product(device.current, device.voltage)]
    start, end = min(pairs, key=lambda pair: round(abs(abs(pair[1] - pair[0]) / spacing - 1), 6))
    square = np.add.outer(np.linspace(-1, 1, _POINTS), 1j * np.linspace(-1, 1, _POINTS - 1))
    points = (start + end + (end - start) * square[abs(square) <= 1]) / 2
    inside = shapely.contains_xy(device.body, points.real, points.imag)
    return np.array([points.real, points.imag])[:, inside if inside.any() else slice(None)]
