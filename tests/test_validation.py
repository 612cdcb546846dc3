"""The runner of validation/: its verdicts, its exit code, and that it resumes."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from tmf.classical.billiard import Billiard
from validation import checks, curves, report, wires
from validation.checks import Findings, Tolerance, above, below, falling, near
from validation.runner import main

TENTH = Tolerance(0.1, "a tenth")
GOOD, BAD = near("|x| is 1", 1.05, 1, TENTH), near("y is 1", 1.2, 1, TENTH)


def row(*found, run=None):
    return SimpleNamespace(__doc__="A title.\n\nA note.", run=run or (lambda runs: Findings(Figure(), list(found))))


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (GOOD, "pass"),
        (BAD, "fail"),
        (near("", [1, 2.2], [1, 2], TENTH), "fail"),
        (near("", [], 1, TENTH), "fail"),
        (near("", math.nan, 1, TENTH), "fail"),
        (below("", 0, TENTH), "pass"),
        (below("", [0, math.nan], TENTH), "fail"),
        (above("", 1, TENTH), "pass"),
        (above("", 0, TENTH), "fail"),
        (falling("", [3, 2, 1]), "pass"),
        (falling("", [3, 2, 2]), "fail"),
        (BAD.explained("a misprint", GOOD), "not reproduced"),
        (BAD.explained("a misprint", BAD), "fail"),
        (GOOD.explained("a misprint", GOOD), "pass"),
        (near("", math.nan, 1, TENTH).explained("a misprint", GOOD), "fail"),
    ],
)
def test_verdicts(check, verdict):
    assert check.verdict == checks.worst([GOOD, check]) == verdict


@pytest.mark.parametrize(
    ("script", "code", "printed"),
    [
        (row(GOOD), 0, "expected 1; measured 1.05; tolerance ± 0.1"),
        (row(GOOD, BAD.explained("a misprint", GOOD)), 0, "cause: a misprint"),
        (row(GOOD, BAD), 1, "1 fail"),
        (row(), 1, "1 fail"),
        (row(run=lambda runs: 1 / 0), 1, "ZeroDivisionError"),
    ],
)
def test_only_a_failed_row_fails_the_run_and_the_next_still_runs(script, code, printed, tmp_path, capsys):
    assert main(["--output", str(tmp_path)], {"first": script, "next": row(GOOD)}) == code
    assert printed in capsys.readouterr().out
    assert (tmp_path / "full" / "next.png").exists()


@pytest.mark.parametrize("arguments", [["fig99"], ["--write-docs", "--quick"], ["--write-docs", "fig02"]])
def test_refusals(arguments, tmp_path):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--output", str(tmp_path)], docs=tmp_path)


def test_a_rerun_computes_only_what_is_missing(tmp_path, monkeypatch):
    traced, counts = [], Billiard.counts
    monkeypatch.setattr(Billiard, "counts", lambda *arguments: traced.append(1) or counts(*arguments))

    def points_traced(B, *flags):
        def run(runs):
            runs.classical(wires.wire(1, 2), B, rays=800)
            return Findings(Figure(), [GOOD])

        traced.clear()
        assert main(["--output", str(tmp_path), *flags], {"wire": row(run=run)}) == 0
        return len(traced)

    assert points_traced([0.1, 0.2]) == 2
    assert points_traced([0.1, 0.2, 0.3]) == 1
    assert points_traced([0.1, 0.2, 0.3], "--fresh") == 3


def test_the_docs_keep_their_introduction_and_lose_their_old_tables(tmp_path):
    page = tmp_path / "validation.md"
    page.write_text(f"# Introduction\n\n{report.MARK}\nold tables\n")
    main(["--output", str(tmp_path), "--write-docs"], {"only": row(GOOD)}, tmp_path)
    text = page.read_text("utf-8")
    assert text.startswith("# Introduction") and "old tables" not in text
    assert r"| \|x\| is 1 | 1 | 1.05 | ± 0.1: a tenth | pass |" in text
    assert (tmp_path / "figures" / "validation" / "only.png").exists()


def test_a_summit_is_found_between_the_fields_and_not_on_a_slope():
    B = np.linspace(0, 3, 31)
    curve = xr.DataArray(5 - (B - 0.93) ** 2, {"B": B})
    assert curves.summit(curve, 1, 1) == pytest.approx((0.93, 5), abs=1e-3)
    assert np.isnan(curves.summit(curve, 1, 2)).all()
    assert curves.prominence(curve, 1, 2) == 0
