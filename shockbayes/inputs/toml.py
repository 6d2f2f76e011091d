"""TOML as people save it, parsed within limits."""

import re
import sys
import threading
import tomllib
from typing import Any

from shockbayes.errors import InputError, Option, TooLargeError, raise_errors, unknown
from shockbayes.inputs.cells import quote

_MAX_KEY_PARTS = 16  # tomllib's memory grows with the square of a dotted key's length
_MAX_DIGITS = 100
_FRAMES_A_LEVEL = 3

# Strings and comments. One left open runs to the end, so that no text is scanned twice.
_TEXT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{_MAX_KEY_PARTS}}}")
_LONG_NUMBER = re.compile(rf"[=,\[]\s*+[+-]?\d[\dA-Fa-fxo_]{{{_MAX_DIGITS}}}")
_RECURSION = threading.Lock()


def parse_toml(text: str, source: str, max_depth: int) -> dict[str, Any]:
    """The content of a TOML document with at most `max_depth` brackets open at once."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    bare = _TEXT.sub("x", text)
    if (depth := _depth(bare)) > max_depth:
        raise TooLargeError(
            f"{source}: is nested too deeply, with more than {max_depth:,} brackets open at once: "
            f"raise ",
            Option("max_depth"),
            ", or build the System in Python.",
        )
    if _LONG_KEY.search(bare):
        raise InputError(
            f"{source}: has a dotted key of more than {_MAX_KEY_PARTS} parts: nest structures in "
            f'braces, as in series = ["A", {{ parallel = ["B", "C"] }}].'
        )
    if _LONG_NUMBER.search(bare):
        raise InputError(f"{source}: has a number of over {_MAX_DIGITS} digits: write it as 1e9.")

    # tomllib recurses, but in pure Python, so more room costs no C stack.
    with _RECURSION:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _FRAMES_A_LEVEL * depth)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source}: is not valid TOML: {_explained(error, text)}") from None
        except RecursionError:  # newer versions have a limit of their own
            raise TooLargeError(
                f"{source}: is nested too deeply for tomllib: build the System in Python."
            ) from None
        finally:
            sys.setrecursionlimit(limit)


def _depth(bare: str) -> int:
    depth = deepest = 0
    for bracket in re.findall(r"[][{}]", bare):
        depth = depth + 1 if bracket in "[{" else max(0, depth - 1)
        deepest = max(deepest, depth)
    return deepest


def _explained(error: Exception, text: str) -> str:
    """The parser's message, with the line and the likeliest remedy."""
    if not (where := re.search(r"at line (\d+)", str(error))):
        return f"{error}: close each bracket and quote."
    line = text.split("\n")[int(where[1]) - 1]
    bare = _TEXT.sub("x", line)
    if re.search("[\u2018-\u201e]", bare):
        remedy = 'use straight quotes ("), not those of a word processor'
    elif re.search(r"[^\S \t]", bare):
        remedy = "type its spaces again, since one is not an ordinary space"
    elif re.search(r"= *\d+,\d", bare):
        remedy = "write numbers with a decimal point and no commas"
    else:
        remedy = "check its quotes, commas and brackets; a name with spaces or accents needs quotes"
    return f"{error}. The line is {quote(line.strip())}: {remedy}."


def build(table: Any, forms: dict[str, Any], what: str) -> Any:
    """Call the form whose keys are exactly those of the table."""
    if isinstance(table, dict):
        known = dict.fromkeys(" ".join(forms).split())
        raise_errors([unknown("key", key, known) for key in table if key not in known], what)
        for keys, build in forms.items():
            if set(keys.split()) == table.keys():
                try:
                    return build(*(table[key] for key in keys.split()))
                except InputError as error:
                    raise InputError(f"{what}: {str(error).removeprefix(what + ': ')}") from None
    choices = "; ".join(keys.replace(" ", " and ") for keys in forms)
    raise InputError(f"{what} must be a table with one of these sets of keys: {choices}.")
