"""What the commands' flags share: how their values are read, and the flags of where to run."""

import argparse
from typing import Any

import numpy as np

from tmf.base import units
from tmf.base.errors import TmfError
from tmf.sweeps.axes import check_points


def running_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--seed", type=number, help="of everything random (0)")
    add("--workers", type=number, metavar="N", help="the most local workers (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="compute on the Dask cluster whose scheduler is there")
    add("--checkpoint", metavar="FILE", help="keep finished points there, and resume from them")
    add("--progress", action=argparse.BooleanOptionalAction, help="show the time left (in a terminal)")


def sweep(unit: str, text: str) -> Any:
    try:
        if ":" not in text:
            return units.array(items(text) if "," in text else text, unit, "a value", infinite=unit == "um")
        if text.count(":") != 2:
            raise TmfError(f"A range is FIRST:LAST:COUNT, such as -0.1:0.4:101, not {text!r}.")
        first, last, count = text.split(":")
        check_points(size := units.count(number(count), "COUNT in FIRST:LAST:COUNT", 2))
        ends = units.array([first, last], unit, "a value")
    except TmfError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    # Rounded, so that opposite fields are exact opposites, and a longer range meets a checkpoint's points again.
    return np.round(np.linspace(ends[0], ends[1], size), 12 - int(np.log10(max(abs(ends).max(), 1e-20))))


def number(text: str) -> float:
    try:
        return int(text) if text.strip().lstrip("-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def whole_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def pair(text: str) -> tuple[int | str, ...]:
    if len(both := items(text)) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not two values with a comma between them")
    return tuple(map(whole_or_text, both))
