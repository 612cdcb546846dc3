"""Readers of the files that users bring: device files, lithography masks and measured traces."""

from typing import TYPE_CHECKING

from tmf.base import lazy

__all__ = ["read_device", "read_layout", "read_trace", "survey"]

if TYPE_CHECKING:
    from tmf.io.device_files import read_device
    from tmf.io.masks.reading import read_layout, survey
    from tmf.io.traces.reading import read_trace
else:
    __getattr__, __dir__ = lazy.exports(
        __name__,
        {
            "read_device": "device_files",
            "read_layout": "masks.reading",
            "read_trace": "traces.reading",
            "survey": "masks.reading",
        },
    )
