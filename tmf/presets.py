"""Ready-made devices. Lengths are in µm or strings with a unit, and any `Device` option may be added.

The first three default to the sample of Beconcini et al., Phys. Rev. B 94, 115441 (2016), at 66.86 meV (4e11 cm⁻²).
Their probes 2 and 3 are on the top edge, so electrons focus at B > 0. Another material keeps that density.
"""

from typing import Any

from shapely import Polygon, box, union_all

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.base.units import Quantity
from tmf.device.description import Device
from tmf.materials import Graphene

__all__ = ["five_terminal", "focusing_bar", "hall_bar", "hall_cross", "opposite_probes"]

_SHORTEST, _LARGEST = 5e-4, 2000  # µm, as for any body
_IN_NM = "A bare length is in µm; write one in nm with its unit, as in '370 nm'."


def focusing_bar(
    *,
    width: Quantity = 2.0,
    spacing: Quantity = 1.0,
    probe_width: Quantity = 0.37,
    left: Quantity = 1.5,
    right: Quantity = 1.5,
    **options: Any,
) -> Device:
    """A bar with lead 1 on the left, probes 2 and 3 on the top edge and lead 4 on the right.

    `spacing` is between the centres of the probes; `left` and `right` run from the bar's ends to those centres.
    """
    bar = _Bar(width, spacing, probe_width, left, right, options)
    return bar.device([bar.left_end, bar.top(bar.first), bar.top(bar.second), bar.right_end])


def opposite_probes(
    *,
    width: Quantity = 2.0,
    spacing: Quantity = 1.0,
    probe_width: Quantity = 0.37,
    left: Quantity = 1.5,
    right: Quantity = 1.5,
    **options: Any,
) -> Device:
    """A bar with lead 1 on the left, probe 2 on top, lead 3 on the right and probe 4 below, `spacing` further on."""
    bar = _Bar(width, spacing, probe_width, left, right, options)
    return bar.device([bar.left_end, bar.top(bar.first), bar.right_end, bar.bottom(bar.second)])


def five_terminal(
    *,
    width: Quantity = 2.0,
    spacing: Quantity = 1.0,
    probe_width: Quantity = 0.37,
    left: Quantity = 1.5,
    right: Quantity = 1.5,
    fifth: Quantity = None,
    **options: Any,
) -> Device:
    """The focusing bar with a probe 5 on the bottom edge, centred `fifth` from the left end.

    The paper's text does not say where that probe is. By default it faces the point midway between probes 2 and 3.
    """
    bar = _Bar(width, spacing, probe_width, left, right, options)
    centre = (bar.first + bar.second) / 2 if fifth is None else _length(fifth, "fifth")
    return bar.device([bar.left_end, bar.top(bar.first), bar.top(bar.second), bar.right_end, bar.bottom(centre)])


def hall_bar(
    *,
    width: Quantity = 1.0,
    spacing: Quantity = 1.0,
    probe_width: Quantity = 0.3,
    left: Quantity = 1.0,
    right: Quantity = 1.0,
    **options: Any,
) -> Device:
    """Six leads, clockwise: 1 on the left, 2 and 3 on top, 4 on the right, 5 below 3 and 6 below 2.

    The current runs from 1 to 4. The default voltage, 2 minus 3, gives R_xx; 2 minus 6 gives R_xy.
    """
    bar = _Bar(width, spacing, probe_width, left, right, {"current": (1, 4), "voltage": (2, 3), **options})
    top, bottom = [bar.top(bar.first), bar.top(bar.second)], [bar.bottom(bar.second), bar.bottom(bar.first)]
    return bar.device([bar.left_end, *top, bar.right_end, *bottom])


def hall_cross(*, width: Quantity = 1.0, arm_length: Quantity = 0.5, **options: Any) -> Device:
    """A cross with four equal arms, clockwise: lead 1 on the left, 2 on top, 3 on the right and 4 below.

    The default pairs give the Hall resistance; ``current=(1, 4), voltage=(2, 3)`` gives the bend resistance.
    """
    half = _length(width, "width") / 2
    end = half + _length(arm_length, "arm_length")
    far = end + half
    body = union_all([box(-end, -half, end, half), box(-half, -end, half, end)])
    leads = [
        box(-far, -half, -end, half),
        box(-half, end, half, far),
        box(end, -half, far, half),
        box(-half, -far, half, -end),
    ]
    return _device(body, leads, {"current": (1, 3), "voltage": (2, 4), **options})


class _Bar:
    """A rectangle with two places for probes along it."""

    def __init__(
        self,
        width: Quantity,
        spacing: Quantity,
        probe_width: Quantity,
        left: Quantity,
        right: Quantity,
        options: dict[str, Any],
    ) -> None:
        self.options = options
        self.width, self.probe = _length(width, "width"), _length(probe_width, "probe_width")
        self.first = _length(left, "left")
        self.second = self.first + _length(spacing, "spacing")
        self.length = self.second + _length(right, "right")
        self.left_end = box(-self.width / 2, 0, 0, self.width)
        self.right_end = box(self.length, 0, self.length + self.width / 2, self.width)

    def top(self, centre: float) -> Polygon:
        return self._probe(centre, self.width, 1.5 * self.width)

    def bottom(self, centre: float) -> Polygon:
        return self._probe(centre, -self.width / 2, 0)

    def _probe(self, centre: float, low: float, high: float) -> Polygon:
        if abs(centre - self.length / 2) > (self.length - self.probe) / 2 + 1e-9:
            raise TmfError(
                f"A probe {self.probe:g} µm wide at x = {centre:g} µm does not fit on a bar {self.length:g} µm long."
                + f" {_IN_NM}" * (max(self.probe, centre) > 10 * self.length)
            )
        return box(centre - self.probe / 2, low, centre + self.probe / 2, high)

    def device(self, leads: list[Polygon]) -> Device:
        return _device(box(0, 0, self.length, self.width), leads, self.options)


def _length(value: Quantity, name: str) -> float:
    """A length in µm. `Device` would advise its option `unit` for one that is far off, but a preset has none."""
    length = units.positive(value, "um", name)
    if length < _SHORTEST:
        unit, word, factor = ("m", "metres", 1e6) if length < 1e-4 else ("mm", "millimetres", 1e3)
        raise TmfError(
            f"{name} is {length:g} µm, less than a few atoms. If it is in {word}, give it in µm as "
            f"{name}={length * factor:g}, or with its unit as {name}='{length:g} {unit}'."
        )
    return length


def _device(body: Polygon, leads: list[Polygon], options: dict[str, Any]) -> Device:
    if "unit" in options:
        raise TmfError("A preset takes no unit option. Give its lengths in µm, or each with a unit: width='2000 nm'.")
    x0, y0, x1, y1 = body.bounds
    if (size := max(x1 - x0, y1 - y0)) > _LARGEST:
        raise TmfError(f"The body is {size:g} µm across, and {_LARGEST:g} µm is the most. {_IN_NM}")
    if not options.keys() & {"density", "fermi_energy"}:
        is_graphene = isinstance(options.get("material") or Graphene(), Graphene)
        options |= {"fermi_energy": 66.86} if is_graphene else {"density": 4e11}
    return Device(body, dict(enumerate(leads, 1)), **options)
