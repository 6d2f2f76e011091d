import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import shockbayes as sb
from shockbayes import saved
from shockbayes.checks.batches import of_problem
from shockbayes.checks.comparisons import completed
from shockbayes.checks.posterior_predictive import check_model, judged
from shockbayes.checks.simulated_tables import replicated
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from shockbayes.evidence.base import Evidence
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS, public_data

ONE, SERIES = sb.System("A"), sb.System(sb.series("A", "B", "C"))
PAIR, TIED = (sb.System(sb.parallel("A", "B"), s) for s in (None, {"both": ["A", "B"]}))
WEAK = sb.GammaPrior(0.5, 0.01)


def checked(name, *data, **options):
    draws = getattr(sb.exact, name)(*data, **options).rvs(600, rng=1)
    return check_model(getattr(sb.models, name)(*data, **options), draws, random_seed=1)


def at_truth(problem, rates, shape=1.0, draws=300):
    logs = np.tile(np.log(rates), (draws, 1))
    return of_problem(problem, logs, np.full(logs.shape, shape))


def test_simulated_tables_have_the_systems_own_chances_after_a_late_entry():
    rates, rng = {"A": 0.2, "B": 0.4, "both": 0.1}, np.random.default_rng(0)
    table = pd.DataFrame({"time": [1.5], "entry": 1, "status": "working", "count": 500})
    table.attrs["ages"] = ["entry"]
    [batch] = at_truth(
        autopsy_problem(TIED, table, WEAK, family="weibull", shape_prior=2), [0.2, 0.4, 0.1], 2
    )
    lives, share = replicated(batch, rng)
    drawn = lives[lives.table > 0]
    assert share == 1
    assert (np.bincount(lives.table, lives.count) == 500).all()
    start, *later = TIED.reliability([1, 1.2, 1.5], rates, weibull_shape=2)
    for time, left in zip([1.2, 1.5], later, strict=True):
        failures = drawn.count @ (drawn.failed & (drawn.upper <= time))[:, 0]
        assert stats.binomtest(failures, 150_000, 1 - left / start).pvalue > 1e-3


def test_parts_die_together_as_often_as_the_common_shock_comes_first():
    table = pd.DataFrame({"A": ["0.01+"], "B": "0.01+", "count": 100_000})
    [batch] = at_truth(marshall_olkin_problem(TIED, table, WEAK), [1.0, 2, 1])
    lives = replicated(batch, np.random.default_rng(0))[0]
    first = next(lives.stages(restart=False))
    counts = np.bincount(first.dead @ [1, 2], first.count * (first.table > 0))
    chances = np.append(np.exp(-0.04), -np.expm1(-0.04) * np.array([1, 2, 1]) / 4)
    assert stats.chisquare(counts, chances * counts.sum()).pvalue > 1e-3


def test_the_trend_is_the_likelihood_ratio_of_a_weibull():
    time = np.random.default_rng(2).weibull(1.3, 300)
    shape, _, scale = stats.weibull_min.fit(time, floc=0)
    gain = stats.weibull_min.logpdf(time, shape, 0, scale) - stats.expon.logpdf(
        time, 0, time.mean()
    )
    row = checked("autopsy", ONE, pd.DataFrame({"time": time})).table.loc["early failures"]
    assert row["z"] == pytest.approx(-np.sqrt(2 * gain.sum()), rel=0.15)  # the ages are binned
    assert row["observed"] < row["expected"]


def test_p_is_uniform_where_the_rates_are_known():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        table = ONE.simulate_autopsy({"A": 1}, 30, rng=rng, censor_at=rng.uniform(0, 4, 30))
        batches = at_truth(autopsy_problem(ONE, table, WEAK), [1.0], draws=200)
        found.append(judged(batches, rng).table["p"].min())
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_no_family_is_advised_for_a_rate_that_is_also_counted():
    bench = {"counts": {"A": 3}, "time_on_test": {"A": 3}}
    table = ONE.simulate_autopsy({"A": 1}, 60, rng=1, weibull_shape=2)
    advice = " ".join(checked("autopsy", ONE, table, **bench).advice)
    assert advice.startswith("Try a fit without the counts")
    assert "family=" not in advice
    table = SERIES.simulate_autopsy(dict.fromkeys("ABC", 1), 90, rng=1, weibull_shape=3)
    advice = " ".join(checked("autopsy", SERIES, table, **bench).advice)
    assert 'family={"B": "weibull"' in advice
    assert '"A"' not in advice


def test_wear_is_caught_and_its_cure_fits():
    table = ONE.simulate_autopsy({"A": 1}, 60, rng=1, weibull_shape=2)
    result = checked("autopsy", ONE, table)
    assert (result.verdict, result.advice[0]) == ("misfit", 'Try family="weibull".')
    assert "older ages" in str(result)
    assert "misfit" in result._repr_html_()
    result = checked("autopsy", ONE, table, family="weibull")
    assert (result.verdict, result.advice) == ("fits", ())


def test_a_mode_is_named_where_the_system_hides_it():
    hazards = sb.Hazards(1, "weibull", {"A": 0.6, "B": 1, "C": 3})
    table = checked("autopsy", SERIES, SERIES.simulate_autopsy(hazards, 150, rng=1)).table
    assert (
        table.loc["early failures with C dead", "z"]
        < -4
        < 2
        < table.loc["early failures with A dead", "z"]
    )


def test_a_common_shock_is_named_from_rounded_lifetimes():
    rng, visits = np.random.default_rng(1), np.arange(1, 21) / 10
    table = TIED.simulate_lifetimes({"A": 1, "B": 1, "both": 1}, 80, rng=rng, inspect_at=visits)
    apart = judged(at_truth(marshall_olkin_problem(PAIR, table, WEAK), [2.0, 2]), rng)
    assert 'shocks={"common": ["A", "B"]}' in apart.reason
    tied = judged(at_truth(marshall_olkin_problem(TIED, table, WEAK), [1.0, 1, 1]), rng)
    assert tied.verdict == "fits"


def test_a_shared_rate_is_doubted():
    like = sb.System(SERIES.structure, shared_rates={"seal": ["A", "B", "C"]})
    table = SERIES.simulate_autopsy({"A": 1, "B": 1, "C": 5}, 60, rng=1)
    assert "a rate for each part" in checked("autopsy", like, table).reason


def test_a_masked_cause_is_shared_by_the_suspects_rates():
    table = pd.DataFrame({"time": np.linspace(0.01, 1, 50), "failed": "", "unknown": "A;C"})
    [batch] = at_truth(autopsy_problem(SERIES, table, WEAK), [1.0, 2, 3])
    lives = completed(replicated(batch, np.random.default_rng(0))[0], batch.groups)[0]
    real = lives[lives.table == 0]
    assert_allclose(real.count @ real.dead, [12.5, 0, 37.5], atol=1.5)


def test_load_sharing_is_told_from_shocks_either_way():
    rates = {"A": 1, "B": 1, "A alone": 5, "B alone": 5}
    table = sb.simulate_freund(rates, 80, rng=1, censor_at=1.5)
    assert "models.load_sharing" in checked("marshall_olkin", PAIR, table).reason
    assert checked("freund", table).verdict == "fits"
    worn = PAIR.simulate_lifetimes({"A": 1, "B": 1}, 80, rng=1, weibull_shape=3)
    assert "marshall_olkin" in checked("freund", worn).advice[0]


def test_like_parts_may_be_in_the_order_of_their_failures():
    table = sb.simulate_load_sharing({"after 0": 1, "after 1": 2, "after 2": 4}, 50, rng=1)
    assert checked("load_sharing", table).verdict == "fits"
    ordered = pd.DataFrame(np.sort(table), columns=["first", "second", "third"])
    assert checked("load_sharing", ordered).verdict == "fits"
    unlike = SERIES.simulate_lifetimes({"A": 1, "B": 1, "C": 6}, 60, rng=1)
    assert any("not alike" in cure for cure in checked("load_sharing", unlike).advice)


def test_a_prior_in_the_wrong_unit_is_blamed():
    table = ONE.simulate_autopsy({"A": 1}, 30, rng=1, censor_at=2)
    assert "unit of time" in checked("autopsy", ONE, table, sb.GammaPrior(100, 8760)).reason


@pytest.mark.parametrize("failures", [0, 1, 6])
def test_few_failures_are_inconclusive(failures):
    time = [*np.linspace(0.1, 0.9, failures), 1]
    status = ["failed"] * failures + ["working"]
    table = pd.DataFrame({"time": time, "status": status, "count": [1] * failures + [10**9]})
    result = checked("autopsy", ONE, table)
    assert result.verdict == "inconclusive"
    assert f"{failures} failure" in result.reason


def test_one_age_says_nothing_of_the_family():
    table = pd.DataFrame({"time": 1, "status": ["found failed", "working"], "count": [40, 60]})
    assert "only totals" in checked("autopsy", ONE, table).reason


@pytest.mark.parametrize(("shape", "verdict"), [(1, "fits"), (1.2, "misfit")])
def test_a_million_failures_are_sampled(shape, verdict):
    edges = np.arange(11.0) / 5
    chance = -np.diff(np.exp(-(edges**shape)), append=0)
    count = np.random.default_rng(0).multinomial(10**6, chance)
    table = pd.DataFrame({"lower": edges, "upper": [*edges[1:], np.inf], "count": count})
    rate = optimize.brentq(lambda r: np.exp(-2 * r) - chance[-1], 0.1, 9)
    result = judged(
        at_truth(autopsy_problem(ONE, table, WEAK), [rate], draws=200), np.random.default_rng(0)
    )
    assert result.verdict == verdict
    assert "a random" in result.reason


def test_many_rows_of_survivors_keep_their_exposure():
    rng = np.random.default_rng(0)
    table = ONE.simulate_autopsy({"A": 1e-3}, 20_000, rng=rng, censor_at=rng.lognormal(size=20_000))
    result = judged(at_truth(autopsy_problem(ONE, table, WEAK), [1e-3], draws=200), rng)
    assert result.table.loc["failures", "expected"] == pytest.approx(
        table["time"].sum() / 1e3, rel=0.04
    )


def test_each_level_of_a_covariate_is_compared():
    load = np.repeat([0.0, 1, 2], 40)
    table = ONE.simulate_autopsy({"A": np.exp(2.0 * (load == 1))}, 120, rng=1, censor_at=1)
    problem = autopsy_problem(ONE, table.assign(load=load), covariates=["load"])
    logs = np.full((300, 1), np.log((table["status"] == "failed").sum() / table["time"].sum()))
    result = judged(
        of_problem(problem, logs, 1 + 0 * logs, 0 * logs[..., None]), np.random.default_rng(0)
    )
    assert result.reason.startswith("the number of failures at load 1 is 40")
    assert "another life-stress relationship" in result.reason


def test_a_model_of_ones_own_has_rates_by_record():
    load = np.random.default_rng(0).normal(size=100)
    table = ONE.simulate_autopsy({"A": np.exp(load)}, 100, rng=1)
    with pm.Model() as model:
        rate = pm.math.exp(pm.Normal("slope") * load)[:, None]
        sb.likelihoods.autopsy_potential("returns", ONE, table, rate)
    for slope, verdict in [(1.0, "fits"), (0.3, "misfit")]:
        draws = xr.Dataset({"slope": (("chain", "draw"), [[slope]])})
        result = check_model(model, xr.DataTree.from_dict({"posterior": draws}), random_seed=1)
        assert result.verdict == verdict
        assert "failures at the highest risk" in result.table.index


def test_event_counts():
    def result(count):
        return checked("event_counts", ONE, pd.DataFrame({"exposure": 1.0, "count": count}))

    assert result([4, 7, 5, 3, 6]).verdict == "fits"
    assert result([25]).verdict == "inconclusive"
    assert "by=" in result([0, 1, 20, 2, 2]).reason
    row = result([0, 1, 20, 2, 2]).table.iloc[-1]
    assert row["observed"] == pytest.approx(stats.chisquare([0, 1, 20, 2, 2]).statistic, rel=0.03)


def test_bench_tests_and_earlier_records_are_held_against_the_new():
    fast, slow = (ONE.simulate_autopsy({"A": rate}, 40, rng=1) for rate in (10, 1))
    result = checked("autopsy", ONE, slow, counts={"A": 40}, time_on_test={"A": 4})
    assert result.table["p"].filter(like="bench").item() <= 0.01
    result = checked("autopsy", ONE, slow, sb.exact.autopsy(ONE, fast, WEAK))
    assert result.table.loc["failures (earlier data 1)", "p"] <= 0.01


@pytest.mark.parametrize(
    "prior", [{"prior": sb.BetaPrior(1, 1)}, {"prior": sb.GammaPrior(1, 2), "mission_time": 1}]
)
def test_tests_of_the_whole_are_held_against_those_of_the_parts(prior):
    parts = dict.fromkeys("AB", {"passed": 180, "failed": 20})  # noqa: RUF024
    for failed, verdict in [(1, "fits"), (12, "misfit")]:
        tests = {
            "component_tests": parts,
            "system_tests": {"passed": 100 - failed, "failed": failed},
        }
        model = sb.models.demand_tests(PAIR, **prior, **tests)
        draws = sb.exact.demand_tests(PAIR, **prior, **tests).rvs(600, rng=1)
        result = check_model(model, draws, random_seed=1)
        assert result.verdict == verdict
    fit = xr.DataTree.from_dict({"posterior": draws.expand_dims("chain").to_dataset()})
    saved.describe(fit["posterior"], model, [])
    assert check_model(fit, random_seed=1).reason == result.reason
    assert result.unchecked == ()


def test_a_model_without_records_says_so():
    result = checked("autopsy", PUMPS, RETURNS[:0], PUMP_PRIOR)
    assert (result.verdict, len(result.table)) == ("inconclusive", 0)
    assert "no records" in str(result)
    assert result.unchecked == ()


def test_a_kind_of_data_that_is_not_known_is_named():
    records = autopsy_problem(ONE, ONE.simulate_autopsy({"A": 1}, 40, rng=1), WEAK)
    [table] = records.batches
    other = Evidence(table.rate_names, table.factors, table.first_arrivals)
    plain, result = (
        judged(at_truth(problem, [1.0]), np.random.default_rng(0))
        for problem in (records, records.plus(sensors=other))
    )
    assert (plain.unchecked, str(plain)[:5]) == ((), "fits:")
    assert (result.verdict, result.unchecked) == ("fits", ("the data named 'sensors'",))
    assert "did not compare the model with the data named 'sensors'." in result.reason
    assert str(result).startswith("fits, as far as it was checked: ")
    assert "<b>fits, as far as it was checked</b>" in result._repr_html_()


def test_terms_that_a_user_added_are_named():
    table = ONE.simulate_autopsy({"A": 1}, 40, rng=1)
    with sb.models.autopsy(ONE, table, counts={"A": 2}, time_on_test={"A": 2}) as model:
        pm.Poisson("alarms", model["rate"][0], observed=[1, 0])
        pm.Potential("penalty", -model["rate"][0])
        sb.likelihoods.autopsy_potential("more", ONE, table, model["rate"])
    result = check_model(model, sb.exact.autopsy(ONE, table).rvs(300, rng=1), random_seed=1)
    assert result.unchecked == ("the potential 'penalty'", "the observed variable 'alarms'")


def test_experts_and_summary_statistics_are_named():
    panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    said = ONE, {"first": {"A up": 0.9, "A down": 0.1}}, panel, 1
    states = sb.exact.experts.states(*said, precision=10)
    model = sb.models.demand_tests(ONE, states, system_tests={"passed": 18, "failed": 2})
    draws = xr.DataArray(
        [[0.9, 0.1]], {"state": ["A up", "A down"]}, ["draw", "state"], "probability"
    )
    assert check_model(model, draws, random_seed=1).unchecked == ("the experts' reports",)
    summary = {"n": 20, "r": 8, "gamma1": 1.0, "gamma2": 2.0, "gamma3": 1.5}
    assert checked("freund", summary, WEAK).unchecked == ("the summary statistics",)


def test_a_saved_fit_gives_the_same(tmp_path):
    model = sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
    fit = sb.fit(model, draws=300, chains=2, random_seed=1, progressbar=False)
    fit.to_netcdf(tmp_path / "fit.nc")
    ours, read = check_model(model, fit, random_seed=1), sb.read_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(check_model(read, random_seed=1).table, ours.table)
    assert len(sb.plots.probability(read)) == len(sb.plots.hazard(model, fit)) == 2
    with pytest.raises(sb.InputError, match="their data"):
        check_model(sb.models.autopsy(PUMPS, RETURNS[1:], PUMP_PRIOR), fit)
    for wrong in [(model,), (fit, model), (PUMPS, fit)]:
        with pytest.raises(sb.InputError, match="pass a model and what fit returned"):
            check_model(*wrong)


def test_the_transformers_are_not_exponential():
    columns = {"status": "event", "entry": "entry"}
    table = sb.read_autopsy(public_data("field/power_transformer.csv"), ONE, columns=columns)
    assert checked("autopsy", ONE, table).advice[0] == 'Try family="weibull".'


def test_device_g_is_weibull():
    device = sb.System(sb.series("Surge", "Wearout"))
    table = sb.read_autopsy(public_data("device_g.csv"), device, columns={"time": "kilocycles"})
    assert checked("autopsy", device, table, family="weibull").verdict == "fits"


def test_one_odd_interval_does_not_hide_the_ties():
    rng, visits = np.random.default_rng(1), np.arange(1, 16) / 5
    table = TIED.simulate_lifetimes({"A": 1, "B": 1, "both": 1}, 300, rng=rng, inspect_at=visits)
    table.loc[0, ["A_lower", "A_upper", "B_lower", "B_upper"]] = 0.2, 0.6, 0.3, 0.5
    batches = at_truth(marshall_olkin_problem(TIED, table, WEAK), [1.0, 1, 1], draws=200)
    assert judged(batches, rng).verdict == "fits"


def test_tests_are_held_against_the_experts_states_and_totals():
    panel, tests = sb.experts.Panel({"book": 2}, {"first": ["book"]}), {"passed": 10, "failed": 10}
    reports = {"first": {"A up": 0.9, "A down": 0.1}}
    states = sb.exact.experts.states(ONE, reports, panel, 1, precision=10)
    model = sb.models.demand_tests(ONE, states, component_tests={"A": tests}, system_tests=tests)
    draws = xr.DataArray(
        [[0.9, 0.1]], {"state": ["A up", "A down"]}, ["draw", "state"], "probability"
    )
    result = check_model(model, draws, random_seed=1)
    assert result.verdict == "misfit"
    assert_allclose(result.table["expected"], [2, 2])

    totals = sb.models.experts.noisy_totals(
        TIED, {"A": 3, "B": 3, "both": 2}, 2, WEAK, precision=10, ordered=False
    )
    model = sb.models.demand_tests(TIED, totals, component_tests={"B": tests}, mission_time=2)
    draws = xr.DataArray(
        [[1, np.log(2) / 2, 2]], {"shock": list(TIED.shocks)}, ["draw", "shock"], "total_rate"
    )
    assert_allclose(check_model(model, draws, random_seed=1).table["expected"], [10])


def test_times_that_look_rounded_are_pointed_out():
    years = np.ceil(np.random.default_rng(0).exponential(1, 200))
    assert "resolution=" in checked("autopsy", ONE, pd.DataFrame({"time": years})).reason
