"""A name means one thing in the package, and the scripts beside it still find what they use."""

import ast
import pkgutil
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "pymc_maxid").rglob("*.py"))


def tree(path):
    return ast.parse(path.read_text("utf-8"))


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_modules_or_classes_share_a_name():
    assert repeated(p.parent.name if p.stem == "__init__" else p.stem for p in SOURCES) == []
    statements = (node for path in SOURCES for node in tree(path).body)
    assert repeated(node.name for node in statements if isinstance(node, ast.ClassDef)) == []


@pytest.mark.parametrize("folder", ["benchmarks", "examples"])
def test_scripts_import_names_that_exist(folder, monkeypatch):
    scripts = list((ROOT / folder).glob("*.py"))
    ours = {"pymc_maxid", *(path.stem for path in scripts)}
    monkeypatch.syspath_prepend(ROOT / folder)
    for node in (node for path in scripts for node in ast.walk(tree(path))):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in ours:
            for alias in node.names:
                assert pkgutil.resolve_name(f"{node.module}.{alias.name}") is not None
