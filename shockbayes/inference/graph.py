"""The density of any PyMC model, compiled once for its own data and for other data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace

from shockbayes.errors import InputError
from shockbayes.inference import callbacks
from shockbayes.inference.density import Density, Table, bound
from shockbayes.inference.faults import length_error
from shockbayes.likelihoods.lock import pytensor_lock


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
            self._expand = callbacks.callback(
                callbacks.EXPAND, flat, [_joined(values)], self._shared
            )

            logp = rewrite_pregrad(model.logp())
            outputs = [logp.astype("float64"), _joined(pt.grad(logp, model.value_vars))]
            outputs = graph_replace(outputs, parts, strict=False)
            self._logp = callbacks.callback(callbacks.LOGP, flat, outputs, self._shared)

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
