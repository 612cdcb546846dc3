"""`tmf.fit`: check what is asked, find the minimum, and report it."""

import concurrent.futures
from collections.abc import Mapping, Sequence

import xarray as xr

from tmf.base.errors import TmfError
from tmf.base.files import PathLike
from tmf.base.units import Quantity
from tmf.classical.emission import Emission
from tmf.device import description
from tmf.device.description import Device
from tmf.fitting import minimum, report
from tmf.fitting.backgrounds import Background
from tmf.fitting.data import Data
from tmf.fitting.parameters import Space
from tmf.fitting.result import Fit
from tmf.fitting.surrogate import Surrogate
from tmf.fitting.tables import Tracing
from tmf.sweeps import runner
from tmf.sweeps.axes import Axes


def fit(
    device: Device,
    trace: xr.DataArray | tuple[Quantity, Quantity],
    *,
    parameters: Sequence[str] = ("density", "specularity"),
    bounds: Mapping[str, tuple[Quantity, Quantity]] | None = None,
    background: int | None = None,
    absolute: bool = False,
    window: tuple[Quantity, Quantity] | None = None,
    temperature: Quantity = 0,
    rays: int = 100_000,
    seed: int = 0,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Fit:
    """Fit the classical model, with continuous channels, to a measured R(B) or to a map R(B, gate).

    Shubnikov-de Haas oscillations, and a lag between the up and down sweeps, are fitted too if the data show them.

    Parameters
    ----------
    device : Device
        It gives the geometry, the material, the current and voltage leads, and the values that are not fitted. For one
        line it also gives the sign and the rough size of the density. It must have no gates, puddles or potential.
    trace : xarray.DataArray or (B, R)
        In Ω over B in T, as from `read_trace`. A map has a coordinate ``gate`` in V, along B or as a second dimension.
    parameters : list of str
        For one line "density", and for a map "density_per_volt" and "neutrality_voltage", which give the density as
        density_per_volt × (gate − neutrality_voltage). For both, any of "specularity", "mean_free_path" or "mobility",
        "crystal_angle", "field_offset", "resistance_offset" and "amplitude".
    bounds : mapping of name to (low, high), optional
        The range to search. By default a third to three times the device's density, any density per volt, neutrality
        voltage, specularity and angle, a mean free path above a quarter of the body's mean chord, and a field offset
        within a tenth of the trace's span.
    background : int, optional
        The degree of a polynomial in B that is fitted under each line.
    absolute : bool
        Add a term in |B| to the background.
    window : (low, high), optional
        The fields to fit, in T. Either end may be None.
    temperature : float
        Of the measurement, in K. If it is left at 0, the trace's coordinate ``temperature`` is used where there is one.
    rays : int
        For each lead and curvature in the final tables.
    seed : int
        Of the rays, which are the same for every trial.
    executor, workers, progress, checkpoint
        As for `tmf.classical.transmission`.

    Returns
    -------
    Fit
        Print it for a summary.
    """
    description.check_device(device)
    if description.has_potential(device):
        raise TmfError(
            "A device with gates, puddles or a potential cannot be fitted, since each trial density would need new "
            "rays at every field. Fit device.replace(gates=None, puddles=None, potential=None) if its density is "
            "nearly even, or lay a sweep of tmf.classical.transmission over the data. The back gate of a map needs no "
            "tmf.Gate."
        )
    data = Data.of(device, trace, window)
    space = Space.of(device, data, parameters, bounds)
    smooth = Background.of(background, absolute)
    if background is not None and "resistance_offset" in space.fitted:
        raise TmfError("The background holds a constant already. Leave resistance_offset out of parameters.")
    kelvin = Axes.of(device, 0, temperature=data.temperature(device, temperature)).temperature.item()
    resources = runner.Resources.of(executor, workers, progress, checkpoint)
    tracing = Tracing(device, Emission.of(rays, seed), resources, space.period)
    lines = minimum.first_lines(space, data, smooth)
    found = minimum.find(Surrogate.of(space, tracing, kelvin, data.B), data, lines)
    best = report.result(found, data)
    report.warn(found)
    return best
