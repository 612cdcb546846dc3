"""Maps of the current that the scattering states of one lead carry."""

import numpy as np
import xarray as xr

from tmf import maps
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device.description import Device, LeadName
from tmf.quantum import kwant_engine
from tmf.quantum.lattice import building
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.problem import QuantumOptions, pose
from tmf.quantum.worker_job import check_sum_rule
from tmf.sweeps.axes import Axes


def current_map(
    device: Device,
    B: units.Quantity,
    lead: LeadName,
    *,
    scale: float | None = None,
    roughness: Roughness | None = None,
    seed: int = 0,
    pixels: int = maps.PIXELS,
) -> xr.Dataset:
    """The current that the states from one lead carry, at one field in T and at 0 K. It needs Kwant.

    Parameters
    ----------
    scale, roughness, seed
        As for `transmission` with ``engine="kwant"``.
    pixels : int
        Along the longer side of the body.

    Returns
    -------
    xarray.Dataset
        ``current_x`` and ``current_y`` over ``y`` and ``x``, in channels per µm, so that the flux out through mouth i
        is T_i,lead; and that column of ``transmission``.
    """
    index, field = maps.lead_index(device, lead), units.number(B, "T", "B")
    grid = maps.Grid.of(device, pixels)
    settings = QuantumOptions.of(device, engine="kwant", scale=scale, roughness=roughness, seed=seed)
    asked = pose(device, Axes.of(device, field), settings)
    energy, onsite = float(asked.energies[0][0]), asked.onsite() if asked.axes.has_potential else None
    if not asked.channels(0)[0, index]:
        raise TmfError(f"Lead {list(device.leads)[index]!r} has no open channel, so it injects no current.")
    asked.warn()
    lattice = building.build(device, asked.scale, roughness, settings.seed)
    engine = kwant_engine.KwantEngine(lattice, asked.scale, onsite)
    local = energy - (onsite.ribbons if onsite else 0)
    T = lattice.by_lead(check_sum_rule(engine.transmission(energy, field), lattice, local))
    states, system = engine.wave_functions(energy, field, index), engine.system
    bonds = system.hamiltonian_submatrix(params=engine.parameters(field), sparse=True)
    once = bonds.row > bonds.col
    to, start, hopping = bonds.row[once], bonds.col[once], bonds.data[once]
    current = sum(2 * (state[to].conj() * hopping * state[start]).imag for state in states)
    places = np.array([site.pos for site in system.sites])
    density = grid.density((places[to] + places[start]) / 2, (places[to] - places[start]) * np.c_[current])
    options = {"scale": asked.scale, "roughness": roughness and vars(roughness), "seed": seed}
    attrs = {"scale": asked.scale}
    return maps.dataset(
        "quantum", device, field, lead, grid, density, transmission=T[:, index], options=options, attrs=attrs
    )
