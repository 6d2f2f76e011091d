"""The density of our commonest models without PyTensor, so that no graph has to be compiled.

These are exponential and Weibull shocks, under any `JointPrior`. The callback runs the kernels that
the model's own Ops run, on the same programs.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, Self

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from shockbayes import saved
from shockbayes.circuits.kernel import ARRAYS, kernel_for
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.registry import FAMILIES
from shockbayes.inference.density import LOGP, Density, Table
from shockbayes.likelihoods.integrals import records_node
from shockbayes.likelihoods.op import CircuitLogp
from shockbayes.models import sticks
from shockbayes.models.stick_table import stick_table
from shockbayes.numerics.jit import cfunc
from shockbayes.numerics.linking import linked, table_reader
from shockbayes.priors.joint import JointPrior

_SHAPE = FAMILIES["weibull"].variable
_FREE_SHAPE = f"unknown_{_SHAPE}"
_vector, _matrix = table_reader("float64", 1), table_reader("float64", 2)
_indices, _program = table_reader("int64", 1), table_reader("uint32", 1)
_PRIORS = {"joint", "shock_gamma", "gamma", "lognormal"}  # the Ops whose density `sticks` has
_STICK_ARRAYS = ("float64", 1), ("float64", 1), ("float64", 2)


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
            more[:, sticks.RATE] += len(start)
            table, start = np.vstack([table, more]), np.append(start, first)
        self._table, self.size = table, len(start)
        self._start = sticks.point.py_func(start, start, table)[0]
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
        levels = np.array([sticks.levels(point, point, table)[0] for point in points])
        shape, level = np.tile(self._known, (len(points), 1)), levels[:, : len(self._known)]
        shape[:, self._free] = np.exp(levels[:, len(self._known) :])
        aged = (level + self._log_age) / shape - self._log_age
        with np.errstate(over="ignore"):
            rate = np.exp(np.where(np.isnan(self._log_age), level, aged))
        values = {"rate": rate, _SHAPE: shape[:, self._shaped], _FREE_SHAPE: shape[:, self._free]}
        return {name: values[own] for name, own in self._names.items()}


@cache
def _callback(weibull: bool) -> Any:
    kernels = sticks.levels, sticks.log_jacobian, sticks.log_density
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
