"""A mask as its file stores it: cells that hold shapes on layers, and place one another."""

import graphlib
import importlib.util
import numbers
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.io import opening

Shapes = NDArray[np.object_]
HIDDEN = "\0"  # starts the name of a cell that a reader made up
_KLAYOUT_CONTEXT = "$$$CONTEXT_INFO$$$"  # not a drawing: KLayout's record of where library cells came from


@dataclass
class Group:
    """What one cell holds on one layer.

    A polygon is filled. A ring is an outline, which may be a hole in another, and a line is a part of an outline.
    A point is a label, and `texts` has one entry for each point.
    """

    shapes: Shapes
    vertices: int
    texts: list[str] = field(default_factory=list)


@dataclass
class Placement:
    """Copies of a cell: mapped by `matrix` and shifted by each of `offsets`, or by each point of a lattice."""

    cell: str
    matrix: NDArray[np.float64]  # 3 × 3, affine
    offsets: NDArray[np.float64]  # with `lattice`, its two steps
    lattice: tuple[int, int] | None = None

    @property
    def copies(self) -> int:
        return self.lattice[0] * self.lattice[1] if self.lattice else len(self.offsets)

    def matrices(self) -> NDArray[np.float64]:
        result = np.tile(self.matrix, (self.copies, 1, 1))
        result[:, :2, 2] += np.indices(self.lattice).reshape(2, -1).T @ self.offsets if self.lattice else self.offsets
        return result


@dataclass
class Cell:
    groups: dict[str, Group] = field(default_factory=dict)
    placements: list[Placement] = field(default_factory=list)


@dataclass
class Drawing:
    """A whole mask, in its own unit of length. GDSII and OASIS layers are named "layer/datatype"."""

    format: str
    cells: dict[str, Cell]
    unit: float  # µm
    grid: float  # in drawing units; 0 if there is none
    unit_doubt: str = ""  # why `unit` may be wrong
    omissions: list[tuple[str | None, str]] = field(default_factory=list)  # a layer (None for any), and what it lacks
    root: str | None = None  # the top cell, if the format has only one

    def __post_init__(self) -> None:
        self.cells.pop(_KLAYOUT_CONTEXT, None)
        for cell in self.cells.values():
            for name in {placement.cell for placement in cell.placements} - self.cells.keys():
                self.omissions.append((None, f"The cell {_shown(name)!r} is placed but not defined, and is left out."))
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
            counts[name] = Counter({layer: group.vertices for layer, group in cell.groups.items()})
            for placement in cell.placements:
                for layer, count in counts[placement.cell].items():
                    counts[name][layer] = min(counts[name][layer] + count * placement.copies, 10**24)
        return counts

    @cached_property
    def layers(self) -> list[str]:
        """The layers that hold anything, in natural order."""
        used = {layer for name in self.names for layer in self.vertices[name]}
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

    def flatten(self, top: str, layer: str) -> tuple[Shapes, list[str]]:
        """The shapes of one layer in µm, with every reference expanded, and the texts of the points among them."""
        self.check_vertices(top, [layer])
        pending = defaultdict(list, {top: [np.diag([self.unit, self.unit, 1.0])[None]]})
        shapes, texts = [np.empty(0, object)], []
        with np.errstate(all="ignore"):
            for name in reversed(self.children_first):
                if name not in pending:
                    continue
                cell, matrices = self.cells[name], np.concatenate(pending.pop(name))
                for placement in cell.placements:
                    if self.vertices[placement.cell][layer]:
                        pending[placement.cell].append((matrices[:, None] @ placement.matrices()).reshape(-1, 3, 3))
                if group := cell.groups.get(layer):
                    points = shapely.get_coordinates(group.shapes) @ matrices[:, :2, :2].swapaxes(1, 2)
                    points += matrices[:, None, :2, 2]
                    if not (abs(points) < 1e7).all():
                        raise TmfError(f"Layer {layer} reaches more than 10 m from the origin. Is the unit right?")
                    copies = np.tile(group.shapes, len(matrices))
                    shapes.append(shapely.set_coordinates(copies, points.reshape(-1, 2).round(9)))
                    texts += group.texts * len(matrices)
        return np.concatenate(shapes), texts


def require(package: str) -> None:
    """Refuse to go on without a package of the `layout` extra."""
    if importlib.util.find_spec(package) is None:
        raise TmfError(f"Reading this mask needs {package}. Install it with: pip install 'tmf[layout]'")


def _whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _shown(name: str) -> str:
    return name.strip(HIDDEN).partition(HIDDEN)[0]
