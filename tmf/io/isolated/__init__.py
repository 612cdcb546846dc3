"""Reading a binary file in a process of its own.

On a damaged file gdstk can overrun its buffers and HDF5 can loop for ever, so neither runs in the user's interpreter.
The other modules here run in that process, and import nothing from `tmf` so that it starts quickly.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError

_FOLDER = Path(__file__).parent
_SECONDS = 30  # and 10 more for each MB: only a reader that is stuck takes so long


def read(reader: str, file: Path, kind: str, limit: int) -> tuple[dict[str, Any], NDArray[np.float64]]:
    """What the function `read` in the script `reader` returns for a file of this `kind`: a description and numbers."""
    size = file.stat().st_size
    seconds, memory = _SECONDS + size / 1e5, 2**31 + 200 * size
    try:
        process = subprocess.run(
            [sys.executable, "-P", _FOLDER / "child.py", _FOLDER / reader, file, kind, str(limit), str(memory)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            timeout=seconds,
            env={
                **os.environ,
                "OPENBLAS_NUM_THREADS": "1",
                "PYTHONPATH": os.pathsep.join(str(entry) for entry in sys.path if entry),
            },
        )
    except subprocess.TimeoutExpired:
        raise TmfError(f"The {kind} file seems damaged: its reader was stuck after {seconds:.0f} s.") from None
    if process.returncode:
        raise TmfError(
            f"The {kind} file is damaged, or needs too much memory: its reader crashed (status {process.returncode})."
        )
    header, _, numbers = process.stdout.partition(b"\n")
    content = json.loads(header)
    if "error" in content:
        raise TmfError(f"The {kind} file is damaged or cut short: {content['error'][:200]}")
    return content, np.frombuffer(numbers)
