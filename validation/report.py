"""The checks of a run, as text for a terminal and as the tables of docs/validation.md."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from validation.checks import Check, worst

MARK = "<!-- python -m validation --write-docs writes everything below this line. -->"


class Row(NamedTuple):
    """A row that has run. The title and the notes are its script's docstring."""

    name: str
    title: str
    notes: str
    checks: list[Check]
    picture: Path


def as_text(row: Row) -> str:
    """A row for the terminal."""
    lines = [f"{row.name}: {row.title}"]
    for check in row.checks:
        lines.append(f"  {check.verdict:<15} {check.claim}")
        lines.append(f"{'':18}expected {check.expected}; measured {check.measured}; tolerance {check.tolerance}")
        if check.cause:
            lines.append(f"{'':18}cause: {check.cause}")
    return "\n".join(lines)


def write_docs(rows: Sequence[Row], docs: Path) -> None:
    """Replace what follows the mark in validation.md, and copy the figures beside it."""
    page, figures = docs / "validation.md", docs / "figures" / "validation"
    figures.mkdir(parents=True, exist_ok=True)
    for row in rows:
        if row.picture.exists():
            with Image.open(row.picture) as image:  # a palette makes the file a third of the size
                image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(figures / row.picture.name)
    lines = [page.read_text("utf-8").partition(MARK)[0] + MARK, "", "## Verdicts", ""]
    lines += [_cells("Row", "Subject", "Verdict", "Checks"), "|---" * 4 + "|"]
    for row in rows:
        counts = Counter(check.verdict for check in row.checks)
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        lines.append(_cells(f"[`{row.name}`](#{row.name})", row.title, worst(row.checks), tally))
    for row in rows:
        lines += _section(row)
    page.write_text("\n".join(lines) + "\n", "utf-8")


def _section(row: Row) -> list[str]:
    lines = ["", f"## {row.name}", "", f"**{row.title}.**", row.notes, ""]
    lines += [f"![{row.title}](figures/validation/{row.picture.name})", ""]
    lines += [_cells("Claim", "Expected", "Measured", "Tolerance", "Verdict"), "|---" * 5 + "|"]
    for check in row.checks:
        tolerance = f"{check.tolerance}: {check.reason}".removesuffix(": ").removeprefix("bound: ")
        lines.append(_cells(check.claim, check.expected, check.measured, tolerance, check.verdict))
    for cause in dict.fromkeys(check.cause for check in row.checks if check.cause):
        lines += ["", f"**Not reproduced.** {cause}"]
    return lines


def _cells(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
