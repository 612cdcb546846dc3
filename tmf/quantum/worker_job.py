"""The job that a worker runs: one solve, on a lattice and a plan that the worker makes once."""

import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.base import activity
from tmf.base.errors import SingularError, ThresholdError, TmfError
from tmf.base.latest import Latest
from tmf.device import description
from tmf.physics import graphene
from tmf.quantum.kwant_engine import KwantEngine
from tmf.quantum.lattice import building
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.resolution import Resolution

if TYPE_CHECKING:
    from tmf.quantum.tiles.engine import TileEngine
    from tmf.quantum.tiles.plan import Planner

SUM_RULE = 1e-7  # the most by which a row or a column of T may miss N_i
_NEAR_THRESHOLD = 5  # more depth

Made = TypeVar("Made")
_held = threading.local()  # sweeps on different threads must not evict each other's plans


@dataclass(frozen=True)
class Recipe:
    """What decides the atoms, in a form that is cheap to send and to compare."""

    device: str  # as JSON
    scale: float
    roughness: Roughness | None = None
    seed: int = 0


@dataclass(frozen=True)
class Group:
    """Points that share their tiles and a check. Energies are in units of t0, and fields are those on the lattice."""

    top: float  # the widest band at the sweep's first depth, by which a point finds its group
    energies: tuple[float, float]  # the lowest and the highest
    widest: tuple[float, float]  # the energy and the field of the point with that band
    depth: float = 0  # the first to try, for which the lattice is cut; 0 where nothing is projected
    checked: tuple[tuple[float, float], ...] = ()  # the energies in meV and the real sample's fields of its check
    swept_to: float = 0  # the real sample's strongest field, if there are enough fields to pay for a series
    parts: tuple["Group", ...] = ()  # runs of its energies, in order; at the first depth each has leaner bases

    def resolution(self, depth: float) -> Resolution:
        """What the group's plan must resolve at a depth."""
        return Resolution(self.energies[1], max(resolution.band(*self.widest, depth), self.top), depth)


@dataclass(frozen=True)
class Job:
    """T_ij at a point (sample, energy on the lattice in meV, the real sample's field, depth of the projection)."""

    recipe: Recipe
    groups: tuple[Group, ...] = ()  # none for Kwant
    tolerance: float = 0

    def __call__(self, point: tuple[float, float, float, float]) -> NDArray[np.float64]:
        return atoms(self.recipe, int(point[0])).by_lead(self._between_ribbons(point))

    def _between_ribbons(self, point: tuple[float, float, float, float]) -> NDArray[np.float64]:
        sample, energy, B, depth = int(point[0]), *point[1:]
        if not self.groups:
            T = _kwant(self.recipe, sample).transmission(energy, B)
            return check_sum_rule(T, atoms(self.recipe, sample), energy)
        if energy < (lowest := graphene.T0 * resolution.lowest_energy(self.tolerance)):
            raise TmfError(f"within {lowest:.2g} meV of the Dirac point, the tile engine cannot meet its tolerance")
        group = self.group(energy, B)
        # A projection raises a lead's thresholds a little, and may close a channel that has only just opened.
        too_close: set[float] = kept("thresholds", (self.recipe, group, depth), set)
        if energy not in too_close:
            try:
                return self._on_tiles(sample, group, depth, energy, B)
            except ThresholdError:
                if not depth:
                    raise
                too_close.add(energy)
        return self._on_tiles(sample, group, depth + _NEAR_THRESHOLD, energy, B)

    def _on_tiles(self, sample: int, group: Group, depth: float, energy: float, B: float) -> NDArray[np.float64]:
        part = group
        if depth == group.depth:
            part = next((own for own in group.parts if energy / graphene.T0 <= own.energies[1]), group)
        wanted, near = part.resolution(depth or math.inf), group.resolution(group.depth or math.inf)
        # The richer side of a check takes no series, so that the check sees the error of that too.
        swept_to = 0 if depth > group.depth and (energy, B) in group.checked else part.swept_to
        built = atoms(self.recipe, sample)
        try:
            T = tiles(self.recipe, sample, wanted, 0, near).transmission(energy, B, swept_to)
            return check_sum_rule(T, built, energy)
        except SingularError:
            # Nothing pivots between tiles, so one may be singular where the device is not. Other tiles will not be.
            return check_sum_rule(tiles(self.recipe, sample, wanted, 1, near).transmission(energy, B), built, energy)

    def group(self, energy: float, B: float) -> Group:
        """The group of a point."""
        energy /= graphene.T0
        band = resolution.band(energy, B * self.recipe.scale**2, resolution.depth_for(self.tolerance))
        return next(g for g in self.groups if band <= g.top * (1 + 1e-9) and g.energies[0] <= energy <= g.energies[1])


def check_sum_rule(T: NDArray[np.float64], built: building.Lattice, energy: ArrayLike) -> NDArray[np.float64]:
    """T, if each row and column adds up to the channels that the ribbon's exact bands give at its energy."""
    miss = abs(np.array([T.sum(axis=0), T.sum(axis=1)]) - built.channels(energy)).max()
    if not miss < SUM_RULE:
        raise SingularError(f"the sum rule fails by {miss:.1e}, as at a channel's threshold or a bound state")
    return T


class _Sample:
    """The lattice of one sample and its latest plan, shared by the threads that solve it."""

    def __init__(self) -> None:
        self.lattice = Latest[building.Lattice]()
        self.planner: Latest[Planner] = Latest()
        self.engine: Latest[TileEngine] = Latest()


_samples: weakref.WeakValueDictionary[tuple[Recipe, int], _Sample] = weakref.WeakValueDictionary()


def _sample(recipe: Recipe, sample: int) -> _Sample:
    return kept("sample", (recipe, sample), lambda: _samples.setdefault((recipe, sample), _Sample()))


def atoms(recipe: Recipe, sample: int) -> building.Lattice:
    """The lattice of one sample."""

    def make() -> building.Lattice:
        activity.report("placing the atoms")
        return building.build(description.from_json(recipe.device), recipe.scale, recipe.roughness, recipe.seed, sample)

    return _sample(recipe, sample).lattice.get(None, make)


def tiles(
    recipe: Recipe, sample: int, wanted: Resolution, shift: int = 0, near: Resolution | None = None
) -> "TileEngine":
    """The planned lattice of one sample. Plans that are `near` to one resolution share their tiles."""
    from tmf.quantum.tiles.engine import TileEngine  # numba is loaded only where something is solved
    from tmf.quantum.tiles.mirror import Mirror
    from tmf.quantum.tiles.plan import Planner

    built, shared, near = atoms(recipe, sample), _sample(recipe, sample), near or wanted

    def make() -> TileEngine:
        # The other tiles must not have the same left half, since that may be the singular one.
        planner = shared.planner.get(
            (near, shift), lambda: Planner(built, near, shift, None if shift else Mirror.of(built))
        )
        return TileEngine(built, recipe.scale, wanted, planner=planner)

    return shared.engine.get((wanted, near, shift), make)


def _kwant(recipe: Recipe, sample: int) -> KwantEngine:
    return kept("engine", (recipe, sample), lambda: KwantEngine(atoms(recipe, sample), recipe.scale))


def kept(slot: str, key: Any, make: Callable[[], Made]) -> Made:
    """What this thread last made for a slot, if it has that key. The old one goes first, to keep the memory down."""
    slots = vars(_held)
    if slot not in slots or slots[slot][0] != key:
        slots.pop(slot, None)
        slots[slot] = key, make()
    return slots[slot][1]


def forget() -> None:
    """Free the lattice and the plan that this thread holds."""
    vars(_held).clear()
