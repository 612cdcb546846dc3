"""A check holds a measured value to an expected one, and gives the verdict. NaN never passes."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

PASS, NOT_REPRODUCED, FAIL = "pass", "not reproduced", "fail"


class Tolerance(NamedTuple):
    """How far off a value may be, and why that far."""

    size: float
    reason: str

    def times(self, factor: float) -> "Tolerance":
        """The same tolerance in other units."""
        return Tolerance(self.size * float(factor), self.reason)


@dataclass(frozen=True)
class Check:
    """One line of the table."""

    claim: str
    expected: str
    measured: str
    tolerance: str
    reason: str
    verdict: str
    cause: str = ""

    def explained(self, cause: str, evidence: "Check") -> "Check":
        """A miss of the paper's claim becomes "not reproduced", but only while the evidence for its cause passes."""
        if self.verdict == FAIL and evidence.verdict == PASS and "nan" not in self.measured:
            return dataclasses.replace(self, verdict=NOT_REPRODUCED, cause=cause)
        return self


class Findings(NamedTuple):
    """What a row's script hands back."""

    figure: Figure
    checks: list[Check]


def near(claim: str, measured: Any, expected: Any, tolerance: Tolerance, unit: str = "") -> Check:
    """Each measured value is within the tolerance of the expected one."""
    holds = abs(np.asarray(measured, float) - np.asarray(expected, float)) <= tolerance.size
    allowed = f"± {float(f'{tolerance.size:.2g}'):g} {unit}".strip() if tolerance.size else "exact"
    return Check(claim, _text(expected, unit), _text(measured, unit), allowed, tolerance.reason, _verdict(holds))


def equal(claim: str, measured: Any, expected: Any) -> Check:
    """Counts agree exactly."""
    return near(claim, measured, expected, Tolerance(0, ""))


def below(claim: str, measured: Any, limit: Tolerance, unit: str = "") -> Check:
    """Each measured value is less than the limit."""
    holds = np.asarray(measured, float) < limit.size
    return Check(claim, f"< {_text(limit.size, unit)}", _text(measured, unit), "bound", limit.reason, _verdict(holds))


def above(claim: str, measured: Any, limit: Tolerance, unit: str = "") -> Check:
    """Each measured value is more than the limit."""
    holds = np.asarray(measured, float) > limit.size
    return Check(claim, f"> {_text(limit.size, unit)}", _text(measured, unit), "bound", limit.reason, _verdict(holds))


def falling(claim: str, measured: Any, unit: str = "") -> Check:
    """Each measured value is less than the one before."""
    return Check(claim, "falling", _text(measured, unit), "strictly", "", _verdict(np.diff(measured) < 0))


def worst(checks: Iterable[Check]) -> str:
    """The verdict of a row. One that checks nothing fails."""
    return max((check.verdict for check in checks), key=[PASS, NOT_REPRODUCED, FAIL].index, default=FAIL)


def _verdict(holds: Any) -> str:
    return PASS if np.size(holds) and np.all(holds) else FAIL


def _text(values: Any, unit: str) -> str:
    numbers = (f"{value + 0:.{4 if abs(value) >= 1 else 3}g}" for value in np.ravel(np.asarray(values, float)))
    return f"{', '.join(numbers)} {unit}".strip()
