"""Devices from files: TOML that names a preset, lists polygons or points to a mask, and stored results."""

from tmf.io.device_files.reading import read_device
from tmf.io.device_files.stored_results import is_stored_result

__all__ = ["is_stored_result", "read_device"]
