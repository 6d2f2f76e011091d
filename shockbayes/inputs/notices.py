"""What a reader says of a table that it accepts."""

import logging
import sys
import warnings
from types import FrameType

log = logging.getLogger("shockbayes")


def warn(source: str, doubt: str) -> None:
    """Give a `UserWarning` at the user's own line, however deep the reader was called."""
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("shockbayes."):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{source}: {doubt}", UserWarning, stacklevel=level)
