"""In what the two models of a result did not solve the same device, so that their difference is not all quantum."""

import json
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tmf.device.description import Device
from tmf.materials import Graphene
from tmf.results import datasets

_APART = 0.25  # of the larger number of channels
_ROUNDING = 1.0  # channels; a ribbon's whole number is within this of 2 k_F w/π
_LISTED = 3  # leads


def of(result: xr.Dataset) -> list[str]:
    """A short sentence for each mismatch. They are read from the result itself, so they hold for any part of it."""
    if "device" not in result.attrs or "model" not in result.coords:
        return []
    device, models = datasets.device_of(result), set(np.atleast_1d(result.model.values))
    if not isinstance(device.material, Graphene):
        return [billiard_only(device)]
    if not {"quantum", "classical"} <= models:
        return []
    found = [*_channels(result), *_disorder(result, device)]
    if (scale := result.attrs.get("scale", 1)) > 1:
        found.append(f"The quantum lattice is scaled by s = {scale:.4g}.")
    return found + result.attrs.get("lattice_mismatches", "").splitlines()


def billiard_only(device: Device) -> str:
    """Why there is no quantum result."""
    return f"The quantum model is for monolayer graphene, so only the billiard solves {type(device.material).__name__}."


def _channels(result: xr.Dataset) -> Iterator[str]:
    if "channels" not in result or not {"model", "lead"} <= set(result.channels.dims):
        return
    both = result.channels.sel(model=["quantum", "classical"]).transpose("lead", "model", ...).values
    apart = []
    for name, (quantum, classical) in zip(result.lead.values, both.reshape(len(both), 2, -1), strict=True):
        excess = np.nan_to_num(abs(quantum - classical) - _ROUNDING - _APART * np.maximum(quantum, classical))
        if excess[worst := excess.argmax()] > 0:
            apart.append(f"{quantum[worst]:.0f} against {classical[worst]:.0f} in lead {name}")
    if apart:
        more = f", and likewise in {len(apart) - _LISTED} more" if len(apart) > _LISTED else ""
        yield f"The quantum and classical channels differ: {', '.join(apart[:_LISTED])}{more}."


def _disorder(result: xr.Dataset, device: Device) -> Iterator[str]:
    rough = json.loads(result.attrs.get("options", "{}")).get("quantum", {}).get("roughness")
    specularity = float(np.min(result.coords.get("specularity", device.specularity)))
    path = float(np.min(result.coords.get("mean_free_path", device.mean_free_path)))
    if rough and specularity < 1:
        yield f"The walls differ: notches in the lattice, and a specularity of {specularity:.3g} in the billiard."
    elif rough:
        yield "Only the lattice has rough walls."
    elif specularity < 1:
        yield f"Only the billiard has diffuse walls, with a specularity of {specularity:.3g}."
    if math.isfinite(path):
        yield f"Only the billiard has bulk scattering, with a mean free path of {path:.3g} µm."
