"""A device's carriers from a user's words: their density or Fermi energy, and their mean free path or mobility."""

import math
import re
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.materials import Material
from tmf.physics import graphene

_MOBILITY = re.compile(r"(.*?)\s*(c?m)\s*(?:\^2|\*\*2|²|2)\s*/\s*\(?V[\s·*/]*s\)?\s*")


def density_and_energy(
    density: units.Quantity, energy: units.Quantity, material: Material, *, may_be_neutral: bool
) -> dict[str, float]:
    """The density in cm⁻² and the Fermi energy in meV, from the one of them that is given."""
    if (density is None) == (energy is None):
        raise TmfError("Give exactly one of density (cm⁻²) and fermi_energy (meV), such as density=4e11.")
    if energy is None:
        density = units.number(density, "cm^-2", "density")
        if density or not may_be_neutral:
            graphene.check_density(density)
        level = float(material.fermi_energy(density))
        return {"density": density, "fermi_energy": level if material.has_band else math.nan}
    if not material.has_band:
        raise TmfError("A Contour from points has no band, and so no Fermi energy. Give density instead.")
    energy = units.number(energy, "meV", "fermi_energy")
    density = float(material.density(energy))
    if not 1e6 * (1 - 1e-12) <= abs(density) <= 1e14 * (1 + 1e-12) and (energy or not may_be_neutral):
        likely = f" If it is in eV, write {energy * 1e3:g} or '{energy:g} eV'." if 0 < abs(density) < 1e6 else ""
        likely = " The material has no states there." if energy and not density else likely
        raise TmfError(
            f"fermi_energy is {energy:g} meV, a density of {density:.3g} cm⁻², which is outside 1e6 to 1e14 cm⁻² in "
            f"magnitude.{likely}"
        )
    return {"density": density, "fermi_energy": energy}


def mobility(value: units.Quantity) -> float:
    """A mobility in cm²/Vs."""
    factor = 1.0
    if hasattr(value, "m_as"):  # a pint quantity
        try:
            value = value.m_as("cm^2/(V*s)")
        except TypeError:
            raise TmfError(f"mobility is given in {value.units}, which does not convert to cm²/Vs.") from None
    elif isinstance(value, str) and (match := _MOBILITY.fullmatch(value[:100])):
        value, factor = match[1], 1e4 if match[2] == "m" else 1.0
    if (result := factor * units.positive(value, "cm²/Vs", "mobility")) < 500:
        raise TmfError(f"A mobility of {result:g} cm²/Vs is far from ballistic. For SI units, write '{value} m^2/Vs'.")
    return result


def mean_free_path(mobility: float, density: Any, material: Material) -> Any:
    """ℓ = ħ k_F μ / e in µm, for μ in cm²/Vs. k_F is that of the circle which holds the density, in cm⁻²."""
    wave_number = np.sqrt(2 * math.pi * np.abs(density) * 1e-8 / material.valleys)
    return mobility * 1e-4 * wave_number / graphene.E_OVER_HBAR
