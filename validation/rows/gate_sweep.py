"""Over a gate's sweep through a p-n junction, the tile engine is within its tolerance of Kwant at every value.

A tilted gate covers the middle of a small unscaled bar, and its density runs from holes through exactly zero to
electrons. The two junctions make a cavity, whose resonances magnify any error of the borders or of the combined tiles.
"""

import numpy as np
from shapely import affinity, box

import tmf
from validation import drawing
from validation.checks import Findings, Tolerance, below, equal
from validation.runs import TOLERANCE, Runs

FIELD = 6  # T
LIMIT = Tolerance(TOLERANCE, "the tolerance that was asked for")


def run(runs: Runs) -> Findings:
    bar = tmf.presets.focusing_bar(
        width=0.014, spacing=0.012, probe_width=0.005, left=0.008, right=0.01, density=1e13, crystal_angle=30
    )
    gate = tmf.Gate(affinity.rotate(box(0.011, -0.1, 0.017, 0.1), 15), density=-1e13, width="4 nm")
    device, values = bar.replace(gates={"top": gate}), np.linspace(-1.5e13, 0.5e13, 5 if runs.quick else 201)
    tiles, kwant = (runs.quantum(device, FIELD, gates={"top": values}, engine=name) for name in ("tiles", "kwant"))
    errors = abs(tiles.transmission - kwant.transmission).max(["B", "collector", "injector"], skipna=False)

    figure, (curve, gaps) = drawing.panels(1, 2)
    across = {"collector": "3", "injector": "1"}
    curve.plot(values / 1e12, kwant.transmission.sel(across), label="Kwant", **drawing.THEORY)
    curve.plot(values / 1e12, tiles.transmission.sel(across), ".", markersize=2, label="tiles", **drawing.QUANTUM)
    gaps.semilogy(values / 1e12, errors, ".", markersize=2, label="tiles less Kwant", **drawing.QUANTUM)
    gaps.axhline(TOLERANCE, label="tolerance", **drawing.THEORY)
    for ax, label in (curve, "$T_{31}$"), (gaps, "largest difference in $T$"):
        drawing.finish(ax, label, x="density under the gate (10¹² cm⁻²)", marks=[0])
    checks = [
        equal("Gate values with a result from both engines", errors.notnull().sum(), len(values)),
        below("The largest difference in any T_ij", errors.max(), LIMIT),
        below("The engine's own estimate of its error", tiles.attrs["estimated_error"], LIMIT),
    ]
    return Findings(figure, checks)
