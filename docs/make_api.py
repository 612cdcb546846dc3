"""Write docs/api.md from the docstrings, as plain Markdown. Run it as `python -m docs.make_api`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tmf
import tmf.fitting
import tmf.maps

PAGE = Path(__file__).with_name("api.md")
_OPENING = """# API reference

Bare numbers are µm, T, K, meV, cm⁻², degrees and Ω. A string with a unit, a pint quantity or a `DataArray` with a
`units` attribute serves wherever one of those does. Names that are not on this page may change.

<!-- Written by docs/make_api.py from the docstrings. -->"""
_SECTIONS = {
    "Devices": "Device Gate Puddles presets.* materials.*",
    "Running the models": "compare quantum.* classical.*",
    "Results": "resistance save load analysis.* maps.mouth_flux",
    "Plots": "plot.*",
    "Laboratory files": "read_device read_layout io.survey read_trace",
    "Fitting": "fit fitting.*",
    "Errors": "TmfError TooLargeError TmfWarning",
}


def entries(patterns: str) -> Iterator[tuple[str, Any]]:
    """The full names and the objects of a section."""
    for pattern in patterns.split():
        owner, _, name = pattern.rpartition(".")
        module = getattr(tmf, owner) if owner else tmf
        for member in module.__all__ if name == "*" else [name]:
            item = getattr(module, member)
            if not (name == "*" and getattr(tmf, member, None) is item):  # it has a shorter name
                yield f"{module.__name__}.{member}", item


def page() -> str:
    """The whole page."""
    blocks = [_OPENING]
    for title, patterns in _SECTIONS.items():
        blocks.append(f"## {title}")
        for name, item in entries(patterns):
            blocks += _entry(name, item, "###")
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_"):
                    blocks += _member(f"{name}.{member}", getattr(item, member), value)
    return "\n\n".join(blocks) + "\n"


def _member(name: str, bound: Any, raw: Any) -> list[str]:
    is_method = inspect.isfunction(raw) or isinstance(raw, property | classmethod | staticmethod)
    return _entry(name, bound, "####") if is_method and bound.__doc__ else []


def _entry(name: str, item: Any, level: str) -> list[str]:
    blocks = [f"{level} `{name}`"]
    if callable(item) and not (inspect.isclass(item) and issubclass(item, BaseException)):
        blocks.append(f"```py\n{_call(name, item)}\n```")
    text, *sections = re.split(r"\n+(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__).replace("``", "`"))
    blocks.append(text)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        blocks += [f"**{title}**", _listed(body) if title in ("Parameters", "Returns", "Attributes") else body]
    return blocks


def _call(name: str, item: Any) -> str:
    signature = inspect.signature(item)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    text = str(signature.replace(parameters=plain, return_annotation=signature.empty))
    text = text.replace("<factory>", "...")
    return textwrap.fill(name + text, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _listed(body: str) -> str:
    """The items of a NumPy-style section as a list."""
    items = []
    for item in re.split(r"\n(?=\S)", body.strip()):
        head, _, meaning = item.partition("\n")
        names, _, kind = head.partition(" : ")
        line = f"`{names}`" + (f" ({kind})" if kind else "") + (f": {' '.join(meaning.split())}" if meaning else "")
        items.append(textwrap.fill(line, 120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(items)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
