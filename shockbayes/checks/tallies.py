"""Comparisons for data that are counts: events, bench tests and pass/fail tests."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.batches import Batch, Data
from shockbayes.checks.comparisons import Comparison, counted, standard
from shockbayes.evidence.autopsies import Autopsies
from shockbayes.evidence.bench_tests import BenchTests
from shockbayes.evidence.demands import DemandTests
from shockbayes.evidence.events import EventCounts
from shockbayes.evidence.lifetimes import LifetimeRecords
from shockbayes.evidence.load_sharing import PairStatistics
from shockbayes.experts.reports import read_state
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.parsing import as_draws
from shockbayes.systems.system import System, wiring

_MOST_EXPECTED = 1e17


def unchecked(batch: Batch) -> str | None:
    """The batch in words, if it holds data of a kind that nothing compares with the model."""
    records = batch.records
    known = Autopsies | LifetimeRecords | EventCounts | BenchTests | DemandTests
    if isinstance(records, known):
        return None
    if isinstance(records, PairStatistics):
        return "the summary statistics"
    return f"the data named {batch.name!r}" if len(records) else None


def of_counts(batch: Batch, rng: np.random.Generator) -> Iterator[Comparison]:
    """Those of a batch without lives. There are none for totals that the fit takes in whole."""
    records, hazards = batch.records, batch.hazards
    if isinstance(records, EventCounts):
        yield from _of_events(batch, rng)
    elif isinstance(records, BenchTests):
        column = {name: i for i, name in enumerate(records.rate_names)} | wiring(
            records.system
        ).rate_index
        for name, count in records.given["counts"].items():
            mean = hazards.rates[column[name]] * records.given["time_on_test"][name]
            drawn = np.append(count, rng.poisson(np.minimum(mean, _MOST_EXPECTED)))
            yield counted("count", f"failures of {name} on the bench", drawn, mean.mean())
    elif isinstance(records, DemandTests):
        spent = hazards.at_times(np.arange(batch.draws), np.full(batch.draws, records.time))
        seen = records.demands
        tests = {"shocks": seen.rates, "components": seen.components, "whole": seen.whole}
        yield from _of_tests(tests, _by_rate(records.system, spent, tests), rng)


def _of_events(batch: Batch, rng: np.random.Generator) -> Iterator[Comparison]:
    """For each name: its events of each size, and how far its rows are from their due shares."""
    events = batch.records.events
    rates = batch.hazards.rate.values[:, np.broadcast_to(batch.setting, len(events.name))]
    means = np.minimum(batch.records.expected(rates), _MOST_EXPECTED)
    counts = np.concatenate([events.seen[None], rng.poisson(means)])
    for name in dict.fromkeys(events.name.tolist()):
        rows = events.name == name
        own, mean = counts[:, rows], means[:, rows]
        for k in (sizes := np.flatnonzero(mean.any(axis=(0, 1)))):
            about = f"events of {name}" + f" that failed {k + 1}" * (len(sizes) > 1)
            yield counted("count", about, own[..., k].sum(axis=1), mean[..., k].sum(axis=1).mean())
        if rows.sum() > 1:
            # Each draw has its own shares, which the real counts and that draw's are both held to.
            own, due = own.sum(axis=2), mean.sum(axis=2) + 1e-300
            real, drawn = _scatter(own[:1], due), _scatter(own[1:], due)
            scatter = np.append(real.mean(), drawn)
            score = np.maximum(standard(np.cbrt(scatter), 0.05), 0)
            about = f"chi-square between the rows of {name}"
            yield Comparison(
                "scatter", about, scatter, np.full(len(own), drawn.mean()), score, main=True
            )


def _scatter(counts: NDArray, due: NDArray) -> NDArray:
    expected = counts.sum(axis=1, keepdims=True) * (due / due.sum(axis=1, keepdims=True))
    return ((counts - expected) ** 2 / (expected + 0.1)).sum(axis=1)


def of_demands(data: Data, rng: np.random.Generator) -> Iterator[Comparison]:
    """Those of the pass/fail tests that a model noted, whichever variable its draws are of."""
    tests, system = data.tests, data.system
    if not tests or not system:
        return
    draws = data.draws.rename({name: str(name).rpartition("::")[2] for name in data.draws})

    def values(name: str, **labels: list[str]) -> NDArray:
        return draws[name].sel(labels).values[0].T

    if "probability" in draws:
        states = np.array(
            [read_state(s, system.components) for s in draws["state"].values.tolist()]
        )
        chances = dict(zip(system.components, ~states.T @ values("probability"), strict=True))
        down = [
            not system.structure.works(np.array(system.components)[~s].tolist()) for s in states
        ]
        failing: Any = {"components": chances, "whole": down @ values("probability")}
    elif "total_rate" in draws:
        spent = values("total_rate", shock=list(system.components)) * tests["time"]
        failing = {"components": dict(zip(system.components, -np.expm1(-spent), strict=True))}
    elif "survival" in draws:
        survival = values("survival", rate_name=list(system.rate_names))
        failing = _by_rate(system, -np.log(np.maximum(survival, 1e-300)), tests)
    else:
        hazards = as_draws(at_reference(data.draws), system.rate_names)
        time = np.full(len(hazards), tests["time"])
        failing = _by_rate(system, hazards.at_times(np.arange(len(time)), time), tests)
    yield from _of_tests(tests, failing, rng)


def _by_rate(system: System, spent: NDArray, tests: Mapping[str, Any]) -> dict[str, Any]:
    """The chances of failing each kind of test, from hazards of ``(rate_name, draw)``."""
    by_shock = {shock: spent[row] for shock, row in wiring(system).rate_index.items()}
    own = {
        "shocks": dict(zip(system.rate_names, spent, strict=True)),
        "components": wiring(system).per_component(by_shock, sum),
    }
    failing = {
        kind: {name: -np.expm1(-x) for name, x in each.items()} for kind, each in own.items()
    }
    rates = dict(zip(system.rate_names, np.minimum(spent, 1e3), strict=True))
    return failing | {"whole": system.unreliability(1, rates) if sum(tests["whole"]) else None}


def _of_tests(
    tests: Mapping[str, Any], failing: Mapping[str, Any], rng: Any
) -> Iterator[Comparison]:
    tested = [("the system", tests["whole"], failing.get("whole", 0))]
    for kind in ("shocks", "components"):
        tested += [
            (f"{kind[:-1]} {n}", tally, failing[kind][n]) for n, tally in tests[kind].items()
        ]
    for name, (passed, failed), chance in tested:
        if total := passed + failed:
            drawn = np.append(failed, rng.binomial(total, np.clip(chance, 0, 1)))
            yield counted("test", f"failed tests of {name}", drawn, total * np.mean(chance), total)
