"""A log density as nutpie's C callback, made without PyTensor for our commonest models."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from numba.types import CPointer, double, int64, uint64, voidptr
from numpy.typing import NDArray

from shockbayes import _compat, saved
from shockbayes.circuits.kernel import ARRAYS, kernel_for
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.registry import FAMILIES
from shockbayes.likelihoods.ops import CircuitLogp, records_node
from shockbayes.models import stick_breaking
from shockbayes.models.stick_breaking import stick_table
from shockbayes.numerics.jit import cfunc, linked, table_reader
from shockbayes.priors.joint import JointPrior

_DOUBLES, _TABLE = CPointer(double), CPointer(voidptr)

LOGP = int64(uint64, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE)
"""``(size, point, gradient, logp, table)``. A positive result makes the step a divergence."""
EXPAND = int64(uint64, uint64, _DOUBLES, _DOUBLES, _TABLE)
"""``(size, count, point, values, table)``. A negative result is an error."""

# What we put in nutpie's compiled model, and what only its own swapping of data reads.
_FILLED = {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "user_data", "dims"}
_FILLED |= {"shared_data", "n_expanded", "shape_info", "_coords", "_n_dim", "_shapes"}
_UNREAD = {"logp_func", "expand_func", "shared_var_keys"}

_SHAPE = FAMILIES["weibull"].variable
_FREE_SHAPE = f"unknown_{_SHAPE}"
_vector, _matrix = table_reader("float64", 1), table_reader("float64", 2)
_indices, _program = table_reader("int64", 1), table_reader("uint32", 1)
_PRIORS = {"joint", "shock_gamma", "gamma", "lognormal"}  # the Ops whose density `sticks` has
_STICK_ARRAYS = ("float64", 1), ("float64", 1), ("float64", 2)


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


# The density of our commonest models without PyTensor, so that no graph has to be compiled. These
# are exponential and Weibull shocks, under any `JointPrior`. The callback runs the kernels that the
# model's own Ops run, on the same programs.


class Direct:
    """A point is that of `sticks`, for the rates and then for the free shapes."""

    def __init__(self, problem: Problem, model: pm.Model, programs: list[Any]) -> None:
        prior, self.programs = problem.prior, programs
        events = sum(batch.most_events for batch in problem.batches)
        table, start, self._log_age = stick_table(prior, problem.ages.sum(), events)
        self._free, self._known = np.flatnonzero(prior.free_shapes), prior.known_shapes
        if len(self._free):
            shapes: dict[str, Any] = {str(i): each for i, each in enumerate(prior.shape_priors)}
            families = (FAMILIES["exponential"],) * len(shapes)
            more, first, _ = stick_table(JointPrior(tuple(shapes), families, shapes), 0, 0)
            more[:, stick_breaking.RATE] += len(start)
            table, start = np.vstack([table, more]), np.append(start, first)
        self._table, self.size = table, len(start)
        self._start = stick_breaking.point.py_func(start, start, table)[0]
        self._shaped = np.flatnonzero([family.has_shape for family in prior.families])
        variables = *model.free_RVs, *model.deterministics
        self._names = {variable.name: model.name_of(variable.name) for variable in variables}

    @classmethod
    def of(cls, model: pm.Model) -> Self | None:
        """None unless the model is one of ours, of that kind, and as we built it."""
        if (problem := saved.whole_problem(model)) is None:
            return None
        prior, nodes = problem.prior, [records_node(each) for each in model.potentials]
        names = {model.name_of(each.name) for each in (*model.basic_RVs, *model.deterministics)}
        if (
            prior.effects is not None
            or problem.opinions
            or len(nodes) != len(problem.batches)
            or any(rv.owner.op.name not in _PRIORS for rv in model.free_RVs)
            or not names <= {"rate", _SHAPE, _FREE_SHAPE}
            or any(value is not None for value in model.rvs_to_initial_values.values())
            or not all(node and type(node.op) is CircuitLogp for node in nodes)
            or [node.op.records.rate_names for node in nodes] != [prior.names] * len(nodes)
            or any(
                node.op.records.integrated or node.inputs[0].type.shape[0] != 1 for node in nodes
            )
            or any(node.inputs[2].type.shape != (1,) for node in nodes)
        ):
            return None
        return cls(problem, model, [node.inputs[3] for node in nodes])

    def density(self, swaps: Mapping[Any, NDArray]) -> Density:
        """With other values for some of the model's programs."""
        programs = [swaps.get(each, each.get_value(borrow=True)) for each in self.programs]
        counts = np.array([len(programs), len(self._shaped) > 0], np.int64)
        arrays = [counts, self._table, self._log_age, self._known, self._free, *programs]
        return Density(_callback(len(self._shaped) > 0), Table.of(arrays), self.size)

    def start(self, seed: int) -> NDArray:
        """A point to start from, jittered as PyMC's are."""
        return self._start + np.random.default_rng(seed).uniform(-1, 1, self.size)

    def values(self, points: NDArray, swaps: Mapping[Any, NDArray]) -> dict[str, NDArray]:
        """The model's variables at each row."""
        points, table = np.array(points, order="C"), self._table.copy()
        points.flags.writeable = table.flags.writeable = False  # the one signature that is compiled
        levels = np.array([stick_breaking.levels(point, point, table)[0] for point in points])
        shape, level = np.tile(self._known, (len(points), 1)), levels[:, : len(self._known)]
        shape[:, self._free] = np.exp(levels[:, len(self._known) :])
        aged = (level + self._log_age) / shape - self._log_age
        with np.errstate(over="ignore"):
            rate = np.exp(np.where(np.isnan(self._log_age), level, aged))
        values = {"rate": rate, _SHAPE: shape[:, self._shaped], _FREE_SHAPE: shape[:, self._free]}
        return {name: values[own] for name, own in self._names.items()}


@cache
def _callback(weibull: bool) -> Any:
    kernels = stick_breaking.levels, stick_breaking.log_jacobian, stick_breaking.log_density
    levels, log_jacobian, log_density = (linked(each, *_STICK_ARRAYS)[0] for each in kernels)
    evaluate = linked(kernel_for(1, int(weibull)), *ARRAYS)[0]

    def logp(size: int, position: Any, gradient: Any, result: Any, table: Any) -> int:
        counts, prior, log_age = _indices(table, 0), _matrix(table, 1), _vector(table, 2)
        known, free = _vector(table, 3), _indices(table, 4)
        count, rates = len(prior), len(known)
        point, ones = np.zeros(count), np.zeros(count)
        log_rate, shape = np.zeros((1, rates)), np.zeros((1, rates))
        for i in range(count):
            point[i], ones[i] = position[i], 1.0
        level = levels((point, ones, prior))[0]
        terms, pull = log_density((level, ones, prior))
        for r in range(rates):
            shape[0, r] = known[r]
        for i in range(count - rates):
            shape[0, free[i]] = math.exp(level[rates + i])
        for r in range(rates):
            aged = (level[r] + log_age[r]) / shape[0, r] - log_age[r]
            log_rate[0, r] = level[r] if math.isnan(log_age[r]) else aged

        total = 0.0
        for at in range(5, 5 + counts[0]):
            given = log_rate, shape[: counts[1]], ones[:1], _program(table, at)
            value, by_rate, by_shape = evaluate(given)
            total += value[0]
            for r in range(rates):
                pull[r] += by_rate[0, r] / (1.0 if math.isnan(log_age[r]) else shape[0, r])
            for i in range(count - rates):
                r = free[i]
                pull[rates + i] += by_shape[0, r] * shape[0, r]
                if not math.isnan(log_age[r]):
                    pull[rates + i] -= by_rate[0, r] * (log_rate[0, r] + log_age[r])

        slopes, (stretch, bend) = (
            levels((point, pull, prior))[1],
            log_jacobian((point, ones, prior)),
        )
        zero = 0.0
        for i in range(count):
            total += terms[i] + stretch[i]
            gradient[i] = slopes[i] + bend[i]
            zero += gradient[i] - gradient[i]
        result[0] = total
        return 0 if math.isfinite(total + zero) else 3

    return cfunc(LOGP, logp, str(weibull))
