"""Why a model cannot be sampled, in its own terms. The search is slow, so it follows a failure."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors

from shockbayes.errors import InputError
from shockbayes.likelihoods.graphs import pytensor_lock

_NO_START = "initialization points failed"  # nutpie's words
_START_REMEDY = (
    "check that the data are possible under the model, and that every rate, shape and scale is "
    "positive whatever the free variables are; or give those a better start with initval=."
)


@contextmanager
def explained(model: pm.Model) -> Iterator[None]:
    """Replace an error by an `InputError`, if the model's shapes or its start are at fault."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        with _uncompiled():
            cause = _shape_error(model) or (_NO_START in str(error) and _start_error(model))
        if cause:
            raise InputError(cause) from None
        raise


def check_shapes(model: pm.Model) -> None:
    """Refuse data that do not fit together, or an index that PyTensor 3 would read past the end."""
    graph = ancestors([*model.basic_RVs, *model.potentials])
    indexed = [v for v in graph if v.owner and type(v.owner.op).__name__.startswith("AdvancedSub")]
    with _uncompiled():
        try:
            if indexed and not model.data_vars:  # far quicker than the search
                _at(model, sum(variable.sum() for variable in indexed), _start(model))
            suspect = bool(model.data_vars)
        except Exception:
            suspect = True
        if suspect and (error := _shape_error(model)):
            raise InputError(error)


def length_error(model: pm.Model, shapes: Mapping[str, tuple[int, ...]]) -> str | None:
    """The first variable, of these shapes, that is not as long as its labels."""
    for name, shape in shapes.items():
        for dim, size in zip(model.named_vars_to_dims.get(name, ()), shape, strict=False):
            if (labels := model.coords.get(dim)) is not None and len(labels) != size:
                return (
                    f"{name!r} has {size:,} values along {dim!r}, which has {len(labels):,} "
                    f"labels{_data_in(model, model[name])}: give data and coords one length."
                )
    return None


def in_brief(error: Exception) -> str:
    """The first line of a message, without the backtrace that follows it."""
    return str(error).strip().partition("\n")[0].rstrip(".")


@contextmanager
def _uncompiled() -> Iterator[None]:
    quiet = np.errstate(all="ignore")
    with pytensor_lock(), pytensor.config.change_flags(mode="FAST_COMPILE"), quiet:
        yield


def _shape_error(model: pm.Model) -> str | None:
    variable, shapes = None, {}
    try:
        point = _start(model)
        for variable in (*model.data_vars, *model.deterministics):
            shapes[variable.name] = np.shape(_at(model, variable, point))
        for variable in (*model.basic_RVs, *model.potentials):
            _at(model, model.logp([variable]), point)
    except np.linalg.LinAlgError:  # a fault of this point, and not of the shapes
        return None
    except (ValueError, IndexError, AssertionError) as error:
        what = "the starting point" if variable is None else repr(variable.name)
        return (
            f"{what} cannot be computed ({in_brief(error)}){_data_in(model, variable)}: give each "
            f"array one value for each record or observation, and indices from 0 that are in range."
        )
    return length_error(model, shapes)


def _start_error(model: pm.Model) -> str:
    point = _start(model)
    for variable in (*model.basic_RVs, *model.potentials):
        if not np.isfinite(logp := _at(model, model.logp([variable]), point)):
            cause = f"the log-probability of {variable.name!r} is {logp}"
            break
    else:
        cause = "the log-probability or its gradient is not finite"
    return f"the sampler found no point to start from, since {cause} there: {_START_REMEDY}"


def _start(model: pm.Model) -> dict[str, Any]:
    point = make_initial_point_fn(model=model, return_transformed=True)(0)
    return {value.name: point[value.name].astype(value.dtype) for value in model.value_vars}


def _at(model: pm.Model, variable: Any, point: dict[str, Any]) -> Any:
    (output,) = model.replace_rvs_by_values([variable])
    function = compile_graph(model.value_vars, output, on_unused_input="ignore")
    return function(*(point[value.name] for value in model.value_vars))


def _data_in(model: pm.Model, variable: Any) -> str:
    """The shapes of the `pm.Data` that a variable is made from, or of all."""
    roots = [variable, model.rvs_to_values.get(variable, variable)]
    reached = set(model.data_vars if variable is None else ancestors(roots))
    shapes = [f"{d.name!r} has shape {np.shape(d.eval())}" for d in model.data_vars if d in reached]
    return f", and the pm.Data {', '.join(shapes)}" if shapes else ""
