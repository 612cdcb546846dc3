"""The fit of a synthetic map of 41 gate voltages by 400 fields, through neutrality, from no starting guess."""

import time

import numpy as np
import xarray as xr

import tmf
from benchmarks import synthetic
from tmf.fitting import Fit

PER_VOLT, NEUTRALITY, SPECULARITY, KELVIN = 6.5e10, 3.3, 0.7, 4
NAMES = ("density_per_volt", "neutrality_voltage", "specularity", "amplitude")


def synthetic_map(gates: int = 41, fields: int = 400, rays: int = 200_000) -> xr.DataArray:
    """The billiard's map, with each line as `synthetic.resistance` spoils it, on a peak round neutrality."""
    volts, B, random = np.linspace(-20, 20, gates), np.linspace(-0.6, 0.6, fields), np.random.default_rng(0)
    densities = PER_VOLT * (volts - NEUTRALITY)
    sample = tmf.presets.focusing_bar(specularity=SPECULARITY)
    curves = tmf.classical.transmission(
        sample, B, density=densities, temperature=KELVIN, channels="continuous", rays=rays, seed=1000
    ).resistance
    R = [synthetic.resistance(curves.sel(density=n), n, B, random) + 300 / (1 + (n / 1e11) ** 2) for n in densities]
    return xr.DataArray(R, {"gate": volts, "B": B})


def misses(best: Fit) -> dict[str, float]:
    """How far the fit is from the truth."""
    per_volt, neutrality, specularity = (best.values[name] for name in NAMES[:3])
    return {
        "density_per_volt: miss in % (target 2)": 100 * abs(per_volt / PER_VOLT - 1),
        "neutrality_voltage: miss in % of the gate's range (target 1)": 100 * abs(neutrality - NEUTRALITY) / 40,
        "specularity: miss": abs(specularity - SPECULARITY),
    }


def measure() -> dict[str, float]:
    """The fit has its default rays and workers."""
    data, device = synthetic_map(), tmf.presets.focusing_bar()
    began, processor = time.perf_counter(), time.process_time()
    best = tmf.fit(device, data, parameters=NAMES, background=2, absolute=True, temperature=KELVIN)
    times = {"seconds (target 120)": time.perf_counter() - began, "processor seconds": time.process_time() - processor}
    truth = PER_VOLT, NEUTRALITY, SPECULARITY, synthetic.AMPLITUDE
    pulls = {
        f"{name}: miss in errors": (best.values[name] - true) / best.errors[name]
        for name, true in zip(NAMES, truth, strict=True)
    }
    return times | misses(best) | pulls
