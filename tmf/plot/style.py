"""What all the plots share: figures, colours and labels."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tmf.base.errors import TmfError

# From Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = {"quantum": "#0072B2", "classical": "#D55E00"}
DASHES = {"quantum": "-", "classical": (0, (4, 1.5))}
BODY, LEAD, INK, GUIDE = "#E9ECEF", "#F0C75E", "#222222", "#808080"
FIELD, RESISTANCE = "$B$ (T)", "$R$ (Ω)"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that holds a user's name

_MOST_PANELS = 64


def panels(
    rows: int = 1, columns: int = 1, *, ax: Axes | None = None, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, NDArray[Any]]:
    """A new figure and its 2-D array of panels, each `size` inches; or the user's `ax` as the only panel."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TmfError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
        figure: Any = ax.figure.figure  # the whole figure, also from inside a subfigure
        return figure, np.array([[ax]])
    if rows * columns > _MOST_PANELS:
        raise TmfError(f"That would be {rows * columns} panels, and {_MOST_PANELS} is the most. Select with .sel().")
    width, height = size or ((6.0, 3.9) if rows * columns == 1 else (4.0, 2.9))
    figure, grid = plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", squeeze=False, **options
    )
    for panel in grid.flat:
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return figure, grid


def legend(ax: Axes, **options: Any) -> None:
    """A legend of the labelled lines, if there are any."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "edgecolor": "none", "framealpha": 0.85, **options})


def subscripted(symbol: str, *groups: tuple[str, ...]) -> str | None:
    """Such as $R_{21,34}$, if each lead's name is one digit or letter. Any other name must stay literal text."""
    if all(len(name) == 1 and name.isascii() and name.isalnum() for group in groups for name in group):
        return rf"${symbol}_\mathrm{{{','.join(map(''.join, groups))}}}$"
    return None


def sweep_label(name: str, value: float) -> str:
    """A temperature in K or a density in cm⁻², for a legend or a title."""
    if name == "temperature":
        return f"{value:g} K"
    digits, power = f"{value:.2e}".split("e")
    return rf"${float(digits):g}\times10^{{{int(power)}}}$ cm$^{{-2}}$" if value else "0 cm$^{-2}$"
