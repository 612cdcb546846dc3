"""What a mask holds, listed so that a user can pick the cell, the layers and the device."""

from dataclasses import dataclass

import numpy as np
import shapely

from tmf.base import limits
from tmf.io import opening
from tmf.io.masks import device_search, flattening, merging
from tmf.io.masks.cell_tree import Mask, Shapes
from tmf.io.masks.device_search import FoundDevice

# Past these, trying every pair of layers would keep the user waiting.
_SEARCH_VERTICES = 100_000
_SEARCH_LAYERS = 12
_SEARCH_CONTACTS = 200


@dataclass(frozen=True, repr=False)
class Survey:
    """The contents of a mask. Print it to read them.

    Attributes
    ----------
    cells, layers : tuple of str
        The names that `read_layout` takes.
    """

    cells: tuple[str, ...]
    layers: tuple[str, ...]
    _text: str

    def __repr__(self) -> str:
        return self._text


def describe(mask: Mask, cell: str | None, overlap: str, devices: dict[str, list[FoundDevice]] | None = None) -> Survey:
    """The survey of one cell, or of each top cell. `devices` maps typed options to what they find, if that is known."""
    inner = [name for name in mask.names if name not in mask.tops]
    lines = [f"{mask.format} mask, drawn in units of {mask.unit:g} µm. {mask.unit_doubt}".strip()]
    lines += mask.omissions(list(mask.cells), mask.layers)
    lines.append(f"Top cells: {opening.listing(mask.tops) or 'none'}")
    lines.append(f"Other cells: {opening.listing(inner, 200) or 'none'}")
    for top in mask.tops[:20] if cell is None else [mask.pick_cell(cell, [])]:
        counts = {layer: count for layer in mask.layers if (count := mask.vertices[top][layer])}
        small = sum(counts.values()) <= _SEARCH_VERTICES
        flat = {layer: flattening.flatten(mask, top, layer) for layer in counts if small}
        lines += ["", f"Layers of cell {top}:"]
        for layer, count in counts.items():
            lines.append(f"  {layer:<{max(map(len, counts))}}  {count:>11,} vertices")
            if small and (drawn := [*flat[layer].shapes, *(place for _, place in flat[layer].labels)]):
                lines[-1] += ", x from {0:.6g} to {2:.6g}, y from {1:.6g} to {3:.6g} µm".format(
                    *shapely.total_bounds(drawn)
                )
        if devices is None and not (small and len(counts) <= _SEARCH_LAYERS):
            lines.append("Give the layers of the mesa and the contacts to list the devices.")
            continue
        found = _search(mask, flat, overlap) if devices is None else devices
        for options, members in found.items():
            lines += ["", f"{'Possible devices' if devices is None else 'Devices'} with {options}:"]
            lines += [f"  {device}" for device in members[:30]] or ["  none"]
            lines += [f"  and {len(members) - 30} more"] * (len(members) > 30)
        if not found:
            lines.append(
                "No layer makes a device with contacts. If the flake's own edge bounds it, give etch and window."
            )
    return Survey(tuple(mask.names), tuple(mask.layers), "\n".join(lines))


def _search(mask: Mask, flat: dict[str, flattening.FlatLayer], overlap: str) -> dict[str, list[FoundDevice]]:
    """Try each layer as the mesa and as the etch, with each other layer as the contacts or else with all of them.

    The likeliest come first: those with the most contacts, and among these the ones with the most wall.
    """
    gap = mask.tolerance
    pieces = {
        layer: merging.merge(merging.fill(own.shapes, gap, True, mask.format != "DXF").areas, gap)
        for layer, own in flat.items()
    }
    found: dict[str, list[FoundDevice]] = {}
    for layer, own in pieces.items():
        others = [other for other in pieces if other != layer and _crossing(own, pieces[other], gap)]
        for role, attempt in ("mesa", _as_mesa), ("etch", _as_etch):
            tries = {repr(other): attempt(own, pieces[other], gap, overlap) for other in others}
            if len(others) > 1 and not any(tries.values()):
                metal = merging.merge(np.concatenate([pieces[other] for other in others]), gap)
                tries = {repr(others): attempt(own, metal, gap, overlap)}
            found |= {f"{role}={layer!r}, contacts={metal}": members for metal, members in tries.items() if members}
    return dict(sorted(found.items(), key=lambda item: (-len(item[1][0].contacts), item[1][0].mouth_share)))


def _crossing(areas: Shapes, metal: Shapes, tolerance: float) -> bool:
    """Whether any metal reaches the edge of an area. A frame around the whole chip is neither."""
    edges = shapely.STRtree(shapely.boundary(metal))
    return edges.query(shapely.boundary(areas), "dwithin", distance=tolerance).size > 0


def _as_mesa(mesas: Shapes, metal: Shapes, tolerance: float, overlap: str) -> list[FoundDevice]:
    touching = shapely.STRtree(metal).query(mesas, "dwithin", distance=tolerance)[0]
    few = np.bincount(touching, minlength=len(mesas)) <= limits.LEADS
    return device_search.find(mesas[few], metal, tolerance, overlap)


def _as_etch(etch: Shapes, metal: Shapes, tolerance: float, overlap: str) -> list[FoundDevice]:
    """Only a cluster of etch and metal that has a hole in it can enclose a device, so only those are searched."""
    found = []
    for cluster in merging.merge(np.concatenate([etch, metal]), tolerance):
        if cluster.interiors:
            within = shapely.Polygon(cluster.exterior)
            cuts, contacts = (own[shapely.intersects(within, own)] for own in (etch, metal))
            if len(cuts) and 1 < len(contacts) <= _SEARCH_CONTACTS:
                found += device_search.find_in_etched(None, cuts, contacts, None, tolerance, overlap)
    distinct = {device.body.bounds: device for device in found}  # one cluster may lie within another
    return sorted(distinct.values(), key=lambda device: (-len(device.contacts), device.body.bounds))
