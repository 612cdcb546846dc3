"""The description of a device: its shape, its leads, its carriers and how it is measured."""

import dataclasses
import functools
import json
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import shapely

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import carriers, outline
from tmf.device import gates as gating
from tmf.device.gates import Coverage, Gate
from tmf.device.puddles import Puddles, grid
from tmf.device.sampled_potential import SampledPotential
from tmf.materials import Graphene, Material
from tmf.materials import material as stored_material
from tmf.physics import graphene

if TYPE_CHECKING:
    import xarray as xr

LeadName = str | int
Pair = tuple[LeadName, LeadName]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Device:
    """A graphene device. It is checked when made and cannot be changed; `replace` gives a changed copy.

    Parameters
    ----------
    body : shapely.Polygon or list of (x, y)
        The graphene. It may have holes.
    leads : mapping of name to polygon
        Two or more contacts, each touching or overlapping the body. A lead's mouth is the part of the
        body's edge where the two meet.
    density : float or str, optional
        In cm⁻², negative for holes. Give this or `fermi_energy`.
    fermi_energy : float or str, optional
        In meV from the Dirac point.
    current : pair of lead names, optional
        Where the current enters and leaves. By default the second lead and the first.
    voltage : pair of lead names, optional
        The voltage is that of the first minus that of the second. By default the third lead and the fourth; with
        three leads the third and the first; with two, the second and the first.
    crystal_angle : float or str
        Degrees anticlockwise from the x axis to a zigzag direction.
    specularity : float
        The chance that a wall reflects like a mirror. Classical model only.
    mean_free_path : float or str
        In µm. Classical model only.
    mobility : float or str, optional
        In cm²/Vs, in place of `mean_free_path`, which is then ħk_F μ/e at each density.
    overlap : {"replace", "edge"}
        Whether metal takes the place of the graphene under it, or the graphene goes on under the metal and is
        contacted only at its own edge.
    gates : mapping of name to Gate, optional
        Where gates overlap, the later one acts.
    puddles : Puddles, optional
    potential : xarray.DataArray, optional
        An electron's potential energy in meV, over the coordinates ``x`` and ``y``. It must cover the body.
    material : optional
        One of `tmf.materials`. By default monolayer graphene, the only one that the quantum model solves.
    unit : str
        The unit of the polygons' coordinates. They are stored in µm.
    """

    body: shapely.Polygon
    leads: Mapping[str, shapely.Polygon]
    density: float
    fermi_energy: float
    current: tuple[str, str]
    voltage: tuple[str, str]
    crystal_angle: float
    specularity: float
    mean_free_path: float
    mobility: float | None
    overlap: Literal["replace", "edge"]
    gates: Mapping[str, Gate]
    puddles: Puddles | None
    material: Material
    _gate_energies: tuple[float, ...]  # meV, the Fermi energy deep under each gate
    _coverages: tuple[Coverage, ...]
    _sampled: SampledPotential | None
    _rings: tuple[outline.Ring, ...]
    _given: Mapping[str, Any]  # the arguments in plain units, with the body as it was drawn

    def __init__(
        self,
        body: Any,
        leads: Mapping[Any, Any],
        *,
        density: units.Quantity = None,
        fermi_energy: units.Quantity = None,
        current: Pair | None = None,
        voltage: Pair | None = None,
        crystal_angle: units.Quantity = 0.0,
        specularity: float = 1.0,
        mean_free_path: units.Quantity = math.inf,
        mobility: units.Quantity = None,
        overlap: Literal["replace", "edge"] = "replace",
        gates: Mapping[str, Gate] | None = None,
        puddles: Puddles | None = None,
        potential: "xr.DataArray | None" = None,
        material: Material | None = None,
        unit: str = "um",
    ) -> None:
        length = units.factor(unit, "um", "unit")
        drawn = outline.as_polygon(body, "The body", length)
        outline.check_size(drawn)
        shapes = _lead_shapes(leads, length)
        gates = gating.named({} if gates is None else gates, length)
        vertices = shapely.get_num_coordinates([drawn, *shapes.values(), *(g.shape for g in gates.values())]).sum()
        limits.check(vertices, limits.VERTICES, "vertices in the device", "Simplify the outlines.")
        names = list(shapes)
        material = _material(material)
        if puddles is not None and not isinstance(puddles, Puddles):
            raise TmfError(f"puddles must be like tmf.Puddles(rms=5, length='50 nm'), not {puddles!r:.80}.")
        sampled = None if potential is None else SampledPotential.of(potential, length)
        doping = carriers.density_and_energy(
            density, fermi_energy, material, may_be_neutral=bool(gates or sampled or (puddles and puddles.rms))
        )
        options = {
            "crystal_angle": units.number(crystal_angle, "degree", "crystal_angle"),
            "specularity": units.ratio(specularity, "specularity", 0, 1),
            "mean_free_path": units.positive(mean_free_path, "um", "mean_free_path", infinite=True),
        }
        pairs = {
            key: lead_pair(pair, names, key)
            for key, pair in (("current", current), ("voltage", voltage))
            if pair is not None
        }
        if not isinstance(overlap, str) or overlap not in ("replace", "edge"):
            raise TmfError(f"overlap must be 'replace' or 'edge', not {overlap!r}.")
        if mobility is not None and math.isfinite(options["mean_free_path"]):
            raise TmfError("Give one of mean_free_path and mobility, not both.")
        outline.check_leads(drawn, shapes)
        trimmed = (outline.trim if overlap == "replace" else outline.mark_crossings)(drawn, shapes)
        given = "density" if fermi_energy is None else "fermi_energy"
        extras = {
            "mobility": None if mobility is None else carriers.mobility(mobility),
            "overlap": overlap,
            "gates": MappingProxyType(gates),
            "puddles": puddles,
            "material": material,
        }
        vars(self).update(
            {**options, **doping, **default_pairs(names), **pairs, **extras},
            body=trimmed,
            leads=MappingProxyType(shapes),
            _gate_energies=tuple(
                gate.fermi_energy if gate.density is None else float(material.fermi_energy(gate.density))
                for gate in gates.values()
            ),
            _coverages=gating.coverages(gates, trimmed),
            _sampled=sampled,
            _rings=outline.label(trimmed, shapes),
            _given=MappingProxyType(
                {"body": drawn, "leads": shapes, given: doping[given], **pairs, **options}
                | {**extras, "potential": sampled}
            ),
        )
        if self.mobility:
            vars(self)["mean_free_path"] = float(carriers.mean_free_path(self.mobility, self.density, material))
        _check_potential(self)

    @property
    def potential(self) -> "xr.DataArray | None":
        """The sampled potential in meV, if one was given."""
        return self._sampled.as_array() if self._sampled else None

    def replace(self, **changes: Any) -> "Device":
        """A copy with some of the constructor's arguments changed. `unit` applies to new polygons only."""
        kept = dict(self._given)
        for twins in ("density", "fermi_energy"), ("mean_free_path", "mobility"):
            if any(name in changes for name in twins):
                kept = {name: value for name, value in kept.items() if name not in twins}
        length = units.factor(changes.pop("unit", "um"), "um", "unit")
        if "body" in changes:
            changes["body"] = outline.as_polygon(changes["body"], "The body", length)
        if "leads" in changes:
            changes["leads"] = _lead_shapes(changes["leads"], length)
        if changes.get("gates") is not None:
            changes["gates"] = gating.named(changes["gates"], length)
        if changes.get("potential") is not None:
            changes["potential"] = SampledPotential.of(changes["potential"], length)
        return Device(**{**kept, **changes})

    @functools.cached_property
    def _json(self) -> str:
        return json.dumps(_to_plain(self), separators=(",", ":"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Device) and to_json(self) == to_json(other)

    def __hash__(self) -> int:
        return hash(to_json(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_json, (to_json(self),)

    def __repr__(self) -> str:
        x0, y0, x1, y1 = self.body.bounds
        return f"<Device: {x1 - x0:g} × {y1 - y0:g} µm, leads {', '.join(self.leads)}, {self.density:.3g} cm⁻²>"

    def _repr_png_(self) -> bytes:
        """The drawing that a notebook shows. This is the one import against the layers."""
        from tmf.plot import shapes

        return shapes.png(self)


def lead_name(name: Any) -> str:
    """A lead's name as text."""
    if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
        raise TmfError(f"A lead's name must be text or a whole number, not {name!r}.")
    if not str(name).strip() or not str(name).isprintable():
        raise TmfError(f"A lead's name must be printable and not blank, unlike {name!r}.")
    return str(name)


def lead_pair(pair: Any, names: list[str], option: str) -> tuple[str, str]:
    """Two different leads out of `names`."""
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise TmfError(f"{option} must be two lead names, such as {tuple(names[:2])}, not {pair!r}.")
    first, second = map(lead_name, pair)
    for name in first, second:
        if name not in names:
            raise TmfError(f"{option} names lead {name!r}, but the leads are {', '.join(map(repr, names))}.")
    if first == second:
        raise TmfError(f"{option} names lead {first!r} twice. It needs two different leads.")
    return first, second


def default_pairs(names: list[str]) -> dict[str, tuple[str, str]]:
    """The current and voltage leads of a device that names none."""
    voltage = (names[2], names[3]) if len(names) > 3 else (names[-1], names[0])
    return {"current": (names[1], names[0]), "voltage": voltage}


def check_device(device: Any) -> None:
    """Refuse anything but a `Device`."""
    if not isinstance(device, Device):
        raise TmfError(f"Expected a tmf.Device, not a {type(device).__name__}. tmf.read_device reads one from a file.")


def has_potential(device: Device) -> bool:
    """Whether the Fermi energy may vary from place to place."""
    return bool(device.gates or device._sampled or (device.puddles and device.puddles.rms))


def to_json(device: Device) -> str:
    """The device as text that `from_json` turns back into an equal one. A polygon is a list of rings."""
    return device._json


def from_json(text: str) -> Device:
    """The device that `to_json` wrote."""
    try:
        fields = json.loads(text)
        readers: dict[str, Any] = {
            "body": outline.from_vertex_lists,
            "leads": lambda pairs: {name: outline.from_vertex_lists(rings) for name, rings in pairs},
            "gates": lambda pairs: {name: gating.from_plain(gate) for name, gate in pairs},
            "puddles": lambda options: Puddles(**options),
            "potential": SampledPotential.from_plain,
            "material": stored_material.from_plain,
        }
        return Device(**{key: readers[key](value) if key in readers else value for key, value in fields.items()})
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise TmfError(f"The stored device is damaged: {error}") from None


def _to_plain(device: Device) -> dict[str, Any]:
    """A checkpoint knows its device by this text, so an option that was added later is left out at its default."""
    fields = {
        **device._given,
        "body": outline.vertex_lists(device._given["body"]),
        "leads": [[name, outline.vertex_lists(shape)] for name, shape in device.leads.items()],
        "overlap": None if device.overlap == "replace" else device.overlap,
        "gates": [[name, gating.to_plain(gate)] for name, gate in device.gates.items()] or None,
        "puddles": device.puddles and dataclasses.asdict(device.puddles),
        "potential": device._sampled and device._sampled.to_plain(),
        "material": None if device.material == Graphene() else stored_material.to_plain(device.material),
    }
    return {key: value for key, value in fields.items() if value is not None and value != math.inf}


def _material(material: Any) -> Material:
    if material is None:
        return Graphene()
    if isinstance(material, type) or not isinstance(material, Material):
        raise TmfError(f"material must be like tmf.materials.Parabolic(mass=0.067), not {material!r:.80}.")
    return material


def _check_potential(device: Device) -> None:
    if not has_potential(device):
        return
    if not isinstance(device.material, Graphene):
        raise TmfError(
            "Gates, puddles and a potential need monolayer graphene, since the billiard refracts and tunnels by its "
            f"Dirac equation. Leave them out for {type(device.material).__name__}, or sweep the density."
        )
    if device.mobility and not device.density:
        raise TmfError("A mobility gives no mean free path at density 0. Give mean_free_path instead.")
    highest = max(map(abs, (device.fermi_energy, *device._gate_energies)))
    if device.puddles:
        grid(device.puddles, device._given["body"], device.crystal_angle)
        highest += 5 * device.puddles.rms
    if device._sampled:
        device._sampled.check_covers(device.body)
        highest += abs(device._sampled.values).max()
    if highest >= (hopping := graphene.T0 * device.material.stiffness):
        raise TmfError(
            f"With its gates, puddles and potential, the local Fermi energy may reach {highest:.4g} meV, which is past "
            f"the hopping t0 = {hopping:.4g} meV. Are the energies in meV?"
        )


def _lead_shapes(leads: Any, length: float) -> dict[str, shapely.Polygon]:
    if not isinstance(leads, Mapping) or len(leads) < 2:
        raise TmfError("leads must map two or more names to polygons, such as {'1': box(...), '2': box(...)}.")
    limits.check(len(leads), limits.LEADS, "leads", "Leave out the contacts that are not measured.")
    shapes = {}
    for key, shape in leads.items():
        name = lead_name(key)
        if name in shapes:
            raise TmfError(f"Two leads are named {name!r}.")
        shapes[name] = outline.as_polygon(shape, f"Lead {name!r}", length)
    return shapes
