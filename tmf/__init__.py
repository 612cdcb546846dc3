"""Quantum and classical magnetotransport of ballistic graphene devices, side by side."""

from typing import TYPE_CHECKING

from tmf import lazy, presets
from tmf.errors import TmfError, TmfWarning, TooLargeError
from tmf.geometry import Device

__all__ = [
    "Device",
    "TmfError",
    "TmfWarning",
    "TooLargeError",
    "analysis",
    "classical",
    "compare",
    "fit",
    "io",
    "load",
    "plot",
    "presets",
    "quantum",
    "read_device",
    "read_layout",
    "read_trace",
    "resistance",
    "save",
]

if TYPE_CHECKING:
    from tmf import analysis, classical, io, plot, quantum
    from tmf.comparison import compare
    from tmf.fitting import fit
    from tmf.io.devices import read_device
    from tmf.io.layouts import read_layout
    from tmf.io.traces import read_trace
    from tmf.results import resistance
    from tmf.storage import load, save
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "analysis": "analysis",
            "classical": "classical",
            "io": "io",
            "plot": "plot",
            "quantum": "quantum",
            "compare": "comparison",
            "fit": "fitting",
            "read_device": "io.devices",
            "read_layout": "io.layouts",
            "read_trace": "io.traces",
            "resistance": "results",
            "load": "storage",
            "save": "storage",
        },
    )
