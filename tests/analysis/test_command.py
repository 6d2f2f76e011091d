"""``shockbayes analyze``. The data are simulated."""

import re

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import shockbayes as sb
from shockbayes.cli import main
from tests.cases import PUMPS_FILE, ROOT

SEALS = ROOT / "examples/seals.csv"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_a_table_alone_is_a_whole_job(tmp_path):
    asked = "--confidence", 90, "--b-life", 1, "--time", 3000, "--seed", 1
    result = run("analyze", SEALS, *asked, "--out", tmp_path / "out")
    same = sb.analyze(SEALS, confidence=0.9, b_life=1, time=3000, random_seed=1)
    assert result.stdout.startswith(f"{same}\n\nWritten to ")
    assert str(sb.read_analysis(tmp_path / "out")) == str(same)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"report.html", "posterior.nc", "summary.csv", "reliability.png"}

    summary = pd.read_csv(tmp_path / "out/summary.csv", index_col=[0, 1])
    assert summary["5%"]["life", "B1"] == pytest.approx(same.b_life(1).quantile(0.05))
    assert list(summary.loc["parameter"].index) == ["eta[part]", "beta[part]"]

    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("90% interval") < page.index("<svg") < page.index("What this assumes")
    assert not any(part in page for part in ("Importance", "The system<", ": rate", "Rates"))
    run("report", tmp_path / "out", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text("utf-8") == page


def test_the_readme_shows_the_exact_posteriors_answer():
    columns = {"time": "hours", "status": "state", "count": "qty"}
    seal, codes = sb.System("part"), {"F": "failed", "S": "working"}
    records = sb.read_autopsy(SEALS, seal, columns=columns, statuses=codes)
    draws = sb.exact.autopsy(seal, records, family="weibull").rvs(100_000, rng=0)
    chance, life = 100 * seal.reliability(3000, draws), sb.reliability.b_life(seal, draws)
    exact = [chance.mean(), *chance.quantile([0.025, 0.975]), *life.quantile([0.5, 0.025, 0.975])]

    readme = (ROOT / "README.md").read_text("utf-8")
    shown = " ".join(re.search(r"```output\n(.*?)```", readme, re.S)[1].split())
    figure = r"\d\d\.\d(?=%)|[34],[1-9]\d0"
    values = [float(each.replace(",", "")) for each in re.findall(figure, shown)]
    assert values[:3] == pytest.approx(list(map(float, exact[:3])), abs=0.07)
    assert values[3:] == pytest.approx(list(map(float, exact[3:])), abs=15)
    printed = " ".join(run("analyze", SEALS, "--time", 3000, "--seed", 1).stdout.split())
    assert re.sub(figure, "", printed).startswith(re.sub(figure, "", shown))


def test_a_table_for_each_part(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    system = 'format = 1\nstructure.series = ["A", "B", "C"]\n[prior]\nshape = 1\nrate = 1000'
    (tmp_path / "s.toml").write_text(system)
    (tmp_path / "a.csv").write_text("time,status\n100,failed\n900,working\n")
    (tmp_path / "b.csv").write_text("exposure,count\n4000,9\n")
    run("analyze", "A=a.csv", "B=b.csv", "--system", "s.toml", "--seed", 1, "--out", "out")
    found = sb.read_analysis("out").parameters().quantile(0.5)
    expected = stats.gamma([2, 10, 1], scale=[1 / 2000, 1 / 5000, 1 / 1000]).median()
    assert found.filter(like="rate").values == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give a table"),
        ((PUMPS_FILE, SEALS), "give it as --system"),
        ((SEALS, f"A={SEALS}"), "every table as NAME=FILE"),
        ((SEALS, "--confidence", 100), "less than 100%"),
        ((SEALS, "--at", "load=1"), "leave out --at."),
    ],
)
def test_bad_input_gets_one_error(arguments, message):
    result = run("analyze", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
