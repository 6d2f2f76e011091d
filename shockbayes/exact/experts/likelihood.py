"""The experts' likelihood for the shock rates, and the posterior that it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv, logsumexp

from shockbayes.errors import InputError, TooLargeError, listing
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.opinions import Opinion, absorb, exponentials
from shockbayes.evidence.problem import Problem
from shockbayes.exact.factors import Solved
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.predictive import ShockPosterior
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from shockbayes.experts.association import Reliabilities, reliabilities
from shockbayes.experts.reports import positive_number
from shockbayes.numerics.quadrature import UnitRule, converge
from shockbayes.systems import System
from shockbayes.systems.system import wiring


@dataclass(frozen=True)
class Shock:
    """The positions of a shock's victims, and its rate's log density at a log rate."""

    victims: frozenset[int]
    shape: float
    log_density: Callable[[NDArray], NDArray]


def certificate(system: System, shapes: Mapping[str, float]) -> str | None:
    """Why independent gamma rates of these shapes lack the proof of MTP2; None if they have it."""
    for (first, one), (second, other) in combinations(system.shocks.items(), 2):
        if one & other and not (one <= other or other <= one):
            return f"the shocks {first!r} and {second!r} overlap, and neither contains the other."
        if one & other and one != other and shapes[inner := first if one < other else second] < 1:
            return f"{inner!r} lies within another shock, and its shape is below 1."
    return None


def log_reliability_density(p: NDArray, time: float, shocks: Sequence[Shock]) -> NDArray:
    """At points ``(point, component)``: equation (2.8) of Gåsemyr and Natvig, for any shocks.

    The components' own shocks come first in `shocks`.
    """
    result, inside = np.full(len(p), -np.inf), ((p > 0) & (p < 1)).all(axis=1)
    log_p = np.log(p[inside])
    result[inside] = log_total_density(-log_p / time, shocks) - (log_p + np.log(time)).sum(axis=1)
    return result


def log_total_density(totals: NDArray, shocks: Sequence[Shock]) -> NDArray:
    """The joint log density of each component's total rate, with common rates integrated out."""
    size = totals.shape[1]
    own, common = shocks[:size], sorted(shocks[size:], key=lambda shock: -len(shock.victims))
    orders = np.array([_order(point, shocks) for point in totals])
    result = np.full(len(totals), np.inf)
    if (finite := orders > 0).any():

        def integral(points: NDArray, rule: UnitRule) -> NDArray:
            return _integrate(dict(enumerate(np.log(points).T)), own, common, rule)

        least = min(orders[finite].min(), *(shock.shape for shock in shocks))
        result[finite] = converge(integral, totals[finite], least, lambda n: _cost(common, n))
    return result


def _order(totals: NDArray, shocks: Sequence[Shock]) -> float:
    """The least shape of the integrand where totals tie. Zero or less means an infinite density."""
    order = 1.0
    for shock in shocks[len(totals) :]:
        least = min(totals[i] for i in shock.victims)
        if len(tied := {i for i in shock.victims if totals[i] == least}) > 1:
            inner = [s.shape for s in shocks if s.victims < shock.victims and s.victims & tied]
            order = min(order, sum(inner) - len(tied) + 1)
    return order


def _groups(common: Sequence[Shock]) -> list[list[Shock]]:
    """The shocks, split into groups that share no victim. Each keeps their order."""
    groups: list[list[int]] = []
    for i, shock in enumerate(common):
        met = [g for g in groups if any(common[j].victims & shock.victims for j in g)]
        groups = [g for g in groups if g not in met] + [sorted([i, *(j for g in met for j in g)])]
    return [[common[i] for i in group] for group in groups]


def _kinks(first: Shock, rest: Sequence[Shock]) -> list[tuple[int, int]]:
    """Pairs of a victim and a bystander. Where their room is equal, the integrand has a kink."""
    pairs = {
        (i, j)
        for shock in rest
        for i in shock.victims & first.victims
        for j in shock.victims - first.victims
    }
    return sorted(pairs)


def _cost(common: Sequence[Shock], nodes: int) -> float:
    return 1 + sum(
        nodes * (1 + len(_kinks(first, rest))) * _cost(rest, nodes)
        for first, *rest in _groups(common)
    )


def _integrate(
    log_room: dict[int, NDArray], own: Sequence[Shock], common: Sequence[Shock], rule: UnitRule
) -> NDArray:
    """The log integral over `common`, given the log of what is left of each component's total."""
    hit = {i for shock in common for i in shock.victims}
    result = sum(own[i].log_density(room) for i, room in log_room.items() if i not in hit)
    for first, *rest in _groups(common):
        members = first.victims.union(*(shock.victims for shock in rest))
        room = {i: log_room[i][..., None] for i in members}
        top = np.min(np.broadcast_arrays(*(room[i] for i in first.victims)), axis=0)
        # The range is cut at the kinks, as shares of it. One outside it falls on its middle.
        shares = [0 * top, 0 * top + 1]
        for i, j in _kinks(first, rest):
            with np.errstate(over="ignore", invalid="ignore"):
                share = np.exp(room[i] - top) - np.exp(room[j] - top)
            shares.append(np.where((share > 0) & (share < 1), share, 0.5))
        cuts = np.sort(np.broadcast_arrays(*shares), axis=0)
        with np.errstate(divide="ignore"):
            below, length, above = np.log([cuts[:-1], np.diff(cuts, axis=0), 1 - cuts[1:]])
            empty = np.isinf(length)
            length[empty] = -1
            log_rate = top + np.logaddexp(below, length + rule.log_x)
            unused = top + np.logaddexp(above, length + rule.log_rest)
            for i in first.victims:
                room[i] = np.logaddexp(room[i] + np.log(-np.expm1(top - room[i])), unused)
        logs = first.log_density(log_rate) + _integrate(room, own, rest, rule)
        logs = np.where(empty, -np.inf, logs + top + length + rule.log_weight)
        result = result + logsumexp(logs, axis=(0, -1))
    return np.asarray(result)


def before_experts(system: System, prior: Any, bench: Evidence | None = None) -> Problem:
    """Check the prior of an expert model, whose shocks come at constant rates."""
    start = as_problem(system, prior, bench=bench)
    if start.prior.shapes or start.prior.fractions:
        raise InputError(
            "the experts speak of constant rates, but the posterior given as prior has shapes or "
            "limited shocks. Hear the experts first, and give their result as the records' prior."
        )
    return start


@dataclass
class ExpertLikelihood:
    """``exp(log_constant) Π θ ** count * exp(-θ * exposure)`` over the rates, times `opinions`."""

    system: System
    log_constant: float = 0.0
    opinions: list[Opinion] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.count, self.exposure = np.zeros((2, len(self.system.rate_names)))

    def rate_of(self, shock: str) -> str:
        """The name of a shock's rate."""
        return wiring(self.system).rate_of[shock]

    def add(self, name: str, count: float, exposure: float, log_constant: float = 0.0) -> None:
        """Multiply in a gamma kernel, for a shock or a rate."""
        known = wiring(self.system).rate_index
        at = known[name] if name in known else self.system.rate_names.index(name)
        self.count[at] += count
        self.exposure[at] += exposure
        self.log_constant += log_constant

    def with_tests(
        self, counts: Mapping[str, int] | None, time_on_test: Mapping[str, float] | None
    ) -> "ExpertLikelihood":
        """Multiply in real bench tests."""
        if as_bench_tests(self.system, counts, time_on_test) and counts and time_on_test:
            for name, count in counts.items():
                self.add(name, count, time_on_test[name])
        return self

    @property
    def kernels(self) -> list[Opinion]:
        """The factor of each rate that has one."""
        each = zip(self.system.rate_names, self.count, self.exposure, strict=True)
        return [
            exponentials((name,), np.zeros(1), np.array([z]), n) for name, n, z in each if n or z
        ]

    def after(self, start: Problem) -> tuple[Problem, float]:
        """The problem with this multiplied in, and the log of the constant that it leaves out."""
        # The gamma kernels join the priors, so that models which start from here need no potential.
        singles, others, log_constant = absorb(start.prior.singles, self.kernels)
        prior = replace(start.prior, singles=singles)
        opinions = (*start.opinions, *self.opinions, *others)
        return replace(start, prior=prior, opinions=opinions), log_constant + self.log_constant

    def posterior(self, start: Problem, mission_time: float | None) -> Any:
        """The exact posterior, or where that is out of reach, one by importance sampling."""
        try:
            return ExpertPosterior(ExpertSolution(start, self), mission_time)
        except TooLargeError:  # numba is slow to import
            from shockbayes.exact.importance.posterior import SampledShocks
            from shockbayes.exact.importance.solution import SampledRates

        (problem, log_constant), route = self.after(start), Route()
        solution = SampledRates(problem, route.accuracy, route.most_work)
        solution.log_evidence += log_constant
        return SampledShocks(self.system, solution, mission_time)


class ExpertSolution(RateSolution):
    """A system's shock rates, given the experts."""

    def __init__(
        self, start: Problem, experts: ExpertLikelihood, route: Route | None = None
    ) -> None:
        self.system, (problem, log_constant) = experts.system, experts.after(start)
        super().__init__(problem, route or Route())
        self.log_evidence += log_constant

    def independent_shocks(self) -> list[Shock] | None:
        """The shocks, if each has an independent rate of its own."""
        system, by_rate = self.system, self.block_of
        if len(system.rate_names) < len(system.shocks) or any(
            len(solved.names) > 1 or solved.block.factors for solved in self.blocks
        ):
            return None
        return [
            Shock(
                frozenset(map(system.components.index, victims)),
                float(by_rate[name].block.shape[0]),
                partial(_log_density, by_rate[name]),
            )
            for name, victims in zip(system.rate_names, system.shocks.values(), strict=True)
        ]


class ExpertPosterior(ShockPosterior):
    """The posterior of a system's shock rates, given the experts. It can be the next ``prior``."""

    def __init__(self, solution: ExpertSolution, mission_time: float | None = None) -> None:
        super().__init__(solution.system, solution, mission_time)

    @property
    def mission_time(self) -> float | None:
        """The time that was given, if any. It is the default wherever one is needed."""
        return self._mission_time

    def reliability_pdf(self, *p: ArrayLike, mission_time: float | None = None) -> Any:
        """The joint density of the components' reliabilities at `mission_time`.

        It takes one argument a component, in the order of ``system.components``. Every shock
        needs a rate of its own, independent of the others. By default the time is the posterior's.
        """
        if (shocks := self._solution.independent_shocks()) is None:
            raise InputError(
                "the density of the reliabilities needs an independent rate for every shock. "
                "Transform draws from .rvs(size) instead. The default prior and a SharesPrior tie "
                "the rates together, where a GammaPrior does not."
            )
        if (mission_time := self._mission_time if mission_time is None else mission_time) is None:
            raise InputError("reliabilities depend on the time: give mission_time=.")
        time = positive_number(mission_time, "mission_time")
        log_density = partial(log_reliability_density, time=time, shocks=shocks)
        return density_at(p, self._system.components, log_density)


@reliabilities.register
def _reliabilities(posterior: ExpertPosterior, mission_time: float | None) -> Reliabilities:
    solution = solution_of(posterior)
    system, components = solution.system, solution.system.components
    if len(components) == 1:
        return Reliabilities(components, True, "there is only one component.")
    if (shocks := solution.independent_shocks()) is None:
        return Reliabilities(components, False, "the shocks' rates are not independent.")
    hits = np.array([[i in shock.victims for shock in shocks] for i in range(len(components))])
    mean, variance = hits @ solution.mean, hits @ solution.sd**2
    time = 1 / mean.max() if mission_time is None else positive_number(mission_time, "mission_time")

    def spread(levels: NDArray) -> NDArray:
        shape = np.maximum(mean**2 / variance, 0.5)
        return np.exp(-time * gammaincinv(shape, 1 - levels) * variance / mean)

    shapes = dict(zip(system.shocks, (shock.shape for shock in shocks), strict=True))
    if all(len(shock.victims) == 1 for shock in shocks):
        gap, proof = None, "the reliabilities are independent."
    else:
        gap = "the rates are not gamma distributed." if solution.posterior.opinions else None
        gap = gap or certificate(system, shapes)
        proof = "any two shocks are nested or disjoint, and no inner one has a shape below 1."
    log_density = partial(log_reliability_density, time=time, shocks=shocks)
    return Reliabilities(components, not gap, gap or proof, log_density, spread, time)


def density_at(p: tuple, components: tuple[str, ...], log_density: Any) -> Any:
    """A density at one array of reliabilities a component, which are broadcast together."""
    if len(p) != len(components):
        raise InputError(f"give one reliability for each of {listing(components)}, not {len(p)}.")
    points = np.stack(np.broadcast_arrays(*(np.asarray(x, float) for x in p)), axis=-1)
    values = np.exp(log_density(points.reshape(-1, len(p)))).reshape(points.shape[:-1])
    return np.where(np.isnan(points).any(axis=-1), np.nan, values)[()]


def _log_density(solved: Solved, u: NDArray) -> NDArray:
    """The log density of a block's only rate, at ``exp(u)``."""
    block = solved.block
    kernel = (float(block.shape[0]) - 1) * u - float(block.rate[0]) * np.exp(u)
    return kernel + sum(opinion.log(u) for opinion in block.opinions) - float(solved.log_integral)
