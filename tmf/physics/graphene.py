"""Constants of graphene, its Dirac cone and the exact subbands of its ribbons. Lengths in µm, energies in meV."""

import functools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError

T0 = 2800.0  # meV, the hopping
A0 = 0.142e-3  # µm, the bond
A = math.sqrt(3) * A0  # µm, the lattice constant
HBAR_VF = 1.5 * T0 * A0  # meV µm
_E, _H = 1.602176634e-19, 6.62607015e-34  # C and J s, exact in the SI
E_OVER_HBAR = 2 * math.pi * _E / _H * 1e-12  # rad / (T µm²)
RESISTANCE_QUANTUM = _H / (2 * _E**2)  # Ω, h/2e²
BOLTZMANN = 1.380649e-23 / _E * 1e3  # meV / K

Edge = Literal["zigzag", "armchair"]


def fermi_energy(density: Any) -> Any:
    """ε_F = ±ħv_F √(π|n|) in meV, for n in cm⁻²."""
    return np.sign(density) * HBAR_VF * np.sqrt(np.pi * np.abs(density) * 1e-8)


def density(energy: Any) -> Any:
    """n in cm⁻² at a Fermi energy in meV; negative for holes."""
    return np.sign(energy) * (energy / HBAR_VF) ** 2 / np.pi * 1e8


def wave_number(energy: Any) -> Any:
    """k_F in 1/µm."""
    return np.abs(energy) / HBAR_VF


def curvature(B: Any, energy: Any) -> Any:
    """±1/r_c in 1/µm, positive where the carriers turn anticlockwise. The energy must not be zero."""
    return E_OVER_HBAR * HBAR_VF * B / energy


def focusing_field(energy: Any, spacing: float, order: Any = 1) -> Any:
    """|B_p| = 2pħk_F/(ed) in T, for contacts `spacing` µm apart."""
    return 2 * order * wave_number(energy) / (E_OVER_HBAR * spacing)


def check_density(value: float) -> None:
    """Refuse a density in cm⁻² that can only be a slip of units."""
    if 1e6 <= abs(value) <= 1e14:
        return
    if value == 0:
        likely = "There are no carriers at the Dirac point; only a density sweep may pass through it."
    elif abs(value) > 1e14:
        likely = f"If it is in m⁻², write {value * 1e-4:g} or '{value:g} m^-2'."
    else:
        likely = f"If it is in units of 1e12 cm⁻², write {value * 1e12:g}."
    raise TmfError(f"The density {value:g} cm⁻² is outside 1e6 to 1e14 cm⁻² in magnitude. {likely}")


def ribbon_rows(edge: Edge, width: float) -> int:
    """Dimer lines of an armchair ribbon, or chains of a zigzag one, that is `width` µm wide."""
    # The inner rounding keeps the noise of a moved or turned polygon from deciding a tie.
    if edge == "armchair":
        return max(math.floor(round(2 * width / A, 5) + 0.5) - 1, 0)
    return math.floor(round(width / (1.5 * A0), 5) + 0.5)


@functools.lru_cache(maxsize=256)
def thresholds(edge: Edge, rows: int) -> NDArray[np.float64]:
    """The energies below t0 at which a ribbon's channels open, one for each channel, in rising order."""
    if edge == "armchair":
        p = np.arange(1, rows + 1)
        # At p = (N+1)/2 the band is flat, at exactly t0, and carries nothing.
        levels = np.where(3 * p == 2 * (rows + 1), 0, abs(1 + 2 * np.cos(p * np.pi / (rows + 1))))[2 * p > rows + 1]
    else:
        # Subband n is |sin q / sin (N+1)q| for (N+1)q between nπ and (n+1)π, lowest where tan (N+1)q = (N+1) tan q.
        # Each opens in both valleys. The band of edge states is open at every energy.
        n = np.arange(1, (rows + 1) // 2)
        q = (n + 0.5) * np.pi / (rows + 1)
        for _ in range(20):
            q = (n * np.pi + np.arctan((rows + 1) * np.tan(q))) / (rows + 1)
        levels = np.concatenate([np.zeros(min(rows, 1)), np.repeat(np.sin(q) / abs(np.sin((rows + 1) * q)), 2)])
    levels = T0 * np.sort(levels)
    levels.flags.writeable = False
    return levels


def open_channels(edge: Edge, rows: int, energy: Any) -> Any:
    """N_oc of a ribbon, both valleys counted, at energies below t0 in magnitude."""
    return np.searchsorted(thresholds(edge, rows), np.abs(energy))
