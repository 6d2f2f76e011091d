"""Models with covariates or groups: the shape within each level, and false alarms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import shockbayes as sb
from shockbayes.checks.batches import Batch, of_problem
from shockbayes.checks.posterior_predictive import judged
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from tests.cases import public_data

ONE, TWO = sb.System("A"), sb.System(sb.series("A", "B"))


def checked(table, **options):
    draws = sb.exact.autopsy(ONE, table, accuracy=0.05, **options).rvs(1000, rng=1)
    return sb.check_model(sb.models.autopsy(ONE, table, **options), draws, random_seed=1)


def without_effects(problem, shape, draws=300):
    """The check of a model in which every rate is 1, and every level has this shape."""
    logs = np.zeros((draws, len(problem.rate_names)))
    effects = 0 * problem.prior.effects.draw(draws, logs.shape[1], np.random.default_rng(0))
    return judged(of_problem(problem, logs, logs + shape, effects), np.random.default_rng(0))


def test_the_appliances_do_not_share_a_shape_and_each_group_fits_alone():
    given = public_data("nelson_appliance.csv")
    status = np.where(given["failure_code"] == "0", "working", "failed")
    table = pd.DataFrame({"time": given["time"], "status": status, "design": given["group"]})
    for how in [{"covariates": {"design": "levels"}}, {"by": "design"}]:
        result = checked(table, family="weibull", **how)
        assert result.verdict == "misfit"
        assert result.reason.startswith("the failures at design 1 come at younger ages")
        assert result.advice[0].startswith("Fit each level of 'design' alone")
    for _, own in table.groupby("design"):
        assert checked(own.drop(columns="design"), family="weibull").verdict == "fits"


def test_a_levels_score_is_the_likelihood_ratio_of_a_shape_of_its_own():
    rng = np.random.default_rng(0)
    lives = rng.weibull(1.7, 300), rng.weibull(2.3, 300)

    def deviance(shape, time):
        return -2 * stats.weibull_min.logpdf(time, shape, 0, np.mean(time**shape) ** (1 / shape))

    def best(*times):
        total = lambda shape: sum(deviance(shape, time).sum() for time in times)  # noqa: E731
        return optimize.minimize_scalar(total, bounds=(1, 4))

    table = pd.DataFrame({"time": np.concatenate(lives), "design": np.repeat(["old", "new"], 300)})
    problem = autopsy_problem(ONE, table, family="weibull", covariates=["design"])
    result = without_effects(problem, common := best(*lives).x, draws=1000)
    # Each of two equal levels has given half of its variance to the common shape.
    old, new = (np.sqrt(2 * (deviance(common, time).sum() - best(time).fun)) for time in lives)
    z = result.table["z"][["early failures at design old", "early failures at design new"]]
    assert list(z) == pytest.approx([old, -new], rel=0.15)  # the ages are binned


def test_a_wrong_shape_that_all_levels_share_is_not_blamed_on_the_levels():
    table = ONE.simulate_autopsy({"A": 1}, 200, rng=1, weibull_shape=2.5)
    problem = autopsy_problem(ONE, table.assign(design=["old", "new"] * 100), by="design")
    assert without_effects(problem, 1).advice == ('Try family="weibull".',)


def test_the_column_is_named_among_several_and_numbers_are_taken_by_range():
    rng = np.random.default_rng(0)
    load, maker = np.linspace(0, 1, 240), np.resize(["x", "y", "z"], 240)
    table = pd.DataFrame({"time": rng.weibull(np.where(load > 0.75, 5, 1.5)), "load": load})
    problem = autopsy_problem(
        ONE, table.assign(maker=maker), family="weibull", covariates=["maker", "load"]
    )
    result = without_effects(problem, 1.7)
    assert "the failures at load 0.753138 to 1 come at older ages" in result.reason
    assert not any("maker" in remedy for remedy in result.advice)


def test_many_small_groups_are_compared_all_at_once():
    rng, plant = np.random.default_rng(0), np.arange(60).repeat(6)
    table = pd.DataFrame({"time": rng.weibull(np.where(plant % 2, 4, 1.2)), "plant": plant})
    result = without_effects(autopsy_problem(ONE, table, family="weibull", by="plant"), 1.6)
    assert result.table.loc["shapes of the failures by plant", "p"] <= 0.01


@pytest.mark.parametrize(
    ("simulate", "problem", "row"),
    [
        (TWO.simulate_autopsy, autopsy_problem, "early failures with B dead at design old"),
        (TWO.simulate_lifetimes, marshall_olkin_problem, "early failures of B at design old"),
    ],
)
def test_each_part_has_its_shape_compared(simulate, problem, row):
    old = np.arange(400) < 200
    shapes = {"A": np.where(old, 3, 1.3), "B": np.where(old, 1.3, 3)}
    table = simulate(sb.Hazards(1, "weibull", shapes), 400, rng=1)
    table = table.assign(design=np.where(old, "old", "new"))
    found = without_effects(problem(TWO, table, family="weibull", by="design"), 1.8).table
    assert found.loc[row, "z"] > 0
    assert found.loc[row, "p"] <= 0.01


def test_p_is_uniform_for_a_hundred_groups_with_rates_of_their_own():
    """The rates are gamma, so that their posterior is known in closed form."""
    rng, group, found = np.random.default_rng(0), np.arange(100).repeat(2), []
    for _ in range(25):
        time = rng.exponential(1 / rng.gamma(2, 1 / 2, 100)[group])
        problem = autopsy_problem(ONE, pd.DataFrame({"time": time}), sb.GammaPrior(2, 2))
        logs = np.log(rng.gamma(2 + 2, 1 / (2 + np.bincount(group, time)), (200, 100)))[..., None]
        [records] = problem.batches
        batch = Batch.of("returns", records, problem.prior.families, logs, 1 + 0 * logs, group)
        found.append(judged([batch], rng).table["p"].min())
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_a_hierarchical_model_of_many_small_groups_fits():
    rng, plant = np.random.default_rng(0), np.arange(100).repeat(5)
    table = ONE.simulate_autopsy({"A": rng.lognormal(0, 0.7, 100)[plant]}, 500, rng=rng)
    model = sb.models.autopsy(ONE, table.assign(plant=plant), by="plant")
    fit = sb.fit(model, chains=1, draws=300, random_seed=1, progressbar=False)
    assert sb.check_model(model, fit, random_seed=1).verdict == "fits"
