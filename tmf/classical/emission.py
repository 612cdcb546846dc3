"""Where on a mouth, and at what angle, the rays start."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError

REPLICATES = 8  # independent sets of rays, whose spread gives the sampling error
_BLOCK = 2**17  # rays held at once
_BITS = 30  # of a Sobol point


class Block(NamedTuple):
    """Rays that are traced together."""

    replicate: int
    launches: NDArray[np.float64]  # rows of the share of the way along the mouth, and sin φ, cos φ from its normal
    key: int  # of the random numbers that its rays draw on the way


@dataclass(frozen=True)
class Emission:
    """The rays of one lead. Every lead and every field gets the same ones, so curves come out smooth."""

    rays: int
    seed: int
    law: str = "cosine"
    grid: tuple[int, int] | None = None

    @classmethod
    def of(cls, rays: Any, seed: Any, law: Any = "cosine", grid: Any = None) -> "Emission":
        """The emission that a user's options ask for."""
        if not isinstance(law, str) or law not in ("cosine", "isotropic"):
            raise TmfError(f"emission must be 'cosine' or 'isotropic', not {law!r}.")
        rays = units.count(rays, "rays", REPLICATES)
        if grid is not None:
            if not isinstance(grid, list | tuple) or len(grid) != 2:
                raise TmfError(f"grid must be the numbers of points and of angles, such as (500, 100), not {grid!r}.")
            grid = units.count(grid[0], "The grid's points"), units.count(grid[1], "The grid's angles")
            rays = units.count(grid[0] * grid[1], "The grid's points × angles", REPLICATES)
        limits.check(rays, limits.RAYS, "rays for each lead and field", "The default is 200,000.")
        return cls(rays, units.count(seed, "seed", 0), law, grid)

    def options(self) -> dict[str, object]:
        """The emission by the names of a user's options, as results and checkpoints store it."""
        return {"rays": self.rays, "seed": self.seed, "emission": self.law, "grid": self.grid}

    def blocks(self) -> Iterator[Block]:
        """All the rays, a bounded number at a time."""
        for replicate in range(REPLICATES):
            size = len(range(replicate, self.rays, REPLICATES))
            for start in range(0, size, _BLOCK):
                yield _block(self, replicate, start, min(_BLOCK, size - start))


@functools.lru_cache(maxsize=2 * REPLICATES)
def _block(emission: Emission, replicate: int, start: int, size: int) -> Block:
    random = np.random.default_rng([emission.seed, replicate, start])
    key = int(random.integers(2**62))
    if emission.grid is None:
        # On the centres of Sobol's cells, no ray starts on a corner or along the mouth.
        share, quantile = sobol(size, random) + 2.0**-31
    else:
        points, angles = emission.grid
        point, angle = np.divmod(replicate + REPLICATES * np.arange(start, start + size), angles)
        angle = (angle + 3 * point) % angles  # so that each replicate sees every angle
        share, quantile = (point + 0.5) / points, (angle + 0.5) / angles
    sine = 2 * quantile - 1 if emission.law == "cosine" else np.sin(np.pi * (quantile - 0.5))
    return Block(replicate, np.column_stack([share, sine, np.sqrt((1 - sine) * (1 + sine))]), key)


def sobol(size: int, random: np.random.Generator) -> NDArray[np.float64]:
    """Two rows of scrambled Sobol points. They are those of scipy.stats, which takes longer to import than to trace."""
    own, powers = random.spawn(1)[0], 1 << np.arange(_BITS)
    points = (own.integers(2, size=(2, _BITS), dtype=np.uint32) @ powers)[:, None]
    scrambles = np.tril(own.integers(2, size=(2, _BITS, _BITS), dtype=np.uint32)) | np.eye(_BITS, dtype=int)
    row, column = np.indices((_BITS, _BITS))
    generators = np.array([row == column, row & column == row])  # the identity, and Pascal's triangle modulo 2
    directions = powers[::-1] @ (scrambles @ generators % 2)
    for bit in range((size - 1).bit_length()):  # in the order of the Gray code
        points = np.hstack([points, points[:, ::-1] ^ directions[:, bit, None]])
    return points[:, :size] * 2.0**-_BITS
