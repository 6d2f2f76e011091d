"""What the experts have said, as the prior for records."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import shockbayes as sb
from tests.experts.cases import arguments_of, by_expert, system_of

BOTH = system_of()
RECORDS = pd.DataFrame(
    {"time": [2.0, 5.0, 3.0], "status": ["failed", "failed", "working"], "failed": ["", "", "1"]}
)
LIFETIMES = pd.DataFrame({"1": [1.0, 4.0, 2.0], "2": [3.0, 4.0, 0.5]})
TABLES = {"autopsy": RECORDS, "marshall_olkin": LIFETIMES}
SOURCES = ["pooled", "conjugate", "overlap", "noisy_totals"]


@cache
def posterior_of(name):
    changes = {
        "overlap": {
            "system": BOTH,
            "exposures": by_expert([[11, 9, 30], [15, 14, 25]], BOTH.shocks),
        },
        "noisy_totals": {"ordered": True},
    }
    return getattr(sb.exact.experts, name)(**arguments_of(name) | changes.get(name, {}))


def log_likelihood(kind, rates):
    """Of the pair's records, written out by hand."""
    a, b, c = np.transpose(rates)
    if kind == "marshall_olkin":
        return np.log(a * (b + c) * c * b * (a + c)) - 7 * a - 7.5 * b - 9 * c

    def failure(t):
        parts = [(1, a + c), (1, b + c), (-1, a + b + c)]
        return sum(sign * rate * np.exp(-rate * t) for sign, rate in parts)

    return np.log(failure(2) * failure(5) * -np.expm1(-3 * a)) - 3 * (b + c)


def log_prior(name, rates):
    if name != "noisy_totals":
        marginals = map(posterior_of(name).marginal, BOTH.rate_names)
        return sum(np.log(m.pdf(x)) for m, x in zip(marginals, rates.T, strict=True))
    free = sb.exact.experts.noisy_totals(**arguments_of(name))
    totals = rates + np.outer(rates[:, 2], [1, 1, 0])
    each = (free.marginal(n).pdf(x) for n, x in zip(BOTH.shocks, totals.T, strict=True))
    return sum(map(np.log, each)) - np.log(0.7516158)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("name", SOURCES)
def test_the_exact_update_against_weighted_draws(name, kind):
    posterior = getattr(sb.exact, kind)(BOTH, TABLES[kind], posterior_of(name))
    rates = posterior_of(name).rvs(100_000, rng=0).values
    weights = np.exp(log_likelihood(kind, rates) - posterior.log_evidence)
    for values in (weights - 1, *(weights * (rates - posterior.mean().values).T)):
        assert abs(values.mean()) < 4 * stats.sem(values)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("name", SOURCES)
def test_the_models_density_is_the_experts_times_the_likelihood(name, kind):
    model = getattr(sb.models, kind)(BOTH, TABLES[kind], posterior_of(name))
    density = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    rates = posterior_of(name).rvs(3, rng=0).values
    found = [density({"rate_log__": np.log(point)}) for point in rates]
    assert found == pytest.approx(log_prior(name, rates) + log_likelihood(kind, rates), abs=1e-5)


@pytest.mark.slow
def test_a_fit_follows_the_exact_update():
    prior = posterior_of("overlap")
    idata = sb.fit(sb.models.autopsy(BOTH, RECORDS, prior), random_seed=1, progressbar=False)
    assert sb.check_draws(idata, sb.exact.autopsy(BOTH, RECORDS, prior)).verdict == "agree"
    assert sb.check_draws(idata, prior).verdict == "disagree"


@pytest.mark.parametrize("name", SOURCES)
def test_prior_predictive_draws_reflect_the_experts(name):
    prior = posterior_of(name)
    model = sb.models.autopsy(BOTH, RECORDS, prior)
    rates = pm.draw(model["rate"], 150, random_seed=0, mode="FAST_COMPILE")
    assert (abs(rates.mean(axis=0) - prior.mean()) < 4 * prior.std() / 150**0.5).all()

    lives = sb.sample_predictive(model, draws=2000, random_seed=0)["time"]
    alive = (lives > 4).groupby("draw").mean()
    assert abs(alive.mean() - prior.reliability(4)) < 4 * stats.sem(alive)


def test_records_are_added_to_the_model_of_noisy_lifetimes():
    model = sb.models.experts.noisy_lifetimes(**arguments_of("noisy_lifetimes"))
    rates = np.array([0.3, 0.2, 0.1])
    point = {
        "rate_log__": np.log(rates),
        "hazard_at_shock_log__": special.logit(np.eye(3) / 2 + 0.2),
    }
    before = model.compile_logp(mode="FAST_COMPILE")(point)
    with model:
        sb.likelihoods.autopsy_potential("autopsy", BOTH, RECORDS, model["rate"])
    after = model.compile_logp(mode="FAST_COMPILE")(point)
    assert after - before == pytest.approx(log_likelihood("autopsy", rates))


@pytest.mark.parametrize(
    ("layer", "name", "cure"),
    [
        ("exact", "states", "no shock rates"),
        ("exact", "noisy_totals", "ordered=True"),
        ("exact", "noisy_lifetimes", "autopsy_potential"),
        ("models", "pooled", "reference posterior from the same function"),
    ],
)
def test_what_is_no_prior(layer, name, cure):
    prior = getattr(getattr(sb, layer).experts, name)(**arguments_of(name))
    for kind, table in TABLES.items():
        for update in (getattr(sb.models, kind), getattr(sb.exact, kind)):
            with pytest.raises(sb.InputError, match=cure):
                update(BOTH, table, prior)


@pytest.mark.parametrize("twin", [sb.models, sb.exact], ids=["models", "exact"])
def test_experts_refuse_a_prior_whose_shocks_age(twin):
    part = sb.System("A")
    options = {"family": "weibull", "shape_prior": 2, "accuracy": 0.1}
    prior = sb.exact.autopsy(part, RECORDS[["time"]], sb.GammaPrior(2, 5), **options)
    with pytest.raises(sb.InputError, match="constant rates"):
        twin.experts.pooled(part, by_expert([[3]], ["A"]), prior)


def test_the_rates_must_be_the_systems():
    with pytest.raises(sb.InputError, match="1&2"):
        sb.exact.autopsy(sb.System(BOTH.structure), RECORDS, posterior_of("pooled"))
