"""The description of a device: its shape, its leads, its carriers and how it is measured."""

import json
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import shapely

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.physics import graphene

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
        Two or more contacts, each touching or overlapping the body. The body is what they leave of it, and a
        lead's mouth is the boundary that the two share.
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
        unit: str = "um",
    ) -> None:
        length = units.factor(unit, "um", "unit")
        drawn = outline.as_polygon(body, "The body", length)
        outline.check_size(drawn)
        shapes = _lead_shapes(leads, length)
        vertices = shapely.get_num_coordinates([drawn, *shapes.values()]).sum()
        limits.check(vertices, limits.VERTICES, "vertices in the device", "Simplify the outlines.")
        names = list(shapes)
        carriers = _carriers(density, fermi_energy)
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
        trimmed = outline.trim(drawn, shapes)
        given = "density" if fermi_energy is None else "fermi_energy"
        vars(self).update(
            {**options, **carriers, **default_pairs(names), **pairs},
            body=trimmed,
            leads=MappingProxyType(shapes),
            _rings=outline.label(trimmed, shapes),
            _given=MappingProxyType({"body": drawn, "leads": shapes, given: carriers[given], **pairs, **options}),
        )

    def replace(self, **changes: Any) -> "Device":
        """A copy with some of the constructor's arguments changed. `unit` applies to new polygons only."""
        kept = dict(self._given)
        if "density" in changes or "fermi_energy" in changes:
            kept.pop("density" if "density" in kept else "fermi_energy")
        length = units.factor(changes.pop("unit", "um"), "um", "unit")
        if "body" in changes:
            changes["body"] = outline.as_polygon(changes["body"], "The body", length)
        if "leads" in changes:
            changes["leads"] = _lead_shapes(changes["leads"], length)
        return Device(**{**kept, **changes})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Device) and to_json(self) == to_json(other)

    def __hash__(self) -> int:
        return hash(to_json(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_json, (to_json(self),)

    def __repr__(self) -> str:
        x0, y0, x1, y1 = self.body.bounds
        return f"<Device: {x1 - x0:g} × {y1 - y0:g} µm, leads {', '.join(self.leads)}, {self.density:.3g} cm⁻²>"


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


def to_json(device: Device) -> str:
    """The device as text that `from_json` turns back into an equal one. A polygon is a list of rings."""

    def rings(polygon: shapely.Polygon) -> list[Any]:
        return [shapely.get_coordinates(ring)[:-1].tolist() for ring in shapely.get_rings(polygon)]

    fields = {**device._given, "body": rings(device._given["body"])}
    fields["leads"] = [[name, rings(shape)] for name, shape in device.leads.items()]
    if math.isinf(device.mean_free_path):  # JSON has no infinity
        del fields["mean_free_path"]
    return json.dumps(fields, separators=(",", ":"))


def from_json(text: str) -> Device:
    """The device that `to_json` wrote."""
    try:
        fields = json.loads(text)
        body = fields.pop("body")
        leads = {name: shapely.Polygon(rings[0], rings[1:]) for name, rings in fields.pop("leads")}
        return Device(shapely.Polygon(body[0], body[1:]), leads, **fields)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise TmfError(f"The stored device is damaged: {error}") from None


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


def _carriers(density: units.Quantity, energy: units.Quantity) -> dict[str, float]:
    if (density is None) == (energy is None):
        raise TmfError("Give exactly one of density (cm⁻²) and fermi_energy (meV), such as density=4e11.")
    if energy is None:
        density = units.number(density, "cm^-2", "density")
        graphene.check_density(density)
        return {"density": density, "fermi_energy": float(graphene.fermi_energy(density))}
    energy = units.number(energy, "meV", "fermi_energy")
    low, high = graphene.fermi_energy(1e6), graphene.fermi_energy(1e14)
    if not low <= abs(energy) <= high:
        likely = f" If it is in eV, write {energy * 1e3:g} or '{energy:g} eV'." if 0 < abs(energy) < low else ""
        raise TmfError(f"fermi_energy is {energy:g} meV, outside {low:.2f} to {high:.0f} meV in magnitude.{likely}")
    return {"density": float(graphene.density(energy)), "fermi_energy": energy}
