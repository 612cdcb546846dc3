"""A user's options for the quantum model, checked, with the lattice and the energies that they lead to."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.device.description import Device, has_potential
from tmf.device.mouths import Mouth
from tmf.materials import Graphene
from tmf.physics import graphene
from tmf.quantum.affordable_scale import Budget, Cost
from tmf.quantum.kwant_engine import require_kwant
from tmf.quantum.lattice import ribbons
from tmf.quantum.lattice import roughness as rough
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.scaling import Scaling
from tmf.quantum.tiles import resolution
from tmf.sweeps import thermal
from tmf.sweeps.axes import Axes, check_points

_DEEP = 0.1  # a lead that pokes further into the body than this, for its width, gets a warning


Engine = Literal["tiles", "kwant"]


@dataclass(frozen=True)
class QuantumOptions:
    """The options of `transmission` that decide the lattice and how it is solved."""

    engine: Engine
    scale: float | None
    tolerance: float
    scaled_energy: float | None  # meV
    roughness: Roughness | None
    samples: int | None
    seed: int

    @staticmethod
    def of(
        device: Device,
        *,
        engine: Engine = "tiles",
        scale: float | None = None,
        tolerance: float | None = None,
        scaled_energy: units.Quantity = None,
        roughness: Roughness | None = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> "QuantumOptions":
        """A user's options, checked."""
        if not isinstance(engine, str) or engine not in ("tiles", "kwant"):
            raise TmfError(f"engine must be 'tiles' or 'kwant', not {engine!r}.")
        if tolerance is None:
            tolerance = 1e-3 if has_potential(device) else 1e-6
        if 0 < (tolerance := units.ratio(tolerance, "tolerance", 0, 0.1)) < 1e-10:
            raise TmfError(
                f"A tolerance of {tolerance:g} is lost in rounding. Give 1e-10 or more, or 0 for no projection."
            )
        if roughness is not None and not isinstance(roughness, Roughness):
            raise TmfError(
                f"roughness must be a tmf.quantum.Roughness, such as Roughness(runs=(2, 6)), not {roughness!r}."
            )
        if samples is not None and roughness is None and device.puddles is None:
            raise TmfError(
                "samples counts lattices with rough edges or puddles. Give roughness=tmf.quantum.Roughness() too, or "
                "a device with puddles."
            )
        return QuantumOptions(
            engine,
            None if scale is None else units.ratio(scale, "scale", 1),
            tolerance,
            None if scaled_energy is None else units.number(scaled_energy, "meV", "scaled_energy"),
            roughness,
            None if samples is None else units.count(samples, "samples"),
            units.count(seed, "seed", 0),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that is settled before a lattice is built."""

    device: Device
    axes: Axes
    options: QuantumOptions
    mouths: list[Mouth]
    scale: float
    energy_scales: NDArray[np.float64]  # s' for each setting
    windows: list[thermal.Window]
    cost: Cost
    notices: list[str]

    @property
    def energies(self) -> list[NDArray[np.float64]]:
        """For each setting, its window's energies on the lattice, in meV."""
        return [factor * window.energies for factor, window in zip(self.energy_scales, self.windows, strict=True)]

    def channels(self, energy: Any) -> NDArray[np.float64]:
        """N_i at energies on the lattice, with the leads along the last axis."""
        rows = [(mouth.edge, ribbons.scaled_rows(mouth, self.scale)) for mouth in self.mouths]
        return np.stack([graphene.open_channels(*ribbon, energy) for ribbon in rows], axis=-1).astype(float)

    def warn(self) -> None:
        """Tell the caller of the public function what differs from their description."""
        for notice in self.notices:
            warnings.warn(notice, TmfWarning, stacklevel=3)


def pose(device: Device, axes: Axes, options: QuantumOptions) -> Problem:
    """Choose the lattice and the energies, and refuse a job that is too large. It takes a fraction of a second."""
    if not isinstance(device.material, Graphene):
        raise TmfError(
            f"The quantum model is a lattice of monolayer graphene, and cannot solve {type(device.material).__name__}. "
            "Use the classical model."
        )
    engine, scale, tolerance, roughness = options.engine, options.scale, options.tolerance, options.roughness
    found = ribbons.attachable(device)
    highest = float(abs(axes.fermi_energy).max())
    hottest = highest + thermal.REACH * graphene.BOLTZMANN * axes.temperature.max()
    budget = Budget(device, found, engine, resolution.depth_for(tolerance), hottest, float(abs(axes.B).max()))
    scaling = Scaling.of(found, scale or 1)
    if scale is None:
        scaling = budget.finest(scaling, highest)
    elif not budget.fits(scaling.scale):
        raise budget.refusal(scaling, highest)
    if engine == "kwant":
        require_kwant()
    if roughness:
        rough.lengths(roughness, scaling.scale)
    energy_scales = _energy_scales(scaling, axes, options.scaled_energy)
    # A tile has bound states at t0 itself.
    windows = thermal.windows(axes, ceiling=graphene.T0 * (1 - 1e-6) / energy_scales)
    check_points(
        (options.samples or 1) * max(sum(len(w.energies) for w in windows) * len(axes.B), math.prod(axes.shape))
    )

    notices = _notices(device, found, scaling.scale)
    if scale is None and scaling.scale > 1:
        notices.append(
            f"The real lattice is too large for these settings, so it is scaled by s = {scaling.scale:.4g}, at "
            f"{scaling.scaled_energy(highest) / 1000:.3g} eV. Peaks keep their places, but not their exact heights."
        )
    return Problem(
        device, axes, options, found, scaling.scale, energy_scales, windows, budget.at(scaling.scale), notices
    )


def _energy_scales(scaling: Scaling, axes: Axes, scaled_energy: float | None) -> NDArray[np.float64]:
    if scaled_energy is None:
        for energy in sorted(abs(axes.fermi_energy), reverse=True):
            scaling.check(energy)
        return np.array([scaling.energy_scale(energy) for energy in axes.fermi_energy])
    if np.ptp(axes.density):
        raise TmfError("scaled_energy stands for one density, and cannot be given with a density sweep.")
    energy, real = abs(scaled_energy), abs(axes.fermi_energy[0])
    if not 0.01 * real * scaling.scale < energy < graphene.T0 * (1 - 1e-6):
        raise TmfError(
            f"scaled_energy is {energy:g} meV. It must be below t0 = 2800 meV and near s ε_F = "
            f"{real * scaling.scale:.4g} meV. For eV, write it with its unit, such as '1.37 eV'."
        )
    return np.full(len(axes.density), energy / real)


def _notices(device: Device, found: list[Mouth], scale: float) -> list[str]:
    if not any(ribbons.scaled_rows(mouth, scale) for mouth in found):
        raise TmfError(f"At s = {scale:.4g} no lead is two rows of atoms wide. Are the lengths in µm?")
    notices = []
    for mouth in found:
        if abs(mouth.misalignment) > 1:
            notices.append(
                f"Lead {mouth.name!r} is {abs(mouth.misalignment):.3g}° from the nearest lattice direction. The "
                f"quantum model turns it by that much, into a ribbon with {mouth.edge} edges."
            )
        if mouth.depth > _DEEP * mouth.span:
            notices.append(
                f"The mouth of lead {mouth.name!r} is bent, and {mouth.depth:.3g} µm deep. The quantum model starts "
                "its ribbon on the line between the mouth's ends, and keeps the graphene inside that line."
            )
    if device.specularity != 1 or math.isfinite(device.mean_free_path):
        notices.append(
            "The quantum model does not use specularity or mean_free_path: its lattice is clean. "
            "For rough walls give roughness=tmf.quantum.Roughness()."
        )
    return notices
