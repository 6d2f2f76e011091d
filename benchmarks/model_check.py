"""How often `check_model` calls a right model a misfit, and how often it catches a wrong one.

    python benchmarks/model_check.py [--tables 150] [--only PATTERN] [--times]

Every table is simulated, and fitted under the default prior. The posteriors are from importance
sampling, or from a grid for a hierarchical model of many groups, with no PyMC. The visits,
withdrawals and masks are made here, in ways that the check is not told of. Wrong models get two
fifths as many tables. `--times` instead times the check at 1,000 records.
"""

import argparse
import logging
import re
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

import shockbayes as sb
from shockbayes.checks.batches import MOST_DRAWS, of_problem
from shockbayes.checks.posterior_predictive import judged
from shockbayes.evidence import arguments
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from shockbayes.evidence.demands import as_demand_tests
from shockbayes.evidence.events import as_event_counts
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.solution import weighted_points

ACCURACY = 0.07
MANY_GROUPS = 12  # from which importance sampling is too slow for a study
ABC = ["A", "B", "C"]
ONE, SERIES = sb.System("A"), sb.System(sb.series(*ABC))
PAIR, TIED = (sb.System(sb.parallel("A", "B"), s) for s in (None, {"common": ["A", "B"]}))
VOTE = sb.System(sb.k_of_n(2, *ABC))
FLOOD = sb.System(sb.k_of_n(2, *ABC), {"common": ["A", "B"]})


def rates(system: sb.System, common: float = 0.3) -> dict[str, float]:
    """Each part that the common shock hits fails at the rate 1, with this share in common."""
    hit = system.shocks.get("common", ())
    return {n: common if n == "common" else 1 - common * (n in hit) for n in system.rate_names}


def autopsies(
    rng: Any, truth: sb.System, size: int, *, fitted: Any = None, shape: Any = None,
    family: str = "exponential", end: Any = None, **design: Any,
) -> Problem:  # fmt: skip
    """With `end`, units are withdrawn at random ages up to it."""
    ends = end and rng.uniform(0, end, size)
    how = {"rng": rng, "weibull_shape": shape, "censor_at": ends, **design}
    table = truth.simulate_autopsy(rates(truth), size, **how)
    return autopsy_problem(fitted or truth, table, family=family)


def masked(rng: Any) -> Problem:
    """A third of the causes are narrowed to two suspects, and a fifth are not looked for."""
    table = SERIES.simulate_autopsy({"A": 0.5, "B": 1, "C": 2}, 60, rng=rng)
    for row, (cause, luck) in enumerate(zip(table["failed"], rng.random(60), strict=True)):
        pair = f"{cause};{rng.choice([name for name in ABC if name != cause])}"
        if luck < 0.53:
            table.loc[row, ["failed", "unknown"]] = "", pair if luck > 0.2 else ""
    return autopsy_problem(SERIES, table)


def late(rng: Any) -> Problem:
    """A fleet of all ages is watched for a fixed time."""
    entry = rng.uniform(0, 1.2, 300)
    how = {"weibull_shape": 3, "entry": entry, "censor_at": entry + 0.15}
    return autopsy_problem(
        ONE, ONE.simulate_autopsy({"A": 1}, 300, rng=rng, **how), family="weibull"
    )


def seen_once(rng: Any, size: int, family: str) -> Problem:
    """Each unit is found failed or not, at one age."""
    age = rng.uniform(0.1, 1.5, size)
    status = np.where(rng.weibull(2, size) < age, "found failed", "working")
    return autopsy_problem(ONE, pd.DataFrame({"time": age, "status": status}), family=family)


def visited(rng: Any, lives: Any) -> tuple[Any, Any]:
    """The bounds on lives of ``(unit, part)``. Each unit has its own pace of uneven visits."""
    gaps = rng.gamma(2, 0.5, (len(lives), 6)) * rng.uniform(0.1, 0.5, (len(lives), 1))
    visits = np.pad(gaps.cumsum(axis=1), [(0, 0), (1, 1)], constant_values=(0, np.inf))
    after = (lives[:, :, None] > visits[:, None]).sum(axis=2)
    return np.take_along_axis(visits, after - 1, 1), np.take_along_axis(visits, after, 1)


def found_failed(rng: Any, size: int = 100) -> Problem:
    """Two out of three, with all parts looked at when it is found down or last seen."""
    lives = FLOOD.simulate_lifetimes(rates(FLOOD), size, rng=rng)[ABC].to_numpy()
    lower, upper = (x[:, 0] for x in visited(rng, np.median(lives, axis=1, keepdims=True)))
    dead = lives <= np.where(down := upper < np.inf, upper, lower)[:, None]
    failed = [";".join(np.array(ABC)[row]) or "none" for row in dead]
    status = np.where(down, "found failed", "working")
    table = pd.DataFrame({"lower": lower, "upper": upper, "status": status, "failed": failed})
    return autopsy_problem(FLOOD, table)


def fleet(rng: Any) -> Problem:
    """Ten cohorts of a million, of which about 30 have failed."""
    ages, size = np.arange(1.0, 11), 1_000_000
    failures = rng.binomial(size, 8e-8 * ages**2)  # so rare that F is the cumulative hazard
    times = ages.repeat(failures) * np.sqrt(rng.random(failures.sum()))
    failed = pd.DataFrame({"time": times, "status": "failed", "count": 1})
    rest = pd.DataFrame({"time": ages, "status": "working", "count": size - failures})
    return autopsy_problem(ONE, pd.concat([failed, rest], ignore_index=True), family="weibull")


def limited(rng: Any, fitted: Any) -> Problem:
    """A fifth of 200 units are at risk."""
    table = ONE.simulate_autopsy(sb.Hazards(1, "weibull", 1.2, 0.2), 200, rng=rng, censor_at=5)
    return autopsy_problem(ONE, table, family="weibull", limited=fitted)


def loaded(rng: Any) -> Problem:
    """Three loads, each with its own length of test."""
    load = np.repeat([0.0, 1, 2], 20)
    table = ONE.simulate_autopsy({"A": np.exp(load)}, 60, rng=rng, censor_at=1.5 / (1 + load))
    return autopsy_problem(ONE, table.assign(load=load), covariates=["load"])


def grouped(
    rng: Any, groups: int, size: int, *, shape: Any = 2.0, family: str = "weibull", **how: Any
) -> Problem:
    """Groups of one part, whose log hazards have an sd of 0.7. Each may have its own `shape`."""
    group = np.arange(groups).repeat(size)
    shape = np.broadcast_to(shape, groups)[group]
    hazards = sb.Hazards(
        {"A": rng.lognormal(0, 0.7, groups)[group] ** (1 / shape)}, "weibull", {"A": shape}
    )
    table = ONE.simulate_autopsy(hazards, len(group), rng=rng, censor_at=2)
    table["site"] = [f"site {i}" for i in group]
    return autopsy_problem(ONE, table, family=family, **how)


def two_covariates(rng: Any) -> Problem:
    """Two Weibull modes, of two designs at two loads, inspected at fixed times."""
    load, new = np.repeat([0.0, 1], 60), np.tile([0, 1], 60)
    system, rate = sb.System(sb.series("A", "B")), {"A": np.exp(load) / 2, "B": 0.5 + new / 2}
    how = {"rng": rng, "censor_at": 1.5, "inspect_at": np.arange(1, 7) / 4}
    table = system.simulate_lifetimes(sb.Hazards(rate, "weibull", {"A": 1.2, "B": 3}), 120, **how)
    table = table.assign(load=load, design=np.where(new, "new", "old"))
    return marshall_olkin_problem(system, table, family="weibull", covariates=["load", "design"])


def lifetimes(
    rng: Any, truth: sb.System, size: int, *, fitted: Any = None, common: float = 0.3,
    shape: Any = None, resolution: Any = None, end: Any = None,
) -> Problem:  # fmt: skip
    """Of a pair, perhaps rounded."""
    how = {"rng": rng, "weibull_shape": shape, "censor_at": end and rng.uniform(0, end, size)}
    table = truth.simulate_lifetimes(rates(truth, common), size, **how)
    if resolution:
        bounds = {f"{n}_lower": table[n] // resolution * resolution for n in truth.components}
        bounds |= {
            k.replace("lower", "upper"): (v / resolution + 1).round() * resolution
            for k, v in bounds.items()
        }
        table = pd.DataFrame(bounds)
    return marshall_olkin_problem(fitted or truth, table)


def visited_pairs(rng: Any, size: int, fitted: sb.System) -> Problem:
    """Both parts are seen at the same uneven visits."""
    bounds = visited(rng, TIED.simulate_lifetimes(rates(TIED), size, rng=rng).to_numpy())
    table = pd.DataFrame(np.hstack(bounds), columns=["A_lower", "B_lower", "A_upper", "B_upper"])
    return marshall_olkin_problem(fitted, table)


def visited_apart(rng: Any) -> Problem:
    """One part is inspected four times as often as the other."""
    lives, step = TIED.simulate_lifetimes(rates(TIED), 60, rng=rng), np.array([0.5, 0.125])
    lower = lives // step * step
    return marshall_olkin_problem(
        TIED, lower.add_suffix("_lower").join((lower + step).add_suffix("_upper"))
    )


def sharing(rng: Any, problem: Callable[[pd.DataFrame], Problem], parts: int = 2) -> Problem:
    """Sixty groups, in which each failure trebles the rate of the rest."""
    stages = np.arange(parts)
    lives = (rng.exponential(size=(60, parts)) / (parts - stages) / 3.0**stages).cumsum(axis=1)
    lives, ends = rng.permuted(lives, axis=1), rng.uniform(0, 4, (60, 1))
    table = pd.DataFrame(np.minimum(lives, ends), columns=ABC[:parts])
    return problem(
        table.join(pd.DataFrame(lives < ends, columns=ABC[:parts], dtype=int).add_suffix("_event"))
    )


def events(rng: Any, spread: float) -> Problem:
    """Ten sources, whose log rates have this standard deviation."""
    exposure = rng.uniform(1, 10, 10)
    count = rng.poisson(exposure * rng.lognormal(0, spread, 10))
    return arguments.as_problem(
        ONE,
        None,
        {"events": as_event_counts(pd.DataFrame({"exposure": exposure, "count": count}), ONE)},
    )


def demands(rng: Any, truth: sb.System) -> Problem:
    """Each of a pair is tested 100 times, and so is the whole."""

    def tally(chance: float) -> dict[str, int]:
        failed = int(rng.binomial(100, chance))
        return {"passed": 100 - failed, "failed": failed}

    parts = {name: tally(-np.expm1(-0.2)) for name in PAIR.components}
    whole = tally(truth.unreliability(0.2, rates(truth, 0.5)))
    tests = as_demand_tests(PAIR, 0.2, shocks=None, components=parts, whole=whole)
    return arguments.as_problem(PAIR, sb.GammaPrior(0.5, 0.2)).plus(demand_tests=tests)


P = partial
FOUND = {"inspect_at": np.arange(1, 17) / 4, "status": "found failed"}
LEVELS, BY = P(grouped, covariates=["site"]), P(grouped, by="site")
RIGHT = {
    "one exponential part, 60 records": P(autopsies, truth=ONE, size=60),
    "one Weibull part, 30 records, censored": P(
        autopsies, truth=ONE, size=30, shape=2, family="weibull", end=3
    ),
    "2 of 3 with a common shock, 60 autopsies": P(autopsies, truth=FLOOD, size=60, end=2),
    "the same, 100 found failed at uneven visits": found_failed,
    "3 in series, 60 causes, half of them masked": masked,
    "300 Weibull units with late entry": late,
    "200 Weibull units, each seen once": P(seen_once, size=200, family="weibull"),
    "30 failures among 10 million": fleet,
    "a limited shock, 200 units": P(limited, fitted=["A"]),
    "a covariate, 60 records": loaded,
    "levels: 3 of 30 records": P(LEVELS, groups=3, size=30),
    "levels: 10 of 6 records": P(LEVELS, groups=10, size=6),
    "levels: 2 designs at 2 loads, 120 inspected pairs": two_covariates,
    "hierarchical: 6 groups of 5": P(BY, groups=6, size=5),
    "hierarchical: 12 groups of 20": P(BY, groups=12, size=20),
    "hierarchical: 100 groups of 5": P(BY, groups=100, size=5),
    "hierarchical: 100 groups of 5, exponential": P(
        BY, groups=100, size=5, shape=1.0, family="exponential"
    ),
    "60 pairs' lifetimes, censored": P(lifetimes, truth=TIED, size=60, end=3),
    "60 pairs' lifetimes, rounded": P(lifetimes, truth=PAIR, size=60, resolution=0.25),
    "100 pairs seen at uneven visits": P(visited_pairs, size=100, fitted=TIED),
    "60 pairs, each part with its own inspections": visited_apart,
    "Freund, 60 pairs": P(sharing, problem=arguments.freund_problem),
    "load sharing, 60 groups of 3": P(sharing, problem=arguments.load_sharing_problem, parts=3),
    "event counts of 10 sources": P(events, spread=0),
    "300 pass/fail tests": P(demands, truth=PAIR),
}
WEAR, ROUNDED = (
    P(autopsies, shape=2, size=60),
    P(lifetimes, truth=TIED, fitted=PAIR, resolution=0.25),
)
WRONG = {
    **{f"shape 2: one part, {n} records": P(WEAR, truth=ONE, size=n) for n in (10, 15, 30, 60)},
    "shape 2: 60 records, 30% censored": P(WEAR, truth=ONE, end=3),
    "shape 2: 60 records, inspected": P(WEAR, truth=ONE, inspect_at=[0.5, 1, 1.5, 2]),
    "shape 2: 60 autopsies, 3 in series": P(WEAR, truth=SERIES),
    "shape 2: 60 autopsies, 2 of 3": P(WEAR, truth=FLOOD),
    "shape 2: 60 autopsies, parallel pair": P(WEAR, truth=PAIR),
    "shape 2: 60 pairs' lifetimes": P(lifetimes, truth=TIED, size=60, shape=2),
    "no shock: 60 rounded pairs, 10% common": P(ROUNDED, size=60, common=0.1),
    "no shock: 60 rounded pairs, 30% common": P(ROUNDED, size=60),
    "no shock: 200 rounded pairs, 30% common": P(ROUNDED, size=200),
    "no shock: 60 autopsies, parallel pair": P(autopsies, truth=TIED, fitted=PAIR, size=60),
    "no shock: the same, survivors inspected": P(
        autopsies, truth=TIED, fitted=PAIR, size=60, end=2
    ),
    "no shock: 60 of 2 of 3, found failed": P(
        autopsies, truth=FLOOD, fitted=VOTE, size=60, **FOUND
    ),
    "no shock: 200 autopsies, parallel pair, survivors inspected": P(
        autopsies, truth=TIED, fitted=PAIR, size=200, end=2
    ),
    "no shock: 300 pass/fail tests, 50% common": P(demands, truth=TIED),
    "no load sharing: 60 pairs": P(sharing, problem=P(marshall_olkin_problem, PAIR)),
    "not limited: 200 units": P(limited, fitted=None),
    "one rate for 10 sources that differ": P(events, spread=0.7),
    "levels: shapes 1, 2 and 2, 30 records each": P(LEVELS, groups=3, size=30, shape=[1, 2, 2]),
    "hierarchical: shape 1 in one of 12 groups of 20": P(
        BY, groups=12, size=20, shape=[1] + [2] * 11
    ),
    "hierarchical: shape 2 as exponential, 100 groups of 5": P(
        BY, groups=100, size=5, family="exponential"
    ),
}


def grid_draws(problem: Problem, rng: Any) -> tuple[Any, Any, Any]:
    """Posterior draws for a table from `grouped` with ``by=``: log rates, shapes and effects.

    The grid is over the shape, the spread and the median group's log cumulative hazard at time 1.
    Each group's own log cumulative hazard is summed out on a grid of its own, and then drawn.
    """
    prior, table = problem.prior, problem.batches[0].full_table()
    age, failed = table["time"].to_numpy(), (table["status"] == "failed").to_numpy()
    group = prior.regression.members(table)
    shapes = 2 * np.exp(np.arange(-0.8, 0.8, 0.05)) if prior.shapes else np.ones(1)
    own = np.arange(-6, 6, 0.08)
    centre, spread = (x.ravel() for x in np.meshgrid(own[45:106], np.arange(0.05, 2.5, 0.1)))
    normal = softmax(-(((own - centre[:, None]) / spread[:, None]) ** 2) / 2, axis=1)
    exposure = np.array([np.bincount(group, age**shape) for shape in shapes])
    likelihood = np.exp(
        np.bincount(group, failed)[:, None] * own - exposure[..., None] * np.exp(own)
    )
    logs = np.log(likelihood @ normal.T + 1e-300).sum(axis=1)
    logs += (failed.sum() * np.log(shapes) + (shapes - 1) * np.log(age[failed]).sum())[:, None]
    shape = np.broadcast_to(shapes[:, None, None], (*logs.shape, 1))
    logs += prior.log_density(centre[:, None] / shape, shape) - np.log(shapes)[:, None]
    logs += (prior.effects.spread.shape - 1) * np.log(spread) - prior.effects.spread.rate * spread
    i, j = np.divmod(rng.choice(logs.size, MOST_DRAWS, p=softmax(logs).ravel()), len(centre))
    below = (likelihood[i] * normal[j, None]).cumsum(axis=2)
    drawn = own[(below < rng.random((*below.shape[:2], 1)) * below[..., -1:]).sum(axis=2)]
    effects = np.column_stack([spread[j], drawn - centre[j, None]])[:, None]
    return (centre[j] / shapes[i])[:, None], shapes[i, None], effects


def posterior_draws(problem: Problem, rng: Any) -> tuple[Any, Any, Any]:
    """Log rates, shapes and any effects."""
    if (regression := problem.prior.regression) and len(regression.groups) >= MANY_GROUPS:
        return grid_draws(problem, rng)
    points = weighted_points(problem, ACCURACY, rng)
    at = rng.choice(len(points.weights), MOST_DRAWS, p=points.weights)
    return points.log_rate[at], points.shape[at], points.effects[at] if regression else None


def verdict(problem: Problem, rng: Any) -> tuple[Any, float]:
    """The check's result, and the processor time that it took."""
    draws, start = posterior_draws(problem, rng), time.process_time()
    result = judged(of_problem(problem, *draws), rng)
    return result, time.process_time() - start


def times() -> None:
    """Print the seconds that 1,000 records take, at the true rates."""
    rng, names = np.random.default_rng(1), [f"part {i}" for i in range(30)]
    six = sb.System(sb.parallel(*names[:6])).with_common_cause("part", names[:6])
    systems = {"one part": ONE, "2 of 3": FLOOD, "6 parts, 63 shocks": six}
    systems["27 of 30"] = sb.System(sb.k_of_n(27, *names))
    for (name, system), visits, kind in product(
        systems.items(), (None, FOUND["inspect_at"]), range(2)
    ):
        true = np.full(len(system.rate_names), len(system.components) / len(system.shocks))
        simulate = [system.simulate_autopsy, system.simulate_lifetimes][kind]
        table = simulate(
            dict(zip(system.rate_names, true, strict=True)), 1000, rng=rng, inspect_at=visits
        )
        problem = [autopsy_problem, marshall_olkin_problem][kind](system, table)
        logs, start = np.tile(np.log(true), (MOST_DRAWS, 1)), time.process_time()
        result = judged(of_problem(problem, logs, np.ones(logs.shape)), rng)
        about = f"{name}, {['autopsies', 'lifetimes'][kind]}{', inspected' * (visits is not None)}"
        print(f"{about:50} {time.process_time() - start:4.1f} s, {result.verdict}", flush=True)


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=150)
    parser.add_argument("--only", default="")
    parser.add_argument("--times", action="store_true")
    given = parser.parse_args()
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", UserWarning)
    if given.times:
        return times()
    for cases, tables in [(RIGHT, given.tables), (WRONG, given.tables * 2 // 5)]:
        for name, case in cases.items():
            if not re.search(given.only, name):
                continue
            rng, start = np.random.default_rng(zlib.crc32(name.encode())), time.process_time()
            results, seconds = zip(*(verdict(case(rng), rng) for _ in range(tables)), strict=True)
            misfits = Counter(r.advice[0][:32] for r in results if r.verdict == "misfit")
            near = sum(r.table["p"].min() <= 0.1 for r in results)
            print(
                f"{name:60} {misfits.total():3} of {tables} misfits, {near:3} with p <= 0.1, "
                f"{np.mean(seconds):.2f} s a check, {time.process_time() - start:.0f} s in all",
                *misfits.most_common(1),
                flush=True,
            )


if __name__ == "__main__":
    main()
