"""The two errors that a user can meet, and the messages that errors, warnings and advice share.

One remedy has three wordings. The user of a reader is told to pass ``columns={'time': 'hours'} to
read_autopsy``, the user of `analyze` to pass ``columns={'time': 'hours'}``, and the user of the
command to pass ``--column time=hours``. So a `Message` keeps each `Option` that it names as data.
Build on a message with `Message` or `Message.join`, because an f-string keeps only its text.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Self

__all__ = ["InputError", "TooLargeError"]

_SHOWN = 8


@dataclass(frozen=True)
class Option:
    """A keyword argument that a message names, with the value to give it if that is known.

    In the value, ``...`` stands for what the user has to fill in. `reader` names the function that
    takes the argument, where that may not be the function that the user called.
    """

    name: str
    value: Any = None
    reader: str | None = None
    double_quotes: bool = False
    """The advice of `check_model` has these, and programs may compare its text."""

    def __str__(self) -> str:
        write = partial(json.dumps, ensure_ascii=False) if self.double_quotes else _as_python
        value = "" if self.value is None else write(self.value)
        return f"{self.name}={value}" + (f" to {self.reader}" if self.reader else "")


@dataclass(frozen=True)
class Phrase:
    """Words that differ between the lower-level functions, `analyze` and the command.

    A wording that is None is the same as the one before it.
    """

    python: str | Option
    analyze: str | Option | None = None
    command: str | Option | None = None

    def __str__(self) -> str:
        return str(self.python)


class Message(str):
    """A string, worded for Python, that keeps the options and phrases from which it was joined.

    A part may also be another message, or an error or a warning that holds one.
    """

    parts: tuple[str | Option | Phrase, ...]

    def __new__(cls, *parts: object) -> Self:
        """Join the parts, with nothing between them."""
        kept: list[str | Option | Phrase] = []
        for part in parts:
            piece = part if isinstance(part, Option | Phrase) else str(part)
            kept += piece.parts if isinstance(piece, Message) else [piece]
        message = super().__new__(cls, "".join(map(str, kept)))
        message.parts = tuple(filter(None, kept))
        return message

    def __str__(self) -> str:  # so that str(error) and a log record's getMessage() keep the parts
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    def join(self, parts: Iterable[object], /) -> "Message":
        """As for any string, but the result keeps the options of its parts."""
        return Message(*[piece for part in parts for piece in (self, part)][1:])


def sentence(text: str) -> str:
    """Start with a capital, unless the first word is an option."""
    first, *rest = Message(text).parts or [""]
    if isinstance(first, str):
        first = first[:1].upper() + first[1:]
    return Message(first, *rest) if rest else str(first)


def continuing(opening: str, text: str) -> Message:
    """Put words before a sentence, which loses its capital."""
    first, *rest = Message(text).parts
    return Message(
        opening, first[:1].lower() + first[1:] if isinstance(first, str) else first, *rest
    )


def for_analyze(text: str) -> Message:
    """Word a message for the user of `analyze`, which takes every option itself."""

    def word(part: str | Option | Phrase) -> object:
        if isinstance(part, Phrase) and part.analyze is not None:
            return Phrase(part.analyze, command=part.command)
        return replace(part, reader=None) if isinstance(part, Option) else part

    return Message(*map(word, Message(text).parts))


def for_command(text: str, as_flag: Callable[[Option], str]) -> Message:
    """Word a message for the user of the command. `as_flag` words one option."""

    def word(part: str | Option | Phrase) -> object:
        if isinstance(part, Phrase):
            wording = part.python if part.command is None else part.command
            return for_command(Message(wording), as_flag)
        return Phrase(as_flag(part)) if isinstance(part, Option) else part

    return Message(*map(word, for_analyze(text).parts))


def _as_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_as_python(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_python, value))}]"
    return "..." if value is ... else repr(value)


class _Error(Exception):
    """An error whose arguments are the parts of a `Message`.

    A `remedy` that is given apart follows them, and `without_remedy` leaves it out.
    """

    def __init__(self, *parts: object, remedy: str = "") -> None:
        self._cause = Message(*parts)
        super().__init__(Message(self._cause, " " if remedy else "", remedy))

    @property
    def options(self) -> list[tuple[str, Any]]:
        """The name and the suggested value of each keyword argument that the message names."""
        parts = Message(self).parts
        shown = (part.python if isinstance(part, Phrase) else part for part in parts)
        return [(part.name, part.value) for part in shown if isinstance(part, Option)]


def without_remedy(error: _Error) -> str:
    """What went wrong, for a report that has no use for the remedy."""
    return error._cause  # noqa: SLF001


class InputError(_Error, ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Attributes
    ----------
    options : list of tuple
        The name and the suggested value of each option that the message names, such as
        ``("columns", {"status": "state"})``. The value is None if none is suggested, and ``...``
        stands for what only you can fill in.

    See Also
    --------
    TooLargeError

    Examples
    --------
    >>> import shockbayes as sb
    >>> try:
    ...     sb.k_of_n(3, "A", "B")
    ... except sb.InputError as error:
    ...     print(error)
    k is 3, but there are only 2 parts: 'A', 'B'.
    """


class TooLargeError(_Error, RuntimeError):
    """Work past a stated limit. The message names the argument that raises the limit.

    Attributes
    ----------
    options : list of tuple
        As for `InputError`.

    See Also
    --------
    InputError

    Examples
    --------
    >>> import shockbayes as sb
    >>> try:
    ...     sb.System(sb.k_of_n(2, "A", "B", "C")).minimal_cuts(max_sets=2)
    ... except sb.TooLargeError as error:
    ...     print(error.options)
    [('max_sets', None)]
    """


def listing(names: Collection[object]) -> str:
    """Quote the first few names."""
    shown = ", ".join(map(repr, islice(names, _SHOWN)))
    return shown if len(names) <= _SHOWN else f"{shown} and {len(names) - _SHOWN:,} more"


def in_prose(names: Collection[object]) -> str:
    """Quote the first few names as a sentence would, with "and" before the last."""
    if not 1 < len(names) <= _SHOWN:
        return listing(names)
    *others, last = names
    return f"{listing(others)} and {last!r}"


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name that `name` may be a misspelling of."""
    folded = {choice.casefold(): choice for choice in known}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is none of `known`, and suggest the nearest."""
    choices = list(known)
    meant = nearest(name, choices)
    remedy = f"use {listing(choices)}." if meant is None else f"did you mean {meant!r}?"
    return f"unknown {kind} {name!r}: {remedy}"


def unknown_names(kind: str, given: Iterable[str], known: Collection[str]) -> list[str]:
    """A fault for each name that is not known. Only those that will be shown get a suggestion."""
    names = set(known)
    strays = [name for name in given if name not in names]
    return [unknown(kind, name, known if i < _SHOWN else ()) for i, name in enumerate(strays)]


def raise_errors(errors: Sequence[str], source: str | None = None) -> None:
    """Raise one `InputError` for the first several faults, if there are any."""
    if not errors:
        return
    prefix = Message(source, ": ") if source else ""
    if len(errors) == 1:
        raise InputError(prefix, errors[0])
    lines = [Message(prefix, f"{len(errors):,} errors"), *errors[:_SHOWN]]
    if len(errors) > _SHOWN:
        lines.append(f"... and {len(errors) - _SHOWN:,} more")
    raise InputError(Message("\n  ").join(lines))


def check_names(given: Collection[str], needed: Collection[str], kind: str, what: str) -> None:
    """Require that `what` has an entry for each needed name and for no other."""
    given_set = set(given)
    errors = unknown_names(kind, given, needed)
    if missing := [name for name in needed if name not in given_set]:
        errors.append(f"nothing is given for {listing(missing)}: add an entry for every {kind}.")
    raise_errors(errors, what)


def whole_number(value: object, what: str, least: int) -> int:
    """Require an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_prob(prob: float) -> None:
    """Require an interval's probability to lie between 0 and 1."""
    if not 0 < prob < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")


def check_level(level: float) -> float:
    """Require the chance of a false alarm to be a probability."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.001, not {level!r}.")
    return level
