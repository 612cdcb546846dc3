"""Maps of the current and the density that the scattering states of one lead carry."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf import maps
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device.description import Device, LeadName
from tmf.physics import graphene
from tmf.quantum import kwant_engine, tile_states, worker_job
from tmf.quantum.lattice import building
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.problem import Problem, QuantumOptions, pose
from tmf.quantum.tile_states import States
from tmf.sweeps.axes import Axes
from tmf.sweeps.progress import Bar
from tmf.sweeps.runner import Resources

Numbers = NDArray[np.float64]

_FEWEST_POINTS = 200_000  # that go onto the pixels together


def current_map(
    device: Device,
    B: units.Quantity,
    lead: LeadName,
    *,
    engine: Literal["tiles", "kwant"] = "tiles",
    scale: float | None = None,
    tolerance: float | None = None,
    roughness: Roughness | None = None,
    seed: int = 0,
    pixels: int = maps.PIXELS,
    progress: bool | None = None,
) -> xr.Dataset:
    """The current and the density of the carriers that one lead injects, at one field and at 0 K.

    Parameters
    ----------
    B : float
        In T.
    lead : str or int
        The injector, j.
    engine, scale, tolerance, roughness, seed
        As for `transmission`. Rough edges and puddles are those of its first sample.
    pixels : int
        Along the longer side of the body.
    progress : bool, optional
        By default shown in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        Over ``y`` and ``x``: ``current_x`` and ``current_y`` in channels per µm, so that the flux out through mouth i
        is T_ij; and ``injected_density`` in cm⁻² for each meV of bias on the lead. It also holds that column of
        ``transmission``, and the ``channels``.
    """
    index, field = maps.lead_index(device, lead), units.number(B, "T", "B")
    grid = maps.Grid.of(device, pixels)
    options = QuantumOptions.of(device, engine=engine, scale=scale, tolerance=tolerance, roughness=roughness, seed=seed)
    asked = pose(device, Axes.of(device, field), options)
    if not (channels := asked.channels(0)[0])[index]:
        raise TmfError(f"Lead {list(device.leads)[index]!r} has no open channel, so it injects no current.")
    bar = Bar("quantum map", 1, Resources.of(progress=progress).progress)
    asked.warn()
    try:
        bar.start()
        if engine == "kwant":
            states = _from_kwant(asked, index)
        else:
            # Coarse pixels would gain little time from coarse tiles, and be blurred by them.
            states = tile_states.injected(asked, index, grid.step * min(pixels / maps.PIXELS, 1))
        *current, carriers = _on_pixels(grid, states.amounts)
        bar.finished(1)
    finally:
        bar.close()
        worker_job.forget()
    stored = {"engine": engine, "scale": asked.scale, "tolerance": options.tolerance, "seed": options.seed}
    attrs = {"scale": asked.scale, "lattice_mismatches": "\n".join(asked.mismatches)}
    return maps.dataset(
        "quantum",
        device,
        field,
        lead,
        grid,
        current,
        dwell=carriers * asked.factors[0] / graphene.T0,
        transmission=states.transmission[:, index],
        channels=channels,
        options={**stored, "roughness": roughness and vars(roughness)},
        attrs={name: value for name, value in attrs.items() if value},
    )


def _from_kwant(asked: Problem, lead: int) -> States:
    energy, field = float(asked.energies[0][0]), asked.axes.B.item()
    onsite = asked.onsite() if asked.axes.has_potential else None
    lattice = building.build(asked.device, asked.scale, asked.options.roughness, asked.options.seed)
    engine = kwant_engine.KwantEngine(lattice, asked.scale, onsite)
    local = energy - (onsite.ribbons if onsite else 0)
    T = lattice.by_lead(worker_job.check_sum_rule(engine.transmission(energy, field), lattice, local))
    states, system = engine.wave_functions(energy, field, lead), engine.system
    bonds = system.hamiltonian_submatrix(params=engine.parameters(field), sparse=True)
    once = bonds.row > bonds.col
    to, start, hopping = bonds.row[once], bonds.col[once], bonds.data[once]
    current = sum(2 * (state[to].conj() * hopping * state[start]).imag for state in states)
    places = np.array([site.pos for site in system.sites])
    moments = np.pad((places[to] - places[start]) * np.c_[current], ((0, 0), (0, 1)))
    in_body = np.array([site.family.name.startswith("body") for site in system.sites])
    carriers = (abs(states[:, in_body]) ** 2).sum(axis=0) * graphene.T0 / 1000  # Kwant's unit of current is eV/ħ
    amounts = ((places[to] + places[start]) / 2, moments), (places[in_body], np.outer(carriers, (0, 0, 1)))
    return States(T, iter(amounts))


def _on_pixels(grid: maps.Grid, amounts: Iterator[tuple[Numbers, Numbers]]) -> Numbers:
    """The amounts for each µm², over component × y × x. Each deposit takes a pass over all pixels, so few are made."""
    total = np.zeros((3, len(grid.y), len(grid.x)))
    waiting, count = [], 0
    for part in amounts:
        waiting.append(part)
        count += len(part[0])
        if count > max(_FEWEST_POINTS, total[0].size / 4):
            total += grid.density(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting, count = [], 0
    return total + grid.density(*map(np.concatenate, zip(*waiting, strict=True))) if waiting else total
