"""Quantum and classical magnetotransport of ballistic graphene devices, side by side."""

from typing import TYPE_CHECKING

from tmf import materials, presets
from tmf.base import lazy
from tmf.base.errors import TmfError, TmfWarning, TooLargeError
from tmf.device.description import Device
from tmf.device.gates import Gate
from tmf.device.puddles import Puddles

__all__ = [
    "Device",
    "Gate",
    "Puddles",
    "TmfError",
    "TmfWarning",
    "TooLargeError",
    "analysis",
    "classical",
    "compare",
    "fit",
    "fitting",
    "io",
    "load",
    "materials",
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
    from tmf import analysis, classical, fitting, io, plot, quantum
    from tmf.comparison import compare
    from tmf.fitting import fit
    from tmf.io.device_files import read_device
    from tmf.io.masks.reading import read_layout
    from tmf.io.traces.reading import read_trace
    from tmf.results.datasets import resistance
    from tmf.results.storage import load, save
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
            "fitting": "fitting",
            "read_device": "io.device_files",
            "read_layout": "io.masks.reading",
            "read_trace": "io.traces.reading",
            "resistance": "results.datasets",
            "load": "results.storage",
            "save": "results.storage",
        },
    )
