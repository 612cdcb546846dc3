"""A tilted ellipse gives the circle's T in a sheared device.

A map k → Ak of unit determinant turns a circular contour into an ellipse. Together with r → Aᵀr it keeps the
equations of motion, the field and the wave number along every wall, so the two billiards are the same, with mirror or
diffuse walls. The ellipse has axes of 2 to 1 and is tilted by 30°. The circle goes through the tracer for circles.
"""

import numpy as np
from shapely import affinity

import tmf
from validation import contours, curves, drawing
from validation.checks import Findings, above, near
from validation.runs import Runs

TILT = 30  # degrees
AXES = np.diag([2**0.5, 2**-0.5])


def run(runs: Runs) -> Findings:
    figure, panels = drawing.panels(1, 2)
    B, rays = np.linspace(-0.1, 0.4, 6 if runs.quick else 51), 20_000 if runs.quick else 200_000
    cosine, sine = np.cos(np.radians(TILT)), np.sin(np.radians(TILT))
    turn = np.array([[cosine, -sine], [sine, cosine]])
    shear = [*(turn @ AXES @ turn.T).ravel(), 0, 0]
    checks = []
    for ax, specularity in zip(panels, (1, 0.5), strict=True):
        round_ = tmf.presets.focusing_bar(
            material=tmf.materials.Parabolic(0.067), density=2e11, specularity=specularity
        )
        tilted = round_.replace(material=tmf.materials.Contour(contours.polar(np.ones_like) @ AXES), crystal_angle=TILT)
        leads = {name: affinity.affine_transform(shape, shear) for name, shape in round_.leads.items()}
        sheared = round_.replace(body=affinity.affine_transform(round_.body, shear), leads=leads)
        ellipse, twin, plain = (runs.classical(device, B, rays=rays) for device in (tilted, sheared, round_))
        gaps = [
            abs((ellipse.transmission - other.transmission) / ellipse.channels.rename(lead="injector")).values.max()
            for other in (twin, plain)
        ]
        checks += [
            near(
                f"Specularity {specularity}: the largest difference of a T_ij/N_j", gaps[0], 0, contours.sampling(rays)
            ),
            above(f"Specularity {specularity}: the same without the shear", gaps[1], contours.sampling(rays)),
        ]
        drawing.line(ax, curves.T(twin, "32"), "circle, sheared bar", **drawing.UNSCALED)
        drawing.line(ax, curves.T(ellipse, "32"), "ellipse", **drawing.CLASSICAL)
        drawing.line(ax, curves.T(plain, "32"), "circle, same bar", **drawing.THEORY)
        drawing.finish(ax, "$T_{32}$", title=f"specularity {specularity}")
    return Findings(figure, checks)
