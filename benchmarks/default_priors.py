"""How often the default prior's 90% intervals hold the truth.

    python benchmarks/default_priors.py [--tables 100] [--only PATTERN] [--sample]

A *cell* is a system with fixed true hazards, a number of failures that is expected, and the share
of units expected to survive. Every simulated table counts, those without a failure too. What is
judged is the system's unreliability at the censoring time, or else at the true median life. Cells
of 1,000 failures get half the tables. A cell below 85% gets twice as many tables again. The
posteriors are from importance sampling, or with many rates from one short chain of NUTS. `--sample`
instead fits one table a cell with `fit`, and counts divergences.

Last come the "fleets": cells of a number of plants, the failures expected at the median plant, and
a spread. Each table draws its plants anew.
"""

import argparse
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from cases import eleven
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors
from scipy.optimize import brentq

import shockbayes as sb
from shockbayes.diagnostics.health import sampler_health
from shockbayes.evidence.arguments import as_problem, marshall_olkin_problem
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.evidence.load_sharing import as_pair_lifetimes
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.solution import weighted_points
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inference.compiled import Sampler
from shockbayes.likelihoods.graphs import is_swappable
from shockbayes.models.variables import as_model
from shockbayes.systems.cases import Cases
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.system import wiring

DESIGNS = [(0.1, 0.9), (0.1, 0.999), (1000, 0), (1000, 0.9)]
DESIGNS += [(failures, survive) for failures in (1, 3, 30) for survive in (0, 0.9, 0.999)]
FLEETS = list(product([3, 20], [0.5, 5], [0.2, 1.5]))
UNITS = (1e-3, 1, 1e4, 1e9)
ACCURACY = 0.05
MANY_RATES = 10


@dataclass(frozen=True)
class Case:
    """A system and its truth. `kind` is that of its tables."""

    name: str
    system: sb.System
    rates: dict[str, float]
    family: str = "exponential"
    shape: float | dict[str, float] | None = None
    kind: str = "autopsy"
    most_units: float = np.inf
    fraction: float | None = None
    watch: str = ""
    """"inspected" five times, or with a late "entry" at up to half the time judged."""

    def truth(self, unit: float) -> sb.Hazards:
        """The hazards, where the old unit of time is `unit` new ones."""
        rates = {name: rate / unit for name, rate in self.rates.items()}
        return sb.Hazards(rates, self.family, self.shape, self.fraction)

    @property
    def released(self) -> bool:
        """Whether the first release could fit it."""
        return self.family in ("exponential", "weibull") and not (self.fraction or self.watch)

    @property
    def designs(self) -> list[tuple[float, float]]:
        """The failures expected and the share that survives, in each cell."""
        few = [(failures, survive) for failures, survive in DESIGNS if 1 <= failures <= 30]
        cells = DESIGNS if self.released else [d for d in few if d[1] or not self.fraction]
        return sorted(d for d in cells if round(d[0] / (1 - d[1])) <= self.most_units)

    def time_at(self, survive: float) -> float:
        """When this share of the systems still works."""
        log = brentq(lambda u: self.system.reliability(np.exp(u), self.truth(1)) - survive, -60, 60)
        return float(np.exp(log))


def cases() -> Iterator[Case]:
    """Every system of the study."""
    one, parts = sb.System("A"), [f"p{i}" for i in range(30)]
    pair, names = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]}), list("ABCD")
    three = sb.System(
        sb.series("controller", sb.k_of_n(2, *"ABC")), {"flood": ["A", "B"]}, {"pump": names[:3]}
    )
    group = sb.System(sb.k_of_n(2, *names)).with_common_cause("pump", names)
    yield Case("one part", one, {"A": 1})
    rates = dict(zip(parts, np.geomspace(1, 10, 19), strict=False))
    yield Case("19 in series", sb.System(sb.series(*rates)), rates)
    yield Case("2 in parallel", sb.System(pair.structure), {"A": 1, "B": 3})
    like = sb.System(sb.parallel(*parts), shared_rates={"part": parts})
    # Nearly every survivor of these has a pattern of its own, which makes large tables slow.
    yield Case("30 like parts in parallel", like, {"part": 1}, most_units=3000)
    common = {"A": 1, "B": 1, "both": 0.2}
    yield Case("parallel pair, common shock", pair, common)
    yield Case("2 of 3, flood and controller", three, {"controller": 0.3, "pump": 1, "flood": 0.1})
    for beta, rates in [("0.1", (1, 0.02, 0.01, 0.02)), ("0.01", (1, 0.002, 0.001, 0.001))]:
        rate = dict(zip(group.rate_names, rates, strict=True))
        yield Case(f"2-of-4 group, beta {beta}", group, rate)
    yield Case("eleven", *eleven(), most_units=3000)
    yield Case("lifetimes of a pair", pair, common, kind="lifetimes")
    for factor in (1, 50):
        rates = {"A": 1, "B": 2, "A alone": factor, "B alone": 2 * factor}
        yield Case(f"load factor {factor}", sb.System(pair.structure), rates, kind="load sharing")
    for shape in (0.3, 3, 20):
        yield Case(f"Weibull {shape}", one, {"A": 1}, "weibull", shape)
    device = sb.System(sb.series("surge", "wear"))
    shapes = {"surge": 0.7, "wear": 4}
    yield Case("Weibull 0.7 and 4 in series", device, {"surge": 1, "wear": 1.3}, "weibull", shapes)
    shapes = {"A": 3, "B": 3, "both": 1}
    yield Case("Weibull 3 pair, common shock", pair, common, "weibull", shapes)
    unlike, apart = {"A": 30, "B": 1}, sb.System(pair.structure)
    yield Case("lifetimes of unlike Weibulls 3", apart, unlike, "weibull", 3, "lifetimes", 3000)
    yield Case("field: lognormal 1", one, {"A": 1}, "lognormal", 1)
    yield Case("field: loglogistic 3", one, {"A": 1}, "loglogistic", 3)
    yield Case("field: Weibull 2, limited to 0.2", one, {"A": 1}, "weibull", 2, fraction=0.2)
    yield Case("field: Weibull 2, inspected", one, {"A": 1}, "weibull", 2, watch="inspected")
    yield Case("field: Weibull 3, late entry", one, {"A": 1}, "weibull", 3, watch="entry")
    yield Case("field: parallel pair, inspected", pair, common, watch="inspected")


def simulate(
    case: Case, size: int, t: float, censored: bool, unit: float, rng: Any
) -> pd.DataFrame:
    """One table."""
    options = {"rng": rng, "censor_at": t * unit if censored else None}
    if case.watch == "inspected":  # without censoring, until nearly all have failed
        end = t if censored else 6 * t
        options = {"rng": rng, "inspect_at": np.linspace(0, end * unit, 6)[1:]}
    elif case.watch:
        options["entry"] = np.linspace(0, t * unit / 2, 5)[np.arange(size) % 5]
    if case.kind == "load sharing":
        return sb.simulate_freund(case.truth(unit), size, **options)
    system = case.system
    make = system.simulate_autopsy if case.kind == "autopsy" else system.simulate_lifetimes
    return make(case.truth(unit), size, **options)


def problem(case: Case, counts: pd.Series, *, old: bool) -> Problem:
    """That of the twins with no prior, or with the first release's. `counts` are of rows."""
    rows, system = counts.reset_index(name="count"), case.system
    if case.kind == "load sharing":
        records, system = as_pair_lifetimes(rows), None
    elif case.kind == "lifetimes":
        records = as_shock_lifetimes(rows, system)
    else:
        records = as_autopsies(rows, system)
    tables = {"records": records}
    if not old:
        return as_problem(system, None, tables, None, case.family, None, case.fraction and ["A"])
    prior = sb.GammaPrior(1, records.ages.mean())
    return as_problem(system, prior, tables, None, case.family, case.shape and sb.GammaPrior(4, 3))


class Chains:
    """One short chain for each of a cell's problems, all through one compiled model."""

    def __init__(self) -> None:
        self._compiled: dict[bool, tuple[Sampler, list]] = {}

    def draws(self, posed: Problem, rng: np.random.Generator) -> dict[str, NDArray]:
        """Those of each variable."""
        model, kind = as_model(posed), bool(posed.prior.shares)
        numbers = [v for v in ancestors([*model.free_RVs, *model.potentials]) if is_swappable(v)]
        if kind not in self._compiled:
            self._compiled[kind] = Sampler(model), numbers
        sampler, first = self._compiled[kind]
        swaps = {old: new.get_value() for old, new in zip(first, numbers, strict=True)}
        options = {"chains": 1, "cores": 1, "tune": 200, "draws": 600, "save_warmup": False}
        fit = sampler.sample(swaps, seed=int(rng.integers(2**63)), progress_bar=False, **options)
        return {name: values.values[0] for name, values in fit.posterior.items()}


def rank(case: Case, posed: Problem, t: float, truth: float, rng: Any, chains: Chains) -> float:
    """The posterior probability that the unreliability at `t` is below the truth."""
    if len(posed.rate_names) > MANY_RATES:
        rates = chains.draws(posed, rng)["rate"]
        weights, shape = np.full(len(rates), 1 / len(rates)), np.ones(rates.shape)
    else:
        points = weighted_points(posed, ACCURACY, rng)
        rates, weights = np.exp(np.minimum(points.log_rate, 300)), points.weights
        shape = points.shape
    if case.kind == "load sharing":
        risk = case.system.unreliability(t, dict(zip(posed.rate_names, rates.T, strict=True)))
    else:
        hazards, system = HazardDraws.of(posed.prior.families, rates, shape), wiring(case.system)
        risk = Cases.at(system, hazards, np.array(t)).probability(system, FALSE)
    return float(weights @ (risk < truth))


def cell(case: Case, failures: float, survive: float) -> Iterator[tuple]:
    """Its tables without end, each with the time to judge at and a generator."""
    size, t = round(failures / (1 - survive)), case.time_at(survive or 0.5)
    rng = np.random.default_rng(zlib.crc32(f"{case.name} {failures} {survive}".encode()))
    unit = UNITS[rng.integers(len(UNITS))]
    while True:
        yield simulate(case, size, t, survive > 0, unit, rng), t * unit, rng.spawn(1)[0]


def coverage(case: Case, failures: float, survive: float, tables: int) -> dict[str, float]:
    """The share of intervals that hold the truth; under the old default, of every fifth table's."""
    ranks, known, chains = {False: list[float](), True: list[float]()}, {}, Chains()
    lowest = 0.05 if failures >= 1 else -1  # with no failure in sight, only the upper limit counts

    def held(old: bool) -> float:
        return float(np.mean([lowest < below < 0.95 for below in ranks[old]] or np.nan))

    for i, (table, t, rng) in enumerate(cell(case, failures, survive)):
        if i == 3 * tables or (i == tables and held(False) >= 0.85):
            break
        counts = table.value_counts(sort=False, dropna=False).sort_index()
        for old in (False, True)[: 1 + (case.released and i < tables and i % 5 == 0)]:
            if (key := (old, *counts.items())) not in known:
                posed = problem(case, counts, old=old)
                known[key] = rank(case, posed, t, 1 - (survive or 0.5), rng, chains)
            ranks[old].append(known[key])
    too_low = np.mean(np.array(ranks[False]) >= 0.95)
    return {"tables": i, "held": held(False), "too_low": too_low, "old": held(True)}


def fleet_coverage(plants: int, failures: float, spread: float, tables: int) -> dict[str, float]:
    """The shares of intervals that hold the first plant's rate, and a new plant's."""
    rng = np.random.default_rng(zlib.crc32(f"fleet {plants} {failures} {spread}".encode()))
    part, plant, ranks = sb.System("A"), np.arange(plants).repeat(round(10 * failures)), []
    unit = UNITS[rng.integers(len(UNITS))]
    for done in range(1, 3 * tables + 1):
        rates = np.exp(spread * rng.normal(size=plants + 1)) / unit
        table = part.simulate_lifetimes(
            {"A": rates[plant]}, len(plant), rng=rng, censor_at=unit / 10
        )
        posed = marshall_olkin_problem(part, table.assign(plant=plant), by="plant")
        draws = _fleet_chains(plants).draws(posed, rng)
        new = draws["rate"] * np.exp(draws["spread"] * rng.normal(size=draws["spread"].shape))
        ranks.append([(draws["group_rate"][..., 0] < rates[0]).mean(), (new < rates[-1]).mean()])
        held = (abs(np.array(ranks) - 0.5) < 0.45).mean(axis=0).round(3)
        if done == tables and held.min() >= 0.85:
            break
    return {"tables": done, "known": held[0], "new": held[1]}


@cache
def _fleet_chains(plants: int) -> Chains:
    return Chains()


def divergences(case: Case, failures: float, survive: float) -> dict[str, float]:
    """The sampler's health on the cell's first table."""
    table, _, rng = next(cell(case, failures, survive))
    model = as_model(problem(case, table.value_counts(dropna=False), old=False))
    fit = sb.fit(model, random_seed=rng, progressbar=False, log_likelihood=False)
    health = sampler_health(fit, [variable.name for variable in model.free_RVs])
    return {key: getattr(health, key) for key in ("divergences", "r_hat", "ess")}


def main() -> None:
    """Print a line a cell, as CSV."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--only", default="", help="a pattern in the systems' names")
    parser.add_argument("--sample", action="store_true")
    given, header = parser.parse_args(), True
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", ".*'entry' is read as")
    for case in (case for case in cases() if re.search(given.only, case.name)):
        for failures, survive in case.designs:
            if given.sample:
                found = divergences(case, failures, survive)
            else:
                found = coverage(case, failures, survive, given.tables // (1 + (failures > 100)))
            row = {"system": case.name, "failures": failures, "survive": survive} | found
            print(
                pd.DataFrame([row]).round(3).to_csv(index=False, header=header), end="", flush=True
            )
            header = False
    if re.search(given.only, "fleets") and not given.sample:
        print("plants,failures,spread,tables,known,new")
        for fleet in FLEETS:
            print(*fleet, *fleet_coverage(*fleet, given.tables).values(), sep=",", flush=True)


if __name__ == "__main__":
    main()
