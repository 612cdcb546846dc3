"""The density that a gate voltage should give, from the dielectric and the material's own density of states."""

import contextlib
import math

import numpy as np
from numpy.typing import NDArray
from scipy import constants, optimize

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.materials import Graphene, Material


def gate_density(
    voltage: units.Quantity,
    *,
    thickness: units.Quantity,
    permittivity: units.Quantity,
    neutrality_voltage: units.Quantity = 0,
    material: Material | None = None,
) -> float | NDArray[np.float64]:
    """The density in cm⁻² that a plane gate draws in, with the quantum capacitance.

    It solves voltage − neutrality_voltage = e n/C + ε_F(n)/e, where 1/C = Σ thickness/(ε₀ permittivity).

    Parameters
    ----------
    voltage : float or array
        Of the gate, in V.
    thickness : float, str or list
        Of the dielectric in µm, or with a unit as in "300 nm". A list is a stack of layers.
    permittivity : float or list
        The relative permittivity of each layer across its plane, such as 3.9 for SiO₂.
    neutrality_voltage : float
        In V.
    material : optional
        One of `tmf.materials`, by default monolayer graphene. One with no band has no quantum capacitance.

    Returns
    -------
    float or array
        In the shape of `voltage`, and negative for holes.
    """
    material = Graphene() if material is None else material
    if not isinstance(material, Material):
        raise TmfError(f"material must be like tmf.materials.Parabolic(mass=0.067), not {material!r:.80}.")
    per_volt = geometric_density_per_volt(thickness, permittivity)
    volts = units.array(voltage, "V", "voltage") - units.number(neutrality_voltage, "V", "neutrality_voltage")

    zero = _neutral_energy(material)

    def excess(density: float, volt: float) -> float:
        """The volts that a density would take, beyond those that there are."""
        energy = float(material.fermi_energy(density)) - zero if density and material.has_band else 0
        return density / per_volt + energy / 1e3 - volt

    def density(volt: float) -> float:
        return optimize.brentq(excess, 0, (1 + 1e-9) * per_volt * volt, (volt,), xtol=1e-3) if volt else 0.0

    result = np.vectorize(density, [float])(volts)
    return result if result.ndim else float(result)


def geometric_density_per_volt(thickness: units.Quantity, permittivity: units.Quantity) -> float:
    """C/e in cm⁻²/V of a stack of dielectrics."""
    layers = np.atleast_1d(units.array(thickness, "um", "thickness"))
    relative = np.atleast_1d(units.array(permittivity, "dimensionless", "permittivity"))
    if layers.ndim > 1 or not layers.size or relative.shape not in ((1,), layers.shape):
        raise TmfError(f"thickness has {layers.size} layers and permittivity {relative.size}. Give one for each layer.")
    if not 1e-4 <= layers.min() <= layers.max() <= 1e4:
        worst = max(layers, key=lambda size: abs(math.log(size)) if size > 0 else math.inf)
        raise TmfError(f"A thickness of {worst:g} µm is outside 0.1 nm to 1 cm. Give it with its unit, as '300 nm'.")
    if relative.min() < 1:
        raise TmfError(f"permittivity is relative to the vacuum's and at least 1, such as 3.9, not {relative.min():g}.")
    return float(constants.epsilon_0 / constants.e / (1e-6 * layers / relative).sum() * 1e-4)


def _neutral_energy(material: Material) -> float:
    """ε_F at neutrality: the middle of the gap, or the edge of a band that has only one kind of carrier."""
    edges = []
    for density in -1e6, 1e6:
        with contextlib.suppress(TmfError):
            edges.append(float(material.fermi_energy(density)))
    return float(np.mean(edges))
