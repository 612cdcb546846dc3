"""Gates that are drawn on a mask's layers."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import shapely

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import gates
from tmf.device.gates import Gate
from tmf.io import opening
from tmf.io.masks import device_search, merging
from tmf.io.masks.cell_tree import Layers, Shapes

_EXAMPLE = "{'top': {'layer': 4, 'density': -4e11}}"


@dataclass(frozen=True)
class LayerGate:
    """A gate whose shape is still to be read: the metal of `layer` near the device, or the one piece of it `at`."""

    layer: Layers
    at: Any = None
    density: units.Quantity = None
    fermi_energy: units.Quantity = None
    width: units.Quantity = None

    def shape(self, name: str, pieces: Shapes, device: device_search.FoundDevice) -> shapely.MultiPolygon:
        """The gate's part of the connected `pieces` of its layers, cut off where it no longer acts on the device."""
        if self.at is not None:
            pieces = pieces[shapely.intersects(pieces, device_search.point(self.at, f"The point of gate {name!r}"))]
            if not len(pieces):
                raise TmfError(f"Gate {name!r} is at {self.at!r}, where layer {self.layer} has no metal.")
        width = 0.0 if self.width is None else units.positive(self.width, "um", f"The width of gate {name!r}")
        reach = gates.REACH * max(width, 0.1) / gates.SIGMAS_IN_WIDTH
        near = merging.polygons(pieces[shapely.dwithin(pieces, device.mesa, reach)])
        if not len(near):
            raise TmfError(f"Gate {name!r} has no metal on layer {self.layer} over the device ({device}).")
        return shapely.MultiPolygon(list(merging.polygons(near & device_search.surroundings(device, reach))))

    def gate(self, name: str, shape: shapely.MultiPolygon) -> Gate:
        """The gate, once its shape is known."""
        width = {} if self.width is None else {"width": self.width}
        try:
            return Gate(shape, density=self.density, fermi_energy=self.fermi_energy, **width)
        except TmfError as error:
            raise type(error)(f"Gate {name!r}: {error}") from None


KEYS = [field.name for field in dataclasses.fields(LayerGate)]


def checked(given: Any) -> dict[str, Gate | LayerGate]:
    """The `gates` option of `read_layout`. For a picture a layer alone will do."""
    if not isinstance(given, Mapping | None):
        raise TmfError(f"gates must map names to gates, such as {_EXAMPLE}, not {given!r:.80}.")
    found: dict[str, Gate | LayerGate] = {}
    for name, gate in (given or {}).items():
        if not isinstance(gate, Mapping):
            found[name] = gate if isinstance(gate, Gate) else LayerGate(gate)
            continue
        for key in gate.keys() - KEYS:
            hint = opening.suggestion(str(key), KEYS)
            raise TmfError(f"Gate {name!r} has no key {key!r}.{hint} It takes {', '.join(KEYS)}.")
        if gate.get("layer") is None:
            raise TmfError(f"Gate {name!r} needs a layer, as in {_EXAMPLE}. For a shape of your own, use tmf.Gate.")
        found[name] = LayerGate(**gate)
    return found
