"""Fig. 3: five terminals, several s, both edge types.

The paper's text does not place the fifth probe. Here it faces the point midway between probes 2 and 3. Each scaled
curve is compared with the unscaled one, T32 up to the 0.3 T of the paper's claim. The caption gives the armchair bar
both 25 channels in a probe and the zigzag bar's s', which opens 27, so each is drawn. The fields are 10 mT apart.
"""

import tmf
from tmf.physics import graphene
from validation import curves, drawing, paper
from validation.checks import Check, Findings, Tolerance, below, equal, near
from validation.runs import Runs

SCALES = 10.23, 20.05, 29.49, 33.80
ALIKE = Tolerance(0.1, "a tenth, which would show plainly in the paper's figure")
PRINTED_ENERGY_SCALE = 21.06


def run(runs: Runs) -> Findings:
    bar = paper.Bar.of(runs) if runs.quick else paper.Bar(1, 10)
    device, B = bar.device(tmf.presets.five_terminal), bar.fields(high=0.35)
    finest, scales = (10.23, [29.49]) if runs.quick else (1, SCALES)
    results = {scale: runs.quantum(device, B, scale=scale) for scale in (finest, *scales)}
    zigzag = results[29.49]
    energy = zigzag.energy_scale.item() * paper.ENERGY
    armchair = runs.quantum(device.replace(crystal_angle=90), B, scale=29.5)
    matched = runs.quantum(device.replace(crystal_angle=90), B, scale=29.5, scaled_energy=energy)

    figure, (left, middle, right) = drawing.panels(1, 3)
    for scale, result in results.items():
        look = drawing.UNSCALED if scale == finest else {}
        drawing.line(left, curves.T(result, "32"), drawing.scale_label(result), **look)
        drawing.line(middle, result.resistance, **look)
    drawing.line(right, armchair.resistance, "armchair")
    drawing.line(right, matched.resistance, "armchair, same $s'$", linestyle=":")
    drawing.line(right, zigzag.resistance, "zigzag", linestyle="--")
    right.margins(y=0.25)
    for ax, quantity in (left, "$T_{32}$"), (middle, drawing.RESISTANCE), (right, drawing.RESISTANCE):
        drawing.finish(ax, quantity, marks=(bar.B1, 2 * bar.B1))

    real = results.pop(finest)
    T32 = curves.T(real, "32").sel(B=slice(None, 0.3001 / bar.size))
    gaps = [curves.rms(curves.T(result, "32") - T32) / float(T32.max()) for result in results.values()]
    moved = [
        curves.places(each.resistance, bar.B1) / curves.places(real.resistance, bar.B1) for each in results.values()
    ]
    (place, height), (other_place, other_height) = (curves.summit(r.resistance, bar.B1, 1) for r in (armchair, zigzag))
    listed = ", ".join(map(str, scales))

    matched_place = curves.summit(matched.resistance, bar.B1, 1)[0]
    same_energy = near("Field of that peak with the same s' for both", matched_place / other_place, 1, paper.SHIFT)
    warping = (
        "Near t0 the Fermi surface is warped, and zigzag and armchair probes count their channels across different "
        f"axes of it. So the procedure gives the armchair bar s' = {armchair.energy_scale.item():.4g} and the zigzag "
        f"bar {zigzag.energy_scale.item():.4g}, and the peak moves with s'."
    )
    checks = [
        below(f"rms change of T32 over its maximum, at s = {listed}", gaps, ALIKE.times(1 / bar.size)),
        near("Field of the first peak of R at each s, over the unscaled one", [m[0] for m in moved], 1, paper.SHIFT),
        near("The same for the second peak", [m[1] for m in moved], 1, paper.SHIFT),
        near("Field of the main peak, armchair bar over zigzag bar", place / other_place, 1, paper.SHIFT).explained(
            warping, same_energy
        ),
        same_energy,
        near(
            "Height of the main peak, armchair bar over zigzag bar", height / other_height, 1, ALIKE.times(1 / bar.size)
        ),
    ]
    if not runs.quick:
        channels = [result.channels.sel(lead="2").item() for result in (armchair, zigzag)]
        checks.append(equal("Channels of probe 2, armchair bar and zigzag bar", channels, [25, 27]))
    return Findings(figure, checks + _caption())


def _caption() -> list[Check]:
    scaling = paper.scaling(29.49)
    opened = graphene.open_channels("armchair", scaling.scaled_rows, PRINTED_ENERGY_SCALE * paper.ENERGY)
    too_few = below("Channels that the caption's s' opens", opened, Tolerance(27, "the caption's own count"))
    misprint = f"The caption's s' opens {opened} channels in that probe, and the same caption says 27: a misprint."
    two_channels = Tolerance(2 * PRINTED_ENERGY_SCALE / 27, "the plateaus of two channels")
    check = near("s' at s = 29.49", scaling.energy_scale(paper.ENERGY), PRINTED_ENERGY_SCALE, two_channels)
    return [check.explained(misprint, too_few), too_few]
