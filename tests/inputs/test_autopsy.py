from decimal import Decimal

import numpy as np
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
def read(save):
    return lambda content, **options: sb.read_autopsy(save(content), SYSTEM, **options)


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
        "Plant:,3\nStatus:,final\n" + CLEAN,
        CLEAN.replace("\n", ",\n").replace("unknown,", "unknown"),
        CLEAN.replace(",\n", "\n"),
        CLEAN.replace("1500", "1\u202f500").replace("930", "\u00a09.3E+2\u200b"),
        CONTINENTAL,
        "sep=;\n" + CONTINENTAL.replace("1500", "1.500"),
    ],
    ids=lambda content: str(len(content)),
)
def test_files_as_people_save_them(read, content):
    same(read(content))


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
        ("time\n0\n-1\nsoon\ninf\n", "(?s)4 errors.*row 2: time is '0'.*row 5"),
        ('time\n"1,234"\n', "row 2.*1234 or 1.234.*decimal="),
        ("time;status\n1.234;failed\n", "decimal="),
        ("time;status\n1.5;failed\n2,5;failed\n", "row 3: time is '2,5'"),
        ("time,status\n1,broken\n", "row 2: status is 'broken'"),
        ("time,status\n1,\n", "row 2: status is missing"),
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
        ("time,status,failed,unknown\n1,failed,1,NA,\n2,failed,,", "row 2 has 5 cells under 4"),
        ("time,status,failed,unknown\n1,failed,1,NA,", "row 2 and all below it have more cells"),
        ('id,time,status\nx,1,failed\ny,2,"failed\n', "row 3 opens a quote"),
        ('note,time\n"a,1\nb,2\n"c",3', "row 2 opens a quote"),
        ("x,3,failed\nid,time,status\ny,1,failed\n", "row 1 looks like a record"),
        ("id,time,state,parts\nx,12,failed,NA", "'state' could be it"),
        ("time,type\n1,F\n2,S", "no column 'status', and 'type' could be it"),
        ("time,status\n1,F", r"statuses=\{'F'"),
        ("time,failed\n1,0", r"columns=\{'status': 'failed'\}"),
        ("time,failed\n1,n/a", "write 'none'"),
        ("time,count\n1,1e999", "count is '1e999'"),
        ("time\n2024-01-05", "time is the date.*'start' and 'end'"),
        pytest.param("time\n" + "1" * 200_000, "row 2 has a cell of over", id="long"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        ("time,site\n1,Zürich\n2,".encode() + b"\xe9", "line 3 is not UTF-8"),
        ("time,site\n1,a\0b", "line 2 holds a zero byte"),
        ("time\n10²", "time is '10²'"),
        (b"time\n\x81\x8d", "encoding="),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(sb.InputError, match=message) as error:
        read(content)
    assert "records.csv" in str(error.value)


@pytest.mark.parametrize(
    "rows",
    [
        "Hours,Outcome,Parts\n500,failed,1;NA\n900,working,none\n",
        "Hours,Outcome,Parts\n500,failed,1;NA\n900,failed,NA;1;pompe à eau\n",
        "Returns;;;\nSerial;Hours;Outcome;Parts\nS1;500;Failed;1, NA\nS2;70;working;NA\n",
    ],
)
def test_a_record_is_not_taken_for_unfamiliar_headers(read, rows):
    with pytest.raises(sb.InputError, match=r"no column 'time'.*'Hours', 'Outcome', 'Parts'"):
        read(rows)
    with pytest.raises(sb.InputError, match="did you mean 'Hours'"):
        read(rows, columns={"time": "Huors"})
    assert len(read(rows, columns={"time": "Hours", "status": "Outcome", "failed": "Parts"})) == 2


def test_more_dead_than_one_shock_explains():
    with pytest.raises(sb.InputError, match="no sequence of shocks"):
        sb.read_autopsy(
            pd.DataFrame({"time": [1], "failed": "A;B"}), sb.System(sb.series("A", "B"))
        )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["čerpadlo", "zawór łańcucha"]),
        ("cp1251", ["насос", "клапан"]),
        ("cp1253", ["αντλία", "βαλβίδα"]),
        ("cp932", ["ポンプ", "弁"]),
        ("cp850", ["Kühler", "Gebläse"]),
        ("mac_roman", ["Kühler", "Gebläse"]),
    ],
)
def test_the_names_reveal_the_code_page(save, encoding, names):
    system = sb.System(sb.series(*names))
    path = save(f"time,failed\n1,{names[0].upper()}\n2,{names[1]}\n".encode(encoding))
    assert sb.read_autopsy(path, system)["failed"].tolist() == names


def test_a_stated_encoding_yields_to_the_files_own_mark(read):
    same(read(CLEAN.encode("utf-16"), encoding="cp1252"))
    assert read("time,site\n1,Łódź".encode("cp1250"), encoding="cp1250")["site"].item() == "Łódź"
    with pytest.raises(sb.InputError, match="unknown encoding"):
        read(CLEAN, encoding="windows")


def test_own_status_codes(read):
    own = {"F": "failed", "s": "Working", 2: "found failed"}
    found = read("time,status\n1,f\n2,S\n3,2.0\n4,running", statuses=own)
    assert found["status"].tolist() == ["failed", "working", "found failed", "working"]
    with pytest.raises(sb.InputError, match="row 3: status is '0'"):
        read("time,status\n1,1\n2,0", statuses={1: "working"})
    with pytest.raises(sb.InputError, match="map 'F' to"):
        read(CLEAN, statuses={"F": "broken"})


@pytest.mark.parametrize("cells", ["1,1\n2,0", "1,TRUE\n2,FALSE"])
def test_a_censoring_flag_is_not_read_backwards(read, cells):
    content, columns = f"time,censored\n{cells}", {"status": "censored"}
    with pytest.raises(sb.InputError, match="statuses="):
        read(content, columns=columns)
    found = read(content, columns=columns, statuses={1: "working", 0: "failed"})
    assert found["status"].tolist() == ["working", "failed"]


def test_a_count_is_the_row_written_out(read):
    counted = read("time,status,n\n5,1,2\n7,0,3", columns={"count": "n"})
    same(counted, read("time,status\n5,1\n5,1\n7,0\n7,0\n7,0"))
    assert len(read("time\tcount\n2,5\t1.000")) == 1000


def test_columns_that_cannot_be_ours_are_carried(read):
    found = read("time,station,department,weight (kg),load\n1,north,x,2.5,NA\n2,south,y,3,4")
    assert found["status"].tolist() == ["failed"] * 2
    np.testing.assert_array_equal(found[["weight (kg)", "load"]], [[2.5, np.nan], [3, 4]])


def test_what_pandas_writes_is_read_back(read):
    frame = pd.DataFrame({"time": [1, 2], "status": [0.0, 0.0], "failed": [1, None]})
    assert read(frame.to_csv())["failed"].tolist() == ["1", ""]
    same(read(EXPECTED.to_csv(index=False)))


def test_a_header_alone_is_a_table_of_no_records(read):
    same(read(CLEAN.split()[0]), EXPECTED[:0])


def test_a_note_may_span_lines_and_rows_keep_the_editors_numbers(read):
    with pytest.raises(sb.InputError, match="row 4: hours is '-2'"):
        read('hours,note\n1,"worn,\nthen seized"\n-2,', columns={"time": "hours"})


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "Int8", "UInt16", "float16", "Float32", "category", "string", object]
)
def test_any_type_of_column_gives_the_plain_result(dtype):
    plain = pd.DataFrame({"time": [120, 100, 127], "status": [1, 0, 1], "count": [100, 127, 90]})
    frame = plain.astype(dtype).set_axis([7, 0, 7])
    before = frame.copy()
    found = sb.read_autopsy(frame, SYSTEM)
    assert found["time"].tolist() == [120] * 100 + [100] * 127 + [127] * 90
    assert_frame_equal(found, sb.read_autopsy(plain, SYSTEM))
    found.iloc[0, 0] = 1
    assert_frame_equal(frame, before)


def test_decimals_booleans_and_covariates_keep_their_meaning():
    frame = pd.DataFrame(
        {
            "time": [Decimal("1.5"), Decimal(2)],
            "status": pd.array([True, False], "boolean"),
            "site": pd.Categorical(["y", "x"], ["y", "x"], ordered=True),
            "load": pd.array([None, 3], "Int8"),
            "built": pd.to_datetime(["2020-01-01", None], utc=True),
        }
    )
    found = sb.read_autopsy(frame.set_axis([1, 0]), SYSTEM)
    assert found[["time", "status"]].to_numpy().tolist() == [[1.5, "failed"], [2, "working"]]
    assert_frame_equal(found.iloc[:, 4:], frame.iloc[:, 2:])


def test_a_frames_fault_is_named_by_its_index_label():
    frame = pd.DataFrame({"time": pd.array([1, None], "Int64")}, index=["b", "a"])
    with pytest.raises(sb.InputError, match="row a: time is missing"):
        sb.read_autopsy(frame, SYSTEM)
