"""Columns of ours under unknown headers, and other programs' layouts. All tables are made up."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from tests.cases import public_data
from tests.inputs.conftest import SERIES

PART = sb.System("part")
GERMAN = "time;Zustand\n120;Ausfall\n900;intakt\n410;Ausfall\n900;intakt\n900;intakt\n"
PIECES = "time,status,LikelihoodFactors\n10,failed,1\n15,failed,1\n20,working,30\n40,working,50\n"
MINITAB = "Start,End,Frequency\n*,100,20\n100,200,10\n900,*,83\n"
DATED = "installed,date failed\n2024-01-01,2024-01-31\n2024-02-01,\n2024-03-01,\n"
DATES = {"columns": {"start": "installed", "end": "date failed"}, "time_unit": "days"}


def tally(table):
    return table["status"].value_counts().to_dict()


@pytest.mark.parametrize(
    ("header", "failed", "working"),
    [("Zustand", "Ausfall", "intakt"), ("Stan", "awaria", "sprawny"), ("flag", "2", "1")],
)
def test_an_unrecognised_status_column(read, pair, header, failed, working):
    content = GERMAN.replace("Zustand", header).replace("Ausfall", failed)
    content = content.replace("intakt", working)
    with pytest.raises(sb.InputError, match=f"no column 'status', and '{header}' could be it"):
        read(content)
    with pytest.raises(sb.InputError, match=f"no column 'A_event', and '{header}' could be it"):
        pair(content.replace("time", "A").replace("\n", ";\n").replace(";\n", ";B\n", 1))
    codes = None if header == "Zustand" else {failed: "failed", working: "working"}
    found = read(content, columns={"status": header}, statuses=codes)
    assert tally(found) == {"failed": 2, "working": 3}


def test_statuses_that_the_times_do_not_show(read):
    with pytest.raises(sb.InputError, match="'Type' could be it"):
        read("time,Type\n5,F\n3,C\n9,RC")
    for content in "time,Stan\n5,awaria\n3,sprawny\n9,awaria", "time,Stan\n5,x\n3,\n9,x":
        with pytest.warns(UserWarning, match="'Stan' is not used. If it says which units still"):
            read(content)
    assert tally(read("time,plant\n5,north\n3,south\n9,north")) == {"failed": 3}


def test_surpyvals_flag(read):
    content, columns = "x,c,n\n5,0,2\n7,1,4\n9,0,1", {"time": "x", "status": "c", "count": "n"}
    with pytest.raises(sb.InputError, match="1 in the column 'c' could mean failed or working"):
        read(content, columns=columns)
    found = read(content, columns=columns, statuses={1: "working", 0: "failed"})
    assert tally(found) == {"failed": 3, "working": 4}
    with pytest.warns(UserWarning, match="It is taken as failed"):  # its zeros are at the end
        assert tally(read("time,c\n5,1\n9,0\n9,0", columns={"status": "c"}))["failed"] == 1
    with pytest.warns(UserWarning, match="1 in the column 'status' could mean"):
        read("time,status\n2,0\n5,0\n9,1\n9,1\n9,1")


@pytest.mark.parametrize("header", ["LikelihoodFactors", "Sztuk"])
def test_an_unrecognised_count_column(read, pair, header):
    content = PIECES.replace("LikelihoodFactors", header)
    with pytest.raises(sb.InputError, match=f"no column 'count', and '{header}' could be it"):
        read(content)
    with pytest.raises(sb.InputError, match=f"no column 'count', and '{header}' could be it"):
        pair(f"A,B,{header}\n10,10+,1\n15+,15,1\n20+,20+,30")
    assert tally(read(content, columns={"count": header})) == {"failed": 2, "working": 80}


@pytest.mark.parametrize("counts", [(3, 2, 30, 50), (1, 1, 4, 1)])
def test_a_possible_count_column(read, counts):
    rows = zip((10, 15, 20, 400), (1, 1, 0, 0), counts, strict=True)
    with pytest.warns(UserWarning, match="'Sztuk' is not used. If it says how many"):
        read("time,status,Sztuk\n" + "\n".join("{},{},{}".format(*row) for row in rows))


def test_independent_failures_beside_n1(save):
    pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    content = "exposure,independent,n1,n2\n1000,35,2,1\n"
    with pytest.raises(sb.InputError, match=r"columns=\{'count': 'independent'\}"):
        sb.read_events(save(content), pumps)
    assert sb.read_events(save(content), pumps, columns={"count": "independent"})["n1"][0] == 37
    assert sb.read_events(save(content), pumps, ignore=["independent"])["n1"][0] == 2
    with pytest.warns(UserWarning, match="'niezależne' is not used. If it counts events"):
        sb.read_events(save(content.replace("independent", "niezależne")), pumps)
    sb.read_events(save("no,built,exposure,n1,n2\n1,1998,10,2,1\n2,2004,10,0,0\n"), pumps)


def test_right_truncation(read):
    content, message = "time,{}\n5,20\n7,15\n3,12", "right truncation, which is not supported"
    for header in "right truncation", "rtrunc", "truncation time":
        with pytest.raises(sb.InputError, match=message) as refusal:
            read(content.format(header))
        assert "columns=" not in str(refusal.value)
        assert len(read(content.format(header), ignore=[header])) == 3
    with pytest.warns(UserWarning, match=message) as caught:
        read(content.format("tr"))
    assert "columns=" not in str(caught[0].message)
    for ours in "entry", "upper":
        with pytest.raises(sb.InputError, match=message):
            read(content.format("cutoff"), columns={ours: "cutoff"})


def test_the_last_inspection_is_the_lower_bound(read):
    content = "Number in State,Last Inspected,State,State End Time\n2,0,F,50\n3,50,F,80\n9,80,S,80"
    columns = {"time": "State End Time", "status": "State", "count": "Number in State"}
    how = {"statuses": {"F": "failed", "S": "working"}, "expand": False}
    with pytest.raises(sb.InputError, match=r"columns=\{'lower': 'Last Inspected'\}"):
        read(content, columns=columns, **how)
    found = read(content, columns=columns | {"lower": "Last Inspected"}, **how)
    expected = [[np.nan, 0, 50, 2], [np.nan, 50, 80, 3], [80, np.nan, np.nan, 9]]
    np.testing.assert_array_equal(found[["time", "lower", "upper", "count"]], expected)


@pytest.mark.parametrize("units", [(1, 2), ("u", "v")])
def test_a_row_for_each_numbered_part(save, units):
    rows = [(unit, part, 10 * part + i) for i, unit in enumerate(units) for part in (1, 2, 3)]
    long = pd.DataFrame(rows, columns=["unit", "part", "time"])
    for source in long, save(long.to_csv(index=False)):
        with pytest.raises(sb.InputError, match="a row for each part, which it names under 'part'"):
            sb.read_lifetimes(source, ["1", "2", "3"])
    wide = long.pivot(index="unit", columns="part", values="time")
    found = sb.read_lifetimes(save("Bench,test,of,parts\n" + wide.to_csv()), ["1", "2", "3"])
    assert found[["1", "2", "3"]].to_numpy().tolist() == [[10, 20, 30], [11, 21, 31]]


def test_minitabs_open_bounds(read, pair):
    expected = read("lower,upper,count\n,100,20\n100,200,10\n900,,83")
    assert tally(expected) == {"failed": 30, "working": 83}
    mapped = {"lower": "Start", "upper": "End", "count": "Frequency"}
    for found in read(MINITAB), read(MINITAB, columns=mapped):
        pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(sb.InputError, match="'Total'"):
        read(MINITAB + "Total,,113")
    assert pair("A_lower,A_upper,B\n*,5,7+\n4,*,2")["A_event"].tolist() == [1, 0]
    with pytest.raises(sb.InputError, match=r"columns=\{'lower': 'start', 'upper': 'end'\}"):
        read("start,end\n0,100\n100,200")


@pytest.mark.parametrize("as_of", ["2024-03-31", "31/03/2024", date(2024, 3, 31)])
def test_a_blank_date_of_failure(read, as_of):
    found = read(DATED, as_of=as_of, **DATES)
    assert found["time"].tolist() == [30, 59, 30]
    assert found["status"].tolist() == ["failed", "working", "working"]
    assert autopsy_problem(SERIES, found).assumptions == (
        "A unit with no date under 'date failed' is taken as still working on 2024-03-31.",
    )


def test_a_blank_date_in_a_lifetime_table(pair):
    content = "start,A,B\n2024-01-01,2024-01-31,\n2024-02-01,,\n"
    with pytest.warns(UserWarning, match="not observed.*as_of="):
        pair(content, time_unit="days")
    found = pair(content, time_unit="days", as_of="2024-03-31")
    assert found.to_numpy().tolist() == [[30, 90, 1, 0], [59, 59, 0, 0]]
    assert len(marshall_olkin_problem(SERIES, found).assumptions) == 2


def test_a_date_of_failure_without_a_mode_is_a_failure(read):
    content = "start,end,mode\n2024-01-01,2024-01-31,\n2024-01-01,,\n2024-01-01,2024-01-09,A"
    found = read(content, time_unit="days", as_of="2024-03-31")
    assert found["status"].tolist() == ["failed", "working", "failed"]


@pytest.mark.parametrize(
    ("content", "as_of", "message"),
    [
        (DATED, None, "row 3: date failed is missing.*as_of="),
        (DATED, "2024-02-15", "row 4: installed is '2024-03-01': it is after the date of the"),
        (DATED, "2024-01-15", "row 2: date failed is '2024-01-31': it is after the date of the"),
        (DATED, "01/04/2024", "with the year first"),
        (DATED, 5, "with the year first"),
        ("installed,date failed,status\n2024-01-01,,failed", "2024-02-15", "end date is blank"),
    ],
)
def test_dates_that_do_not_fit_the_date_of_the_analysis(read, content, as_of, message):
    with pytest.raises(sb.InputError, match=message):
        read(content, as_of=as_of, **DATES)


def test_the_date_of_the_analysis_needs_dates(read, pair):
    for reader, content in (read, "time\n5"), (pair, "A,B\n5,"):
        with pytest.raises(sb.InputError, match="as_of= is for a table with dates"):
            reader(content, as_of="2024-03-31")


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "FALSE"), ("x", "")])
def test_a_column_for_each_candidate_cause(read, yes, no):
    content = f"time,A,B\n5,{yes},{no}\n7,{yes},{yes}\n9,{no},{no}"
    expected = read("time,status,failed,unknown\n5,failed,A,\n7,failed,,A;B\n9,working,none,")
    pd.testing.assert_frame_equal(read(content, candidates=True), expected)
    if no:
        for options in {}, {"dead": 1}:
            with pytest.raises(sb.InputError, match="pass candidates=True"):
                read(content, **options)


def test_candidate_causes_that_cannot_be_read(read):
    for content, message in [
        ("time,status,A,B\n5,failed,0,0", "no cause is marked"),
        ("time,status,A,B\n5,working,1,0", "'A' is marked as a cause"),
        ("time,A,B\n5,1,maybe", "B is 'maybe'"),
        ("time,A,x2\n5,1,0", r"columns=\{'B'"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            read(content, candidates=True)
    table = pd.DataFrame({"time": [5], "A": 1, "B": 1})
    with pytest.raises(sb.InputError, match="for parts in series"):
        sb.read_autopsy(table, sb.System(sb.parallel("A", "B")), candidates=True)


def test_the_published_candidate_causes():
    system, data = sb.System(sb.series("x1", "x2", "x3")), public_data("guo_masked_series.csv")
    table = sb.read_autopsy(data, system, columns={"time": "t", "status": "delta"}, candidates=True)
    shape, scale = np.array([1.2576, 1.1635, 1.1308]), np.array([994.3661, 908.9458, 840.1141])
    logp = sb.likelihoods.autopsy_logp(system, table, 1 / scale, shape)
    assert logp.eval(mode="FAST_COMPILE").sum() == pytest.approx(-228.6851, abs=1e-3)


@pytest.mark.parametrize(
    ("headers", "columns"),
    [
        ("failures,suspensions", None),
        ("failed,censored", None),
        ("Number Failed,No. Suspended", None),
        ("F,S", {"failures": "F", "suspensions": "S"}),
    ],
)
def test_counts_of_failures_and_of_suspensions(read, headers, columns):
    found = read(f"time,{headers},lot\n10,2,,p\n20,1,30,q\n30,0,0,r\n40,0,50,s", columns=columns)
    expected = read("time,status,count,lot\n10,1,2,p\n20,1,1,q\n20,0,30,q\n40,0,50,s")
    pd.testing.assert_frame_equal(found, expected)


def test_such_counts_go_straight_into_a_model():
    table = pd.DataFrame({"time": [10, 20], "failures": [2, 1], "suspensions": [3, 30]})
    posterior = sb.exact.autopsy(PART, table, sb.GammaPrior(1, 100))
    assert posterior.mean().item() == pytest.approx((1 + 3) / (100 + 50 + 620))
    (batch,) = autopsy_problem(PART, table.assign(lot=["a", "b"]), by="lot").batches
    assert batch.conditions.table()["lot"].tolist() == ["a", "a", "b", "b"]


def test_the_mode_of_such_a_row_is_that_of_its_failures(read):
    found = read("time,mode,failures,suspensions\n10,A,1,1")
    assert found[["status", "failed"]].to_numpy().tolist() == [["failed", "A"], ["working", ""]]


def test_such_counts_that_cannot_be_read(read):
    for rows, message in [
        ("10,1.5,0", "row 2: failures is '1.5'"),
        ("10,-1,0", "row 2: failures is '-1'"),
        ("10,2,98\n20,3,95\n30,1,94", "seems to count all units that still work"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            read(f"time,failures,suspensions\n{rows}")
    content = "time,failures,censored\n10,2,1\n20,3,0"
    with pytest.raises(sb.InputError, match="'censored' could count suspensions, or be a status"):
        read(content)
    assert len(read(content, columns={"failures": "failures", "suspensions": "censored"})) == 6
    with pytest.raises(sb.InputError, match="map both of them"):
        read("time,F\n10,2", columns={"failures": "F"})
