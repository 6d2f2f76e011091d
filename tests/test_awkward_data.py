"""Ordinary tables that trip software up, each against an answer worked out by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import shockbayes as sb

SERIES = sb.System(sb.series("A", "B", "C"))
PRIOR = sb.GammaPrior(2, 100)  # integers


def table(*rows):
    return pd.DataFrame(rows, columns=["time", "status", "failed", "count"])


# In a series whose causes are known, each rate's posterior is a gamma.
TABLES = {
    "no failures": table((50, "working", "", 7)),
    "one record": table((12.5, "failed", "B", 1)),
    "empty": table(),
    "ties, mostly censored": table(
        *((t, "working", "", 3000) for t in (1, 2, 3)),
        *((t, "failed", cause, 9 * t) for t in (1, 2, 3) for cause in "ABC"),
    ),
    "an ancient survivor": table((1, "failed", "A", 3000), (800, "working", "", 1)),
    "C never failed": table((10, "failed", "A", 5), (20, "failed", "B", 4)),
}


@pytest.mark.parametrize("name", TABLES)
def test_series(name):
    records = TABLES[name]
    exposure = float((records["time"] * records["count"]).sum())
    failures = np.array([records["count"][records["failed"] == c].sum() for c in "ABC"], float)
    exact = sb.exact.autopsy(SERIES, records, PRIOR)
    truth = stats.gamma(2 + failures, scale=1 / (100 + exposure))
    assert_allclose(exact.summary()[["mean", "sd"]].T, [truth.mean(), truth.std()], rtol=1e-9)
    idata = sb.fit(sb.models.autopsy(SERIES, records, PRIOR), random_seed=1, progressbar=False)
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert np.isfinite(idata.log_likelihood["autopsy"]).all()


def test_an_empty_table_cannot_scale_the_default_prior():
    for function in (sb.models.autopsy, sb.exact.autopsy):
        with pytest.raises(sb.InputError, match="prior"):
            function(SERIES, table())


def test_a_component_that_cannot_affect_the_system():
    system = sb.System(sb.parallel("A", sb.series("A", "idle")))
    times_only = sb.exact.autopsy(system, pd.DataFrame({"time": [30, 70]}), PRIOR)
    assert_allclose(times_only.summary()["mean"][["A", "idle"]], [4 / 200, 2 / 100])

    seen = table((30, "failed", "A;idle", 1), (70, "failed", "A", 1))
    moments = [
        integrate.quad(lambda x, k=k: x**k * np.exp(-170 * x) * -np.expm1(-30 * x), 0, 1)[0]
        for k in (1, 2)
    ]
    means = sb.exact.autopsy(system, seen, PRIOR).summary()["mean"]
    assert_allclose(means[["A", "idle"]], [4 / 200, moments[1] / moments[0]])


@pytest.mark.parametrize("rows", [[], [(8, 8, 0, 0)], [(5, 8, 1, 0)]], ids=len)
def test_lifetimes_with_few_failures(rows):
    lives = pd.DataFrame(rows, columns=["A", "B", "A_event", "B_event"])
    pair = sb.System(sb.parallel("A", "B"))
    expected = (2 + lives[["A_event", "B_event"]].sum().values) / (100 + lives[["A", "B"]].sum())
    means = sb.exact.marshall_olkin(pair, lives, PRIOR).summary()["mean"]
    assert_allclose(means, expected.astype(float))
    with pytest.raises(sb.InputError, match="improper"):
        sb.exact.freund(lives, "jeffreys")


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_new_survivors_and_counts_of_zero_add_nothing(family):
    plain = table((10, "failed", "A", 5), (20, "failed", "B", 4), (30, "working", "", 2))
    padded = pd.concat([table((0, "working", "", 2), (7, "failed", "A;B", 0)), plain])
    model, twin = (sb.models.autopsy(SERIES, t, family=family) for t in (padded, plain))
    idata = sb.fit(
        model, random_seed=1, draws=100, progressbar=False, compute_convergence_checks=False
    )
    pointwise, rate = idata.log_likelihood["autopsy"].values, idata.posterior["rate"].values
    shape = idata.posterior["weibull_shape"].values if family == "weibull" else 1
    assert pointwise.shape[-1] == 13
    assert (pointwise[..., :2] == 0).all()
    assert_allclose(pointwise[..., -1], -((30 * rate) ** shape).sum(axis=-1))
    point = twin.initial_point()
    assert_allclose(*(m.compile_logp(mode="FAST_COMPILE")(point) for m in (model, twin)))
    assert idata.observed_data["autopsy_time"].values[:3].tolist() == [0, 0, 10]

    (axes,) = sb.plots.kaplan_meier(model, idata, draws=20, random_seed=1)
    assert_allclose(axes.lines[-1].get_ydata(), [1, 6 / 11, 2 / 11, 2 / 11])
    plt.close(axes.figure)


def test_new_survivors_leave_the_exact_posterior_alone():
    records = table((0, "working", "", 3), (10, "failed", "A", 1), (5, "failed", "B", 0))
    exact = sb.exact.autopsy(SERIES, records, PRIOR)
    assert_allclose(exact.summary()["mean"], np.array([3, 2, 2]) / 110)
    assert_allclose(exact.log_evidence, np.log(2 / 110 * (100 / 110) ** 6))

    lives = pd.DataFrame({"A": ["0+", 5], "B": ["0+", 8]})
    pair = sb.exact.marshall_olkin(sb.System(sb.parallel("A", "B")), lives, PRIOR)
    assert_allclose(pair.summary()["mean"], [3 / 105, 3 / 108])
    sharing = sb.exact.freund(lives, PRIOR)
    assert_allclose(sharing.summary()["mean"], [3 / 105, 2 / 105, 2 / 100, 3 / 103])
