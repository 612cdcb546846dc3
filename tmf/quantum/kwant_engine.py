"""The reference engine: the same lattice as a Kwant system, with Kwant's own lead modes and solver."""

import cmath
import copy
import threading
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.physics import graphene
from tmf.quantum.lattice import honeycomb
from tmf.quantum.lattice.building import Lattice
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.lattice.onsite import Onsite
from tmf.quantum.lattice.ribbons import Ribbon

_CELL = np.array([[1, 0], [0.5, honeycomb.CHAIN_PITCH]])
_SOLVER = threading.Lock()  # MUMPS is not safe under threads


def require_kwant() -> Any:
    """The kwant module, or a refusal that says how to install it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "MUMPS is not available")
            import kwant
    except ImportError as error:
        raise TmfError(
            f"This needs Kwant, which could not be imported ({error}). Install it with\n"
            "    conda install -c conda-forge kwant\n"
            "or, with C and C++ compilers,\n"
            "    pip install -U pip setuptools wheel numpy scipy cython tinyarray\n"
            "    pip install --no-build-isolation --config-settings=--global-option=--cython kwant\n"
            "The default engine, 'tiles', works without it."
        ) from None
    return kwant


def builder(lattice: Lattice, scale: float, stiffness: float = 1) -> Any:
    """The `kwant.Builder` of a lattice, in eV. Its one parameter, B, is the real sample's field in T."""
    kwant = require_kwant()
    unit, hopping = honeycomb.flux_unit(scale**2), -stiffness * graphene.T0 / 1000
    body = _Sites(lattice, "body")

    def along_chain(to: Any, start: Any, B: float) -> complex:
        # From a B atom of chain m to the A atom at its left or right: Y averages 3m + 3/2, and X changes by one.
        i, chain = start.tag
        return hopping * cmath.exp(1j * unit * B * (3 * chain + 1.5) * (2 * (to.tag[0] - i) - 1))

    system = kwant.Builder()
    system[body.sites(lattice.atoms.listed())] = 0
    a, b = body.families
    system[kwant.builder.HoppingKind((0, 0), a, b)] = along_chain
    system[kwant.builder.HoppingKind((1, 0), a, b)] = along_chain
    system[kwant.builder.HoppingKind((1, -1), a, b)] = hopping
    for index, ribbon in enumerate(lattice.ribbons):
        # A lead has site families of its own, so that it may pass over the body without meeting it.
        own = _Sites(lattice, f"lead {index}")
        cell = own.sites(ribbon.slab(0, 2 * honeycomb.pitch(ribbon.direction)).listed())
        lead = kwant.Builder(own.symmetry(ribbon))
        for target in system, lead:
            target[cell] = 0
        lead[own.lattice.neighbors()] = hopping
        system[((site, other) for site in cell for other in lead.neighbors(site) if other in system)] = hopping
        inner, outer = ribbon.crossings
        for to, start, flux in zip(body.sites(inner), own.sites(outer), ribbon.gauge(inner), strict=True):
            system[to, start] = _hop(hopping, unit * flux)
        system.attach_lead(lead)
    return system


def add_potential(system: Any, onsite: Onsite, stiffness: float) -> None:
    """Give a builder's sites and leads the fixed energies of a potential."""
    sites, unit = list(system.sites()), stiffness / 1000
    for site, value in zip(sites, (unit * _Places(sites).potential(onsite)).tolist(), strict=True):
        system[site] = value
    for lead, value in zip(system.leads, (unit * onsite.ribbons).tolist(), strict=True):
        lead.builder[list(lead.builder.sites())] = value


def _hop(hopping: float, phase: float) -> Any:
    return lambda to, start, B: hopping * cmath.exp(1j * phase * B)


class _Places:
    """Where the sites of a system are: in the real sample's coordinates, and in which ribbon."""

    def __init__(self, sites: list[Any]) -> None:
        self.positions = np.array([site.pos for site in sites])
        # Kwant ends the name of each family with the number of its sublattice.
        owners = {family: family.name[:-1].partition(" ")[2] for family in {site.family for site in sites}}
        self.ribbons = np.array([int(owners[site.family] or -1) for site in sites])

    def potential(self, onsite: Onsite) -> NDArray[np.float64]:
        in_body = onsite.factor * onsite.potential(*self.positions.T)
        return np.where(self.ribbons < 0, in_body, onsite.ribbons[self.ribbons])


class _Sites:
    """A Kwant honeycomb whose positions are those of the real sample, in µm."""

    def __init__(self, lattice: Lattice, name: str) -> None:
        self.frame = lattice.frame
        basis = self.frame.to_device(honeycomb.position(np.array([0, 1])))
        self.lattice = require_kwant().lattice.general(_CELL @ self.frame.axes, basis, name=name, norbs=1)
        self.families = self.lattice.sublattices

    def sites(self, keys: Keys) -> list[Any]:
        column, chain = honeycomb.unpack(keys)
        cells, sublattices = np.divmod(column - chain, 2)
        tags = zip(sublattices.tolist(), cells.tolist(), chain.tolist(), strict=True)
        return [self.families[sublattice](i, j) for sublattice, i, j in tags]

    def symmetry(self, ribbon: Ribbon) -> Any:
        period, across = (
            np.rint(2 * honeycomb.pitch(direction) * honeycomb.axis(direction) @ np.linalg.inv(_CELL)).astype(int)
            for direction in (ribbon.direction, ribbon.direction + 3)
        )
        symmetry = require_kwant().TranslationalSymmetry(self.lattice.vec(period))
        for family in self.families:
            symmetry.add_site_family(family, other_vectors=[across])
        return symmetry


class KwantEngine:
    """Solves one lattice at any energy and field. If it is made with a potential, `onsite` may be set to another."""

    def __init__(self, lattice: Lattice, scale: float, onsite: Onsite | None = None) -> None:
        self.lattice, self.onsite = lattice, onsite
        system = builder(lattice, scale)
        if onsite:
            system[list(system.sites())] = lambda site, V: V[site]
        self.system = system.finalized()
        self._places = _Places(self.system.sites) if onsite else None
        self._values: tuple[Onsite | None, dict[Any, float]] = None, {}
        self._modes: dict[int, tuple[float, Any]] = {}  # of each ribbon, at its last local energy

    def parameters(self, B: float) -> dict[str, Any]:
        """The `params` of the system at the real sample's field B."""
        if self._places and self.onsite and self._values[0] is not self.onsite:
            values = (self._places.potential(self.onsite) / 1000).tolist()
            self._values = self.onsite, dict(zip(self.system.sites, values, strict=True))
        return {"B": B, "V": self._values[1]}

    def _with_modes(self, energy: float) -> Any:
        """The system with its leads solved. A uniform potential in a ribbon only shifts the energy of its modes."""
        system = copy.copy(self.system)
        for index, lead in enumerate(system.leads):
            local = energy - (self.onsite.ribbons[index] if self.onsite else 0)
            if index not in self._modes or self._modes[index][0] != local:
                self._modes[index] = local, require_kwant().system.PrecalculatedLead(lead.modes(local / 1000))
        system.leads = [lead for _, lead in self._modes.values()]
        return system

    def transmission(self, energy: float, B: float) -> NDArray[np.float64]:
        """T between the ribbons, at an energy in meV on this lattice and at the real sample's field B."""
        with _SOLVER:
            system = self._with_modes(energy)
            if not any(len(lead.modes()[0].momenta) for lead in system.leads):
                return np.zeros((len(system.leads),) * 2)
            S = require_kwant().smatrix(system, energy / 1000, params=self.parameters(B), check_hermiticity=False)
            return np.array([[S.transmission(i, j) for j in S.in_leads] for i in S.out_leads])

    def wave_functions(self, energy: float, B: float, lead: int) -> NDArray[np.complex128]:
        """The scattering states that come from all ribbons of a lead, one to a row, each carrying unit current."""
        with _SOLVER:
            states = require_kwant().wave_function(self._with_modes(energy), energy / 1000, params=self.parameters(B))
            return np.vstack([states(i) for i, ribbon in enumerate(self.lattice.ribbons) if ribbon.lead == lead])
