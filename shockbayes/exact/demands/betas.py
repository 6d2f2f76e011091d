"""Pass/fail tests under Beta priors: a mixture of products of Betas, with positive weights."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from flint import arb
from numpy.typing import NDArray
from scipy import stats
from scipy.sparse import csr_array

from shockbayes.errors import InputError
from shockbayes.evidence.demands import Demands
from shockbayes.exact.demands.procedure import DemandProblem, Procedure, Tested
from shockbayes.exact.posterior import (
    by_component,
)
from shockbayes.numerics.distributions import MixedMarginal
from shockbayes.numerics.precision import precision
from shockbayes.priors import BetaPrior
from shockbayes.reliability.beta_expansion import Expansion, Tally
from shockbayes.reliability.bounding import Levels
from shockbayes.reliability.uncertain import beta_levels
from shockbayes.systems.system import wiring


class BetaMixture(Tested):
    """The mixture, as the chain of steps that leads to each term."""

    variable, method = "survival", "closed form"

    def __init__(self, problem: DemandProblem, max_terms: int) -> None:
        self.problem, self._max_terms, self.names = problem, max_terms, problem.system.rate_names
        self._betas, self._coupling, log_conjugate = self._conjugate(problem.demands)
        whole = problem.demands.whole
        found = Expansion(
            problem.system, self._betas, whole, self._coupling, max_terms, keep_steps=True
        )
        self._steps, self.log_evidence = found.steps[::-1], log_conjugate + found.log_value
        self.count_given_as_prior()
        tests = sum(map(sum, [whole, *self._coupling.values()]))
        size = math.log(2 + tests + max(b.passed + b.failed for b in self._betas.values()))
        logs = abs(self.log_total) + (1 + tests) * size * len(problem.system.shocks)
        self.error = 4 * math.ulp(1) * logs
        self._walk()

    def marginal(self, name: str) -> MixedMarginal:
        """The distribution of one rate's ``survival``: a mixture of Betas."""
        weights, shapes = self._mixtures[name]
        shapes, term = np.unique(shapes[weights > 0], axis=0, return_inverse=True)
        return MixedMarginal(np.bincount(term.ravel(), weights[weights > 0]), stats.beta(*shapes.T))

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Independent draws."""
        row, draws = np.zeros(size, int), np.empty((size, len(self.names)))
        for step in self._steps:
            order = np.argsort(step.target, kind="stable")
            ends = np.cumsum(np.bincount(step.target))  # each row's shares add up to 1
            at = np.searchsorted(np.cumsum(step.share[order]), row + rng.random(size))
            edge = order[np.clip(at, np.append(0, ends)[row], ends[row] - 1)]
            if step.rate and step.shapes is not None:
                draws[:, self.names.index(step.rate)] = rng.beta(*step.shapes[edge].T)
            row = step.source[edge]
        return draws

    def _walk(self) -> None:
        """Follow the chain of terms, with each row's mass and its moment about each mean so far."""
        count = len(self.names)
        self.mean, self.cov = np.empty(count), np.zeros((count, count))
        self._mixtures: dict[str, tuple[NDArray, NDArray]] = {}
        carried, seen = np.ones((1, 1)), list[int]()
        for step in self._steps:
            if not step.rate or step.shapes is None:
                carried = csr_array((step.share, (step.source, step.target))) @ carried
                continue
            carried, total = carried[step.target] * step.share[:, None], step.shapes.sum(axis=1)
            mass, at = carried[:, 0] / carried[:, 0].sum(), self.names.index(step.rate)
            spared, hit = step.shapes.T / total
            self._mixtures[step.rate], self.mean[at] = (mass, step.shapes), mass @ spared
            centred = spared - mass @ spared if self.mean[at] < 0.5 else mass @ hit - hit
            self.cov[at, seen] = self.cov[seen, at] = centred @ carried[:, 1:]
            self.cov[at, at] = mass @ (centred**2 + spared * hit / (total + 1))
            carried, seen = np.column_stack([carried, mass * centred]), [*seen, at]

    def _conjugate(self, demands: Demands) -> tuple[dict[str, BetaPrior], dict[str, Tally], float]:
        """The Betas after all tests that keep them so, the other tests, and the log evidence."""
        system, priors = self.problem.system, self.problem.prior
        simple, coupling = Demands(demands.rates), {}
        for name, tally in demands.components.items():
            if tally.failed and len(wiring(system).hit_by[name]) > 1:
                coupling[name], tally = Tally(failed=tally.failed), Tally(passed=tally.passed)
            for shock in wiring(system).hit_by[name]:
                simple += Demands({self.names[wiring(system).rate_index[shock]]: tally})
        betas = {n: priors[n].updated(**tally._asdict()) for n, tally in simple.rates.items()}
        return priors | betas, coupling, _log_evidence(priors, simple.rates)

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        betas, coupling, log_conjugate = self._conjugate(demands)
        found = Expansion(self.problem.system, betas, demands.whole, coupling, self._max_terms)
        return log_conjugate + found.log_value

    def levels(self) -> Levels:
        """What the bounds need."""
        if self._coupling:
            raise InputError(
                f"no moment bound is known to hold here: the failures of "
                f"{next(iter(self._coupling))!r} may be due to any of its shocks, which makes them "
                f"dependent. Use .moments(), which are exact."
            )
        return beta_levels(self.problem.system, self._betas)

    def redone(self, problem: DemandProblem) -> "BetaMixture":
        """The solution of another problem."""
        return BetaMixture(problem, self._max_terms)


class BetaPosterior(Procedure):
    """The posterior of ``survival``: each rate's chance that its shock does not occur in a test."""

    _not_a_prior = (
        "this posterior has probabilities for one mission and no rates. To get rates from the "
        "tests, give demand_tests a GammaPrior and a mission_time=."
    )

    def reliability(self) -> float:
        """The probability that the system passes its next test."""
        return self._solution.moment(Tally(passed=1))

    def unreliability(self) -> float:
        """The probability that it fails, to full precision however small it is."""
        return self._solution.moment(Tally(failed=1))

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability, over ``draw``."""
        with np.errstate(divide="ignore"):
            hazard = np.minimum(abs(np.log(self.rvs(size, rng=rng))), 1e3)
        return self._solution.problem.system.reliability(1, hazard.rename("rate")).drop_vars("time")

    def component_reliability(self) -> xr.DataArray:
        """The probability that each component passes its next test, over ``component``."""
        names = self._solution.problem.system.components
        return by_component([self._solution.moment(Tally(passed=1), n) for n in names], names)


def _log_evidence(priors: Mapping[str, BetaPrior], tests: Mapping[str, Tally]) -> float:
    with precision(256):
        total = arb(0)
        for name, (passed, failed) in tests.items():
            a, b = arb(priors[name].passed), arb(priors[name].failed)
            total += (a.rising(passed) * b.rising(failed) / (a + b).rising(passed + failed)).log()
        return float(total)
