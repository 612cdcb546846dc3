"""A measured trace under the fitted models, or a measured map beside its fit."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tmf import analysis
from tmf.base.errors import TmfError
from tmf.fitting.result import Fit
from tmf.io.traces import sweeps
from tmf.plot import fans, style
from tmf.plot.curves import resistance_label
from tmf.results import datasets


def fit(best: Fit, *, quantum: xr.Dataset | None = None) -> Figure:
    """Plot the data under the fitted billiard, and under the quantum model if given, with the residuals below.

    A map is drawn as three fans: the data, the fit and the residuals. The fitted background is taken off the first two,
    and lines that were left out are grey.

    Parameters
    ----------
    best : Fit
        From `tmf.fit`.
    quantum : xarray.Dataset, optional
        The quantum model of ``best.device``, at one density and temperature. It is drawn with the fitted amplitude,
        offsets and background, and rough samples as their mean. It is for the fit of one line.
    """
    if not isinstance(best, Fit):
        raise TmfError(f"Expected the result of tmf.fit, not a {type(best).__name__}.")
    if "density_per_volt" not in best.values:
        return _line(best, quantum)
    if quantum is not None:
        raise TmfError("quantum adds a curve to the fit of one line, but this is the fit of a map.")
    return _map(best)


def _map(best: Fit) -> Figure:
    smooth = 0 if best.background is None else best.background.values
    less = "" if best.background is None else " − background"
    data, curve = (best.trace.copy(data=each.values - smooth) for each in (best.trace, best.curve))
    figure, grid = style.panels(1, 3, size=(4.0, 4.6), sharex=True, sharey=True)
    signal, misfit = fans.colour_scale(data), fans.colour_scale(best.residuals)
    shown = {f"data{less}": (data, signal), f"fit{less}": (curve, signal), "data − fit": (best.residuals, misfit)}
    meshes = [fans.draw_measured(panel, *each) for panel, each in zip(grid[0], shown.values(), strict=True)]
    for panel, title in zip(grid[0], shown, strict=True):
        panel.set_title(title, fontsize="medium")
        panel.label_outer()
    figure.colorbar(meshes[0], ax=grid[0, :2], label=resistance_label(best.device), extend="both", pad=0.02)
    figure.colorbar(meshes[2], ax=grid[0, 2], label="residual (Ω)", extend="both", pad=0.04)
    figure.suptitle(_values(best, 2), fontsize="medium")
    return figure


def _line(best: Fit, quantum: xr.Dataset | None) -> Figure:
    curves = {"classical": best.curve}
    if quantum is not None:
        curves["quantum"] = best.as_measured(_quantum_curve(quantum, best))
    figure, grid = style.panels(2, size=(6.4, 2.5), sharex=True, height_ratios=(3, 1))
    top, bottom = grid[:, 0]
    B, R = best.trace.B.values, best.trace.values
    dots = {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0, "rasterized": len(B) > 2000}
    top.plot(B, R, color=style.GUIDE, label="data", **dots)
    bottom.axhline(0, color=style.GUIDE, linewidth=0.6)
    for model, unsorted in curves.items():
        curve, colour = unsorted.sortby("B"), style.COLOURS[model]
        label = "classical, fitted" if model == "classical" else model
        top.plot(*_by_direction(unsorted), color=colour, linestyle=style.DASHES[model], label=label)
        # At the fields of the sparser of the two, since straight lines between its points would miss the peaks.
        fields = B if curve.size >= len(B) else curve.B.values
        data, model_R = (np.interp(fields, each.B, each, np.nan, np.nan) for each in (best.trace.sortby("B"), curve))
        residuals = best.residuals.values if model == "classical" else data - model_R
        bottom.plot(fields, residuals, color=colour, **dots)
    if best.background is not None:
        smooth = best.background.sortby("B")
        top.plot(smooth.B, smooth, color=style.INK, linewidth=0.8, linestyle=":", label="background")
    top.set_title(_values(best, 2), fontsize="medium")
    top.set_ylabel(resistance_label(best.device))
    bottom.set(xlabel=style.FIELD, ylabel="data − model (Ω)")
    style.legend(top)
    return figure


def _by_direction(curve: xr.DataArray) -> NDArray[np.float64]:
    """B and R of the rising sweeps and, after a gap, of the falling ones, which a lag sets apart."""
    rows = np.array([curve.B, curve])
    if curve.size < 2 or sweeps.is_shuffled(sweeps.numbered(rows[0])[0]):
        return rows[:, np.argsort(rows[0])]
    rising = sweeps.directions(rows[0])
    parts = [part[:, np.argsort(part[0])] for part in (rows[:, rising], rows[:, ~rising]) if part.size]
    return np.hstack([parts[0], np.full((2, 1), np.nan), parts[1]]) if len(parts) > 1 else parts[0]


def _values(best: Fit, across: int) -> str:
    remarks = [
        f"{name.replace('_', ' ')} "
        + ("not constrained" if name in best.unconstrained else best.summary(name, model=True))
        for name in best.values
    ]
    lines = [",   ".join(remarks[start : start + across]) for start in range(0, len(remarks), across)]
    two_errors = any(remark.count("±") > 1 for remark in remarks)
    return "\n".join(lines + ["(± statistical error ± model error)"] * two_errors)


def _quantum_curve(result: xr.Dataset, best: Fit) -> xr.DataArray:
    R = datasets.resistance(result, current=best.device.current, voltage=best.device.voltage)
    if "quantum" not in R.model.values:
        raise TmfError("quantum must be a result of the quantum model, but this one holds only the classical.")
    R = R.sel(model="quantum") if "model" in R.dims else R
    R = analysis.mean_over_samples(R)
    R = R.squeeze([dim for dim in R.dims if dim != "B" and R.sizes[dim] == 1])
    if R.dims != ("B",):
        raise TmfError(f"quantum must be one curve over B, but it runs over {R.dims}. Select with .sel().")
    return R
