"""Temperature: T_ij(E) and N_i(E) averaged over −∂f/∂E around ε_F. The resistance is formed afterwards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.base.errors import TmfError
from tmf.materials.material import Material
from tmf.materials.monolayer import Graphene
from tmf.physics import graphene
from tmf.sweeps.axes import Axes, check_points

REACH = 8.0  # the window's half-width in kT, beyond which lies 0.07 % of the weight
MOST_LOST = 0.01  # the weight of failed energies that an average may do without
NO_CARRIERS = "no carriers at density 0 and temperature 0"

# The default nodes are at _CORE kT sinh(_GROWTH k) from ε_F for whole k: even near it, and geometric far from it.
_CORE, _GROWTH = 3.0, 1 / 7
_GRAPHENE = Graphene()


@dataclass(frozen=True, eq=False)
class Window:
    """The energies that serve one setting at every temperature of a sweep.

    At density 0 with no potential, the row of weights for 0 K is all zeros, and if no temperature is higher there are
    no energies.
    """

    energies: NDArray[np.float64]  # meV in the real sample, rising; never 0 in a device with no potential
    weights: NDArray[np.float64]  # temperature × energy; each row sums to 1, less the share of a gap
    cut: NDArray[np.float64]  # for each temperature, the weight of −∂f/∂E outside the window


@dataclass(frozen=True, eq=False)
class Average:
    """One setting's result at each temperature."""

    transmission: NDArray[np.float64]  # temperature × B × collector × injector
    channels: NDArray[np.float64]  # temperature × lead
    status: NDArray[np.object_]  # temperature × B
    lost: NDArray[np.float64]  # temperature × B, the weight of the energies that failed


def fermi_function(offset: Any, kT: float) -> Any:
    """f at an energy `offset` from ε_F."""
    return (1 - np.tanh(offset / (2 * kT))) / 2


def thermal_kernel(offset: Any, kT: float) -> Any:
    """−∂f/∂E at an energy `offset` from ε_F."""
    decay = np.exp(-np.abs(offset) / kT)
    return decay / (1 + decay) ** 2 / kT


def windows(axes: Axes, *, ceiling: ArrayLike = math.inf) -> list[Window]:
    """One window for each setting. `ceiling` bounds |E| in meV, for all settings or for each."""
    widest = axes.energy_step or math.inf
    check_points(2 * REACH * graphene.BOLTZMANN * axes.temperature.max() / widest * len(axes.density) * len(axes.B))
    ceilings = np.broadcast_to(np.asarray(ceiling, float), axes.density.shape)
    result, solves = [], 0
    for energy, limit in zip(axes.fermi_energy, ceilings, strict=True):
        result.append(
            window(energy, axes.temperature, widest, limit, material=axes.material, uniform=not axes.has_potential)
        )
        solves += len(result[-1].energies) * len(axes.B)
        check_points(solves)
    return result


def average(window: Window, transmission: ArrayLike, channels: ArrayLike, status: ArrayLike | None = None) -> Average:
    """Average T (energy × B × collector × injector) and N (energy × lead) over a window.

    An energy has failed at a field if its T is not finite or its `status` (energy × B) is not "ok". Failed energies
    that together weigh at most `MOST_LOST` are left out, and the reflections keep the sum rule. Past that, the point
    is NaN with the reason of the heaviest.
    """
    T, N = np.asarray(transmission, float), np.asarray(channels, float)
    reasons = np.full(T.shape[:2], "ok", object) if status is None else np.array(status, object).reshape(T.shape[:2])
    reasons[(reasons == "ok") & ~np.isfinite(T).all((2, 3))] = "the transmission is not finite"
    failed = reasons != "ok"
    lost = window.weights @ failed
    total = np.tensordot(window.weights, np.where(failed[..., None, None], 0, T), 1)
    mean = total / np.maximum(1 - lost, 0.5)[..., None, None]
    mean_channels = window.weights @ N
    shortfall = np.where(lost[..., None] > 0, mean_channels[:, None] - mean.sum(-1), 0)
    mean += shortfall[..., None] * np.eye(T.shape[-1])

    verdict = np.full(lost.shape, "ok", object)
    for row, field in np.argwhere(lost > MOST_LOST):
        worst = np.argmax(window.weights[row] * failed[:, field])
        where = f" (at {window.energies[worst]:.6g} meV)" if window.weights[row, worst] < 1 else ""
        verdict[row, field] = reasons[worst, field] + where
    verdict[~window.weights.any(1)] = NO_CARRIERS
    verdict[~window.weights.any(1) & (window.cut > 0)] = "no carriers at density 0, with no states in reach of kT"
    mean[verdict != "ok"] = np.nan
    return Average(mean, mean_channels, verdict, lost)


def variables(windows: Sequence[Window], lost: ArrayLike | None = None) -> dict[str, Any]:
    """What a thermal sweep reports, as `variables` for `results.dataset`; nothing if every temperature is 0.

    `lost` holds each `Average.lost`, over sample × setting × temperature × B.
    """
    if all(len(window.energies) <= 1 and not window.cut.any() for window in windows):
        return {}
    cut = np.array([window.cut for window in windows])
    about = {"units": "1", "long_name": "thermal weight outside the energy window"}
    result: dict[str, Any] = {"thermal_cut": (("setting", "temperature"), cut, about)}
    if lost is not None:
        about = {"units": "1", "long_name": "thermal weight of the energies that failed"}
        result["thermal_lost"] = (("sample", "setting", "temperature", "B"), np.asarray(lost), about)
    return result


def window(
    fermi_energy: float,
    temperatures: NDArray[np.float64],
    widest: float = math.inf,
    ceiling: float = math.inf,
    *,
    material: Material = _GRAPHENE,
    uniform: bool = True,
) -> Window:
    """The window round one Fermi energy, with nodes at most `widest` apart and below `ceiling`, all in meV."""
    # Below a nanokelvin the nodes could not be told apart from ε_F.
    kT = graphene.BOLTZMANN * np.where(temperatures < 1e-9, 0, temperatures)
    bottom, top = material.energy_range(fermi_energy)
    bottom, top = max(bottom, -ceiling), min(top, ceiling)
    if not bottom < fermi_energy < top:
        edge = abs(top if fermi_energy >= top else bottom)
        raise TmfError(f"The Fermi energy, {fermi_energy:g} meV, is past the {edge:g} meV that the lattice holds.")
    has_carriers = not uniform or bool(material.has_states(fermi_energy, fermi_energy))
    if not kT.any():
        energies = np.array([fermi_energy] if has_carriers else [], float)
        return Window(energies, np.ones((len(kT), len(energies))), np.zeros(len(kT)))

    # Nor may the nodes be so far apart that hardly any fit under the ceiling.
    offsets, spacings = _nodes(kT[kT > 0].min(), kT.max(), min(widest, (top - bottom) / 8), centred=has_carriers)
    kept = (bottom < fermi_energy + offsets) & (fermi_energy + offsets < top)
    offsets, spacings = offsets[kept], spacings[kept]
    low = max(offsets[0] - spacings[0] / 2, bottom - fermi_energy)
    high = min(offsets[-1] + spacings[-1] / 2, top - fermi_energy)
    weights, cut = np.zeros((len(kT), len(offsets))), np.zeros(len(kT))
    for row, width in enumerate(kT):
        if width:
            weights[row] = thermal_kernel(offsets, width) * spacings
            weights[row] /= weights[row].sum()
            cut[row] = fermi_function(-low, width) + fermi_function(high, width)
        else:
            weights[row] = offsets == 0
    energies = fermi_energy + offsets
    if isinstance(material, Graphene):  # both models are singular at the Dirac point
        near_zero = (abs(energies) < 0.01 * spacings) & (offsets != 0)
        energies[near_zero] = math.copysign(0.01, fermi_energy) * spacings[near_zero]
        return Window(energies, weights, cut)
    if cut.max() > MOST_LOST:
        raise TmfError(
            f"At {temperatures.max():g} K, {cut.max():.0%} of the thermal weight lies outside {bottom:.4g} to "
            f"{top:.4g} meV, where the band's Fermi sheets are closed. Lower the temperature, or give more of the band."
        )
    # A gap carries nothing, so its weight is dropped and not shared out.
    kept = material.has_states(energies, fermi_energy)
    return Window(energies[kept], weights[:, kept], cut)


def _nodes(
    coldest: float, hottest: float, widest: float, *, centred: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Offsets from ε_F and their spacings, for the trapezoid rule. The spacing grows smoothly up to `widest`."""
    core, reach = _CORE * coldest, REACH * hottest
    widest = min(widest, reach)
    knee = math.acosh(max(widest / (core * _GROWTH), 1)) / _GROWTH
    last = min(math.asinh(reach / core) / _GROWTH, knee) + max(reach - core * math.sinh(_GROWTH * knee), 0) / widest
    count = math.ceil(last - 0.01)
    k = np.arange(-count, count + 1.0) if centred else np.arange(-count, count) + 0.5
    bent = k.clip(-knee, knee)
    offsets = core * np.sinh(_GROWTH * bent) + widest * (k - bent)
    return offsets, np.minimum(core * _GROWTH * np.cosh(_GROWTH * bent), widest)
