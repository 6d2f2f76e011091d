"""From the arguments of an analysis to its problem, against the models that are called by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes import saved
from shockbayes.analysis.job import prepare
from tests.analysis.samples import (
    EXAMPLES,
    FAILED,
    FANS,
    HANDBOOK,
    SEALS,
    TIMES,
    by_scipy,
    families,
    lives,
    log_likelihood,
    said,
)
from tests.cases import PUMP_PRIOR, PUMPS, PUMPS_FILE, RETURNS, RETURNS_FILE


def by_hand():
    fans = sb.read_system(EXAMPLES / "fans.toml")
    pairs = sb.read_lifetimes(FANS, fans.system.components)
    counts = pd.DataFrame({"name": ["flood"], "exposure": [5e4], "count": [1]})
    bench = {"counts": {"controller": 1}, "time_on_test": {"controller": 3e4}}
    tests = {"system_tests": {"passed": 19, "failed": 1}, "prior": sb.BetaPrior(9, 1)}
    return {
        "autopsy": (
            lambda: prepare(RETURNS_FILE, PUMPS_FILE),
            lambda: sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR),
        ),
        "several kinds": (
            lambda: prepare([counts, RETURNS_FILE], PUMPS, **bench),
            lambda: sb.models.autopsy(
                PUMPS, RETURNS, events=counts, family={"pump": "weibull"}, **bench
            ),
        ),
        "lifetimes": (
            lambda: prepare(FANS, fans.system),
            lambda: sb.models.marshall_olkin(fans.system, pairs, family="weibull"),
        ),
        "freund": (
            lambda: prepare(FANS, EXAMPLES / "fans.toml"),
            lambda: sb.models.freund(pairs, fans.prior),
        ),
        "load sharing": (
            lambda: prepare(FANS, kind="load_sharing"),
            lambda: sb.models.load_sharing(pairs),
        ),
        "pass/fail": (
            lambda: prepare(None, PUMPS, **tests),
            lambda: sb.models.demand_tests(PUMPS, **tests),
        ),
    }


@pytest.mark.parametrize("case", by_hand())
def test_the_model_is_the_released_one(case):
    job, theirs = (build() for build in by_hand()[case])
    ours = job.model()
    assert ours.named_vars_to_dims == theirs.named_vars_to_dims
    assert ours.coords == theirs.coords
    assert saved.noted_system(ours) == job.system
    if job.problem is None:
        assert saved.call_of(ours)["model"] == "demand_tests"
        return
    one, other = saved.whole_problem(ours), saved.whole_problem(theirs)
    assert (one.prior.singles, one.prior.shares) == (other.prior.singles, other.prior.shares)
    scales = 2000.0 * np.arange(1, len(one.rate_names) + 1)
    shapes = [1.4 if family.has_shape else 1 for family in one.prior.families]
    assert log_likelihood(one, scales, shapes) == log_likelihood(other, scales, shapes)


def test_tables_of_one_kind_are_joined():
    inspected = pd.DataFrame({"lower": [100, 700], "upper": [300, None], "count": [2, 30]})
    job, life = prepare([lives("hours"), inspected]), stats.weibull_min(1.3, scale=1500)
    expected = (
        by_scipy(1500, 1.3) + 2 * np.log(life.cdf(300) - life.cdf(100)) + 30 * life.logsf(700)
    )
    assert log_likelihood(job.problem, [1500], [1.3]) == pytest.approx(expected)
    assert "table 2 have no stated unit, and are taken to be in hours" in said(job)


def test_each_part_has_its_own_table():
    system = sb.System(
        sb.series("seal", "relay", "valve", sb.parallel("A", "B")), None, {"fan": ["A", "B"]}
    )
    seals = pd.DataFrame(
        {
            "lower": [0, 100, 700, 250],
            "upper": [80, 300, None, 250],
            "entry": [0, 50, 200, 0],
            "count": [1, 2, 30, 1],
        }
    )
    data = {
        "fan": lives("hours", mode=["bearing", "blade", "", "blade", ""]),
        "seal": seals,
        "relay": pd.DataFrame({"exposure": [8000], "failures": [3]}),
    }
    job = prepare(data, system, prior={"valve": HANDBOOK})
    assert families(job) == dict.fromkeys(["seal", "fan"], "weibull") | dict.fromkeys(
        ["relay", "valve"], "exponential"
    )
    seal = stats.weibull_min(2, scale=900)
    expected = np.log(seal.cdf(80)) + seal.logpdf(250)
    expected += 2 * np.log((seal.cdf(300) - seal.cdf(100)) / seal.sf(50))
    expected += 30 * (seal.logsf(700) - seal.logsf(200))
    expected += by_scipy(1500, 1.3) + stats.poisson.logpmf(3, 4)
    point = {"seal": (900, 2), "relay": (2000, 1), "valve": (50, 1), "fan": (1500, 1.3)}
    scales, shapes = zip(*(point[name] for name in system.rate_names), strict=True)
    assert log_likelihood(job.problem, scales, shapes) == pytest.approx(expected)
    with pytest.raises(sb.InputError, match="no data on 'valve', and no prior"):
        prepare(data, system)


def test_a_part_found_failed_has_an_interval():
    table = lives(words=("found failed", "working"))
    life = stats.weibull_min(1.3, scale=1500)
    expected = np.where(FAILED, life.logcdf(TIMES), life.logsf(TIMES)).sum()
    job = prepare({"seal": table}, prior={"valve": HANDBOOK})
    assert job.system == sb.System(sb.series("seal", "valve"))
    assert log_likelihood(job.problem, [1500, 10], [1.3, 1]) == pytest.approx(expected)


def test_bench_tests_do_not_stand_for_the_parts_that_were_not_tested():
    system = sb.System(sb.series("seal", "relay", "valve"))
    bench = {"counts": {"relay": 1}, "time_on_test": {"relay": 500}}
    with pytest.raises(sb.InputError, match="no data on 'valve', and no prior"):
        prepare({"seal": lives()}, system, **bench)
    with pytest.raises(sb.InputError, match="no data on 'seal', 'valve', and no prior"):
        prepare(None, system, **bench)


def test_a_part_under_a_common_shock_says_so():
    pair = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    job = prepare({"pump": lives()}, pair, family="exponential")
    assert "includes the common shocks 'pump 2 of 2'" in said(job)
    assert log_likelihood(job.problem, [2000, 6000], [1, 1]) == pytest.approx(by_scipy(1500, 1))


def test_no_data():
    job = prepare(None, PUMPS_FILE)
    assert (job.problem.prior.singles, job.problem.batches) == (PUMP_PRIOR, ())
    assert job.tree is None
    with pytest.raises(sb.InputError, match="no data on 'controller', 'flood', and no prior"):
        prepare(None, PUMPS, prior={"pump": HANDBOOK})


def test_a_tree_keeps_its_values_where_there_are_no_data():
    job = prepare(EXAMPLES / "events.csv", EXAMPLES / "cooling.xml", mission_time=24)
    assert job.problem.guessed == ["no-mobile-generator", "no-manual-control"]
    assert job.tree.mission_time == job.mission_time == 24
    alone = prepare(None, job.tree)
    assert set(alone.problem.guessed) == set(job.system.rate_names) - set(job.tree.prior or ())
    assert alone.tree is job.tree


@pytest.mark.parametrize(
    ("options", "weibull"),
    [
        ({}, {"controller", "pump"}),
        ({"prior": {"controller": HANDBOOK}}, {"pump"}),
        ({"prior": HANDBOOK}, set()),
        ({"prior": HANDBOOK, "shape_prior": 2}, {"controller", "pump"}),
        ({"prior": {"controller": HANDBOOK}, "shape_prior": 2}, {"pump"}),
        ({"prior": HANDBOOK, "shape_prior": {"pump": 2}}, {"pump"}),
        ({"counts": {"A": 1}, "time_on_test": {"A": 900}}, {"controller"}),
        ({"family": {"flood": "weibull"}}, {"flood"}),
        ({"family": "weibull"}, {"controller", "pump", "flood"}),
        ({"family": None}, set()),
    ],
)
def test_the_family(options, weibull):
    job = prepare(RETURNS, PUMPS, **options)
    assert {name for name, family in families(job).items() if family == "weibull"} == weibull
    assert ("constant" in said(job)) == ("family" not in options)


@pytest.mark.parametrize("family", ["exponential", "lognormal"])
def test_a_family_in_the_system_file_wins(tmp_path, family):
    path = tmp_path / "part.toml"
    path.write_text(f'format = 1\nfamily = "{family}"\n[structure]\nseries = ["seal"]')
    assert families(prepare(lives(), path)) == {"seal": family}


def test_the_call_replaces_a_file_s_prior_rate_by_rate():
    job = prepare(RETURNS, PUMPS_FILE, prior={"flood": HANDBOOK})
    assert job.problem.prior.singles == PUMP_PRIOR | {"flood": HANDBOOK}


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((lives(),), {"familly": "weibull"}, "unknown option 'familly': did you mean 'family'"),
        ((lives(),), {"kind": "autopsie"}, "did you mean 'autopsy'"),
        ((lives(),), {"top": "gate"}, "are for fault trees"),
        ((lives(),), {"sheet": "2024"}, "no table is a workbook: leave out sheet="),
        ((lives(),), {"ignore": ["notes"]}, "unknown column 'notes'"),
        ((lives(),), {"kind": "demand_tests"}, "system_tests="),
        ((lives().head(0),), {}, "has no records"),
        ((FANS,), {"dead": 1}, "dead= is for autopsy tables"),
        ((FANS,), {"kind": "freund", "family": "weibull"}, "has constant rates"),
        (
            (FANS,),
            {
                "kind": "freund",
                "events": lives("exposure")[["exposure"]].assign(count=1, name="intake"),
            },
            "one table",
        ),
        ((RETURNS_FILE,), {}, "not simply in series: give the system"),
        ((EXAMPLES / "events.csv",), {}, "how many members of a group must work"),
        ((PUMPS_FILE, RETURNS_FILE), {}, "give the data first, then the system"),
        ((PUMPS, RETURNS), {}, "give the data first, then the system"),
        ((RETURNS, RETURNS), {}, "system must be a System"),
        ((pd.DataFrame({"demands": [90, 50], "failures": [2, 0]}),), {}, "system_tests="),
        (
            (pd.DataFrame({"A": [5], "B": [5]}),),
            {"kind": "marshall_olkin"},
            "so give one: a System",
        ),
        ((None,), {}, "nothing to analyse"),
        ((None, PUMPS_FILE), {"decimal": ","}, "no table to read: leave out decimal="),
        ((None, PUMPS), {"system_tests": {"passed": 3, "failed": 0}}, "BetaPrior"),
        (([120, 450],), {}, r"pandas.DataFrame\(\{'time': lives\}\)"),
        (({"time": [120, 450]},), {}, r"pandas.DataFrame\(data\)"),
        (({"pumps": lives()}, PUMPS), {}, "did you mean 'pump'"),
        (({"flood": lives()}, PUMPS), {}, "'flood' is a common shock"),
        (([SEALS, SEALS],), {}, "is given twice"),
        (([lives("hours"), lives("km")],), {}, "table 2 is in km, but table 1 is in hours"),
        ((lives("days"), PUMPS_FILE), {}, "is in days, but the rates are per hours"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(sb.InputError, match=message):
        prepare(*arguments, **options)
