"""The posterior of shock rates, and its predictions for a new system."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from flint import arb
from numpy.typing import ArrayLike

from shockbayes import parameters
from shockbayes.errors import InputError, listing, whole_number
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.exact.factors import exactly, expect_over, too_many_terms
from shockbayes.exact.posterior import by_component
from shockbayes.exact.quadrature.grid import TOLERANCES
from shockbayes.exact.rates import RatePosterior, RateSolution
from shockbayes.systems import System
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import wiring


class _TieError(Exception):
    """A common shock can cause this point, which has mass and so no density."""


class ShockPredictive:
    """The joint distribution of the component lifetimes in a new system.

    Its functions take one argument a component, in the order of ``system.components``.
    """

    def __init__(self, system: System, solution: Any) -> None:
        self._system, self._solution = system, solution
        self._components = system.components
        self._rate_of = {
            shock: system.rate_names[i] for shock, i in wiring(system).rate_index.items()
        }

    def sf(self, *times: ArrayLike) -> Any:
        """The probability that every component outlives its time."""
        return self._at_points(self._survival, times)

    def pdf(self, *times: ArrayLike) -> Any:
        """The joint density. It is NaN at a tie that a common shock can cause, which has mass."""
        return self._at_points(self._density, times)

    def hazard(self, *times: ArrayLike) -> Any:
        """The joint density over the joint survival."""
        return self._at_points(lambda until: self._density(until) / self._survival(until), times)

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        """A lifetime table of independent draws."""
        rng = np.random.default_rng(rng)
        rates = self._solution.labelled(self._solution.draw(whole_number(size, "size", 0), rng))
        return self._system.simulate_lifetimes(rates, size, rng=rng)

    def _at_points(self, function: Callable[[dict[str, Fraction]], Any], times: tuple) -> Any:
        components = self._components
        if len(times) != len(components):
            raise InputError(
                f"give one time for each of {listing(components)}, not {len(times)}. For the "
                f"system as a whole, use .reliability(t)."
            )

        def at(*point: float) -> float:
            until = dict(zip(components, map(exactly, point), strict=True))
            try:
                return self._solution.settle(partial(function, until))
            except _TieError:
                return math.nan
            except ArithmeticError:  # a far point's own grid may be coarser than the posterior's
                return self._solution.settle(partial(function, until), max(TOLERANCES.values()))

        checked = [parameters.numbers(time, "times") for time in times]
        with np.errstate(invalid="ignore"):  # the NaN of a tie
            return np.vectorize(at, otypes=[float])(*checked)[()]

    def _survival(self, until: dict[str, Fraction], powers: Mapping[str, int] | None = None) -> Any:
        exposure: defaultdict[str, Fraction] = defaultdict(Fraction)
        for shock, victims in self._system.shocks.items():
            exposure[self._rate_of[shock]] += max(until[name] for name in victims)
        return self._solution.expect(exposure, powers or {})

    def _density(self, until: dict[str, Fraction]) -> Any:
        killers = self._killers(until).values()
        return sum(self._survival(until, Counter(rates)) for rates in product(*killers))

    def _killers(self, until: dict[str, Fraction]) -> dict[str, list[str]]:
        """Each component is killed by one of the shocks whose last victim it is."""
        killers: dict[str, list[str]] = {name: [] for name in until}
        for shock, victims in self._system.shocks.items():
            last = max(until[name] for name in victims)
            first, *tied = (name for name in victims if until[name] == last)
            if tied:
                raise _TieError
            killers[first].append(self._rate_of[shock])
        return killers


def system_state(system: System, solution: RateSolution, outcome: int, t: ArrayLike) -> Any:
    """The probability that the system is up (`TRUE`) or down (`FALSE`) at each time."""

    def at(time: float) -> float:
        try:
            return solution.settle(partial(_on_diagram, system, solution, outcome, exactly(time)))
        except ArithmeticError:  # the terms cancel: take the evidence of one more record
            status = "working" if outcome == TRUE else "found failed"
            record = as_autopsies(pd.DataFrame({"time": [time], "status": status}), system)
            more = RateSolution(solution.posterior.plus(one_more=record), solution.route)
            return math.exp(more.log_evidence)

    result = np.vectorize(at, otypes=[float])(parameters.times(t))
    return result if result.ndim else float(result)


def _on_diagram(system: System, solution: RateSolution, outcome: int, time: Fraction) -> Any:
    """Under a shares prior, the blocks are independent at each node of its mixture."""
    given = partial(_expanded, system, solution, outcome, time)
    if not solution.mixtures:
        return given({})
    return max(solution.mixtures, key=lambda mixture: len(mixture.names)).average(given)


def _expanded(
    system: System, solution: RateSolution, outcome: int, time: Fraction, given: dict[str, Any]
) -> Any:
    """Expand the diagram in the survivals of dependent shocks, and average term by term."""
    diagram, block_of = wiring(system).diagram, solution.block_of | given
    rate_of = {shock: system.rate_names[i] for shock, i in wiring(system).rate_index.items()}
    uses = Counter(rate_of.values())

    @cache
    def survives(rates: tuple[str, ...]) -> Any:
        return expect_over(block_of, {name: n * time for name, n in Counter(rates).items()}, {})

    values: list[dict[tuple[str, ...], Any]] = [{}, {}]
    values[outcome][()] = arb(1)
    for variable, low, high in diagram.nodes[TRUE + 1 :]:
        name = rate_of[wiring(system).order[variable]]
        independent = uses[name] == 1 and len(block_of[name].names) == 1
        value = dict(values[high])
        for term in sorted(values[low].keys() | values[high].keys()):
            gain = values[low].get(term, 0) - values[high].get(term, 0)
            if independent:
                gain = gain * survives((name,))
            else:
                term = tuple(sorted((*term, name)))
            value[term] = value.get(term, 0) + gain
        values.append({t: c for t, c in value.items() if not all(map(arb.is_zero, np.ravel(c)))})
        if len(values[-1]) * len(diagram.nodes) > (2 if given else 20) * solution.route.max_terms:
            raise too_many_terms(solution.route.max_terms)

    total = arb(0)
    for term, coefficient in values[diagram.root].items():
        blocks = dict.fromkeys(block_of[name] for name in term)
        parts = (tuple(name for name in term if block_of[name] is block) for block in blocks)
        total = total + math.prod(map(survives, parts), start=coefficient)
    return total


class ShockPosterior(RatePosterior):
    """The posterior of a system's shock rates. It can be the ``prior`` for more records.

    Attributes
    ----------
    predictive : object
        The joint distribution of a new system's component lifetimes.
    """

    _predictive: type[ShockPredictive] = ShockPredictive

    def __init__(self, system: System, solution: Any, mission_time: float | None = None) -> None:
        super().__init__(solution, mission_time)
        self._system, self.predictive = system, self._predictive(system, solution)

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that a new system still works at time `t`, averaged over the rates."""
        return self._state(TRUE, t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        return self._state(FALSE, t)

    def component_reliability(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        time, components = self._times(t), self._system.components
        points = [[time * (other == name) for other in components] for name in components]
        return by_component([self.predictive.sf(*point) for point in points], components, time)

    def _state(self, outcome: int, t: ArrayLike | None) -> Any:
        return system_state(self._system, self._solution, outcome, self._times(t))
