"""A table's unit of time and its reader's assumptions, from the file to a reopened result."""

import json
import pickle

import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem, freund_problem, marshall_olkin_problem
from shockbayes.saved import problem_of

PART, PAIR = sb.System("part"), sb.System(sb.series("A", "B"))
PRIOR = sb.GammaPrior(1, 100)
ALL_FAILED = "Every row is taken as a failure, because the table has no status column."
HOURS = pd.DataFrame({"time (hours)": [120.0, 340, 90]})
YEARS = pd.DataFrame({"exposure (years)": [2.0], "count": [5]})


def test_both_reach_the_problem_and_the_next_one():
    for table in HOURS, sb.read_autopsy(HOURS, PART), sb.read_autopsy(HOURS, PART)[::2].copy():
        problem = autopsy_problem(PART, table)
        assert (problem.time_unit, problem.assumptions) == ("hours", (ALL_FAILED,))
    plain = pd.DataFrame({"time": [5], "status": ["failed"]})
    problem = autopsy_problem(PART, plain)
    assert (problem.time_unit, problem.assumptions) == (None, ())
    problem = autopsy_problem(PART, plain, sb.exact.autopsy(PART, HOURS))
    assert (problem.time_unit, problem.assumptions) == ("hours", (ALL_FAILED,))


@pytest.mark.slow
def test_both_are_in_a_reopened_result(tmp_path):
    table = sb.read_autopsy(HOURS.assign(temp=[80, 60, 100]), PART)
    model = sb.models.autopsy(PART, table, covariates={"temp": "arrhenius"})
    brief = {"draws": 10, "chains": 1, "progressbar": False, "compute_convergence_checks": False}
    sb.fit(model, random_seed=1, **brief).to_netcdf(str(tmp_path / "fit.nc"))
    saved = sb.read_fit(tmp_path / "fit.nc")
    in_celsius = "The temperatures under 'temp' are taken to be in °C."
    problem = problem_of(saved.model())
    assert (problem.time_unit, problem.assumptions) == ("hours", (ALL_FAILED, in_celsius))


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({}, ["Every time is taken as a failure"]),
        ({"A_event": [1, 0]}, ["Every time of 'B' is taken as a failure"]),
        ({"A": ["1+", 2]}, []),
        ({"A_event": 1, "B_event": 1}, []),
    ],
)
def test_lifetimes_without_events(columns, said):
    table = pd.DataFrame({"A": [1, 2], "B": [3, 4]} | columns)
    table = sb.read_lifetimes(table, ["A", "B"], time_unit="h")
    problem = marshall_olkin_problem(PAIR, table)
    assert [sentence.partition(",")[0] for sentence in problem.assumptions] == said
    assert problem.time_unit == "hours"
    if not columns:
        assert freund_problem(table).assumptions == problem.assumptions


@pytest.mark.parametrize(
    ("header", "unit"),
    [("km", "km"), ("Age [d]", "days"), ("life_h", "hours"), ("y", None), ("pump D", None)],
)
def test_the_unit_in_a_mapped_header(header, unit):
    table = sb.read_autopsy(pd.DataFrame({header: [5]}), PART, columns={"time": header})
    assert autopsy_problem(PART, table).time_unit == unit


def test_the_units_of_all_tables_must_agree():
    lives = pd.DataFrame({"part (days)": [3]})
    counts = sb.read_events(YEARS, PART)
    for call in [
        lambda: sb.exact.autopsy(PART, HOURS, events=YEARS),
        lambda: sb.models.autopsy(PART, sb.read_autopsy(HOURS, PART), events=counts),
        lambda: sb.exact.marshall_olkin(PART, lives, records=HOURS),
        lambda: sb.exact.event_counts(PART, counts, sb.exact.autopsy(PART, HOURS)),
    ]:
        with pytest.raises(sb.InputError, match=r"are in (hours|days), but .* in (years|hours)"):
            call()
    renamed = pd.DataFrame({"exposure (h)": [2 * 8766], "count": [5]})
    for converted in renamed, counts.assign(exposure=counts["exposure"] * 8766):
        mean = sb.exact.autopsy(PART, HOURS, PRIOR, events=converted).mean().item()
        assert mean == pytest.approx((1 + 3 + 5) / (100 + 550 + 2 * 8766))


def test_notes_that_an_edit_has_outdated_are_dropped():
    table = sb.read_autopsy(HOURS, PART)
    edited = table.assign(time=table["time"] / 24, status=["failed", "working", "failed"])
    problem = autopsy_problem(PART, edited)
    assert (problem.time_unit, problem.assumptions) == (None, ())


def test_a_returned_table_is_still_an_ordinary_frame():
    table = sb.read_autopsy(HOURS, PART)
    both = pd.concat([table, sb.read_autopsy(HOURS + 1, PART)])
    assert autopsy_problem(PART, both).time_unit == "hours"
    assert b"shockbayes" not in pickle.dumps(table)
    assert json.loads(json.dumps(table.attrs)) == table.attrs
