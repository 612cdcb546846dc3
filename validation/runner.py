"""The command: run the rows that were asked for, print their checks, and save their figures."""

import argparse
import time
import traceback
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType

import matplotlib
import matplotlib.pyplot as plt

from tmf.sweeps.workers import one_blas_thread
from validation import report
from validation.checks import FAIL, Check, worst
from validation.rows import ROWS
from validation.runs import Runs

_HERE = Path(__file__).resolve().parent


def main(
    arguments: Sequence[str] | None = None, rows: Mapping[str, ModuleType] = ROWS, docs: Path = _HERE.parent / "docs"
) -> int:
    """Run the command, and give its exit code: 1 if a check failed."""
    options = _parse(arguments, rows)
    matplotlib.use("agg")
    folder = options.output / ("quick" if options.quick else "full")
    runs = Runs(folder / "checkpoints", options.quick)
    folder.mkdir(parents=True, exist_ok=True)
    if options.fresh:
        runs.forget()
    finished = []
    for name in dict.fromkeys(options.rows or rows):
        start = time.perf_counter()
        finished.append(_run(name, rows[name], runs, folder))
        print(f"{report.as_text(finished[-1])}\n  ({time.perf_counter() - start:.0f} s)\n", flush=True)
    verdicts = Counter(worst(row.checks) for row in finished)
    print(f"Rows: {', '.join(f'{count} {verdict}' for verdict, count in verdicts.items())}. Figures are in {folder}.")
    if options.write_docs:
        report.write_docs(finished, docs)
    return int(FAIL in verdicts)


def _run(name: str, script: ModuleType, runs: Runs, folder: Path) -> report.Row:
    title, _, notes = (script.__doc__ or name).partition("\n")
    picture = folder / f"{name}.png"
    picture.unlink(missing_ok=True)
    try:
        with one_blas_thread():  # more only fight the workers for the cores
            figure, checks = script.run(runs)
        figure.savefig(picture, dpi=100)
    except Exception as error:  # the rows after it may take half an hour, and should not be lost with it
        traceback.print_exc()
        checks = [Check("The script runs", "no error", f"{type(error).__name__}: {error}", "exact", "", FAIL)]
    finally:
        plt.close("all")
    return report.Row(name, title.removesuffix("."), notes.strip(), checks, picture)


def _parse(arguments: Sequence[str] | None, rows: Mapping[str, ModuleType]) -> argparse.Namespace:
    about = "Redraw the paper's figures and the textbook limits, and check each claim."
    parser = argparse.ArgumentParser(prog="python -m validation", description=about)
    parser.add_argument("rows", nargs="*", help=f"by default all: {', '.join(rows)}")
    parser.add_argument("--quick", action="store_true", help="run a smaller form of each row")
    parser.add_argument("--fresh", action="store_true", help="delete the saved points first, as after editing tmf")
    parser.add_argument("--output", type=Path, default=_HERE / "output", help="the folder for figures and saved points")
    parser.add_argument("--write-docs", action="store_true", help="put the tables and figures into docs/validation.md")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.rows if name not in rows]:
        parser.error(f"There is no row {unknown[0]!r}. The rows are {', '.join(rows)}.")
    if options.write_docs and (options.quick or options.rows):
        parser.error("--write-docs records a full run, so it takes neither rows nor --quick.")
    return options
