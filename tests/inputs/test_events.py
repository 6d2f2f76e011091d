import pandas as pd
import pytest

import shockbayes as sb
from tests.evidence.test_events import EVENTS, PUMPS, SKID
from tests.inputs.workbooks import workbook

HEAD = "name,exposure,group_size,n1,n2,n3,n4\n"


@pytest.fixture
def read(tmp_path):
    def read(content, system=SKID, **options):
        path = tmp_path / "events"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sb.read_events(path, system, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        HEAD + "pump,87600,4,35,1,0,0\npump,26280,2,6,1,,\nvalve,87600,,3,,,\n",
        "Events\n\nName;Exposure (h);Group Size;N1;N 2;n_3;n4;n5;Count\n"
        "Pump;87600;;35,0;1;0;0;;\n PUMP;26280;2;6;1;-;NA;0;\nValve;87600;1;;;;;;3\n",
        workbook([list(EVENTS), *EVENTS.to_numpy().tolist()]),
    ],
    ids=["plain", "typed", "workbook"],
)
def test_tables_as_people_keep_them(read, content, caplog):
    table = read(content)
    pd.testing.assert_frame_equal(table, EVENTS, check_dtype=False)
    pd.testing.assert_frame_equal(sb.read_events(table, SKID), table)
    assert not caplog.text


def test_own_headers_and_other_columns(read):
    columns = {"exposure": "khours", "count": "failures"}
    table = read("site,failures,khours\nx,5,94.3\n", sb.System("pump"), columns=columns)
    assert table.iloc[0].tolist() == ["pump", 94.3, 1, 5, "x"]


@pytest.mark.parametrize("header", ["k", "Multiplicity", "No. of components failed"])
@pytest.mark.parametrize("others", ["exposure,count", "exposure,n1", "prior,events"])
def test_a_row_for_each_size_of_event_is_not_taken_for_single_failures(read, header, others):
    content = f"{header},{others}\n1,10,35\n2,10,1\n"
    with pytest.raises(sb.InputError, match=r"each population one row .* n1, n2"):
        read(content, PUMPS)
    if "exposure" in others:
        assert read(content, PUMPS, ignore=[header])["n1"].tolist() == [35, 1]


def test_counts_left_out_are_zero_and_said_to_be(read, caplog):
    assert read("exposure,count\n10,3\n", PUMPS).iloc[0].tolist() == ["pump", 10, 4, 3, 0, 0, 0]
    assert "taken as 0" in caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("pmup,1,,1,,,", "row 2: unknown rate or group 'pmup': did you mean 'pump'"),
        (",1,,1,,,", "the name is missing"),
        ("A,1,,1,,,", "belongs to the group 'pump'"),
        ("pump,0,,1,,,", "exposure is '0'"),
        ("pump,,,1,,,", "exposure is missing"),
        ("pump,1,2.5,1,,,", "group_size is '2.5'"),
        ("pump,1,0,1,,,", "group_size is '0'"),
        ("pump,1,6,1,,,", "Map the counts down to 4"),
        ("pump,1,2,1,0,1,", "n3 is above 0, but the group watched has 2"),
        ("pump,1,,-1,,,", "n1 is '-1'"),
        ("pump,1,,few,,,", "n1 is 'few'"),
        ("pump,1,,,,,", "every count is blank"),
        ("valve,1,3,1,,,", "is one rate, and no group"),
        ("valve,1,,1,1,,", "is one rate, and no group"),
    ],
)
def test_faults_of_a_row(read, row, message):
    with pytest.raises(sb.InputError, match=message):
        read(HEAD + row)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,hours,n1\npump,1,1", "columns={'exposure': 'hours'}"),
        ("name,exposure,failures\npump,1,1", "columns={'count': 'failures'}"),
        ("exposure,n1\n1,1", "no column 'name'"),
        ("name,exposure,n1,count\npump,1,1,1", "both count and n1"),
        ("name,exposure,n1,n9\npump,1,1,1", "n9 is above 0"),
        ("name,exposure,n1,N1\npump,1,1,1", "mean 'n1'"),
    ],
)
def test_faults_of_a_header(read, content, message):
    with pytest.raises(sb.InputError, match=message):
        read(content)


def test_other_faults(read):
    beta = sb.System(PUMPS.structure).with_common_cause("pump", list("ABCD"), model="beta")
    with pytest.raises(sb.InputError, match="fails exactly 2 of 4"):
        read(HEAD + "pump,1,4,1,1,,", beta)
    with pytest.raises(sb.InputError, match="is in years, but the rates are per hours"):
        read("name,exposure (years),n1\nvalve,1,1", time_unit="hours")
    with pytest.raises(sb.InputError, match="sums up other rows"):
        read("site,exposure,n1\na,10,1\nb,20,2\nTotal,30,3", PUMPS)
    with pytest.raises(sb.InputError, match="use read_events"):
        sb.exact.event_counts(SKID, "events.csv")


@pytest.mark.parametrize("header", ["component", "size", "units", "CCF events", "demands"])
def test_a_column_that_may_matter_is_named(read, header):
    content = f"exposure,n1,{header}\n10,1,2\n"
    with pytest.warns(UserWarning, match=header):
        table = read(content, PUMPS)
    sb.exact.event_counts(PUMPS, table)  # which does not say it again
    read(content, PUMPS, ignore=[header])
