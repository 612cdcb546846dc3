"""A user's own Fermi contour, from its points."""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError, TmfWarning
from tmf.materials.band import MOST_POINTS, Band
from tmf.materials.fermi_surface import FermiSurface, Sheet, area, edges
from tmf.materials.material import Material, warn_if_lopsided

_OPEN = 4  # times the longest step, by which the ends of an open sheet lie apart
_RAGGED = 24  # zigzags; a star with twelve tips has as many


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Contour(Material):
    """A Fermi contour of a given shape, which is scaled to hold the device's density.

    It has no band, and so no Fermi energy and no temperature. `from_band` makes a material that has them.

    Parameters
    ----------
    points : array of (k_x, k_y), or a list of such arrays
        Up to 10,000 points in any unit, in order along the contour. Straight lines join them, and the last to the
        first. If those two lie far apart, as on an open sheet, the first must be repeated at the end. A list gives
        several sheets or pockets, all of the same carrier, whose areas add up to the density.
    valleys : int
        The copies of the contour, apart from spin. Every second one is its image under k → −k.
    """

    points: tuple[NDArray[np.float64], ...]
    valleys: int
    rigid = True
    has_band = False

    def __init__(self, points: Any, *, valleys: int = 1) -> None:
        given = _split(points)
        advice = "Keep fewer: a few hundred describe a smooth contour."
        count = sum(len(sheet) - np.array_equal(sheet[0], sheet[-1]) for sheet in given)
        limits.check(count, MOST_POINTS, "points in the contour", advice)
        names = [f"Sheet {number}" for number in range(1, len(given) + 1)] if len(given) > 1 else ["The contour"]
        vars(self).update(points=tuple(map(_checked, given, names)), valleys=units.count(valleys, "valleys"))
        warn_if_lopsided(self, 1.0)
        if (count := max(map(_zigzags, self._shape))) > _RAGGED:
            warnings.warn(
                f"The contour zigzags at {count} of its points. The velocity is normal to each straight line between "
                "them, so noise or pixels scatter the rays and add channels. Smooth it, or keep fewer points.",
                TmfWarning,
                stacklevel=2,
            )

    @staticmethod
    def from_band(kx: ArrayLike, ky: ArrayLike, energy: ArrayLike, *, valleys: int = 1, unit: str = "1/nm") -> Band:
        """The material whose contours are the level lines of a band. They change their shape with the density.

        Parameters
        ----------
        kx, ky : array
            The axes of a rectangular grid, or the two arrays that `numpy.meshgrid` makes of them.
        energy : array
            E in meV from any zero, with a row for each k_y, or in the shape of the mesh. It is interpolated smoothly.
            Round a minimum the band holds electrons, and round a maximum holes. Contours must close inside the grid.
        valleys : int
            The copies of the band, apart from spin. Every second one is its image under k → −k.
        unit : str
            The unit of `kx` and `ky`, such as "1/Å".
        """
        return Band(kx, ky, energy, valleys=valleys, unit=unit)

    @functools.cached_property
    def _shape(self) -> list[Sheet]:
        """The sheets of one valley for electrons at k_F = 1."""
        sheets = [points @ (1, 1j) / max(abs(each).max() for each in self.points) for points in self.points]
        sheets = [sheet[edges(sheet) != 0] for sheet in sheets]
        scale = math.sqrt(math.pi / sum(abs(area(sheet)) for sheet in sheets))
        return [scale * (sheet if area(sheet) > 0 else sheet[::-1]) for sheet in sheets]

    def fermi_energy(self, density: Any) -> Any:
        # With no band, the label of a density is its ±k_F in 1/µm.
        return np.sign(density) * np.sqrt(2 * math.pi * np.abs(density) * 1e-8 / self.valleys)

    def density(self, energy: Any) -> Any:
        return np.sign(energy) * np.square(energy) * self.valleys / (2 * math.pi) * 1e8

    def fermi_surface(self, energy: float) -> FermiSurface:
        # A hole at k is an empty state at −k, so holes take the electrons' orbits of the opposite field.
        order = 1 if energy > 0 else -1
        return FermiSurface.of((energy * sheet[::order] for sheet in self._shape if energy), self.valleys)

    def has_states(self, energy: Any, fermi_energy: float) -> Any:
        return np.not_equal(energy, 0)

    def __repr__(self) -> str:
        return f"Contour(<{' + '.join(str(len(sheet)) for sheet in self.points)} points>, valleys={self.valleys})"


def _zigzags(sheet: Sheet) -> int:
    """The number of turns of over 10° that the next turn takes back."""
    turns = np.angle(edges(sheet) / np.roll(edges(sheet), 1))
    sharp = np.sign(turns) * (abs(turns) > math.radians(10))
    return int((sharp * np.roll(sharp, 1) < 0).sum())


def _split(points: Any) -> list[Any]:
    """The sheets, whether one is given or a list of them."""
    try:
        given = _bare(points)
        sheets = list(map(_bare, given)) if np.ndim(_bare(given[0])[0]) else [given]
        if all(map(len, sheets)) and not isinstance(given, str):
            return sheets
    except (TypeError, LookupError, ValueError):
        pass
    raise TmfError(f"points must be a list of (k_x, k_y) pairs, or a list of such lists, not {points!r:.80}.")


def _bare(points: Any) -> Any:
    """A table or an array without its labels and its unit, which does not affect a shape."""
    return np.asarray(getattr(points, "magnitude", points)) if hasattr(points, "__array__") else points


def _steps(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distance from each point to the next."""
    return np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)


def _checked(given: Any, name: str) -> NDArray[np.float64]:
    points = units.array(given, "dimensionless", name)
    if points.ndim != 2 or points.shape[1] != 2:
        raise TmfError(f"{name} has the shape {points.shape}. Give a row (k_x, k_y) for each point.")
    size = np.ptp(points, axis=0).max() or 1.0
    apart = _steps(points) > 1e-9 * size
    points = points[apart]
    if len(points) < 3 or shapely.MultiPoint(points / size).convex_hull.area < 1e-9:
        raise TmfError(f"{name} encloses no area. It needs three or more points that are not in line.")
    *steps, gap = _steps(points)
    if gap > max(_OPEN * max(steps), size / 2):
        if apart[-1]:
            raise TmfError(
                f"{name} ends {gap:.4g} from its start, so it is an open Fermi sheet, and only closed ones can be "
                "traced. If a straight line is meant to close it, repeat its first point at the end."
            )
        points = np.vstack([points, points[:1]])
    ring = shapely.LinearRing(points)
    if not ring.is_simple:
        place = shapely.is_valid_reason(shapely.Polygon(ring)).partition("[")[2].rstrip("]").split()
        where = ", ".join(f"{float(value):.4g}" for value in place)
        raise TmfError(
            f"{name} crosses itself at ({where}). List its points in order along it, and give separate sheets as "
            "separate lists. Each must be closed."
        )
    points.flags.writeable = False
    return points
