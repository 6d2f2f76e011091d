"""Warranty charts, as people write them, against the units that they were made from."""

from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.analysis.job import prepare

CHART = (
    "month,shipped,2025-02,2025-03,2025-04\n2025-01,200,2,5,6\n2025-02,260,,3,7\n2025-03,240,,,2"
)
# By hand, as (lower, upper): count. A survivor has equal bounds.
UNITS = {(0, 1): 7, (1, 2): 12, (2, 3): 6, (3, 3): 187, (2, 2): 250, (1, 1): 238}
CALENDAR = ("200,2,5,6", "260,,3,7", "240,,,2")
IN_SERVICE = ("200,2,5,6", "260,3,7,", "240,2,,")
MONTHS = "2025-01,2025-02,2025-03"


@pytest.fixture
def chart(tmp_path):
    def read(text, *system, **options):
        (tmp_path / "chart.csv").write_text(text)
        return prepare(tmp_path / "chart.csv", *system, **options)

    return read


def written(headers, labels, rows):
    lines = (f"{label},{row}" for label, row in zip(labels.split(","), rows, strict=True))
    return "\n".join([headers, *lines])


def units(job):
    found, counts = job.problem.evidence["autopsy"].findings, Counter()
    for lower, upper, count in zip(found.lower, found.time, found.count, strict=True):
        counts[lower, upper] += count
    return counts


@pytest.mark.parametrize(
    ("headers", "labels", "rows"),
    [
        ("month,shipped,2025-02,2025-03,2025-04", MONTHS, CALENDAR),
        ("Ship month,Units sold,Dec-24,Jan-25,Feb-25", "Nov-24,Dec-24,Jan-25", CALENDAR),
        (",Quantity,Dec,Jan,Feb", "November,December,January", CALENDAR),
        ("month,sales,02/2025,03/2025,04/2025", "01/2025,02/2025,03/2025", CALENDAR),
        ("month,sales,202502,202503,202504", "202501,202502,202503", CALENDAR),
        ("date,qty,01/02/2025,01/03/2025,01/04/2025", "01/01/2025,01/02/2025,01/03/2025", CALENDAR),
        ("date,qty,2/1/2025,3/1/2025,4/1/2025", "1/1/2025,2/1/2025,3/1/2025", CALENDAR),
        ("Shipped,Quantity,2025-02-28,2025-03-31,2025-04-30", MONTHS, CALENDAR),
        ("month,shipped,2,3,4", "1,2,3", CALENDAR),
        ("month,shipped,1,2,3", "1,2,3", CALENDAR),
        ("month,shipped,1,2,3", MONTHS, CALENDAR),
        ("month,shipped,2025-01,2025-02,2025-03", MONTHS, CALENDAR),
        ("month,shipped,2025-02,2025-03,2025-04", MONTHS, ("200,2,5,6", "260,0,3,7", "240,0,0,2")),
        ("month,shipped,2025-02,2025-03,2025-04", MONTHS, ("200,2,5,6", "260,-,3,7", "240,-,-,2")),
        ("month,shipped,2025-04,2025-03,2025-02", MONTHS, ("200,6,5,2", "260,7,3,", "240,2,,")),
        ("month,shipped,2025-02,2025-03,2025-04,2025-05", MONTHS, CALENDAR),
        ("month,shipped,1,2,3", MONTHS, IN_SERVICE),
        ("month,shipped,0,1,2", "1,2,3", IN_SERVICE),
        ("lot,shipped,MIS 1,MIS 2,MIS 3", "A,B,C", IN_SERVICE),
        ("lot,shipped,Month 1,Month 2,Month 3", "101,250,307", IN_SERVICE),
        ("Returns of the K2 pump\nmonth,shipped,1 MIS,2 MIS,3 MIS", MONTHS, IN_SERVICE),
        ("month,shipped,Returns,,\n,,2025-02,2025-03,2025-04", MONTHS, CALENDAR),
        ("month,shipped,2025-02,2025-03,2025-04", f"{MONTHS},Total", (*CALENDAR, "700,2,8,15")),
        ("month,shipped,2025-02,2025-03,2025-04", f"{MONTHS},", (*CALENDAR, "700,2,8,15")),
        ("month,shipped,2025-02,2025-03,2025-04", f"{MONTHS},2025-04", (*CALENDAR, "300,,,")),
        (
            "month,shipped,2025-02,2025-03,2025-04,Total returns",
            f"{MONTHS},Total",
            ("200,2,5,6,13", "260,,3,7,10", "240,,,2,2", "700,2,8,15,25"),
        ),
    ],
)
def test_every_layout_gives_the_same_units(chart, headers, labels, rows):
    job = chart(written(headers, labels, rows))
    assert units(job) == UNITS
    assert job.time_unit == "months"
    assert job.unused == []


def test_a_workbook_and_a_dataframe(tmp_path):
    months = [datetime(2025, month, 1) for month in range(1, 5)]
    cells = [[200, 2, 5, 6], [260, None, 3, 7], [240, None, None, 2]]
    frame = pd.DataFrame(cells, months[:3], ["Shipped", *months[1:]])
    frame.to_excel(tmp_path / "chart.xlsx")
    assert units(prepare(frame)) == units(prepare(tmp_path / "chart.xlsx")) == UNITS


@pytest.mark.parametrize(
    ("headers", "labels", "unit", "length"),
    [
        ("2024Q4,2025Q1,2025Q2", "2024Q3,2024Q4,2025Q1", "months", 3),
        ("2022,2023,2024", "2021,2022,2023", "years", 1),
        ("2025-01-13,2025-01-20,2025-01-27", "2025-01-06,2025-01-13,2025-01-20", "weeks", 1),
    ],
)
def test_other_periods(chart, headers, labels, unit, length):
    job = chart(written(f"when,shipped,{headers}", labels, CALENDAR))
    assert job.time_unit == unit
    assert units(job) == {(a * length, b * length): n for (a, b), n in UNITS.items()}


def test_blanks_for_no_returns_in_months_in_service(chart):
    job = chart(written("month,shipped,1,2,3", MONTHS, ("200,2,5,6", "260,3,,", "240,,,")))
    assert units(job) == {(0, 1): 5, (1, 2): 5, (2, 3): 6, (3, 3): 187, (2, 2): 257, (1, 1): 240}


def test_the_likelihood_is_that_of_the_simulated_units():
    """Each unit's life is simulated and entered in a chart. SciPy scores the units one by one."""
    rng, life, months = np.random.default_rng(1), stats.weibull_min(1.7, scale=30), 14
    names = [str(month) for month in pd.period_range("2024-06", periods=months + 1, freq="M")]
    frame, expected = pd.DataFrame(index=names[:-1], columns=["sold", *names[1:]]), 0.0
    for shipment in range(months):
        lives = life.rvs(rng.integers(50, 150), random_state=rng)
        age, ends = months - shipment, np.ceil(lives).astype(int)
        failed = ends[ends <= age]
        expected += np.log(life.cdf(failed) - life.cdf(failed - 1)).sum()
        expected += life.logsf(age) * (ends > age).sum()
        frame.iloc[shipment, 0] = len(lives)
        for end, count in Counter(failed).items():
            frame.iloc[shipment, shipment + end] = count
    problem = prepare(frame).problem
    found = problem.log_likelihood(np.log([[1 / 30]]), np.array([[1.7]]))
    assert found == pytest.approx([expected], rel=1e-10)


def test_the_convention_is_stated(chart):
    assert "enters service at the end of its month" in " ".join(chart(CHART).assumptions)
    same_month = chart(written("month,shipped,2025-01,2025-02,2025-03", MONTHS, CALENDAR))
    assert "enters service at the start of its month" in " ".join(same_month.assumptions)


def test_a_column_of_groups(chart):
    rows = [f"{row},{plant}" for row, plant in zip(CALENDAR, "NSN", strict=True)]
    text = written("month,shipped,2025-02,2025-03,2025-04,plant", MONTHS, rows)
    assert chart(text).unused == ["plant"]
    records = chart(text, by="plant").problem.evidence["autopsy"]
    plants = records.conditions.table()["plant"].to_numpy()
    assert records.findings.count[plants == "S"].sum() == 260


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("240,,,2", "240,1,,2", "row 4: there are returns under '2025-02', before"),
        ("260,,3", "9,,3", "row 3: 10 units were returned, but 'shipped' is 9"),
        ("260,,3", ",,3", "'shipped' is blank"),
        ("260,,3", "260,,1.2%", "give a whole number"),
        ("2025-04\n", "2025-05\n", "'2025-05' is not the month after '2025-03'"),
        ("2025-01,200", "2024-11,200", "row 2: its units were in service before the first"),
        ("2025-01,200", "first,200", "each row needs the month of its shipment"),
        ("240,,,2", "240,,,2\nTotal,701,2,8,15", "'Total' is not the sum"),
        ("2025-04\n2025-01,200,2,5,6", "2025-04,Total\n2025-01,200,2,5,6,6", "not all so far"),
    ],
)
def test_a_faulty_chart_is_refused(chart, old, new, message):
    with pytest.raises(sb.InputError, match=message):
        chart(CHART.replace(old, new))


def test_zeros_for_ages_not_yet_reached_are_refused(chart):
    rows = ("200,2,5,6", "260,3,7,0", "240,2,0,0")
    with pytest.raises(sb.InputError, match="leave those cells blank"):
        chart(written("month,shipped,1,2,3", MONTHS, rows))


def test_an_unknown_header_of_sizes_can_be_named(chart):
    text = CHART.replace("shipped", "Stück")
    with pytest.raises(sb.InputError, match=r"columns=\{'shipped': \.\.\.\}"):
        chart(text)
    assert units(chart(text, columns={"shipped": "Stück"})) == UNITS


def test_months_are_not_taken_for_hours(chart):
    with pytest.raises(sb.InputError, match="is in months, but the rates are per hours"):
        chart(written("month,shipped,1,2,3", "1,2,3", IN_SERVICE), time_unit="hours")
