"""What the rows on other materials share: contours from formulas, and a bar whose narrow probes give sharp peaks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import constants

import tmf
from validation.checks import Tolerance

SPACING, PROBE = 2.0, 0.08  # µm
CHORDS = Tolerance(PROBE / SPACING / math.sqrt(6), "the rms spread of the distance between the two probes")


def polar(radius: Callable[[NDArray], Any], points: int = 360) -> NDArray[np.float64]:
    """The points of the contour k = radius(φ)."""
    angle = 2 * np.pi * np.arange(points) / points
    return (radius(angle) * np.array([np.cos(angle), np.sin(angle)])).T


def bar(**options: Any) -> tmf.Device:
    """A focusing bar with w/d = 0.04, whose focusing edge lies along x."""
    return tmf.presets.focusing_bar(width=3, spacing=SPACING, probe_width=PROBE, left=1, right=1, **options)


def field(width: Any) -> Any:
    """B = ħΔk/ed in T, at which a contour that is `width` across, in 1/µm, carries a skip from probe to probe."""
    return constants.hbar * width * 1e12 / (constants.e * SPACING)


def sampling(rays: int) -> Tolerance:
    """Of a T_ij/N_j."""
    return Tolerance(3 / math.sqrt(rays), "3/√rays")
