"""The current of each model's map through a mouth equals T.

The bar is 0.35 times the paper's size, at s = 20.05, so that Kwant can give its wave functions in seconds. The flux is
taken from the pixels alone. T comes from another run: the tile engine, or the billiard with another seed. The flux
through the injector's own mouth is T22 − N.
"""

import tmf
import tmf.maps
from validation import paper
from validation.checks import Findings, Tolerance, near
from validation.runs import Runs

PIXELS = Tolerance(0.01, "1 % of the injected current, for the blur of the pixels")


def run(runs: Runs) -> Findings:
    bar = paper.Bar(0.15 if runs.quick else 0.35, 1)
    device, B = bar.device(), bar.B1
    maps = [
        tmf.quantum.current_map(device, B, "2", scale=20.05, pixels=120),
        tmf.classical.current_map(device, B, "2", pixels=120),
    ]
    results = runs.quantum(device, [B], scale=20.05), runs.classical(device, [B], seed=1, rays=200_000)
    checks = []
    for model, current, result in zip(("Lattice", "Billiard"), maps, results, strict=True):
        N, T = result.channels.sel(lead="2").item(), result.transmission.sel(injector="2").squeeze("B")
        claim = f"{model}: flux out through mouths 1 to 4, from lead 2 at B_1"
        checks.append(near(claim, tmf.maps.mouth_flux(current), T - N * (T.collector == "2"), PIXELS.times(N)))
    return Findings(tmf.plot.current_maps(*maps), checks)
