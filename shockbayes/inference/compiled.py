"""One nutpie compilation for all models that differ only in their records and gamma priors."""

import dataclasses
import hashlib
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_fn
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from shockbayes.likelihoods.swappable import is_swappable

LOCK = threading.RLock()
"""PyTensor's settings and functions serve one thread at a time."""

_MOST_KEPT = 16
_kept: dict[Hashable, tuple[Any, list[str]]] = {}


class Sampler:
    """A model, compiled for nutpie unless one with the same graph has been."""

    def __init__(self, model: pm.Model) -> None:
        with LOCK:
            self._start, shapes = _starting_points(model)
            graph, self._variables = _structure([model.logp(), *model.unobserved_value_vars])
            coords = tuple(model.coords.items()), repr(model.coords)  # 1 is equal to 1.0
            key = graph, shapes, coords, tuple(model.named_vars_to_dims.items()), model.check_bounds
            found = _kept.pop(key, None)
            if found is None:
                found = nutpie.compile_pymc_model(model), [v.name for v in self._variables]
            self._compiled, self._names = _kept[key] = found
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]

    def sample(self, swaps: Mapping[Any, NDArray], **options: Any) -> Any:
        """`nutpie.sample`, with other values for some of the model's swappable variables."""
        functions = self._compiled.logp_func, self._compiled.expand_func
        used = {variable.name for function in functions for variable in function.get_shared()}
        data = {
            name: swaps.get(variable, variable.get_value(borrow=True))
            for name, variable in zip(self._names, self._variables, strict=True)
            if name in used
        }
        filled = self._compiled.with_data(**data)
        filled = dataclasses.replace(filled, initial_point_func=self._start)
        running = nutpie.sample(filled, blocking=False, **options)
        try:
            return running.wait()
        except BaseException:  # left to itself, nutpie answers Ctrl-C with ragged chains
            running.cancel()
            raise


def _starting_points(model: pm.Model) -> tuple[Callable[[int], NDArray], Hashable]:
    """A jittered start for each seed, in nutpie's layout; and the variables' names and shapes."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs))
    names, lock = [value.name for value in model.value_vars], threading.Lock()

    def start(seed: int) -> NDArray:
        with lock:
            values = point(seed)
        return np.concatenate([np.ravel(values[name]) for name in names], dtype=float)

    first = point(0)
    return start, tuple((name, np.shape(first[name])) for name in names)


def _structure(outputs: Sequence[Any]) -> tuple[Hashable, list[Any]]:
    """All that a graph computes, but for the values of the swappable variables; and those."""
    number: dict[Any, int] = {}
    lines: list[Hashable] = []
    swappables = []

    def numbered(variable: Any) -> int:
        if variable not in number:
            number[variable] = len(number)
            if is_swappable(variable):
                swappables.append(variable)
                lines.append(("swappable", variable.type))
            elif isinstance(variable, Constant):
                lines.append(("constant", variable.type, _digest(variable.data)))
            elif isinstance(variable, pytensor.compile.SharedVariable):
                lines.append(("shared", variable.type, _digest(variable.get_value(borrow=True))))
            else:
                lines.append((variable.type, variable.name))
        return number[variable]

    for node in toposort(outputs):
        lines.append((node.op, *map(numbered, node.inputs), *map(numbered, node.outputs)))
    lines.append(tuple(map(numbered, outputs)))
    return tuple(lines), swappables


def _digest(value: Any) -> Hashable:
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, hashlib.sha256(value.tobytes()).digest()
    # Anything else, such as a random generator, is equal to nothing.
    return repr(value) if isinstance(value, slice | int | None) else object()
