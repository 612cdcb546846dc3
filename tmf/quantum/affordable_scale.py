"""What a solve will cost, judged from the outline alone, and the finest lattice that an engine can afford.

Choices rest on counted operations and bytes and never on a clock, so a run repeats on another machine.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass

import shapely

from tmf.base import limits
from tmf.base.errors import TooLargeError
from tmf.device.description import Device
from tmf.device.mouths import mouths
from tmf.physics import graphene
from tmf.quantum.scaling import Scaling
from tmf.quantum.tiles import resolution
from tmf.quantum.tiles.places.cost import Extra, Terrain

INTERPRETER_BYTES = 300e6  # Python with NumPy, SciPy, numba and xarray loaded

# With no `scale`, a lattice past these is made coarser even though it would fit.
_EASY_KWANT_ATOMS = 1e6
_EASY_EXACT_FLOPS = 5e11
_HIGHEST_AUTOMATIC = 0.55 * graphene.T0  # the bands are still close to a cone
_FLAT = Extra(0, 0, 0, 0)


@dataclass(frozen=True)
class Cost:
    """One solve on one lattice, within a factor of a few."""

    atoms: float
    flops: float
    bytes: float
    potential: Extra  # what the tile engine needs for gates, puddles and a map; `flops` and `bytes` include it


class Budget:
    """The cost of a job at any scale. `energy` in meV and `B` in T are the real sample's largest."""

    def __init__(
        self, device: Device, terrain: Terrain | None, engine: str, depth: float, energy: float, B: float
    ) -> None:
        self.terrain, self.engine, self.depth, self.energy, self.B = terrain, engine, depth, energy, B
        self.area = device.body.area
        filled = shapely.Polygon(device.body.exterior)
        self.width = 2 * shapely.maximum_inscribed_circle(filled, math.sqrt(filled.area) / 100).length
        self.mouths = sum(mouth.length for mouth in mouths(device))

    def within(self, energy: float, B: float) -> "Budget":
        """The budget of one point of the job."""
        other = copy.copy(self)
        other.energy, other.B = energy, B
        return other

    def at(self, scale: float) -> Cost:
        """The cost at a scale. The factors are fits to the counts of real plans, and to Kwant with MUMPS."""
        constant = graphene.A * scale
        atoms = 4 / math.sqrt(3) * self.area / constant**2
        if self.engine == "kwant":
            size = 3000 * atoms + 300 * (self.mouths / constant) ** 2
            return Cost(atoms, 400 * atoms**1.5, INTERPRETER_BYTES + size, _FLAT)
        sites = max(3 * self.width + self.mouths / 2, 1.2 * self.mouths) / constant
        unknowns = sites
        if math.isfinite(self.depth):
            field = self.B + (self.terrain.field if self.terrain else 0)
            band = resolution.band(min(self.energy * scale / graphene.T0, 1), field * scale**2, self.depth)
            unknowns = min(sites, 0.75 * band * sites + 25 * self.depth)
        extra = self.terrain.extra(scale, self.depth, self.energy, self.B) if self.terrain else _FLAT
        size = 32 * unknowns**2 + 200 * sites * math.sqrt(unknowns) + extra.bytes
        return Cost(atoms, 5 * unknowns**3 + extra.flops, INTERPRETER_BYTES + size, extra)

    def fits(self, scale: float) -> bool:
        """Whether a lattice is within the stated limits."""
        cost = self.at(scale)
        most = limits.KWANT_ATOMS if self.engine == "kwant" else limits.ATOMS
        held = cost.bytes <= limits.SOLVE_BYTES and cost.potential.fits
        return cost.atoms <= most and (held or self.engine == "kwant")

    def easy(self, scale: float) -> bool:
        """Whether a lattice is small enough to be chosen unasked."""
        cost = self.at(scale)
        if self.engine == "kwant":
            return cost.atoms <= _EASY_KWANT_ATOMS
        return self.fits(scale) and (math.isfinite(self.depth) or cost.flops <= _EASY_EXACT_FLOPS)

    def choose(self, scaling: Scaling, fermi_energy: float, *, given: bool) -> Scaling:
        """The scaling that the user has `given` if it fits, or else the finest that is affordable."""
        if not given:
            return self.finest(scaling, fermi_energy)
        if not self.fits(scaling.scale):
            raise self.refusal(scaling, fermi_energy)
        return scaling

    def finest(self, unscaled: Scaling, fermi_energy: float) -> Scaling:
        """The finest lattice that is easy, or else the coarsest that is still faithful."""
        if self.easy(1):
            return unscaled
        coarsest = unscaled.coarsest(fermi_energy, _HIGHEST_AUTOMATIC)
        rows = self._most_rows(unscaled, coarsest.scaled_rows, easy=True)
        if unscaled.edge == "armchair":  # a ribbon of another family has its first channels at other energies
            below = rows - (rows - unscaled.rows) % 3
            rows = below if below >= coarsest.scaled_rows else min(below + 3, unscaled.rows)
        if not self.fits(unscaled.with_rows(rows).scale):
            raise self.refusal(unscaled, fermi_energy)
        return unscaled.with_rows(rows)

    def refusal(self, scaling: Scaling, fermi_energy: float) -> TooLargeError:
        """The error for a lattice that does not fit, with what would."""
        cost, coarsest = self.at(scaling.scale), scaling.coarsest(fermi_energy)
        if self.engine == "kwant":
            limit = f"Kwant is limited to {limits.KWANT_ATOMS:.2g} atoms"
        else:
            limit = f"the limits are {limits.SOLVE_BYTES / 2**30:g} GiB and {limits.ATOMS:.2g} atoms"
        if not cost.potential.fits:
            limit += f", and the potential needs {cost.potential.places:.2g} tiles of their own, which is too many"
        if self.fits(coarsest.scale):
            scale = scaling.with_rows(self._most_rows(scaling, coarsest.scaled_rows, easy=False)).scale
            advice = f"It would fit at scale={math.ceil(scale * 100) / 100:g}"
        else:
            shrink = 1.0
            while shrink > 1e-4 and not self._shrunk(shrink).fits(coarsest.scale):
                shrink *= 0.9
            advice = f"No scale is enough at this density. A device {1 / shrink:.2g} times smaller would fit"
        others = ["a smoother potential"] * bool(self.terrain) + ["the classical model alone"]
        if self.engine == "kwant" or math.isinf(self.depth):
            others.insert(0, "the tile engine at its default tolerance")
        return TooLargeError(
            f"At s = {scaling.scale:.4g} the lattice has {cost.atoms:.3g} atoms, and one solve needs about "
            f"{cost.bytes / 2**30:,.1f} GiB of memory; {limit}. {advice}. Or try {' or '.join(others)}."
        )

    def _most_rows(self, scaling: Scaling, low: int, *, easy: bool) -> int:
        high = scaling.rows
        while low < high:
            rows = (low + high + 1) // 2
            low, high = (rows, high) if (self.easy if easy else self.fits)(scaling.rows / rows) else (low, rows - 1)
        return low

    def _shrunk(self, factor: float) -> "Budget":
        other = copy.copy(self)
        other.area, other.width, other.mouths = self.area * factor**2, self.width * factor, self.mouths * factor
        other.terrain = self.terrain and dataclasses.replace(self.terrain, area=other.area)
        return other
