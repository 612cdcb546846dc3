"""The dataset that both models return, and the resistance of any two pairs of its leads."""

import functools
import importlib.metadata
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tmf.base.errors import TmfError
from tmf.base.files import as_json
from tmf.device import description
from tmf.device.description import Device, Pair
from tmf.physics import buttiker
from tmf.sweeps.axes import Axes

FORMAT_VERSION = 1
POINT = ("sample", "setting", "temperature", "B")

_DESCRIPTIONS = {
    "model": ("1", "model"),
    "sample": ("1", "sample of the rough edges or the puddles"),
    "density": ("cm^-2", "carrier density"),
    "fermi_energy": ("meV", "Fermi energy"),
    "specularity": ("1", "specularity"),
    "mean_free_path": ("um", "mean free path"),
    "temperature": ("K", "temperature"),
    "B": ("T", "magnetic field"),
    "collector": ("1", "collecting lead"),
    "injector": ("1", "injecting lead"),
    "lead": ("1", "lead"),
    "transmission": ("1", "transmission from injector to collector"),
    "channels": ("1", "open channels"),
    "resistance": ("ohm", "resistance"),
    "resistance_error": ("ohm", "sampling error of the resistance"),
    "status": ("1", "ok, or why the point is NaN"),
}


def dataset(
    model: str,
    device: Device,
    axes: Axes,
    transmission: ArrayLike,
    channels: ArrayLike,
    status: ArrayLike,
    *,
    options: Mapping[str, Any],
    samples: int | None = None,
    resistance_error: ArrayLike | None = None,
    variables: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """One model's result. Arrays come with all their axes, and here the settings become the user's dimensions.

    Parameters
    ----------
    transmission : sample × setting × temperature × B × collector × injector
        It is set to NaN wherever `status` is not "ok".
    channels : setting × temperature × lead
    status, resistance_error : sample × setting × temperature × B
        `status` gains the reason where the resistance is NaN. The error is 0 for a model that does not sample.
    options : mapping
        Kept as JSON in the attribute ``options``, under the model's name.
    samples : int, optional
        Makes ``sample`` a dimension.
    variables : mapping of name to ``(dims, values, {"units": ..., "long_name": ...})``
    attrs : mapping
        None is left out, and what netCDF cannot hold becomes JSON.
    """
    names = list(device.leads)
    shape = (samples or 1, *axes.shape)
    state = np.array(np.broadcast_to(np.asarray(status, object), shape))
    T = np.where((state == "ok")[..., None, None], np.asarray(transmission, float), np.nan)
    current, voltage = ([names.index(name) for name in pair] for pair in (device.current, device.voltage))
    R = buttiker.resistance(T, current, voltage)
    state = np.where(state == "ok", buttiker.reasons(T, current, voltage, names), state)
    error = np.where(np.isnan(R), np.nan, 0.0 if resistance_error is None else resistance_error)
    arrays = {
        "transmission": ((*POINT, "collector", "injector"), T, describe("transmission")),
        "channels": (("setting", "temperature", "lead"), np.asarray(channels, float), describe("channels")),
        "resistance": (POINT, R, describe("resistance")),
        "resistance_error": (POINT, error, describe("resistance_error")),
        "status": (POINT, state, describe("status")),
        **(variables or {}),
    }
    coords = {"sample": np.arange(shape[0]), **axes.varied, "temperature": axes.temperature, "B": axes.B}
    energies = axes.fermi_energy.reshape(len(axes.varied["density"]), -1)[:, 0]
    result = xr.Dataset(
        {name: _unfolded(xr.Variable(*array), axes) for name, array in arrays.items()},
        coords={
            "model": ((), model, describe("model")),
            **{name: (name, values.copy(), describe(name)) for name, values in coords.items()},
            "fermi_energy": ("density", np.where(axes.material.has_band, energies, np.nan), describe("fermi_energy")),
            **{name: (name, names, describe(name)) for name in ("collector", "injector", "lead")},
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "device": description.to_json(device),
            "options": as_json({model: options}),
            "versions": _versions(),
            **{key: _attribute(value) for key, value in (attrs or {}).items() if value is not None},
        },
    )
    if samples is None:
        result = result.isel(sample=0, drop=True)
    return result.isel({name: 0 for name in (*axes.varied, "temperature") if name not in axes.dims})


def _unfolded(variable: xr.Variable, axes: Axes) -> xr.Variable:
    """A variable with the dimensions of the sweep in the place of its settings."""
    if "setting" not in variable.dims:
        return variable
    at = variable.dims.index("setting")
    shape = (*variable.shape[:at], *map(len, axes.varied.values()), *variable.shape[at + 1 :])
    dims = (*variable.dims[:at], *axes.varied, *variable.dims[at + 1 :])
    return xr.Variable(dims, variable.values.reshape(shape), variable.attrs)


def resistance(result: xr.Dataset, *, current: Pair | None = None, voltage: Pair | None = None) -> xr.DataArray:
    """The resistance between any two pairs of leads, from a result's transmissions.

    Parameters
    ----------
    result : xarray.Dataset
        From either model, `compare` or `load`.
    current : pair of lead names, optional
        Where the current enters and leaves. By default the device's own.
    voltage : pair of lead names, optional
        The voltage is that of the first minus that of the second. By default the device's own.

    Returns
    -------
    xarray.DataArray
        In Ω. It is NaN where a point failed or nothing reaches a lead, and the attribute ``status`` then says why.
    """
    T, names, pairs = measurement(result, current, voltage)
    values = buttiker.resistance(T.values, *pairs)
    like = T.isel(collector=0, injector=0, drop=True)
    why = buttiker.reasons(T.values, *pairs, names)
    if "status" in result:
        recorded = result.status.broadcast_like(like).transpose(*like.dims).values
        why = np.where(np.isnan(T.values).any((-2, -1)), recorded, why)
    status = "; ".join(dict.fromkeys(why[np.isnan(values)])) or "ok"
    return xr.DataArray(values, like.coords, like.dims, "resistance", {**describe("resistance"), "status": status})


def measurement(
    result: xr.Dataset, current: Pair | None, voltage: Pair | None
) -> tuple[xr.DataArray, list[str], tuple[list[int], list[int]]]:
    """A result's whole T with the leads last, their names, and the indices of the current and the voltage leads."""
    check_result(result)
    T = result.transmission
    names = [str(name) for name in np.atleast_1d(T.collector.values)]
    device = device_of(result) if "device" in result.attrs else None
    whole = {"collector", "injector"} <= set(T.dims) and list(T.injector.values) == list(T.collector.values)
    if not whole or (device and set(names) != set(device.leads)):
        raise TmfError("A resistance needs the transmissions between all leads, but some were selected out.")
    own = {"current": device.current, "voltage": device.voltage} if device else description.default_pairs(names)

    def indices(pair: Pair | None, option: str) -> list[int]:
        return [
            names.index(name) for name in description.lead_pair(own[option] if pair is None else pair, names, option)
        ]

    return T.transpose(..., "collector", "injector"), names, (indices(current, "current"), indices(voltage, "voltage"))


def check_result(result: Any) -> None:
    """Refuse anything but a model's dataset."""
    if not isinstance(result, xr.Dataset) or "transmission" not in result:
        found = "one with no transmission" if isinstance(result, xr.Dataset) else f"a {type(result).__name__}"
        raise TmfError(f"Expected the dataset from tmf.compare, a model or tmf.load, not {found}.")


def device_of(result: xr.Dataset) -> Device:
    """The device that a result was computed for."""
    check_result(result)
    if "device" not in result.attrs:
        raise TmfError("This dataset has lost its attributes, and the device with them. Use xarray's keep_attrs=True.")
    return description.from_json(result.attrs["device"])


def describe(name: str) -> dict[str, str]:
    """The attributes of a standard variable or coordinate. Any other name is a gate's."""
    unit, meaning = _DESCRIPTIONS.get(name, ("cm^-2", f"density under gate {name}"))
    return {"units": unit, "long_name": meaning}


def standard_unit(name: str) -> str:
    """The unit of a standard variable, for one that has lost its attributes; "1" for any other."""
    return _DESCRIPTIONS.get(name, ("1",))[0]


def _attribute(value: Any) -> Any:
    return value if isinstance(value, str | int | float | np.number) and not isinstance(value, bool) else as_json(value)


@functools.cache
def _versions() -> str:
    found = {"python": platform.python_version()}
    for name in "tmf", "numpy", "scipy", "numba", "shapely", "xarray", "kwant":
        for package in importlib.metadata.distributions(name=name):
            found.setdefault(name, package.version)
    return as_json(found)
