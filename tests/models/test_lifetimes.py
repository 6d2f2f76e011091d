"""The Marshall-Olkin and Freund models, from a table to a verdict."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import shockbayes as sb
from tests.cases import EYES, GOALS, ROOT, retinopathy, uefa

QUIET = {"random_seed": 0, "progressbar": False}
FANS = pd.read_csv(ROOT / "examples/fans.csv")


@pytest.mark.parametrize(("system", "load"), [(GOALS, uefa), (EYES, retinopathy)])
def test_real_pairs(system, load):
    given = system, load(), sb.GammaPrior(1, 50)
    model, exact = sb.models.marshall_olkin(*given), sb.exact.marshall_olkin(*given)
    idata = sb.fit(model, **QUIET)
    assert (sb.check_draws(idata, exact).verdict, exact.method) == ("agree", "closed form")
    assert idata.log_likelihood["marshall_olkin"].shape == (4, 1000, len(given[1]))
    assert az.loo(idata).n_data_points == len(given[1])
    lives = sb.sample_predictive(model, idata, draws=500, random_seed=0)[list(system.components)]
    assert (lives > [20, 30]).all(axis=1).mean() == pytest.approx(
        exact.predictive.sf(20, 30), abs=0.015
    )


def test_a_pair_against_the_binomial_expansion():
    rates, (a, b) = dict(zip(GOALS.rate_names, [1, 2, 0.5], strict=True)), (0.5, 2)
    lives = GOALS.simulate_lifetimes(rates, 60, rng=0)
    x, y = lives.values.T
    first, second, ties = (x < y).sum(), (y < x).sum(), (x == y).sum()
    # A later death is from the part's own shock, j or k times, or else from the common one.
    j, k = np.meshgrid(np.arange(second + 1), np.arange(first + 1))
    shapes = a + np.stack([first + j, second + k, ties + first + second - j - k], axis=-1)
    exposure = b + np.array([x.sum(), y.sum(), np.maximum(x, y).sum()])
    logs = (special.gammaln(shapes) - shapes * np.log(exposure)).sum(axis=-1)
    logs += np.log(special.comb(second, j) * special.comb(first, k))
    exact = sb.exact.marshall_olkin(GOALS, lives, sb.GammaPrior(a, b))
    assert_allclose(exact.mean(), np.tensordot(special.softmax(logs), shapes) / exposure, 1e-11)
    evidence = special.logsumexp(logs) + 3 * (a * np.log(b) - special.gammaln(a))
    assert exact.log_evidence == pytest.approx(evidence, rel=1e-12)


def test_lifetimes_autopsies_and_bench_tests_together():
    rates, prior = dict.fromkeys(EYES.rate_names, 0.01), sb.GammaPrior(1, 50)
    lives = EYES.simulate_lifetimes(rates, 12, rng=0, censor_at=80)
    records = EYES.simulate_autopsy(rates, 4, rng=1)
    bench = {"counts": {"treated": 3}, "time_on_test": {"treated": 200}}
    exact = sb.exact.marshall_olkin(EYES, lives, prior, records=records, **bench)
    idata = sb.fit(sb.models.marshall_olkin(EYES, lives, prior, records=records, **bench), **QUIET)
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert set(idata.log_likelihood.data_vars) == {"marshall_olkin", "autopsy"}
    tested = dict.fromkeys(rates, prior) | {"treated": sb.GammaPrior(4, 250)}
    in_turn = sb.exact.autopsy(EYES, records, sb.exact.marshall_olkin(EYES, lives, tested))
    assert_allclose(exact.cov(), in_turn.cov(), rtol=1e-9)


@pytest.mark.parametrize("prior", ["jeffreys", sb.GammaPrior(1, 3000)])
def test_load_sharing(prior):
    model, exact = sb.models.freund(FANS, prior), sb.exact.freund(FANS, prior)
    idata = sb.fit(model, **QUIET)
    assert sb.check_draws(idata, exact).verdict == "agree"
    median = idata.posterior["load_factor"].median(["chain", "draw"])
    assert_allclose(median, exact.load_factors()["50%"], rtol=0.04)

    a, b, a_alone, b_alone = idata.posterior["rate"].values[0, 0]
    x, y, x_failed, y_failed = FANS.values.T
    expected = -(a + b) * np.minimum(x, y) - np.where(x < y, b_alone, a_alone) * abs(x - y)
    expected += x_failed * np.log(np.where(x < y, a, a_alone))
    expected += y_failed * np.log(np.where(y < x, b, b_alone))
    assert_allclose(idata.log_likelihood["freund"][0, 0], expected, rtol=1e-12)

    lives = sb.sample_predictive(model, idata, draws=2000, random_seed=0)
    share = (lives[["intake", "exhaust"]].max(axis=1) > 3000).mean()
    assert share == pytest.approx(exact.reliability(3000, "parallel"), abs=0.012)
