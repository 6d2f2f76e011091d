"""What the maps and the compression gain for other models, on simulated records."""

import time
from collections.abc import Iterator
from typing import Any

import cases
import numpy as np
import pymc as pm
from runs import Run, must_agree

import shockbayes as sb
from shockbayes.inference.compiled import Sampler


def models() -> Iterator[tuple[str, pm.Model]]:
    """All with the default prior."""
    (vote, rates), (eleven, many) = cases.vote(), cases.eleven()
    table = eleven.simulate_autopsy(many, 200, weibull_shape=1.5, rng=0)
    yield "Weibull, `eleven`, 200", sb.models.autopsy(eleven, table, family="weibull")
    for count in 200, 10_000:
        table = vote.simulate_autopsy(rates, count, weibull_shape=1.5, rng=0)
        yield f"Weibull, 2 of 3, {count:,}", sb.models.autopsy(vote, table, family="weibull")
    visits = {"inspect_at": np.arange(1, 33) / 4, "rng": 0}
    table = eleven.simulate_autopsy(many, 200, status="found failed", **visits)
    yield "Found failed, `eleven`, 200", sb.models.autopsy(eleven, table)
    table = vote.simulate_autopsy(rates, 200, **visits)
    yield "Failed in an interval, 2 of 3, 200", sb.models.autopsy(vote, table)
    for count in 200, 10_000:
        load = np.arange(count) % 4
        loaded = {name: rate * 1.5**load for name, rate in rates.items()}
        table = vote.simulate_autopsy(loaded, count, rng=0).assign(load=load)
        yield f"Four loads, 2 of 3, {count:,}", sb.models.autopsy(vote, table, covariates=["load"])


def run(model: pm.Model, plain: bool) -> Run:
    """`fit`; or NUTS on the same compiled density, with every record and no map."""
    start = time.perf_counter()
    if plain:
        options: dict[str, Any] = {"chains": 4, "draws": 1000, "seed": 1, "progress_bar": False}
        got = Sampler(model).sample({}, mapped=False, target_accept=(0.8, 0.95, 0.99), **options)
    else:
        got = sb.fit(model, random_seed=1, progressbar=False, log_likelihood=False)
    seconds = time.perf_counter() - start
    free = [got.posterior[rv.name].values.reshape(4, 1000, -1) for rv in model.free_RVs]
    return Run(seconds, np.concatenate(free, axis=2), int(got.sample_stats["diverging"].sum()))


def rows() -> Iterator[dict[str, str]]:
    """One for each model, once its caches are full."""
    for name, model in models():
        run(model, plain=False)
        ours, plain = run(model, plain=False), run(model, plain=True)
        must_agree(ours, plain)
        speed = plain.seconds / ours.seconds
        gains = {k: speed * ours.ess(k) / plain.ess(k) for k in ("bulk", "tail")}
        yield {
            "Model, system, records": name,
            "`fit`, s": f"{ours.seconds:.1f}",
            "Bulk ESS": f"{ours.ess('bulk'):,.0f}",
            "Plain, s": f"{plain.seconds:.1f}",
            "Its bulk ESS": f"{plain.ess('bulk'):,.0f}",
            **{f"Gain, {kind}": f"{gain:.1f}" for kind, gain in gains.items()},
        }
