"""Damaged input gives a sound result, `InputError` or `TooLargeError`, and nothing else."""

import random
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from tests.inputs.test_system_file import FIXTURE
from tests.inputs.workbooks import SHEET, rewritten, workbook

pytestmark = pytest.mark.filterwarnings("ignore:(the table|.*records.csv):UserWarning")

ROUNDS = 200
SYSTEM = sb.System(sb.parallel("A", "B"))
TABLES = [
    'Returns\ntime,status,failed,unknown,count,load\n4.5,failed,"A,B",,2,1\n9,0,none,B,1,2\n',
    "start;end;A;B\n13/01/2024;2024-02-01 10:00;dead;dead\n1 Jan 2020;2/3/2021 1:00 pm;;dead\n",
    "A\tB\tA_event\tcount\n1,5\t2+\t1\t3\n7\t\t0\t1\n",
    "start,A,B\n2024-01-01,2024-01-05+,20240301\n",
]
PIECES = [
    *(bytes([byte]) for byte in b"\"',;|\t\r\n\0\xff\x81+-./:=[]{}#\\<>& 019"),
    *b"time status count start end A none nan inf 1e999 1e-999 1,234 true [] {} sep=".split(),
    *b'[[1]] {k=1} "" 0001-01-01 9999-12-31T23:59-23:59 prior of series \xff\xfe'.split(),
    *(text.encode() for text in ("\u0663", "\u00b2", "\u2028", "\ufeff", "9" * 400)),
]
VALUES = [
    *(None, pd.NA, pd.NaT, np.nan, np.inf, -1, 0, 1, 2.5, 10**400, True, 1j, Decimal("NaN")),
    *("", "A", "failed", "dead", "3+", "1,234", "2024-01-01", "1/2/2024", b"A", b"\xff"),
    *([], ["A"], [["A"]], {"A", 1}, {"A": 1}, ("A", None), np.array(1), np.ones((2, 2))),
    *(date.min, datetime(2025, 1, 1, tzinfo=UTC), time(1), timedelta.max, pd.Timedelta(1, "h")),
    *(np.timedelta64(1, "Y"), np.timedelta64("NaT", "s"), np.datetime64("2024"), object()),
]


def damaged(content, rng):
    parts = re.findall(rb"\w+|\W", content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts))
        parts[at : at + rng.choice([0, 1, 1, 3])] = [rng.choice(rng.choice([PIECES, parts]))]
    return b"".join(parts)


def tables_read(source):
    """How many of the two readers accept the source."""
    read = 0
    with suppress(sb.InputError, sb.TooLargeError):
        found = sb.read_autopsy(source, SYSTEM, time_unit="days")
        times, new = found["time"], (found["time"] == 0) & (found["status"] == "working")
        assert (new | ((times > 0) & (times < np.inf))).all()
        read += 1
    with suppress(sb.InputError, sb.TooLargeError):
        found = sb.read_lifetimes(source, ["A", "B"], time_unit="days")
        times, events = found.iloc[:, :2].to_numpy(), found.iloc[:, 2:4].to_numpy()
        assert np.where(np.isnan(times), events == 0, (times > 0) & (times < np.inf)).all()
        read += 1
    return read


@pytest.mark.parametrize("table", TABLES, ids=range(len(TABLES)))
def test_text(save, table):
    rng = random.Random(0)
    read = [tables_read(save(damaged(table.encode(), rng))) for _ in range(ROUNDS)]
    assert 0 < sum(map(bool, read)) < ROUNDS


def test_answer_sheets(save):
    sheet = (
        b"expert,time,components,probability\ne,9,all,60%\ne,9,A,0.8\nf,4;9,A;B,0.6\nf,4,A,0.9\n"
    )
    sheet += b"e,9,B,0.7\n"
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        with suppress(sb.InputError, sb.TooLargeError):
            found = sb.experts.exposures(SYSTEM, save(damaged(sheet, rng)), sb.GammaPrior(1, 1))
            assert ((found >= 0) & (found < np.inf)).all(axis=None)
            read += 1
    assert 0 < read < ROUNDS


def test_workbooks(save):
    rng = random.Random(0)
    book = workbook([["time", "load"], [1.5, date(2024, 1, 1)], [2, "x"], []], merge=["A5:B5"])
    parts = [SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml"]
    books = [rewritten(book, lambda x: damaged(x, rng), part) for part in parts * (ROUNDS // 20)]
    books += [damaged(book, rng) for _ in range(ROUNDS // 10)]
    assert 0 < sum(tables_read(save(content)) for content in books) < len(books)


def test_dataframes():
    rng, read = random.Random(0), 0
    starts = [
        {"time": [1, 2], "status": [1, 0], "failed": ["A;B", "A"], "count": [1, 2], "x": [3, 4]},
        {"start": ["2020-01-01"] * 2, "end": [date(2021, 1, 1)] * 2, "A": ["dead", None]},
        {"A": [1, "2+"], "B": [3, 4], "B_event": [0, 1], "start": [1, 2]},
    ]
    for _ in range(ROUNDS):
        columns = {name: list(values) for name, values in rng.choice(starts).items()}
        columns[rng.choice(list(columns))][rng.randrange(2)] = rng.choice(VALUES)
        read += tables_read(
            pd.DataFrame({n: pd.Series(v, dtype=object) for n, v in columns.items()})
        )
    assert 0 < read < ROUNDS


def test_system_files(save):
    rng, read, text = random.Random(0), 0, FIXTURE.read_text("utf-8")
    values = ["1", "-1", "1e308", "5e-324", "nan", "true", '""', '"A"', "[]", "[[]]", "{}", "[{}]"]
    values += ["2024-01-01", "[1, 2]", "[1e-300, 0.5]", "{ a = 1 }", '{ series = ["A"] }']
    spans = [m.span(1) for m in re.finditer(r'(?<=[= \[])(?=("[^"]*"|\d[\w.-]*|\[[^][]*\]))', text)]
    for _ in range(ROUNDS):
        start, end = rng.choice(spans)
        for content in damaged(text.encode(), rng), text[:start] + rng.choice(values) + text[end:]:
            with suppress(sb.InputError, sb.TooLargeError):
                read += bool(sb.read_system(save(content)).system.components)
    assert 0 < read < ROUNDS
