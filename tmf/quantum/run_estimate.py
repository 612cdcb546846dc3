"""What a quantum run will take, told before it starts."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.quantum import worker_job
from tmf.quantum.affordable_scale import INTERPRETER_BYTES
from tmf.quantum.model import schedule_for
from tmf.quantum.problem import QuantumOptions, pose
from tmf.sweeps import workers
from tmf.sweeps.axes import Axes

# What Python and short loops take, counted as the operations of a large matrix product in the same time.
_EFFICIENCY = 0.7
_PER_TILE = 1e6
_PER_MOUTH_CUBED = 300  # lead modes, for each energy
_KWANT_SETUP = 1e6  # for each atom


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
    """For one solve"""
    bytes: float
    """The memory of one worker"""


def estimate(device: Device, B: Quantity = None, **options: Any) -> Estimate:
    """The lattice that `transmission` would solve, and its time and memory. It refuses whatever that would.

    It takes the options of `transmission` from `engine` to `energy_step`, apart from `seed`. For the tile engine it
    makes the largest plan of the sweep, which takes seconds, and counts its operations and bytes.
    """
    swept = {name: options.pop(name) for name in ("temperature", "density", "gates", "energy_step") if name in options}
    asked = pose(device, Axes.of(device, B, **swept), QuantumOptions.of(device, **options))
    asked.warn()
    schedule = schedule_for(asked)
    job, rate = schedule.job, _matrix_rate()
    try:
        atoms = len(worker_job.atoms(job.recipe, 0).atoms)
        setup, flops, size = _KWANT_SETUP * atoms / rate, asked.cost.flops, asked.cost.bytes
        if asked.options.engine == "tiles":
            from tmf.quantum.tiles.engine import load_kernels

            load_kernels()
            start = time.perf_counter()
            with workers.one_blas_thread():
                engine = worker_job.tiles(job.recipe, 0, job.groups[-1].resolution(schedule.depths[-1] or np.inf))
            setup, program = time.perf_counter() - start, engine.program
            channels = sum(port.channels for port in program.ports)
            modes = _PER_MOUTH_CUBED * sum(port.size**3 for port in program.ports if port.ribbon.edge == "zigzag")
            flops = (program.flops.sum() + 8 * channels**3) / _EFFICIENCY + _PER_TILE * len(program.steps)
            flops += modes * (len(np.unique(np.concatenate(schedule.members)[:, 0])) - 1) / schedule.solves
            setup, size = setup + modes / rate, INTERPRETER_BYTES + engine.bytes
    finally:
        worker_job.forget()
    largest = int(np.argmax(abs(asked.axes.fermi_energy)))
    energy = float(asked.energy_scales[largest] * asked.axes.fermi_energy[largest])
    counts = dict(
        zip(device.leads, asked.channels(largest, 0, energy / asked.stiffness)[0].astype(int).tolist(), strict=True)
    )
    factor = float(asked.energy_scales[largest])
    return Estimate(asked.scale, factor, energy, atoms, counts, schedule.solves, setup, float(flops / rate), size)


def _matrix_rate() -> float:
    """Operations a second in a matrix product on one core. It only ever enters what is shown, never a choice."""
    matrix, times = np.ones((400, 400)), []
    with workers.one_blas_thread():
        for _ in range(9):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * 400**3 / float(np.median(times))
