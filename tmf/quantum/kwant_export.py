"""A device as a Kwant builder, for users' own work."""

from typing import Any

from tmf.device.description import Device
from tmf.quantum import kwant_engine
from tmf.quantum.lattice import building
from tmf.quantum.lattice.roughness import Roughness
from tmf.quantum.problem import QuantumOptions, pose
from tmf.sweeps.axes import Axes


def to_kwant(device: Device, *, scale: float | None = None, roughness: Roughness | None = None, seed: int = 0) -> Any:
    """The device as a `kwant.Builder`, with its potential, and with its leads attached in their order.

    Parameters
    ----------
    scale, roughness, seed
        As for `transmission` with ``engine="kwant"``.

    Returns
    -------
    kwant.Builder
        Energies are in eV on the lattice, so solve at ``estimate(device, engine="kwant", scale=scale).scaled_energy /
        1000``. The one parameter, ``B``, is the real sample's field in T, and positions are the real sample's in µm.
        Its attribute ``lead_numbers`` maps the name of each lead to the numbers of its Kwant leads: one for a straight
        mouth, one for each facet of any other, and none for a mouth narrower than two rows of atoms.
    """
    options = QuantumOptions.of(device, engine="kwant", scale=scale, roughness=roughness, seed=seed)
    asked = pose(device, Axes.of(device, 0), options)
    asked.warn()
    lattice = building.build(device, asked.scale, roughness, options.seed)
    system = kwant_engine.builder(lattice, asked.scale, asked.stiffness)
    if asked.axes.has_potential:
        kwant_engine.add_potential(system, asked.onsite(), asked.stiffness)
    system.lead_numbers = {
        name: [number for number, ribbon in enumerate(lattice.ribbons) if ribbon.lead == lead]
        for lead, name in enumerate(device.leads)
    }
    return system
