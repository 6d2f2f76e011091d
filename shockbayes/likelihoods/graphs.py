"""Building PyTensor graphs from several threads, and keeping numbers out of their compiled code."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np
import pytensor
from numpy.typing import ArrayLike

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


def swappable(values: ArrayLike, *, of_records: Any = None) -> Any:
    """A shared variable that is never changed, but that `fit` may fill from another model.

    `of_records` is the function that gave these values from a table. Their length may change.
    """
    array = np.asarray(values)
    shape = None if of_records else array.shape
    # nutpie finds shared variables by name.
    variable = pytensor.shared(array, name=f"data_{uuid4().hex}", borrow=True, shape=shape)
    variable.tag.swappable, variable.tag.of_records = True, of_records
    return variable


def is_swappable(variable: Any) -> bool:
    """Whether this is from `swappable`."""
    return isinstance(variable, pytensor.compile.SharedVariable) and "swappable" in vars(
        variable.tag
    )
