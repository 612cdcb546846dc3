"""The public surface of the package: its names, their parameters, and the flags of the command line."""

import argparse
import dataclasses
import importlib
import inspect
import json

MODULES = ("tmf", "tmf.presets", "tmf.quantum", "tmf.classical", "tmf.analysis", "tmf.plot", "tmf.io", "tmf.fitting")
SINGLES = ("tmf.maps.mouth_flux",)


def find(path):
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except ModuleNotFoundError:  # a member of a class
        return getattr(find(module), name)


def parameters(function):
    """Each parameter as name, kind and the text of its default."""
    return [
        [p.name, p.kind.name.lower(), None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted(name for name in {*fields, *vars(cls)} if not name.startswith("_"))


def describe(item):
    if inspect.ismodule(item):
        return {}
    if inspect.isclass(item) and issubclass(item, BaseException):
        return {"bases": [base.__name__ for base in item.__mro__[1:-1]]}
    return {"parameters": parameters(item), **({"members": members(item)} if inspect.isclass(item) else {})}


def flags():
    """For each command, each flag's option, its choices, and whether it takes a value."""
    from tmf.cli import arguments

    parser, commands = arguments._parsers()
    return {
        f"{command} {flag}".strip(): [action.dest, list(action.choices or ()), action.nargs != 0]
        for command, own in {"": parser, **commands}.items()
        for place, action in enumerate(action for action in own._actions)
        if not isinstance(action, argparse._SubParsersAction)
        for flag in action.option_strings or [f"argument {place}"]
    }


if __name__ == "__main__":  # at a release, save this as tests/fixtures/released_api.jsonl
    paths = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    for path in (*paths, *SINGLES):
        print(json.dumps({"name": path, **describe(find(path))}, ensure_ascii=False))
    for flag, meaning in flags().items():
        print(json.dumps({"flag": flag, "meaning": meaning}, ensure_ascii=False))
