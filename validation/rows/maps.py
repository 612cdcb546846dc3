"""The current of each model's map through a mouth equals T, and the tile engine's map is Kwant's.

The bar is the paper's, at s = 1, plain and with a p-n junction between its probes. The flux is taken from the pixels
alone. T comes from another run: the tile engine with its check, or the billiard with another seed. The flux through the
injector's own mouth is T22 − N. For Kwant the bar is 0.35 times as large, at s = 20.05.
"""

from typing import Any

import xarray as xr
from shapely import box

import tmf
import tmf.maps
from validation import paper
from validation.checks import Check, Findings, Tolerance, below, near
from validation.runs import Runs

PIXELS = Tolerance(0.01, "1 % of the injected current, for the blur of the pixels")
AMPLITUDES = Tolerance(1e-3, "amplitudes err by the square root of the tolerance in T")


def run(runs: Runs) -> Findings:
    bar = paper.Bar(0.15 if runs.quick else 1, 1)
    plain = bar.device()
    gate = tmf.Gate(box(2 * bar.size, -1, 9, 9), density=-plain.density, width=0.04 * bar.size)
    maps, checks = _fluxes(runs, plain, bar.B1, "")
    checks += _fluxes(runs, plain.replace(gates={"top": gate}), bar.B1, " with a junction")[1]

    small = paper.Bar(0.15 if runs.quick else 0.35, 1)
    engines: tuple[Any, ...] = "tiles", "kwant"
    tiles, kwant = (tmf.quantum.current_map(small.device(), small.B1, "2", engine=e, scale=20.05) for e in engines)
    # Kwant's current goes on into the first cell of each ribbon.
    inside = {"x": slice(0.02, 4 * small.size - 0.02), "y": slice(None, 2 * small.size - 0.02)}
    names = "current_x", "current_y", "injected_density"
    gaps = [abs(tiles[name] - kwant[name]).sel(inside).max() / abs(kwant[name]).max() for name in names]
    checks.append(below("Tiles less Kwant, in the worst pixel of J_x, J_y and the density", gaps, AMPLITUDES))
    return Findings(tmf.plot.current_maps(*maps, density=True), checks)


def _fluxes(runs: Runs, device: tmf.Device, B: float, case: str) -> tuple[list[xr.Dataset], list[Check]]:
    maps = [tmf.quantum.current_map(device, B, "2", scale=1), tmf.classical.current_map(device, B, "2")]
    results = runs.quantum(device, [B], scale=1, tolerance=None), runs.classical(device, [B], seed=1, rays=200_000)
    checks = []
    for model, current, result in zip(("Lattice", "Billiard"), maps, results, strict=True):
        N, T = result.channels.sel(lead="2").item(), result.transmission.sel(injector="2").squeeze("B")
        claim = f"{model}{case}: flux out through mouths 1 to 4, from lead 2 at B_1"
        checks.append(near(claim, tmf.maps.mouth_flux(current), T - N * (T.collector == "2"), PIXELS.times(N)))
    return maps, checks
