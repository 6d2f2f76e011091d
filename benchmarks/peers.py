"""Race `fit` against the same model written by hand in PyMC and in Stan, on simulated records."""

import contextlib
import io
import os
import tempfile
import time
from collections.abc import Iterator
from unittest.mock import patch

import by_hand
import cases
import numpy as np
import nutpie.compile_pymc  # noqa: F401
import pymc as pm
from runs import Run, in_new_process, must_agree

import shockbayes as sb
from shockbayes import fit
from shockbayes.models import autopsy

PRIOR = sb.GammaPrior(2, 4)
CONTENDERS = "shockbayes", "PyMC by hand", "Stan"
RACES = [("series_pair", 200), ("parallel_pair", 200), *(("eleven", n) for n in (20, 200, 1000))]
WARM_RUNS, PATIENCE = 3, 15  # a contender that has run so many warm seconds is not run again


def run(contender: str, case: str, count: int, seed: int) -> Run:
    """Four chains of 1,000 draws, with each library's own defaults otherwise."""
    import stan
    from httpstan.services_stub import executor

    system, rates = getattr(cases, case)()
    records = system.simulate_autopsy(rates, count, rng=0)
    table = None if contender == "shockbayes" else by_hand.terms(system, records)
    options, start = {"random_seed": seed, "progressbar": False}, time.perf_counter()
    if contender == "Stan":
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            model = stan.build(by_hand.STAN, by_hand.for_stan(table, PRIOR), random_seed=seed)
            got = model.sample(num_chains=4, num_warmup=1000, num_samples=1000)
        draws, diverged = got["rate"].reshape(-1, 1000, 4).T, got["divergent__"]
    else:
        if contender == "shockbayes":
            got = fit(autopsy(system, records, PRIOR), **options)
        else:
            model = by_hand.in_pymc(table, PRIOR)
            got = pm.sample(model=model, chains=4, nuts_sampler="nutpie", quiet=True, **options)
        draws, diverged = got.posterior["rate"].values, got.sample_stats["diverging"].values
    seconds = time.perf_counter() - start
    executor.shutdown()  # or this process would wait for Stan's idle workers for ever
    return Run(seconds, draws, int(diverged.sum()))


def cold_and_warm(contender: str, case: str, count: int) -> list[Run]:
    """Runs that share their caches and nothing else. The first finds them empty."""
    runs: list[Run] = []
    with tempfile.TemporaryDirectory() as cache:
        folders = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], cache)
        with patch.dict(os.environ, folders, PYTENSOR_FLAGS=f"base_compiledir={cache}"):
            while len(runs) <= WARM_RUNS and sum(warm.seconds for warm in runs[1:]) < PATIENCE:
                runs.append(in_new_process(run, contender, case, count, len(runs) + 1))
    return runs


def rows() -> Iterator[dict[str, str]]:
    """One for each contender in each race."""
    for case, count in RACES:
        for name in CONTENDERS:
            runs = cold_and_warm(name, case, count)
            ess = np.mean([[each.ess("bulk"), each.ess("tail")] for each in runs], axis=0)
            warm = np.median([each.seconds for each in runs[1:]])
            if first := name == CONTENDERS[0]:
                ours, speed = runs[1], ess / warm
            must_agree(ours, runs[1])
            leads = ["" if first else f"{lead:.1f}" for lead in speed / (ess / warm)]
            yield {
                "System, records": f"{case.replace('_', ' ')}, {count:,}" * first,
                "Contender": name,
                "Cold s": f"{runs[0].seconds:.1f}",
                "Warm s": f"{warm:.2f}",
                "Bulk ESS": f"{ess[0]:,.0f}",
                "Tail ESS": f"{ess[1]:,.0f}",
                "Divergences": str(sum(each.divergences for each in runs)),
                "Our lead, bulk": leads[0],
                "Our lead, tail": leads[1],
            }
