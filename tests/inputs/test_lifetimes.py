import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import shockbayes as sb
from shockbayes.inputs.lifetimes import as_lifetimes
from tests.inputs.workbooks import workbook

NAMES = ["1", "NA", "pompe à eau"]
CLEAN = "1,NA,pompe à eau\n12.5,46.2+,1500\n1,,7+\n30+,30+,30\n"
EVENTS = (
    "1,NA,pompe à eau,1_event,NA_event,pompe à eau_event\n"
    "12.5,46.2,1500,1,0,1\n1,,7,1,,0\n30,30,30,0,0,1\n"
)
TIMES = [[12.5, 46.2, 1500], [1, np.nan, 7], [30, 30, 30]]
EXPECTED = pd.DataFrame(TIMES, columns=NAMES, dtype=float).join(
    pd.DataFrame([[1, 0, 1], [1, 0, 0], [0, 0, 1]], columns=[f"{n}_event" for n in NAMES])
)


@pytest.fixture
def pair(save):
    return lambda content, **options: sb.read_lifetimes(save(content), ["A", "B"], **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        EVENTS,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n,,\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace(",", "\t").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace("1500", '"1,500"'),
        CLEAN.replace("+", " +").replace(",", " , ").upper(),
        "Bench test, 2024\n\n" + CLEAN,
        CLEAN.replace("46.2+", "\uff14\uff16\uff0e\uff12\uff0b"),
        EVENTS.replace("_event", " Event"),
        EVENTS.replace(",,", ",NA,"),
        EVENTS.replace(",0", ",0.0"),
        EVENTS.replace(",0", ",Censored").replace(",1\n", ",TRUE\n"),
        EVENTS.replace("46.2", "46.2+"),
        workbook([[1, *NAMES[1:]], [12.5, "46.2+", 1500], [1, None, "7+"], ["30+", "30+", 30]]),
    ],
    ids=lambda content: content[:2] if content[:2] == b"PK" else str(len(content)),
)
def test_files_as_people_save_them(save, content):
    assert_frame_equal(sb.read_lifetimes(save(content), NAMES), EXPECTED)


def test_its_result_and_simulated_tables_read_back_unchanged(save):
    assert_frame_equal(sb.read_lifetimes(EXPECTED, NAMES), EXPECTED)
    system = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
    table = system.simulate_lifetimes({"A": 1, "B": 2, "both": 1}, 200, rng=0, censor_at=0.5)
    found = sb.read_lifetimes(save(table.to_csv(index=False)), system)
    assert_frame_equal(found, table, check_exact=True)


def test_own_headers_codes_and_counts(pair):
    columns = {"A": "left", "B": "right", "A_event": "cens", "B_event": "cens", "count": "qty"}
    content = "left,right,cens,qty,site\n1,2,0,1,x\n3,3,1,2,y"
    found = pair(content, columns=columns, statuses={0: "failed", 1: "censored"})
    assert found.to_numpy().tolist() == [[1, 2, 1, 1, "x"], *[[3, 3, 0, 0, "y"]] * 2]
    assert as_lifetimes(found, None).components == ("A", "B")
    with pytest.raises(sb.InputError, match="could mean failed or working"):
        pair(content, columns=columns)
    assert pair("A,B\n1,2", columns={"A": "B", "B": "A"}).iloc[0].tolist() == [2, 1, 1, 1]


def test_names_that_differ_only_in_case(save):
    found = sb.read_lifetimes(save("A,a\n1,2"), ["a", "A"], columns={"a": "a"})
    assert found[["a", "A"]].iloc[0].tolist() == [2, 1]


def test_a_flag_is_a_covariate_beside_plus_signs_or_once_dismissed(pair):
    assert pair("A,B,treated\n1+,2,0")["treated"].item() == 0
    assert pair("A,B,treated\n1,2,0", ignore=["treated"]).iloc[0].tolist() == [1, 2, 1, 1]


def test_dates(pair):
    content = "start,A,B\n01/02/2024,03/02/2024,13/02/2024+\n01/03/2024,,02/03/2024"
    found = pair(content, time_unit="days")
    np.testing.assert_array_equal(found, [[2, 12, 1, 0], [np.nan, 1, 0, 1]])
    undated = pair("start,A,B\n2024-01-01,20240105,2", time_unit="days")
    assert undated.iloc[0].tolist() == [20240105, 2, 1, 1, "2024-01-01"]


@pytest.mark.parametrize("dtype", ["Int8", "Float32", "float32", "category", object, "m8[s]"])
def test_any_type_of_column_gives_the_plain_result(dtype):
    times = pd.DataFrame({"A": [120, None], "B": [100, 127]})
    times = times.apply(pd.to_timedelta, unit="h") if dtype == "m8[s]" else times
    frame = times.astype(dtype).assign(B_event=pd.array([False, True], "boolean")).set_axis([1, 0])
    before = frame.copy()
    found = sb.read_lifetimes(frame, ["A", "B"], time_unit="hours")
    np.testing.assert_array_equal(found, [[120, 100, 1, 0], [np.nan, 127, 0, 1]])
    assert_frame_equal(frame, before)
    assert not frame.attrs


def test_a_header_alone_is_a_table_of_no_records(pair):
    assert pair("A,B,A_event").shape == (0, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,C\n1,2", "no column for 'B'"),
        ("A,B\n0,1\n\n-1+,+\n>3,1", r"(?s)4 errors.*row 2: A is '0'.*row 4: B is '\+'.*row 5"),
        ('A,B\n"1,234+",2', "decimal="),
        ("A,B\n1,5,2", "beyond the last column"),
        ("A,B\n1,5,\n2,3", "row 2 has 3 cells"),
        ("A,B,A_event\n1+,2,1", r"A_event says failed, but A is '1\+'"),
        ("A,B,A_event\n,2,1", "A_event says failed, but A is missing"),
        ("A,B,A_event\n1,2,", "A_event is missing"),
        ("A,B,A_event\n1,2,2", "A_event is '2'.*statuses="),
        ("A,B,status\n1,2,odd", "no column 'A_event', and 'status' could be it"),
        ("A,B,data B\n1,2,0", "no column 'B_event', and 'data B' could be it"),
        ("A,B,B_flag\n1+,2,0", "no column 'B_event'"),
        ("A,B,censored\n1+,2,1", "no column 'B_event'"),
        ("A,B,n\n1,2,3", "no column 'count'"),
        ("A,B,count\n1,2,-1", "count is '-1'"),
        ("start,A,B\n,2024-01-02,", "start is missing"),
        ("start,A,B\n2024-01-05,2024-01-02,", "A is '2024-01-02': it must be later"),
        ("start,A,B\n2024-01-01,2024-01-02,5", "B is '5': give a date"),
    ],
)
def test_refusals_name_the_file_and_the_cause(pair, content, message):
    with pytest.raises(sb.InputError, match=message) as error:
        pair(content, time_unit="days")
    assert "records.csv" in str(error.value)


@pytest.mark.parametrize("components", [[], "AB", ["count"], ["A", "A_event"]])
def test_components_that_cannot_head_a_table(components):
    with pytest.raises(sb.InputError, match="components"):
        sb.read_lifetimes(EXPECTED, components)
