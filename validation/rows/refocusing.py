"""A symmetric p-n junction refocuses a contact on its mirror image, and unequal densities destroy that.

Two contacts 100 nm wide face each other across a junction 10 nm wide, and the rest of the edge absorbs. The gate sweeps
the holes' Fermi wave number. The expected curve follows Snell's law with a negative index, and weights each angle by
the Dirac equation's transmission. The quantum image is also blurred by diffraction, since a contact is under two
wavelengths wide.
"""

import numpy as np
from shapely import box

import tmf
from tmf.physics import graphene
from validation import dirac, drawing, paper
from validation.checks import Findings, Tolerance, above, below, near
from validation.runs import Runs

HALF, MOUTH, GAP, EDGE = 0.4, 0.1, 0.01, 0.01  # µm; the body is a square of twice the first
RATIOS = np.array([0.4, 0.6, 0.8, 1, 1.25, 1.7, 2.5])  # of the holes' wave number to the electrons'


def lens() -> tmf.Device:
    body, rim, near_axis = box(-HALF, -HALF, HALF, HALF), HALF + 0.2, MOUTH / 2 + GAP
    leads = {
        "source": box(-rim, -MOUTH / 2, -HALF, MOUTH / 2),
        "image": box(HALF, -MOUTH / 2, rim, MOUTH / 2),
        "above": box(-rim, near_axis, rim, rim) - body,
        "below": box(-rim, -rim, rim, -near_axis) - body,
    }
    gate = tmf.Gate(box(0, -2, 2, 2), fermi_energy=-paper.ENERGY, width=EDGE)
    return tmf.Device(body, leads, fermi_energy=paper.ENERGY, gates={"holes": gate}, crystal_angle=30)


def snell(ratio: float) -> float:
    """T from the source to the image, for straight rays that bend at the junction."""
    k, count = graphene.wave_number(paper.ENERGY), 400
    most = k * min(ratio, 1)
    q = most * (np.arange(count) + 0.5) / count
    out, back = (HALF * q / np.sqrt(size**2 - q**2) for size in (k, ratio * k))
    highest = np.minimum(np.minimum(MOUTH / 2, HALF - out), MOUTH / 2 - out + back)
    starts = (highest - np.maximum(-MOUTH / 2, -MOUTH / 2 - out + back)).clip(0)
    return float(2 / np.pi * most * np.mean(starts * dirac.transmission(k, -ratio * k, EDGE, q)))


def run(runs: Runs) -> Findings:
    figure, (ax,) = drawing.panels()
    ratios = RATIOS[::3] if runs.quick else RATIOS
    device, expected = lens(), np.array([snell(ratio) for ratio in ratios])
    gates = {"holes": (-device.density * ratios**2).tolist()}
    results = {
        "quantum": runs.quantum(device, [0], gates=gates),
        "classical": runs.classical(device, [0], gates=gates, channels="continuous"),
    }
    T = {
        model: each.transmission.sel(collector="image", injector="source").values[:, 0]
        for model, each in results.items()
    }
    ax.semilogx(ratios, expected, label="Snell's law", **drawing.THEORY)
    ax.semilogx(ratios, T["quantum"], "o-", markersize=4, label="quantum", **drawing.QUANTUM)
    ax.semilogx(ratios, T["classical"], marker="x", label="classical", **drawing.CLASSICAL)
    ax.minorticks_off()
    ax.set_xticks(RATIOS, map("{:g}".format, RATIOS))
    drawing.finish(ax, "$T$ from the source to its image", x="$k_p / k_n$", marks=[1])

    rays = Tolerance(0.03, "sampling, and the shift of a ray within the junction")
    checks = [near("classical: T less Snell's, over the peak", (T["classical"] - expected) / expected.max(), 0, rays)]
    most = Tolerance(0.5, "most of what rays would bring")
    checks.append(above("quantum: T at equal densities over Snell's", T["quantum"][ratios == 1] / expected.max(), most))
    for model, curve in T.items():
        step = Tolerance(0.1, "half a step of the sweep")
        checks.append(near(f"{model}: k_p/k_n at the peak", ratios[curve.argmax()], 1, step))
        half = Tolerance(0.5, "under half of the peak")
        checks.append(below(f"{model}: T at k_p/k_n = 0.4 and 2.5, over the peak", curve[[0, -1]] / curve.max(), half))
    return Findings(figure, checks)
