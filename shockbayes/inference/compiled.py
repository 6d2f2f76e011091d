"""A model compiled for nutpie, to be sampled with its own data or with other data."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace

from shockbayes.errors import InputError
from shockbayes.inference import callbacks
from shockbayes.inference.faults import length_fault
from shockbayes.likelihoods.lock import pytensor_lock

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


def suits_sampler(model: pm.Model) -> bool:
    """Whether a model has free variables, all continuous, and only plain tensors."""
    plain = all(isinstance(v, pt.TensorVariable) for v in (*model.basic_RVs, *model.deterministics))
    return plain and bool(model.free_RVs) and not model.discrete_value_vars


class Sampler:
    """NUTS for a model that `suits_sampler`."""

    def __init__(self, model: pm.Model) -> None:
        self._model, self._shared = model, list[Any]()
        with pytensor_lock(), model:
            with pytensor.config.change_flags(mode="FAST_COMPILE"):
                self._point = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
            flat, parts, self._size = pt.dvector(), {}, 0
            for value, first in zip(model.value_vars, self._first(0), strict=True):
                part = flat[self._size : self._size + first.size].reshape(first.shape)
                parts[value] = value.type.filter_variable(part.astype(value.dtype))
                self._size += first.size

            stored = {v.name: v for v in model.unobserved_value_vars if v.name in model.named_vars}
            values = graph_replace(list(stored.values()), parts, strict=False)
            once = pytensor.function([flat], values, mode="FAST_COMPILE")
            with np.errstate(all="ignore"):
                self._shapes = dict(zip(stored, map(np.shape, once(self._start(0))), strict=True))
            if fault := length_fault(model, self._shapes):
                raise InputError(fault)
            self._expand = callbacks.callback(
                callbacks.EXPAND, flat, [_joined(values)], self._shared
            )

            logp = rewrite_pregrad(model.logp())
            outputs = [logp.astype("float64"), _joined(pt.grad(logp, model.value_vars))]
            outputs = graph_replace(outputs, parts, strict=False)
            self._logp = callbacks.callback(callbacks.LOGP, flat, outputs, self._shared)

    def sample(self, swaps: Mapping[Any, NDArray], **options: Any) -> Any:
        """`nutpie.sample`, with other values for some of the model's shared variables."""
        model, shapes = self._model, self._shapes
        table, memory = callbacks.table_of(
            [np.asarray(swaps.get(v, v.get_value(borrow=True)), v.dtype) for v in self._shared]
        )
        known = {
            "compiled_logp_func": self._logp,
            "compiled_expand_func": self._expand,
            "initial_point_func": self._start,
            "user_data": table,
            "shared_data": memory,
            "n_expanded": sum(map(math.prod, shapes.values())),
            "shape_info": (list(shapes), None, list(shapes.values())),
            "dims": {n: dims for n, dims in model.named_vars_to_dims.items() if n in shapes},
            "_coords": {dim: self._labels(dim) for dim in model.coords},
            "_n_dim": self._size,
            "_shapes": shapes,
        }
        unread = dict.fromkeys(_UNREAD & _fields().keys())
        compiled = nutpie.compile_pymc.CompiledPyMCModel(**known, **unread)
        running = nutpie.sample(compiled, blocking=False, **options)
        try:
            return running.wait()
        except BaseException:  # left to itself, nutpie answers Ctrl-C with ragged chains
            running.cancel()
            raise

    def _labels(self, dim: str) -> pd.Index:
        labels = self._model.coords[dim]
        if labels is not None:
            return pd.Index(labels)
        with pytensor_lock():
            return pd.RangeIndex(int(self._model.dim_lengths[dim].eval(mode="FAST_COMPILE")))

    def _first(self, seed: int) -> list[NDArray]:
        with pytensor_lock(), np.errstate(all="ignore"):
            point = self._point(seed)
        return [np.asarray(point[value.name]) for value in self._model.value_vars]

    def _start(self, seed: int) -> NDArray:
        return np.concatenate([first.ravel() for first in self._first(seed)], dtype=float)


def _joined(tensors: list[Any]) -> Any:
    return pt.concatenate([tensor.ravel().astype("float64") for tensor in tensors])
