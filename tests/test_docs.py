"""The Python blocks of the README and of each page run, in order, in a scratch folder."""

import re
import shutil
import warnings
from pathlib import Path

import pytest

import tmf
from docs import make_api

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tmf.TmfWarning)
        for block in BLOCK.findall(page.read_text("utf-8")):
            exec(compile(block, str(page), "exec"), names)
    assert names["tmf"] is tmf


def test_the_api_page_is_what_the_docstrings_say():
    assert make_api.PAGE.read_text("utf-8") == make_api.page(), "Run: python -m docs.make_api"


def test_the_api_page_has_every_exported_name():
    listed = [item for patterns in make_api._SECTIONS.values() for _, item in make_api.entries(patterns)]
    exported = [getattr(package, name) for package in (tmf, tmf.io) for name in package.__all__]
    assert all(item in listed for item in exported if callable(item))
