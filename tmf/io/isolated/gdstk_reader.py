"""The cells of an OASIS file, with their references and repetitions unexpanded."""

import os
from collections import defaultdict
from typing import Any

import gdstk
import numpy as np

UNMOVED = [(0, 0), 1, 0, False]


def copies(repetition: Any) -> dict[str, Any]:
    """The shifts of a repetition. A lattice stays unexpanded, since a few bytes can ask for 10⁹ copies."""
    if repetition.columns is None:
        return {"offsets": repetition.get_offsets().tolist() if repetition.size else [[0, 0]]}
    steps = np.diag(repetition.spacing).tolist() if repetition.spacing else [repetition.v1, repetition.v2]
    return {"offsets": steps, "lattice": [repetition.columns, repetition.rows]}


def text(item: Any, attribute: str, fallback: str) -> str:
    """gdstk raises on a name that is not UTF-8."""
    try:
        return str(getattr(item, attribute))
    except (TypeError, RuntimeError, ValueError):
        return fallback


def groups(elements: list[Any], most_vertices: int) -> tuple[dict[str, Any], list[Any]]:
    """The polygons, paths and labels on each layer, and the vertices of the polygons in the same order."""
    found: dict[str, Any] = defaultdict(lambda: {"sizes": [], "paths": [], "labels": []})
    rings = defaultdict(list)
    for element in elements:
        if isinstance(element, gdstk.Label):
            found[f"{element.layer}/{element.texttype}"]["labels"].append([text(element, "text", ""), element.origin])
        elif isinstance(element, gdstk.FlexPath):
            ends = element.ends[0]
            if isinstance(ends, str) and ends != "flush":  # OASIS has one other kind, whose name older gdstk misspells
                ends = "extended"
            path = [element.spine().tolist(), float(element.widths()[0, 0]), ends]
            found[f"{element.layers[0]}/{element.datatypes[0]}"]["paths"].append(path)
        elif element.size > 2:
            found[layer := f"{element.layer}/{element.datatype}"]["sizes"].append(element.size)
            rings[layer].append(element.points)
        elif element.size:
            found[f"{element.layer}/{element.datatype}"]["paths"].append([element.points.tolist(), 0, "flush"])
    return found, [ring for layer in found if sum(found[layer]["sizes"]) <= most_vertices for ring in rings[layer]]


def describe(library: Any, most_vertices: int) -> tuple[dict[str, Any], list[Any]]:
    """The cells, and the vertices of their polygons in the same order. A repeated element gets a cell of its own."""
    names = {id(cell): text(cell, "name", f"cell {number}") for number, cell in enumerate(library.cells)}
    if len(set(names.values())) < len(names):
        raise ValueError("two cells have the same name")
    cells: dict[str, Any] = {}
    points: list[Any] = []

    def add(name: str, elements: list[Any], placements: list[Any]) -> None:
        layers, rings = groups(elements, most_vertices)
        cells[name] = {"groups": layers, "placements": placements}
        points.extend(rings)

    for cell in library.cells:
        single, placements = [], []
        for element in [*cell.polygons, *cell.paths, *cell.labels]:
            if element.repetition.size:
                add(name := f"\0repetition {len(cells)}", [element], [])
                placements.append({"cell": name, "transform": UNMOVED, **copies(element.repetition)})
            else:
                single.append(element)
        for reference in cell.references:
            name = names.get(id(reference.cell)) or reference.cell_name
            transform = [reference.origin, reference.magnification, reference.rotation, reference.x_reflection]
            placements.append({"cell": name, "transform": transform, **copies(reference.repetition)})
        add(names[id(cell)], single, placements)
    return {"cells": cells, "unit": library.unit, "precision": library.precision}, points


def read(path: str, kind: str, most_vertices: int) -> tuple[dict[str, Any], list[Any]]:
    folder, name = os.path.split(path)
    os.chdir(folder or ".")  # on Windows, gdstk cannot open a path with letters outside ASCII
    if gdstk.oas_validate(name)[0] is False:
        raise ValueError("its checksum is wrong")
    return describe(gdstk.read_oas(name), most_vertices)
