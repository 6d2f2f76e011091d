from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb

SYSTEM = sb.System("A")


@pytest.fixture
def times(save):
    def run(source, **options):
        if isinstance(source, str):
            source = save("start\tend\n" + source.replace(" to ", "\t"))
        return sb.read_autopsy(source, SYSTEM, **{"time_unit": "days"} | options)["time"].tolist()

    return run


@pytest.mark.parametrize(
    ("pattern", "dayfirst"),
    [
        *((p, None) for p in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y")),
        *((p, None) for p in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y")),
        *((p, None) for p in ("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S")),
        ("%d/%m/%y", True),
        ("%m/%d/%y", False),
    ],
)
def test_dates_in_any_spelling(times, pattern, dayfirst):
    rng, unit = np.random.default_rng(0), "s" if "%M" in pattern else "D"
    start, span = rng.integers(1, 10**9 if unit == "s" else 10**4, (2, 100))
    first = pd.Timestamp("1990-01-01") + pd.to_timedelta(start, unit)
    last = first + pd.to_timedelta(span, unit)
    text = "\n".join(first.strftime(pattern) + " to " + last.strftime(pattern))
    assert times(text, dayfirst=dayfirst, time_unit=unit) == span.tolist()


def test_the_order_of_day_and_month_is_proved_or_stated(times):
    text = "01/02/2023 to 01/03/2023"
    assert times(text, dayfirst=True) == [28]
    assert times(text, dayfirst=False) == [1]
    assert times(f"{text}\n01/01/2023 to 13/01/2023") == [28, 12]
    assert times(f"{text}\n01/01/2023 to 01/13/2023") == [1, 12]
    assert times("01/01/2023 to 02/02/2023") == [32]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("min", 1461 * 1440), ("Hours", 1461 * 24), ("week", 1461 / 7), ("months", 48), ("years", 4)],
)
def test_units(times, unit, expected):
    assert times("2020-01-01 to 2024-01-01", time_unit=unit) == [expected]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("01/02/2023 to 01/03/2023", {}, "row 2: start '01/02/2023' could.*dayfirst=True"),
        ("13/01/2023 to 01/14/2023", {}, "day first, but row 2: end '01/14/2023' the month"),
        ("23/01/15 to 24/01/16", {}, "two-digit year"),
        ("01/01/2023 to 13/01/2023", {"dayfirst": False}, "end is '13/01/2023': give a date"),
        ("2023-01-01 to 2023-02-30", {}, "end is '2023-02-30': give a date"),
        ("2023-01-01 to ", {}, "row 2: end is missing"),
        ("45000 to 45100", {}, "start is '45000': give a date"),
        ("2023-01-01 to 2023-01-01", {}, "later than start"),
        ("2023-01-02 to 2023-01-01", {}, "later than start"),
        ("2023-01-01 to 2023-01-02T00:00Z", {}, "time zone"),
        ("2023-01-01 to 2023-01-02", {"time_unit": None}, "time_unit='hours'"),
        ("2023-01-01 to 2023-01-02", {"time_unit": "cycles"}, "'cycles' is none"),
        ("2023-01-01 to 2023-01-02", {"time_unit": "ms"}, "'ms' is none"),
    ],
)
def test_refusals(times, text, options, message):
    with pytest.raises(sb.InputError, match=f"(?s)records.csv.*{message}"):
        times(text, **options)


def test_date_objects_and_summer_time(times):
    days = pd.to_datetime(["2024-03-30", "2024-04-01"])
    assert times(pd.DataFrame({"start": [date(2024, 3, 29)], "end": days[1:]})) == [3]
    oslo = days.tz_localize("Europe/Oslo")
    assert times(pd.DataFrame({"start": oslo[:1], "end": oslo[1:]}), time_unit="h") == [47]
    with pytest.raises(sb.InputError, match="end is missing"):
        times(pd.DataFrame({"start": days, "end": [days[1], pd.NaT]}))


def test_a_time_column_is_used_as_it_is(times):
    frame = pd.DataFrame({"time": [5], "start": "2024-01-01", "end": "2024-01-02", "to": "x"})
    assert times(frame, time_unit="cycles") == [5]
    with pytest.raises(sb.InputError, match="both dates and 'time'"):
        times(frame, columns={"end": "to"})


@pytest.mark.parametrize("dtype", ["m8[s]", "m8[ns]", "category", object])
def test_durations(times, dtype):
    frame = pd.DataFrame({"time": [timedelta(hours=36), timedelta(days=2)]}).astype(dtype)
    assert times(frame) == [1.5, 2]
    with pytest.raises(sb.InputError, match="time_unit="):
        sb.read_autopsy(frame, SYSTEM)
    with pytest.raises(sb.InputError, match="row 5: time is missing"):
        times(frame.reindex([0, 5]))
