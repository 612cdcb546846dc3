"""Maps of what one lead injects: the pixels and the dataset that both models use, and the flux through each mouth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tmf.base import limits, units
from tmf.base.errors import TmfError
from tmf.base.files import as_json
from tmf.device import description, mouths
from tmf.device.description import Device, LeadName
from tmf.results import datasets

PIXELS = 200  # the default, along the body's longer side
MOST_PIXELS = 4000


@dataclass(frozen=True, eq=False)
class Grid:
    """Square pixels that cover a body, with a margin of one pixel all round."""

    x: NDArray[np.float64]  # µm, the centres
    y: NDArray[np.float64]
    step: float  # µm

    @classmethod
    def of(cls, device: Device, pixels: int = PIXELS) -> "Grid":
        """The grid with `pixels` along the longer side of the body."""
        pixels = units.count(pixels, "pixels", 4)
        limits.check(pixels, MOST_PIXELS, "pixels along the body", f"The default is {PIXELS}.")
        x0, y0, x1, y1 = device.body.bounds
        step = max(x1 - x0, y1 - y0) / pixels

        def centres(low: float, high: float) -> NDArray[np.float64]:
            count = math.ceil((high - low) / step - 1e-6) + 2
            return (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)

        return cls(centres(x0, x1), centres(y0, y1), step)

    def density(self, points: ArrayLike, moments: ArrayLike) -> NDArray[np.float64]:
        """Amounts (n × component) at `points` (n × 2, in µm), for each µm², over component × y × x.

        A short segment's current in channels times its vector in µm gives the current density. Each amount is shared
        between the four nearest pixels, so that a lattice of bonds leaves little moiré.
        """
        shape = np.array([len(self.x), len(self.y)])
        place = ((np.asarray(points) - (self.x[0], self.y[0])) / self.step).clip(0, shape - 1.000001)
        corner = place.astype(int)
        (right, up), first = (place - corner).T, corner @ (1, shape[0])
        total = np.zeros((np.shape(moments)[1], shape.prod()))
        for shift_x, share_x in enumerate([1 - right, right]):
            for shift_y, share_y in enumerate([1 - up, up]):
                pixel, share = first + shift_x + shift_y * shape[0], share_x * share_y
                total += [np.bincount(pixel, share * part, shape.prod()) for part in np.transpose(moments)]
        return total.reshape(-1, *shape[::-1]) / self.step**2


def lead_index(device: Device, lead: LeadName) -> int:
    """The place of a lead among the device's, for a name that a user gave."""
    description.check_device(device)
    names = list(device.leads)
    if (name := description.lead_name(lead)) not in names:
        raise TmfError(f"There is no lead {name!r}. The leads are {', '.join(map(repr, names))}.")
    return names.index(name)


def dataset(
    model: str,
    device: Device,
    B: float,
    lead: LeadName,
    grid: Grid,
    current: ArrayLike,
    *,
    dwell: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
    channels: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """One model's map. `current` is component × y × x in channels per µm, and `transmission` the column T_i,lead.

    `dwell` is the time that the channels spend in each µm², over ħ, in 1/(meV µm²). `channels` is N of each lead.
    """
    result = xr.Dataset(
        {
            f"current_{axis}": (("y", "x"), part, {"units": "1/um", "long_name": f"current density along {axis}"})
            for axis, part in zip("xy", np.asarray(current, float), strict=True)
        },
        coords={
            "x": ("x", grid.x, {"units": "um", "long_name": "x"}),
            "y": ("y", grid.y, {"units": "um", "long_name": "y"}),
            "model": ((), model, datasets.describe("model")),
            "B": ((), B, datasets.describe("B")),
            "injector": ((), description.lead_name(lead), datasets.describe("injector")),
        },
        attrs={
            "format_version": datasets.FORMAT_VERSION,
            "device": description.to_json(device),
            "options": as_json({model: options or {}}),
            **(attrs or {}),
        },
    )
    if dwell is not None:
        # A channel brings 2/h carriers, of both spins, in each second and for each meV of bias.
        about = {"units": "cm^-2/meV", "long_name": "density of the injected carriers, for each meV of bias"}
        result["injected_density"] = (("y", "x"), np.asarray(dwell, float) * 1e8 / math.pi, about)
    if channels is not None:
        result.coords["lead"] = ("lead", list(device.leads), datasets.describe("lead"))
        result["channels"] = ("lead", np.asarray(channels, float), datasets.describe("channels"))
    if transmission is not None:
        result.coords["collector"] = ("collector", list(device.leads), datasets.describe("collector"))
        result["transmission"] = ("collector", np.asarray(transmission, float), datasets.describe("transmission"))
    return result


def device_of(current_map: Any) -> Device:
    """The device that a map was computed for."""
    if not isinstance(current_map, xr.Dataset) or "current_x" not in current_map or "device" not in current_map.attrs:
        raise TmfError("Expected a dataset, with its attributes, from the current_map of tmf.classical or tmf.quantum.")
    return description.from_json(current_map.attrs["device"])


def mouth_flux(current_map: xr.Dataset) -> xr.DataArray:
    """The current that leaves through each mouth, in channels, from the map's pixels alone.

    It is T_ij for a map of lead j, and T_jj − N_j through that lead's own mouth. No current crosses a wall, so the flux
    through a mouth is ∫ J·∇χ dA for any χ that is 1 on it and 0 on the others. That holds for a mouth of any shape, and
    is accurate when the mouths lie several pixels apart.
    """
    device = device_of(current_map)
    x, y = current_map.x.values, current_map.y.values
    step, centres = x[1] - x[0], shapely.points(*np.meshgrid(x, y))
    lines = [shapely.MultiLineString(mouth.runs) for mouth in mouths.mouths(device)]
    distances = np.array([shapely.distance(centres, line) for line in lines])
    current_x, current_y = (current_map[name].transpose("y", "x").values for name in ("current_x", "current_y"))
    flux = []
    for lead, own in enumerate(distances):
        others = np.delete(distances, lead, 0).min(0)
        # χ is flat near every mouth, where the pixels blur the edge of the current.
        rise = (2 * others / np.maximum(own + others, 1e-300) - 0.5).clip(0, 1)
        slope_y, slope_x = np.gradient(rise**2 * (3 - 2 * rise), step)
        flux.append((current_x * slope_x + current_y * slope_y).sum() * step**2)
    about = {"units": "1", "long_name": "current out through the mouth"}
    return xr.DataArray(flux, {"collector": list(device.leads)}, "collector", "flux", about)
