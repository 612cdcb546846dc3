"""Focusing bars with perfect edges, named by their dimensionless numbers, and their quantum curves."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import tmf
from tmf.physics import graphene

CURVES = Path(__file__).parent / "output" / "perfect_bars"  # a curve found here is not computed again


class Bar(NamedTuple):
    """A focusing bar with probes of width w, a distance d apart."""

    k_d: float  # k_F d
    w_over_d: float
    crystal_angle: float = 0
    warmth: float = 0  # kT/ε_F
    fields: int = 46  # from 0 to 2.7 times the first focusing field
    spacing: float = 0.3  # d in µm
    width: float = 1.5  # in units of d, as is `end`
    end: float = 1.2  # from a probe's centre to the nearer end of the bar

    @property
    def device(self) -> tmf.Device:
        d = self.spacing
        return tmf.presets.focusing_bar(
            spacing=d,
            probe_width=self.w_over_d * d,
            width=self.width * d,
            left=self.end * d,
            right=self.end * d,
            crystal_angle=self.crystal_angle,
            density=(self.k_d / d) ** 2 / math.pi * 1e8,
        )

    @property
    def kelvin(self) -> float:
        return self.warmth * self.device.fermi_energy / graphene.BOLTZMANN

    @property
    def name(self) -> str:
        return "_".join(f"{number:g}" for number in self)

    def curve(self, folder: Path = CURVES) -> xr.DataArray:
        """R(B) of the unscaled lattice."""
        path = folder / f"{self.name}.nc"
        if not path.exists():
            B = np.linspace(0, 2.7, self.fields) * graphene.focusing_field(self.device.fermi_energy, self.spacing)
            result = tmf.quantum.transmission(self.device, B, temperature=self.kelvin, tolerance=1e-3, workers=1)
            folder.mkdir(parents=True, exist_ok=True)
            tmf.save(result, path)
        return tmf.load(path).resistance.reset_coords(drop=True)
