"""Gates: where they are, the carriers under them, and their blurred outlines."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.physics import graphene

SIGMAS_IN_WIDTH = 2.5631031310892  # from 10 to 90 % of a Gaussian's integral
REACH = 7.5  # σ; further than this from an edge, the coverage is 0 or 1 to 3e-14
_SHARPEST = 5e-4  # µm, two lattice constants
# The dimensions, coordinates and variables of results and maps, which a swept gate would clash with.
_TAKEN = frozenset(
    "model sample density fermi_energy temperature B collector injector lead transmission channels resistance "  # noqa: SIM905
    "resistance_error status energy_scale thermal_cut thermal_lost capped specularity mean_free_path term".split()
)


@dataclass(frozen=True, init=False)
class Gate:
    """An electrode that sets the carrier density under it.

    Parameters
    ----------
    shape : shapely.Polygon, shapely.MultiPolygon or list of (x, y)
        In the device's coordinates. It may reach past the body, and a lead that it covers is doped by it.
    density : float or str, optional
        Deep under the gate, in cm⁻² and negative for holes. Give this or `fermi_energy`.
    fermi_energy : float or str, optional
        Deep under the gate, in meV from the Dirac point.
    width : float or str
        In µm, the distance across a straight edge over which the potential makes from 10 to 90 % of its step. It is
        about twice the thickness of the dielectric.
    """

    shape: shapely.Polygon | shapely.MultiPolygon
    density: float | None
    fermi_energy: float | None
    width: float

    def __init__(
        self,
        shape: Any,
        *,
        density: units.Quantity = None,
        fermi_energy: units.Quantity = None,
        width: units.Quantity = 0.04,
    ) -> None:
        if (density is None) == (fermi_energy is None):
            raise TmfError("Give a gate exactly one of density (cm⁻²) and fermi_energy (meV), such as density=-4e11.")
        if density is not None:
            density = float(densities(units.number(density, "cm^-2", "A gate's density"), "A gate's density"))
        else:
            fermi_energy = units.number(fermi_energy, "meV", "A gate's fermi_energy")
        width = units.positive(width, "um", "A gate's width")
        if width < _SHARPEST:
            raise TmfError(
                f"A gate's width of {width:g} µm is sharper than the lattice, and {_SHARPEST * 1e3:g} nm is the least. "
                "Give it in µm, or with its unit: width='40 nm'."
            )
        parts = shapely.get_parts(shape) if isinstance(shape, shapely.MultiPolygon) and not shape.is_empty else [shape]
        polygons = [outline.as_polygon(part, "A gate", 1) for part in parts]
        whole = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
        vars(self).update(shape=whole, density=density, fermi_energy=fermi_energy, width=width)

    def __repr__(self) -> str:
        carriers = f"{self.fermi_energy:g} meV" if self.density is None else f"{self.density:.3g} cm⁻²"
        return f"<Gate: {carriers}, edges {self.width * 1e3:g} nm wide>"


def densities(values: units.Quantity, name: str) -> NDArray[np.float64]:
    """A gate's densities in cm⁻². Unlike a device's they may all be zero, but they may not be volts."""
    found = units.array(values, "cm^-2", name)
    largest = found.flat[abs(found).argmax()] if found.size else 0.0
    if 0 < abs(largest) < 1e6:
        raise TmfError(
            f"{name} is in cm⁻², such as 4e11, and {largest:g} is far too small. If it is in volts, multiply it by "
            "the gate's density per volt; if it is in units of 1e12 cm⁻², by 1e12."
        )
    if largest:
        graphene.check_density(largest)
    # The middle of an evenly spaced sweep misses zero by rounding.
    return np.where(abs(found) < 1e-12 * abs(largest), 0.0, found)


def named(gates: Any, length: float) -> dict[str, Gate]:
    """A user's gates by name, with their shapes converted from lengths of `length` µm."""
    if not isinstance(gates, Mapping) or not all(isinstance(gate, Gate) for gate in gates.values()):
        raise TmfError("gates must map names to gates, such as {'top': tmf.Gate(box(2, -1, 6, 3), density=-4e11)}.")
    limits.check(len(gates), limits.GATES, "gates", "Join those at one voltage into one, as a MultiPolygon.")
    for name in gates:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise TmfError(f"A gate's name must be printable text, unlike {name!r}.")
        if name in _TAKEN:
            raise TmfError(f"A gate cannot be named {name!r}, since a result already has that name. Choose another.")
    return {
        name: Gate(
            shapely.transform(gate.shape, lambda points: points * length),
            density=gate.density,
            fermi_energy=gate.fermi_energy,
            width=gate.width,
        )
        for name, gate in gates.items()
    }


def to_plain(gate: Gate) -> dict[str, Any]:
    """A gate as data that JSON can hold."""
    return {**vars(gate), "shape": [outline.vertex_lists(part) for part in shapely.get_parts(gate.shape)]}


def from_plain(fields: Mapping[str, Any]) -> Gate:
    """The gate that `to_plain` described."""
    shape = shapely.MultiPolygon([outline.from_vertex_lists(part) for part in fields["shape"]])
    return Gate(shape, density=fields["density"], fermi_energy=fields["fermi_energy"], width=fields["width"])


@dataclass(frozen=True, eq=False)
class Coverage:
    """A gate's shape, less the later gates, blurred by a Gaussian: 1 deep under it and 0 far from it."""

    shape: Any
    sigma: float  # µm
    edges: NDArray[np.float64]  # edge × (start, end) × (x, y), with the gate on the left

    def __call__(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """The coverage at points given as flat arrays in µm. Each edge adds one difference of Owen's T function."""
        from scipy.special import owens_t

        # No point then lies exactly on an edge, where the two terms could disagree on its side.
        x, y = x + 7.5e-10 * self.sigma, y + 5.7e-10 * self.sigma
        total = shapely.contains_xy(self.shape, x, y).astype(float)
        for near, _, depth, ends in self._near_edges(x, y):
            distance = np.maximum(abs(depth), 1e-300)
            total[near] -= np.sign(depth) * np.diff(owens_t(distance, ends / distance), axis=0)[0]
        return total

    def gradient(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Its slopes along x and along y in 1/µm, as two rows."""
        from scipy.special import ndtr

        total = np.zeros((2, len(x)))
        for near, inward, depth, ends in self._near_edges(x, y):
            total[:, near] += np.outer(inward, np.exp(-(depth**2) / 2) * np.diff(ndtr(ends), axis=0)[0])
        return total / (math.sqrt(2 * math.pi) * self.sigma)

    def _near_edges(self, x: NDArray[np.float64], y: NDArray[np.float64]) -> Iterator[tuple[NDArray[Any], ...]]:
        """For each edge: the points in reach, its inward normal, and in σ their depths and the places of its ends."""
        order = np.argsort(x) if len(self.edges) > 16 else None
        margin = REACH * self.sigma
        for start, end in self.edges:
            length = math.hypot(*(end - start))
            along = (end - start) / length
            near = np.arange(len(x)) if order is None else order
            if order is not None:
                ends = min(start[0], end[0]) - margin, max(start[0], end[0]) + margin
                near = order[slice(*np.searchsorted(x, ends, sorter=order))]
            dx, dy = x[near] - start[0], y[near] - start[1]
            depth, foot = along[0] * dy - along[1] * dx, along[0] * dx + along[1] * dy
            kept = (abs(depth) < margin) & (foot > -margin) & (foot < length + margin)
            places = np.array([-foot[kept], length - foot[kept]]).clip(-margin, margin) / self.sigma
            yield near[kept], np.array([-along[1], along[0]]), depth[kept] / self.sigma, places


def coverages(gates: Mapping[str, Gate], body: shapely.Polygon) -> tuple[Coverage, ...]:
    """Each gate's coverage, or a refusal that names one which would not act on the body."""
    found, shapes = [], [gate.shape for gate in gates.values()]
    for index, (name, gate) in enumerate(gates.items()):
        check_length(gate.width, body, f"The width of gate {name!r}")
        if (gap := body.distance(gate.shape)) > gate.width:
            where = outline.place(shapely.shortest_line(body, gate.shape))
            raise TmfError(f"Gate {name!r} misses the body by {gap:.3g} µm, near {where}. Are its lengths in µm?")
        shape = shapely.orient_polygons(gate.shape - shapely.union_all(shapes[index + 1 :]))
        if shape.is_empty or body.distance(shape) > gate.width:
            raise TmfError(f"Gate {name!r} is hidden by the gates after it. Where gates overlap, the later one acts.")
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
        edges = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
        shapely.prepare(shape)
        found.append(Coverage(shape, gate.width / SIGMAS_IN_WIDTH, edges[(edges[:, 0] != edges[:, 1]).any(1)]))
    return tuple(found)


def check_length(length: float, body: shapely.Polygon, name: str) -> None:
    """Refuse a length of the potential, in µm, that is so far beyond the body's size that it must be in nm."""
    x0, y0, x1, y1 = body.bounds
    if length > 2 * (size := max(x1 - x0, y1 - y0)):
        raise TmfError(f"{name} is {length:g} µm, on a body {size:g} µm long. For nm, write '{length:g} nm'.")
