"""The commands' flags. Each has the name of the Python option that it sets, and one left out keeps that default."""

import argparse
import difflib
import functools
import importlib.metadata
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from tmf.cli import fit_flags, flag_types

Options = dict[str, Any]

_SWEEPS = (
    "A sweep is one value, a list such as 0,25,50, or FIRST:LAST:COUNT such as -0.1:0.4:101. "
    "A value may carry its unit, as in 150mT."
)


def parse(argv: Sequence[str]) -> Options:
    """The options that were given, and ``command``."""
    words: list[str] = []
    for word in argv:
        # argparse would take -1e12 or -0.1:0.4:101 for a flag.
        if re.match(r"-[\d.]", word) and words and re.fullmatch(r"--?[A-Za-z][\w-]*", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser, commands = _parsers()
    options, unknown = parser.parse_known_args(words)
    if unknown:
        command = commands[options.command]
        near = difflib.get_close_matches(
            unknown[0].partition("=")[0], re.findall(r"--[\w-]+", command.format_help()), 1
        )
        command.error(f"{unknown[0]} is not known" + (f"; did you mean {near[0]}?" if near else ""))
    return vars(options)


def take(options: Options, *names: str) -> Options:
    """Remove those of `names` that were given from `options`, and return them."""
    return {name: options.pop(name) for name in names if name in options}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **options)

    def error(self, message: str) -> NoReturn:
        ending = "" if message.endswith((".", "?")) else "."
        self.exit(2, f"tmf: error: {message}{ending} See {self.prog} --help.\n")


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="tmf", description="Quantum and classical magnetotransport of ballistic graphene devices.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, about: str) -> _Parser:
        return commands.add_parser(name, help=about, description=f"{about[0].upper()}{about[1:]}.")

    _compare(command("compare", "run both models on a device, and list the peaks and dips of R(B)"))
    _map(command("map", "draw the current and the density of the carriers from one lead, in both models"))
    _info(command("info", "show what a run would take, or list the cells and layers of a mask"))
    fit_flags.add(command("fit", "fit the classical model to a measured trace"))
    return parser, commands.choices


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("tmf", importlib.metadata.version("tmf"))
        parser.exit()


class _Gate(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, given: Any, *_: Any) -> None:  # type: ignore[override]
        name, _equals, values = given.rpartition("=")
        gates = vars(options).setdefault(self.dest, {})
        if not name or name in gates:
            raise argparse.ArgumentError(
                self, f"give each gate once, as {self.metavar}, such as top=4e11, not {given!r}"
            )
        try:
            gates[name] = self.const(values)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _compare(parser: _Parser) -> None:
    parser.add_argument("device", help="a TOML device file, or a saved result to repeat with any flags changed")
    parser.add_argument("--model", choices=("quantum", "classical", "both"), help="the models to run (both)")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the result, as .nc (netCDF) or .csv")
    parser.add_argument("--plot", metavar="FILE", help="draw R over the swept axes: .png, .pdf, .svg")
    _sweep_flags(parser)
    _quantum_flags(parser)
    add = parser.add_argument_group("classical model").add_argument
    plain, lengths = (functools.partial(flag_types.sweep, unit) for unit in ("dimensionless", "um"))
    add("--specularity", type=plain, metavar="SWEEP", help="of the walls, from 0 to 1 (the device's)")
    add("--mean-free-path", type=lengths, metavar="SWEEP", help="in µm, or inf (the device's)")
    add("--rays", type=flag_types.number, metavar="N", help="for each lead and field (200000)")
    add("--emission", choices=("cosine", "isotropic"), help="the law of the launch angles (cosine)")
    add(
        "--grid",
        type=flag_types.pair,
        metavar="POINTS,ANGLES",
        help="launch from a grid in place of --rays, such as 500,100",
    )
    add("--channels", choices=("lattice", "continuous"), help="whole channels, or 2 k_F w/π (lattice)")
    flag_types.running_flags(parser)


def _map(parser: _Parser) -> None:
    add = parser.add_argument
    add("device", help="a TOML device file, or a saved result or map")
    add("--lead", metavar="NAME", help="the injector (the current lead that focuses, or else the source)")
    add("--model", choices=("quantum", "classical", "both"), help="the models to run (both)")
    add("-o", "--output", metavar="FILE", help="save the maps, as .nc (netCDF) or .csv")
    add("--plot", metavar="FILE", help="draw them: .png, .pdf, .svg (DEVICE_map.png, unless there is an --output)")
    add("--pixels", type=flag_types.number, metavar="N", help="along the longer side of the body (200)")
    add("--seed", type=flag_types.number, help="of the rays and the rough edges (0)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show how far the quantum map is (in a terminal)")
    add = parser.add_argument_group("setting", "One value each. It may carry its unit, as in 150mT.").add_argument
    add("-B", "--field", dest="B", type=_one("T"), metavar="B", help="in T (the first focusing field, or else 0)")
    add("--density", type=_one("cm^-2"), metavar="N", help="in cm⁻² (the device's)")
    _gate_flag(add, "NAME=N", _one("cm^-2"))
    _quantum_flags(parser, sweeps=False)
    add = parser.add_argument_group("classical model").add_argument
    add("--specularity", type=_one("dimensionless"), metavar="P", help="of the walls, from 0 to 1 (the device's)")
    add("--mean-free-path", type=_one("um"), metavar="L", help="in µm, or inf (the device's)")
    add("--rays", type=flag_types.number, metavar="N", help="from each lead (100000)")
    add("--channels", choices=("lattice", "continuous"), help="whole channels, or 2 k_F w/π (lattice)")


def _one(unit: str) -> Callable[[str], float]:
    def value(text: str) -> float:
        if (values := flag_types.sweep(unit, text)).size != 1:
            raise argparse.ArgumentTypeError(f"a map is for one value, and {text!r} is a sweep")
        return float(values.item())

    return value


def _gate_flag(add: Callable[..., Any], form: str, read: Callable[[str], Any]) -> None:
    add("--gate", "--gates", dest="gates", action=_Gate, const=read, metavar=form, help="in cm⁻²; may be repeated")


def _info(parser: _Parser) -> None:
    parser.add_argument("file", help="a TOML device file, a saved result, or a GDSII, OASIS or DXF mask")
    parser.add_argument("--plot", metavar="FILE", help="draw the device or the mask")
    _sweep_flags(parser)
    _quantum_flags(parser)
    add = parser.add_argument_group("mask", "A layer is 2/1, or 2 for every datatype, or its name in DXF.").add_argument
    add("--mesa", action="append", metavar="LAYER", help="where the graphene stays; may be repeated")
    add("--contacts", action="append", metavar="LAYER", help="where the metal is; may be repeated")
    add("--etch", action="append", metavar="LAYER", help="where the graphene is removed; may be repeated")
    add("--cell", help="the cell or block to read (the top one)")
    add("--window", type=flag_types.items, metavar="X0,Y0,X1,Y1", help="the part of the mask to keep, in µm")
    add("--at", type=flag_types.pair, metavar="X,Y", help="a point on the device that --plot closes in on, in µm")
    add("--unit", help="the unit of the drawing (the one that it states)")


def _sweep_flags(parser: _Parser) -> None:
    add = parser.add_argument_group("sweep", _SWEEPS).add_argument
    fields = functools.partial(flag_types.sweep, "T")
    add("-B", "--fields", dest="B", type=fields, metavar="SWEEP", help="in T (chosen from the geometry)")
    add("--temperature", type=functools.partial(flag_types.sweep, "K"), metavar="SWEEP", help="in K (0)")
    add("--density", type=functools.partial(flag_types.sweep, "cm^-2"), metavar="SWEEP", help="in cm⁻² (the device's)")
    _gate_flag(add, "NAME=SWEEP", functools.partial(flag_types.sweep, "cm^-2"))
    add("--energy-step", metavar="MEV", help="the widest spacing of the thermal energy grid")


def _quantum_flags(parser: _Parser, sweeps: bool = True) -> None:
    add = parser.add_argument_group("quantum model").add_argument
    add("--engine", choices=("tiles", "kwant"), help="the solver (tiles)")
    add(
        "--scale",
        type=flag_types.number,
        metavar="S",
        help="the scaling factor s (the smallest that the engine affords)",
    )
    add("--tolerance", type=flag_types.number, help="the error allowed in each T_ij (1e-6; 1e-3 with a potential)")
    add(
        "--roughness",
        type=flag_types.whole_or_text,
        metavar="DEPTH",
        help="rough edges: lattice rows, or a length such as 2nm",
    )
    add(
        "--runs",
        type=flag_types.pair,
        metavar="MIN,MAX",
        help="the steps of a rough edge, in sites or as lengths (2,6)",
    )
    if sweeps:
        add("--scaled-energy", metavar="MEV", help="overrides the Fermi energy of the scaled lattice")
        add("--samples", type=flag_types.number, metavar="N", help="the number of samples of rough edges or puddles")
