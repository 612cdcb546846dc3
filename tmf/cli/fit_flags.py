"""The flags of `tmf fit`."""

import argparse

from tmf.cli import flag_types


def add(parser: argparse.ArgumentParser) -> None:
    """Give a parser the flags."""
    parser.add_argument("device", help="a TOML device file, whose values are the start")
    parser.add_argument("trace", help="the measured R(B), or a map of it over the gate voltage")
    parser.add_argument("--plot", metavar="FILE", help="draw the data, the fit and the residuals")
    parser.add_argument("--quantum", action="store_true", help="add the fitted device's quantum curve to it")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the data, the fit and the residuals as .csv")
    flag = parser.add_argument_group("fit").add_argument
    flag(
        "--parameters",
        type=flag_types.items,
        metavar="A,B",
        help="what to fit (density,specularity; with --gate, density_per_volt,neutrality_voltage,specularity)",
    )
    flag(
        "--bounds",
        type=_named_range,
        action="append",
        metavar="NAME=LOW:HIGH",
        help="the range in which to search a parameter; repeat it for others",
    )
    flag("--background", type=flag_types.number, metavar="DEGREE", help="fit a polynomial in B under each line")
    flag("--absolute", action="store_true", help="add a term in |B| to the background")
    flag("--window", type=_range, metavar="LOW:HIGH", help="the fields to fit, in T; either end may be empty")
    flag("--temperature", metavar="K", help="of the measurement (that of --temperature-column, or 0)")
    flag("--rays", type=flag_types.number, metavar="N", help="for each lead and curvature (100000)")
    flag = parser.add_argument_group("gate", "To print the density per volt that the dielectric gives.").add_argument
    flag("--thickness", type=flag_types.items, metavar="A,B", help="of each layer, such as 285nm,30nm")
    flag("--permittivity", type=flag_types.items, metavar="A,B", help="of each layer, such as 3.9,3.4")
    flag = parser.add_argument_group("trace", "A column is its name, or its index from 0.").add_argument
    flag("--field", type=flag_types.whole_or_text, metavar="COLUMN", help="needed if several columns are fields")
    flag(
        "--resistance",
        type=flag_types.whole_or_text,
        metavar="COLUMN",
        help="needed if several columns are resistances",
    )
    flag("--voltage", type=flag_types.whole_or_text, metavar="COLUMN", help="lock-in volts, in place of --resistance")
    flag("--current", help="what divides the volts: 100nA, or the name of a column")
    flag("--gate", type=flag_types.whole_or_text, metavar="COLUMN", help="of a map; rows or columns for a matrix")
    flag("--temperature-column", type=flag_types.whole_or_text, metavar="COLUMN", help="the measured temperature")
    flag("--sheet", type=flag_types.whole_or_text, help="of an xlsx file, if several hold data")
    for quantity in "field", "resistance", "voltage", "gate", "temperature":
        flag(f"--{quantity}-unit", metavar="UNIT", help="overrides the file's")
    flag("--sweep", type=flag_types.whole_or_text, help="keep only up, down, or the sweep with this number from 0")
    for doubt in "encoding", "separator", "decimal":
        flag(f"--{doubt}", help="only if the file leaves it in doubt")
    flag_types.running_flags(parser)


def _range(text: str) -> tuple[str | None, str | None]:
    ends = text.split(":" if ":" in text else ",")
    if len(ends) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range LOW:HIGH, such as 0:0.4")
    return ends[0].strip() or None, ends[1].strip() or None


def _named_range(text: str) -> tuple[str, tuple[str | None, str | None]]:
    name, equals, ends = text.partition("=")
    if not equals or None in (pair := _range(ends)):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=LOW:HIGH, such as density=2e11:6e11")
    return name.strip(), pair
