"""Readers of the files that users bring: device files, lithography masks and measured traces."""

from typing import TYPE_CHECKING

from tmf import lazy

__all__ = ["read_device", "read_layout", "read_trace", "survey"]

if TYPE_CHECKING:
    from tmf.io.devices import read_device
    from tmf.io.layouts import read_layout, survey
    from tmf.io.traces import read_trace
else:
    __getattr__, __dir__ = lazy.exports(
        __name__, {"read_device": "devices", "read_layout": "layouts", "read_trace": "traces", "survey": "layouts"}
    )
