"""What a mask holds, listed so that a user can pick the cell, the layers and the device."""

from dataclasses import dataclass

import numpy as np
import shapely

from tmf.base import limits
from tmf.io import opening
from tmf.io.masks import device_search, merging
from tmf.io.masks.cell_tree import Drawing

# Past these, trying every pair of layers would keep the user waiting.
_SEARCH_VERTICES = 100_000
_SEARCH_LAYERS = 12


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


def describe(drawing: Drawing, cell: str | None, devices: dict[str, list[device_search.Site]] | None = None) -> Survey:
    """The survey of one cell, or of each top cell. `devices` maps typed options to what they find, if that is known."""
    inner = [name for name in drawing.names if name not in drawing.tops]
    lines = [f"{drawing.format} mask, drawn in units of {drawing.unit:g} µm. {drawing.unit_doubt}".strip()]
    lines += dict.fromkeys(note for _, note in drawing.omissions)
    lines.append(f"Top cells: {opening.listing(drawing.tops) or 'none'}")
    lines.append(f"Other cells: {opening.listing(inner, 200) or 'none'}")
    for top in drawing.tops[:20] if cell is None else [drawing.pick_cell(cell, [])]:
        counts = {layer: count for layer in drawing.layers if (count := drawing.vertices[top][layer])}
        small = sum(counts.values()) <= _SEARCH_VERTICES
        shapes = {layer: drawing.flatten(top, layer)[0] for layer in counts if small}
        lines += ["", f"Layers of cell {top}:"]
        for layer, count in counts.items():
            lines.append(f"  {layer:<{max(map(len, counts))}}  {count:>11,} vertices")
            if small:
                lines[-1] += ", x from {0:.6g} to {2:.6g}, y from {1:.6g} to {3:.6g} µm".format(
                    *shapely.total_bounds(shapes[layer])
                )
        if devices is None and not (small and len(counts) <= _SEARCH_LAYERS):
            lines.append("Give the layers of the mesa and the contacts to list the devices.")
            continue
        found = _search(shapes, drawing.tolerance) if devices is None else devices
        for options, members in found.items():
            lines += ["", f"{'Possible devices' if devices is None else 'Devices'} with {options}:"]
            lines += [f"  {site}" for site in members[:30]] or ["  none"]
            lines += [f"  and {len(members) - 30} more"] * (len(members) > 30)
        if not found:
            lines.append("No layer makes a mesa with contacts. If the mask draws the etch, give that and the contacts.")
    return Survey(tuple(drawing.names), tuple(drawing.layers), "\n".join(lines))


def _search(shapes: dict[str, np.ndarray], tolerance: float) -> dict[str, list[device_search.Site]]:
    """Try each layer as the mesa, with each other layer as the contacts or else with all of them."""
    pieces = {
        layer: merging.merge(merging.fill(own, tolerance, True).areas, tolerance) for layer, own in shapes.items()
    }
    found: dict[str, list[device_search.Site]] = {}
    for mesa in pieces:
        others = [layer for layer in pieces if layer != mesa and _crossing(pieces[mesa], pieces[layer], tolerance)]
        tries = {repr(layer): _plausible(pieces[mesa], pieces[layer], tolerance) for layer in others}
        if len(others) > 1 and not any(tries.values()):
            metal = merging.merge(np.concatenate([pieces[layer] for layer in others]), tolerance)
            tries = {repr(others): _plausible(pieces[mesa], metal, tolerance)}
        found |= {f"mesa={mesa!r}, contacts={contacts}": members for contacts, members in tries.items() if members}
    return dict(sorted(found.items(), key=lambda item: -len(item[1][0].contacts)))


def _crossing(mesas: np.ndarray, metal: np.ndarray, tolerance: float) -> bool:
    """Whether any metal reaches the edge of a mesa. A frame around the whole chip is neither."""
    return (
        shapely.STRtree(shapely.boundary(metal)).query(shapely.boundary(mesas), "dwithin", distance=tolerance).size > 0
    )


def _plausible(mesas: np.ndarray, metal: np.ndarray, tolerance: float) -> list[device_search.Site]:
    touching = shapely.STRtree(metal).query(mesas, "dwithin", distance=tolerance)[0]
    return device_search.find(mesas[np.bincount(touching, minlength=len(mesas)) <= limits.LEADS], metal, tolerance)
