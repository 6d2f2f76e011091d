"""Writing files so that a failure, an interrupt or a mistaken name loses nothing.

Call `check_target` before long work, build the content in memory, and then call `write_file`.
For several files in one folder, hold `reserved` during the work and end with `write_files`.
"""

import errno
import mmap
import os
import re
import secrets
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from shockbayes.errors import InputError

_LOCK = ".shockbayes.lock"
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass(frozen=True)
class FileKind:
    """A kind of file that we write, which is known by how it starts or else by its suffix."""

    description: str
    signature: bytes
    suffixes: tuple[str, ...] = ()

    def includes(self, path: Path) -> bool:
        """Whether an existing file is of this kind. An empty one is of every kind."""
        if path.suffix.casefold() in self.suffixes or not path.stat().st_size:
            return True
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return bool(re.match(self.signature, data, re.DOTALL))


REPORT = FileKind("a report", rb"<!DOCTYPE html>.*?To reproduce this", (".html", ".htm"))
SAVED_FIT = FileKind("a fit saved by shockbayes", rb"\x89HDF.*?shockbayes")
SUMMARY = FileKind("a summary from shockbayes", rb"\W*quantity\W+of\W")
FIGURE = FileKind("a figure from shockbayes", rb"\x89PNG.*?Matplotlib")


def check_target(path: Path, kind: FileKind) -> None:
    """Require that a file of this kind can be written here, and would replace only its like."""
    with _explained(path):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: name a file in a folder that exists.")
        if path.is_file():
            if not kind.includes(path):
                raise InputError(
                    f"{path}: exists and is not {kind.description}, so it was left as it is: "
                    f"write to another place, or move that file first."
                )
            _check_unlocked(path)
        if not _is_stream(path):
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()


def write_file(path: Path, content: bytes, kind: FileKind) -> None:
    """Write one file whole, or leave the earlier one as it was."""
    check_target(path, kind)
    write_files({path: content})


def write_files(contents: Mapping[Path, bytes | None]) -> None:
    """Replace all of these files or none of them. A content of None deletes the file.

    Each is first written beside its target. A new file gets the permissions of any other in its
    folder, and a replaced one keeps its own. Ctrl-C and SIGTERM take effect once this is over.
    """
    with _signals_deferred(), ExitStack() as cleanup:
        staged: dict[Path, Path | None] = {}
        for path, content in contents.items():
            with _explained(path):
                if content is None:
                    staged[path] = None
                elif _is_stream(path):
                    path.write_bytes(content)
                else:
                    target = Path(os.path.realpath(path))  # a link stays a link
                    staged[target] = partial = _beside(target, "partial")
                    cleanup.callback(_remove, partial)
                    _stage(partial, content, target)
        _move_into_place(staged)


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Create a folder if need be, and keep other runs from reserving it until the block ends.

    The operating system holds the lock, so even a killed run does not block the next. Folders that
    were created here are removed if they are still empty, after SIGTERM too.
    """
    from filelock import FileLock, Timeout

    def terminate(number: int) -> None:
        # An exception would be swallowed if the signal came during a callback from compiled code.
        cleanup.close()
        signal.raise_signal(number)

    with ExitStack() as cleanup:
        fatal = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
        cleanup.enter_context(_handling(fatal, terminate))
        with _signals_deferred(), _explained(folder):
            for level in reversed([folder, *folder.parents]):
                if not level.exists():
                    cleanup.callback(_remove_if_empty, level)
            folder.mkdir(parents=True, exist_ok=True)
            try:
                cleanup.enter_context(FileLock(folder / _LOCK).acquire(timeout=0))
            except Timeout:
                raise InputError(
                    f"{folder}: another run is writing its results there: wait for it to end, or "
                    f"choose another folder."
                ) from None
            cleanup.callback(_remove, folder / _LOCK)
        yield


def is_disk_full(error: OSError) -> bool:
    """Whether a write failed for want of space, or for a quota."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _check_unlocked(path: Path) -> None:
    """Raise PermissionError if the file is read-only, or is open in Excel under Windows."""
    path.open("r+b").close()


def _stage(partial: Path, content: bytes, target: Path) -> None:
    with partial.open("xb") as file:
        if target.exists():
            _check_unlocked(target)
            with suppress(OSError):  # some file systems have no permissions
                shutil.copymode(target, partial)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network drive may report only now that it is full


def _move_into_place(staged: Mapping[Path, Path | None]) -> None:
    """Set all the earlier files aside before any new one arrives, so that the two never mix."""
    earlier = []
    with ExitStack() as undo:
        for target, partial in staged.items():
            if target.exists() and (len(staged) > 1 or partial is None):  # one is replaced at once
                with _explained(target):
                    earlier.append(aside := target.rename(_beside(target, "earlier")))
                undo.callback(_put_back, aside, target)
        for target, partial in staged.items():
            if partial is not None:
                with _explained(target):
                    partial.replace(target)
                undo.callback(_remove, target)
        undo.pop_all()
    for aside in earlier:
        _remove(aside)


def _put_back(aside: Path, target: Path) -> None:
    try:
        aside.rename(target)
    except OSError as error:
        raise InputError(
            f"{target}: could be neither replaced nor put back ({error.strerror}). The earlier "
            f"file is now {aside}: give it its name again."
        ) from None


def _beside(target: Path, role: str) -> Path:
    """An unused name. A temporary folder would pass its private permissions on under Windows."""
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.{role}")


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or a device, which is written to and never replaced."""
    return path.exists() and not path.is_file()


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn the operating system's error into one that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        remedy = "choose another place"
        if is_disk_full(error):
            remedy = "free some space, or choose another disk"
        elif isinstance(error, PermissionError):
            remedy = f"close it if another program has it open, check its permissions, or {remedy}"
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}), and no file was changed: "
            f"{remedy}."
        ) from None


@contextmanager
def _signals_deferred() -> Iterator[None]:
    received: list[int] = []
    try:
        with _handling([signal.SIGINT, *_TERMINATING], received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Handle these signals during the block. Python lets only the main thread do so."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if (before := signal.getsignal(number)) is not None:  # None cannot be restored
                    signal.signal(number, lambda received, frame: handler(received))
                    restore.callback(signal.signal, number, before)
        yield
