"""A cell of a mask with a role given to its layers: the devices that they make, and the doubts about each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import outline
from tmf.device.gates import Gate
from tmf.io import opening
from tmf.io.masks import device_search, flattening, gate_layers, merging
from tmf.io.masks.cell_tree import Layers, Mask, Shapes
from tmf.io.masks.device_search import FoundDevice
from tmf.io.masks.gate_layers import LayerGate

_MOST_LINES = 5  # loose lines that are named on each layer


@dataclass(frozen=True, eq=False)
class LayerRoles:
    """One cell of a mask, with a role given to some of its layers."""

    mask: Mask
    cell: str
    roles: dict[str, list[str]]  # the layers of mesa, contacts and etch
    gates: dict[str, Gate | LayerGate]
    overlap: str
    tolerance: float  # µm
    flat: dict[str, flattening.FlatLayer]
    filled: dict[str, merging.FilledLayer]
    devices: list[FoundDevice]

    @classmethod
    def of(
        cls,
        mask: Mask,
        cell: str | None,
        mesa: Layers,
        contacts: Layers,
        etch: Layers,
        *,
        window: Any = None,
        tolerance: units.Quantity = None,
        holes: bool | None = None,
        overlap: str = "replace",
        gates: Any = None,
    ) -> "LayerRoles":
        """The roles that the options of `read_layout` ask for."""
        given = {"mesa": mesa, "contacts": contacts, "etch": etch}
        roles = {role: mask.pick_layers(layers, role) for role, layers in given.items()}
        if not roles["contacts"] or not (roles["mesa"] or roles["etch"]):
            raise TmfError(f"Give contacts, and mesa or etch, out of the layers {opening.listing(mask.layers)}.")
        layers = [layer for role in roles.values() for layer in role]
        if len(set(layers)) < len(layers):
            raise TmfError(f"Layer {max(layers, key=layers.count)} is in two of mesa, contacts and etch.")
        if not isinstance(holes, bool | None):
            raise TmfError(f"holes must be true or false, not {holes!r}.")
        gap = mask.tolerance if tolerance is None else units.positive(tolerance, "um", "tolerance")
        if tolerance is not None and not 1e-6 <= gap <= 100:
            raise TmfError(f"tolerance is {gap:g} µm. It must be from 1e-6 to 100 µm.")
        frame, gates = as_window(window), gate_layers.checked(gates)
        layers += [layer for own in layers_of_gates(mask, gates).values() for layer in own]
        top = mask.pick_cell(cell, roles["mesa"] or roles["etch"])
        mask.check_vertices(top, layers)
        flat = {layer: flattening.flatten(mask, top, layer) for layer in dict.fromkeys(layers)}
        filled = {
            layer: merging.fill(own.shapes, gap, holes is not False, mask.format != "DXF")
            for layer, own in flat.items()
        }
        graphene = _merged(filled, roles["mesa"], gap, frame) if roles["mesa"] else None
        # Metal may join up outside the window.
        cuts, metal = _merged(filled, roles["etch"], gap, frame), _merged(filled, roles["contacts"], gap)
        devices = device_search.find_in_etched(graphene, cuts, metal, frame, gap, overlap)
        return cls(mask, top, roles, gates, overlap, gap, flat, filled, devices)

    @property
    def options(self) -> str:
        """The roles as a user would type them."""
        typed = [f"{role}={v[0] if len(v) == 1 else v!r}" for role, v in self.roles.items() if v]
        return ", ".join(typed + ["overlap='edge'"] * (self.overlap == "edge"))

    def pick(self, at: Any) -> FoundDevice:
        """The device at a point. In DXF an open outline there would lose a contact or a hole, and is refused."""
        device = device_search.pick(self.devices, at) if self.devices else None
        loose = next(self._loose_lines(device), "")
        if loose and self.mask.format == "DXF":
            raise TmfError(loose)
        if device is None:
            enclosure = "the etch alone does" if self.overlap == "edge" else "the etch and the metal do"
            advice = "" if self.roles["mesa"] else f" If {enclosure} not enclose it, give window=."
            problem = (
                f"With {self.options}, no piece of graphene in cell {self.cell} borders two separate contacts.{advice} "
                f"The layers are {opening.listing(self.mask.layers)}."
            )
            raise TmfError(" ".join(filter(None, [problem, loose, *self.mask.omissions([self.cell], self.flat)[:3]])))
        return device

    def leads(self, device: FoundDevice, names: Any) -> dict[str, shapely.Polygon]:
        """The device's contacts by name. A text counts on a contact layer, whatever its text type."""
        numbers = {layer.partition("/")[0] for layer in self.roles["contacts"]}
        lettered = {layer for cell in self.mask.cells.values() for layer, own in cell.groups.items() if own.labels}
        labels: list[tuple[str, shapely.Point]] = []
        for layer in sorted(lettered) if names is None else []:
            if layer.partition("/")[0] in numbers:
                labels += (self.flat.get(layer) or flattening.flatten(self.mask, self.cell, layer)).labels
        metal = [self.filled[layer].areas for layer in self.roles["contacts"]]
        return device_search.leads(device, metal, labels, names)

    def gate_shapes(self, device: FoundDevice) -> dict[str, Any]:
        """The shape of each gate over a device."""
        layers = layers_of_gates(self.mask, self.gates)
        return {
            name: gate.shape
            if isinstance(gate, Gate)
            else gate.shape(name, _merged(self.filled, layers[name], self.tolerance), device)
            for name, gate in self.gates.items()
        }

    def doubts(self, device: FoundDevice, about_holes: bool) -> Iterator[str]:
        """What was assumed or left out on the way to this device."""
        if self.mask.unit_doubt:
            yield f"{self.mask.unit_doubt} Pass unit='um' to confirm that, or the right unit."
        yield from self.mask.omissions([self.cell], self.flat)
        yield from self._loose_lines(device)
        for metal in device.on_top:
            yield (
                f"The metal at {outline.place(metal)} lies on top of the graphene and touches no edge, so with "
                "overlap='edge' it is not a lead."
            )
        for layer, filled in self.filled.items():
            cut = self.flat[layer].cut_outlines
            for ring in cut[shapely.dwithin(shapely.polygons(cut), device.mesa, self.tolerance)][:1]:
                yield (
                    f"The clip of an insert cuts an outline on layer {layer}, at {outline.place(ring)}. It is closed "
                    "along the clip; check that with tmf.plot.mask."
                )
            for hole in filled.holes[shapely.intersects(filled.holes, device.mesa.envelope)][: int(about_holes)]:
                yield (
                    f"An outline inside another on layer {layer}, at {outline.place(hole)}, is read as a hole. "
                    "Pass holes=True to confirm that, or holes=False to fill it."
                )

    def _loose_lines(self, device: FoundDevice | None) -> Iterator[str]:
        """A sentence for each line with no area that touches the device, or with no device for any such line."""
        for layer, filled in self.filled.items():
            lines = filled.open_lines
            lines = lines if device is None else lines[shapely.dwithin(lines, device.mesa, self.tolerance)]
            for line in lines[:_MOST_LINES]:
                points = shapely.get_coordinates(line)
                far = points[-1] if (points[0] != points[-1]).any() else points[len(points) // 2]
                span = "from ({:.8g}, {:.8g}) to ({:.8g}, {:.8g}) µm".format(*points[0], *far)
                if self.mask.format == "DXF":
                    yield (
                        f"An outline on layer {layer} is not closed: it has a loose line {span}. Close or remove it, "
                        "or raise tolerance."
                    )
                else:
                    yield (
                        f"A line of no width on layer {layer}, {span}, is left out. If it is meant to be written, give "
                        "it a width or draw it as a polygon."
                    )
            if len(lines) > _MOST_LINES:
                yield f"Layer {layer} has {len(lines) - _MOST_LINES:,} more such lines."


def layers_of_gates(mask: Mask, gates: dict[str, Gate | LayerGate]) -> dict[str, list[str]]:
    """The layers of each gate that is drawn on the mask."""
    drawn = {name: gate for name, gate in gates.items() if isinstance(gate, LayerGate)}
    return {name: mask.pick_layers(gate.layer, f"Gate {name!r}") for name, gate in drawn.items()}


def check_overlap(overlap: Any) -> None:
    """Refuse what `Device` would, before a search goes by it."""
    if not isinstance(overlap, str) or overlap not in ("replace", "edge"):
        raise TmfError(f"overlap must be 'replace' or 'edge', not {overlap!r}.")


def as_window(window: Any) -> shapely.Polygon | None:
    """The polygon of a window option, in µm."""
    if window is None:
        return None
    if not isinstance(window, shapely.Geometry):
        window = units.array(window, "um", "window")
        if window.shape == (4,):
            window = shapely.box(*window)
        elif window.ndim != 2:
            raise TmfError(f"window must be (x0, y0, x1, y1) or a polygon, in µm, not {window.tolist()}.")
    return outline.as_polygon(window, "window", 1.0)


def _merged(filled: dict[str, merging.FilledLayer], layers: list[str], tolerance: float, window: Any = None) -> Shapes:
    areas = np.concatenate([np.empty(0, object), *(filled[layer].areas for layer in layers)])
    return merging.merge(areas if window is None else areas[shapely.intersects(areas, window)], tolerance)
