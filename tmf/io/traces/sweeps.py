"""The sweeps of a line: its runs of rising or falling field."""

import numpy as np
from numpy.typing import NDArray

TURN = 0.02  # of the range of the field: a smaller step back is jitter, not a new sweep


def numbered(B: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The number of each row's sweep, and for each sweep whether the field rises. A turning point ends its sweep."""
    fields, step = B.tolist(), TURN * np.ptp(B)
    first = int(np.argmax(np.maximum.accumulate(B) - np.minimum.accumulate(B) > step))
    ends: list[int] = []
    signs, extreme = [1 if B[first] > B[0] else -1], first
    for row in range(first, len(fields)):
        gain = signs[-1] * (fields[row] - fields[extreme])
        if gain > 0 or (gain == 0 and row == len(fields) - 1):
            extreme = row
        elif gain < -step:
            # A turning point that was measured twice gives one row to each sweep.
            before = abs(fields[extreme] - fields[extreme - 1]) if extreme > (ends[-1] + 1 if ends else 0) else step
            ends.append(extreme - int(10 * before < min(step, abs(fields[extreme + 1] - fields[extreme]))))
            signs.append(-signs[-1])
            extreme = row
    ends.append(len(fields) - 1)
    starts = [0, *(end + 1 for end in ends[:-1])]
    # A single jump back is no sweep: it lands on the first row of the next one.
    real = [
        n for n in range(len(ends)) if n in (0, len(ends) - 1) or ends[n] > starts[n] or ends[n - 1] == starts[n - 1]
    ]
    lengths = np.diff([-1, *(ends[n] for n in real)])
    return np.repeat(np.arange(len(real)), lengths), np.array(signs)[real] > 0


def is_shuffled(number: NDArray[np.int64]) -> bool:
    """Whether rows with these numbers of sweeps turn so often that they cannot be in the order of measurement."""
    return bool(number[-1] > 1 and len(number) < 3 * (number[-1] + 1))


def runs(B: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """The fields of each sweep. Shuffled rows count as one."""
    number, _ = numbered(B)
    return [B] if is_shuffled(number) else np.split(B, np.flatnonzero(np.diff(number)) + 1)


def directions(B: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each row, whether the field rises. Shuffled rows all count as rising."""
    number, rising = numbered(B)
    return rising[number] | is_shuffled(number)
