"""Every function and test that docs/papers.md names exists."""

import re
from functools import cache
from operator import attrgetter

import pytest

import shockbayes as sb
from tests.cases import ROOT
from tests.released.problems import TWINS

PAGE = (ROOT / "docs/papers.md").read_text().partition("\n## ")[2]
NAMED = sorted(set(re.findall(r"`([^`]+)`", PAGE)))
ROWS = [row for row in PAGE.splitlines() if re.match(r"\| (?!Where |---)", row)]


@cache
def result_of(function):
    return TWINS[function.rpartition(".")[2]](sb.exact)


@pytest.mark.parametrize("name", [name[3:] for name in NAMED if name.startswith("sb.")])
def test_the_function_exists(name):
    function, _, member = name.partition("().")
    attrgetter(function)(sb)
    assert function.partition(".")[0] in sb.__all__
    if member:
        attrgetter(member)(result_of(function))


def test_the_tests_exist():
    for name in (name for name in NAMED if "test_" in name):
        path, _, test = name.partition("::")
        assert f"\ndef {test}(" in (ROOT / path).read_text(), name


def test_every_row_names_a_function_and_a_test():
    assert ROWS
    for row in ROWS:
        *_, functions, tests, _ = row.split("|")
        assert "`sb." in functions, row
        assert "`tests/" in tests, row
