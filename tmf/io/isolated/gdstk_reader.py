"""The cells of a GDSII or OASIS file, with their references unexpanded."""

from collections import defaultdict
from typing import Any

import gdstk
import numpy as np


def copies(repetition: Any) -> dict[str, Any]:
    """The shifts of a repetition. A lattice stays unexpanded, since a few bytes can ask for 10⁹ copies."""
    if repetition.columns is None:
        return {"offsets": repetition.get_offsets().tolist() if repetition.size else [[0, 0]]}
    steps = np.diag(repetition.spacing).tolist() if repetition.spacing else [repetition.v1, repetition.v2]
    return {"offsets": steps, "lattice": [repetition.columns, repetition.rows]}


def affine(reference: Any) -> list[list[float]]:
    """A reference mirrors in the x axis, magnifies, turns and moves, in that order."""
    cos, sin = (
        reference.magnification * np.cos(reference.rotation),
        reference.magnification * np.sin(reference.rotation),
    )
    mirror, (x, y) = -1 if reference.x_reflection else 1, reference.origin
    return [[cos, -sin * mirror, x], [sin, cos * mirror, y], [0, 0, 1]]


def text(item: Any, attribute: str, fallback: str) -> str:
    """gdstk raises on a name that is not UTF-8."""
    try:
        return str(getattr(item, attribute))
    except (TypeError, RuntimeError, ValueError):
        return fallback


def describe(library: Any, most_vertices: int) -> tuple[dict[str, Any], list[Any]]:
    """The cells, and the vertices of their polygons in the same order."""
    names = {id(cell): text(cell, "name", f"cell {number}") for number, cell in enumerate(library.cells)}
    if len(set(names.values())) < len(names):
        raise ValueError("two cells have the same name")
    cells: dict[str, Any] = {}
    points: list[Any] = []

    def add(name: str, polygons: list[Any], labels: list[Any], placements: list[Any]) -> None:
        rings, texts = defaultdict(list), defaultdict(list)
        for polygon in polygons:
            if polygon.size > 2:
                rings[f"{polygon.layer}/{polygon.datatype}"].append(polygon.points)
        for label in labels:
            texts[f"{label.layer}/{label.texttype}"].append([text(label, "text", ""), *label.origin])
        groups = {}
        for layer in rings | texts:
            sizes = [len(ring) for ring in rings[layer]]
            wanted = sum(sizes) <= most_vertices  # or else any use of it will be refused
            groups[layer] = {
                "sizes": sizes * wanted,
                "labels": texts[layer],
                "vertices": sum(sizes) + len(texts[layer]),
            }
            points.extend(rings[layer] * wanted)
        cells[name] = {"groups": groups, "placements": placements}

    for cell in library.cells:
        single, placements = [], []
        for polygon in [*cell.polygons, *(polygon for path in cell.paths for polygon in path.to_polygons())]:
            if polygon.repetition.size:
                name = f"\0repetition {len(cells)}"
                add(name, [polygon], [], [])
                placements.append({"cell": name, "matrix": np.eye(3).tolist(), **copies(polygon.repetition)})
            else:
                single.append(polygon)
        for reference in cell.references:
            name = names.get(id(reference.cell)) or reference.cell_name
            placements.append({"cell": name, "matrix": affine(reference), **copies(reference.repetition)})
        add(names[id(cell)], single, cell.labels, placements)
    return {"cells": cells, "unit": library.unit, "precision": library.precision}, points


def read(path: str, kind: str, most_vertices: int) -> tuple[dict[str, Any], list[Any]]:
    if kind == "OASIS" and gdstk.oas_validate(path)[0] is False:
        raise ValueError("its checksum is wrong")
    return describe(gdstk.read_oas(path) if kind == "OASIS" else gdstk.read_gds(path), most_vertices)
