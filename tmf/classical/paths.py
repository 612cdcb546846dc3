"""Where the rays go: single trajectories, and the current density that they carry together."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf import maps
from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.base.units import Quantity
from tmf.classical import choice, sinkhorn, tracer
from tmf.classical.emission import REPLICATES, Block, Emission
from tmf.classical.model import is_continuous
from tmf.classical.tracer import CURVATURE, DIRECTION_X, DIRECTION_Y, LENGTH, Conditions, Tracer
from tmf.device.description import Device, LeadName
from tmf.sweeps.axes import Axes

_FLIGHTS = 2**18  # held at once
_MOST_TRAJECTORIES = 10_000
_MOST_POINTS = 20_000_000  # in all trajectories together


class Trajectory(NamedTuple):
    """The path of one ray."""

    points: NDArray[np.float64]  # n × 2 in µm, through every bounce and close enough to draw the arcs
    collector: str | None  # the lead in which it ends; None if it was capped


def trajectories(device: Device, B: Quantity, lead: LeadName, *, rays: int = 64, seed: int = 0) -> list[Trajectory]:
    """The paths of `rays` rays that leave `lead` by the cosine law, at one field in T."""
    index, rays_of = maps.lead_index(device, lead), choice.tracer_for(device, _conditions(device, B), drawn=True)
    rays = units.count(rays, "rays")
    limits.check(rays, _MOST_TRAJECTORIES, "trajectories", "current_map shows where many rays go.")
    names = list(device.leads)
    if not rays_of.channels(continuous=True)[index]:
        raise TmfError(f"Lead {names[index]!r} sends no rays, since the density is 0 along its mouth.")
    block = next(Emission.of(rays * REPLICATES, seed).blocks())
    exits, counts = rays_of.trace(index, block, rays)
    limits.check(counts.sum(), _MOST_POINTS, "flights to draw", "Ask for fewer rays.")
    flights = rays_of.arcs(index, block, counts)
    pieces = np.ceil(abs(flights[:, CURVATURE]) * flights[:, LENGTH] / 0.1).clip(1).astype(int)  # of 6° at most
    limits.check(pieces.sum(), _MOST_POINTS, "points to draw", "Ask for fewer rays.")
    flight = np.repeat(np.arange(len(pieces)), pieces)
    rank = np.arange(len(flight)) - (np.cumsum(pieces) - pieces)[flight]
    points = _along(flights[flight], flights[flight, LENGTH] * (rank + 1) / pieces[flight])
    first = np.cumsum(counts) - counts
    paths = np.split(points, np.cumsum(np.add.reduceat(pieces, first))[:-1])
    return [
        Trajectory(np.vstack([flights[start, :2], path]), names[end] if end >= 0 else None)
        for start, path, end in zip(first, paths, exits, strict=True)
    ]


def current_map(
    device: Device,
    B: Quantity,
    lead: LeadName,
    *,
    pixels: int = maps.PIXELS,
    rays: int = 100_000,
    seed: int = 0,
    channels: Literal["lattice", "continuous"] = "lattice",
) -> xr.Dataset:
    """The current density of the carriers that one lead injects, at one field and zero temperature.

    Parameters
    ----------
    B : float
        In T.
    lead : str or int
        The injector, j.
    pixels : int
        Along the longer side of the body.
    rays, seed, channels
        As for `transmission`.

    Returns
    -------
    xarray.Dataset
        ``current_x`` and ``current_y`` over ``y`` and ``x``, in channels per µm, and ``transmission``, which is T_ij
        for each collector. `tmf.maps.mouth_flux` recovers that from the map. Where the Fermi contour is a circle,
        ``injected_density`` is the density of those carriers for each meV of bias.
    """
    index, at = maps.lead_index(device, lead), _conditions(device, B)
    grid, emission = maps.Grid.of(device, pixels), Emission.of(rays, seed)
    counted, drawn = choice.tracer_for(device, at), choice.tracer_for(device, at, drawn=True)
    N = counted.channels(is_continuous(channels))
    M = tracer.counts(counted, emission).sum(0)
    T = sinkhorn.scale(M[:-1], N)[:, index]
    if np.isnan(T).any():
        raise TmfError(f"There is no map at {at.B:g} T: {sinkhorn.STALLED}.")
    ends = M[:, index]
    if drawn != counted:  # single rays may then end elsewhere
        exits = (drawn.trace(index, block, len(block.launches))[0] for block in emission.blocks())
        ends = np.sum([np.bincount(each % len(M), minlength=len(M)) for each in exits], 0)
    # A ray that ends in lead i carries α_i β_j. The last weight is that of the capped rays.
    weights = np.append(T, 0) / np.maximum(ends, 1)
    from tmf.classical.deposit import deposit  # numba is slow to import

    sums = np.zeros((len(grid.y), len(grid.x), 3))
    corner, pixel = (grid.x[0], grid.y[0], 0, 0, 0, 0), (grid.step, grid.step, 1, 1, grid.step, 1 / grid.step)
    for block in emission.blocks() if N[index] else ():
        for flights, leads in _recorded(drawn, index, block):
            deposit((flights - corner) / pixel, weights[leads], sums)
    *current, path = np.moveaxis(sums, 2, 0) / grid.step
    dwell = path / _hbar_v(device) if device.material.circular else None
    options = {"rays": emission.rays, "seed": emission.seed, "channels": channels}
    return maps.dataset(
        "classical", device, at.B, lead, grid, current, dwell=dwell, transmission=T, channels=N, options=options
    )


def _conditions(device: Device, B: Quantity) -> Conditions:
    """The device's own conditions at one field."""
    axes = Axes.of(device, units.number(B, "T", "B"))
    tracer.check_escape(device, device.mean_free_path)
    return Conditions.of(axes, 0, axes.B.item(), axes.fermi_energy.item())


def _hbar_v(device: Device) -> float:
    """ħv = |dE/dk| in meV µm, for a circular Fermi contour. Only graphene may be neutral, and has one v throughout."""
    energies = device.material.fermi_energy((device.density or 1e11) * np.array([0.9999, 1.0001]))
    return abs(np.diff(energies) / np.diff(device.material.wave_number(energies))).item()


def _recorded(rays_of: Tracer, lead: int, block: Block) -> Iterator[tuple[NDArray, NDArray]]:
    """A block's flights, a bounded number at a time, each with the exit of its ray."""
    exits, counts = rays_of.trace(lead, block, len(block.launches))
    starts = np.flatnonzero(np.diff(np.cumsum(counts) // _FLIGHTS, prepend=-1)).tolist()
    for part in map(slice, starts, [*starts[1:], None]):
        rays = block._replace(launches=block.launches[part], key=block.key + part.start)
        yield rays_of.arcs(lead, rays, counts[part]), np.repeat(exits[part], counts[part])


def _along(flights: NDArray, length: NDArray) -> NDArray[np.float64]:
    """The point that each flight has reached after `length` µm."""
    turn = flights[:, CURVATURE] * length / 2
    chord = (
        length * np.sinc(turn / np.pi) * np.exp(1j * turn) * (flights[:, DIRECTION_X] + 1j * flights[:, DIRECTION_Y])
    )
    return flights[:, :2] + chord.view(float).reshape(-1, 2)
