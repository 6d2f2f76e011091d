"""Pass/fail tests that last a mission time, under a prior on the shock rates."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes.exact.demands.outcomes import Demands
from shockbayes.exact.demands.procedure import Problem, Procedure, require_mtp2
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior
from shockbayes.exact.factors import exactly
from shockbayes.exact.posterior import Posterior
from shockbayes.exact.predictive import _expect
from shockbayes.exact.routes import Route
from shockbayes.exact.shocks import ShockPosterior
from shockbayes.exact.updating import as_knowledge
from shockbayes.reliability.moment_limits import Levels, PartMoments, from_independent_rates


class MissionPosterior(ShockPosterior, Procedure):
    """The posterior of the shock rates. Its moments of h are at the mission time."""

    def __init__(self, problem: Problem, route: Route) -> None:
        self._problem, tests = problem, problem.demands.evidence(problem.system, problem.time)
        super().__init__(problem.system, problem.prior, [tests], [], route)
        self._log_total = self.log_evidence
        if problem.given != Demands():
            self.log_evidence -= self._log_chance(problem.given)

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that a new system works at `t`: by default, the mission time."""
        return super().reliability(self._problem.time if t is None else t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that it has failed by then, to full precision however small it is."""
        return super().unreliability(self._problem.time if t is None else t)

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability at the mission time, over ``draw``."""
        return self._problem.system.reliability(self._problem.time, self.rvs(size, rng=rng))

    def _log_chance(self, demands: Demands) -> float:
        system, prior = self._problem.system, self._problem.prior
        tests = demands.evidence(system, self._problem.time)
        return Posterior(as_knowledge(prior, system.rate_names), [tests], self._route).log_evidence

    def _levels(self) -> Levels:
        problem, system = self._problem, self._problem.system
        if all(len(block.names) == 1 for block in self._blocks):
            return from_independent_rates(system, lambda rate, m: self._spared([rate], m))
        # A component's test is a function of its own reliability, and so keeps MTP2.
        start = as_knowledge(problem.prior, system.rate_names)
        bench = Demands(problem.demands.rates).evidence(system, problem.time)
        start = replace(start, batches=(*start.batches, bench))
        require_mtp2(ExpertPosterior(start, ExpertLikelihood(system), self._route))

        def moment(name: str, m: int) -> Any:
            return self._spared(
                (self._names[system._rate_index[s]] for s in system._hit_by[name]), m
            )

        return {"components": PartMoments(moment, independent=False)}

    def _spared(self, rates: Iterable[str], m: int) -> Any:
        """The chance that shocks with these rates all stay away for `m` missions."""
        time = m * exactly(self._problem.time)
        exposure: dict[str, Fraction] = {name: n * time for name, n in Counter(rates).items()}
        return math.prod(_expect(block, exposure, {}) for block in self._blocks)

    def _redone(self, problem: Problem) -> "MissionPosterior":
        return MissionPosterior(problem, self._route)
