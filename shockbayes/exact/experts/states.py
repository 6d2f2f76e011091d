"""Experts who report the probability of each joint state of the components."""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

from shockbayes.errors import InputError, TooLargeError, unknown, whole_number
from shockbayes.exact.experts.likelihood import density_at
from shockbayes.exact.posterior import (
    Posterior,
    Solution,
    by_component,
    solution_of,
)
from shockbayes.experts.association import Reliabilities, reliabilities
from shockbayes.experts.panel import (
    Panel,
    merged_blocks,
)
from shockbayes.experts.reports import StateReports, as_state_reports, read_state, state_name
from shockbayes.numerics.distributions import MixedMarginal
from shockbayes.numerics.logs import log_beta, log_gamma_draws, log_matmul
from shockbayes.numerics.quadrature import UnitRule, converge
from shockbayes.systems import System

MAX_TABLES = 500_000_000

# What a stored partial sum and a product within a matrix product cost, in tables visited.
_STORED, _MULTIPLIED = 50, 0.02


# The likelihood of noisy state probabilities, as a polynomial in the true ones. A table says how
# many observations of each block were in each state. Its weight is a product over the states, so
# the sum over all tables is built one state at a time, keyed on how much of each block is used up
# and on the totals so far.


def state_polynomial(
    reports: StateReports, panel: Panel, max_tables: int
) -> tuple[NDArray, NDArray]:
    """The log coefficient of each term, and its powers as ``(term, state)``.

    The polynomial is the density of the reports: equations (3.5) and (3.10) of Natvig.
    """
    seen, sizes = merged_blocks(panel)
    states, whole = len(reports.names), int(sizes.sum())
    _check_size(sizes, states, whole_number(max_tables, "max_tables", 1))

    used = np.indices(sizes + 1).reshape(len(sizes), -1).T
    levels = [np.flatnonzero(used.sum(axis=1) == n) for n in range(whole + 1)]
    shapes = reports.precision * (used @ seen.T) / (seen @ sizes) + reports.epsilon
    common = -gammaln(used + 1).sum(axis=1) - gammaln(shapes).sum(axis=1)

    # For each number of observations used: log sums as (way to use them, totals), and the totals.
    partial = {0: (np.zeros((1, 1)), np.zeros((1, 0), int))}
    for state, reported in enumerate(reports.probability.T):
        weight, before, partial = common + (shapes - 1) @ np.log(reported), partial, {}
        for n in range(whole + 1) if state < states - 1 else [whole]:
            sums, totals = [], []
            for earlier in (level for level in before if level <= n):
                new, old = levels[n][:, None], levels[earlier]
                fits = np.ones((len(new), len(old)), bool)
                for block in used.T:
                    fits &= block[new] >= block[old]
                steps = np.where(fits, weight[(new - old) * fits], -np.inf)
                sums.append(log_matmul(steps, before[earlier][0]))
                totals.append(np.insert(before[earlier][1], state, n - earlier, axis=1))
            partial[n] = np.hstack(sums), np.vstack(totals)
    sums_of_all, powers = partial[whole]
    scale = gammaln(sizes + 1).sum() + gammaln(reports.precision + states * reports.epsilon).sum()
    return sums_of_all[0] + scale, powers


def _check_size(sizes: NDArray, states: int, max_tables: int) -> None:
    whole = int(sizes.sum())
    work = _STORED * max(
        math.comb(whole + states - 1, whole) * states // 4, math.prod(int(n) + 1 for n in sizes)
    )
    if work <= max_tables:
        ways = np.ones(1)
        for size in sizes:
            ways = np.convolve(ways, np.ones(size + 1))
        later = np.cumsum(ways[::-1])[::-1]
        for done in range(1, states):
            totals = np.array([float(math.comb(n + done - 1, n)) for n in range(whole + 1)])
            work += _STORED * (ways @ totals)
            if done < states - 1:
                work += (ways * later) @ (1 + _MULTIPLIED * totals)
    if work > max_tables:
        raise TooLargeError(
            f"{states} states and blocks of {', '.join(map(str, sizes))} observations need the "
            f"work of at least 1e{int(math.log10(work))} expert tables, against a limit of "
            f"{max_tables:,}. Use smaller blocks, fewer blocks or fewer states; or raise "
            f"max_tables=."
        )


class DirichletMixture(Solution):
    """Its `alphas` are ``(term, state)``, and `working` is ``(state, component)``."""

    variable, dim, method = "probability", "state", "closed form"
    arguments: dict[str, Any]
    """Those of `states`, for a fit that has this as its prior to keep."""

    def __init__(
        self,
        components: tuple[str, ...],
        working: NDArray,
        system_works: NDArray,
        log_weights: NDArray,
        alphas: NDArray,
    ) -> None:
        self.components, self.working, self.system_works = components, working, system_works
        self.names = tuple(state_name(state, components) for state in working)
        self.log_evidence = float(logsumexp(log_weights))
        self.log_weights, self.alphas = log_weights - self.log_evidence, alphas
        self.weights = np.exp(self.log_weights)
        self.error = 16 * float(np.spacing(gammaln(alphas[0].sum() + 3) + abs(self.log_evidence)))
        total = alphas.sum(axis=1)
        means, within = alphas / total[:, None], self.weights / (total + 1)
        self.mean = self.weights @ means
        centred = means - self.mean
        self.cov = (centred.T * self.weights) @ centred - (means.T * within) @ means
        self.cov += np.diag(within @ means)

    def marginal(self, name: str) -> MixedMarginal:
        """The distribution of one state's probability."""
        return self.beta_mixture(np.array(self.names) == name)

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Independent draws."""
        alphas = self.alphas[rng.choice(len(self.weights), size, p=self.weights)]
        return softmax(log_gamma_draws(alphas, rng), axis=1)

    def beta_mixture(self, chosen: NDArray) -> MixedMarginal:
        """The distribution of the probability of the chosen states."""
        if chosen.all() or not chosen.any():
            raise InputError(
                f"this reliability is {chosen.any():d} in every state, so it has no spread."
            )
        shapes = np.column_stack([self.alphas @ chosen, self.alphas @ ~chosen])
        _, first, term = np.unique(shapes.round(9), True, True, axis=0)
        weights = np.bincount(term.ravel(), self.weights)
        return MixedMarginal(weights[weights > 0], stats.beta(*shapes[first[weights > 0]].T))

    def has_density(self) -> bool:
        """Whether `log_density` applies."""
        return len(self.components) == 2 and len(self.names) > 2

    def log_density(self, p: NDArray) -> NDArray:
        """Equation (3.11) of Natvig, over the range in which every state has a probability."""
        result = np.full(len(p), -np.inf)
        inside = np.flatnonzero(((p > 0) & (p < 1)).all(axis=1))
        if len(self.names) == 3:
            to_states = np.linalg.inv(np.column_stack([self.working, np.ones(3)])).round()
            r = np.column_stack([p[inside], np.ones(len(inside))]) @ to_states
            for at, point in zip(inside, r, strict=True):
                result[at] = self._log_dirichlet(np.log(point)) if (point > 0).all() else -np.inf
            return result

        # On a diagonal, two states lose their probability at the same end of the range.
        alike = self.working[:, 0] == self.working[:, 1]
        orders = [(self.alphas @ pair).min() - 1 for pair in (~alike, alike)]
        diagonals = [p[inside, 0] == p[inside, 1], p[inside].sum(axis=1) == 1]
        order = np.where(diagonals, np.array(orders)[:, None], 1).min(axis=0)
        result[inside], finite = np.inf, inside[order > 0]

        def integral(points: NDArray, rule: UnitRule) -> NDArray:
            first, second = points.T
            # Each state's least probability is what its margins force on it.
            margins = np.where(self.working, points[:, None], 1 - points[:, None])
            excess = np.where(self.working[:, 0], 1, -1) * np.where(
                alike, (first + second - 1)[:, None], (first - second)[:, None]
            )
            log_length = np.log(margins.min(axis=(1, 2)))
            along = np.where(alike, rule.log_x[:, None], rule.log_rest[:, None])
            with np.errstate(divide="ignore"):
                log_least = np.log(np.maximum(excess, 0))
            log_r = np.logaddexp(log_least[:, None], log_length[:, None, None] + along)
            return logsumexp(self._log_dirichlet(log_r) + rule.log_weight, axis=1) + log_length

        least = min(self.alphas.min(), order[order > 0].min(initial=1))
        result[finite] = converge(integral, p[finite], least, lambda n: n * len(self.alphas))
        return result

    def _log_dirichlet(self, log_r: NDArray) -> NDArray:
        scale = self.log_weights - log_beta(self.alphas)
        return logsumexp(log_r @ (self.alphas - 1).T + scale, axis=-1)


class StatePosterior(Posterior):
    """The posterior of the joint states' probabilities: a mixture of Dirichlet distributions.

    Its moments are those of ``probability`` over ``state``. The mission time is the one that the
    experts were asked about.
    """

    _not_a_prior = (
        "the states model has probabilities of joint states and no shock rates, so it cannot be "
        "the prior for rates. Use experts.pooled, experts.conjugate or experts.overlap."
    )

    def marginal(self, name: str | tuple[int, ...]) -> MixedMarginal:
        """The distribution of one state's probability."""
        mixture = self._solution
        if isinstance(name, str) and name in mixture.names:
            return mixture.marginal(name)
        state = read_state(name, mixture.components)
        if not (chosen := (mixture.working == state).all(axis=1)).any():
            label = state_name(state, mixture.components)
            raise InputError(f"the state {label!r} is impossible: it is not among the reports.")
        return mixture.beta_mixture(chosen)

    def reliability(self) -> float:
        """The probability that the system works."""
        return float(self._solution.mean @ self._solution.system_works)

    def unreliability(self) -> float:
        """The probability that it does not."""
        return float(self._solution.mean @ ~self._solution.system_works)

    def component_reliability(self) -> xr.DataArray:
        """The probability that each component works, over ``component``."""
        values = self._solution.mean @ self._solution.working
        return by_component(values, self._solution.components)

    def terms(self) -> xr.Dataset:
        """The posterior as ``Σ weights Dirichlet(shapes)``, over ``term``, the heaviest first.

        This is equation (3.10) of Natvig. Before any tests, a term is one count of the experts'
        observations by ``state``, and its weight is the probability of that count.
        """
        mixture, order = self._solution, np.argsort(-self._solution.log_weights, kind="stable")
        shapes = ("term", "state"), mixture.alphas[order]
        weights = "term", mixture.weights[order]
        return xr.Dataset({"weights": weights, "shapes": shapes}, {"state": list(mixture.names)})

    def reliability_marginal(self, component: str | None = None) -> MixedMarginal:
        """The distribution of the system's reliability, or of a component's: a beta mixture."""
        mixture = self._solution
        if component is None:
            return mixture.beta_mixture(mixture.system_works)
        if component not in mixture.components:
            raise InputError(unknown("component", component, mixture.components))
        return mixture.beta_mixture(mixture.working[:, mixture.components.index(component)])

    def reliability_pdf(self, *p: ArrayLike) -> Any:
        """The joint density of two components' reliabilities, in the order of the system's."""
        if not self._solution.has_density():
            raise InputError(
                "the joint density is for two components with three or four possible states. Use "
                ".reliability_marginal(component), or draws from .rvs(size)."
            )
        return density_at(p, self._solution.components, self._solution.log_density)


@reliabilities.register
def _reliabilities(posterior: StatePosterior, mission_time: float | None) -> Reliabilities:
    mixture = solution_of(posterior)
    components = mixture.components
    if mission_time is not None:
        raise InputError("state probabilities are for one mission time: drop mission_time=.")
    if len(components) == 1:
        return Reliabilities(components, True, "there is only one component.")
    if not mixture.has_density():
        reason = "the joint density is known for two components with three or four states only."
        return Reliabilities(components, False, reason)
    unlike = mixture.working[:, 0] != mixture.working[:, 1]
    certified = len(mixture.alphas) == unlike.sum() == 1 and mixture.alphas[0] @ unlike >= 1
    reason = (
        "one component never works alone, and the other does so with a shape of at least 1."
        if certified
        else "no sufficient condition covers this Dirichlet mixture."
    )
    return Reliabilities(components, bool(certified), reason, mixture.log_density)


def states(
    system: System,
    reports: pd.DataFrame | Mapping[str, Mapping[Any, float]],
    panel: Panel,
    prior: float | Mapping[Any, float],
    *,
    precision: float | Mapping[str, float],
    epsilon: float = 0.5,
    counts: Mapping[Any, int] | None = None,
    max_tables: int = MAX_TABLES,
) -> StatePosterior:
    """The true posterior of ``models.experts.states(...)``: a mixture of Dirichlets.

    Returns
    -------
    StatePosterior
        With ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(state)`` and ``rvs(size)``
        for the states' probabilities; ``reliability()``, ``component_reliability()`` and
        ``reliability_marginal(component=None)``; ``reliability_pdf(p1, p2)``; and ``terms()``.

    See Also
    --------
    models.experts.states : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, sections 3
    and 4.

    Examples
    --------
    >>> import shockbayes as sb
    >>> panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    >>> reports = {"first": {"A up": 0.9, "A down": 0.1}}
    >>> posterior = states(sb.System("A"), reports, panel, 1, precision=10)
    >>> posterior.component_reliability().round(2).item()
    0.75
    """
    checked = as_state_reports(system, reports, panel, prior, precision, epsilon, counts)
    log_coefficients, powers = state_polynomial(checked, panel, max_tables)
    alphas = checked.alpha + checked.counts + powers
    log_weights = log_coefficients + log_beta(alphas) - log_beta(checked.alpha)
    mixture = DirichletMixture(
        system.components, checked.working, checked.system_works, log_weights, alphas
    )
    given = {"reports": reports, "prior": prior, "precision": precision, "counts": counts}
    fixed = {"system": system, "panel": panel, "epsilon": epsilon, "max_tables": max_tables}
    mixture.arguments = deepcopy(given) | fixed
    return StatePosterior(mixture)
