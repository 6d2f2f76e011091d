"""Griffe extension: show parameters and their types as the docstring writes them.

Griffe gives all the names on a line the first one's annotation and default, and takes the first of
a set of choices for the default. The signature shows the true defaults.
"""

import re

from griffe import DocstringSectionKind, Extension, Object


class TypesAsWritten(Extension):
    """Replace the inferred types and defaults."""

    def on_object(self, *, obj: Object, **_: object) -> None:
        """Go through an object's parameters and attributes."""
        if obj.docstring is None:
            return
        lines = re.findall(r"^([\w*]+(?:, [\w*]+)*)(?: : (.+))?$", obj.docstring.value, re.M)
        written = {names.partition(",")[0]: (names, kind) for names, kind in lines}
        for section in obj.docstring.parsed:
            if section.kind in (DocstringSectionKind.parameters, DocstringSectionKind.attributes):
                section.value = _regrouped(section.value, written)


def _regrouped(entries: list, written: dict[str, tuple[str, str]]) -> list:
    kept, shown = [], set()
    for entry in entries:
        if entry.name not in shown:
            entry.name, entry.annotation = written.get(entry.name, (entry.name, ""))
            entry.value = None
            kept.append(entry)
            shown.update(entry.name.split(", "))
    return kept
