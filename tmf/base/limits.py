"""The stated limits. Each lies above what users bring, and is checked before any work is spent."""

from tmf.base.errors import TooLargeError

VERTICES = 200_000  # of a device, body and leads together
LEADS = 64
GATES = 32
POTENTIAL_SAMPLES = 1_000_000  # of a sampled potential, which travels with each job
PUDDLES = 5_000_000  # the area round the body over the square of their length
RAYS = 100_000_000  # for each lead and field
SWEEP_POINTS = 1_000_000  # fields × densities × temperatures × samples, and likewise the solves behind them
ATOMS = 100_000_000_000  # the tile engine; the memory limit usually comes first
KWANT_ATOMS = 4_000_000
SOLVE_BYTES = 8 * 2**30  # one quantum solve; a constant, so that every machine picks the same lattice
DEVICE_FILE_BYTES = 20 * 2**20
TRACE_FILE_BYTES = 200 * 2**20
TRACE_LINES = 5_000_000
TRACE_LINE_LENGTH = 100_000  # characters
MASK_FILE_BYTES = 500 * 2**20
MASK_DEPTH = 64  # references inside references
MASK_VERTICES = 5_000_000  # on the chosen layers, once references are expanded


def check(count: float, limit: int, what: str, advice: str) -> None:
    """Refuse `count` of `what` if it is past `limit`, with `advice` on what would fit."""
    if count > limit:
        raise TooLargeError(f"Too many {what}: {count:,.0f}, and the limit is {limit:,}. {advice}")
