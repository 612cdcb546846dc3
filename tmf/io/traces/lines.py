"""The lines of a map: the rows that share a gate voltage, a temperature and whatever else was stepped."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tmf.base.errors import TmfError
from tmf.io import opening
from tmf.io.traces import columns, levels, sweeps
from tmf.io.traces.columns import Column
from tmf.io.traces.levels import Floats, Integers, Levels, Scatter

UNITS = {"gate": "V", "temperature": "K"}
_SCATTER = {"gate": Scatter(0.01, 0.002), "temperature": Scatter(0.02, 0.02), "": Scatter(0, 0.002)}
_TEMPERATURE = re.compile(r"temp|^t(?:mc|sample|[^a-z]|$)", re.I)
# These step from sweep to sweep without changing the sample.
_BOOKKEEPING = re.compile(
    r"(?<![a-z])(?:sweeps?|scans?|runs?|reps?|repe\w+|cycles?|loops?|pass|dir|direction|up|down|index|counter|status|"
    r"time\w*|date|rate|range|gain|sens\w*ity|magnet|heater|level|pressure|readings)(?![a-z])",
    re.I,
)


@dataclass
class Lines:
    """The line of each row, as it is refined by one column after another. `notes` gathers the warnings."""

    B: Floats
    notes: dict[str, None]
    held: dict[str, Floats] = field(default_factory=dict)  # the gate and the temperature of each row's line
    unasked: list[Column] = field(default_factory=list)  # the other columns that were found to be stepped

    def __post_init__(self) -> None:
        self._number = np.zeros(len(self.B), np.int64)  # −1 for a row on no line

    def split_by(self, name: str, column: Column, values: Floats) -> None:
        """Split the lines by the column that the user gave as the gate or the temperature."""
        found, unit = levels.find(values, self.B, _SCATTER[name]), UNITS[name]
        if found is None:
            raise TmfError(
                f"The {name} in column {column} runs from {values.min():g} to {values.max():g} {unit}, but is not "
                f"held at any value while the field is swept. Name the column that was stepped, or leave {name}= out."
            )
        self.held[name] = held = found.values[found.number]
        off = np.where(found.number < 0, 0, abs(values - held))
        if found.binned:
            self.notes[
                f"The {name} in column {column} was swept through no fixed values. Its rows are sorted into "
                f"{len(found.values)} lines, and lie up to {off.max():.2g} {unit} from their line's {name}."
            ] = None
        elif (far := off > _SCATTER[name].at(held)).mean() > 0.01:
            self.notes[
                f"The {name} in column {column} strays by up to {off[far].max():.2g} {unit} within a line. "
                "Each line is given the median of its readings."
            ] = None
        self._refine(found.number)

    def suspects(self, others: list[Column]) -> list[Column]:
        """The columns that may have been stepped too: gates and temperatures, and any if a line repeats its fields."""
        named = [column for column in others if _kind(column)[0]]
        plain = [column for column in others if column not in named and not _BOOKKEEPING.search(column.heading)]
        return named + plain if self._repeats_fields() else named

    def _repeats_fields(self) -> bool:
        for rows in self.rows():
            B = self.B[rows]
            steps = abs(np.diff(B))
            if len(B) > 3 and (steps.sum() > 1.04 * np.ptp(B) or np.quantile(steps, 0.25) <= 0.2 * steps.mean()):
                return True
        return False

    def split_unasked(self, others: Iterable[tuple[Column, Floats]]) -> None:
        """Split the lines by any of the other columns that was evidently stepped."""
        for column, values in others:
            kind, factor = _kind(column)
            known = np.isfinite(values)
            if known.mean() < 0.9 or (self.unasked and not kind and not self._repeats_fields()):
                continue
            found = levels.find(factor * values[known], self.B[known], _SCATTER[kind])
            if found is None or len(found.values) < 2:
                continue
            if not _is_evident(found, factor * values[known], self.B[known], kind):
                if kind and kind not in self.held and not self.unasked:
                    self.notes[
                        f"Column {column} runs from {found.values[0]:g} to {found.values[-1]:g} {UNITS[kind]}. "
                        f"If it was stepped, pass {kind}= to keep the lines apart."
                    ] = None
                continue
            number, before = np.full(len(values), -1), self._number
            number[known] = found.number
            self._refine(number)
            if self._number.max() <= before.max():
                self._number = before
            else:
                self.unasked.append(column)

    def _refine(self, level: Integers) -> None:
        on_line = (self._number >= 0) & (level >= 0)
        pairs = (self._number * (level.max() + 1) + level)[on_line]
        _, first, number = np.unique(pairs, return_index=True, return_inverse=True)
        self._number = np.full(len(level), -1)
        self._number[on_line] = np.argsort(np.argsort(first))[number]

    def rows(self) -> list[Integers]:
        """The rows of each line along which the field changes. Lines and rows keep the order of the file."""
        order = np.argsort(self._number, kind="stable")
        lines = np.split(order, np.cumsum(np.bincount(self._number + 1))[:-1])[1:]
        return [rows for rows in lines if np.ptp(self.B[rows])]

    def numbered(self) -> tuple[Integers, Integers, Integers, NDArray[np.bool_]]:
        """The rows line after line, the line and the sweep of each, and for each sweep whether the field rises."""
        if not (lines := self.rows()):
            raise TmfError("The field changes along none of the lines. Check which columns are the field and the gate.")
        if lost := len(self.B) - sum(map(len, lines)):
            self.notes[f"{lost} rows lie between the lines of the map, or alone on one, and are left out."] = None
        numbers, rising = zip(*(sweeps.numbered(self.B[rows]) for rows in lines), strict=True)
        sizes, before = list(map(len, lines)), np.cumsum([0, *map(len, rising[:-1])])
        line = np.repeat(np.arange(len(lines)), sizes)
        return np.concatenate(lines), line, np.concatenate(numbers) + before[line], np.concatenate(rising)

    def warn_of_unasked(self, count: int) -> None:
        """Say that the file holds `count` lines that the user did not tell apart."""
        if self.unasked and count > 1:
            self.notes[
                f"This is a map: the values also run along {opening.listing(map(str, self.unasked))}. Its {count} "
                "lines are kept apart. Name that column with gate= or temperature=, or pick one sweep with sweep=."
            ] = None


def carried_down(values: Floats) -> Floats:
    """A column that has a value only in the first row of each block, as with merged cells, with the rest filled in."""
    known = ~np.isnan(values)
    if not known[:1].any() or known.mean() > 0.5:
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def _kind(column: Column) -> tuple[str, float]:
    """Whether a column seems to be a "gate" or a "temperature", and the factor that takes it to V or K."""
    if column.index < 0:
        return "", 1.0
    for kind, name in ("gate", columns.GATE), ("temperature", _TEMPERATURE):
        unit = column.stated_unit(UNITS[kind])
        factor = columns.factor(unit, UNITS[kind])
        named = any(name.search(text) for text in (column.heading, column.label))
        if (named and (factor or not unit)) or (factor and kind == "temperature"):
            return kind, factor or 1.0
    return "", 1.0


def _is_evident(found: Levels, values: Floats, B: Floats, kind: str) -> bool:
    """Whether levels are too clear to be the digits of a reading, or a function of the field."""
    if found.binned:
        return bool(kind)
    on_line = found.number >= 0
    number, off = found.number[on_line], abs(values - found.values[found.number])[on_line]
    fields = np.unique(B[on_line], return_inverse=True)[1]
    different = np.bincount(np.unique(number * len(B) + fields) // len(B))
    if np.median(different[number]) < 3 or np.median(off) > 0.15 * np.median(np.diff(found.values)):
        return False
    low, high = np.full(len(different), np.inf), np.full(len(different), -np.inf)
    np.minimum.at(low, number, B[on_line])
    np.maximum.at(high, number, B[on_line])
    if not kind and (high - low).sum() < 1.5 * np.ptp(B):  # as for a meter that changes its range in mid-sweep
        return False
    wide = np.ptp(found.values) > levels.DRIFT * _SCATTER[kind].at(np.median(values))
    return found.regular or bool(kind and wide)
