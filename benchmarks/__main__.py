"""Run the benchmarks and print their figures. Run nothing else on the machine meanwhile."""

import argparse
import importlib
import json
import sys
from pathlib import Path

from benchmarks.peer import UnfairPeerError
from tmf.sweeps import workers

NAMES = (
    "peer",
    "release",
    "shapes",
    "sizes",
    "sweeps",
    "maps",
    "billiard",
    "rays",
    "contours",
    "startup",
    "readers",
    "estimates",
    "potentials",
    "fit_traces",
    "fit_map",
    "fit_quantum",
    "fit_hexagon",
)
OUTPUT = Path(__file__).parent / "output"


def main() -> int:
    """The exit status is 1 if a benchmark was refused. One whose two sides disagree on T raises."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; by default all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    OUTPUT.mkdir(exist_ok=True)
    status = 0
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        try:
            with workers.one_blas_thread():
                figures = {label: float(value) for label, value in module.measure().items()}
        except UnfairPeerError as error:
            print(f"  No figure: {error}")
            status = 1
            continue
        print("\n".join(f"  {value:10.3g}  {label}" for label, value in figures.items()), flush=True)
        (OUTPUT / f"{name}.json").write_text(json.dumps(figures, indent=1))
        if hasattr(module, "draw"):
            module.draw(figures, OUTPUT / f"{name}.png")
    return status


if __name__ == "__main__":
    sys.exit(main())
