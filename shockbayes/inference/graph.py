"""The density of any PyMC model, compiled once for its own data and for other data."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from shockbayes.errors import InputError
from shockbayes.inference import density
from shockbayes.inference.density import Density, Table, bound
from shockbayes.inference.sampling_errors import length_error
from shockbayes.likelihoods.graphs import pytensor_lock

# The arguments are made before the try block, where numba's time grows steeply with each operation.
LOGP = (
    density.LOGP,
    """
def callback(size, point, gradient, logp, table):
    given = (carray(point, int(size)), {arguments})
    try:
        value, slopes = graph(*given)
    except Exception:
        return 1
    logp[0] = value.item()
    finite = np.isfinite(logp[0])
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        finite &= np.isfinite(slopes[i])
    return 0 if finite else 3
""",
)
EXPAND = (
    density.EXPAND,
    """
def callback(size, count, point, out, table):
    given = (carray(point, int(size)), {arguments})
    try:
        (values,) = graph(*given)
    except Exception:
        return -2
    if len(values) != count:
        return -1
    for i in range(len(values)):
        out[i] = values[i]
    return 0
""",
)


# PyTensor graphs as the C callbacks that nutpie calls, kept in PyTensor's cache on disk. nutpie's
# own callbacks are closures, which numba compiles anew in every process: about five seconds for the
# smallest model. These load in a few hundredths. Shared variables are arguments, so one compilation
# serves for all records and gamma priors.


@pytensor_lock()
def callback(kind: tuple[Any, str], point: Any, outputs: list[Any], shared: list[Any]) -> Any:
    """A `LOGP` or `EXPAND` function. Its table holds `shared`, which grows as needed."""
    signature, template = kind
    maker = compile_graph([point], outputs, mode="NUMBA", on_unused_input="ignore").maker
    arguments = []
    for variable in (each.variable for each in maker.inputs[1:]):
        if variable not in shared:
            shared.append(variable)
        at, ndim = 2 * shared.index(variable), variable.ndim
        shape = "".join(f"carray(table[{at}], {ndim}, np.int64)[{i}], " for i in range(ndim))
        arguments.append(f"carray(table[{at + 1}], ({shape}), np.{np.dtype(variable.dtype).name})")
    source = template.format(arguments=", ".join(arguments))
    graph, key = numba_funcify_ensure_cache(maker.fgraph)
    if key is not None:
        fastmath = int(pytensor.config.numba__fastmath)
        key = f"{key}_{zlib.crc32(source.encode())}_{fastmath}"
    names = {"graph": graph, "carray": numba.carray, "np": np, "__name__": __name__}
    function = compile_numba_function_src(source, "callback", names, cache_key=key)
    return numba.cfunc(signature, cache=key is not None)(function)


def suits_sampler(model: pm.Model) -> bool:
    """Whether a model has free variables, all continuous, and only plain tensors."""
    plain = all(isinstance(v, pt.TensorVariable) for v in (*model.basic_RVs, *model.deterministics))
    return plain and bool(model.free_RVs) and not model.discrete_value_vars


class Graph:
    """For a model that `suits_sampler`. A point is its value variables, end to end."""

    def __init__(self, model: pm.Model) -> None:
        self._model, self._shared = model, list[Any]()
        with pytensor_lock(), model:
            with pytensor.config.change_flags(mode="FAST_COMPILE"):
                self._point = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
            flat, parts, self.size = pt.dvector(), {}, 0
            for value, first in zip(model.value_vars, self._first(0), strict=True):
                part = flat[self.size : self.size + first.size].reshape(first.shape)
                parts[value] = value.type.filter_variable(part.astype(value.dtype))
                self.size += first.size

            stored = {v.name: v for v in model.unobserved_value_vars if v.name in model.named_vars}
            values = graph_replace(list(stored.values()), parts, strict=False)
            once = pytensor.function([flat], values, mode="FAST_COMPILE")
            with np.errstate(all="ignore"):
                self._shapes = dict(zip(stored, map(np.shape, once(self.start(0))), strict=True))
            if error := length_error(model, self._shapes):
                raise InputError(error)
            self._expand = callback(EXPAND, flat, [_joined(values)], self._shared)

            logp = rewrite_pregrad(model.logp())
            outputs = [logp.astype("float64"), _joined(pt.grad(logp, model.value_vars))]
            outputs = graph_replace(outputs, parts, strict=False)
            self._logp = callback(LOGP, flat, outputs, self._shared)

    def density(self, swaps: Mapping[Any, NDArray]) -> Density:
        """With other values for some of the model's shared variables."""
        return Density(self._logp, self._table(swaps), self.size)

    def values(self, points: NDArray, swaps: Mapping[Any, NDArray]) -> dict[str, NDArray]:
        """The model's variables at each row."""
        sizes, table = [math.prod(shape) for shape in self._shapes.values()], self._table(swaps)
        point, flat = np.empty(self.size), np.empty(sum(sizes))
        expand = bound(self._expand, self.size, len(flat), point, flat, table.addresses)
        rows = np.empty((len(points), len(flat)))
        for row, point[:] in zip(rows, points, strict=True):
            if expand():
                raise RuntimeError("the model's variables cannot be computed at some of the draws.")
            row[:] = flat
        parts = zip(
            self._shapes.items(), np.split(rows, np.cumsum(sizes[:-1]), axis=1), strict=True
        )
        return {name: part.reshape(len(points), *shape) for (name, shape), part in parts}

    def _table(self, swaps: Mapping[Any, NDArray]) -> Table:
        values = [np.asarray(swaps.get(v, v.get_value(borrow=True)), v.dtype) for v in self._shared]
        return Table.of(values)

    def _first(self, seed: int) -> list[NDArray]:
        with pytensor_lock(), np.errstate(all="ignore"):
            point = self._point(seed)
        return [np.asarray(point[value.name]) for value in self._model.value_vars]

    def start(self, seed: int) -> NDArray:
        """PyMC's jittered point to start from."""
        return np.concatenate([first.ravel() for first in self._first(seed)], dtype=float)


def _joined(tensors: list[Any]) -> Any:
    return pt.concatenate([tensor.ravel().astype("float64") for tensor in tensors])
