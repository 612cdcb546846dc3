"""The scaling procedure of Beconcini et al.: a smaller lattice, at an energy that opens the same channels."""

import math
from dataclasses import dataclass

import numpy as np

from tmf.base.errors import TmfError
from tmf.device.mouths import Mouth
from tmf.physics import graphene


@dataclass(frozen=True)
class Scaling:
    """The reference lead's ribbon in the real sample (N rows) and on the lattice (Ñ rows)."""

    lead: str
    edge: graphene.Edge
    rows: int
    scaled_rows: int

    @staticmethod
    def of(found: list[Mouth], scale: float) -> "Scaling":
        """The scaling with the whole Ñ nearest to N / `scale`. The narrowest lead is the reference.

        A mouth that is not straight counts as one zigzag ribbon of its whole length. One facet has too few channels
        to fix the energy, and the plateaus of zigzag ribbons do not depend on a family.
        """
        ribbons: list[tuple[str, graphene.Edge, float]] = [
            (mouth.name, mouth.edge, mouth.span) if mouth.straight else (mouth.name, "zigzag", mouth.length)
            for mouth in found
        ]
        name, edge, width = min(ribbons, key=lambda lead: (graphene.ribbon_rows(*lead[1:]) < 2, round(lead[2], 7)))
        rows = max(graphene.ribbon_rows(edge, width), 1)
        return Scaling(name, edge, rows, max(math.floor(rows / scale + 0.5), 1))

    def with_rows(self, scaled_rows: int) -> "Scaling":
        """The same lead with another Ñ."""
        return Scaling(self.lead, self.edge, self.rows, scaled_rows)

    @property
    def scale(self) -> float:
        """s = N/Ñ. Lengths are divided by it, and the field is multiplied by its square."""
        return self.rows / self.scaled_rows

    def scaled_energy(self, energy: float) -> float:
        """|ε̃_F| in meV: as far into the scaled ribbon's plateau of N_oc channels as |ε_F| is into the real one's."""
        if self.scaled_rows == self.rows:
            return abs(energy)
        count = int(graphene.open_channels(self.edge, self.rows, energy))
        low, high = _plateau(self.edge, self.rows, count)
        scaled_low, scaled_high = _plateau(self.edge, self.scaled_rows, count)
        if math.isinf(scaled_low) or self.scaled_rows < 2:
            return math.inf
        if not scaled_high:  # a metallic ribbon has no plateau without a channel
            return abs(energy) * self.scale
        return scaled_low + (abs(energy) - low) / (high - low) * (scaled_high - scaled_low)

    def energy_scale(self, energy: float) -> float:
        """s' = ε̃_F/ε_F. At the Dirac point it is s."""
        return self.scaled_energy(energy) / abs(energy) if energy else self.scale

    def coarsest(self, energy: float, ceiling: float = graphene.T0) -> "Scaling":
        """The largest s that keeps ε̃_F below `ceiling`, or s = 1 if none does."""
        rows = max(2 * int(graphene.open_channels(self.edge, self.rows, energy)) - 2, 2)
        # ε̃_F is no lower than half of s ε_F, so coarser lattices need not be tried.
        rows = max(rows, math.floor(self.rows * abs(energy) / ceiling / 2))
        while rows < self.rows and self.with_rows(rows).scaled_energy(energy) >= ceiling:
            rows += 1 + rows // 500
        return self.with_rows(min(rows, self.rows))

    def check(self, energy: float) -> None:
        """Refuse a scale at which ε̃_F would not be below t0."""
        if self.scaled_energy(energy) >= graphene.T0:
            count = graphene.open_channels(self.edge, self.rows, energy)
            raise TmfError(
                f"At s = {self.scale:.4g}, lead {self.lead!r} has {self.scaled_rows} rows of atoms, too few to hold "
                f"its {count} channels below t0 = 2.8 eV. "
                f"The largest scale that works is {self.coarsest(energy).scale:.4g}."
            )


def _plateau(edge: graphene.Edge, rows: int, count: int) -> tuple[float, float]:
    """The energies between which a ribbon has `count` open channels."""
    # An armchair ribbon's next subband is at t0 or just above.
    beyond = 1 + 2 * math.cos(math.pi * math.ceil(rows / 2) / (rows + 1)) if edge == "armchair" else 1
    levels = np.concatenate([[0], graphene.thresholds(edge, rows), [graphene.T0 * beyond]])
    return (float(levels[count]), float(levels[count + 1])) if count + 1 < len(levels) else (math.inf, math.inf)
