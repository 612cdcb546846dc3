"""Numbers and tables as a person reads them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def table(rows: Sequence[Sequence[str]], *, names: int = 1) -> str:
    """Aligned columns. The first `names` hold words and go to the left; the rest hold numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * names + ">" * (len(widths) - names)
    lines = ("  ".join(f"{cell:{side}{w}}" for cell, side, w in zip(row, sides, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def span(values: ArrayLike, digits: int = 4) -> str:
    """One value, or the smallest and the largest of several."""
    low, high = (f"{value:.{digits}g}" for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def duration(seconds: float) -> str:
    """A time to two digits, in a unit that suits it."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{_two_digits(seconds / size)} {unit}"
    return f"{_two_digits(seconds)} s"


def memory(size: float) -> str:
    """Bytes to two digits."""
    return f"{_two_digits(size / 1e9)} GB" if size >= 1e9 else f"{_two_digits(size / 1e6)} MB"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
