"""A user's options for the quantum model, checked, with the lattice and the energies that they lead to."""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning, TooLargeError
from tmf.device.description import Device, has_potential
from tmf.device.mouths import Mouth, mouths
from tmf.device.potential import Potential
from tmf.materials import Graphene
from tmf.physics import graphene
from tmf.quantum import lattice_faults, potential_limits
from tmf.quantum.affordable_scale import Budget, Cost
from tmf.quantum.kwant_engine import require_kwant
from tmf.quantum.lattice import ribbons
from tmf.quantum.lattice import roughness as rough
from tmf.quantum.lattice.onsite import Onsite
from tmf.quantum.lattice.placement import Placement, place
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.scaling import Scaling
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.places.cost import Terrain
from tmf.sweeps import thermal
from tmf.sweeps.axes import Axes, check_points

# With a potential s' stays this close to s, since what suits the reference lead need not suit the rest of the body.
_MOST_STRETCH = 0.03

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
    """Everything that is settled before a lattice is built.

    The engines know one hopping, t0. Energies *on the lattice* are the real ones times s', over the `stiffness` of
    graphene with another velocity.
    """

    device: Device
    axes: Axes
    options: QuantumOptions
    mouths: list[Mouth]
    scale: float
    placement: Placement
    stiffness: float
    energy_scales: NDArray[np.float64]  # s' for each setting
    windows: list[thermal.Window]
    budget: Budget
    mismatches: list[str]  # in what the lattice differs from the billiard's device
    notices: list[str]  # whatever else the user should know

    @property
    def cost(self) -> Cost:
        """Of the dearest solve."""
        return self.budget.at(self.scale)

    @property
    def factors(self) -> NDArray[np.float64]:
        """For each setting, an energy on the lattice over that in the real sample."""
        return self.energy_scales / self.stiffness

    @functools.cached_property
    def energies(self) -> list[NDArray[np.float64]]:
        """For each setting, its window's energies on the lattice, in meV."""
        return [factor * window.energies for factor, window in zip(self.factors, self.windows, strict=True)]

    @property
    def zigzag_widths(self) -> list[float]:
        """Of the straight mouths and the facets whose ribbons have zigzag edges, in µm."""
        facets = [r for r in self.placement.ribbons if r.edge == "zigzag" and not self.mouths[r.lead].straight]
        straight = [mouth.span for mouth in self.mouths if mouth.straight and mouth.edge == "zigzag"]
        return straight + [ribbon.width * graphene.A * self.scale for ribbon in facets]

    def onsite(self, setting: int = 0, sample: int = 0) -> Onsite:
        """The potential on the lattice."""
        levels = float(self.axes.fermi_energy[setting]), self.axes.gate_energies[setting].tolist()
        return Onsite.of(self.placement, Potential.of(self.device, *levels, sample), float(self.factors[setting]))

    def channels(self, setting: int, sample: int = 0, energies: ArrayLike | None = None) -> NDArray[np.float64]:
        """N over energy × lead, at energies on the lattice that are by default those of the setting's window."""
        local = np.reshape(self.energies[setting] if energies is None else energies, (-1, 1))
        if self.axes.has_potential:
            local = local - self.onsite(setting, sample).ribbons
        placed = self.placement.ribbons
        return ribbons.channels(placed, local) @ ribbons.membership(placed, len(self.mouths))

    def warn(self) -> None:
        """Tell the caller of the public function what differs from their description."""
        for notice in *self.mismatches, *self.notices:
            warnings.warn(notice, TmfWarning, stacklevel=3)


def pose(device: Device, axes: Axes, options: QuantumOptions) -> Problem:
    """Choose the lattice and the energies, and refuse a job that is too large. No atom of the body is placed."""
    if not isinstance(device.material, Graphene):
        raise TmfError(
            f"The quantum model is a lattice of monolayer graphene, and cannot solve {type(device.material).__name__}. "
            "Use the classical model."
        )
    found, stiffness, field = mouths(device), device.material.stiffness, float(abs(axes.B).max())
    local = potential_limits.highest_energies(device, axes)
    highest = float(local.max()) / stiffness
    hottest = highest + thermal.REACH * graphene.BOLTZMANN * axes.temperature.max() / stiffness
    terrain = Terrain.of(device, axes) if axes.has_potential else None
    depth = resolution.depth_for(options.tolerance) + resolution.AMONG_PUDDLES * bool(device.puddles)
    budget = Budget(device, terrain, options.engine, depth, hottest, field)
    notices = lattice_faults.unit_hint(device, field)
    try:
        scaling = budget.choose(Scaling.of(found, options.scale or 1), highest, given=options.scale is not None)
    except TooLargeError as refusal:
        raise TooLargeError(" ".join([str(refusal), *notices])) from None
    scale = scaling.scale
    if options.engine == "kwant":
        require_kwant()
    if options.roughness:
        rough.lengths(options.roughness, scale)
    energy_scales = _energy_scales(scaling, axes, options.scaled_energy, stiffness)
    # A tile has bound states at t0 itself.
    ceilings = graphene.T0 * (1 - 1e-6) / (energy_scales / stiffness)
    if axes.has_potential:
        potential_limits.check(device, scale, float((local / ceilings).max()), budget.fits)
    windows = thermal.windows(axes, ceiling=ceilings - (local - abs(axes.fermi_energy)))
    check_points(
        (options.samples or 1) * max(sum(len(w.energies) for w in windows) * len(axes.B), math.prod(axes.shape))
    )

    placement = place(device, scale)
    if not placement.ribbons:
        raise TmfError(f"At s = {scale:.4g} no lead is two rows of atoms wide. Are the lengths in µm?")
    faults = lattice_faults.of_mouths(found, placement.ribbons, scale) + lattice_faults.of_field(field, scale)
    if axes.specularity.min() < 1 or math.isfinite(axes.mean_free_path.min()):
        notices.append(
            "The quantum model does not use specularity or mean_free_path: its lattice is clean. "
            "For rough walls give roughness=tmf.quantum.Roughness()."
        )
    if options.scale is None and scale > 1:
        notices.append(
            f"The real lattice is too large for these settings, so it is scaled by s = {scale:.4g}, at "
            f"{(local * energy_scales).max() / 1000:.3g} eV. Peaks keep their places, but not their exact heights."
        )
    return Problem(
        device, axes, options, found, scale, placement, stiffness, energy_scales, windows, budget, faults, notices
    )


def _energy_scales(scaling: Scaling, axes: Axes, scaled_energy: float | None, stiffness: float) -> NDArray[np.float64]:
    """s' for each setting. It never depends on a gate, so a gate's sweep is smooth."""
    if scaled_energy is None:
        energies = axes.fermi_energy / stiffness
        for energy in () if axes.has_potential else sorted(abs(energies), reverse=True):
            scaling.check(energy)
        found = np.array([scaling.energy_scale(energy) for energy in energies])
        bounds = scaling.scale * (1 - _MOST_STRETCH), scaling.scale * (1 + _MOST_STRETCH)
        return found.clip(*bounds) if axes.has_potential else found
    if np.ptp(axes.density):
        raise TmfError("scaled_energy stands for one density, and cannot be given with a density sweep.")
    energy, real, hopping = abs(scaled_energy), abs(axes.fermi_energy[0]), graphene.T0 * stiffness
    if not real:
        raise TmfError("scaled_energy stands for the device's Fermi energy, and cannot be given at density 0.")
    if not 0.01 * real * scaling.scale < energy < hopping * (1 - 1e-6):
        raise TmfError(
            f"scaled_energy is {energy:g} meV. It must be below t0 = {hopping:.4g} meV and near s ε_F = "
            f"{real * scaling.scale:.4g} meV. For eV, write it with its unit, such as '1.37 eV'."
        )
    return np.full(len(axes.density), energy / real)
