"""The sample of Beconcini et al., Phys. Rev. B 94, 115441 (2016), and the tolerances that follow from its sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tmf
from tmf.device import mouths
from tmf.physics import graphene
from tmf.quantum.scaling import Scaling
from validation.checks import Tolerance
from validation.runs import Runs

ENERGY = 66.86  # meV
LENGTHS = {"width": 2.0, "spacing": 1.0, "probe_width": 0.37, "left": 1.5, "right": 1.5}  # µm

# The distance from a point of one probe to a point of the other is d, with a standard deviation of w/√6.
SPREAD = Tolerance(LENGTHS["probe_width"] / LENGTHS["spacing"] / math.sqrt(6), "w/(√6 d), the spread of the chords")
SHIFT = Tolerance(SPREAD.size / 2, "half the spread of the chords")
STRICT = 1e-6  # the engine's own default tolerance, for the sweeps whose symmetry is checked
SAME_T = Tolerance(2 * STRICT, "twice the engine's tolerance")


def scaling(scale: float) -> Scaling:
    """The scaling procedure for the paper's probe."""
    return Scaling.of(mouths.mouths(tmf.presets.focusing_bar()), scale)


@dataclass(frozen=True)
class Bar:
    """The paper's bar with every length multiplied by `size`. The energy stays, so each s gives the paper's ε̃_F."""

    size: float
    steps: int  # fields from 0 to 0.1 T on the full-size bar

    @staticmethod
    def of(runs: Runs) -> "Bar":
        """The bar itself, or for the quick form one of half the size, with 13 channels in a probe."""
        return Bar(0.5, 6) if runs.quick else Bar(1.0, 20)

    def device(self, preset: Callable[..., tmf.Device] = tmf.presets.focusing_bar, **options: Any) -> tmf.Device:
        """A preset at this size. Lengths among the options are those of the full-size bar."""
        lengths = {name: options.pop(name, length) * self.size for name, length in LENGTHS.items()}
        return preset(**lengths, **options)

    def fields(self, low: float = -0.1, high: float = 0.4) -> NDArray[np.float64]:
        """The fields in T that bend the orbits as those from `low` to `high` do on the full-size bar."""
        step = 0.1 / self.steps
        return np.arange(round(low / step), round(high / step) + 1) * step / self.size

    @property
    def B1(self) -> float:
        """The first focusing field, 2ħk_F/(ed), in T."""
        return float(graphene.focusing_field(ENERGY, LENGTHS["spacing"] * self.size))

    @property
    def B0(self) -> float:
        """The field in T past which no orbit crosses the bar, 2ħk_F/(eW)."""
        return float(graphene.focusing_field(ENERGY, LENGTHS["width"] * self.size))

    @property
    def ripple(self) -> Tolerance:
        """The interference in R, in Ω. R goes as 1/N, and so does the share of it that fluctuates."""
        return Tolerance(4.65 / self.size**2, "interference, taken as the paper's spread over rough edges")
