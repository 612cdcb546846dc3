"""Whole runs against the first release, each side in a new process. Every ratio is the release's time over today's.

python -m benchmarks.release                         # all rows, in about eight minutes
python -m benchmarks.release readme plain --tree DIR # some rows, with a checkout of the release that is at hand
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tmf
from benchmarks.timing import timed

RELEASE = "dedad3c"
TOLERANCE = 1e-6
ROOT = Path(__file__).parents[1]

_BAR = "tmf.presets.focusing_bar()"
_OUTLINE = (
    "[(0, 0), (1.3, 0), (2.9, 0.37), (4, 0), (4, 2), (0, 2)], [[(1.7, 0.8), (2.2, 0.9), (2.1, 1.25), (1.75, 1.2)]]"
)
_ROUND_HOLES = """
density = 2e11
leads = {left = {box = [-1, 0, 0, 2]}, right = {box = [8, 0, 9, 2]}}
[body]
box = [0, 0, 8, 2]
holes = [
    {circle = [1, 1, 0.5]}, {circle = [2.21, 0.93, 0.51]}, {circle = [3.4, 1.04, 0.47]},
    {circle = [4.6, 0.9, 0.53]}, {circle = [5.83, 1.1, 0.49]}, {circle = [7, 1, 0.45]},
]
"""
# Each has its label, its target, and the arguments of `transmission`.
_SWEEPS = {
    "plain": ("150 fields of the plain bar", 1.5, f"{_BAR}, np.linspace(0, 0.4, 150)"),
    "slanted": (
        "101 fields of the slanted bar with a hole",
        2,
        f"{_BAR}.replace(body=shapely.Polygon({_OUTLINE})), np.linspace(0, 0.4, 101)",
    ),
    "thermal": ("21 fields of the plain bar at 25 K", 2, f"{_BAR}, np.linspace(0, 0.4, 21), temperature=25"),
    "holes": ("the first field of a bar with six round holes", 3, "tmf.read_device('holes.toml'), [0.14]"),
}
_SWEEP = """
import json, resource, time, numpy as np, shapely, tmf
T = tmf.quantum.transmission({}, workers=1).transmission.values
print(json.dumps([time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, T.tolist()]))
"""
_COMPILE = "import tmf; from tmf.quantum.tiles.engine import load_kernels; load_kernels()"
ROWS = ("readme", *_SWEEPS)


@dataclass(frozen=True)
class Side:
    """One version of the package, with a folder for its files and its numba cache."""

    tree: Path
    folder: Path

    def python(self, *arguments: str | Path) -> str:
        """What a new interpreter prints."""
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        variables |= {"PYTHONPATH": str(self.tree), "NUMBA_CACHE_DIR": str(self.folder / "cache")}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=self.folder, env=variables, check=True, text=True, stdout=subprocess.PIPE
        ).stdout

    def readme(self, checkpoint: Path, *flags: str) -> float:
        """The seconds of the README's command. It keeps a checkpoint in any case, so naming one costs nothing."""
        command = "-m", "tmf", "compare", ROOT / "examples/focusing_bar.toml", "--workers", "2", "--checkpoint"
        return timed(lambda: self.python(*command, checkpoint, *flags))[1]


def _readme(old: Side, new: Side) -> Iterator[tuple[str, float]]:
    cold = [side.readme(side.folder / "cold") for side in (old, new)]
    yield from _ratio("the README's command on 2 cores, with an empty cache", 1.5, *cold)
    turns = [side.readme(side.folder / f"warm{turn}") for turn, side in enumerate((old, new, new, old))]
    yield from _ratio("the README's command on 2 cores, warm", 1.7, (turns[0] + turns[3]) / 2, sum(turns[1:3]) / 2)
    kept = (old.folder / "cold").read_bytes()
    for side in old, new:
        new.readme(side.folder / "cold", "-o", str(side.folder / "run.nc"))
    if (old.folder / "cold").read_bytes() != kept:
        raise AssertionError("The release's checkpoint was not resumed without computing.")
    T = [tmf.load(side.folder / "run.nc").transmission.values for side in (old, new)]
    yield "  largest difference in T", _gap(*T)


def _sweep(name: str, old: Side, new: Side) -> Iterator[tuple[str, float]]:
    """On one core, in processor time, from the start of the interpreter."""
    label, target, arguments = _SWEEPS[name]
    seconds, memory, T = zip(*(json.loads(s.python("-c", _SWEEP.format(arguments))) for s in (old, new)), strict=True)
    yield from _ratio(label, target, *seconds)
    yield (
        "  peak memory, today's over the release's" + " (target: at most 1)" * (name == "holes"),
        memory[1] / memory[0],
    )
    yield "  largest difference in T", _gap(*map(np.array, T))


def _ratio(label: str, target: float, old: float, new: float) -> Iterator[tuple[str, float]]:
    yield f"{label} (target: {target:g})", old / new
    yield "  the release (s)", old
    yield "  today (s)", new


def _gap(old: np.ndarray, new: np.ndarray) -> float:
    if not (gap := float(abs(old - new).max())) < TOLERANCE:
        raise AssertionError(f"The release and today's code differ by {gap:.1e} in T.")
    return gap


def figures(rows: Sequence[str], tree: Path | None) -> Iterator[tuple[str, str, float]]:
    """The row, label and value of each figure, as it is measured. Without a `tree`, git exports the release."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if tree is None:
            archive = subprocess.run(
                ["git", "archive", RELEASE, "tmf"], cwd=ROOT, check=True, stdout=subprocess.PIPE
            ).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(tree := folder / "release", filter="data")
        old, new = sides = Side(tree.resolve(), folder / "old"), Side(ROOT, folder / "new")
        for side in sides:
            side.folder.mkdir()
            (side.folder / "holes.toml").write_text(_ROUND_HOLES)
            side.python("-c", "import tmf; tmf.compare" if "readme" in rows else _COMPILE)
        for row in sorted(rows, key=ROWS.index):
            for label, value in _readme(old, new) if row == "readme" else _sweep(row, old, new):
                yield row, label, value


def measure() -> dict[str, float]:
    """Every row."""
    return {f"{row}: {label.strip()}": value for row, label, value in figures(ROWS, None)}


def main() -> None:
    """Print the figures of some rows."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--tree", type=Path, help=f"a checkout of commit {RELEASE}")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    for _, label, value in figures(options.rows or ROWS, options.tree):
        print(f"{value:10.3g}  {label}", flush=True)


if __name__ == "__main__":
    main()
