"""Fitting the billiard to a measured trace."""

from tmf.fitting.result import Fit
from tmf.fitting.search import fit

__all__ = ["Fit", "fit"]
