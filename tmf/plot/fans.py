"""The fan: R over field and density."""

import itertools

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from tmf import analysis
from tmf.analysis import computed
from tmf.base import units
from tmf.base.errors import TmfError
from tmf.device import focusing
from tmf.device.description import Device, Pair
from tmf.physics import graphene
from tmf.plot import curves, style
from tmf.results import datasets

_ORDERS = 3


def fan(
    result: xr.Dataset,
    *,
    current: Pair | None = None,
    voltage: Pair | None = None,
    limit: units.Quantity = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot R(B, n) in colour, with the first semiclassical peaks B_p ∝ √n dotted. Failed points are grey.

    Parameters
    ----------
    result : xarray.Dataset
        A sweep over ``density``. Each model and temperature gets a panel, and rough samples are averaged.
    current, voltage : pair of lead names, optional
        By default the device's own.
    limit : float, optional
        The colours run from minus this many Ω to plus. By default that is the largest |R| of the median
        curve, since R grows without bound towards the Dirac point.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single model and temperature. By default a new figure.
    """
    device = computed.measured_device(result, current, voltage)
    R = analysis.along_field(analysis.mean_over_samples(datasets.resistance(result, current=current, voltage=voltage)))
    if "density" not in R.dims or len(np.unique(R.density)) < 2 or len(R.B) < 2:
        raise TmfError("A fan needs two or more densities and fields, as with density=np.linspace(-1e12, 1e12, 41).")
    R = R.isel(density=np.unique(R.density, return_index=True)[1])
    rows = [curves.split(row, "model") for row in curves.split(R, "temperature")]
    if ax is not None and len(rows) * len(rows[0]) > 1:
        raise TmfError("One ax holds one fan. Select a model and a temperature first, as in .sel(model='quantum').")
    if limit is None:
        limit = float(np.median(abs(R).fillna(0).max("B"))) or 1.0
    norm = CenteredNorm(halfrange=units.positive(limit, "ohm", "limit"))
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.6")
    power = int(np.log10(abs(R.density).max().item()))

    figure, grid = style.panels(len(rows), len(rows[0]), ax=ax, size=(4.4, 3.6), sharex=True, sharey=True)
    for panel, data in zip(grid.flat, itertools.chain(*rows), strict=True):
        mesh = panel.pcolormesh(R.B, R.density / 10**power, data.values, norm=norm, cmap=colours, rasterized=True)
        _mark_focusing(panel, device, 10**power)
        panel.set(xlabel=style.FIELD, ylabel=f"$n$ ($10^{{{power}}}$ cm$^{{-2}}$)")
        panel.set_title(curves.title(data, result, density=False), fontsize="medium")
        if ax is None:
            panel.label_outer()
    figure.colorbar(mesh, ax=grid, label=curves.resistance_label(device), extend="both")
    return figure


def _mark_focusing(ax: Axes, device: Device, unit: float) -> None:
    per_energy = focusing.first_field(device, 1.0)
    if per_energy is None:
        return
    low, high = graphene.fermi_energy(np.array(ax.get_ylim()) * unit)
    energies = np.linspace(low, high, 201)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    for order in range(1, _ORDERS + 1):
        ax.plot(order * per_energy * energies, graphene.density(energies) / unit, ":", color=style.INK, linewidth=0.8)
