"""The first bytes of the binary formats."""

from tmf.io.masks.formats import BINARY_MAGIC as MAGIC

__all__ = ["MAGIC"]
