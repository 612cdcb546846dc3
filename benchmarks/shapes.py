"""One field on irregular devices against the plain bar, all at s = 1 and of a like size."""

from shapely import Polygon, affinity, box, union_all

import tmf
from benchmarks.timing import Planned, in_turns, timed
from tmf.physics import graphene
from tmf.quantum.tiles.engine import load_kernels


def slanted_with_hole() -> tmf.Device:
    """The paper's bar with two slanted stretches of its bottom edge and a four-sided hole."""
    hole = [(1.7, 0.8), (2.2, 0.9), (2.1, 1.25), (1.75, 1.2)]
    return tmf.presets.focusing_bar().replace(
        body=Polygon([(0, 0), (1.3, 0), (2.9, 0.37), (4, 0), (4, 2), (0, 2)], [hole])
    )


def edge_near_cut() -> tmf.Device:
    """The paper's bar with a slot 2 µm long, whose lower edge is six chains from a natural cut along the bar."""
    return tmf.presets.focusing_bar().replace(body=box(0, 0, 4, 2) - box(1, (4096 + 6) * 1.5 * graphene.A0, 3, 1.1))


def three_arms(crystal_angle: float) -> tmf.Device:
    """Three leads at 120°, with the area of the paper's bar and about as many channels."""
    width, length, angles = 1.6, 2.1, (0, 120, 240)
    arms = [affinity.rotate(box(0, -width / 2, length, width / 2), angle, (0, 0)) for angle in angles]
    leads = [affinity.rotate(box(length, -width / 2, length + 1, width / 2), angle, (0, 0)) for angle in angles]
    return tmf.Device(union_all(arms), dict(enumerate(leads, 1)), fermi_energy=66.86, crystal_angle=crystal_angle)


def measure() -> dict[str, float]:
    """Each shape's time over the plain bar's, its set-up, and its error against a much richer basis."""
    load_kernels()
    bar = tmf.presets.focusing_bar()
    cases = {
        "plain bar": (bar, None),
        "rough edges": (bar, tmf.quantum.Roughness()),
        "slanted, with a hole": (slanted_with_hole(), None),
        "edge near a cut": (edge_near_cut(), None),
        "three zigzag leads at 120°": (three_arms(0), None),
        "three armchair leads at 120°": (three_arms(30), None),
    }
    planned, figures = {}, {}
    for name, (device, roughness) in cases.items():
        planned[name], setup = timed(lambda: Planned.of(device, roughness=roughness))  # noqa: B023
        richer = Planned.of(device, roughness=roughness, richer=2.5).solve()
        figures[f"{name}: set-up (s)"] = setup
        figures[f"{name}: error in T"] = abs(planned[name].solve() - richer).max()
    seconds = in_turns({name: one.solve for name, one in planned.items()}, rounds=5)
    ratios = {f"{name}: field over the plain bar's": seconds[name] / seconds["plain bar"] for name in list(cases)[1:]}
    return {"plain bar: field (s)": seconds["plain bar"], **ratios, **figures}
