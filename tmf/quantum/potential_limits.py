"""What a potential asks of the lattice: room for its highest local energy, and atoms closer than its sharpest step."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.physics import graphene
from tmf.sweeps.axes import Axes

_DEEPEST_PUDDLE = 4  # rms
_FEWEST_CELLS = 2  # lattice constants across a step; a sharper one scatters between the valleys


def highest_energies(device: Device, axes: Axes) -> NDArray[np.float64]:
    """The largest local |ε_F − V| of each setting, in meV of the real sample."""
    levels = np.column_stack([axes.fermi_energy, axes.gate_energies])
    if device._sampled:
        levels = np.hstack([levels - device._sampled.values.min(), levels - device._sampled.values.max()])
    return abs(levels).max(axis=1) + (_DEEPEST_PUDDLE * device.puddles.rms if device.puddles else 0)


def step_widths(device: Device) -> dict[str, float]:
    """The distance in µm over which each part of the potential makes its step, under a name that suits a message."""
    widths = {f"The width of gate {name!r}": gate.width for name, gate in device.gates.items()}
    if device.puddles and device.puddles.rms:
        widths["The puddles' length"] = device.puddles.length
    if (sampled := device._sampled) and (height := np.ptp(sampled.values)):
        slopes = np.diff(sampled.values.T) / np.diff(sampled.x), np.diff(sampled.values) / np.diff(sampled.y)
        widths["The steepest step of the potential"] = float(height / max(abs(slope).max() for slope in slopes))
    return widths


def check(device: Device, scale: float, highest: float, fits: Callable[[float], bool]) -> None:
    """Refuse a lattice that cannot hold the potential, and advise a scale only if that `fits` the engine.

    `highest` is the largest local energy on the lattice, in units of t0.
    """
    widths = step_widths(device)
    sharpest = min(widths, key=widths.__getitem__, default="")
    finest = widths.get(sharpest, math.inf) / (_FEWEST_CELLS * graphene.A)
    largest = math.floor(100 * min(finest, 0.95 * scale / highest if highest else math.inf, 1e9)) / 100
    advice = f"Give scale={largest:g} or less" if largest >= 1 else "No scale can hold it"
    if largest >= 1 and not fits(largest):
        advice = f"It needs scale={largest:g} or less, which is too large a lattice for this engine"
    if scale > finest:
        raise TmfError(
            f"{sharpest} is {widths[sharpest] * 1e3:.3g} nm, which is sharper than the lattice at s = {scale:.4g}, "
            f"where {_FEWEST_CELLS * graphene.A * scale * 1e3:.3g} nm is the least. {advice}. A smoother one would do."
        )
    if highest >= 1:
        raise TmfError(
            f"At s = {scale:.4g} the local Fermi energy reaches {highest:.3g} times the hopping t0, and it must stay "
            f"below t0. {advice}. Lower densities would do."
        )
