"""The columns of a measurement: finding the one that a user means, and the unit in its heading."""

import numbers
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from tmf.base.errors import TmfError
from tmf.io import opening

# Letter case is free wherever no laboratory means the other prefix: there are no megatesla.
_UNITS = {
    "T": {"t|teslas?": 1.0, "g|gs|gauss|oe|oersteds?": 1e-4},
    "Ω": {"ω|ohms?|\\\\omega": 1.0},
    "V": {"v|volts?|v ?rms": 1.0},
    "A": {"a|amps?|amperes?|a ?rms": 1.0},
    "K": {"k|kelvins?": 1.0},
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "mega": 1e6, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= {"u": 1e-6, "μ": 1e-6, "micro": 1e-6, "p": 1e-12}
_OTHER_UNITS = re.compile(r"[mμunk]?(?:k|s|sec|hz|m|w|bar|torr)|min|h|deg|°c?|rad|%|a\.u\.|[(\[].*[)\]]", re.I)
_NO_UNIT = {"", "none", "-", "--"}
_TAGS = re.compile(r"\s*\[(?:bwd|fwd|filt|avg|\d+)\]", re.I)  # Nanonis
GATE = re.compile(r"gate|(?<![a-z])(?:[vu][ _]?[btsf]?g|[bt]g)(?![a-z])", re.I)
_SUBSCRIPTED = re.compile(r"[VUIRn][ _][gGtT]")  # V_g is not in gauss


@dataclass(frozen=True)
class Column:
    index: int  # −1 for an axis that has no values of its own
    heading: str = ""
    unit: str = ""  # if the file states it apart from the heading
    label: str = ""  # a second name

    def __str__(self) -> str:
        name = f"{self.heading[:80]!r}" if self.heading else "(no name)"
        return f"{self.index} " * (self.index >= 0) + name + (f" in {self.unit[:20]}" if self.unit else "")

    @property
    def names(self) -> list[str]:
        """What a user may call it, loosest last."""
        bare = [_split(text)[0] for text in (self.heading, self.label)]
        return [self.heading, self.label, f"{self.heading} ({self.unit})" * bool(self.unit), *bare]

    def stated_unit(self, *targets: str) -> str:
        """The unit as the file writes it, or "". One without brackets, as in B_mT, must convert to one of `targets`."""
        for unit in self.unit.strip("()[] "), _split(self.heading)[1], _split(self.label)[1]:
            if unit.lower() not in _NO_UNIT:
                return unit
        for text in self.heading, self.label:
            if "T" in targets and (_SUBSCRIPTED.fullmatch(text) or GATE.match(text)):
                continue
            spaced = re.sub(r"[\s_/,.]+", " ", _normal(text)).partition(" ")[2]
            for word in reversed(re.sub(r"\b([kmunμ]) (?=\w)", r"\1", spaced, flags=re.I).split()):
                if any(factor(word, target) is not None for target in targets) or word == "MOHM":
                    return word
        return ""


def _normal(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _split(heading: str) -> tuple[str, str]:
    """A heading's name and what it has in brackets: the last pair that holds a unit, or else the last innermost one."""
    text = _normal(heading[:300])
    plain = _TAGS.sub(lambda tag: " " * len(tag[0]), text)
    groups = list(re.finditer(r"[(\[{]([^()\[\]{}]*)[)\]}]", plain))
    if not groups:
        return text, ""
    group = next((g for g in reversed(groups) if any(factor(g[1], target) for target in _UNITS)), groups[-1])
    name = text[: group.start()] + text[group.end() :]
    if plain[: group.start()].count("(") > plain[: group.start()].count(")"):  # QTLab: magnet (B(T))
        name = text.partition("(")[0]
    return _normal(name), group[1].strip()


def factor(unit: str, target: str) -> float | None:
    """How many of `target` (T, Ω, V, A or K) make one `unit`, or None if that is not certain."""
    unit = _normal(unit)
    for base, size in _UNITS[target].items():
        if match := re.fullmatch(rf"({'|'.join(_PREFIXES)}) ?(?:{base})", unit.lower()):
            if target == "Ω" and match[1] == "m" and unit[0] == "M":
                return None if "OHM" in unit else 1e6  # in capitals it may be either
            return size * _PREFIXES[match[1]]
    return None


def is_unit(cell: str) -> bool:
    """Whether a cell looks like part of a row of units."""
    return bool(_OTHER_UNITS.fullmatch(_normal(cell))) or any(factor(cell, target) for target in _UNITS)


def listed(columns: list[Column]) -> str:
    return f"The columns are: {opening.listing(map(str, columns), 100)}."


def matching(columns: list[Column], name: str) -> list[Column]:
    """The columns that fit a name best: as it is written, then in any case, then without the unit."""

    def key(text: str) -> str:
        return _normal(text).casefold().replace(" ", "")

    found = [column for column in columns if column.heading == name]
    for rank in range(5):
        found = found or [column for column in columns if key(column.names[rank]) == key(name)]
    return found if key(name) else []


def find(columns: list[Column], given: Any, option: str) -> Column:
    """The column with a name, or an index from 0."""
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral):
        raise TmfError(f"{option} must be a column's name or its index from 0, not {given!r}.")
    found = matching(columns, given) if isinstance(given, str) else []
    if not found and re.fullmatch(r"[0-9]{1,9}", str(given)):
        found = columns[int(given) : int(given) + 1]
    if len(found) == 1:
        return found[0]
    if found:
        raise TmfError(f"{option}={given!r} fits columns {' and '.join(map(str, found))}. Give an index.")
    hint = opening.suggestion(given, (column.heading for column in columns)) if isinstance(given, str) else ""
    raise TmfError(f"{option}={given!r} is not a column.{hint}")
