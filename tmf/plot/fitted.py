"""A measured trace under the fitted models."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tmf import analysis
from tmf.base.errors import TmfError
from tmf.fitting.result import Fit
from tmf.plot import style
from tmf.plot.curves import resistance_label
from tmf.results import datasets


def fit(best: Fit, *, quantum: xr.Dataset | None = None) -> Figure:
    """Plot the data under the fitted billiard, and under the quantum model if given, with the residuals below.

    Parameters
    ----------
    best : Fit
        From `tmf.fit`.
    quantum : xarray.Dataset, optional
        The quantum model of ``best.device``, at one density and temperature. It is drawn with the fitted amplitude and
        offsets, and rough samples as their mean.
    """
    if not isinstance(best, Fit):
        raise TmfError(f"Expected the result of tmf.fit, not a {type(best).__name__}.")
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
        top.plot(curve.B, curve, color=colour, linestyle=style.DASHES[model], label=label)
        # At the fields of the sparser of the two, since straight lines between its points would miss the peaks.
        fields = B if curve.size >= len(B) else curve.B.values
        data, model_R = (np.interp(fields, each.B, each, np.nan, np.nan) for each in (best.trace.sortby("B"), curve))
        residuals = best.residuals.values if model == "classical" else data - model_R
        bottom.plot(fields, residuals, color=colour, **dots)
    remarks = [
        f"{name.replace('_', ' ')} {'not constrained' if name in best.unconstrained else best.summary(name)}"
        for name in best.values
    ]
    lines = [",   ".join(remarks[start : start + 2]) for start in range(0, len(remarks), 2)]
    top.set_title("\n".join(lines), fontsize="medium")
    top.set_ylabel(resistance_label(best.device))
    bottom.set(xlabel=style.FIELD, ylabel="data − model (Ω)")
    style.legend(top)
    return figure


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
