"""A file's bytes and text, however it was saved, and the limits on its size."""

import codecs
import re
from collections.abc import Iterable
from numbers import Real
from os import PathLike
from pathlib import Path

from shockbayes.errors import InputError, Option, TooLargeError
from shockbayes.inputs.cells import fold

MAX_BYTES = 100_000_000

_BYTES_A_CELL = 5
_CHUNK = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows (Western first), East Asian Windows, and what Excel calls MS-DOS and Macintosh CSV.
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874)),
    *("cp932", "cp936", "cp949", "cp950", "cp850", "cp437", "mac_roman"),
)


def read_bytes(path: str | PathLike[str], max_bytes: int) -> bytes:
    """A file's content, up to the limit."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}.")
    check_size(0, path, max_bytes)
    content = bytearray()
    try:
        with Path(path).expanduser().open("rb") as file:
            while len(content) <= max_bytes and (chunk := file.read(_CHUNK)):
                content += chunk
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}): check the path.") from None
    check_size(len(content), path, max_bytes)
    return bytes(content)


def decode(
    content: bytes, source: str, encoding: str | None = None, names: Iterable[str] = ()
) -> str:
    """Text in the encoding that the file marks, the given one, UTF-8, or else a code page.

    The code page is the one in which the most of the expected `names` appear, and Windows-1252 if
    none does. That is a safe guess, since a name that it garbles matches no component.
    """
    stated = next((e for mark, e in _MARKS.items() if content.startswith(mark)), encoding)
    head = content[:400]
    if stated is None and head.count(0) > len(head) // 10:
        stated = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = content.decode(stated or "utf-8")
        except UnicodeDecodeError:
            if stated or not (page := _code_page(content, names)):
                raise
            text = content.decode(page)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}: line {line} is not {stated or 'UTF-8'} text: save the file as UTF-8, or "
            f"name its code page, as in ",
            Option("encoding", "cp1250"),
            ".",
        ) from None
    except (LookupError, TypeError):
        raise InputError(f"unknown encoding {encoding!r}: try 'utf-8' or 'cp1252'.") from None
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"{source}: line {line} holds a zero byte: save the file as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def check_size(size: float, source: object, max_bytes: int, what: str = "holds") -> None:
    """Require at most `max_bytes` bytes."""
    if not isinstance(max_bytes, Real) or not max_bytes > 0:
        raise InputError(f"max_bytes must be a positive number, not {max_bytes!r}.")
    if size > max_bytes:
        raise TooLargeError(
            f"{source}: {what} more than {max_bytes:,.0f} bytes: make it smaller, or raise ",
            Option("max_bytes"),
            ".",
        )


def max_cells(max_bytes: int) -> float:
    """The most cells in a table. Blank, sparse or repeated ones take memory but few bytes."""
    return max(max_bytes, MAX_BYTES) / _BYTES_A_CELL


def check_cells(cells: float, source: str, max_bytes: int) -> None:
    """Require a table to stay within `max_cells`."""
    if cells > max_cells(max_bytes):
        raise TooLargeError(
            f"{source}: spans more than {max_cells(max_bytes):,.0f} cells, blank ones included: "
            f"delete the rows and columns that are not needed, or raise ",
            Option("max_bytes"),
            ".",
        )


def _code_page(content: bytes, names: Iterable[str]) -> str | None:
    """The likeliest code page; None for damaged UTF-8, all of which a code page would garble."""
    first = re.search(rb"[\x80-\xff]", content)
    sample = content[max(0, first.start() - 1000) if first else 0 :][: _CHUNK // 4]
    foreign = [fold(name) for name in names if not name.isascii()][:200]

    def found(page: str) -> int:
        text = fold(sample.decode(page, "replace"))
        return sum(len(name) for name in foreign if name in text)

    if foreign and found(best := max(_CODE_PAGES, key=found)) > found("utf-8"):
        return best
    text = sample.decode("utf-8", "replace")
    broken, ascii_ = text.count("\ufffd"), len(text.encode("ascii", "ignore"))
    return None if len(text) - ascii_ - broken >= broken else _CODE_PAGES[0]
