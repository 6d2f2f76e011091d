"""The labels of groups and levels, and the scale of temperatures. All tables are made up."""

from unicodedata import normalize

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.evidence.stored import read_problem, stored_names, write_problem
from shockbayes.inputs.table import STORED

PART = sb.System("part")
HOT = {"temp": "arrhenius"}


def frame(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"time": 10.0 * np.arange(1, size + 1), "status": "failed", **columns})


@pytest.fixture
def read(tmp_path):
    def read(*labels):
        frame(lot=labels).to_csv(tmp_path / "lots.csv", index=False)
        return sb.read_autopsy(tmp_path / "lots.csv", PART)

    return read


def labels_of(table, **how):
    problem = autopsy_problem(PART, table, **(how or {"by": "lot"}))
    assert not problem.unused
    return problem.batches[0].conditions.table()["lot"].tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ("1.1", "1.10", "1.2", "1.1"),
        ("007", "012", "007"),
        ("7", "007"),
        ("NA", "EU"),
        ("2.50", "3"),
    ],
)
def test_labels_are_as_written(read, labels):
    table = read(*labels)
    assert labels_of(table) == labels_of(table, covariates={"lot": "levels"}) == list(labels)
    assert labels_of(table[::-1].reset_index(drop=True)) == list(labels[::-1])
    assert labels_of(sb.read_autopsy(table, PART)) == list(labels)


def test_the_same_column_is_numeric_as_a_covariate(read):
    table = read("1.1", "1.10", "002")
    assert table["lot"].tolist() == labels_of(table, covariates=["lot"]) == [1.1, 1.1, 2]
    assert labels_of(table.assign(lot=[1.1, 1.1, 5])) == ["1.1", "1.10", "5"]
    assert labels_of(read("1.0", "2.0", "2")) == ["1", "2", "2"]


def test_a_blank_is_still_no_label(read):
    for labels in ("1", "2", "NA"), ("a", "b", "nan"):
        with pytest.raises(sb.InputError, match="fill it in"):
            labels_of(read(*labels))


def test_spellings_of_one_label():
    composed, decomposed = (normalize(form, "Créteil") for form in ("NFC", "NFD"))
    assert labels_of(frame(lot=[composed, decomposed, "Lyon"])) == [composed, composed, "Lyon"]
    with pytest.warns(UserWarning, match="'north', 'North' under 'lot' are taken as one"):
        problem = autopsy_problem(PART, frame(lot=["North", "north", "north", "south"]), by="lot")
    assert problem.prior.regression.groups == ("north", "south")
    assert "'north', 'North'" in problem.assumptions[0]


def test_spellings_across_tables(read):
    events = pd.DataFrame({"exposure": [9, 9], "count": [1, 2]})
    for table, theirs in (read("north", "south"), ["South", "west"]), (read("03", "07"), [7, 8]):
        with pytest.warns(UserWarning, match="in another are taken as one label"):
            problem = autopsy_problem(PART, table, by="lot", events=events.assign(lot=theirs))
        counts = problem.evidence["event_counts"].conditions.table()
        assert problem.prior.regression.members(counts).tolist() == [1, 2]
    with pytest.warns(UserWarning, match="in another are taken as two labels"):
        autopsy_problem(PART, read("1.10", "2"), by="lot", events=events.assign(lot=[1.1, 2]))


def test_a_label_in_at(read):
    regression = autopsy_problem(
        PART, read("1.1", "1.10", "007", "2.50"), by="lot"
    ).prior.regression
    for asked, label in ("1.10", "1.10"), ("1.1", "1.1"), (7, "007"), (2.5, "2.50"):
        assert regression.checked({"lot": asked}) == {"lot": label}
    with pytest.raises(sb.InputError, match="give the label as text"):
        regression.checked({"lot": 1.10})
    with pytest.raises(sb.InputError, match="saw no such level"):
        regression.members({"lot": ["2.500"]})


def test_kelvin():
    celsius = np.array([10.0, 40, 60, 80])
    for zero in 273, 273.15, 273.2:
        with pytest.raises(sb.InputError, match=r"'temp' runs from 283.*subtract 273.15"):
            autopsy_problem(PART, frame(temp=celsius + zero), covariates=HOT)
    with pytest.warns(UserWarning, match="looks like kelvin"):
        autopsy_problem(PART, frame(temp=[300, 350, 400]), covariates=HOT)
    for header, values in [
        ("temp", celsius),
        ("temp", [190, 220, 240, 260]),
        ("temp", [550, 650]),
        ("temp (°C)", [283, 313]),
        ("celsius", [300, 350]),
    ]:
        problem = autopsy_problem(PART, frame(**{header: values}), covariates={header: "arrhenius"})
        assert problem.prior.regression.covariates[0].tested == (min(values), max(values))


def reopened(problem):
    (name, batch), content = *problem.evidence.items(), write_problem(problem, "")
    table, variables = batch.stored(), content["evidence"][name]["observed"]
    seen = {variables[column]: xr.DataArray(table[column].to_numpy()) for column in table}
    return read_problem(content, problem.prior, seen).batches[0].stored()


def test_a_stored_table_is_read_as_it_was_fitted():
    table = frame(temp=[283, 313, 333], lot=["north", "North", "north"])
    table.attrs[STORED] = True  # which reads it as version 0.2 did
    stored = reopened(autopsy_problem(PART, table, covariates=HOT, by="lot"))
    assert stored["lot"].tolist() == ["north", "North", "north"]


def test_columns_whose_stored_names_would_be_the_same():
    assert stored_names("t", ["P/1", "Q"]) == {"P/1": "t_P_1", "Q": "t_Q"}
    columns = ["P/1", "P_1", "P_1_2", "P/1/2", "P/1_2"]
    names = stored_names("t", columns)
    assert (len(set(names.values())), names["P_1"], names["P_1_2"]) == (5, "t_P_1", "t_P_1_2")
    table = frame(**{"P/1": [1, 2, 4], "P_1": [5, 3, 9]})
    problem = autopsy_problem(PART, table, covariates=["P/1", "P_1"])
    assert reopened(problem)[["P/1", "P_1"]].to_numpy().T.tolist() == [[1, 2, 4], [5, 3, 9]]
