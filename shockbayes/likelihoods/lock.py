"""Using PyTensor from several threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

from shockbayes.numerics.jit import tolerant_caches

_LOCK = threading.RLock()


@contextmanager
def pytensor_lock() -> Iterator[None]:
    """Hold this to build, compile or run a graph; never while waiting for a thread that needs it.

    PyTensor changes its global settings as it works and then puts back what it found, so two
    threads leave each other's changes behind. What it compiles meanwhile gets our cache, labelled
    with its version: its own keys stay the same when a release changes the code of an Op.
    """
    with _LOCK, tolerant_caches(f"pytensor{pytensor.__version__}"):
        yield
