"""The main job: both models on one device, in one dataset."""

import json
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike, as_json
from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.materials import Graphene
from tmf.results import datasets, mismatches
from tmf.sweeps import runner
from tmf.sweeps.axes import Axes

if TYPE_CHECKING:
    from tmf.quantum import Roughness


def compare(
    device: Device,
    B: Quantity = None,
    *,
    model: Literal["both", "quantum", "classical"] = "both",
    temperature: Quantity = 0,
    density: Quantity = None,
    gates: Mapping[str, Quantity] | None = None,
    specularity: Quantity = None,
    mean_free_path: Quantity = None,
    energy_step: Quantity = None,
    engine: Literal["tiles", "kwant"] = "tiles",
    scale: float | None = None,
    tolerance: float | None = None,
    scaled_energy: Quantity = None,
    roughness: "Roughness | None" = None,
    samples: int | None = None,
    rays: int = 200_000,
    emission: Literal["cosine", "isotropic"] = "cosine",
    grid: tuple[int, int] | None = None,
    channels: Literal["lattice", "continuous"] = "lattice",
    seed: int = 0,
    executor: "runner.Executor | None" = None,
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
    model : {"both", "quantum", "classical"}
        The models to run. For a material other than monolayer graphene, "both" is the billiard alone.
    temperature : float or array
        In K. An array adds a dimension.
    density : float or array, optional
        In cm⁻², in place of the device's own. An array adds a dimension.
    gates : mapping of name to float or array, optional
        Densities in cm⁻² under the device's gates, in place of their own. An array adds a dimension with that name.
    specularity, mean_free_path : float or array, optional
        For the billiard, in place of the device's own. An array adds a dimension.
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
        ("quantum", "classical") and ``B``. Without puddles, the classical result is the same for every ``sample``.
        The attribute ``mismatches`` says, a line for each, in what the two models do not solve the same device.
    """
    from tmf.classical import model as classical
    from tmf.quantum import model as quantum
    from tmf.quantum.problem import QuantumOptions

    if not isinstance(model, str) or model not in ("both", "quantum", "classical"):
        raise TmfError(f"model must be 'both', 'quantum' or 'classical', not {model!r}.")
    axes = Axes.of(
        device,
        B,
        density=density,
        temperature=temperature,
        energy_step=energy_step,
        gates=gates,
        specularity=specularity,
        mean_free_path=mean_free_path,
    )
    resources = runner.Resources.of(executor, workers, progress, checkpoint)
    for_lattice = QuantumOptions.of(
        device,
        engine=engine,
        scale=scale,
        tolerance=tolerance,
        scaled_energy=scaled_energy,
        roughness=roughness,
        samples=samples,
        seed=seed,
    )
    landscapes = samples if device.puddles else None
    for_billiard = classical.ClassicalOptions.of(
        device, rays=rays, seed=seed, emission=emission, grid=grid, channels=channels, samples=landscapes
    )
    if model == "both" and not isinstance(device.material, Graphene):
        warnings.warn(mismatches.billiard_only(device), TmfWarning, stacklevel=2)
        model = "classical"
    if model == "classical":
        return side_by_side(classical.solve(device, axes, for_billiard, resources))
    lattice = quantum.prepare(device, axes, for_lattice)
    if model == "quantum":
        lattice.problem.warn()
        return side_by_side(lattice.solve(resources))

    # The quick model goes first, so that no refusal of its own can follow hours of the other.
    billiard = classical.solve(device, axes, for_billiard, resources)
    lattice.problem.warn()
    try:
        waves = lattice.solve(resources)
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
    joined.attrs["options"] = as_json(options)
    if found := mismatches.of(joined):
        joined.attrs["mismatches"] = "\n".join(found)
    return joined


def _failed(device: Device, axes: Axes, reason: str) -> xr.Dataset:
    leads = len(device.leads)
    T, N = np.full((1, *axes.shape, leads, leads), np.nan), np.full((*axes.shape[:2], leads), np.nan)
    return datasets.dataset("quantum", device, axes, T, N, reason, options={})
