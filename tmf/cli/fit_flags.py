"""The flags of `tmf fit`."""

import argparse

from tmf.cli import flag_types


def add(parser: argparse.ArgumentParser) -> None:
    """Give a parser the flags."""
    parser.add_argument("device", help="a TOML device file, whose values are the start")
    parser.add_argument("trace", help="the measured R(B)")
    parser.add_argument("--parameters", type=flag_types.items, metavar="A,B", help="what to fit (density,specularity)")
    parser.add_argument("--temperature", metavar="K", help="of the measurement (0)")
    parser.add_argument("--plot", metavar="FILE", help="draw the data under the fitted curve")
    parser.add_argument("--quantum", action="store_true", help="add the fitted device's quantum curve to it")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the data, the fit and the residuals as .csv")
    parser.add_argument("--rays", type=flag_types.number, metavar="N", help="for each lead and curvature (100000)")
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
    for quantity in "field", "resistance", "voltage":
        flag(f"--{quantity}-unit", metavar="UNIT", help="overrides the file's")
    flag("--sweep", type=flag_types.whole_or_text, help="keep only up, down, or the sweep with this number from 0")
    for doubt in "encoding", "separator", "decimal":
        flag(f"--{doubt}", help="only if the file leaves it in doubt")
    flag_types.running_flags(parser)
