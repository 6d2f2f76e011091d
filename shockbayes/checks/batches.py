"""The data of any fit, each batch with the draws of its own hazards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, unknown
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.demands import PASS_FAIL
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.records import LifeRecords, Lives
from shockbayes.fitted.fit import Fit, resolve
from shockbayes.fitted.points import effects_of, points
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family, shape_columns
from shockbayes.hazards.fits import posterior_of
from shockbayes.hazards.hazards import at_reference
from shockbayes.inference.potentials import RecordPotential, check_fit, record_potentials
from shockbayes.inference.predictive import choose
from shockbayes.systems.system import System

FEWEST_DRAWS, MOST_DRAWS = 200, 1000
_MOST_VALUES, _MOST_GROUPS = 10_000_000, 8
_RISKS = ("lowest", "second lowest", "second highest", "highest")
_EXPERTS, _EXPERT_TERMS = "the experts' reports", ("experts", "jacobian")


class Levels(NamedTuple):
    """The levels of one column: which of them each setting is at, and each in words."""

    column: str | None
    of_setting: NDArray
    labels: list[str]


@dataclass(frozen=True, eq=False)
class Batch:
    """Some evidence, and its `hazards` as ``(draw, setting)``. Each row has a `setting`."""

    name: str
    records: Evidence
    hazards: HazardDraws
    setting: NDArray | int = 0
    conditions: pd.DataFrame | None = None
    """What each setting stands for, if that is known."""
    unused: tuple[str, ...] = ()
    """The user's columns that the model does not read."""

    @classmethod
    def of(
        cls,
        name: str,
        records: Evidence,
        families: Sequence[Family],
        logs: NDArray,
        shape: NDArray,
        *more: Any,
    ) -> Self:
        """From log rates and shapes as ``(draw, setting, rate_name)``."""
        shape = np.broadcast_to(shape, (*logs.shape[:2], shape.shape[2]))
        hazards = HazardDraws.of(tuple(families), np.exp(np.minimum(logs, 700)), shape)
        return cls(name, records, hazards, *more)

    @property
    def draws(self) -> int:
        """How many there are."""
        return self.hazards.axes[0]

    def cases(self, draws: NDArray, settings: NDArray) -> NDArray:
        """The places of these in `hazards`."""
        return draws * self.hazards.axes[1] + settings

    @property
    def life_data(self) -> LifeRecords:
        """The records, for code that is reached only if they have times to failure."""
        assert self.records.life_data is not None
        return self.records.life_data

    @property
    def parts(self) -> tuple[str, ...]:
        """The components, in the order of the table's arrays."""
        return self.life_data.parts

    @cached_property
    def lives(self) -> Lives:
        """The real table, with each row in its setting."""
        lives = self.life_data.lives
        return replace(lives, setting=np.broadcast_to(self.setting, len(lives)))

    @cached_property
    def groups(self) -> NDArray:
        """Each setting's group: itself where they are few, and otherwise its quarter by risk."""
        if (size := self.hazards.axes[1]) <= _MOST_GROUPS:
            return np.arange(size)
        return self._risks.mean(axis=0).argsort().argsort() * len(_RISKS) // size

    @property
    def _risks(self) -> NDArray:
        """The mean log rate, as ``(draw, setting)``."""
        return self.hazards.log_rates.clip(-700).mean(axis=0).reshape(self.hazards.axes)

    def for_simulation(self) -> Self:
        """With the draws that tables are to be simulated from: these, or the first throughout.

        Where many settings have rates of their own, as in a hierarchical model, each rate rests on
        a few records. Those that the posterior puts at the highest risk are then the ones that were
        unlucky, and their real records always look worse than simulated ones. But given a single
        draw, the real table is distributed just as the tables simulated from that draw are, however
        the draw is used to sort the units.
        """
        if np.linalg.matrix_rank(self._risks[: 2 * _MOST_GROUPS], tol=1e-3) <= _MOST_GROUPS:
            return self
        hazards = self.hazards
        first = (np.broadcast_to(x[0], x.shape) for x in (hazards.rate.values, hazards.shape))
        return replace(self, hazards=HazardDraws.of(hazards.families, *first))

    @cached_property
    def levels(self) -> list[Levels]:
        """Those of each covariate and of ``by=``. A column of many numbers is cut into quarters."""
        found = [Levels(None, self.groups, self.labels)]
        if self.conditions is not None:
            found = [_levels_of(str(name), values) for name, values in self.conditions.items()]
        return [each for each in found if len(each.labels) > 1]

    @cached_property
    def labels(self) -> list[str]:
        """Each group, in words."""
        if (size := self.hazards.axes[1]) > _MOST_GROUPS:
            return [f"the {risk} risk" for risk in _RISKS]
        if self.conditions is None:
            return [f"set {i + 1} of rates" for i in range(size)]
        cells = self.conditions.map(lambda x: f"{x:g}" if isinstance(x, float) else x)
        return [", ".join(f"{k} {v}" for k, v in row.items()) for row in cells.to_dict("records")]


def _levels_of(column: str, values: pd.Series) -> Levels:
    which, distinct = pd.factorize(values, sort=True)
    if not pd.api.types.is_numeric_dtype(values):
        return Levels(column, which, [f"{column} {level}" for level in distinct])
    if len(distinct) <= _MOST_GROUPS:
        return Levels(column, which, [f"{column} {level:g}" for level in distinct])
    quarter = which * len(_RISKS) // len(distinct)
    ranges = values.groupby(quarter).agg(["min", "max"]).to_numpy()
    return Levels(column, quarter, [f"{column} {low:g} to {high:g}" for low, high in ranges])


@dataclass(frozen=True, eq=False)
class Data:
    """All that a fit saw, with some of its `draws` in a random order."""

    draws: xr.Dataset
    batches: list[Batch]
    system: System | None
    tests: Mapping[str, Any] | None
    """Pass/fail tests, as their model noted them."""
    other_terms: tuple[str, ...] = ()
    """In words, what else the fit saw: all that is neither a batch nor those tests."""


def data_of(model: Any, idata: Any, rng: np.random.Generator) -> Data:
    """Check the arguments ``model, idata``, or a result of `read_fit` in their place."""
    if isinstance(idata, xr.DataArray | xr.Dataset):  # draws from an exact posterior
        own = posterior_of(idata) or idata.to_dataset()
        own = own if "chain" in own.dims else own.expand_dims("chain")
        idata = xr.DataTree.from_dict({"posterior": own})
    fit = resolve(model, idata)
    if fit.model is None and fit.record_families and not (fit.problem and fit.problem.batches):
        raise InputError(
            "this fit does not say how its records follow from its draws, since the model is "
            "your own: build that again, and pass model, idata."
        )
    potentials = [] if fit.model is None or fit.whole else record_potentials(fit.model)
    known = fit.problem.evidence if fit.problem else {}
    potentials = [p for p in potentials if p.name.rpartition("::")[2] not in known]
    sizes = [len(b.conditions.distinct) * len(b.rate_names) for b in known.values() if b.conditions]
    varied = [p.records for p in potentials if p.inputs[0].type.shape[0] != 1]
    sizes += [len(records) * len(records.rate_names) for records in varied]
    count = np.clip(_MOST_VALUES // max(sizes, default=1), FEWEST_DRAWS, MOST_DRAWS)
    for potential in potentials:
        check_fit(potential, fit.draws)
    draws, batches = choose(fit.draws, int(count), rng), []
    if fit.problem:
        log_rate, shape = points(at_reference(draws), fit.prior)
        batches = of_problem(fit.problem, log_rate, shape, effects_of(draws, fit.prior))
    batches += [of_potential(potential, draws) for potential in potentials]
    return Data(draws, batches, fit.system, fit.tests, _other_terms(fit, batches))


def _other_terms(fit: Fit, batches: Sequence[Batch]) -> tuple[str, ...]:
    """Those of `Data`. A saved fit cannot name the terms that a user added to its model."""
    opinions = fit.problem.opinions if fit.problem else ()
    found = [_EXPERTS] * any(not isinstance(opinion, GammaTerms) for opinion in opinions)
    if fit.whole:
        return tuple(found)
    if fit.model is None and not fit.call:
        return (*found, "the terms of the model that the saved result does not describe")
    covered = {batch.name.rpartition("::")[2] for batch in batches}
    covered |= {f"earlier_batch_{i}" for i in range(len(batches) + 1)} | {"earlier_experts"}
    covered |= {PASS_FAIL} if fit.tests else set()
    model = fit.built_model
    for kind, terms in [("potential", model.potentials), ("observed variable", model.observed_RVs)]:
        for name in (term.name.rpartition("::")[2] for term in terms):
            if name not in covered:
                ours = fit.call or name in _EXPERT_TERMS
                found.append(_EXPERTS if ours else f"the {kind} {name!r}")
    return tuple(dict.fromkeys(found))


def of_problem(
    problem: Problem, log_rate: NDArray, shape: NDArray, effects: Any = None
) -> list[Batch]:
    """Its batches, the new ones first, at these points of its posterior."""
    earlier = {f"earlier data {i}": batch for i, batch in enumerate(problem.earlier, 1)}
    found, families = [], problem.prior.families
    for name, batch in {**problem.evidence, **earlier}.items():
        at, where = problem.prior.columns(batch.rate_names), batch.conditions
        logs = problem.log_rates(batch, log_rate, shape, effects)[..., at]
        own = [families[i] for i in at], logs, shape[:, None, shape_columns(families, at)]
        settings = (where.which, where.distinct) if where else (0, None)
        found.append(Batch.of(name, batch, *own, *settings, problem.unused))
    return found


def of_potential(potential: RecordPotential, draws: xr.Dataset) -> Batch:
    """In a user's model each record may have its own rates. Alike ones share a setting."""
    records = potential.records
    logs, shape = map(np.array, zip(*potential.parameters(draws), strict=True))
    shape = shape if shape.size else np.ones((len(logs), 1, logs.shape[2]))
    if where := records.conditions:
        return Batch.of(
            potential.name, records, potential.families, logs, shape, where.which, where.distinct
        )
    if (rows := max(logs.shape[1], shape.shape[1])) == 1:
        return Batch.of(potential.name, records, potential.families, logs, shape)
    logs, shape = (np.broadcast_to(x, (len(x), rows, x.shape[2])) for x in (logs, shape))
    _, first, setting = np.unique(np.hstack([*logs[:3], *shape[:3]]), True, True, axis=0)
    own = potential.families, logs[:, first], shape[:, first], setting.ravel()
    return Batch.of(potential.name, records.units, *own)


def table_of(model: Any, idata: Any, name: str | None, rng: np.random.Generator) -> Batch:
    """The autopsies or lifetimes of this name, or the first."""
    batches = data_of(model, idata, rng).batches
    tables = {b.name: b for b in batches if b.records.life_data}
    if not tables:
        raise InputError(
            "this plot needs autopsies or lifetimes, and the model has none. For counts and "
            "pass/fail tests, see the table of check_model."
        )
    if name is not None and name not in tables:
        raise InputError(unknown("table", name, tables))
    return tables[name or next(iter(tables))]
