"""The reference engine: the same lattice as a Kwant system, with Kwant's own lead modes and solver."""

import cmath
import math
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
from tmf.quantum.lattice.ribbons import Ribbon

HOPPING = graphene.T0 / 1000  # eV, the unit of energy in Kwant's system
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


def builder(lattice: Lattice, scale: float) -> Any:
    """The `kwant.Builder` of a lattice. Its one parameter, B, is the real sample's field in T."""
    kwant = require_kwant()
    unit = honeycomb.flux_unit(scale**2)
    body = _Sites(lattice, "body")

    def along_chain(to: Any, start: Any, B: float) -> complex:
        # From a B atom of chain m to the A atom at its left or right: Y averages 3m + 3/2, and X changes by one.
        i, chain = start.tag
        return -HOPPING * cmath.exp(1j * unit * B * (3 * chain + 1.5) * (2 * (to.tag[0] - i) - 1))

    system = kwant.Builder()
    system[body.sites(lattice.atoms.listed())] = 0
    a, b = body.families
    system[kwant.builder.HoppingKind((0, 0), a, b)] = along_chain
    system[kwant.builder.HoppingKind((1, 0), a, b)] = along_chain
    system[kwant.builder.HoppingKind((1, -1), a, b)] = -HOPPING
    for index, ribbon in lattice.attached.items():
        # A lead has site families of its own, so that it may pass over the body without meeting it.
        own = _Sites(lattice, f"lead {index}")
        cell = own.sites(ribbon.slab(0, 2 * honeycomb.pitch(ribbon.direction)).listed())
        lead = kwant.Builder(own.symmetry(ribbon))
        for target in system, lead:
            target[cell] = 0
        lead[own.lattice.neighbors()] = -HOPPING
        system[((site, other) for site in cell for other in lead.neighbors(site) if other in system)] = -HOPPING
        inner, outer = ribbon.crossings
        for to, start, flux in zip(body.sites(inner), own.sites(outer), ribbon.gauge(inner), strict=True):
            system[to, start] = _hop(unit * flux)
        system.attach_lead(lead)
    return system


def _hop(phase: float) -> Any:
    return lambda to, start, B: -HOPPING * cmath.exp(1j * phase * B)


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
    """Solves one lattice at any energy and field."""

    def __init__(self, lattice: Lattice, scale: float) -> None:
        self.lattice = lattice
        self.system = builder(lattice, scale).finalized()
        self._last: tuple[float, Any] = math.nan, None

    def _with_modes(self, energy: float) -> Any:
        if self._last[0] != energy:
            self._last = energy, self.system.precalculate(energy / 1000, params={"B": 0})
        return self._last[1]

    def transmission(self, energy: float, B: float) -> NDArray[np.float64]:
        """T_ij at an energy in meV on this lattice, and at the real sample's field B."""
        leads = list(self.lattice.attached)
        T = np.zeros((len(self.lattice.ribbons),) * 2)
        with _SOLVER:
            system = self._with_modes(energy)
            if any(len(lead.modes()[0].momenta) for lead in system.leads):
                S = require_kwant().smatrix(system, energy / 1000, params={"B": B}, check_hermiticity=False)
                T[np.ix_(leads, leads)] = [[S.transmission(i, j) for j in S.in_leads] for i in S.out_leads]
        return T

    def wave_functions(self, energy: float, B: float, lead: int) -> NDArray[np.complex128]:
        """The scattering states that come from a lead, one to a row, each carrying unit current."""
        with _SOLVER:
            states = require_kwant().wave_function(self._with_modes(energy), energy / 1000, params={"B": B})
            return np.asarray(states(list(self.lattice.attached).index(lead)))
