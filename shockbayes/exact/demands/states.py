"""Pass/fail tests under the experts' prior on the joint states of the components."""

from typing import Any

import numpy as np
import xarray as xr
from flint import arb
from numpy.typing import NDArray
from scipy.special import logsumexp

from shockbayes.errors import InputError
from shockbayes.exact.demands.outcomes import Demands
from shockbayes.exact.demands.procedure import Problem, Procedure, require_mtp2
from shockbayes.exact.experts.states import StatePosterior
from shockbayes.numerics.logs import log_beta, log_binomial, merge, spread
from shockbayes.reliability.beta_expansion import Tally, too_many_terms
from shockbayes.reliability.moment_limits import Levels, PartMoments


class StatesAfterTests(StatePosterior, Procedure):
    """The posterior of the joint states' probabilities: still a mixture of Dirichlets."""

    def __init__(self, problem: Problem, max_terms: int) -> None:
        self._problem, self._max_terms, prior = problem, max_terms, problem.prior
        mixture = self._mixture(problem.demands)
        super().__init__(prior._components, prior._working, system_works(problem), *mixture)
        self._log_total, self.error = self.log_evidence, self.error + prior.error
        self.log_evidence -= self._log_chance(problem.given)

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability, over ``draw``."""
        draws = self.rvs(size, rng=rng).isel(state=self._system_works)
        return draws.sum("state").rename("reliability")

    def _mixture(self, demands: Demands) -> tuple[NDArray, NDArray]:
        """Multiply the prior's polynomial by a power of a sum of states for each outcome."""
        base, powers, logs = as_polynomial(self._problem.prior)
        for states, count in outcomes(self._problem, demands):
            rows = np.column_stack([powers, np.full(len(powers), count)])  # last: still to place
            *others, last = np.flatnonzero(states)
            for state in others:
                if (rows[:, -1] + 1.0).sum() > self._max_terms:
                    raise too_many_terms(self._max_terms)
                source, placed = spread(0 * rows[:, -1], rows[:, -1])
                rows = rows[source]
                logs = logs[source] + log_binomial(rows[:, -1], placed)
                rows[:, state] += placed
                rows[:, -1] -= placed
                rows, logs, _ = merge(rows, logs)
            rows[:, last] += rows[:, -1]
            powers, logs, _ = merge(rows[:, :-1], logs)
        return logs + log_beta(base + powers), base + powers

    def _log_chance(self, demands: Demands) -> float:
        return float(logsumexp(self._mixture(demands)[0]))

    def _expect(self, tally: Tally) -> float:
        return self._of_states(self._system_works, tally)

    def _of_states(self, states: NDArray, tally: Tally) -> float:
        """The chance of so many draws among these states and outside them."""
        inside, outside = self._alphas @ states, self._alphas @ ~states
        terms, total = self._weights.copy(), inside + outside
        for i, shape in enumerate(
            [inside + k for k in range(tally.passed)] + [outside + k for k in range(tally.failed)]
        ):
            terms *= shape / (total + i)
        return float(terms.sum())

    def _levels(self) -> Levels:
        # Only one component, or two of which one never works alone, are ever certified. So the
        # components are associated given the probabilities too, as the bounds need.
        require_mtp2(self._problem.prior)

        def moment(name: str, m: int) -> Any:
            states = self._working[:, self._components.index(name)]
            return arb(self._of_states(states, Tally(passed=m)))

        return {"components": PartMoments(moment, independent=len(self._components) == 1)}

    def _redone(self, problem: Problem) -> "StatesAfterTests":
        return StatesAfterTests(problem, self._max_terms)


def system_works(problem: Problem) -> NDArray:
    """Whether the system works in each of the prior's states."""
    names, works = np.array(problem.prior._components), problem.system.structure.works
    return np.array([works(set(names[~state])) for state in problem.prior._working])


def outcomes(problem: Problem, demands: Demands) -> list[tuple[NDArray, int]]:
    """For each outcome that was seen, the states that give it, and how often it was."""
    prior, found = problem.prior, []
    tested = [
        (repr(name), prior._working[:, prior._components.index(name)], tally)
        for name, tally in demands.components.items()
    ]
    for name, works, tally in [*tested, ("the system", system_works(problem), demands.whole)]:
        for verb, states, count in zip(tally._fields, [works, ~works], tally, strict=True):
            if count and not states.any():
                raise InputError(
                    f"{name} {verb} a test, but no state in the experts' reports allows that: "
                    f"add such a state."
                )
            found += [(states, count)] if count else []
    return found


def as_polynomial(mixture: StatePosterior) -> tuple[NDArray, NDArray, NDArray]:
    """Its density, as ``Π r ** (base - 1)`` times a polynomial's powers and log coefficients."""
    base = mixture._alphas.min(axis=0)
    powers = np.rint(mixture._alphas - base).astype(int)
    return base, powers, mixture._log_weights - log_beta(mixture._alphas)
