"""Fitting the billiard to a measured trace or map."""

from tmf.fitting.capacitance import gate_density
from tmf.fitting.result import Fit
from tmf.fitting.search import fit

__all__ = ["Fit", "fit", "gate_density"]
