"""Tables that could be taken for something else: each is read right, refused or warned of."""

import logging
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from tests.inputs.conftest import SERIES
from tests.inputs.workbooks import rewritten, workbook


def rows(table):
    return table.iloc[:, :3].to_numpy().tolist()


@pytest.mark.parametrize(
    "last",
    [
        "Total,550",
        "SUM:,550",
        "Grand total,550",
        "Summe,550",
        "Mean,183.3",
        "Average,183",
        "Median,120",
        "Std dev,136.5",
        "North Total,550",
        "MTBF (h),183.33",
    ],
)
def test_a_summary_row_is_refused(read, pair, last):
    content = f"unit,time\nu1,120\nu2,340\nu3,90\n{last}\n"
    for options in {}, {"ignore": ["unit"]}:
        with pytest.raises(sb.InputError, match=r"row 5: .* sums up other rows"):
            read(content, **options)
    with pytest.raises(sb.InputError, match=r"row 5: .* sums up other rows"):
        pair(f"unit,A,B\nu1,120,5\nu2,340+,6\nu3,90,\n{last},\n")


def test_subtotals_a_total_on_top_and_a_total_in_the_index(read):
    with pytest.raises(sb.InputError, match=r"(?s)3 errors.*row 4.*row 7.*row 8"):
        read("site;time\nn;1,5\nn;2\nSubtotal;3,5\ns;7\ns;9\nSubtotal;16\nTotal;19,5")
    with pytest.raises(sb.InputError, match="row 2: 'Total'"):
        read("unit,time\nTotal,460\nu1,120\nu2,340")
    frame = pd.DataFrame({"time": [120, 340, 90]})
    frame.loc["Total"] = frame.sum()
    with pytest.raises(sb.InputError, match="row Total"):
        sb.exact.autopsy(SERIES, frame)


@pytest.mark.parametrize(
    "last", ["Total,600", "Average,7", "Max,340", "Count,3", ",550", "Razem,550"]
)
def test_a_possible_summary_is_read_with_a_warning(read, last):
    with pytest.warns(UserWarning, match="row 5.* is read as a record"):
        table = read(f"unit,time\nu1,120\nu2,340\nu3,90\n{last}\n")
    assert len(sb.read_autopsy(table, SERIES)) == 4


@pytest.mark.parametrize(
    "content",
    [
        "owner,time\nTotal,120\nShell,340\nTotal,90",
        "load,time\nmin,10\naverage,20\nmax,30\nmin,5\naverage,50\nmax,8",
        "fitter,time\nAnn,120\nBo,340\nMax,90",
        "note,time\nx,120\ntotally worn,340\nsummer,460",
        "unit,time\na,10\nb,20\nc,30\nd,60",
        "time\n0.3\n0.9\n1.4\n2.6",
    ],
)
def test_records_that_only_sound_like_summaries(read, content):
    assert len(read(content)) == content.count("\n")


def test_a_last_count_may_be_the_sum_of_the_others(read):
    assert len(read("time,count\n1,1\n2,2\n3,1\n4,8\n5,12")) == 24


def test_an_average_among_the_experts(save):
    sheet = "expert,time,components,probability\nAnn,9,A,0.8\nBo,9,A,0.6\nAverage,9,A,"
    arguments = {"system": sb.System("A"), "expert_prior": sb.GammaPrior(1, 1)}
    with pytest.raises(sb.InputError, match="row 4: 'Average' sums up"):
        sb.experts.exposures(answers=save(sheet + "0.7"), **arguments)
    with pytest.warns(UserWarning, match="'Average' counts as one more expert"):
        sb.experts.exposures(answers=save(sheet + "0.75"), **arguments)


def test_survivors_among_the_modes(read):
    content, columns = "time,mode\n120,A\n340,\n90,B", {"failed": "mode"}
    right = [[120, "failed", "A"], [340, "working", ""], [90, "failed", "B"]]
    with pytest.raises(sb.InputError, match=r"row 3: a blank under 'mode'.*'status' column"):
        read(content, columns=columns)
    assert rows(read(content, columns=columns, statuses={"": "working"})) == right
    assert rows(read(content, columns=columns, statuses={"": "failed"}))[1] == [340, "failed", ""]
    assert rows(read(content.replace("340,", "340,Suspended"), columns=columns)) == right
    coded = content.replace("340,", "340,0")
    assert rows(read(coded, columns=columns, statuses={0: "working"})) == right
    both = "time,mode,status\n120,A,Failure\n340,Censored,Censored\n90,B,Failure"
    assert rows(read(both, columns=columns)) == right
    with pytest.raises(sb.InputError, match="row 3: unknown component 'Censored'"):
        read(both.replace("Censored\n", "Failure\n"), columns=columns)
    with pytest.warns(UserWarning, match="row 3: a blank under 'failed'"):
        assert rows(read(content.replace("mode", "failed")))[1] == [340, "failed", ""]


@pytest.mark.parametrize(
    ("headers", "meaning"),
    [
        ("weights|weight|wt|Case Weight|Number Failed|# of units", "how many records"),
        ("entry_age|EntryTime|Age at entry (h)|tl|start|tstart|_t0|Start Time", "came under"),
        ("upper|last_ok|Last Inspected|time2|xl|A_upper|lower_bound|stop|L1", "other end"),
    ],
)
def test_columns_that_may_change_the_likelihood(read, pair, headers, meaning):
    for header in headers.split("|"):
        message = rf"{re.escape(repr(header))} is not used.*{meaning}.*ignore="
        content = f"time,status,failed,unknown,{header}\n120,1,A,,2.5\n340,0,,,30"
        with pytest.warns(UserWarning, match=message):
            assert read(content)[header].tolist() == [2.5, 30]
        assert len(read(content, ignore=[header])) == 2
        with pytest.warns(UserWarning, match=message):
            pair(f"A,B,{header}\n120,9+,2.5\n340+,50,30")


@pytest.mark.parametrize(
    "column",
    [
        "entry,0,0",
        "weights,1,1",
        "lower,,",
        "start,2024-01-05,2024-02-01",
        "side,left,right",
        "frequency (Hz),50,60",
        "celsius,40,80",
    ],
)
def test_columns_that_cannot_change_it(read, column):
    header, first, second = column.split(",")
    assert header in read(f"time,status,failed,{header}\n120,1,A,{first}\n340,1,B,{second}")
    if header == "side":
        assert len(read(f"time,{header}\n120,{first}\n340,{second}")) == 2


def test_a_bound_is_known_by_its_values():
    rng = np.random.default_rng(0)
    time = np.sort(100 * rng.weibull(2, 60)) + 1
    harmless = {"id": range(60), "days": time / 24, "load": rng.uniform(0, 90, 60), "x": 0.5}
    sb.read_autopsy(pd.DataFrame({"time": time, **harmless}), SERIES)
    for values in time * rng.random(60), np.where(rng.random(60) < 0.5, time, time + 10):
        with pytest.warns(UserWarning, match="'debut' is not used. It follows the times"):
            sb.read_autopsy(pd.DataFrame({"time": time, "debut": values}), SERIES)


def test_other_tools_statuses_are_not_passed_over(read):
    for content in "time,kind\n5,Exact\n7,Right", "time,c\n5,0\n7,-1":
        with pytest.warns(UserWarning, match="which units still worked"):
            read(content)
    with pytest.raises(sb.InputError, match="1 in the column 'c' could mean"):
        read("time,c\n5,0\n7,1", columns={"status": "c"})
    with pytest.raises(sb.InputError, match=r"'time2' with columns=\{'lower'"):
        read("time,status,time2\n5,Interval,7")
    assert rows(read("time,status\n5,Left", statuses={"Left": "found failed"}))[0][0] == 5


@pytest.mark.parametrize("kind", ["autopsy", "marshall_olkin"])
def test_one_warning_at_the_users_line(kind):
    lives = {"A": [5, 9], "B": ["7+", 3]}
    frame = pd.DataFrame({"time": [5, 9]} if kind == "autopsy" else lives).assign(entry=[1, 2])
    reader = sb.read_autopsy if kind == "autopsy" else sb.read_lifetimes
    for function in (lambda s, t: reader(t, s)), getattr(sb.exact, kind), getattr(sb.models, kind):
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", ".*'entry'")
            function(SERIES, frame)
        assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="'entry'"):
        table = reader(frame, SERIES)
    getattr(sb.exact, kind)(SERIES, table[:1])
    with pytest.warns(UserWarning, match="'weights'"):
        getattr(sb.exact, kind)(SERIES, table.assign(weights=0.5))


def test_a_returned_table_is_not_asked_for_its_count_again(read):
    with pytest.warns(UserWarning, match="'n' is not used"):
        table = read("time,count,n\n5,2,7")
    assert len(sb.read_autopsy(table, SERIES)) == 2


def test_every_column_is_logged(read, caplog):
    with caplog.at_level(logging.INFO, "shockbayes"):
        read("Time (h),state,site,note\n5,1,x,y", columns={"status": "state"}, ignore=["note"])
    (message,) = caplog.messages
    assert message.endswith(
        "used 'Time (h)' as 'time', 'state' as 'status'; only carried 'site'; left out 'note'."
    )


def test_text_with_a_point_among_whole_numbers(read):
    content = workbook([["time"], ["4.300"], [950]])
    with pytest.raises(sb.InputError, match=r"row 2: time '4.300' could be 4.3 or 4300"):
        read(content)
    assert read(content, decimal=",")["time"].tolist() == [4300, 950]
    for doubtful in "time\n4.300\n950", workbook([["time"], ["4.301"], ["950"]]):
        with pytest.warns(UserWarning, match="could be 4.30?1? or 430"):
            read(doubtful)
    for plain in "time\n4.300\n9.500", workbook([["time"], ["4.301+"], [9.5]]):
        assert read(plain)["time"][1] == 9.5


def test_a_formula_stored_as_zero(read):
    def stored(cells):
        content = workbook([["time", "status", "load", "failed"], cells])
        return rewritten(content, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", xml))

    with pytest.raises(sb.InputError, match="formula in B2 was never calculated"):
        read(stored([5, "=2-1", 3]))
    with pytest.warns(UserWarning, match="formula in C2 is read as 0"):
        read(stored([5, 1, "=2-1"]))
    calculated = rewritten(
        stored([5, "=1-1", 3]),
        lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""),
        "xl/workbook.xml",
    )
    assert read(calculated)["status"].item() == "working"


@pytest.mark.parametrize(
    "header", ["Time (h)", "time [km]", "TIME_HOURS", "Time in days", "time/h"]
)
def test_a_header_with_its_unit(read, header):
    assert rows(read(f"Returns,2024,north\n{header}\n5")) == [[5, "failed", ""]]


def test_units_in_headers_must_agree(read, pair):
    assert pair("A (h),B [hrs]\n1,2+", time_unit="hours").iloc[0].tolist() == [1, 2, 1, 0]
    with pytest.raises(sb.InputError, match=r"'B \(d\)' is in days, but 'A \(h\)' is in hours"):
        pair("A (h),B (d)\n1,2")
    with pytest.raises(sb.InputError, match="is in days, but the rates are per hours"):
        read("Time (days)\n5", time_unit="hours")
    with pytest.warns(UserWarning, match="is in days"):
        read("days\n5", columns={"time": "days"}, time_unit="hours")
    for headers in "Time (h),Time (d)", "Time (1000 h),x":
        with pytest.raises(sb.InputError, match="no column 'time'"):
            read(f"{headers}\n48,2")
    dated = read("start,end,Time (h)\n2024-01-01,2024-01-03,7", time_unit="days")
    assert dated["time"].item() == 2


def test_usual_words_and_plus_signs(read, pair):
    words = "Failure", "Fail", "Suspension", "Right", "right-censored", "In service"
    found = read("time,status\n" + "\n".join(f"5,{word}" for word in words))
    assert found["status"].tolist() == ["failed"] * 2 + ["working"] * 4
    assert pair("A,B,A_event,B_event\n1,2,Fail,Censor").iloc[0].tolist() == [1, 2, 1, 0]
    right = [[20, "working", ""], [7.5, "failed", ""]]
    for content in "time,failed,hot\n20+,,1\n7.5,,0", "time;status\n20 +;\n7,5;failed":
        assert rows(read(content)) == right
    with pytest.raises(sb.InputError, match=r"row 2: the time has a '\+'"):
        read("time,status\n20+,failed")


def test_zeros(read, pair):
    content = "time,status,failed,count\n0,failed,A;B,0\n0,working,,2\n5,failed,A,1"
    assert rows(read(content)) == [[0, "working", ""]] * 2 + [[5, "failed", "A"]]
    assert read("time,count\n5,0").empty
    assert read("start,end,status\n2024-01-01,2024-01-01,0", time_unit="days")["time"].item() == 0
    np.testing.assert_array_equal(pair("A,B,count\n0+,3,1\n4,5,0"), [[np.nan, 3, 0, 1]])
    redundant = sb.System(sb.parallel("A", "B"))
    for status, failed in ("working", "A"), ("failed", ""), ("found failed", ""):
        with pytest.raises(sb.InputError, match="only a survivor with nothing dead"):
            sb.read_autopsy(
                pd.DataFrame([{"time": 0, "status": status, "failed": failed}]), redundant
            )
