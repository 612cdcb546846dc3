"""Flights onto pixels: the compiled loop behind a current map."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from tmf.base.compiling import compiled

Floats = NDArray[np.float64]


@compiled(nogil=True, error_model="numpy")
def deposit(flights: Floats, weights: Floats, delays: Floats, moments: NDArray[np.complex128], dwell: Floats) -> None:
    """Add each flight's weight times its displacement, as x + iy, to `moments` (y × x), whose pixels are the unit.

    Its length times its delay goes to `dwell`. A row of `flights` is an arc as `tracer` has it. It is cut into chords
    no longer than a pixel, and each is shared between the four pixels round its middle.
    """
    rows, columns = moments.shape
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
            right, moment = middle.real - column, weights[flight] * chord
            above = (middle.imag - row) * moment
            for shift, part in (0, moment - above), (1, above):
                moments[row + shift, column] += part - right * part
                moments[row + shift, column + 1] += right * part
            above_time = (middle.imag - row) * (time := length * delays[flight])
            for shift, spent in (0, time - above_time), (1, above_time):
                dwell[row + shift, column] += spent - right * spent
                dwell[row + shift, column + 1] += right * spent
            point += chord
            chord *= turn
