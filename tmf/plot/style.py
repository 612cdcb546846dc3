"""What all the plots share: figures, colours and legends."""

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
MEASURED = "#555555"
FIELD, RESISTANCE = "$B$ (T)", "$R$ (Ω)"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that holds a user's name
PANEL, SMALL_PANEL = (6.0, 3.9), (4.0, 2.9)  # inches, alone and among others

_MOST_PANELS = 64


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure. One that is shown as the value closes itself."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in plt.get_backend():
            plt.close(self)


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
    width, height = size or (PANEL if rows * columns == 1 else SMALL_PANEL)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained", FigureClass=_ShownOnce)
    return figure, ticked(figure.subplots(rows, columns, squeeze=False, **options))


def ticked(grid: NDArray[Any]) -> NDArray[Any]:
    """Panels with their ticks inside, on all four sides."""
    for panel in grid.flat:
        panel.tick_params(which="both", direction="in", top=True, right=True)
    return grid


def legend(ax: Axes, **options: Any) -> None:
    """A legend of the labelled lines, if there are any."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "edgecolor": "none", "framealpha": 0.85, **options})


def subscripted(symbol: str, *groups: tuple[str, ...]) -> str | None:
    """Such as $R_{21,34}$, if each lead's name is one digit or letter. Any other name must stay literal text."""
    if all(len(name) == 1 and name.isascii() and name.isalnum() for group in groups for name in group):
        return rf"${symbol}_\mathrm{{{','.join(map(''.join, groups))}}}$"
    return None
