"""A user's own band, sampled on a grid of wave vectors."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.materials.fermi_surface import FermiSurface, Sheet, edges
from tmf.materials.material import Material, warn_if_lopsided

MOST_POINTS = 10_000  # of a contour, in all the sheets of one valley
MOST_SAMPLES = 1_000_000  # of a band, which travels with each job
_POINTS = 720  # on the longest sheet
_FEWEST = 48  # on any sheet
_FINE = 400  # cells along each axis, at least, of the grid on which sheets are sought


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Band(Material):
    """The material that `Contour.from_band` makes. The axes are kept in 1/nm, and the energy has a row for each k_y."""

    kx: NDArray[np.float64]
    ky: NDArray[np.float64]
    energy: NDArray[np.float64]
    valleys: int

    def __init__(
        self, kx: ArrayLike, ky: ArrayLike, energy: ArrayLike, *, valleys: int = 1, unit: str = "1/nm"
    ) -> None:
        scale = units.factor(unit, "1/nm", "unit")
        x, y, values = units.array(kx, unit, "kx"), units.array(ky, unit, "ky"), units.array(energy, "meV", "energy")
        limits.check(values.size, MOST_SAMPLES, "samples of the band", "A grid of 200 × 200 is usually ample.")
        if getattr(energy, "dims", None) == ("kx", "ky") and x.ndim == 1:
            values = values.T
        x, y, values = _on_axes(x, y, values)
        arrays = {"kx": x * scale, "ky": y * scale, "energy": values}
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(arrays, valleys=units.count(valleys, "valleys"))
        if values.min() >= (rim := _rim(values)).min() and values.max() <= rim.max():
            raise TmfError(
                "The band's lowest and highest energies both lie on the edge of its grid, so its Fermi sheets are "
                "open. Only closed contours can be traced: centre the grid on a minimum or a maximum."
            )
        if ends := self._branch(1) or self._branch(-1):
            warn_if_lopsided(self, sum(ends) / 2)

    @functools.cached_property
    def _spline(self) -> Any:
        """E(k_y, k_x), with k in 1/µm."""
        from scipy.interpolate import RectBivariateSpline  # slow to import

        return RectBivariateSpline(1e3 * self.ky, 1e3 * self.kx, self.energy)

    @functools.cached_property
    def _fine(self) -> tuple[NDArray[np.float64], ...]:
        x, y = (
            np.interp(np.linspace(0, cells, cells * -(-_FINE // cells) + 1), np.arange(cells + 1), 1e3 * axis)
            for axis, cells in ((self.kx, len(self.kx) - 1), (self.ky, len(self.ky) - 1))
        )
        return x, y, self._spline(y, x)

    @functools.cached_property
    def _levels(self) -> tuple[float, float, float, float]:
        """The band's bottom, the lowest and the highest energy on the edge of the grid, and its top."""
        values = self._fine[2]
        return float(values.min()), float(_rim(values).min()), float(_rim(values).max()), float(values.max())

    def fermi_surface(self, energy: float) -> FermiSurface:
        _, low, high, _ = self._levels
        if low <= energy <= high:
            raise TmfError(f"At {energy:g} meV the Fermi sheet is open: it runs off the band's grid. {self._closed()}")
        return _fermi_surface(self, float(energy))

    def fermi_energy(self, density: Any) -> Any:
        return np.vectorize(functools.partial(_fermi_energy, self), [float])(density)[()]

    def energy_range(self, fermi_energy: float) -> tuple[float, float]:
        _, low, high, _ = self._levels
        return (-np.inf, low) if fermi_energy < low else (high, np.inf)

    def has_states(self, energy: Any, fermi_energy: float) -> Any:
        bottom, *_, top = self._levels
        return (bottom < fermi_energy < top) & np.greater(energy, bottom) & np.less(energy, top)

    def _branch(self, sign: float) -> tuple[float, float] | None:
        """For electrons or holes, the edge of the band and the last energy at which the contours are closed."""
        bottom, low, high, top = self._levels
        edge, rim = (bottom, low) if sign > 0 else (top, high)
        return (edge, rim + 1e-6 * (edge - rim)) if abs(edge - rim) > 1e-6 * (top - bottom) else None

    def _closed(self) -> str:
        parts = [
            f"{name} from {ends[0]:.4g} to {ends[1]:.4g} meV, or up to {self.density(ends[1]):.3g} cm⁻²"
            for name, sign in (("electrons", 1), ("holes", -1))
            if (ends := self._branch(sign))
        ]
        return f"Only closed contours can be traced, and this grid has them for {', and for '.join(parts)}."

    def __repr__(self) -> str:
        return f"Contour.from_band(<{len(self.kx)} × {len(self.ky)} samples>, valleys={self.valleys})"


def _on_axes(x: NDArray, y: NDArray, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Rising axes, and the values with a row for each k_y."""
    if x.ndim == 2 and x.size and x.shape == y.shape == values.shape:
        if (x != x[0]).any():
            x, y, values = x.T, y.T, values.T
        if (x != x[0]).any() or (y != y[:, :1]).any():
            raise TmfError("kx and ky must make a rectangular grid, as numpy.meshgrid does.")
        x, y = x[0], y[:, 0]
    if x.ndim != 1 or y.ndim != 1 or values.shape != (len(y), len(x)):
        raise TmfError(
            f"energy needs a row for each ky and a column for each kx, but it has the shape {values.shape}, with "
            f"{y.shape} for ky and {x.shape} for kx."
        )
    for name, axis in ("kx", x), ("ky", y):
        if len(np.unique(axis)) < max(len(axis), 4):
            raise TmfError(f"{name} needs four or more values, with none of them repeated.")
    return np.sort(x), np.sort(y), values[np.ix_(y.argsort(), x.argsort())]


def _rim(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


@functools.lru_cache(maxsize=256)
def _fermi_surface(band: Band, energy: float) -> FermiSurface:
    import contourpy

    x, y, values = band._fine
    lines: Any = contourpy.contour_generator(x, y, values, line_type="Separate").lines(energy)
    cell = max(np.diff(x).max(), np.diff(y).max())
    loops = [(loop, abs(np.diff(loop)).sum()) for loop in (line @ (1, 1j) for line in lines)]
    loops = [(loop, length) for loop, length in loops if length > 1e-6 * cell]
    counts = [max(2 * round(_POINTS / 2 * length / max(each for _, each in loops)), _FEWEST) for _, length in loops]
    limits.check(sum(counts), MOST_POINTS, f"points in the contours at {energy:g} meV", "Smooth a noisy band.")
    sheets = [_polished(band, energy, loop, count, cell) for (loop, _), count in zip(loops, counts, strict=True)]
    return FermiSurface.of(sheets, band.valleys)


def _polished(band: Band, energy: float, loop: Sheet, count: int, cell: float) -> Sheet:
    """Evenly spaced points, moved by Newton's method onto the level line, since a grid's own chords make it ragged."""
    along = np.concatenate([[0], np.cumsum(abs(np.diff(loop)))])
    k = np.interp(np.linspace(0, along[-1], count, endpoint=False), along, loop)
    for _ in range(4):
        gradient = band._spline.ev(k.imag, k.real, dy=1) + 1j * band._spline.ev(k.imag, k.real, dx=1)
        slope = np.maximum(abs(gradient), 1e-100)
        k -= ((band._spline.ev(k.imag, k.real) - energy) / slope).clip(-cell / 2, cell / 2) * gradient / slope
    return k if (gradient.conjugate() * edges(k)).imag.sum() > 0 else k[::-1]


@functools.lru_cache(maxsize=4096)
def _fermi_energy(band: Band, density: float) -> float:
    from scipy.optimize import brentq  # slow to import

    if not density:
        return band._levels[0 if band._branch(1) else -1]
    ends = band._branch(density)
    if not ends or abs(band.density(ends[1])) < abs(density):
        raise TmfError(f"At {density:g} cm⁻² the band has an open Fermi sheet, or none. {band._closed()}")
    return brentq(lambda energy: band.density(energy) - density, *ends, xtol=1e-10 * abs(ends[1] - ends[0]))
