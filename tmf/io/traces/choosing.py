"""Which columns of a table hold the field, the signal and the gate, and in which units."""

from typing import Any, NamedTuple

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.io.traces import columns
from tmf.io.traces.columns import Column
from tmf.io.traces.formats import Table

_TARGETS = {"field": "T", "resistance": "Ω", "voltage": "V", "current": "A", "gate": "V", "temperature": "K"}
_EXAMPLES = {"T": "T, mT, Oe or G", "Ω": "ohm, mohm or kohm", "V": "V, mV or uV", "A": "A, uA or nA", "K": "K or mK"}


class Asked(NamedTuple):
    """What the user said of a column, unchecked."""

    column: Any
    unit: Any


class Choice(NamedTuple):
    column: Column
    factor: float  # to the plain unit
    guessed: bool  # from its unit alone


def signal(resistance: Any, voltage: Any, current: Any, resistance_unit: Any, voltage_unit: Any) -> dict[str, Asked]:
    """The resistance, or with a current the voltage."""
    if voltage is not None and resistance is not None:
        raise TmfError("Give resistance or voltage, not both.")
    if current is None and (voltage is not None or voltage_unit is not None):
        raise TmfError("A voltage needs the current too, such as current='100 nA'.")
    if current is None:
        return {"resistance": Asked(resistance, resistance_unit)}
    if resistance_unit is not None:
        raise TmfError("current divides a voltage, whose unit is voltage_unit and not resistance_unit.")
    return {"voltage": Asked(resistance if voltage is None else voltage, voltage_unit)}


def stepped(option: str, column: Any, unit: Any) -> dict[str, Asked]:
    """The gate or the temperature, if it was named."""
    if column is None and unit is not None:
        raise TmfError(f"{option}_unit needs the column too. Name it with {option}=.")
    return {} if column is None else {option: Asked(column, unit)}


def choose(table: Table, asked: dict[str, Asked], current: Any) -> tuple[dict[str, Choice], float]:
    """The column for each option, and the current in A unless that is a column too."""
    amperes = 1.0
    if isinstance(current, str) and (columns.matching(table.columns, current) or current.strip()[:1].isalpha()):
        asked = {**asked, "current": Asked(current, None)}
    elif current is not None and not 1e-15 < abs(amperes := units.number(current, "A", "current")) < 1:
        raise TmfError(f"current is {amperes:g} A. Give it with a unit, such as '100 nA', or as a column's name.")
    named = {
        option: columns.find(table.columns, each.column, option)
        for option, each in asked.items()
        if each.column is not None
    }
    chosen = {}
    for option, each in asked.items():
        column = named.get(option) or _only(table, list(named.values()), option)
        chosen[option] = Choice(column, _factor(table, column, option, each.unit), option not in named)
    return chosen, amperes


def _only(table: Table, taken: list[Column], option: str) -> Column:
    """The one column in use that has a unit of this kind. A gate's is never taken for the signal."""
    target = _TARGETS[option]
    fitting = [column for column in table.columns if columns.factor(column.stated_unit(target), target)]
    fitting = [column for column in fitting if column not in taken] or fitting
    gates = [
        column for column in fitting if option == "voltage" and columns.GATE.search(f"{column.heading} {column.label}")
    ]
    fitting = [column for column in fitting if column not in gates]
    if len(fitting) > 1:  # instruments name channels that are not in use, and record their own settings
        values = [each[np.isfinite(each)] for each in table.glance(fitting)]
        changing = [column for column, each in zip(fitting, values, strict=True) if each.size and np.ptp(each)]
        fitting = changing or fitting
    if len(fitting) == 1:
        return fitting[0]
    cause = f"Columns {', '.join(str(column.index) for column in fitting)} each have" if fitting else "No column has"
    cause = "Only the gate's column has" if gates and not fitting else cause
    raise TmfError(f"{cause} a unit of {option}. Pick one with {option}=, by name or index.")


def _factor(table: Table, column: Column, option: str, unit: Any) -> float:
    """What takes a column to the plain unit of this option."""
    target = _TARGETS[option]
    if unit is not None:
        factor = columns.factor(unit, target) if isinstance(unit, str) else None
        if factor is None:
            raise TmfError(f"{option}_unit is {unit!r}. Give a unit such as {_EXAMPLES[target]}.")
        return factor
    stated = column.stated_unit(target, "V")
    remedy = "Give the current as a number." if option == "current" else f"Pass {option}_unit ({_EXAMPLES[target]})."
    if not stated:
        table.notes[f"Column {column} has no unit, and is read as {target}. {remedy}"] = None
        return 1.0
    if (factor := columns.factor(stated, target)) is not None:
        return factor
    if option == "resistance" and columns.factor(stated, "V"):
        raise TmfError(
            f"Column {column} is in {stated}. Name it with voltage=, and give the current: current='100 nA'."
        )
    raise TmfError(f"The {option} column {column} is in {stated!r}, which does not convert to {target}. {remedy}")
