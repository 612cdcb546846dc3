"""The look that the figures share."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmf.plot import style

FIELD, RESISTANCE = style.FIELD, "$R_{21,34}$ (Ω)"
QUANTUM: dict[str, Any] = {"color": style.COLOURS["quantum"]}
CLASSICAL: dict[str, Any] = {"color": style.COLOURS["classical"], "linestyle": style.DASHES["classical"]}
UNSCALED: dict[str, Any] = {"color": style.INK, "linewidth": 0.8}
THEORY: dict[str, Any] = {"color": style.GUIDE, "linewidth": 1, "zorder": 0}


def panels(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    size = {1: (6.0, 3.6), 2: (4.4, 3.1)}.get(columns, (3.4, 3.1))
    figure, grid = style.panels(rows, columns, size=size)
    return figure, list(grid.flat)


def line(ax: Axes, curve: xr.DataArray, label: str | None = None, **look: Any) -> None:
    """A curve over B."""
    ax.plot(curve.B, curve, label=label, **{"linewidth": 1.2, **look})
    ax.margins(x=0)


def scale_label(result: xr.Dataset) -> str:
    """The s of a quantum result."""
    return f"$s$ = {result.attrs['scale']:.4g}"


def finish(ax: Axes, y: str = RESISTANCE, *, x: str = FIELD, title: str = "", marks: Any = ()) -> None:
    """Label a panel, and draw a dotted line at each of `marks`."""
    for mark in marks:
        ax.axvline(mark, linestyle=":", **THEORY)
    if x == FIELD:
        ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    style.legend(ax, fontsize="x-small")
