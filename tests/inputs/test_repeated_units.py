"""Several rows for one unit are never read as several units. All tables here are made up."""

import warnings

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from tests.cases import public_data

PART, PRIOR = sb.System("part"), sb.GammaPrior(1, 1000)
LOG = pd.DataFrame(
    {
        "serial": ["P1"] * 3 + ["P2"] * 2 + ["P3"] + ["P4"] * 4,
        "time": [270, 350, 1000, 620, 1000, 1000, 90, 710, 880, 1000],
        "status": [1, 1, 0, 1, 0, 0, 1, 1, 1, 0],
    }
)
SNAPSHOTS = pd.DataFrame(
    [
        (f"2025-03-0{day + 1}", f"D{drive}", age + 24 * day, int(day == last))
        for day in range(6)
        for drive, (age, last) in enumerate([(8024, 9), (5724, 3), (1924, 9), (4224, 4), (324, 9)])
        if day <= last
    ],
    columns=["date", "serial", "time", "status"],
)


def rate(table):
    return sb.exact.autopsy(PART, table, PRIOR).mean().item()


def with_entries(table):
    return table.assign(entry=table.groupby("serial")["time"].shift(fill_value=0))


def repair_log(units, rng):
    rows = []
    for unit, end in enumerate(rng.uniform(500, 1000, units)):
        rows += [(unit, time, 1) for time in rng.uniform(0, end, rng.poisson(1.5))]
        rows += [(unit, end, 0)]
    return pd.DataFrame(rows, columns=["Anlage", "time", "status"]).sample(frac=1, random_state=rng)


@pytest.mark.parametrize("header", ["serial", "S/N", "Engine Number", "unit_id", "id", "pump"])
@pytest.mark.parametrize("table", [LOG, SNAPSHOTS], ids=["log", "snapshots"])
def test_a_header_that_names_units(table, header):
    table = table.rename(columns={"serial": header})
    lives = table.rename(columns={"time": "part", "status": "part_event"})
    for call in [
        lambda: sb.read_autopsy(table, PART),
        lambda: sb.exact.autopsy(PART, table),
        lambda: sb.read_lifetimes(lives, ["part"]),
    ]:
        with pytest.raises(sb.InputError, match=f"'{header}' seems to name units"):
            call()


def test_the_values_under_any_header():
    drives = SNAPSHOTS.rename(columns={"serial": "Platte"})
    for table in repair_log(20, np.random.default_rng(0)), drives, drives.sort_values("Platte"):
        with pytest.raises(sb.InputError, match=r"'(Anlage|Platte)' seems to name units"):
            sb.read_autopsy(table, PART)
    with pytest.warns(UserWarning, match="'Anlage' seems to name units"):
        sb.read_autopsy(LOG.rename(columns={"serial": "Anlage"}), PART)


def test_a_column_of_groups_cannot_be_ignored_and_gets_a_warning():
    table = repair_log(20, np.random.default_rng(1))
    with pytest.warns(UserWarning, match="'Anlage' seems to name units"):
        sb.models.autopsy(PART, table, by="Anlage")


def test_a_number_for_each_repair_does_not_hide_the_repeats():
    with pytest.raises(sb.InputError, match="'serial' seems to name units"):
        sb.read_autopsy(LOG.assign(k=LOG.groupby("serial").cumcount() + 11), PART)


def test_the_remedies():
    entered = sb.read_autopsy(with_entries(LOG), PART, columns={"entry": "entry"})
    assert rate(entered) == pytest.approx((1 + 6) / (1000 + 4000))
    assert rate(LOG.groupby("serial").head(1)) == pytest.approx((1 + 3) / (1000 + 1980))
    apart = sb.read_autopsy(LOG, PART, ignore=["serial"])
    assert rate(apart) == pytest.approx((1 + 6) / (1000 + LOG["time"].sum()))
    overlapping = SNAPSHOTS.assign(entry=SNAPSHOTS.groupby("serial")["time"].transform("min"))
    with pytest.raises(sb.InputError, match="'serial' seems to name units"):
        sb.read_autopsy(overlapping, PART, columns={"entry": "entry"})


def test_labels_that_repeat_for_other_reasons():
    test = pd.DataFrame(
        {
            "specimen no": [1, 2, 3] * 2,
            "celsius": [150] * 3 + [90] * 3,
            "time": [40, 95, 70, 900, 900, 900],
            "status": [1, 1, 1, 0, 0, 0],
        }
    )
    assert len(sb.read_autopsy(test, PART)) == 6
    sb.models.autopsy(PART, test, covariates={"celsius": "arrhenius"})
    unknown = pd.DataFrame({"serial": ["a", "?", "?", None, None], "time": [5, 9, 2, 4, 8]})
    assert len(sb.read_autopsy(unknown.assign(status=1), PART)) == 5
    counted = sb.read_autopsy(pd.DataFrame({"id": [1, 2], "time": [5, 9], "count": [3, 2]}), PART)
    assert rate(counted) == pytest.approx((1 + 5) / (1000 + 33))


def test_groups_of_separate_units_seldom_raise_an_alarm():
    rng, refused, warned = np.random.default_rng(0), 0, 0
    for _ in range(200):
        size, groups = rng.choice([6, 12, 30, 80]), rng.choice([2, 3, 5, 10])
        group = rng.integers(groups, size=size)
        life = rng.exponential(np.exp(rng.normal(0, 0.5, groups))[group])
        end = rng.choice([0.1, 0.7, 3]) * (rng.uniform(0.2, 1, size) if rng.random() < 0.5 else 1)
        table = pd.DataFrame({"time": np.minimum(life, end), "status": life < end})
        table = table.assign(Bauart=[f"g{g}" for g in group])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                sb.read_autopsy(table.sort_values("time") if rng.random() < 0.5 else table, PART)
            except sb.InputError:
                refused += 1
        warned += bool(caught)
    assert refused == 0
    assert warned <= 4


def test_the_valve_seats():
    seats = public_data("field/valve_seat.csv").astype({"Days": float})
    how = {
        "columns": {"time": "Days", "status": "Event"},
        "statuses": {"Replacement": "failed", "End": "working"},
    }
    for header in "Engine Number", "Moteur":
        with pytest.raises(sb.InputError, match=f"'{header}' seems to name units"):
            sb.read_autopsy(seats.rename(columns={"Engine Number": header}), PART, **how)
    first = sb.read_autopsy(seats.sort_values("Days").groupby("Engine Number").head(1), PART, **how)
    assert (len(first), (first["status"] == "failed").sum()) == (41, 24)
