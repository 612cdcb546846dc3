"""Quantum and classical magnetotransport of ballistic graphene devices, side by side."""

from tmf import presets
from tmf.errors import TmfError, TmfWarning, TooLargeError
from tmf.geometry import Device

__all__ = ["Device", "TmfError", "TmfWarning", "TooLargeError", "presets"]
