"""One script for each row. Its docstring is the row's title and notes, and ``run(runs)`` gives its `Findings`."""

from importlib import import_module

_NAMES = (
    "peaks",
    *(f"fig{number:02}" for number in range(2, 13)),
    "scaling",
    "textbook",
    "drude",
    "diffuse",
    "specularity",
    "maps",
    "gaas",
    "ellipse",
    "hexagon",
    "bilayer",
    "sheets",
    "fingers",
    "corbino",
    "junction",
    "crossed_fields",
    "refocusing",
    "cavity",
    "neutral",
    "gate_sweep",
    "puddles",
)
ROWS = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
