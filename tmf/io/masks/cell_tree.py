"""A mask as its file stores it: cells that hold shapes on layers, and place one another."""

import graphlib
import importlib.util
import numbers
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.masks.curves import RaithCurve, Stroke

Shapes = NDArray[np.object_]
Layers = Any
"""A layer or a list of them: (2, 1), "2/1" or 2 (every datatype) in GDSII and OASIS, and a name in DXF."""

HIDDEN = "\0"  # starts the name of a cell that a reader made up
_KLAYOUT_CONTEXT = "$$$CONTEXT_INFO$$$"  # not a drawing: KLayout's record of where library cells came from
_MOST_OMISSIONS = 20


@dataclass
class Group:
    """What one cell holds on one layer.

    Among `shapes`, a polygon is filled. A ring is an outline, which may be a hole in another, and a line is a part of
    an outline. Plain polygons and curves stay as numbers until their layer is used, since most layers never are.
    """

    shapes: list[Any] = field(default_factory=list)
    corners: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))  # of one polygon after another
    sizes: list[int] = field(default_factory=list)  # the number of corners of each
    curves: list[Stroke | RaithCurve] = field(default_factory=list)
    labels: list[tuple[str, NDArray[np.float64]]] = field(default_factory=list)

    @property
    def vertices(self) -> int:
        in_shapes = int(shapely.get_num_coordinates(self.shapes).sum()) if self.shapes else 0
        return in_shapes + sum(self.sizes) + sum(curve.vertices for curve in self.curves) + len(self.labels)

    def drawn(self, grid: float, magnification: float) -> Shapes:
        """All but the labels as shapes, for a copy of the cell that is magnified so much."""
        owners = np.repeat(np.arange(len(self.sizes)), self.sizes)
        polygons = shapely.polygons(shapely.linearrings(self.corners, indices=owners)) if self.sizes else []
        curved = [shape for curve in self.curves for shape in curve.shapes(grid, magnification)]
        return np.array([*polygons, *curved, *self.shapes], object)


@dataclass
class Placement:
    """Copies of a cell: mapped by `matrix` and shifted by each of `offsets`, or by each point of a lattice."""

    cell: str
    matrix: NDArray[np.float64]  # 3 × 3, affine
    offsets: NDArray[np.float64] = field(default_factory=lambda: np.zeros((1, 2)))  # with `lattice`, its two steps
    lattice: tuple[int, int] | None = None
    clip: Any = None  # the area in which the copies show, in the coordinates of the cell that places them
    absolute_size: bool = False  # the cells above do not magnify the copies
    absolute_angle: bool = False  # nor turn them

    @property
    def copies(self) -> int:
        return self.lattice[0] * self.lattice[1] if self.lattice else len(self.offsets)

    def matrices(self) -> NDArray[np.float64]:
        result = np.tile(self.matrix, (self.copies, 1, 1))
        result[:, :2, 2] += np.indices(self.lattice).reshape(2, -1).T @ self.offsets if self.lattice else self.offsets
        return result


@dataclass(frozen=True)
class Omission:
    """Something in a cell that is left out, or may not be read as it was meant."""

    layer: str | None  # None if it may bear on any
    subject: str
    place: Any  # (x, y) in the cell's own coordinates, as an editor shows them, or None
    problem: str

    def sentence(self, cell: str) -> str:
        at = "" if self.place is None or len(self.place) < 2 else " at ({:.8g}, {:.8g})".format(*self.place)
        return f"{self.subject}{at} in cell {_shown(cell)} {self.problem}."


@dataclass
class Cell:
    groups: dict[str, Group] = field(default_factory=dict)
    placements: list[Placement] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)

    def group(self, layer: str) -> Group:
        """The group of a layer, which starts empty."""
        return self.groups.get(layer) or self.groups.setdefault(layer, Group())

    def leave_out(self, layer: str, what: str, place: Any) -> None:
        """Note a shape of a kind that is not understood."""
        advice = "is left out. Convert it to polygons or lines in the layout editor"
        self.omissions.append(Omission(layer, f"On layer {layer}, {what}", place, advice))


@dataclass
class Mask:
    """A whole mask, in its own unit of length. GDSII and OASIS layers are named "layer/datatype"."""

    format: str
    cells: dict[str, Cell]
    unit: float  # µm
    grid: float  # in the mask's unit; 0 if there is none
    unit_doubt: str = ""  # why `unit` may be wrong
    notes: list[str] = field(default_factory=list)  # what is left out at an unknown place
    root: str | None = None  # the top cell, if the format has only one

    def __post_init__(self) -> None:
        self.cells.pop(_KLAYOUT_CONTEXT, None)
        for cell in self.cells.values():
            cell.omissions += [
                Omission(None, f"The cell {_shown(p.cell)!r}", p.matrix[:2, 2], "is placed but not defined")
                for p in cell.placements
                if p.cell not in self.cells
            ]
            cell.placements = [p for p in cell.placements if p.cell in self.cells and p.copies > 0]
        depth: dict[str, int] = {}
        for name in self.children_first:
            depth[name] = max((depth[p.cell] + 1 for p in self.cells[name].placements), default=0)
        limits.check(max(depth.values(), default=0), limits.MASK_DEPTH, "levels of references", "Flatten the mask.")

    @property
    def tolerance(self) -> float:
        """In µm, just over the diagonal of the grid: the widest gap that rounding opens. Many tools round to 1 nm."""
        return 1.5 * max(self.grid * self.unit, 1e-3)

    @cached_property
    def children_first(self) -> list[str]:
        graph = {name: [placement.cell for placement in cell.placements] for name, cell in self.cells.items()}
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            raise TmfError(
                f"Cells place one another in a cycle: {opening.listing(map(_shown, error.args[1]))}."
            ) from None

    @cached_property
    def names(self) -> list[str]:
        """The cells that a user can pick."""
        return [name for name in self.cells if not name.startswith(HIDDEN)]

    @cached_property
    def tops(self) -> list[str]:
        placed = {placement.cell for cell in self.cells.values() for placement in cell.placements}
        return [self.root] if self.root else [name for name in self.names if name not in placed]

    @cached_property
    def vertices(self) -> dict[str, Counter[str]]:
        """For each cell, the vertices on each layer once its references are expanded. Nothing is expanded to count."""
        counts: dict[str, Counter[str]] = {}
        for name in self.children_first:
            cell = self.cells[name]
            counts[name] = +Counter({layer: group.vertices for layer, group in cell.groups.items()})
            for placement in cell.placements:
                for layer, count in counts[placement.cell].items():
                    counts[name][layer] = min(counts[name][layer] + count * placement.copies, 10**24)
        return counts

    @cached_property
    def layers(self) -> list[str]:
        """The layers that hold anything, in natural order."""
        used = {layer for name in self.names for layer in self.vertices[name]}
        used |= {omission.layer for cell in self.cells.values() for omission in cell.omissions if omission.layer}
        return sorted(used, key=lambda layer: re.sub(r"\d+", lambda digits: digits[0].zfill(12), layer.casefold()))

    def pick_layers(self, given: Any, option: str) -> list[str]:
        """The layers meant by a name, a number, a (layer, datatype) tuple or a list of these."""
        if given is None:
            return []
        if isinstance(given, list | tuple) and self.format != "DXF" and len(given) == 2 and all(map(_whole, given)):
            pair = f"{given[0]}/{given[1]}"
            if isinstance(given, tuple):
                return self._matches(pair, option)
            if pair in self.layers:
                raise TmfError(
                    f"{option}={given} may be one layer or two. Write {pair!r} for the one, or {list(map(str, given))}."
                )
        if isinstance(given, list | tuple):
            return list(dict.fromkeys(layer for item in given for layer in self.pick_layers(item, option)))
        return self._matches(str(given).strip(), option)

    def _matches(self, name: str, option: str) -> list[str]:
        if self.format == "DXF":
            found = [layer for layer in self.layers if layer.casefold() == name.casefold()]
        else:
            found = [layer for layer in self.layers if name in (layer, layer.partition("/")[0])]
        if not found:
            raise TmfError(f"{option} names the layer {name!r}, but the layers are {opening.listing(self.layers)}.")
        return found

    def pick_cell(self, given: Any, layers: list[str]) -> str:
        """The named cell, or else the one top cell that draws on `layers`."""
        if given is not None:
            name = str(given)
            if name not in self.names:
                hint = opening.suggestion(name, self.names)
                raise TmfError(f"There is no cell {name!r}.{hint} The cells are {opening.listing(self.names)}.")
            return name
        tops = [name for name in self.tops if any(self.vertices[name][layer] for layer in layers)] or self.tops
        if not tops:
            raise TmfError("The mask has no cells.")
        if len(tops) > 1:
            raise TmfError(f"The mask has several top cells: {opening.listing(tops)}. Pick one with cell=.")
        return tops[0]

    def check_vertices(self, top: str, layers: list[str]) -> None:
        count = sum(self.vertices[top][layer] for layer in set(layers))
        what = f"vertices on layers {opening.listing(layers, 10)} once references are expanded"
        limits.check(count, limits.MASK_VERTICES, what, "Pick the cell of one device with cell=, or fewer layers.")

    def omissions(self, tops: list[str], layers: Collection[str]) -> list[str]:
        """A sentence for each omission on some layers, in some cells and those that they place."""
        reached, found = set(tops), dict.fromkeys(self.notes)
        for name in reversed(self.children_first):
            if name in reached:
                cell = self.cells[name]
                reached |= {placement.cell for placement in cell.placements}
                found |= {own.sentence(name): None for own in cell.omissions if own.layer in (None, *layers)}
        more = len(found) - _MOST_OMISSIONS
        return list(found)[:_MOST_OMISSIONS] + [f"{more:,} more things are left out or in doubt."] * (more > 0)


def similarity(origin: Any, magnification: float, angle: float, mirrored: bool) -> NDArray[np.float64]:
    """A reference of GDSII or OASIS mirrors in the x axis, magnifies, turns by `angle` radians and moves, in turn."""
    cos, sin, mirror = magnification * np.cos(angle), magnification * np.sin(angle), -1 if mirrored else 1
    return np.array([[cos, -sin * mirror, origin[0]], [sin, cos * mirror, origin[1]], [0, 0, 1]])


def check_units(kind: str, unit: float, grid: float) -> None:
    """Refuse a unit or a grid, in metres, that no mask has."""
    if not (1e-15 < unit < 10 and 0 < grid < 1e-3):
        raise TmfError(f"The {kind} file is damaged: its unit is {unit:g} m, on a grid of {grid:g} m.")


def require(package: str) -> None:
    """Refuse to go on without a library that reads masks."""
    if importlib.util.find_spec(package) is None:
        missing = " ".join(name for name in ("gdstk", "ezdxf") if importlib.util.find_spec(name) is None)
        raise TmfError(f"Reading this mask needs {package}. Install the mask libraries with: pip install {missing}")


def _whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _shown(name: str) -> str:
    return name.strip(HIDDEN).partition(HIDDEN)[0]
