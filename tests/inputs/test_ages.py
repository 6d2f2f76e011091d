"""Bounds, entries, modes and counts in tables."""

import io

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.lifetimes import as_lifetimes
from tests.inputs.conftest import SERIES


def said(table):
    found = as_findings(table, SERIES)
    statuses = [found.patterns[i].status.value for i in found.which]
    return list(zip(found.lower, found.time, statuses, strict=True))


@pytest.mark.parametrize(
    ("row", "meaning"),
    [
        (",1,2,", (1, 2, "failed")),
        (",1,2,Interval", (1, 2, "failed")),
        (",1,2,found failed", (1, 2, "found failed")),
        (",2,2,failed", (2, 2, "failed")),
        (",2,2,right", (2, 2, "working")),
        (",2,2,left", (0, 2, "failed")),
        (",,2,", (0, 2, "failed")),
        (",0,2,Left censored", (0, 2, "failed")),
        (",2,,", (2, 2, "working")),
        (",2,Inf,Right", (2, 2, "working")),
        (",2,NA,0", (2, 2, "working")),
        ("2,,,failed", (2, 2, "failed")),
        ("2,,,left", (0, 2, "failed")),
        ("2,0,,failed", (0, 2, "failed")),
        ("2,1,2,found failed", (1, 2, "found failed")),
        ("2,,,found failed", (0, 2, "found failed")),
        ("2,1,,working", (2, 2, "working")),
    ],
)
def test_what_a_row_means(read, row, meaning):
    table = read(f"time,Lower,upper (h),status\n{row}\n,5,7,1")
    assert said(table)[0] == meaning
    assert said(pd.read_csv(io.StringIO(table.to_csv(index=False)))) == said(table)


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("lower,upper\n3,2", "lower is 3, which is above .* 2: correct or swap"),
        ("lower,upper\n-1,2", "lower is '-1': give an age"),
        ("lower,upper\n1,soon", "upper is 'soon': give an age"),
        ("lower,upper,site\n,,x", "give its time or its bounds"),
        ("lower,upper\n0,0", "only a survivor"),
        ("lower,upper,status\n1,,failed", "upper is blank or infinite"),
        ("lower,upper,status\n1,2,working", "still works, but upper is 2"),
        ("time,lower,upper\n3,1,2\n,1,2", "time is 3, but upper is 2"),
        ("time,status\n3,interval", "needs its lower end"),
        ("time,lower\n3,4", r"lower is 4.*ignore=\['lower'\]"),
        ("time,entry\n3,4\n9,2\n8,0", r"entry is 4, but .* ends at 3.*ignore=\['entry'\]"),
        ("time,entry\n3,-1\n9,2", "entry is '-1'"),
        ("lower,upper,entry\n1,2,2", "entry is 2"),
        ("lower,upper,count\n1,2,-3", "count is '-3': give a whole number"),
        ("time,mode\n1,Bb\n2,A", "unknown component 'Bb': did you mean 'B'"),
        ("time,mode\n1,auto", r"unknown component 'auto'.*ignore=\['mode'\]"),
    ],
)
def test_faults_name_the_row_and_the_cure(read, content, fault):
    with pytest.raises(sb.InputError, match=f"row 2: .*{fault}"):
        read(content)


def test_an_entry_beside_a_time_warns_once(read, pair):
    content = "time,entry,lower\n9,4,2\n8,,7.5"
    with (
        pytest.warns(UserWarning, match="'entry' is read as"),
        pytest.warns(match="'lower' is read"),
    ):
        table = read(content)
    assert said(table) == [(4, 9, "failed"), (7.5, 8, "failed")]
    assert table["entry"].tolist() == [4, 0]
    pd.testing.assert_frame_equal(
        read(content, columns={"entry": "entry", "lower": "lower"}), table
    )
    with pytest.warns(UserWarning, match="'entry' is read as"):
        assert pair("A,B,entry\n9,5+,4")["entry"].item() == 4
    numbered = read("time,age\n5,1\n6,2\n7,3", columns={"entry": "age"})
    assert as_findings(numbered, SERIES).entry.tolist() == [1, 2, 3]


@pytest.mark.parametrize("header", ["entry", "Lower"])
@pytest.mark.parametrize(
    "cells", ["1 2 3", "12 11 13", "900 700 850", "-5 -5 -8", "x y z", "2024-01-05 " * 3]
)
def test_the_same_headers_for_something_else(read, header, cells):
    rows = (f"{time},{cell}" for time, cell in zip((50, 60, 75), cells.split(), strict=True))
    with pytest.warns(UserWarning, match=f"'{header}' is not used.*columns="):
        table = read("\n".join([f"time,{header}", *rows]))
    assert list(table)[4:] == [header]
    assert said(table) == [(t, t, "failed") for t in (50, 60, 75)]
    assert not as_findings(table, SERIES).entry.any()


def test_a_components_name_wins(save):
    bearings = sb.System(sb.series("upper", "lower", "entry", "mode"))
    content = "time,upper,lower,entry,mode,status\n5,dead,alive,ok,ok,failed"
    assert sb.read_autopsy(save(content), bearings).iloc[0].tolist() == [5, "failed", "upper", ""]
    with pytest.raises(sb.InputError, match="'lower', 'upper', which is a component"):
        sb.read_autopsy(save(content), bearings, resolution=1)
    assert sb.read_lifetimes(save("entry,A\n9,5"), ["entry", "A"])["entry_event"].item() == 1


def test_modes(read):
    right = [["failed", "A"], ["working", ""], ["working", ""]]
    for content in (
        "time,Mode\n1,a\n2,\n4,Censored",
        "time,mode,event\n1,A,Failure\n2,NA,0\n4,,Right",
    ):
        assert read(content)[["status", "failed"]].to_numpy().tolist() == right
    assert said(read("time,cause\n1,A\n2,", columns={"mode": "cause"}))[1] == (2, 2, "working")
    assert said(read("time,mode,status\n1,A,1\n2,,1"))[1] == (2, 2, "failed")
    assert said(read("lower,upper,mode\n1,2,A\n1,2,\n2,,"))[1:] == [
        (1, 2, "failed"),
        (2, 2, "working"),
    ]
    assert read("time,failed,Mode\n1,A,auto")["Mode"].item() == "auto"
    with pytest.raises(sb.InputError, match="no column 'status', and 'event' could be it"):
        read("time,mode,event\n1,A,Failure\n2,,Failure")


def test_resolution(read, pair):
    table = read("time,status\n0,1\n0.3,1\n0.4,1\n0.4,0\n0.4,found failed", resolution=0.1)
    lower, upper, _ = zip(*said(table), strict=True)
    np.testing.assert_allclose(
        [lower, upper], [[0, 0.25, 0.35, 0.4, 0], [0.05, 0.35, 0.45, 0.4, 0.4]]
    )
    assert upper[1] == lower[2]
    lives = as_lifetimes(pair("A,B\n3,3\n4,6+", resolution=1), ["A", "B"])
    assert (lives.lower.tolist(), lives.time.tolist()) == (
        [[2.5, 2.5], [3.5, 6]],
        [[3.5, 3.5], [4.5, 6]],
    )
    for wrong in 0, -1, "1", np.nan:
        with pytest.raises(sb.InputError, match="resolution must be a positive number"):
            read("time\n1", resolution=wrong)


def test_counts_may_stay(read, pair):
    table = read("time,status,count,site\n5,0,1e12,x\n7,1,0,y\n9,1,2,z", expand=False)
    assert table[["time", "count", "site"]].to_numpy().tolist() == [[5, 10**12, "x"], [9, 2, "z"]]
    assert pair("A,B,count\n1,2,3", expand=False)["count"].item() == 3


def test_lifetimes_in_intervals(pair):
    content = "L,R,B,B_lower,B_upper,B_event\n0,2,3,,,1\n1,,,1,2,\n2,2,,4,inf,\n,,5,,,left"
    table = pair(content, columns={"A_lower": "L", "A_upper": "R"})
    lives = as_lifetimes(table, ["A", "B"])
    assert lives.lower.tolist() == [[0, 3], [1, 1], [2, 4], [0, 0]]
    assert lives.time.tolist() == [[2, 3], [1, 2], [2, 4], [0, 5]]
    assert lives.event.tolist() == [[1, 1], [0, 1], [1, 0], [0, 1]]
    for content, fault in [
        ("A_lower,A_upper,B\n3,2,1", "A_lower is 3"),
        ("A_lower,A_upper,B,entry\n1,4,2,3", "entry is 3, but .* ends at 2"),
        ("A_lower,A_upper,A_event,B\n1,,1,2", "A_upper is blank"),
    ]:
        with pytest.raises(sb.InputError, match=f"row 2: .*{fault}"):
            pair(content)
    with pytest.raises(sb.InputError, match="row 0: a failure is known only to an interval"):
        sb.exact.freund(pair("A,B\n1,2", resolution=1))
