"""Tables that would give a wrong answer as they stand, and the remedies that they are given."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.analysis.job import prepare
from shockbayes.inputs.lookalikes import _expected, suggests_a_survivor
from tests.analysis.samples import (
    FAILED,
    TIMES,
    by_scipy,
    families,
    is_the_sample,
    lives,
    log_likelihood,
)
from tests.cases import public_data


def remedy(*arguments, names, match, **options):
    """The first value that the error suggests for each of these options."""
    with pytest.raises(sb.InputError, match=match) as caught:
        prepare(*arguments, **options)
    return {name: dict(reversed(caught.value.options))[name] for name in names}


def designs(scales, size=30):
    """Simulated Weibull lives, censored at 3000 hours."""
    life = np.repeat(scales, size) * np.random.default_rng(1).weibull(2, size * len(scales))
    names = np.repeat(list("ABC")[: len(scales)], size)
    return pd.DataFrame({"hours": life.clip(0, 3000), "event": life < 3000, "Design": names})


@pytest.mark.parametrize("header", ["Remarks", "Reason for removal"])
@pytest.mark.parametrize("failure", ["bearing seized", "", "not working"])
@pytest.mark.parametrize("word", ["still running", "Scheduled", "No fault found", "OK at audit"])
def test_words_for_survivors_in_an_unused_column(header, failure, word):
    table = lives("hours", header, (failure, word))
    options = remedy(table, names=["columns", "statuses"], match="would count as failures")
    assert is_the_sample(prepare(table, **options))
    all_failed = prepare(table, ignore=[header]).problem
    assert log_likelihood(all_failed, [900], [2]) == pytest.approx(by_scipy(900, 2, failed=True))


@pytest.mark.parametrize("cell", ["Unscheduled", "failed in service", "broken", "at 3 pm"])
def test_words_for_failures_suggest_no_survivor(cell):
    assert not suggests_a_survivor(cell)


def test_remarks_that_agree_with_the_table_are_accepted():
    table = lives("hours", "Remarks", ("seized", "still running"))
    assert is_the_sample(prepare(table.assign(mode=np.where(FAILED, "Bearing", ""))))


def test_a_reader_warns_of_a_phrase_for_survivors():
    with pytest.warns(UserWarning, match="which units still worked"):
        sb.read_autopsy(lives("time", "Remarks", ("seized", "still running")), sb.System("part"))


@pytest.mark.parametrize("status", [{}, {"Status": np.where(FAILED, "F", "S")}])
def test_words_for_survivors_among_the_modes(status):
    table = lives("hours", "Failure Mode", ("Bearing", "Preventive replacement"), **status)
    options = remedy(table, names=["statuses"], match="would count as a failure mode")
    assert is_the_sample(prepare(table, **options))


def test_a_mode_that_only_sounds_like_a_survivor():
    table = lives("hours", "Failure Mode", ("Bearing", "Running gear"))
    both = sb.System(sb.series("Bearing", "Running gear"))
    assert prepare(table, statuses={"Running gear": "failed"}).system == both
    assert prepare(table, both).system == both


def test_ties_at_the_greatest_age():
    table = pd.DataFrame({"hours": [300, 800, 950, 4000, 4000, 4000]})
    for tied in table, table[:4].assign(qty=[1, 1, 1, 3]):
        with pytest.warns(UserWarning, match="3 units share the greatest age, 4000"):
            prepare(tied)
    prepare(table.assign(status="failed"))
    coded = table.assign(Status=[0, 0, 0, 1, 1, 1])
    problem = prepare(coded, **remedy(coded, names=["statuses"], match="greatest age")).problem
    expected = by_scipy(900, 2, table["hours"], table["hours"] < 4000)
    assert log_likelihood(problem, [900], [2]) == pytest.approx(expected)


def test_pooling_is_warned_of_only_where_life_differs():
    table = designs([1000, 2500, 6000])
    with pytest.warns(UserWarning, match=r"differs.*covariates=\['Design'\] or by='Design'"):
        prepare(table)
    for options in {"ignore": ["Design"]}, {"by": "Design"}, {"covariates": ["Design"]}:
        prepare(table, **options)
    with pytest.warns(UserWarning, match="differs between the values of 'Design'"):
        prepare({"pump": table})
    prepare(table.assign(maker=table["Design"]), by="Design")
    prepare(designs([2500] * 3))
    prepare(table.drop(columns="Design").assign(colour=np.where(table["event"], "red", "green")))


def test_the_temperatures_of_device_a_are_not_pooled_silently():
    with pytest.warns(UserWarning, match=r"covariates=\{'celsius': 'arrhenius'\}"):
        prepare(public_data("field/device_a.csv"))


def test_expected_failures_against_a_count_of_each_risk_set():
    rng = np.random.default_rng(0)
    entry, count = rng.integers(0, 5, 40), rng.integers(1, 4, 40)
    time, failed = entry + rng.integers(1, 6, 40), rng.random(40) < 0.6
    expected = 0
    for age in np.unique(time[failed]):
        at_risk = count * ((entry < age) & (age <= time))
        expected += at_risk / at_risk.sum() * count[failed & (time == age)].sum()
    np.testing.assert_allclose(_expected(entry, time, failed, count), expected)


def test_a_family_beside_counts():
    counts = pd.DataFrame({"failures": [3], "exposure": [2e4]})
    options = remedy([lives(), counts], family="weibull", names=["family"], match="'part'")
    assert families(prepare([lives(), counts], **options)) == {"part": "exponential"}
    tables = {"pump": lives(), "motor": counts}
    options = remedy(tables, family="weibull", names=["family"], match="'motor'")
    assert families(prepare(tables, **options)) == {"pump": "weibull", "motor": "exponential"}


@pytest.mark.parametrize("convert", [np.asarray, pd.to_datetime])
def test_a_failure_date_is_blank_for_survivors(convert):
    table = pd.DataFrame(
        {"time": TIMES, "Failure Date": convert(np.where(FAILED, "2024-03-01", ""))}
    )
    assert is_the_sample(prepare(table))
    assert is_the_sample(prepare(table, columns={"status": "Failure Date"}))
    with pytest.raises(sb.InputError) as caught:
        sb.read_autopsy(table, sb.System("part"))
    options = {name: value for name, value in caught.value.options if name != "ignore"}
    assert is_the_sample(prepare(sb.read_autopsy(table, sb.System("part"), **options)))


@pytest.mark.parametrize(
    ("start", "end"), [("Install Date", "Removal Date"), ("Date commissioned", "Failure date")]
)
def test_dates_take_two_calls(start, end):
    table = pd.DataFrame({start: ["01/02/2021", "01/03/2025"], end: ["03/02/2021", ""]})
    options = remedy(table, names=["dayfirst", "time_unit", "as_of"], match="day or the month")
    problem = prepare(table, **options).problem
    life = stats.expon(scale=500)
    assert log_likelihood(problem, [500], [1]) == pytest.approx(life.logpdf(48) + life.logsf(720))
