"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib
import pytest

import rejsamp as rs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "manual"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), scope)
    assert scope["rs"] is rs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text()))
    assert [file for file, _ in links if not (page.parent / file).exists()] == []
    for file, anchor in links:
        assert not anchor or anchor in anchors(page.parent / file if file else page)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_docstring_examples():
    modules = [module.name for module in pkgutil.walk_packages(rs.__path__, "rejsamp.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("name", rs.__all__)
def test_each_exported_name_has_a_docstring_with_an_example(name):
    exported = getattr(rs, name)
    assert ">>>" in exported.__doc__
    if inspect.isfunction(exported):
        assert missing_sections(exported) == []


def missing_sections(function):
    """Of numpydoc's, those that its signature calls for."""
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    takes, gives = set(signature.parameters) - {"self"}, signature.return_annotation != "None"
    needed = {"Parameters\n---": takes, "Returns\n---": gives, ">>>": takes or gives}
    return [section for section, wanted in needed.items() if wanted and section not in text]


@pytest.mark.parametrize(
    "name", [name for name in rs.__all__ if inspect.isclass(getattr(rs, name))]
)
def test_public_methods_are_documented(name):
    gaps = {}
    for attribute, member in inspect.getmembers(getattr(rs, name), inspect.isfunction):
        if not attribute.startswith("_") and member.__module__.startswith("rejsamp"):
            gaps[attribute] = missing_sections(member) if inspect.getdoc(member) else ["summary"]
    assert {attribute: gap for attribute, gap in gaps.items() if gap} == {}


def test_the_reference_names_all_that_is_exported():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in rs.__all__ if not re.search(rf"`{name}\b", reference)] == []
