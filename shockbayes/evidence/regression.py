"""From the conditions of a problem's tables to its `Regression`, and to a scale for its fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Option, listing
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.regression import (
    BY,
    LEVELS,
    Covariate,
    Regression,
    label_number,
    same_label,
)
from shockbayes.inputs.notices import warn
from shockbayes.priors.joint import EffectsPrior, GroupScale

_MOST_LEVELS = 200
_COLLINEAR = 1e-3  # the part of a column that must be its own
_LEAST_FAILURES = 0.25  # a group without any still has a limit above


def effects_prior(start: Problem | None, new: Sequence[Evidence]) -> EffectsPrior | None:
    """That for some new batches. A posterior given as prior, the `start`, keeps its own."""
    old, batches = start.prior.effects if start else None, [*(start.earlier if start else ()), *new]
    laws = [batch.conditions.laws for batch in batches if batch.conditions]
    if not laws:
        return None
    plain = [batch for batch in batches if not batch.conditions]
    if old and (not any(batch.conditions for batch in new) or laws[-1] != old.regression.laws):
        raise InputError(
            f"the posterior given as prior depends on {listing(old.regression.laws)}: pass the "
            f"same ",
            Option("covariates"),
            " and ",
            Option("by"),
            " here.",
        )
    if odd := [name for name, law in laws[0].items() if any(o[name] != law for o in laws)]:
        raise InputError(f"{listing(odd)} holds numbers in one table and text in another.")
    if plain and (columns := [name for name, law in laws[0].items() if law != BY]):
        raise InputError(
            f"bench tests, and the data of a posterior without covariates, do not say at what "
            f"{listing(columns)} they ran: give them as rows of the table."
        )
    seen = [(batch, batch.conditions) for batch in batches if batch.conditions]
    table = _joined([own.distinct for _, own in seen], laws[0])
    by = next((name for name, law in laws[0].items() if law == BY), None)
    groups = () if by is None else _levels(table[by])
    if old:
        if old.regression.covariates:
            old.regression.terms(table)  # which refuses a new level
        return replace(old, regression=replace(old.regression, groups=groups))
    for name in laws[0]:
        if len(values := table[name].unique()) < 2:
            raise InputError(
                f"{name!r} is {listing(values.tolist()) or 'missing'} in every record, so nothing "
                f"shows what it does: leave it out of ",
                Option("covariates"),
                " and ",
                Option("by"),
                ".",
            )
    oldest = max(own.age.max(initial=0) for _, own in seen)
    weights = np.concatenate(
        [np.bincount(own.which, (own.age == oldest) * _count(batch)) for batch, own in seen]
    )
    covariates = tuple(
        _covariate(table[name], law, weights / weights.sum())
        for name, law in laws[0].items()
        if law != BY
    )
    prior = EffectsPrior(Regression(covariates, by, groups))
    if len(covariates) > 1:
        _refuse_collinear(prior, table)
    return prior


def group_scale(problem: Problem) -> GroupScale:
    """The scale of a fleet.

    As all rates go to zero, a likelihood's slope in a log rate counts the failures due to it.
    """
    prior, regression = problem.prior, problem.prior.regression
    assert regression
    failures = np.full((len(prior.names), len(regression.groups)), _LEAST_FAILURES)
    shapes = np.tile(prior.known_shapes, (500, 1))
    known = 1 / prior.draw_log_rates(shapes, np.random.default_rng(0)).var(axis=0)
    for batch in filter(len, problem.batches):
        logs = batch.total.by_row([FAMILIES["exponential"]] * (size := len(batch.rate_names)))
        low = np.full((1, size), -20 - np.log(batch.ages.max(initial=0) or 1))
        base = logs(low, none := np.empty((0, size)))
        for step, column in zip(np.eye(size), prior.columns(batch.rate_names), strict=True):
            slope = np.nan_to_num(100 * (logs(low + step / 100, none) - base), posinf=0).clip(0)
            if batch.conditions:
                np.add.at(failures[column], regression.members(batch.conditions.distinct), slope)
            else:
                known[column] += slope.sum()
    return GroupScale(failures, failures / (failures.sum(axis=1) + known)[:, None])


def _joined(tables: Sequence[pd.DataFrame], laws: Mapping[str, str]) -> pd.DataFrame:
    """Several tables' conditions, with each label spelt as in the first table that has it."""
    tables = [table.copy() for table in tables]
    for name in (name for name, law in laws.items() if law in (BY, LEVELS)):
        known: list[str] = []
        for table in tables:
            labels = set(table[name])
            others = [label for label in known if label not in labels]
            spelt = {
                new: same_label(new, others) or new for new in sorted(labels.difference(known))
            }
            for new, old in spelt.items():
                _warn_of_two_spellings(name, new, old, others)
            table[name] = [spelt.get(label, label) for label in table[name]]
            known += [new for new, old in spelt.items() if new == old]
    return pd.concat(tables)


def _warn_of_two_spellings(name: str, label: str, taken_as: str, others: Sequence[str]) -> None:
    equal = [other for other in others if label_number(other) == label_number(label)]
    if normalize("NFC", label) != normalize("NFC", taken_as):
        doubt = f"{taken_as!r} in another are taken as one label. If they are not, rename one."
    elif equal:
        doubt = f"{equal[0]!r} in another are taken as two labels. If they are one, spell it alike."
    else:
        return
    warn(f"the column {name!r}", f"{label!r} in one table and {doubt}")


def _count(batch: Evidence) -> NDArray | int:
    return 1 if batch.count is None else batch.count


def _levels(column: pd.Series) -> tuple[str, ...]:
    levels = sorted(set(column))
    if not np.isnan(list(map(label_number, levels))).any():
        levels = sorted(levels, key=label_number)
    return tuple(levels)


def _covariate(column: pd.Series, law: str, weights: NDArray) -> Covariate:
    """Its reference is the mean under these weights."""
    name = str(column.name)
    if law != LEVELS:
        low, high = float(column.min()), float(column.max())
        return Covariate(name, law, (low, high), (low + float(weights @ (column - low)),))
    if len(levels := _levels(column)) > _MOST_LEVELS:
        raise InputError(
            f"{name!r} has {len(levels):,} levels, and a covariate may have {_MOST_LEVELS}: pool "
            f"them with ",
            Option("by", name),
            ".",
        )
    return Covariate(name, law, levels, tuple(float(weights @ (column == x)) for x in levels))


def _refuse_collinear(prior: EffectsPrior, table: pd.DataFrame) -> None:
    columns = prior.regression.terms(table) @ prior.basis.T
    columns -= columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    squares, directions = np.linalg.eigh(columns.T @ columns)
    involved = (abs(directions[:, squares < _COLLINEAR**2]) > 0.01).any(axis=1)
    covariates = prior.regression.covariates
    owners = np.repeat([c.name for c in covariates], [len(c.tested) - 1 for c in covariates])
    if names := list(dict.fromkeys(owners[involved].tolist())):
        raise InputError(
            f"the covariates {listing(names)} are collinear: one follows from the others in these "
            f"records, so their effects cannot be told apart. Leave one out."
        )
