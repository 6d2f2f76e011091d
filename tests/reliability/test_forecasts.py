"""Forecasts against binomials convolved one by one, and against the bearing cages."""

import warnings
from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import shockbayes as sb
from shockbayes.numerics.distributions import BinomialSums
from shockbayes.reliability import forecast
from tests import oracle
from tests.cases import public_data

SEAL = sb.System("seal")


def convolved(size, chance):
    """The mixture's distribution function."""
    each = [
        [stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(size, row, strict=True)]
        for row in chance
    ]
    return np.mean([reduce(signal.convolve, row) for row in each], axis=0).cumsum()


def weibull_chance(rate, shape, ages, horizon):
    rate, ages = np.reshape(rate, (-1, 1)), np.asarray(ages, float)
    return -np.expm1((rate * ages) ** shape - (rate * (ages + horizon)) ** shape)


@pytest.mark.parametrize("most", [1, 4, 40, 3000])
@pytest.mark.parametrize("odds", [(-12, -4), (-3, 3), (0, 0), (2, 45), (-45, 45)])
def test_sums_of_binomials(most, odds):
    rng = np.random.default_rng(most)
    size, chance = rng.integers(1, most + 1, 6), stats.logistic.cdf(rng.uniform(*odds, (3, 6)))
    expected, sums = convolved(size, chance), BinomialSums(size.astype(float), chance)
    at = np.unique(expected.searchsorted([0, 1e-7, 1e-3, 0.03, 0.3, 0.5, 0.9, 0.999, 1 - 1e-7]))
    assert_allclose([sums.cdf(k) for k in at], expected[at], atol=1e-8, rtol=0)


def test_the_interval_covers_both_the_draws_and_chance():
    rate = np.random.default_rng(1).gamma(6, 1 / 30_000, 40)
    ages, counts = [0, 900, 4000, 900], [400, 150, 30, 7]
    wear = sb.Hazards({"seal": rate}, "weibull", 2)
    table = forecast(SEAL, wear, ages=ages, counts=counts, horizon=[0, 30, 2000, 1e6], prob=0.9)
    for horizon, row in table.iterrows():
        chance = weibull_chance(rate, 2, ages, horizon)
        assert row["mean"] == pytest.approx((chance @ counts).mean(), rel=1e-10)
        ends = convolved(counts, chance).searchsorted([0.05, 0.95])
        assert [row["lower"], row["upper"]] == list(ends)


def test_bearing_cages():
    data = public_data("field/bearing_cage.csv").astype({"hours": float, "count": int})
    left, cage = data[data["event"] == "Censored"], sb.System("cage")
    wear = sb.Hazards({"cage": 1 / 11792.2}, "weibull", 2.03532)
    table = forecast(cage, wear, ages=left["hours"], counts=left["count"], horizon=300)
    assert table.loc[300, "mean"] == pytest.approx(5.058, abs=5e-4)
    records = data.rename(columns={"hours": "time", "event": "status"})
    pd.testing.assert_frame_equal(forecast(cage, wear, ages=records, horizon=300), table)


def test_a_million_units_as_counts():
    rate = np.random.default_rng(2).gamma(4000, 1e-4 / 4000, 50)
    row = forecast(SEAL, {"seal": rate}, ages=[0, 70], counts=500_000, horizon=900).iloc[0]
    for end, level in [(row["lower"], 0.025), (row["upper"], 0.975)]:
        below, at = stats.binom.cdf([[end - 1], [end]], 10**6, -np.expm1(-900 * rate)).mean(axis=1)
        assert below < level <= at


@pytest.mark.parametrize(("low", "high", "shape"), [(0, 3000, 0.5), (0, 3000, 4), (2700, 2750, 30)])
def test_many_distinct_ages_are_pooled(low, high, shape):
    rng = np.random.default_rng(3)
    rate, ages = rng.gamma(900, 1 / 900 / 3500, 50), rng.uniform(low, high, 81_000)
    row = forecast(SEAL, {"seal": rate}, ages=ages, horizon=20, weibull_shape=shape).iloc[0]
    expected = weibull_chance(rate, shape, ages, 20).sum(axis=1).mean()
    assert row["mean"] == pytest.approx(expected, rel=1e-4)


def test_very_reliable_and_very_old_units_keep_their_digits():
    pair = sb.System(sb.parallel("A", "B"))
    rare = forecast(pair, {"A": 1e-9, "B": 1e-9}, ages=1, horizon=1)["mean"].item()
    assert rare == pytest.approx(3e-18, rel=1e-8, abs=0)
    old = forecast(SEAL, {"seal": [1e-9, 1.0]}, ages=[5000], horizon=1)["mean"].item()
    assert old == pytest.approx(-np.expm1([-1e-9, -1]).mean(), rel=1e-10)


def test_limited_shocks_and_load_sharing():
    few = sb.Hazards({"seal": 1.0}, fraction=0.1)
    ever = forecast(SEAL, few, ages=1, counts=100, horizon=99)["mean"].item()
    assert ever == pytest.approx(10 / np.e / (0.9 + 0.1 / np.e))
    rates = {"A": 1, "B": 1, "A alone": 2, "B alone": 2}  # two stages at the rate 2
    table = forecast(sb.System(sb.parallel("A", "B")), rates, ages=1, horizon=0.5)
    life = stats.gamma(2, scale=0.5)
    assert table["mean"].item() == pytest.approx(1 - life.sf(1.5) / life.sf(1))


@settings(max_examples=40)
@given(st.data())
def test_what_was_seen_of_a_working_unit_counts(data):
    model = data.draw(oracle.models(4, 2))
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-2, 0)))
    states = sorted({tuple(sorted(dead)) for *_, dead in model.all_histories("working")})
    unknown = set(data.draw(oracle.some_of(model.components, least=0)))
    failed = set(data.draw(st.sampled_from(states))) - unknown
    works = fails = 0
    for came in product(range(3), repeat=len(model.shocks)):  # by the age, in the horizon, later
        when = dict(zip(model.shocks, came, strict=True))
        now, then = (model.dead(s for s in when if when[s] <= n) for n in (0, 1))
        if model.works(now) and now - unknown == failed:
            hazards = ((rates[model.rate_of[s]] * np.array([0, 2, 3, np.inf])) ** 2 for s in when)
            mass = np.prod([-np.diff(np.exp(-h))[i] for h, i in zip(hazards, came, strict=True)])
            works, fails = works + mass, fails + mass * (not model.works(then))
    row = {"time": 2, "status": "working", "failed": sorted(failed) or "none", "count": 10}
    table = pd.DataFrame([row | {"unknown": sorted(unknown)}])
    with warnings.catch_warnings(record=True, action="always") as said:
        found = forecast(model.system, rates, ages=table, horizon=1, weibull_shape=2)
    hits = [set(hit) for hit in model.shocks.values() if set(hit) <= failed | unknown]
    assert bool(said) == any(hit & failed and hit & unknown for hit in hits)
    assert said or found["mean"].item() == pytest.approx(10 * fails / works, rel=1e-9)


def test_inspected_units_that_are_very_old_or_only_partly_served():
    system = sb.System(sb.series("C", sb.parallel("A", "B")), {"both": ["A", "B"]})
    table = pd.DataFrame({"time": [5000], "status": "working", "failed": "A", "unknown": "B"})
    with pytest.warns(UserWarning, match="rows 0, a dead component shares a shock"):
        found = forecast(system, dict.fromkeys(system.shocks, 1), ages=table, horizon=0.1)
    assert found["mean"].item() == pytest.approx(-np.expm1(-0.3))


def test_no_units():
    assert not forecast(SEAL, {"seal": 1}, ages=[], horizon=1).to_numpy().any()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"counts": [1, 2, 3]}, "2 ages and 3 counts"),
        ({"counts": [1, 2.5]}, "whole numbers"),
        ({"ages": [1, np.nan]}, "ages must be finite"),
        ({"horizon": -1}, "horizon must be"),
        ({"prob": 95}, "prob must be"),
        ({"ages": pd.DataFrame({"time": [1.0]})}, "no record is of a working unit"),
        ({"rates": {"seal": xr.DataArray([1, 2], dims="design")}}, "also vary along 'design'"),
    ],
)
def test_bad_input(changed, message):
    with pytest.raises(sb.InputError, match=message):
        forecast(SEAL, **{"rates": {"seal": 1}, "ages": [1, 2], "horizon": 1} | changed)


def test_the_plot_runs_up_to_the_horizon():
    ax = sb.plots.forecast(
        SEAL, {"seal": 1e-3}, ages=0, counts=500, horizon=1000, time_unit="hours"
    )
    time, mean = ax.lines[0].get_data()
    assert_allclose(mean, -500 * np.expm1(-time / 1000), atol=1e-9)
    assert (time[0], time[-1], ax.get_xlabel()) == (0, 1000, "time from now (hours)")


def test_each_unit_has_its_own_conditions():
    chain = sb.System(sb.series("A", "B"))
    failures = {"time": [9, 7, 1, 1.2], "failed": ["A", "B", "A", ""], "volts": [10, 10, 20, 20]}
    left = {"time": [8, 1], "status": "working", "volts": [10, 20], "count": [30, 5]}
    table = pd.concat([pd.DataFrame(failures).assign(status="failed", count=1), pd.DataFrame(left)])
    draws = sb.exact.autopsy(chain, table, covariates={"volts": "power"}, accuracy=0.1).rvs(
        20, rng=1
    )
    low, high = (sb.Hazards.from_fit(draws, {"volts": x}).rate for x in (10, 20))
    chance = -np.expm1(-3 * np.column_stack([low.sum("rate_name"), high.sum("rate_name")]))
    row = forecast(chain, draws, ages=table, horizon=3).iloc[0]
    assert row["mean"] == pytest.approx((chance @ [30, 5]).mean())
    assert list(row[1:]) == list(convolved([30, 5], chance).searchsorted([0.025, 0.975]))
    masked = sb.reliability.diagnose(chain, table, draws)["fatal"][3]
    assert_allclose(masked, (high / high.sum("rate_name")).mean("draw"))
    with pytest.raises(sb.InputError, match="at="):
        forecast(chain, draws, ages=[1], horizon=3)
    with pytest.raises(sb.InputError, match="at="):
        sb.reliability.diagnose(chain, table.drop(columns="volts"), draws)
