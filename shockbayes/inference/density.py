"""A log density as the C callback that nutpie calls, and NUTS on it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from numba.types import CPointer, double, int64, uint64, voidptr
from numpy.typing import NDArray

from shockbayes import _compat
from shockbayes.numerics.jit import cfunc

_DOUBLES, _TABLE = CPointer(double), CPointer(voidptr)

LOGP = int64(uint64, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE)
"""``(size, point, gradient, logp, table)``. A positive result makes the step a divergence."""
EXPAND = int64(uint64, uint64, _DOUBLES, _DOUBLES, _TABLE)
"""``(size, count, point, values, table)``. A negative result is an error."""

# What we put in nutpie's compiled model, and what only its own swapping of data reads.
_FILLED = {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "user_data", "dims"}
_FILLED |= {"shared_data", "n_expanded", "shape_info", "_coords", "_n_dim", "_shapes"}
_UNREAD = {"logp_func", "expand_func", "shared_var_keys"}


def knows_nutpie() -> bool:
    """Whether we can fill in nutpie's compiled model, for which it has no public call."""
    fields = _fields()
    needed = {name for name, field in fields.items() if field.default is field.empty}
    return fields.keys() >= _FILLED and needed <= _FILLED | _UNREAD


def _fields() -> Mapping[str, inspect.Parameter]:
    kind = getattr(getattr(nutpie, "compile_pymc", None), "CompiledPyMCModel", None)
    return inspect.signature(kind).parameters if kind else {}


@dataclass(frozen=True, eq=False)
class Table:
    """A callback's last argument: the address of each array's shape, and then of its data."""

    addresses: NDArray
    memory: list[NDArray]

    @classmethod
    def of(cls, arrays: Sequence[NDArray]) -> "Table":
        """With copies of these."""
        memory = [x for a in arrays for x in (np.array(a.shape, np.int64), np.array(a, order="C"))]
        return cls(np.array([array.ctypes.data for array in memory] or [0], np.uintp), memory)


class Density:
    """A `LOGP` callback with its table. From Python, one thread at a time may call it."""

    def __init__(self, callback: Any, table: Table, size: int, uses: Any = None) -> None:
        self.callback, self.table, self.size, self._uses = callback, table, size, uses
        self._point, self._gradient, self._logp = np.zeros(size), np.zeros(size), np.zeros(1)
        arrays = self._point, self._gradient, self._logp, table.addresses
        self._call = bound(callback, size, *arrays)

    def __call__(self, point: NDArray) -> tuple[float, NDArray]:
        """The log density and its gradient; or minus infinity, where either is not finite."""
        self._point[:] = point
        if self._call():
            return -np.inf, np.zeros(self.size)
        return float(self._logp[0]), self._gradient.copy()

    def at(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The same for each row."""
        values, gradients = zip(*map(self, points), strict=True)
        return np.array(values), np.array(gradients)

    def nuts(self, start: Callable[[int], NDArray], **options: Any) -> Any:
        """`nutpie.sample`, whose one variable is the ``point``. `start` takes a seed."""
        known = {
            "compiled_logp_func": self.callback,
            "compiled_expand_func": _unchanged(),
            "initial_point_func": start,
            "user_data": self.table.addresses,
            "shared_data": self,
            "n_expanded": self.size,
            "shape_info": (["point"], None, [(self.size,)]),
            "dims": {},
            "_coords": {},
            "_n_dim": self.size,
            "_shapes": {"point": (self.size,)},
        }
        unread = dict.fromkeys(_UNREAD & _fields().keys())
        compiled = nutpie.compile_pymc.CompiledPyMCModel(**known, **unread)
        running = nutpie.sample(compiled, blocking=False, **options)
        try:
            return running.wait()
        except BaseException:  # left to itself, nutpie answers Ctrl-C with ragged chains
            running.cancel()
            raise

    def rough_draws(self, start: Callable[[int], NDArray], tune: int, **options: Any) -> NDArray:
        """The draws of a short, silent run as rows. Labelling them would take longer than it."""
        run = self.nuts(start, tune=tune, progress_bar=False, return_raw_trace=True, **options)
        flat = [np.array(chain.column("point").to_pylist()) for chain in run.get_arrow_trace()[0]]
        return np.vstack([chain[tune:] for chain in flat])


def points_of(run: Any) -> NDArray:
    """The draws of `Density.nuts` as rows, chain after chain."""
    points: xr.DataArray = _compat.get_group(run, "posterior")["point"]
    return points.values.reshape(-1, points.shape[-1])


def bound(callback: Any, *arguments: Any) -> Callable[[], int]:
    """A call of a C callback on these numbers, and on whatever these arrays then hold."""
    function = callback.ctypes
    pairs = zip(arguments, function.argtypes, strict=True)
    given = [x.ctypes.data_as(kind) if isinstance(x, np.ndarray) else x for x, kind in pairs]
    return lambda: function(*given)


@cache
def _unchanged() -> Any:
    return cfunc(EXPAND, _copy)


def _copy(size: int, count: int, point: Any, values: Any, table: Any) -> int:
    for i in range(size):
        values[i] = point[i]
    return 0
