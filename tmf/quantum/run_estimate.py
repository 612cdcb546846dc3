"""What a quantum run will take, told before it starts."""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.physics import graphene
from tmf.quantum import potential_limits
from tmf.quantum.lattice import building
from tmf.quantum.model import schedule_for
from tmf.quantum.problem import Problem, QuantumOptions, pose
from tmf.quantum.tile_cost import TileCost
from tmf.sweeps import workers
from tmf.sweeps.axes import Axes

_KWANT_SETUP = 1e6  # for each atom, counted as the operations of a large matrix product in the same time
_LONGEST_COUNTED = 1e5  # lattice constants of outline
_TYPICAL = (1 / 6, 1 / 2, 5 / 6)  # quantiles of a sweep's energies and fields
_CHECKED, _RICHER = 4, 1.7  # the points of a check, and what each costs over a plain solve
_RICHER_PUDDLES = 3.5  # there a check also combines smaller tiles, all over the body
_MOST_PLANS = 12  # nearby potentials share a plan


@dataclass(frozen=True)
class Estimate:
    """The size of a quantum run. Times are for one core of this machine, and good to a factor of two."""

    scale: float
    """s"""
    energy_scale: float
    """s', at the largest density"""
    scaled_energy: float
    """ε̃_F in meV, at the largest density"""
    atoms: int
    channels: dict[str, int]
    """Of each lead on the lattice, at the largest density"""
    solves: int
    setup_seconds: float
    """What each worker spends before its first solve"""
    seconds: float
    """For one typical solve"""
    bytes: float
    """The memory of one worker"""
    total_seconds: float = math.nan
    """For the whole run on one core, with its set-up and its checks"""


def estimate(device: Device, B: Quantity = None, **options: Any) -> Estimate:
    """The lattice that `transmission` would solve, and its time and memory. It refuses whatever that would.

    It takes the options of `transmission` from `engine` to `energy_step`, apart from `seed`. The costs are judged from
    the outline and the potential, so it answers in a second or two on any device.
    """
    swept = {name: options.pop(name) for name in ("temperature", "density", "gates", "energy_step") if name in options}
    asked = pose(device, Axes.of(device, B, **swept), QuantumOptions.of(device, **options))
    asked.warn()
    solves, rate, atoms = schedule_for(asked).solves, _matrix_rate(), _atoms(asked)
    if asked.options.engine == "tiles":
        setup, solve, total, size = _on_tiles(asked, solves)
    else:
        setup, solve, size = _KWANT_SETUP * atoms, asked.cost.flops, asked.cost.bytes
        total = _lattices(asked) * setup + solves * solve
    largest = int(np.argmax(abs(asked.axes.fermi_energy)))
    energy = float(asked.energy_scales[largest] * asked.axes.fermi_energy[largest])
    counts = dict(
        zip(device.leads, asked.channels(largest, 0, energy / asked.stiffness)[0].astype(int).tolist(), strict=True)
    )
    factor = float(asked.energy_scales[largest])
    return Estimate(asked.scale, factor, energy, atoms, counts, solves, setup / rate, solve / rate, size, total / rate)


def _atoms(asked: Problem) -> int:
    """Counted if that is quick, and otherwise from the area, which is then right to a part in a thousand."""
    if asked.device.body.length / (graphene.A * asked.scale) > _LONGEST_COUNTED:
        return round(asked.cost.atoms)
    return len(building.build(asked.device, asked.scale, asked.options.roughness, asked.options.seed).atoms)


def _lattices(asked: Problem) -> int:
    return (asked.options.samples or 1) if asked.options.roughness else 1


def _on_tiles(asked: Problem, solves: int) -> tuple[float, float, float, float]:
    """The set-up, a typical solve and the whole run, in operations, and the bytes."""
    axes, budget = asked.axes, asked.budget
    dearest = TileCost.of(asked, budget)
    energies = potential_limits.highest_energies(asked.device, axes) / asked.stiffness
    points = itertools.product(*(np.quantile(values, _TYPICAL).tolist() for values in (energies, abs(axes.B))))
    solve = float(np.mean([TileCost.of(asked, budget.within(*point)).solve for point in set(points)]))
    per_field = solves / len(np.unique(abs(axes.B).round(12)))
    # A plain sweep is checked once, and one with a potential for each potential.
    series = len(asked.windows) * (asked.options.samples or 1) if axes.has_potential else 1
    checks = min(_CHECKED * series, solves) if asked.options.tolerance else 0
    plans = min(series, _MOST_PLANS) * (1 + _RICHER * bool(checks))
    richer = _RICHER_PUDDLES if asked.device.puddles else _RICHER
    total = _lattices(asked) * (dearest.cut + plans * dearest.bases) + (solves + richer * checks) * solve
    total += (per_field + min(checks, 2 * per_field)) * dearest.energy
    return dearest.cut + dearest.bases + dearest.energy, solve, total, dearest.bytes


def _matrix_rate() -> float:
    """Operations a second in a matrix product on one core. It only ever enters what is shown, never a choice."""
    matrix, times = np.ones((400, 400)), []
    with workers.one_blas_thread():
        for _ in range(9):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * 400**3 / float(np.median(times))
