"""The billiard's T_ij over a sweep: trace the rays, scale their counts to the channels, average over energy."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tmf.base import units
from tmf.base.errors import TmfError, TmfWarning
from tmf.base.files import PathLike
from tmf.base.units import Quantity
from tmf.classical import sinkhorn, sweep, tracer
from tmf.classical.emission import REPLICATES, Emission
from tmf.classical.tracer import capped_share
from tmf.device.description import Device, has_potential
from tmf.physics import buttiker
from tmf.results import datasets
from tmf.sweeps import runner, thermal
from tmf.sweeps.axes import Axes

_NOTABLE_CAPPED = 1e-4  # about the sampling error of the default rays
_ENTRIES = 2**19  # of the matrices that are held at once for one replicate


def transmission(
    device: Device,
    B: Quantity = None,
    *,
    rays: int = 200_000,
    seed: int = 0,
    emission: Literal["cosine", "isotropic"] = "cosine",
    grid: tuple[int, int] | None = None,
    channels: Literal["lattice", "continuous"] = "lattice",
    temperature: Quantity = 0,
    density: Quantity = None,
    gates: Mapping[str, Quantity] | None = None,
    specularity: Quantity = None,
    mean_free_path: Quantity = None,
    samples: int | None = None,
    energy_step: Quantity = None,
    executor: "runner.Executor | None" = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """T_ij(B) and the resistance of the classical billiard.

    Parameters
    ----------
    device : Device
        Its `specularity` and `mean_free_path` apply.
    B : array, optional
        In T. By default a range chosen from the geometry.
    rays : int
        For each lead and field, on a scrambled Sobol sequence.
    seed : int
        The same seed gives the same numbers, on any number of workers.
    emission : {"cosine", "isotropic"}
        The law of the launch angles. Flux through a mouth obeys the first; the paper uses the second.
    grid : (int, int), optional
        Launch from this many evenly spaced points and angles, in place of `rays`. The paper has (500, 100).
    channels : {"lattice", "continuous"}
        Scale T to the open channels of each lead's ribbon, or to 2 k_F w/π, which does not jump with the density.
    temperature : float or array
        In K. An array adds a dimension.
    density : float or array, optional
        In cm⁻², in place of the device's. An array adds a dimension.
    gates : mapping of name to float or array, optional
        Densities in cm⁻² under the device's gates, in place of their own. An array adds a dimension with that name.
    specularity, mean_free_path : float or array, optional
        In place of the device's. An array adds a dimension.
    samples : int, optional
        The number of landscapes of the device's puddles. It adds the dimension ``sample``.
    energy_step : float, optional
        The widest spacing of the energies in a thermal average, in meV.
    executor, workers, progress, checkpoint
        Where to run, on how many threads at most, whether to show a bar, and a file from which a rerun resumes.

    Returns
    -------
    xarray.Dataset
        Besides the variables of both models, ``capped`` is the largest share of a lead's outgoing rays that were given
        up, and the attribute ``capped_rays`` counts them all.
    """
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
    options = ClassicalOptions.of(
        device, rays=rays, seed=seed, emission=emission, grid=grid, channels=channels, samples=samples
    )
    return solve(device, axes, options, runner.Resources.of(executor, workers, progress, checkpoint))


@dataclasses.dataclass(frozen=True)
class ClassicalOptions:
    """The options of `transmission` that decide the rays and how their counts become T."""

    emission: Emission
    continuous: bool  # whether N_i is 2 k_F w/π
    samples: int | None

    @staticmethod
    def of(
        device: Device,
        *,
        rays: int,
        seed: int,
        emission: Literal["cosine", "isotropic"],
        grid: tuple[int, int] | None,
        channels: Literal["lattice", "continuous"],
        samples: int | None,
    ) -> "ClassicalOptions":
        """A user's options, checked."""
        if samples is not None and device.puddles is None:
            raise TmfError("In the classical model, samples counts landscapes of puddles, and the device has none.")
        samples = None if samples is None else units.count(samples, "samples")
        return ClassicalOptions(Emission.of(rays, seed, emission, grid), is_continuous(channels), samples)


def solve(device: Device, axes: Axes, options: ClassicalOptions, resources: runner.Resources) -> xr.Dataset:
    """The billiard at every point of a sweep."""
    windows, samples, leads = thermal.windows(axes), options.samples or 1, len(device.leads)
    drawn = samples if has_potential(device) else 1  # puddles of no height are the same in every sample
    counts = sweep.count(
        device, axes, windows, options.emission, resources, continuous=options.continuous, samples=drawn
    )
    shape = (drawn, *axes.shape)
    T, N, status = np.empty((*shape, leads, leads)), np.empty((*shape[:3], leads)), np.empty(shape, object)
    error, capped, lost = np.empty((3, *shape))
    for row in np.ndindex(shape[:2]):
        window, lookup = windows[row[1]], counts.lookups[row[0]][row[1]]
        parts = min(lookup.weight.size * leads**2 // _ENTRIES + 1, len(axes.B))
        for fields in np.array_split(np.arange(len(axes.B)), parts):
            M, why = counts.at(lookup, fields)
            mean, error[row][:, fields] = _average(device, window, M, lookup.channels, why)
            T[row][:, fields], N[row], status[row][:, fields] = mean.transmission, mean.channels, mean.status
            lost[row][:, fields] = mean.lost
            capped[row][:, fields] = window.weights @ np.nan_to_num(capped_share(M.sum(2)).max(-1))

    capped[status != "ok"] = np.nan
    total_capped = int(np.nansum(counts.traced[:, :, -1]))
    if (worst := np.nan_to_num(capped).max()) > _NOTABLE_CAPPED:
        warnings.warn(
            f"{total_capped:,} rays were capped, {tracer.why_capped(device, tracer.CAP)}. They are left out, "
            f"and were up to {worst:.2%} of those that leave a lead.",
            TmfWarning,
            stacklevel=3,
        )
    about = {"units": "1", "long_name": "largest share of a lead's outgoing rays that were capped"}
    capped, lost = (np.broadcast_to(each, (samples, *axes.shape)) for each in (capped, lost))
    variables: dict[str, Any] = {
        "capped": (datasets.POINT, capped.copy(), about),
        **thermal.variables(windows, lost.copy()),
    }
    if device.puddles:  # each sample dopes the mouths in its own way
        dims = *datasets.POINT[:3], "lead"
        variables["channels"] = dims, N.repeat(samples // drawn, 0), datasets.describe("channels")
    channels = "continuous" if options.continuous else "lattice"
    return datasets.dataset(
        "classical",
        device,
        axes,
        T,
        N[0],
        status,
        options={**options.emission.options(), "channels": channels, "energy_step": axes.energy_step},
        samples=options.samples,
        resistance_error=error,
        variables=variables,
        attrs={"capped_rays": total_capped},
    )


def is_continuous(channels: Any) -> bool:
    """Whether the option `channels` asks for 2 k_F w/π."""
    if not isinstance(channels, str) or channels not in ("lattice", "continuous"):
        raise TmfError(f"channels must be 'lattice' or 'continuous', not {channels!r}.")
    return channels == "continuous"


def _average(
    device: Device, window: thermal.Window, M: NDArray[np.float64], N: NDArray[np.float64], why: NDArray[np.object_]
) -> tuple[thermal.Average, NDArray[np.float64]]:
    """The thermal average of T from M (energy × B × replicate × …), and the jackknife error of its resistance."""
    names = list(device.leads)
    pairs = [[names.index(name) for name in pair] for pair in (device.current, device.voltage)]

    def average(counts: NDArray[np.float64]) -> thermal.Average:
        T = sinkhorn.scale(counts[..., :-1, :], N[:, None])
        stalled = np.isnan(T).any((2, 3)) & (why == "ok")
        return thermal.average(window, T, N, np.where(stalled, sinkhorn.STALLED, why))

    total = M.sum(2)
    R = np.array([buttiker.resistance(average(total - M[:, :, k]).transmission, *pairs) for k in range(REPLICATES)])
    # A resistance that is lost with one replicate hangs on a few rays, and has no bound.
    return average(total), np.nan_to_num(np.sqrt((REPLICATES - 1) * R.var(0)), nan=np.inf)
