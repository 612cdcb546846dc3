"""The model error: how far a fit misses because the billiard leaves out diffraction and interference.

The laws come from fits to the quantum curves of perfect focusing bars. benchmarks/fit_calibration.py finds them.
"""

from typing import NamedTuple

import numpy as np

from tmf.device import focusing
from tmf.fitting.data import Floats
from tmf.fitting.minimum import Minimum
from tmf.fitting.parameters import AMPLITUDE, DENSITY, NEUTRALITY, OPACITY, PER_VOLT, SPECULARITY, Point
from tmf.materials import Graphene

REFERENCE = 20  # k_F w, with w the width of the narrowest contact that carries the current or reads the voltage
MEASURED = (3, 90)  # the range of k_F w in the calibration


class Law(NamedTuple):
    """The root mean square of a parameter's miss, as a power of k_F w."""

    size: float  # at the reference
    power: float

    def __call__(self, k_w: Floats) -> Floats:
        return self.size * (k_w / REFERENCE) ** -self.power


# The misses of the density and the amplitude are relative, and that of the mean free path is in the opacity. A "scaled"
# fit has an amplitude or a background, which leave less of the curve to tell the specularity by.
LAWS = {
    ("plain", "density"): Law(0.01, 0.5),
    ("plain", "specularity"): Law(0.057, 0.4),
    ("scaled", "density"): Law(0.012, 0.3),
    ("scaled", "specularity"): Law(0.21, 0.3),
    ("scaled", "amplitude"): Law(0.17, 0.9),
    ("bulk", "mean_free_path"): Law(0.02, 0.2),
}


def spread(found: Minimum) -> tuple[Point, list[str]]:
    """The model error of each coordinate, NaN where none was measured, and what limits its worth in this fit."""
    misfit, point = found.misfit, found.point
    space = misfit.model.space
    k_w = space.wave_numbers(point) * space.contact
    # A line has a say in proportion to the square of its signal.
    pairs = zip(misfit.lines, misfit.resistances(point), strict=True)
    say = np.array([np.sum((line.scale * line.cleaned(np.nan_to_num(R[0]))) ** 2) for line, R in pairs]) + 1e-200
    say /= say.sum()
    kind = "scaled" if AMPLITUDE in space.free or misfit.lines[0].background.degree is not None else "plain"
    result = np.full(len(point), np.nan)
    result[DENSITY] = say @ LAWS[kind, "density"](k_w)
    result[SPECULARITY] = say @ LAWS[kind, "specularity"](k_w)
    result[OPACITY] = say @ LAWS["bulk", "mean_free_path"](k_w)
    result[AMPLITUDE] = say @ LAWS["scaled", "amplitude"](k_w) * abs(point[AMPLITUDE])
    if space.gates is not None:
        densities = space.solved_densities(point)
        slopes = {PER_VOLT: np.full(len(say), 1 / point[PER_VOLT]), NEUTRALITY: -point[PER_VOLT] / densities}
        free = [index for index in slopes if index in space.free]
        result[free] = _of_gate_line(np.array([slopes[index] for index in free]), say, LAWS[kind, "density"](k_w))

    doubts = []
    if not MEASURED[0] <= (typical := float(np.exp(say @ np.log(k_w)))) <= MEASURED[1]:
        doubts.append(f"k_F w is {typical:.3g}")
    if not isinstance(space.device.material, Graphene):
        doubts.append("the material is another")
    if focusing.spacing(space.device) is None:
        doubts.append("no current lead shares a straight edge with a voltage lead")
    caveat = (
        f"The model errors are only a guide. They were measured on focusing bars of monolayer graphene with k_F w from "
        f"{MEASURED[0]} to {MEASURED[1]}, and here {' and '.join(doubts)}."
    )
    return result, [caveat] * bool(doubts)


def _of_gate_line(slopes: Floats, say: Floats, misses: Floats) -> Floats:
    """The errors of a map's parameters, from the `slopes` of log n (parameter × line) and each line's relative miss.

    The lines may all miss the same way, as they do by diffraction, or each its own way, as by interference.
    """
    root = np.sqrt(say)
    norms = np.linalg.norm(slopes * root, axis=1, keepdims=True)
    moves = np.linalg.pinv((slopes * root / norms).T) / norms * root * misses
    return np.maximum(abs(moves.sum(1)), np.linalg.norm(moves, axis=1))
