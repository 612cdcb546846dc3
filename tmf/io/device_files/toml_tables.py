"""From the text of a device file to tables with known keys, and what to tell a user who mistyped."""

import inspect
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from tmf.base import limits
from tmf.base.errors import TmfError
from tmf.device.description import Device
from tmf.io import opening

_SPACES = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " ") | dict.fromkeys([0x200B, 0x2060], "")


def parse(text: str) -> dict[str, Any]:
    """The table in a file's text, with its keys folded."""
    # Both checks come first because the parser is slow: linear in vertices, and quadratic in the parts of a key.
    limits.check(text.count("],"), limits.VERTICES, "vertices", "Simplify the outlines.")
    if re.search(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*+){30}""", text):
        raise TmfError("A key has more than 30 dotted parts. The deepest in a device file is leads.NAME.box.")
    try:
        return folded(tomllib.loads(_with_plain_spaces(text)))
    except TmfError:
        raise
    except RecursionError:
        raise TmfError("Its brackets are nested too deeply. A polygon is a list of [x, y] pairs.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise TmfError(f"Not valid TOML: {error}. The line reads {line[:100]!r}.{_syntax_hint(line)}") from None


def _with_plain_spaces(text: str) -> str:
    """Text that is pasted from a web page or a word processor has spaces that TOML refuses. Quotes keep theirs."""
    if not any(chr(code) in text for code in _SPACES):
        return text
    return re.sub(r""""[^"\n]*"|'[^'\n]*'|([^"'\n]+)""", lambda m: m[1].translate(_SPACES) if m[1] else m[0], text)


def _syntax_hint(line: str) -> str:
    hints = {
        "[“”‘’„]": 'Use straight quotes, as in width = "2 um".',
        "[−–]": "It holds a typographic dash; type a plain one.",
        r"=\s*-?\d+,\d": "Write decimals with a point, as in 0.37.",
        r"(?<![\d.])\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.37 or 2.0.",
        r'"[^"]*\\': "Write a path with forward slashes, or in single quotes.",
        r"=\s*\(|\[\s*\(": "Write lists in square brackets, as in [2, 1].",
        r"=\s*(?:[-+.\d]+(?:[eE][-+]?\d+)?\s*)?(?![eE][-+]?\d)[^\W\d]": 'Text and units need quotes: width = "2 um".',
        r"^\s*\w+\s*:": "Write key = value.",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line[:200])), "")


def fold(word: str) -> str:
    """A key or a preset's name as the code spells it."""
    return re.sub(r"[\s-]+", "_", word.strip().lower())


def folded(table: dict[str, Any]) -> dict[str, Any]:
    """A table with each of its keys folded."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if fold(key) in result:
            raise TmfError(f"The key {fold(key)!r} is given twice, the second time as {key!r}.")
        result[fold(key)] = value
    return result


def keywords(*functions: Callable[..., Any]) -> list[str]:
    """The options of some functions, which are the keys of a file."""
    parameters = (p for function in functions for p in inspect.signature(function).parameters.values())
    return list(dict.fromkeys(p.name for p in parameters if p.kind is p.KEYWORD_ONLY))


def check_keys(table: dict[str, Any], accepted: Collection[str], owner: str) -> None:
    """Refuse a key that the `owner` of a table does not take."""
    for key in table:
        if key not in accepted:
            if key in keywords(Device):
                hint = " A key of the whole device must come before the first [table] of the file."
            else:
                hint = opening.suggestion(key, [*accepted, "format_version"])
            raise TmfError(f"{owner} has no key {key[:100]!r}.{hint} It takes {', '.join(accepted)}.")


def subtable(value: Any, accepted: Collection[str], owner: str, example: str) -> dict[str, Any]:
    """A table within the file, with its keys folded and checked."""
    if not isinstance(value, dict):
        raise TmfError(f"{owner} must be a table, such as {example}, not {value!r:.80}.")
    check_keys(table := folded(value), accepted, owner)
    return table


def path(value: Any, key: str, example: str, folder: Path) -> Path:
    """Another file that the device file names, which is looked for from the device file's `folder`."""
    if not isinstance(value, str):
        raise TmfError(f'{key} must be a path in quotes, such as {key} = "{example}", not a {type(value).__name__}.')
    value = value.replace("\\", "/")
    return Path(value) if value.startswith("~/") else folder / value
