"""What a user gets who gives no prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem, freund_problem, marshall_olkin_problem
from shockbayes.exact.importance.solution import weighted_points
from shockbayes.priors.defaults import default_weights
from shockbayes.systems.system import wiring
from tests.cases import PUMPS, RETURNS, SYSTEMS

GROUP = sb.System(sb.k_of_n(2, *"ABCD")).with_common_cause("pump", list("ABCD"))


def test_nineteen_parts_do_not_add_nineteen_failures():
    system = sb.System(sb.series(*(f"p{i}" for i in range(19))))
    rows = [(40.0, "failed", "p3"), (70.0, "failed", "p8"), *[(100.0, "working", "none")] * 98]
    posterior = sb.exact.autopsy(system, pd.DataFrame(rows, columns=["time", "status", "failed"]))
    exposure = 9910 + 100 / 304
    assert posterior.reliability(100) == pytest.approx((1 + 100 / exposure) ** -2.5, rel=1e-9)


def test_three_single_failures_are_no_sign_of_a_common_cause():
    records = pd.DataFrame({"time": 100.0, "status": "working", "failed": [*"ABC", *["none"] * 20]})
    rates = sb.exact.autopsy(GROUP, records).rvs(4000, rng=1)
    assert GROUP.beta_factor("pump", rates).median() < 0.2


def test_sharp_wear_out_is_allowed():
    records = sb.System("A").simulate_autopsy({"A": 0.01}, 20, rng=1, weibull_shape=80)
    problem = autopsy_problem(sb.System("A"), records, family="weibull")
    best = stats.weibull_min.fit(records["time"], floc=0)[0]
    assert mean_shape(problem) == pytest.approx(best, rel=0.2)


def mean_shape(problem):
    points = weighted_points(problem, 0.03, np.random.default_rng(1))
    return points.weights @ points.shape[:, 0]


def test_a_short_lived_part_is_not_held_back_by_a_long_lived_one():
    pair = sb.System(sb.parallel("A", "B"))
    lives = pair.simulate_lifetimes({"A": 30, "B": 1}, 40, rng=1, weibull_shape=3)
    best = stats.weibull_min.fit(lives["A"], floc=0)[0]
    problem = marshall_olkin_problem(pair, lives, family="weibull")
    assert mean_shape(problem) == pytest.approx(best, rel=0.05)
    lives = pair.simulate_lifetimes({"A": 1000, "B": 1}, 10, rng=1)
    rate = sb.exact.marshall_olkin(pair, lives).mean().sel(rate_name="A")
    assert rate.item() == pytest.approx(10.5 / (lives["A"].sum() + lives["A"].max() / 32))


def test_nor_is_a_limited_shock_by_those_that_it_spares():
    part, hazards = sb.System("A"), sb.Hazards(1, "weibull", 3, fraction=0.3)
    records = part.simulate_autopsy(hazards, 200, rng=1, censor_at=30)
    best = stats.weibull_min.fit(records.query("status == 'failed'")["time"], floc=0)[0]
    problem = autopsy_problem(part, records, family="weibull", limited=["A"])
    assert mean_shape(problem) == pytest.approx(best, rel=0.05)


def test_the_recipe(caplog):
    [part] = autopsy_problem(PUMPS, RETURNS).prior.shares
    oldest = RETURNS["time"].max()
    assert (part.total, part.at) == (sb.GammaPrior(0.5, oldest / 64), oldest)
    assert (part.weights, part.shocks) == ((1, 1, 0.5), (1, 3, 1))
    [line] = caplog.messages
    assert f"the rates share a total of {part.total!r}, worth half a failure in all." in line
    assert list(default_weights(wiring(GROUP)).values()) == pytest.approx([1, 2 / 7, 1 / 7, 1 / 14])
    eleven = default_weights(wiring(SYSTEMS["eleven"]))
    assert (eleven["s12"], eleven["s14"]) == pytest.approx((2.75 / 7.25, 2.75 / 29))


def test_it_covers_only_what_has_no_prior(caplog):
    given = {"pump": sb.GammaPrior(1, 1)}
    prior = autopsy_problem(PUMPS, RETURNS, given, family="weibull", shape_prior={"flood": 1}).prior
    assert (prior.singles, prior.shares[0].names) == (given, ("controller", "flood"))
    assert prior.shapes["pump"].median == 1.5
    assert prior.shapes["pump"].sigma == pytest.approx(1)
    assert "the shape of 'controller', 'pump' is lognormal" in caplog.text


def test_load_sharing_follows_the_longest_sojourn_at_each_rate():
    lifetimes = pd.DataFrame({"A": [10, 40], "B": [11, 42]})
    priors = freund_problem(lifetimes).prior.singles
    assert [prior.rate for prior in priors.values()] == [40 / 32, 40 / 32, 42 / 32, 2 / 32]
    assert {prior.shape for prior in priors.values()} == {0.5}


def test_the_unit_of_time_changes_nothing():
    few, scaled = RETURNS[:8], RETURNS[:8].assign(time=RETURNS["time"] * 3.6e6)
    hours, milliseconds = sb.exact.autopsy(PUMPS, few), sb.exact.autopsy(PUMPS, scaled)
    assert milliseconds.mean().values * 3.6e6 == pytest.approx(hours.mean().values, rel=1e-9)
    first, second = (sb.models.autopsy(PUMPS, table, family="weibull") for table in (few, scaled))
    point, slopes = first.initial_point(), []
    for model in (first, second):  # the sampler sees the same density
        slopes.append(model.compile_dlogp(mode="FAST_COMPILE")(point))
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-8)


def test_a_model_with_no_records_has_no_default():
    with pytest.raises(sb.InputError, match="nothing is given for 'controller', 'flood'"):
        sb.models.demand_tests(PUMPS, {"pump": sb.GammaPrior(1, 1)}, mission_time=1)
