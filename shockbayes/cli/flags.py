"""The library's messages in the command's terms, with a flag for each option that they name.

A flag is found by its parameter's name, which is that of the argument of `analyze`.
"""

import re
import shlex
from collections.abc import Mapping
from typing import Any

import click

from shockbayes.errors import Option, for_command

LIMITS = ("bytes", "depth", "nodes", "shocks", "terms", "points")
"""The names that ``--limit`` takes. Python has each as an argument ``max_<name>``."""


def with_flags(text: str) -> str:
    """Word a message for the user of the command that is running."""
    return for_command(text, _as_flag)


def _as_flag(option: Option) -> str:
    """The flags that do what the option does, as they are typed in a shell."""
    name, value = option.name, option.value
    if name.startswith("max_") and name.removeprefix("max_") in LIMITS:
        name, value = "limits", {name.removeprefix("max_"): ... if value is None else value}
    if (parameter := _parameter(name)) is None:
        return f"{option} (in Python)"
    flag = parameter.opts[0]
    if parameter.is_flag:
        on_and_off = [flag, *parameter.secondary_opts]
        return " or ".join(on_and_off) if value is None else on_and_off[0 if value else -1]
    if value is None:
        return flag
    blank = (parameter.metavar or "...").rpartition("=")[2].rstrip("]")

    def typed(value: Any) -> str:
        if isinstance(parameter.type, click.Choice) and isinstance(value, str):
            value = value.replace("_", "-")
        return blank if value is ... else "" if value is None else _quoted(str(value))

    if isinstance(value, Mapping):
        return " ".join(f"{flag} {typed(key)}={typed(x)}" for key, x in value.items())
    return " ".join(f"{flag} {typed(x)}" for x in (value if isinstance(value, list) else [value]))


def _parameter(name: str) -> click.Option | None:
    """The running command's parameter, or else another's: a report may advise a new fit."""
    context = click.get_current_context()
    group = context.find_root().command
    others = group.commands.values() if isinstance(group, click.Group) else ()
    parameters = (p for command in (context.command, *others) for p in command.params)
    return next((p for p in parameters if isinstance(p, click.Option) and p.name == name), None)


def _quoted(text: str) -> str:
    """Quote a value for a shell. Double quotes are preferred, since Windows knows no others."""
    if re.fullmatch(r"[\w./+-]*\w", text):
        return text
    return shlex.quote(text) if set(text) & set('"$`!\\') else f'"{text}"'
