import pandas as pd
import pytest

import shockbayes as sb
from tests.cases import PUMPS, ROOT
from tests.experts.cases import panel_of

SYSTEM = sb.System(sb.parallel("A", "B"), {"flood": ["A", "B"]})
PRIOR = sb.GammaPrior(2, 1000)
HEADER = "expert,time,components,probability\n"
ROWS = "Expert 1,1000,A;B,0.67\nExpert 1,1000,A,0.76\nExpert 1,1000,B,0.8\n"
EXPOSURES = [9785.540066991738, 14373.139011071682, 19100.767755761645]


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "answers.csv").write_text(text, encoding)
    return sb.experts.exposures(SYSTEM, path, PRIOR, **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + ROWS, "utf-16"),
        (HEADER + 'Expert 1,"1,000",all,67%\nEXPERT  1,1e3, a ,76 %\nexpert 1,1000,B,.8', "utf-8"),
        (
            "Enquête\n\nExpert;Time;Components;Probability\n"
            'Expert 1;1.000;"B;A";0,67\nExpert 1;1000|0;A+B;0,76\nExpert 1;1 000;B;80,0%\n',
            "cp1252",
        ),
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).T.to_dict("list") == {
        "Expert 1": pytest.approx(EXPOSURES)
    }


def test_a_workbook_with_other_headers(tmp_path):
    table = sb.experts.questions(SYSTEM, 1000, ["Expert 1"]).assign(probability=[0.67, 0.8, 0.76])
    table.rename(columns={"time": "hours"}).to_excel(path := tmp_path / "a.xlsx", index=False)
    with pytest.raises(sb.InputError, match=r"columns=\{'time'"):
        sb.experts.exposures(SYSTEM, path, PRIOR)
    found = sb.experts.exposures(SYSTEM, path, PRIOR, columns={"time": "hours"})
    assert found.to_numpy()[0] == pytest.approx(EXPOSURES)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",500,A,0.9", "row 5: expert is missing"),
        ("Expert 2,500,A,", "row 5: Expert 2: probability is missing"),
        ("Expert 2,500,A,90", "probability is '90': .* such as 95%"),
        ("Expert 2,500 h,A,0.9", "time is '500 h'"),
        ("Expert 2,0,A,0.9", "time is '0'"),
        ("Expert 2,5;6,A,0.9", "one for each of the row's components"),
        ("Expert 2,500,AA,0.9", "did you mean 'A'"),
        ("Expert 2,500,,0.9", "list each component"),
        ("Expert 2,5;6,A;a,0.9", "list each component"),
        ("Expert 1,1000,B;A,0.6", "row 5: Expert 1: this question is also in row 2"),
        ("Expert 1,500,A,0.9", "Expert 1, row 5: add the chance that A and B both still work"),
    ],
)
def test_faults_name_the_row(tmp_path, row, message):
    with pytest.raises(sb.InputError, match=rf"answers\.csv: .*{message}"):
        read(tmp_path, HEADER + ROWS + row)


def test_the_sheet_must_have_the_panels_experts(tmp_path):
    with pytest.raises(sb.InputError, match="nothing is given for 'expert 2'"):
        read(tmp_path, HEADER + ROWS, panel=panel_of([1], [[1], [1]]))
    with pytest.raises(sb.InputError, match="did you mean 'expert 1'"):
        read(tmp_path, HEADER + ROWS.replace("Expert", "Expret"), panel=panel_of([1], [[1]]))
    with pytest.raises(sb.InputError, match="no answers"):
        read(tmp_path, HEADER)


def test_a_blank_sheet_is_filled_in_and_read_back(tmp_path):
    system, path = sb.System("-pompe à eau"), tmp_path / "blank.csv"
    sb.experts.questions(system, [100], ["=lead"], path=path)
    blank = path.read_text("utf-8-sig")
    assert blank.splitlines()[1].startswith("'=lead,100,'-pompe à eau,,What is the chance")
    path.write_text(blank.replace(",,", ",0.9,"), "utf-8")
    with pytest.raises(sb.InputError, match="overwrite=True"):
        sb.experts.questions(system, path=path)
    found = sb.experts.exposures(system, path, sb.GammaPrior(1, 200))
    assert found.loc["=lead"].item() == pytest.approx(700)
    sb.experts.questions(system, path=path, overwrite=True)
    assert pd.read_csv(path)[["expert", "time", "probability"]].isna().all(axis=None)
    for wrong, message in [("a.xlsx", "ends in .csv"), ("absent/a.csv", "cannot be written")]:
        with pytest.raises(sb.InputError, match=message):
            sb.experts.questions(system, path=tmp_path / wrong)


def test_the_example_sheet_is_coherent_although_rounded():
    experts = ["operator", "vendor", "consultant"]
    panel = sb.experts.Panel({"all they know": 4}, dict.fromkeys(experts, ("all they know",)))
    sheet, prior = ROOT / "examples/answers.csv", sb.GammaPrior(1, 10_000)
    found = sb.experts.exposures(PUMPS, sheet, prior, panel=panel, background="shock times")
    assert found.attrs["warnings"] == []
    for row in pd.read_csv(sheet, skiprows=1).itertuples():
        own = found.loc[row.expert]
        pumps = sum(name in "ABC" for name in row.components.split(";"))
        chance = (1 + pumps * row.time / (1e4 + 3 * own["A"])) ** -13
        for name, hit in {"controller": "controller", "flood": "B"}.items():
            chance *= (1 + (hit in row.components) * row.time / (1e4 + own[name])) ** -5
        assert chance == pytest.approx(row.probability, abs=0.005)
