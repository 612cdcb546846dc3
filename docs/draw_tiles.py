"""Draw figures/tiles.png from the planner's own output: `python -m docs.draw_tiles`."""

import collections
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

import tmf
from tmf.physics import graphene
from tmf.quantum.lattice import building, honeycomb
from tmf.quantum.lattice.honeycomb import Keys
from tmf.quantum.tiles.plan import plan
from tmf.quantum.tiles.program import Program
from tmf.quantum.tiles.resolution import Resolution
from tmf.quantum.tiles.tile import Tile

PICTURE = Path(__file__).parent / "figures" / "tiles.png"
_NM = 1000 * graphene.A  # for each lattice constant
_DEVICE = tmf.Device(
    shapely.Polygon([(0, 0), (0.075, 0), (0.11, 0.018), (0.126, 0.018), (0.126, 0.0545), (0, 0.0545)]),
    {1: shapely.box(-1, 0, 0, 0.0545), 2: shapely.box(0.126, 0.018, 1, 0.0545)},
    density=4e12,
)


def places(tile: Tile, corner: int, longest: float) -> Iterator[tuple[Tile, int]]:
    """The largest tiles no longer than `longest` lattice constants, each with the key of its corner."""
    if not tile.halves or max(tile.extent[0] / 2, tile.extent[1] * honeycomb.CHAIN_PITCH) <= longest:
        yield tile, corner
    else:
        for half, shift in tile.halves:
            yield from places(half, corner + shift, longest)


def _box(tile: Tile, corner: int, **style: object) -> Rectangle:
    column, chain = honeycomb.unpack(corner)
    x, y = np.array([column - 0.5, 3 * chain + 0.5]) * honeycomb.GRID * _NM
    width, height = np.array(tile.extent) * (0.5, honeycomb.CHAIN_PITCH) * _NM
    return Rectangle((x, y), width, height, **style)  # type: ignore[arg-type]


def _whole(axes: Axes, program: Program, lattice: building.Lattice) -> None:
    placed = list(places(program.tiling.tiles[-1], program.corner, 36))
    counts = collections.Counter(tile for tile, _ in placed)
    repeated = [tile for tile, count in counts.most_common() if count > 1]
    for tile, corner in placed:
        colour = plt.get_cmap("Set3")(repeated.index(tile) % 12) if tile in repeated else "white"
        axes.add_patch(_box(tile, corner, facecolor=colour, edgecolor="0.4", linewidth=0.5))
    axes.plot(*honeycomb.position(lattice.walls()).T * _NM, "k.", markersize=1.5)
    for ribbon in lattice.ribbons:
        axes.plot(*ribbon.ends.T * _NM, color="goldenrod", linewidth=4)
    axes.set_title(f"(a) {len(placed)} places, {len(counts)} distinct tiles. One colour is one tile.", loc="left")
    axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect="equal")


def _at(keys: Keys, height: int) -> NDArray[np.float64]:
    """Positions in nm. A tile's keys count from its corner, so they do not tell the sublattice; `height` does."""
    columns, chains = honeycomb.unpack(keys)
    return np.stack([columns, 3 * chains + height], axis=-1) * honeycomb.GRID * _NM


def _leaf(axes: Axes, program: Program) -> None:
    leaf = max(program.tiling.tiles, key=lambda tile: (len(tile.elements), len(tile.sites)))
    bonds = np.stack(
        np.broadcast_arrays(_at(leaf.elements[:, None], 2), _at(leaf.elements[:, None] + honeycomb.A_BONDS, 1)), axis=2
    )
    axes.add_collection(LineCollection(list(bonds.reshape(-1, 2, 2)), colors="0.7", zorder=0))
    for keys, height, label, style in (
        (leaf.elements, 2, "element (A atom)", {"color": "0.5", "s": 10}),
        (leaf.inner_sites, 1, "inner site, eliminated", {"color": "white", "edgecolors": "C0", "s": 36}),
        (leaf.sites, 1, "site on the border, kept", {"color": "C3", "s": 36}),
    ):
        axes.scatter(*_at(keys, height).T, label=label, **style)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=1, frameon=False)
    axes.set_title("(b) A leaf", loc="left")
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw(path: Path = PICTURE) -> None:
    """A small device cut into tiles, and one of its leaves."""
    lattice, energy = building.build(_DEVICE, 1), _DEVICE.fermi_energy / graphene.T0
    program = plan(lattice, Resolution(energy, 1.06 * energy, 7))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 1), layout="constrained")
    _whole(left, program, lattice)
    _leaf(right, program)
    figure.savefig(path, dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    draw()
