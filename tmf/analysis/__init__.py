"""Reading results and measured data: the usual steps on a trace, peaks and dips, and the gap between the models."""

from tmf.analysis.computed import along_field as along_field
from tmf.analysis.computed import curves as curves
from tmf.analysis.computed import mean_over_samples as mean_over_samples
from tmf.analysis.computed import rms_gap, terms
from tmf.analysis.peaks import extrema
from tmf.analysis.semiclassical import focusing_fields
from tmf.analysis.steps import average_sweeps, even_part, odd_part, remove_background, remove_spikes, window

__all__ = [
    "average_sweeps",
    "even_part",
    "extrema",
    "focusing_fields",
    "odd_part",
    "remove_background",
    "remove_spikes",
    "rms_gap",
    "terms",
    "window",
]
