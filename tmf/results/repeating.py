"""The call that would compute a stored result again."""

import json
from typing import Any

import numpy as np
import xarray as xr

from tmf.results import datasets


def arguments(result: xr.Dataset) -> dict[str, Any]:
    """The keyword arguments of `compare` that a result records. `roughness` is given as the fields of that class."""
    device, models = datasets.device_of(result), np.atleast_1d(result.model.values).tolist()
    stored = json.loads(result.attrs.get("options", "{}"))
    # The lattice records a seed of 0 unless its edges are rough, so the billiard's comes last.
    found = {key: value for model in ("quantum", "classical") for key, value in stored.get(model, {}).items()}
    found["model"] = models[0] if len(models) == 1 else "both"
    found["samples"] = result.sizes.get("sample")
    for name in "B", "temperature", "density", "specularity", "mean_free_path":
        if name in result.coords:
            found[name] = result[name].values
    if np.array_equal(found.get("density", 0), device.density):  # a Fermi energy would not survive the round trip
        del found["density"]
    found["gates"] = {name: result[name].values for name in device.gates if name in result.coords} or None
    return {key: value for key, value in found.items() if value is not None}
