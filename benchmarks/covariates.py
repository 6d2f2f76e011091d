"""Covariates and fleets, on simulated records.

    python benchmarks/covariates.py gradient|divergences|calibration

`gradient` times the whole model's density and gradient against the plain model's. `divergences`
fits fleets of 2 to 200 plants. `calibration` ranks the truth among the draws.
"""

import logging
import sys
import time
import timeit
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from cases import eleven, parallel_pair, series_pair

import shockbayes as sb
from shockbayes.diagnostics.health import sampler_health

PART = sb.System("part")


def gradient() -> Iterator[dict[str, Any]]:
    """1,000 autopsies, under 4 loads and under a load each."""
    for (name, (system, rates)), family in [
        (("eleven", eleven()), "exponential"),
        (("pair", parallel_pair()), "weibull"),
    ]:
        records, calls = system.simulate_autopsy(rates, 1000, rng=0, censor_at=2), {}
        for loads in (1, 4, 1000):
            table, columns = records.assign(load=np.arange(1000) % loads), ["load"] * (loads > 1)
            model = sb.models.autopsy(system, table, family=family, covariates=columns)
            compiled = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
            compiled.set_extra_values({})
            point = np.concatenate([x.ravel() for x in model.initial_point().values()])
            calls[loads] = partial(timeit.timeit, partial(compiled, point), timer=time.process_time)
        turns = pd.DataFrame({n: call(number=100) for n, call in calls.items()} for _ in range(21))
        cost = turns.min() * 1e4
        yield {"system": name, "family": family, "plain µs": cost[1], **cost[1:] / cost[1]}


def fleet(plants: int, failures: float, spread: float, shape: float, rng: Any) -> pd.DataFrame:
    """Plants of unlike ages, which expect about so many failures. The first has none."""
    units = int(4 * failures) + 4
    plant = np.arange(plants).repeat(units)
    rate = np.exp(spread * rng.normal(size=plants) / shape)[plant]
    end = (rng.lognormal(size=plants) * failures / units)[plant] ** (1 / shape)
    hazards = sb.Hazards({"part": np.where(plant, rate, 0)}, "weibull", shape)
    return PART.simulate_lifetimes(hazards, len(plant), rng=rng, censor_at=end).assign(plant=plant)


def divergences() -> Iterator[dict[str, Any]]:
    """With the default prior and the defaults of `fit`."""
    rng = np.random.default_rng(0)
    cells = [*product([2, 10, 200], [0.2, 3, 100], [0, 1.5], [1])]
    for plants, failures, spread, shape in [*cells, *product([3], [3, 100], [0, 1.5], [0.5, 4])]:
        table = fleet(plants, failures, spread, shape, rng)
        family = "exponential" if shape == 1 else "weibull"
        model = sb.models.marshall_olkin(PART, table, family=family, by="plant")
        fit = sb.fit(model, random_seed=rng, progressbar=False, log_likelihood=False)
        health = sampler_health(fit, [variable.name for variable in model.free_RVs])
        yield {
            "plants": plants,
            "failures": failures,
            "spread": spread,
            "shape": shape,
            "without any": (table.groupby("plant")["part_event"].sum() == 0).sum(),
            "target": fit.posterior.attrs["target_accept"],
            **{key: getattr(health, key) for key in ("divergences", "r_hat", "ess")},
        }


def calibration() -> Iterator[dict[str, Any]]:
    """200 tables of 36 autopsies of a series pair with a common shock, for each model."""
    system, rates = series_pair()
    records, row = system.simulate_autopsy(rates, 36, rng=0, censor_at=3), np.arange(36)
    records = records.assign(celsius=60 + 20 * (row % 3), maker=list("xy") * 18, plant=row // 6)
    hot = {"covariates": {"celsius": "arrhenius", "maker": "levels"}, "family": "weibull"}
    for name, how in {
        "covariates": hot | {"shape_prior": sb.GammaPrior(20, 10)},
        "fleet": {"by": "plant"},
    }.items():
        model: pm.Model = sb.models.autopsy(system, records, sb.GammaPrior(2, 4), **how)
        study = sb.calibrate(model, 200, censor_at=3, random_seed=0, progressbar=False)
        held = study.table.filter(like="%")
        limits = {f"{key} {end}": held[key].agg(end) for key in held for end in ("min", "max")}
        yield {"model": name, "verdict": study.verdict, "reason": study.reason, **limits}


if __name__ == "__main__":
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    studies = {study.__name__: study for study in (gradient, divergences, calibration)}
    for i, found in enumerate(studies[sys.argv[1]]()):
        print(pd.DataFrame([found]).round(3).to_csv(index=False, header=not i), end="", flush=True)
