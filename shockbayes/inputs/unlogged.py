"""A pause in the log, for a caller that says the same things in its own words."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from shockbayes.inputs.notices import log


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop the package's log messages."""
    log.addFilter(nothing := logging.Filter("nothing"))
    try:
        yield
    finally:
        log.removeFilter(nothing)
