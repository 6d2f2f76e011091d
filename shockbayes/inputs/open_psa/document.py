"""An XML file as elements that know their line."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from shockbayes.errors import InputError, Message, Option, TooLargeError, raise_errors
from shockbayes.inputs.files import decode, read_bytes

MAX_DEPTH = 5_000

_COMMENTARY = ("label", "attributes")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


class _ElementError(InputError):
    """An error that keeps its file and line apart from its message, for `raise_together`."""

    where: tuple[str, int]
    message: str


@dataclass(eq=False, repr=False, slots=True)
class Element:
    """An XML element, without its labels."""

    tag: str
    attributes: dict[str, str]
    source: str
    line: int
    children: list["Element"] = field(default_factory=list)
    scope: str = ""
    """The path of the fault tree or component around it, such as ``"plant.pumps."``."""

    @property
    def place(self) -> str:
        """The file and the line."""
        return f"{self.source}, line {self.line}"

    def error(self, message: str) -> InputError:
        """An error about this element."""
        error = _ElementError(f"{self.place}: ", message)
        error.where, error.message = (self.source, self.line), message
        return error

    def __getitem__(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f'<{self.tag}> needs {attribute}="...": add it.')
        return value

    def whole(self, attribute: str, least: int, most: int) -> int:
        """An attribute that is a whole number in a range."""
        text = self[attribute]
        if not re.fullmatch(r"\+?[0-9]{1,12}", text) or not least <= int(text) <= most:
            raise self.error(
                f"{attribute} of this <{self.tag}> must be a whole number from {least} to {most}, "
                f"not {text!r}."
            )
        return int(text)

    def expect(self, least: int, most: int | None) -> None:
        """Require a number of children."""
        if len(self.children) < least or (most is not None and len(self.children) > most):
            upper = "" if most == least else " or more" if most is None else f" to {most}"
            raise self.error(
                f"<{self.tag}> takes {least}{upper} element{'' if most == least == 1 else 's'} "
                f"inside it, not {len(self.children)}."
            )


def raise_together(errors: Iterable[InputError]) -> None:
    """Raise faults of elements in the order of their lines, each distinct one once."""
    places: dict[str, list[tuple[str, int]]] = {}
    for error in errors:
        if not isinstance(error, _ElementError):
            raise error
        places.setdefault(error.message, []).append(error.where)
    lines = []
    for message, where in sorted(places.items(), key=lambda item: min(item[1])):
        more = f" and {len(where) - 1:,} more like it" if len(where) > 1 else ""
        source, line = min(where)
        lines.append(Message(f"{source}, line {line}{more}: ", message))
    raise_errors(lines)


def parse(
    path: str | PathLike[str], encoding: str | None, max_bytes: int, max_depth: int
) -> Element:
    """A file's root element. Entities are refused, and no other file is opened."""
    content = read_bytes(path, max_bytes)
    text = re.sub(r"\r\n?", "\n", decode(content, str(path), encoding or _declared(content)))
    body = text.lstrip()
    parser = create_parser()
    builder = _Builder(str(path), parser, text[: len(text) - len(body)].count("\n"), max_depth)
    parser.setContentHandler(builder)
    try:
        parser.feed(body)
        parser.close()
    except SAXParseException as error:
        raise builder.here().error(f"not valid XML ({error.getMessage()}): correct it.") from None
    except DefusedXmlException:
        raise builder.here().error(
            "XML entities and external definitions are refused: write their text out, and remove "
            "the DOCTYPE."
        ) from None
    root = builder.open[0].children[0]
    if root.tag != "opsa-mef":
        raise root.error(f"an Open-PSA file starts with <opsa-mef>, not <{root.tag}>.")
    return root


def _declared(content: bytes) -> str | None:
    """The code page that a file declares. Editors leave stale ones, so valid UTF-8 overrules it."""
    with suppress(UnicodeError):
        content.decode()
        return None
    if declared := _DECLARED.match(content):
        with suppress(LookupError):
            name = codecs.lookup(declared[1].decode()).name
            return None if name.startswith(("utf", "ascii")) else name
    return None


class _Builder(ContentHandler):
    def __init__(self, source: str, parser: Any, skipped: int, max_depth: int) -> None:
        super().__init__()
        self.source, self.parser, self.skipped, self.max_depth = source, parser, skipped, max_depth
        self.open = [Element("", {}, source, 0)]
        self.commentary = 0

    def here(self, tag: str = "") -> Element:
        return Element(tag, {}, self.source, self.parser.getLineNumber() + self.skipped)

    def startElement(self, name: str, attrs: Any) -> None:
        element = self.here(name.rpartition(":")[2])
        if self.commentary or (element.tag in _COMMENTARY and len(self.open) > 1):
            self.commentary += 1
            return
        if len(self.open) > self.max_depth:
            raise TooLargeError(
                f"{element.place}: elements are nested more than {self.max_depth:,} deep: name the "
                f"inner gates, which may go to any depth, or raise ",
                Option("max_depth"),
                ".",
            )
        element.attributes = dict(attrs)
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        if self.commentary:
            self.commentary -= 1
        else:
            self.open.pop()

    def characters(self, content: str) -> None:
        if not self.commentary and (text := content.strip()):
            raise self.here().error(
                f"the text {text[:40]!r} means nothing inside <{self.open[-1].tag}>: write a "
                f'number as <float value="..."/>, and a remark as <label>.'
            )
