"""How the columns of one table are found, with no system and no options."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.analysis.job import prepare
from shockbayes.inputs import files, layout
from tests.analysis.samples import (
    FANS,
    SEALS,
    TIMES,
    by_scipy,
    is_the_sample,
    lives,
    log_likelihood,
    said,
)
from tests.cases import public_data


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time", None),
        ("hours", "hours"),
        ("km", "km"),
        ("Miles", "miles"),
        ("days", "days"),
        ("cycles", "cycles"),
        ("kilocycles", "kilocycles"),
        ("age", None),
        ("life", None),
        ("distance", None),
        ("Age (years)", "years"),
        ("distance_km", "km"),
        ("Operating Hours", "hours"),
        ("Time to failure", None),
        ("cycles to failure", "cycles"),
        ("Time (h)", "hours"),
    ],
)
def test_the_time_is_found_under_ordinary_headers(header, unit):
    job = prepare(lives(header, serial=[9001, 9417, 9020, 9233, 9102]))
    assert is_the_sample(job)
    assert (job.time_unit, job.unused, job.system) == (unit, ["serial"], sb.System("part"))
    assert f"{header!r} is read as the age" in job.columns_used[0]


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("event", ("Failed", "Censored")),
        ("event", (1, 0)),
        ("failed", (1, 0)),
        ("failed", (True, False)),
        ("Failed?", ("yes", "no")),
        ("censored", ("no", "yes")),
        ("State F or S", ("F", "S")),
        ("status", ("F", "C")),
    ],
)
def test_the_status_is_found_under_ordinary_headers(header, words):
    assert is_the_sample(prepare(lives("hours", header, words)))


def test_a_file_with_a_title_and_its_digest(tmp_path):
    path = tmp_path / "fans.csv"
    path.write_text("Fans of hall 2\n" + lives("hours").to_csv(index=False, sep=";"))
    job = prepare(str(path))
    assert is_the_sample(job)
    assert job.files == {"fans.csv": hashlib.sha256(path.read_bytes()).hexdigest()}


def test_codes_are_stated_and_ones_under_censored_are_not_guessed():
    assert "'F' as a failure and 'S' as a survivor" in said(prepare(SEALS))
    table = lives("hours", "censored", (0, 1))
    with pytest.raises(sb.InputError, match="could mean failed or working"):
        prepare(table)
    assert is_the_sample(prepare(table, statuses={1: "working", 0: "failed"}))


def test_two_candidates_for_the_time():
    table = lives("hours", km=[70, 10, 40, 90, 20])
    with pytest.raises(sb.InputError, match=r"'hours', 'km' could be the age.*columns=\{'time'"):
        prepare(table)
    for remedy in {"columns": {"time": "hours"}}, {"ignore": ["km"]}:
        assert is_the_sample(prepare(table, **remedy))
    assert prepare(table, covariates=["km"]).time_unit == "hours"
    assert "'km' could be an age too" in said(prepare(table.rename(columns={"hours": "time"})))


def test_dates_and_repair_times_are_no_candidates():
    others = {"month": [3, 1, 7, 2, 5], "repair hours": [4, 2, 0, 9, 0]}
    assert is_the_sample(prepare(lives("hours", **others)))


@pytest.mark.parametrize("survivor", ["Suspended", "", "none", "0", "still running"])
@pytest.mark.parametrize("header", ["mode", "Failure Cause"])
def test_failure_modes_are_in_series(header, survivor):
    job = prepare(pd.DataFrame({"km": TIMES, header: ["Wear", "Leak", survivor, "wear", survivor]}))
    assert job.system == sb.System(sb.series("Leak", "Wear"))
    assert "'Leak' and 'Wear' are taken to be independent and in series" in said(job)
    leak, wear = np.array([[0, 1, 0, 0, 0], [1, 0, 0, 1, 0]], bool)
    expected = by_scipy(3000, 0.8, failed=leak) + by_scipy(1500, 2, failed=wear)
    assert log_likelihood(job.problem, [3000, 1500], [0.8, 2]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "columns",
    [
        {"status": [1, 1, 0, 1, 0], "mode": [2, 1, 0, 2, 0]},
        {
            "status": [1, 1, 0, 1, 0],
            "1": ["alive", "dead", "alive", "alive", "alive"],
            "2": ["dead", "alive", "alive", "dead", "alive"],
        },
    ],
)
def test_numbered_modes_beside_a_status(columns):
    job = prepare(pd.DataFrame({"km": TIMES, **columns}))
    first, second = np.array([[0, 1, 0, 0, 0], [1, 0, 0, 1, 0]], bool)
    expected = by_scipy(3000, 0.8, failed=first) + by_scipy(1500, 2, failed=second)
    assert log_likelihood(job.problem, [3000, 1500], [0.8, 2]) == pytest.approx(expected)


def test_the_fans_need_nothing_else():
    job = prepare(FANS)
    assert job.system == sb.System(sb.series("intake", "exhaust"))
    assert "If they back each other up, give the system." in said(job)
    assert "kind='freund'" in said(job)
    # These fans share a load, so only their first failures tell of a series.
    fans = pd.read_csv(FANS)
    first = fans[["intake", "exhaust"]].min(axis=1)
    expected = sum(
        by_scipy(scale, 1.2, first, (fans[name] == first) & (fans[f"{name}_event"] == 1))
        for name, scale in [("intake", 5000), ("exhaust", 3000)]
    )
    assert log_likelihood(job.problem, [5000, 3000], [1.2, 1.2]) == pytest.approx(expected)
    whole = prepare(FANS, kind="marshall_olkin").problem.evidence["marshall_olkin"]
    assert whole.lifetimes.event.sum() == fans.filter(like="_event").to_numpy().sum()
    shared = prepare(FANS, kind="freund")
    assert shared.system == sb.System(sb.parallel("intake", "exhaust"))
    assert shared.problem.rate_names == ("intake", "exhaust", "intake alone", "exhaust alone")


def test_an_unused_stress_is_pointed_out():
    table = pd.concat([lives(celsius=40), lives(celsius=80)], ignore_index=True)
    assert "covariates={'celsius': 'arrhenius'}" in said(prepare(table))
    job = prepare(table, covariates={"celsius": "arrhenius"})
    assert job.problem.prior.regression is not None
    assert job.unused == []


def test_failures_beside_a_time_need_a_kind():
    table = pd.DataFrame({"failures": [5, 2], "hours": [9000, 5000]})
    with pytest.raises(sb.InputError, match=r"kind='event_counts'.*kind='autopsy'"):
        prepare(table)
    counts = prepare(table, kind="event_counts")
    assert counts.time_unit == "hours"
    expected = stats.poisson.logpmf([5, 2], [9, 5]).sum()
    assert log_likelihood(counts.problem, [1000], [1]) == pytest.approx(expected)
    ages = prepare(table, kind="autopsy").problem
    expected = by_scipy(7000, 2, np.repeat([9000, 5000], [5, 2]), True)
    assert log_likelihood(ages, [7000], [2]) == pytest.approx(expected)


def test_strict_knows_only_the_standard_headers():
    with pytest.raises(sb.InputError, match="has no column 'time'"):
        prepare(lives("hours"), sb.System("seal"), strict=True)


@pytest.mark.parametrize(
    ("name", "unit", "scales", "shapes", "maximum"),
    [
        ("device_g.csv", "kilocycles", [449.469, 340.384], [0.670993, 4.33728], -148.5264),
        ("field/shock_absorber.csv", "km", [31205.8, 40865.9], [3.38395, 2.82221], -131.1341),
        ("field/bearing_cage.csv", "hours", [11792.2], [2.03532], -76.4369),
        ("field/rocket_motor.csv", "years", [21.2288], [8.12624], -15.7541),
        ("field/heat_exchanger.csv", None, [23.6199], [1.34552], -54.4147),
        ("field/power_transformer.csv", None, [81.4432], [3.46597], -1698.2428),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the column 'entry' is read as")
def test_public_tables_as_they_are(name, unit, scales, shapes, maximum):
    job = prepare(public_data(name))
    assert job.time_unit == unit
    assert log_likelihood(job.problem, scales, shapes) == pytest.approx(maximum, abs=2e-4)


def test_a_file_is_read_and_parsed_once(monkeypatch):
    calls = []
    for module, name in (files, "read_bytes"), (layout, "to_grid"):
        original = getattr(module, name)

        def counted(*args, original=original, name=name, **options):
            calls.append(name)
            return original(*args, **options)

        monkeypatch.setattr(module, name, counted)
    prepare(SEALS)
    assert calls == ["read_bytes", "to_grid"]


def test_remedies_name_no_reader():
    table = lives(status="Zustand", words=("Ausfall", "intakt")).assign(time=[1, 2, 9, 3, 9])
    with pytest.raises(sb.InputError, match=r"columns=\{'status': 'Zustand'\}; if not"):
        prepare(table)
    with pytest.warns(UserWarning, match=r"pass columns=\{'entry': 'entry'\}; if not") as caught:
        prepare(lives(entry=[50, 0, 300, 20, 700]))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "headers", [("failures", "suspensions"), ("No. failed", "Suspended units")]
)
@pytest.mark.parametrize("first", [1, 3])
def test_counts_of_failures_and_suspensions(headers, first):
    failures, suspensions = [first, 1, 0, 1, 0], [0, 0, 1, 1, 1]
    job = prepare(pd.DataFrame({"hours": TIMES, headers[0]: failures, headers[1]: suspensions}))
    expected = by_scipy(1500, 1.3, TIMES.repeat(failures), True)
    expected += by_scipy(1500, 1.3, TIMES.repeat(suspensions), False)
    assert log_likelihood(job.problem, [1500], [1.3]) == pytest.approx(expected)


def test_numbers_under_failed_are_not_taken_for_modes():
    with pytest.raises(sb.InputError, match="kind="):
        prepare(pd.DataFrame({"hours": TIMES, "failed": [3, 1, 0, 2, 1]}))


def test_candidate_causes_name_the_parts():
    job = prepare(public_data("guo_masked_series.csv"), candidates=True)
    assert job.system == sb.System(sb.series("x1", "x2", "x3"))
    found = log_likelihood(job.problem, [994.3661, 908.9458, 840.1141], [1.2576, 1.1635, 1.1308])
    assert found == pytest.approx(-228.6851, abs=2e-4)


def test_an_indicator_is_not_taken_for_the_part():
    job = prepare(lives(coated=[1, 0, 0, 1, 1]))
    assert is_the_sample(job)
    assert job.unused == ["coated"]


def test_a_reader_s_table_keeps_its_unit():
    records = sb.read_autopsy(lives("time (days)"), sb.System("part"))
    assert prepare(records).time_unit == "days"
    with pytest.raises(sb.InputError, match="is in days, but the rates are per hours"):
        prepare(records, time_unit="hours")


def test_an_assumption_about_one_of_several_tables_is_kept():
    job = prepare([lives(), pd.DataFrame({"time": [300, 800]})])
    assert "In table 2, every row is taken as a failure" in said(job)


@pytest.mark.parametrize("header", ["Unit,Hours,State,Mode", "Install Date,Failure Date", "km"])
def test_a_header_alone(header, tmp_path):
    (tmp_path / "empty.csv").write_text(f"{header}\n")
    with pytest.raises(sb.InputError, match="has no records below its header"):
        prepare(tmp_path / "empty.csv")


def test_two_spellings_of_one_mode():
    table = pd.DataFrame({"hours": [5, 7, 9], "mode": ["wear out", "surge", "wear-out."]})
    with pytest.warns(UserWarning, match="'wear out' and 'wear-out.' under 'mode'"):
        prepare(table)
    assert prepare(table.replace("wear-out.", "wear out")).system.components == (
        "surge",
        "wear out",
    )
