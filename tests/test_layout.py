"""The tests mirror the package, and the scripts beside it still find what they use."""

import ast
import pkgutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def tree(path):
    return ast.parse(path.read_text("utf-8"))


def test_the_tests_have_the_folders_of_the_package():
    package = {path.parent.name for path in ROOT.glob("pymc_maxid/*/__init__.py")}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == package


@pytest.mark.parametrize("folder", ["benchmarks", "examples"])
def test_scripts_import_names_that_exist(folder, monkeypatch):
    scripts = list((ROOT / folder).glob("*.py"))
    ours = {"pymc_maxid", *(path.stem for path in scripts)}
    monkeypatch.syspath_prepend(ROOT / folder)
    for node in (node for path in scripts for node in ast.walk(tree(path))):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in ours:
            for alias in node.names:
                assert pkgutil.resolve_name(f"{node.module}.{alias.name}") is not None
