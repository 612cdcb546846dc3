"""Draw toothed_bar.gds, a synthetic mask of a focusing bar whose contacts reach into the graphene with teeth.

Run it from any folder; the mask is written beside it. Lengths are in µm.
"""

import math
from pathlib import Path

import gdstk

MESA, METAL = 1, 2
LENGTH, WIDTH = 1.6, 0.8
SPACING = 0.6  # between the two probes
PITCH, DEPTH = 0.1, 0.06  # of the teeth
OVERLAP = 0.02  # of the metal between the teeth


def contact(name: str, teeth: int) -> gdstk.Cell:
    """Metal that comes down from above onto an edge at y = 0, with a wire and a labelled pad."""
    half = teeth * PITCH / 2
    front = [(-half + step * PITCH / 2, -OVERLAP - DEPTH * (step % 2)) for step in range(2 * teeth + 1)]
    return gdstk.Cell(name).add(
        gdstk.Polygon([*front, (half, 0.3), (-half, 0.3)], layer=METAL),
        gdstk.FlexPath([(0, 0.2), (0, 1.5)], 0.15, simple_path=True, layer=METAL),
        gdstk.rectangle((-0.25, 1.5), (0.25, 2), layer=METAL),
        gdstk.Label(name, (0, 1.75), layer=METAL),
    )


def draw(path: Path) -> None:
    """Write the mask."""
    top = gdstk.Cell("toothed_bar").add(gdstk.rectangle((0, 0), (LENGTH, WIDTH), layer=MESA))
    places = {
        "drain": (7, (0, WIDTH / 2), math.pi / 2),
        "injector": (2, ((LENGTH - SPACING) / 2, WIDTH), 0),
        "collector": (2, ((LENGTH + SPACING) / 2, WIDTH), 0),
        "reference": (7, (LENGTH, WIDTH / 2), -math.pi / 2),
    }
    for name, (teeth, origin, angle) in places.items():
        top.add(gdstk.Reference(contact(name, teeth), origin, angle))
    gdstk.Library().add(top, *(reference.cell for reference in top.references)).write_gds(path)


if __name__ == "__main__":
    draw(Path(__file__).with_name("toothed_bar.gds"))
