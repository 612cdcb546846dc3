import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import tmf


def test_importing_loads_nothing_heavy():
    script = "import sys, tmf; tmf.presets.focusing_bar(); tmf.load, tmf.compare, tmf.plot; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[1]).split()
    assert "xarray" in loaded
    assert not {"numba", "matplotlib", "pint", "scipy.stats", "kwant", "distributed", "gdstk", "ezdxf"} & set(loaded)


@pytest.mark.parametrize("package", [tmf, tmf.plot])
def test_every_public_name_is_what_a_type_checker_is_told(package):
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(package))) if isinstance(node, ast.ImportFrom)]
    told = {alias.name: node.module for node in imports for alias in node.names}
    for name in package.__all__:
        assert getattr(package, name) is getattr(importlib.import_module(told[name]), name)
        assert name in dir(package) and getattr(package, name).__doc__
    assert not hasattr(package, "nothing")
