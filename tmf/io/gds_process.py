"""A script that reads one GDSII or OASIS file with gdstk, and writes it out as a line of JSON and an array of vertices.

gdstk can abort or overrun its buffers on a damaged file, so it never runs in the user's interpreter. This script
imports nothing from `tmf`, to start quickly.
"""

import contextlib
import json
import os
import sys
import warnings
from collections import defaultdict
from typing import Any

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


def main(kind: str, path: str, most_vertices: str, most_bytes: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not on Windows, nor above a cap that is already set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(most_bytes), int(most_bytes)))
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # gdstk prints
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            import gdstk

            if kind == "OASIS" and gdstk.oas_validate(path)[0] is False:
                raise ValueError("its checksum is wrong")
            library = gdstk.read_oas(path) if kind == "OASIS" else gdstk.read_gds(path)
            result, points = describe(library, int(most_vertices))
        except Exception as error:  # the parent reports it
            result, points = {"error": str(error) or type(error).__name__}, []
    result["warnings"] = sorted({str(warning.message) for warning in caught})
    output.write(json.dumps(result).encode() + b"\n" + np.concatenate([np.empty((0, 2)), *points]).tobytes())
    output.flush()
    os._exit(0)  # freeing a long chain of references would overflow the stack


if __name__ == "__main__":
    main(*sys.argv[1:])
