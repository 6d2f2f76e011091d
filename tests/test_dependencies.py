"""Every package that the source imports is a declared dependency."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DECLARED = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}


def imported(source):
    """The top-level names of what this code imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def undeclared(sources):
    modules = {name for source in sources for name in imported(source)}
    # ArviZ 1 is split into several packages. This one is imported only under that version.
    providers = packages_distributions() | {"arviz_stats": ["arviz"]}
    return {
        name
        for name in modules - sys.stdlib_module_names - {"shockbayes"}
        if not DECLARED & set(map(canonicalize_name, providers.get(name, [])))
    }


def test_every_import_is_declared():
    sources = [path.read_bytes() for path in ROOT.glob("shockbayes/**/*.py")]
    assert sources
    assert undeclared(sources) == set()


def test_an_undeclared_import_is_found():
    source = "import os, flint, absent\ndef f():\n    from pytest import mark"
    assert undeclared([source]) == {"absent", "pytest"}
