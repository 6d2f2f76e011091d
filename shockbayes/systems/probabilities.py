"""A system's diagram, evaluated for many draws and times in batches that fit the cache."""

from typing import TYPE_CHECKING, Any

import numpy as np

from shockbayes.systems import parameters
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.load_sharing import pair_probability, shares_load

if TYPE_CHECKING:
    from shockbayes.systems.system import System


def at_times(
    system: "System", outcome: int, name: str, t: Any, rates: Any, weibull_shape: Any
) -> Any:
    """The probability that the system's working is `outcome`, for each draw and time."""
    time = parameters.times(t)
    if shares_load(system, rates):
        given, values = pair_probability(system, outcome != FALSE, time, rates, weibull_shape)
        return given.wrap(values, name, time)
    given, shapes = parameters.rates_and_shapes(rates, weibull_shape, system._rate_names)
    rate, shape = (a.reshape(-1, len(system._rate_names)).T for a in (given.values, shapes))
    columns = [system._rate_index[shock] for shock in system._order]
    weibull = (shape != 1).any()
    result = np.empty(rate.shape[1] * time.size)
    for start in range(0, len(result), system._diagram.batch):
        at = np.arange(start, min(start + system._diagram.batch, len(result)))
        draw, when = np.divmod(at, time.size)
        with np.errstate(over="ignore"):
            hazard = rate.take(draw, axis=1) * time.ravel()[when]
            if weibull:
                hazard **= shape.take(draw, axis=1)
        survived, occurred = np.exp(-hazard)[columns], -np.expm1(-hazard)[columns]
        result[at] = system._diagram.probability(outcome, survived, occurred)
    return given.wrap(result.reshape(shapes.shape[:-1] + time.shape), name, time)


def of_failure(system: "System", occurred: Any) -> Any:
    """The probability that the system is down, from that of each shock having occurred."""
    given = parameters.named(occurred, system._order, "shock", "occurred", most=1)
    cases = given.values.reshape(-1, len(system._order)).T
    result = np.empty(cases.shape[1])
    for start in range(0, len(result), system._diagram.batch):
        at = slice(start, start + system._diagram.batch)
        result[at] = system._diagram.probability(FALSE, 1 - cases[:, at], cases[:, at])
    return given.wrap(result.reshape(given.values.shape[:-1]), "failure_probability")
