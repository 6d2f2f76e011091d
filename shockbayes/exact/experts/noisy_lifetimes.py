"""Experts who report sums of lifetimes with error: importance sampling, for want of a formula."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import logsumexp, softmax

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.exact.experts.likelihood import ExpertLikelihood
from shockbayes.exact.posterior import (
    Posterior,
    Solution,
    by_component,
    solution_of,
)
from shockbayes.experts.association import Reliabilities, reliabilities
from shockbayes.experts.noisy import LifetimeReports, NoiseLaw, as_lifetime_reports, hit_matrix
from shockbayes.experts.panel import Panel
from shockbayes.numerics.distributions import MixedMarginal
from shockbayes.numerics.logs import log_gamma_integral
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import by_name, gamma_parameters
from shockbayes.systems import System
from shockbayes.systems.system import wiring

MAX_DRAWS = 5_000_000

_WANTED, _FEWEST = 100_000, 20_000  # effective draws: several times those of a usual fit
_PILOT_ROUNDS, _PILOT_DRAWS, _VALUES_AT_ONCE = 4, 40_000, 2**19
_MARGINAL_TERMS = 2000
_KEPT = 1_000_000  # draws held at once, so that memory does not grow with max_draws


class _GammaSample(Solution):
    """An equal mixture of gamma products, whose `rates` are ``(term, rate)``."""

    method = "importance sampling"

    def __init__(
        self,
        system: System,
        shape: NDArray,
        rates: NDArray,
        effective_draws: float,
        log_evidence: float,
        rng: np.random.Generator,
    ) -> None:
        self.system, self.names = system, system.rate_names
        self._shape, self._rates, self.log_evidence = shape, rates, log_evidence
        self.draws = self.labelled(rng.gamma(shape, 1 / rates))
        self.error = 3 * math.sqrt(1 / effective_draws + 1 / len(rates))
        self.mean = (shape / rates).mean(axis=0)
        self.cov = np.cov(shape / rates, rowvar=False) + np.diag((shape / rates**2).mean(axis=0))

    def marginal(self, name: str) -> MixedMarginal:
        i = self.names.index(name)
        scales = np.sort(1 / self._rates[:, i]).reshape(_MARGINAL_TERMS, -1).mean(axis=1)
        return MixedMarginal(np.ones(len(scales)), stats.gamma(self._shape[i], scale=scales))

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        return rng.gamma(self._shape, 1 / rng.choice(self._rates, size))


class LifetimesPosterior(Posterior):
    """The posterior of the shock rates, as an equal mixture of gammas given drawn shock times.

    `error` is three Monte Carlo standard errors of the means, relative to them, or more.
    """

    _not_a_prior = (
        "noisy_lifetimes has no exact form to hand on. Add the records to its own model instead: "
        "with model: likelihoods.autopsy_potential('autopsy', system, records, model['rate'])."
    )

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that a new system still works at time `t`, averaged over the rates."""
        return self._average(self._solution.system.reliability, t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that it has failed by `t`."""
        return self._average(self._solution.system.unreliability, t)

    def component_reliability(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        system, time = self._solution.system, self._times(t)
        shock_rates = self._solution.draws.values[:, list(wiring(system).rate_index.values())]
        totals = shock_rates @ hit_matrix(system).T
        values = np.transpose([np.exp(-at * totals).mean(axis=0) for at in time.ravel()])
        return by_component(values.reshape(-1, *time.shape), system.components, time)

    def _average(self, chance: Any, t: ArrayLike | None) -> Any:
        return chance(self._times(t), self._solution.draws).mean("draw").values[()]


@reliabilities.register
def _reliabilities(posterior: LifetimesPosterior, mission_time: float | None) -> Reliabilities:
    if len(components := solution_of(posterior).system.components) == 1:
        return Reliabilities(components, True, "there is only one component.")
    return reliabilities.dispatch(object)(posterior, mission_time)


def noisy_lifetimes(
    system: System,
    reports: pd.DataFrame,
    panel: Panel,
    prior: GammaPrior | Mapping[str, GammaPrior],
    *,
    precision: float | Mapping[str, float],
    noise: NoiseLaw = "gamma",
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
    max_draws: int = MAX_DRAWS,
    rng: np.random.Generator | int | None = 0,
) -> LifetimesPosterior:
    """The posterior of ``models.experts.noisy_lifetimes(...)``, by importance sampling.

    It is an independent check on a fit, for a few experts and components. It draws the shock
    times until it has 100,000 effective draws, and refuses if `max_draws` give under 20,000.

    Returns
    -------
    Posterior
        With ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(name)``, ``rvs(size)``,
        ``reliability(t)`` and ``component_reliability(t)``. It is no prior for other models.

    See Also
    --------
    models.experts.noisy_lifetimes : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 3 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    >>> reports, prior = {"first": {"A": 30}}, sb.GammaPrior(2, 10)
    >>> posterior = noisy_lifetimes(sb.System("A"), reports, panel, prior, precision=10)
    >>> posterior.mean().round(2).item()
    0.11
    """
    checked = as_lifetime_reports(system, reports, panel, precision, noise)
    max_draws, rng = whole_number(max_draws, "max_draws", 1), np.random.default_rng(rng)
    tests = ExpertLikelihood(system).with_tests(counts, time_on_test)
    first = np.array(gamma_parameters(by_name(prior, system.rate_names)))
    tested = first + np.array([tests.count, tests.exposure])
    sampler = _Sampler(system, checked, tested, rng)

    for _ in range(_PILOT_ROUNDS):
        sampler.adapt(*sampler.draw(_PILOT_DRAWS))
    sums, log_weights, effective, log_evidence = _weighted_draws(sampler, max_draws, rng)
    marks = (np.arange(4 * _WANTED) + rng.random()) / (4 * _WANTED)
    chosen = np.minimum(np.searchsorted(np.cumsum(softmax(log_weights)), marks), len(sums) - 1)
    rates = tested[1] + sums[chosen]
    log_evidence += (log_gamma_integral(*tested) - log_gamma_integral(*first)).sum()
    return LifetimesPosterior(
        _GammaSample(
            system, tested[0] + sampler.events, rates, effective, float(log_evidence), rng
        ),
        mission_time,
    )


class _Sampler:
    """Draws shock times under gamma rates near the posterior's, and weighs them by the reports.

    The rates are integrated out of the weights, and only the times' sum for each rate is kept.
    """

    def __init__(
        self, system: System, reports: LifetimeReports, prior: NDArray, rng: np.random.Generator
    ) -> None:
        self._reports, self._prior, self._rng, self._hits = reports, prior, rng, hit_matrix(system)
        self._rate = list(wiring(system).rate_index.values())
        self.events = np.bincount(self._rate) * reports.seen.shape[1]
        life = (reports.totals / reports.seen.sum(axis=1, keepdims=True)).mean()
        self._proposal = np.array([0 * prior[0] + 1, (prior[1] + 2 * life) / (prior[0] + 1)])

    def draw(self, size: int) -> tuple[NDArray, NDArray]:
        """The summed times as ``(draw, rate)``, and the log weights."""
        step = max(1, _VALUES_AT_ONCE // int(self.events.sum()))
        sums, logs = zip(
            *(self._batch(min(step, size - at)) for at in range(0, size, step)), strict=True
        )
        return np.vstack(sums), np.concatenate(logs)

    def adapt(self, sums: NDArray, log_weights: NDArray) -> None:
        """Aim at the rates that these draws point to, and somewhat wider."""
        weights, rates = softmax(log_weights), self._prior[1] + sums
        shape = self._prior[0] + self.events
        if weights @ weights < 0.05:
            mean = weights @ (shape / rates)
            variance = weights @ (shape / rates**2 + (shape / rates - mean) ** 2)
            self._proposal = np.array([mean**2, mean]) / (1.5 * variance)

    def _batch(self, size: int) -> tuple[NDArray, NDArray]:
        reports, (shape, rate) = self._reports, self._proposal
        theta = np.maximum(self._rng.gamma(shape, 1 / rate, (size, len(shape))), 1e-100 / rate)
        times = self._rng.standard_exponential((len(self._rate), reports.seen.shape[1], size))
        times /= theta.T[self._rate, None]
        sums = times.sum(axis=1).T @ np.eye(len(shape))[self._rate]
        logs = self._log_density(self._prior, sums) - self._log_density(self._proposal, sums)
        for reported, mean in self._means(np.array([times[hit].min(axis=0) for hit in self._hits])):
            each = reports.noise.log_density(np.log(reported / mean.T))
            logs += each.sum(axis=1) - np.log(reported).sum()
        return sums, logs

    def _means(self, lives: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """Each column of reports, and its means as ``(expert, draw)``."""
        reports = self._reports
        totals = reports.seen @ lives
        yield from zip(reports.totals.T, totals, strict=True)
        for reported, among in zip(reports.longest.T, reports.groups.values(), strict=True):
            excess = reports.seen @ lives[among].max(axis=0) - totals[among].max(axis=0)
            yield reported, reports.totals[:, among].max(axis=1)[:, None] + np.maximum(excess, 0)

    def _log_density(self, gamma: NDArray, sums: NDArray) -> NDArray:
        after = log_gamma_integral(gamma[0] + self.events, gamma[1] + sums)
        return (after - log_gamma_integral(*gamma)).sum(axis=1)


def _weighted_draws(
    sampler: _Sampler, max_draws: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray, float, float]:
    """The draws that are kept and their log weights; the effective draws; the log mean weight."""
    sums, logs = sampler.draw(drawn := min(max_draws, 2 * _WANTED))
    log_total, log_squares = logsumexp(logs), logsumexp(2 * logs)
    while True:
        effective = math.exp(2 * log_total - log_squares)
        if effective * max_draws / drawn < _FEWEST:
            raise TooLargeError(
                f"importance sampling keeps {effective / drawn:.0e} of its draws here, too few "
                f"within {max_draws:,}. Sample the model with fit(), or raise max_draws=."
            )
        if effective >= _WANTED or drawn >= max_draws:
            effective = min(effective, 1 / (softmax(logs) ** 2).sum())
            return sums, logs, effective, log_total - math.log(drawn)
        if len(logs) > _KEPT:  # a light draw stays, at the floor, with a chance to match its weight
            floor = log_total - math.log(_KEPT)
            kept = logs + rng.standard_exponential(len(logs)) > floor
            sums, logs = sums[kept], np.maximum(logs[kept], floor)
        more, new = sampler.draw(min(max_draws - drawn, max(drawn // 3, _WANTED), _KEPT // 2))
        sums, logs, drawn = np.vstack([sums, more]), np.append(logs, new), drawn + len(new)
        log_total = np.logaddexp(log_total, logsumexp(new))
        log_squares = np.logaddexp(log_squares, logsumexp(2 * new))
