"""Messages keep their options as data, and no message in the source spells one out."""

import ast
import logging
import pickle
import re

import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.cli import main
from shockbayes.cli.flags import LIMITS
from shockbayes.errors import (
    Message,
    Option,
    Phrase,
    for_analyze,
    for_command,
    raise_errors,
    sentence,
    without_remedy,
)
from tests.cases import ROOT

# The options in these files belong to functions that the command never calls, or are in its help.
ONLY_FOR_PYTHON = (
    "analysis/result.py",
    "cli/__init__.py",
    "exact/demands/",
    "exact/experts/",
    "experts/",
    "fitted/fit.py",
    "hazards/hazards.py",
    "plots/",
    "priors/shares.py",
)
# Calls of Python functions and a repr, which a Phrase or a lower-level function shows.
CALL = re.compile(r"\w\([^()]*$")


def sources():
    for path in sorted((ROOT / "shockbayes").rglob("*.py")):
        yield path.relative_to(ROOT / "shockbayes").as_posix(), ast.parse(path.read_text("utf-8"))


def texts(tree):
    """The line and the text of each string but the docstrings. An f-string's fields are blank."""
    inner = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            inner |= set(map(id, node.values))
            yield node.lineno, "".join(v.value for v in node.values if isinstance(v, ast.Constant))
        elif (
            isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in inner
        ):
            yield node.lineno, node.value


def spelt_out(tree):
    """Each option with a flag that a string names as Python would, outside a call."""
    names = {p.name for command in main.commands.values() for p in command.params}
    names |= {f"max_{name}" for name in LIMITS}
    option = re.compile(rf"(?<![\w-])({'|'.join(names)})=")
    return [
        (line, found[0])
        for line, text in texts(tree)
        for found in option.finditer(text)
        if not CALL.search(text[: found.start()])
    ]


def test_no_message_spells_out_an_option_that_has_a_flag():
    assert spelt_out(ast.parse('f"{name}: choose with sheet=."')) == [(1, "sheet=")]
    found = {
        name: options
        for name, tree in sources()
        if not name.startswith(ONLY_FOR_PYTHON) and (options := spelt_out(tree))
    }
    assert not found, "name these with errors.Option"


def test_an_error_gives_its_options_and_pickles():
    table = pd.DataFrame({"Run hours": [5, 9]})
    with pytest.raises(sb.InputError, match=r"columns=\{'time': \.\.\.\} to read_autopsy") as found:
        sb.read_autopsy(table, sb.System("A"))
    for error in (found.value, pickle.loads(pickle.dumps(found.value))):
        assert isinstance(error, ValueError)
        assert error.options == [("columns", {"time": ...})]
        assert error.args == (str(found.value),)


def test_a_remedy_can_be_left_out():
    error = sb.TooLargeError("too big.", remedy=Message("Raise ", Option("max_terms"), "."))
    error = pickle.loads(pickle.dumps(error))
    assert (str(error), without_remedy(error)) == ("too big. Raise max_terms=.", "too big.")
    assert error.options == [("max_terms", None)]


def test_options_survive_joining_prefixing_and_logging():
    faults = [Message("pass ", Option("dead", 1)), "plain", Message("or ", Option("sheet"))]
    with pytest.raises(sb.InputError) as found:
        raise_errors(faults, "t.csv")
    outer = sb.InputError("in the system: ", found.value)
    assert str(outer) == "in the system: t.csv: 3 errors\n  pass dead=1\n  plain\n  or sheet="
    assert outer.options == [("dead", 1), ("sheet", None)]
    logged = logging.makeLogRecord({"msg": sentence(faults[0])}).getMessage()
    assert for_command(logged, lambda option: f"<{option.name}>") == "Pass <dead>"


def test_the_three_wordings():
    model = Phrase("models.freund", analyze=Option("kind", "freund"))
    message = Message(model, " with ", Option("dead", 1, "read_autopsy"), Phrase("!", command="?"))
    assert message == "models.freund with dead=1 to read_autopsy!"
    assert for_analyze(message) == "kind='freund' with dead=1!"
    for each in (message, for_analyze(message)):
        assert for_command(each, lambda option: f"<{option.name}>") == "<kind> with <dead>?"
