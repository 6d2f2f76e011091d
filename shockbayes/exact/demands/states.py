"""Pass/fail tests under the experts' prior on the joint states of the components."""

from typing import Any

import numpy as np
import xarray as xr
from flint import arb
from numpy.typing import NDArray
from scipy.special import logsumexp

from shockbayes.errors import InputError
from shockbayes.evidence.demands import Demands
from shockbayes.exact.demands.procedure import DemandProblem, Procedure, Tested, require_mtp2
from shockbayes.exact.experts.states import DirichletMixture, StatePosterior
from shockbayes.exact.posterior import (
    solution_of,
)
from shockbayes.numerics.logs import log_beta, log_binomial, merge, spread
from shockbayes.reliability.beta_expansion import Tally, too_many_terms
from shockbayes.reliability.bounding import Levels, PartMoments


class TestedStates(DirichletMixture, Tested):
    """The joint states' probabilities: still a mixture of Dirichlets."""

    def __init__(self, problem: DemandProblem, max_terms: int) -> None:
        self.problem, self._max_terms, prior = problem, max_terms, solution_of(problem.prior)
        mixture = self._mixture(problem.demands)
        components = problem.system.components
        working = prior.working[:, [prior.components.index(name) for name in components]]
        super().__init__(components, working, system_works(problem), *mixture)
        self.names, self.error = prior.names, self.error + prior.error
        self.count_given_as_prior()

    def _mixture(self, demands: Demands) -> tuple[NDArray, NDArray]:
        """Multiply the prior's polynomial by a power of a sum of states for each outcome."""
        base, powers, logs = as_polynomial(self.problem.prior)
        for states, count in outcomes(self.problem, demands):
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

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        return float(logsumexp(self._mixture(demands)[0]))

    def moment(self, tally: Tally, component: str | None = None) -> float:
        """``E h ** passed * (1 - h) ** failed``, for the system's h or a component's."""
        states = self.system_works
        if component is not None:
            states = self.working[:, self.components.index(component)]
        inside, outside = self.alphas @ states, self.alphas @ ~states
        terms, total = self.weights.copy(), inside + outside
        for i, shape in enumerate(
            [inside + k for k in range(tally.passed)] + [outside + k for k in range(tally.failed)]
        ):
            terms *= shape / (total + i)
        return float(terms.sum())

    def levels(self) -> Levels:
        """What the bounds need."""
        # Only one component, or two of which one never works alone, are ever certified. So the
        # components are associated given the probabilities too, as the bounds need.
        require_mtp2(self.problem.prior)

        def moment(name: str, m: int) -> Any:
            return arb(self.moment(Tally(passed=m), name))

        return {"components": PartMoments(moment, independent=len(self.components) == 1)}

    def redone(self, problem: DemandProblem) -> "TestedStates":
        """The solution of another problem."""
        return TestedStates(problem, self._max_terms)


class StatesAfterTests(StatePosterior, Procedure):
    """The posterior of the joint states' probabilities, after tests."""

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability, over ``draw``."""
        draws = self.rvs(size, rng=rng).isel(state=self._solution.system_works)
        return draws.sum("state").rename("reliability")


def system_works(problem: DemandProblem) -> NDArray:
    """Whether the system works in each of the prior's states."""
    prior = solution_of(problem.prior)
    names, works = np.array(prior.components), problem.system.structure.works
    return np.array([works(set(names[~state])) for state in prior.working])


def outcomes(problem: DemandProblem, demands: Demands) -> list[tuple[NDArray, int]]:
    """For each outcome that was seen, the states that give it, and how often it was."""
    prior, found = solution_of(problem.prior), []
    tested = [
        (repr(name), prior.working[:, prior.components.index(name)], tally)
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


def as_polynomial(posterior: StatePosterior) -> tuple[NDArray, NDArray, NDArray]:
    """Its density, as ``Π r ** (base - 1)`` times a polynomial's powers and log coefficients."""
    mixture = solution_of(posterior)
    base = mixture.alphas.min(axis=0)
    powers = np.rint(mixture.alphas - base).astype(int)
    return base, powers, mixture.log_weights - log_beta(mixture.alphas)
