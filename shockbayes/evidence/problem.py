"""`Problem`: a system, a prior and evidence. The models, `exact`, `fit` and the checks read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import singledispatch

import numpy as np
from numpy.typing import NDArray

from shockbayes.evidence.base import Evidence
from shockbayes.evidence.opinions import Opinion
from shockbayes.hazards.family import shape_columns
from shockbayes.inputs.notices import Notes, pooled
from shockbayes.priors.joint import JointPrior
from shockbayes.systems import System
from shockbayes.systems.load_sharing import Sharing

_VALUES_AT_ONCE = 2_000_000
_TABLE_NAMES = {
    "autopsy": "the records",
    "marshall_olkin": "the lifetimes",
    "event_counts": "the event counts",
}


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a posterior of rates and shapes follows from.

    A posterior used as a prior is a problem with more evidence. It hands that on rather than its
    mixture, whose signed weights cannot be evaluated in doubles.
    """

    system: System | None
    """None where the parts share a load, since their lives need no structure. See `sharing`."""
    prior: JointPrior
    evidence: Mapping[str, Evidence] = field(default_factory=dict)
    """The new data, by the names of their potentials."""
    earlier: tuple[Evidence, ...] = ()
    opinions: tuple[Opinion, ...] = ()
    log_evidence: float = 0.0
    """That of the earlier data and the opinions together; NaN if it is not known."""
    start: str = ""
    """The posterior that was given as the prior, as it prints."""
    unused: tuple[str, ...] = ()
    """The headers of the new tables that were not read."""
    assumptions: tuple[str, ...] = ()
    """What the readers of all its tables assumed, as whole sentences that an answer must repeat."""
    time_unit: str | None = None
    """The unit of time that its tables state, such as ``"hours"``; None if none states one."""

    @property
    def rate_names(self) -> tuple[str, ...]:
        """The order of the rates in every array."""
        return self.prior.names

    @property
    def batches(self) -> tuple[Evidence, ...]:
        """The earlier data and the new."""
        return (*self.earlier, *self.evidence.values())

    @property
    def sharing(self) -> Sharing | None:
        """How the parts share a load, or None if they fail by the shocks of `system`."""
        if self.system:
            return None
        return next((batch.sharing for batch in reversed(self.batches) if batch.sharing), None)

    @property
    def guessed(self) -> list[str]:
        """The rates that have neither a prior of the user's nor any data."""
        rates, batches = self.prior.default_rates, self.batches
        return [name for name in rates if not any(each.longest_sojourn(name) for each in batches)]

    @property
    def prior_caveat(self) -> str:
        """Where the default prior may mislead, if the new data have only one table; or nothing."""
        tables = [batch for batch in self.evidence.values() if batch.is_table]
        if len(tables) != 1:
            return ""
        return tables[0].prior_caveat({*self.prior.default_rates} - {*self.guessed})

    @property
    def ages(self) -> NDArray:
        """How long each record of all batches was observed."""
        return np.concatenate([np.empty(0), *(batch.ages for batch in self.batches)])

    def plus(self, **evidence: Evidence | None) -> "Problem":
        """With more new data, whose unit of time must be that of the others."""
        given = {name: batch for name, batch in evidence.items() if batch is not None}
        tables = {"the earlier data": Notes(self.time_unit, self.assumptions)}
        for name, batch in given.items():
            assumed = batch.conditions.assumptions if batch.conditions else ()
            tables[_TABLE_NAMES.get(name, f"the {name} data")] = batch.notes.plus(assumed)
        notes = pooled(tables)
        return replace(
            self,
            evidence={**self.evidence, **given},
            assumptions=notes.assumptions,
            time_unit=notes.time_unit,
        )

    def as_prior(self, log_evidence: float) -> "Problem":
        """With all its data counted as earlier. `log_evidence` is that of all."""
        return replace(self, evidence={}, earlier=self.batches, log_evidence=log_evidence)

    def log_rates(
        self, batch: Evidence, log_rate: NDArray, shape: NDArray, effects: NDArray | None
    ) -> NDArray:
        """Under a batch's distinct conditions, as ``(point, condition, rate_name)``."""
        if not (batch.conditions and (regression := self.prior.regression)):
            return log_rate[:, None]
        if effects is None:
            raise regression.needs_at()
        return log_rate[:, None] + regression.shifts(batch.conditions.distinct, effects, shape)

    def log_likelihood(
        self, log_rate: NDArray, shape: NDArray, effects: NDArray | None = None
    ) -> NDArray:
        """That of all batches and opinions, at points ``(point, rate_name)``."""
        total, prior = np.zeros(len(log_rate)), self.prior
        for batch in self.batches:
            at = prior.columns(batch.rate_names)
            families, own = [prior.families[i] for i in at], shape_columns(prior.families, at)
            if not batch.conditions:
                total += batch.log_likelihood(log_rate[:, at], shape[:, own], families)
                continue
            step = 1 + _VALUES_AT_ONCE // (len(at) * len(batch.conditions.distinct) + 1)
            for some in (slice(i, i + step) for i in range(0, len(total), step)):
                given = None if effects is None else effects[some]
                logs = self.log_rates(batch, log_rate[some], shape[some], given)
                total[some] += batch.log_likelihood(logs[..., at], shape[some][:, own], families)
        for opinion in self.opinions:
            total += opinion.log_likelihood(log_rate[:, prior.columns(opinion.names)])
        return total


@singledispatch
def problem_behind(prior: object) -> Problem | None:
    """What a posterior hands on as a prior, or None if this is no posterior. `exact` fills it."""
    return None
