"""What a fit returns."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.fitting.parameters import PARAMETERS


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The billiard fitted to a trace, which reads amplitude × R(B − field_offset) + resistance_offset + background.

    Attributes
    ----------
    values, errors : dict of name to float
        The fitted parameters and their statistical standard errors, in cm⁻², V, µm, cm²/Vs, degrees, T and Ω.
    model_errors : dict of name to float
        How far each value is typically off because the billiard leaves out diffraction and interference. Add it to the
        statistical error in quadrature. It is NaN for a parameter whose bias has not been measured.
    unconstrained : dict of name to str
        The parameters whose values mean little, each with the reason.
    device : Device
        With the fitted density, disorder and crystal angle. After the fit of a map it keeps its own density.
    trace, curve, background : xarray.DataArray
        The data inside the window, the whole fitted model at the same rows, and the smooth background alone, in Ω. For
        a map the last two have the coordinate ``density``, and are NaN on a line that was left out. `background` is
        None if none was fitted.
    temperature : float
        In K.
    notes : tuple of str
        What else the fit found or left out, such as a lag between the sweeps.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unconstrained: dict[str, str]
    device: Device
    trace: xr.DataArray
    curve: xr.DataArray
    temperature: float
    model_errors: dict[str, float] = field(default_factory=dict)
    background: xr.DataArray | None = None
    notes: tuple[str, ...] = ()

    @property
    def residuals(self) -> xr.DataArray:
        """The data minus the model, in Ω."""
        return self.trace.copy(data=self.trace.values - self.curve.values).assign_attrs(long_name="residual")

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, in Ω."""
        return math.sqrt(np.nanmean(self.residuals.values**2))

    def as_measured(self, resistance: xr.DataArray) -> xr.DataArray:
        """Any model's R(B), with the fitted amplitude, offsets and background applied, to lay over a single line."""
        if "density_per_volt" in self.values:
            raise TmfError("Each line of a map has its own background, so as_measured needs the fit of one line.")
        fields = resistance.B.values + self.values.get("field_offset", 0)
        measured = self.values.get("amplitude", 1) * resistance + self.values.get("resistance_offset", 0)
        if self.background is not None:
            smooth = self.background.sortby("B")
            measured = measured + resistance.B.copy(data=np.interp(fields, smooth.B, smooth)).variable
        return resistance.copy(data=measured.values).assign_coords(B=("B", fields, resistance.B.attrs))

    def summary(self, name: str, *, model: bool = False) -> str:
        """One parameter with its error and unit, such as "(4.02 ± 0.01)e11 cm⁻²", and if asked its model error."""
        value, error, unit = self.values[name], self.errors[name], PARAMETERS[name][1]
        unit = unit if unit in ("", "°") else f" {unit}"
        if not (math.isfinite(value) and 0 < error < math.inf):
            return f"{value:.3g}{unit}"
        power = math.floor(math.log10(abs(value))) if abs(value) >= 1e4 else 0
        digits = min(max(1 - math.floor(math.log10(error) - power), 0), 8)
        text = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
        if model and math.isfinite(bias := self.model_errors.get(name, math.nan)):
            text += f" ± {bias / 10**power:.{digits}f}"
        return f"({text})e{power}{unit}" if power else text + unit

    def __repr__(self) -> str:
        lines = [f"Billiard fitted to {self.trace.size} points at {self.temperature:g} K: {self.rms:.3g} Ω rms left"]
        for name, value in self.values.items():
            bias, unit = self.model_errors.get(name, math.nan), PARAMETERS[name][1]
            if name in self.unconstrained:
                remark = f"(not constrained: {self.unconstrained[name]})"
            elif math.isnan(bias):
                remark = "model error not known"
            elif name in ("density", "density_per_volt"):
                remark = f"model error ± {100 * bias / abs(value):.2g} %"
            else:
                remark = f"model error ± {bias:.2g} {unit}".strip()
            lines.append(f"  {name:<19}{self.summary(name):<29} {remark}")
        about = "The first error is statistical. The model error is for diffraction, which the billiard leaves out."
        return "\n".join([*lines, about, *self.notes])
