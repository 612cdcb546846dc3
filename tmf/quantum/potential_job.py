"""The job that a worker runs for a device with a potential: one solve, on what it has kept from the last."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import SingularError, ThresholdError, TmfError
from tmf.device import description
from tmf.device.potential import Potential
from tmf.physics import graphene
from tmf.quantum import worker_job
from tmf.quantum.kwant_engine import KwantEngine
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.onsite import Onsite
from tmf.quantum.problem import Engine
from tmf.quantum.tiles import resolution
from tmf.quantum.worker_job import Recipe

if TYPE_CHECKING:
    from tmf.quantum.tiles.places.engine import PlaceEngine
    from tmf.quantum.tiles.places.local_energy import LocalEnergy
    from tmf.quantum.tiles.places.tree import Accuracy

Point = tuple[float, ...]
"""(energy on the lattice in meV, the real sample's field, depth of the projection), and then a flat `Setting`."""

_NEUTRAL = 1e-6  # meV on the lattice
_NEAR_THRESHOLD = 5  # more depth, for the borders alone


class Setting(NamedTuple):
    """What decides V on the lattice. A point holds values and no indices, so a checkpoint serves any other sweep."""

    sample: int
    factor: float  # from the real sample's energies to the lattice's
    fermi_energy: float  # meV in the real sample
    gate_energies: tuple[float, ...]

    def point(self, energy: float, B: float, depth: float = 0.0) -> Point:
        """The point of one solve. A depth of 0 stands for no projection."""
        return energy, B, depth, float(self.sample), self.factor, self.fermi_energy, *self.gate_energies

    @staticmethod
    def of(point: Point) -> "Setting":
        """The setting of a point."""
        return Setting(int(point[3]), point[4], point[5], point[6:])


@dataclass(frozen=True)
class Job:
    """T_ij between the leads at a point."""

    recipe: Recipe
    engine: Engine
    tolerance: float
    fields: tuple[float, ...] = ()  # rising; the points up to each of these |B| share their plan

    def __call__(self, point: Point) -> NDArray[np.float64]:
        (energy, B), setting = point[:2], Setting.of(point)
        lattice, onsite = self.lattice(setting), self.onsite(setting)
        self._check_leads(lattice, energy - onsite.ribbons)

        def checked(T: NDArray[np.float64]) -> NDArray[np.float64]:
            return lattice.by_lead(worker_job.check_sum_rule(T, lattice, energy - onsite.ribbons))

        if self.engine == "kwant":
            kwant = worker_job.kept("engine", lattice, lambda: KwantEngine(lattice, self.recipe.scale, onsite))
            kwant.onsite = onsite
            return checked(kwant.transmission(energy, B))
        try:
            return checked(self._on_tiles(point, 0))
        except SingularError:
            # Nothing pivots between tiles, so one may be singular where the device is not. Other tiles will not be.
            return checked(self._on_tiles(point, 1))

    def lattice(self, setting: Setting) -> Lattice:
        """The atoms of a setting. Puddles alone leave them as they are."""
        return worker_job.atoms(self.recipe, setting.sample if self.recipe.roughness else 0)

    def onsite(self, setting: Setting) -> Onsite:
        """The potential of a setting."""

        def make() -> Onsite:
            potential = Potential.of(self._device(), setting.fermi_energy, setting.gate_energies, setting.sample)
            return Onsite.of(self.lattice(setting), potential, setting.factor)

        return worker_job.kept("onsite", (self.recipe, setting), make)

    def tiles(self, point: Point, shift: int = 0) -> tuple["PlaceEngine", "LocalEnergy", "Accuracy"]:
        """The planned lattice of a point, and what to solve on it. Another `shift` gives other tiles."""
        # numba is loaded only where something is solved
        from tmf.quantum.tiles.places.engine import CutLattice, PlaceEngine
        from tmf.quantum.tiles.places.survey import Survey, coarse

        (energy, B, depth), setting = point[:3], Setting.of(point)
        lattice, onsite, scale = self.lattice(setting), self.onsite(setting), self.recipe.scale
        survey = worker_job.kept("survey", onsite, lambda: Survey.of(onsite, self._device().body))
        field = next((top for top in self.fields if top >= abs(B)), abs(B)) * scale**2
        local, accuracy = survey.local(energy), survey.accuracy(field, depth or math.inf)

        near = coarse(survey.resolution(energy, field, resolution.depth_for(self.tolerance)))
        cut = worker_job.kept("cut", (lattice, near, shift), lambda: CutLattice.of(lattice, near, shift))

        def planned(depth: float) -> PlaceEngine:
            wanted = survey.resolution(energy, field, depth or math.inf)
            engine = worker_job.kept("engine", (cut, wanted), lambda: PlaceEngine(lattice, scale, wanted, cut))
            engine.leads.at(local.ribbons.tolist())
            return engine

        # A projection raises a lead's thresholds a little, and may close a channel that has only just opened.
        too_close: set[float] = worker_job.kept("thresholds", (onsite, field, depth), set)
        if energy not in too_close:
            try:
                return planned(depth), local, accuracy
            except ThresholdError:
                if not depth:
                    raise
                too_close.add(energy)
        return planned(depth + _NEAR_THRESHOLD), local, accuracy

    def _on_tiles(self, point: Point, shift: int) -> NDArray[np.float64]:
        engine, local, accuracy = self.tiles(point, shift)
        return engine.transmission(local, accuracy, point[1])

    def _device(self) -> description.Device:
        return worker_job.kept("device", self.recipe, lambda: description.from_json(self.recipe.device))

    def _check_leads(self, lattice: Lattice, local: NDArray[np.float64]) -> None:
        names = list(self._device().leads)
        for ribbon, energy in zip(lattice.ribbons, abs(local), strict=True):
            name = names[ribbon.lead]
            if energy < _NEUTRAL:
                raise TmfError(f"lead {name!r} has no carriers; dope it with a gate that covers its mouth")
            if energy >= graphene.T0:
                raise TmfError(f"the local energy in lead {name!r} is past the hopping t0")
