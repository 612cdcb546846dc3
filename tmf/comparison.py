"""The main job: both models on one device, in one dataset."""

import json
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike, as_json
from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.results import datasets
from tmf.sweeps import runner
from tmf.sweeps.axes import Axes


def compare(
    device: Device,
    B: Quantity = None,
    *,
    temperature: Quantity = 0,
    density: Quantity = None,
    energy_step: Quantity = None,
    engine: Any = "tiles",
    scale: float | None = None,
    tolerance: float = 1e-6,
    scaled_energy: Quantity = None,
    roughness: Any = None,
    samples: int | None = None,
    rays: int = 200_000,
    emission: Any = "cosine",
    grid: tuple[int, int] | None = None,
    channels: Any = "lattice",
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """Run the quantum and the classical model on a device.

    What either model would refuse is refused before anything is computed.

    Parameters
    ----------
    device : Device
    B : array, optional
        Fields in T. By default a range chosen from the geometry and the density.
    temperature : float or array
        In K. An array adds a dimension.
    density : float or array, optional
        In cm⁻², in place of the device's own. An array adds a dimension.
    energy_step : float, optional
        The widest spacing of the thermal energy grid, in meV.
    engine, scale, tolerance, scaled_energy, roughness, samples
        As for `tmf.quantum.transmission`.
    rays, emission, grid, channels
        As for `tmf.classical.transmission`.
    seed : int
        Seeds the rays and the rough edges.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to compute, in place of this machine's cores.
    workers : int, optional
        The most local workers. By default one for each core, as far as the memory goes.
    progress : bool, optional
        By default shown in a terminal or a notebook.
    checkpoint : str or path, optional
        A file that keeps the finished points of both models. The same call again computes only what is missing.

    Returns
    -------
    xarray.Dataset
        ``transmission``, ``channels``, ``resistance`` in Ω, ``resistance_error`` and ``status``, over ``model``
        ("quantum", "classical") and ``B``. The classical result is the same for every ``sample``.
    """
    from tmf import classical, quantum
    from tmf.quantum.lattice.building import build
    from tmf.quantum.problem import request

    axes = Axes.of(device, B, density=density, temperature=temperature)
    runner.check_options(executor, workers, progress)
    shared: dict[str, Any] = {"temperature": temperature, "density": density, "energy_step": energy_step}
    lattice: dict[str, Any] = {"engine": engine, "scale": scale, "tolerance": tolerance, "scaled_energy": scaled_energy}
    lattice |= {"roughness": roughness, "samples": samples}
    # The refusals of `quantum.estimate`, without the seconds that it spends on a plan or a second round of warnings.
    build(device, request(device, axes.B, **shared, **lattice).scale, roughness, units.count(seed, "seed", 0), 0)
    shared |= {"seed": seed, "executor": executor, "workers": workers, "progress": progress, "checkpoint": checkpoint}

    # The quick model goes first, so that no refusal of its own can follow hours of the other.
    billiard = classical.transmission(
        device, axes.B, rays=rays, emission=emission, grid=grid, channels=channels, **shared
    )
    try:
        waves = quantum.transmission(device, axes.B, **shared, **lattice)
    except Exception as error:
        if isinstance(error, Warning) or (checkpoint is not None and isinstance(error, TmfError)):
            raise  # a warning that the user made an error, or a refusal with the billiard's points safe on disk
        warnings.warn(f"The quantum model failed, and is NaN: {runner.reason(error)}", TmfWarning, stacklevel=2)
        waves = _failed(device, axes, runner.reason(error))
    return side_by_side(waves, billiard)


def side_by_side(*parts: xr.Dataset) -> xr.Dataset:
    """Results on the same axes as one dataset. A variable that only one model has gains no ``model`` dimension."""
    common = [name for name in parts[0] if all(name in part for part in parts)]
    joined = xr.concat(
        [part[common] for part in parts], "model", data_vars="all", coords="minimal", compat="override", join="exact"
    ).transpose("model", "sample", ..., missing_dims="ignore")
    for part in parts:
        joined.update(part.drop_vars([*common, "model"]))
        for key, value in part.attrs.items():
            clash = key != "options" and not np.array_equal(joined.attrs.get(key, value), value)
            joined.attrs[f"{part.model.item()}_{key}" if clash else key] = value
    options = {model: given for part in parts for model, given in json.loads(part.attrs["options"]).items()}
    return joined.assign_attrs(options=as_json(options))


def _failed(device: Device, axes: Axes, reason: str) -> xr.Dataset:
    leads = len(device.leads)
    T, N = np.full((1, *axes.shape, leads, leads), np.nan), np.full((*axes.shape[:2], leads), np.nan)
    return datasets.dataset("quantum", device, axes, T, N, reason, options={})
