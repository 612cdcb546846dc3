"""What a new process costs: the import, and what a second run of a command compiles."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import in_turns

SMALL_BAR = """
preset = "focusing_bar"
width = 0.04
spacing = 0.02
probe_width = 0.008
left = 0.02
right = 0.02
density = 5e12
"""


def _python(*arguments: str, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment | variables, check=True, capture_output=True, text=True).stdout


def measure() -> dict[str, float]:
    """With NUMBA_DEBUG_CACHE, numba reports each kernel that it loads and each that it has had to compile."""
    imports = {
        "xarray": "import xarray",
        "tmf": "import tmf",
        "tmf and tmf.compare": "import tmf; tmf.compare",
    }
    seconds = in_turns({name: lambda code=code: _python("-c", code) for name, code in imports.items()}, rounds=5)
    figures = {f"import {name}, over xarray": seconds[name] / seconds["xarray"] for name in list(imports)[1:]}
    with tempfile.TemporaryDirectory() as folder:
        device = Path(folder, "small.toml")
        device.write_text(SMALL_BAR)
        for command in ["info"], ["compare", "-B", "0:20:5", "--workers", "1"]:
            arguments = ["-m", "tmf", command[0], str(device), *command[1:]]
            _python(*arguments)
            report = _python(*arguments, NUMBA_DEBUG_CACHE="1")
            figures[f"second tmf {command[0]}: kernels loaded"] = report.count("data loaded from")
            figures[f"second tmf {command[0]}: kernels compiled"] = report.count("data saved to")
    return figures
