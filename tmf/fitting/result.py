"""What a fit returns."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tmf.device.description import Device
from tmf.fitting.parameters import UNITS


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The billiard fitted to a trace, which reads amplitude × R(B − field_offset) + resistance_offset.

    Attributes
    ----------
    values, errors : dict of name to float
        The fitted parameters and their standard errors, in cm⁻², µm, T and Ω.
    unconstrained : dict of name to str
        The parameters whose values mean little, each with the reason.
    device : Device
        With the fitted density, specularity and mean free path.
    trace, curve : xarray.DataArray
        The data and the fitted model at the same fields, in Ω.
    temperature : float
        In K.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unconstrained: dict[str, str]
    device: Device
    trace: xr.DataArray
    curve: xr.DataArray
    temperature: float

    @property
    def residuals(self) -> xr.DataArray:
        """The data minus the model, in Ω."""
        return self.trace.copy(data=self.trace.values - self.curve.values).assign_attrs(long_name="residual")

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, in Ω."""
        return math.sqrt(np.mean(self.residuals.values**2))

    def as_measured(self, resistance: xr.DataArray) -> xr.DataArray:
        """Any model's R(B), with the fitted amplitude and offsets applied, to lay over the trace."""
        values = self.values.get("amplitude", 1) * resistance.values + self.values.get("resistance_offset", 0)
        fields = resistance.B.values + self.values.get("field_offset", 0)
        return resistance.copy(data=values).assign_coords(B=("B", fields, resistance.B.attrs))

    def summary(self, name: str) -> str:
        """One parameter with its error and unit, such as "(4.02 ± 0.01)e11 cm⁻²"."""
        value, error = self.values[name], self.errors[name]
        if not (math.isfinite(value) and 0 < error < math.inf):
            return f"{value:.3g} {UNITS[name]}".strip()
        power = math.floor(math.log10(abs(value))) if name == "density" else 0
        digits = min(max(1 - math.floor(math.log10(error) - power), 0), 8)
        text = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
        return f"{f'({text})e{power}' if power else text} {UNITS[name]}".strip()

    def __repr__(self) -> str:
        lines = [f"Billiard fitted to {self.trace.size} points at {self.temperature:g} K: {self.rms:.3g} Ω rms left"]
        for name in self.values:
            remark = f"  (not constrained: {self.unconstrained[name]})" if name in self.unconstrained else ""
            lines.append(f"  {name:<19}{self.summary(name)}{remark}")
        return "\n".join(lines)
