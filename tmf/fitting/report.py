"""From the minimum to the user's `Fit`: its curves at the data's rows, its remarks and its warnings."""

import math
import warnings

import numpy as np
import xarray as xr

from tmf.base.errors import TmfError, TmfWarning
from tmf.device import focusing
from tmf.fitting import diffraction, minimum, uncertainty
from tmf.fitting.data import Bins, Data, Floats
from tmf.fitting.minimum import Minimum
from tmf.fitting.parameters import AMPLITUDE, ANGLE, DENSITY, LAG, PER_VOLT, RESISTANCE_OFFSET, TRACED, true_fields
from tmf.fitting.result import Fit
from tmf.fitting.surrogate import NEAR
from tmf.results import datasets

_MOST_FIELDS = 2000  # of a line, at which the final curve is evaluated; it is interpolated to any more
_OF_THE_DEVICE = ("density", "specularity", "mean_free_path", "mobility", "crystal_angle")


def result(found: Minimum, data: Data) -> Fit:
    """The fit as the user gets it."""
    model, point = found.misfit.model, found.point
    space = model.space
    values = space.values(point)
    changes = {name: values[name] for name in _OF_THE_DEVICE if name in values}
    if changes.get("mobility") == math.inf:
        changes["mean_free_path"] = changes.pop("mobility")
    curve, background = _curves(found, data)
    bias, caveats = diffraction.spread(found)
    return Fit(
        values,
        space.errors(point, found.spread),
        _unconstrained(found),
        space.device.replace(**changes),
        data.trace,
        curve,
        model.temperature,
        space.errors(point, bias),
        None if found.misfit.lines[0].background.degree is None else background,
        (*_notes(found), *caveats),
    )


def warn(found: Minimum) -> None:
    """Say so if the fit as a whole is in doubt."""
    misfit, point, message = found.misfit, found.point, None
    used = [(line, left) for line, left in zip(misfit.lines, misfit.left(point), strict=True) if line.scale]
    shares = [
        np.sum(line.cleaned(left) ** 2) / (np.sum(line.cleaned(line.bins.R - line.bins.R.mean()) ** 2) + 1e-200)
        for line, left in used
    ]
    if not shares or np.median(shares) > 0.5:
        message = (
            "The fitted model explains less than half of the trace's variance. Check the signs of the field and of the "
            "density, the current and voltage leads and the units, or fit an amplitude and a background as well."
        )
    elif point[PER_VOLT] < 0:
        message = (
            "density_per_volt is negative, but a positive gate voltage draws in electrons. The field probably has the "
            "opposite sign to tmf's, or the device is drawn mirrored."
        )
    elif advice := _missing_terms(found):
        message = f"{advice} Without that, the specularity and the mean free path make up for it, and come out wrong."
    elif not found.settled:
        message = f"The fit was still moving after {minimum.ROUNDS} rounds. Try more rays."
    if message:
        warnings.warn(message, TmfWarning, stacklevel=3)


def _missing_terms(found: Minimum) -> str | None:
    """Advice, if a background or an amplitude that was not asked for would take up most of a large misfit."""
    misfit, point = found.misfit, found.point
    gains = []
    for line, curve, left in zip(misfit.lines, misfit.curves(point), misfit.left(point), strict=True):
        B, curve = line.bins.B, np.nan_to_num(curve[0])
        residuals, terms = line.cleaned(left), line.cleaned(np.array([curve, B**0, B, abs(B), B**2])).T
        if line.scale and line.freedom > 20:
            rest = residuals - terms @ np.linalg.lstsq(terms, residuals, 1e-7)[0]
            gains.append(residuals @ residuals > 3 * rest @ rest + 0.01 * np.sum(line.cleaned(curve) ** 2))
    if not gains or np.mean(gains) <= 0.5:
        return None
    space, background = misfit.model.space, misfit.lines[0].background
    wanted = ["amplitude among the parameters"] * (AMPLITUDE not in space.free)
    wanted += ["background=2"] * ((background.degree or 0) < 2) + ["absolute=True"] * (not background.absolute)
    return f"Most of the misfit is smooth, or in the peaks' height. Try {', '.join(wanted)}." if wanted else None


def _curves(found: Minimum, data: Data) -> tuple[xr.DataArray, xr.DataArray]:
    """The whole model and its smooth background at every row. Both are NaN on a line that was left out."""
    misfit, point = found.misfit, found.point
    curve, background, density = np.full((3, data.trace.size), np.nan)
    lines = zip(misfit.lines, data.rows, misfit.left(point), misfit.model.space.densities(point), strict=True)
    for line, rows, left, own in lines:
        density[rows] = own
        if line.scale:
            at = Bins(data.B[rows], data.trace.values[rows], data.direction[rows], *np.zeros((2, len(rows))))
            R = _resistance(found, own, true_fields(point, at))
            background[rows], waves = line.solved(left, at)
            curve[rows] = point[AMPLITUDE] * R + point[RESISTANCE_OFFSET] + background[rows] + waves
    like = data.trace.drop_attrs(deep=False).assign_attrs(datasets.describe("resistance"))
    if data.gates is not None:
        like = like.assign_coords(density=("B", density, datasets.describe("density")))
    return like.copy(data=curve), like.copy(data=background).assign_attrs(long_name="background")


def _resistance(found: Minimum, density: float, B: Floats) -> Floats:
    fields = np.unique(B)
    fields = fields[np.unique(np.linspace(0, len(fields) - 1, _MOST_FIELDS).round().astype(int))]
    R = found.misfit.model.resistance(density, fields, found.point[TRACED])[0, 0]
    if np.isnan(R).any() and found.misfit.model.space.gates is None:
        raise TmfError(
            f"The billiard has no resistance at {fields[np.isnan(R)][0]:g} T, since no ray joins the current and "
            "voltage leads there. Fit a narrower window of fields, or use more rays."
        )
    return np.interp(B, fields, R)


def _unconstrained(found: Minimum) -> dict[str, str]:
    space, point = found.misfit.model.space, found.point
    largest = max(abs(line.bins.R).max() for line in found.misfit.lines)
    reasons = uncertainty.unconstrained(space, point, found.spread, largest)
    name, index = ("density", DENSITY) if space.gates is None else ("density_per_volt", PER_VOLT)
    allowed = 6 * found.spread[index] + 2 * NEAR * (1 if space.gates is None else abs(point[index]))
    rival = max(found.rivals, key=lambda other: abs(other[index] - point[index]))
    if abs(rival[index] - point[index]) > allowed:
        unit = "cm⁻²" if space.gates is None else "cm⁻²/V"
        reasons.setdefault(name, f"{space.values(rival)[name]:.3g} {unit} fits about as well")
    return reasons


def _notes(found: Minimum) -> list[str]:
    """What was fitted or left out unasked."""
    space, lines, point, notes = found.misfit.model.space, found.misfit.lines, found.point, []
    if LAG in space.free and math.isfinite(found.spread[LAG]):
        notes.append(f"Each sweep lags the field by {1e3 * point[LAG]:.2f} ± {1e3 * found.spread[LAG]:.2f} mT.")
    if oscillating := [line for line in lines if line.frequencies and line.scale]:
        where = f"in {len(oscillating)} of the lines" if len(lines) > 1 else f"at {lines[0].frequencies[0]:.3g} T"
        notes.append(f"Oscillations in 1/B were fitted too, {where}.")
    if space.gates is not None:
        scales = np.array([line.scale for line in lines])
        for remark, gates in (
            ("Left out, with too few fields or less than one channel in a contact", space.gates[scales == 0]),
            ("Given little weight, for a misfit over 3 times the usual", space.gates[(scales > 0) & (scales < 1 / 3)]),
        ):
            if len(gates):
                listed = ", ".join(f"{gate:g}" for gate in np.sort(gates)[:8]) + ", …" * (len(gates) > 8)
                notes.append(f"{remark}: the lines at {listed} V.")
        if "neutrality_voltage" not in space.fitted:
            notes.append("The neutrality voltage was held at 0 V.")
    if space.period:
        room = 3 * found.spread[ANGLE] + space.period / 24
        twins = [each for each in found.rivals if abs(math.remainder(each[ANGLE] - point[ANGLE], space.period)) > room]
        twin = f", and {space.values(twins[0])['crystal_angle']:.0f}° fits about as well" if twins else ""
        notes.append(f"The crystal angle repeats every {space.period:g}°{twin}.")
        if focusing.spacing(space.device) is not None:
            notes.append("A contour focuses along an edge as its mirror image does, so the angle may be mirrored.")
    return notes
