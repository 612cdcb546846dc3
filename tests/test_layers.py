"""The folders follow the pipeline, as docs/architecture.md draws it."""

import ast
from pathlib import Path

import tmf

PACKAGE = Path(tmf.__file__).parent
LAYERS = [  # each may import only from those after it
    "__main__",
    "cli",
    "__init__",
    "plot",
    "comparison fitting",
    "quantum classical",
    "analysis maps",
    "results",
    "io",
    "sweeps presets",
    "device",
    "materials",
    "physics",
    "base",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
DRAWS_ITSELF = ("device/description.py", "plot")


def imported_parts(path):
    """The top-level parts of the package that a module imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, *rest in (f"{prefix}{alias.name}".split(".") for alias in node.names):
                if top == "tmf":
                    yield rest[0] if rest and rest[0] in DEPTH else "__init__"


def test_no_import_goes_against_the_layers():
    against = set()
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE)
        own = name.parts[0].removesuffix(".py")
        against |= {
            (name.as_posix(), part) for part in imported_parts(path) if part != own and DEPTH[part] <= DEPTH[own]
        }
    assert against == {DRAWS_ITSELF}


def test_few_modules_lie_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 7
    assert len(list(PACKAGE.glob("io/*.py"))) <= 6


def test_the_tests_mirror_the_folders():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders <= {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
