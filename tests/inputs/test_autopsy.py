import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import shockbayes as sb

SYSTEM = sb.System(sb.k_of_n(2, "1", "NA", "pompe à eau"), {"flood": ["1", "NA"]})
CLEAN = """time,status,failed,unknown
412.5,failed,1;NA,
930,failed,pompe à eau,1;NA
77,failed,,
1500,working,none,
1500,working,,
640,found failed,1;pompe à eau,
"""
EXPECTED = pd.DataFrame(
    [line.split(",") for line in CLEAN.splitlines()[1:]], columns=CLEAN.split()[0].split(",")
).astype({"time": float})
CONTINENTAL = CLEAN.replace(";", "|").replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "records.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sb.read_autopsy(path, SYSTEM, **options)

    return run


def same(found, expected=EXPECTED):
    assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace(";", " + "),
        CLEAN.replace("1;NA", '"1, NA"'),
        CLEAN.replace("à", "a\u0300"),
        CLEAN.replace("1500", '"1,500"'),
        CLEAN.replace(",working", ",Suspended").replace(",failed,1", ",1,1"),
        "Returns by time, 2024\n\n" + CLEAN,
        CONTINENTAL,
        "sep=;\n" + CONTINENTAL.replace("1500", "1.500"),
    ],
    ids=lambda content: str(len(content)),
)
def test_files_as_people_save_them(read, content):
    same(read(content))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "records.xlsx"
    for row in [["Returns"], [], list(EXPECTED), *EXPECTED.to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)
    same(sb.read_autopsy(path, SYSTEM))
    book.create_sheet("notes").append(["text"])
    book.save(path)
    with pytest.raises(sb.InputError, match="sheet="):
        sb.read_autopsy(path, SYSTEM)
    same(sb.read_autopsy(path, SYSTEM, sheet="Sheet"))


def test_dataframes_with_lists_and_other_types():
    frame = pd.DataFrame(
        {
            "time": pd.array(EXPECTED["time"], "Float64"),
            "status": pd.Categorical(EXPECTED["status"]),
            "failed": [{1, "NA"}, ["pompe à eau"], None, [], np.nan, (1.0, "pompe à eau")],
            "unknown": [None, np.array(["NA", "1"]), [], None, pd.NA, ""],
        },
        index=[5, 3, 3, 0, 9, 1],
    )
    before = frame.copy()
    same(sb.read_autopsy(frame, SYSTEM))
    assert_frame_equal(frame, before)


def test_a_column_a_component(read):
    words = "time,status,1,NA,pompe à eau\n412.5,failed,dead,dead,alive\n930,failed,,,Dead\n"
    same(read(words), EXPECTED[:2])
    bits = words.lower().replace("dead", "0").replace("alive", "1")
    same(read(bits, dead=0), EXPECTED[:2])
    with pytest.raises(sb.InputError, match="dead=1"):
        read(bits)


def test_other_columns(read):
    table = read(
        'hours,Count,load,site,time\n5,2,1.5,x,noon\n"1,234",1,2,y,noon\n',
        columns={"time": "hours"},
        decimal=",",
    )
    assert table["time"].tolist() == [5, 5, 1.234]
    assert table["site"].tolist() == ["x", "x", "y"]
    assert read("time,load\n1,2.5\n")["load"].tolist() == [2.5]
    assert read("time,event\n1,0\n", columns={"status": "event"})["status"].item() == "working"
    assert read("time,event\n1,0\n", ignore=["event"])["status"].item() == "failed"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("hours\n1\n", "no column 'time'"),
        ("time,status\n\n,failed\n", "row 3: time is missing"),
        ("time\n0\n-1\nsoon\ninf\n", "(?s)4 faults.*row 2: time is '0'.*row 5"),
        ('time\n"1,234"\n', "row 2.*1234 or 1.234.*decimal="),
        ("time;status\n1.234;failed\n", "decimal="),
        ("time;status\n1.5;failed\n2,5;failed\n", "row 3: time is '2,5'"),
        ("time,status\n1,broken\n", "row 2: status is 'broken'"),
        ("time,status\n1,\n", "row 2: status is ''"),
        ("time,failed\n1,pompe a eau;1\n", "did you mean 'pompe à eau'"),
        ("time,failed\n1,NA\n", "would still work with 'NA' dead"),
        ("time,status,failed\n1,working,1;NA\n", "cannot be working"),
        ("time,failed,unknown\n1,1;NA,NA\n", "both 'failed' and 'unknown'"),
        ("time,failed\n1,1,NA\n", "beyond the last column"),
        ('time,note\n1,"open\n2,shut\n', "row 2 opens a quote"),
        ("3,failed\ntime,status\n1,failed\n", "row 1 looks like a record"),
        ("time,Time\n1,2\n", "two of"),
        ("time,count\n1,0.5\n", "count is '0.5'"),
        ("time,censored\n1,0\n", "no column 'status', and 'censored' could be it"),
        ("time,x\n1,working\n", "no column 'status', and 'x' could be it"),
        ("time,status,failed_parts\n1,1,oops\n", "no column 'failed'"),
        ("time,status,failed,unkown\n1,1,1;NA,pompe à eau\n", "no column 'unknown'"),
        ("time,status,1,NA,pompe\n1,1,dead,dead,alive\n", "no column 'pompe à eau'"),
        ("time,status,failed,NA\n1,1,1;NA,dead\n", "both lists"),
        ("time,qty\n1,12\n", "no column 'count'"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(sb.InputError, match=message) as error:
        read(content)
    assert "records.csv" in str(error.value)


def test_more_dead_than_one_shock_explains():
    with pytest.raises(sb.InputError, match="no sequence of shocks"):
        sb.read_autopsy(
            pd.DataFrame({"time": [1], "failed": "A;B"}), sb.System(sb.series("A", "B"))
        )


def test_durations_are_not_taken_for_numbers():
    with pytest.raises(sb.InputError, match="positive number"):
        sb.read_autopsy(pd.DataFrame({"time": pd.to_timedelta(["1h"])}), SYSTEM)


def test_limits(read):
    with pytest.raises(sb.TooLargeError, match="max_bytes"):
        read(CLEAN, max_bytes=10)
    with pytest.raises(sb.TooLargeError, match="counts add up"):
        read("time,count\n1,1e15\n")
