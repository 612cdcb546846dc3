"""Flights onto pixels: the compiled loop behind a current map."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Floats = NDArray[np.float64]


@compiled(nogil=True, error_model="numpy")
def deposit(flights: Floats, weights: Floats, sums: Floats) -> None:
    """Add each flight's weight times its displacement along x and y, and times its length, to `sums` (y × x × 3).

    A row of `flights` is an arc as `tracer` has it, with a pixel for the unit. It is cut into chords no longer than a
    pixel, and each is shared between the four pixels round its middle.
    """
    rows, columns, _ = sums.shape
    for flight in range(len(flights)):
        pieces = int(flights[flight, 4]) + 1
        length = flights[flight, 4] / pieces
        half_turn = 0.5 * flights[flight, 5] * length
        chord = complex(flights[flight, 2], flights[flight, 3]) * cmath.rect(length, half_turn)
        chord *= math.sin(half_turn) / half_turn if half_turn else 1.0
        point, turn = complex(flights[flight, 0], flights[flight, 1]), cmath.rect(1.0, 2 * half_turn)
        for _ in range(pieces):
            middle = point + 0.5 * chord
            column, row = min(max(int(middle.real), 0), columns - 2), min(max(int(middle.imag), 0), rows - 2)
            right, above = middle.real - column, middle.imag - row
            for up in range(2):
                for across in range(2):
                    share = weights[flight] * (above if up else 1 - above) * (right if across else 1 - right)
                    sums[row + up, column + across, 0] += share * chord.real
                    sums[row + up, column + across, 1] += share * chord.imag
                    sums[row + up, column + across, 2] += share * length
            point += chord
            chord *= turn
