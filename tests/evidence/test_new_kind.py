"""The kind of data in the contributors' guide works everywhere, with one line in the registry."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import shockbayes as sb
from shockbayes.analysis.job import prepare
from shockbayes.evidence.stored import KINDS
from shockbayes.exact.records import solve
from shockbayes.exact.routes import Route
from tests.cases import ROOT
from tests.test_docs import blocks

PRIOR = sb.GammaPrior(1, 2)
AGES = np.linspace(0.2, 4, 40).round(2)
TRIPPED = np.random.default_rng(0).exponential(2, 40) < AGES  # simulated, at a rate of 0.5
READINGS = pd.DataFrame({"sensor": "A", "age": AGES, "tripped": np.where(TRIPPED, "yes", "no")})
RETURNS = pd.DataFrame({"time": [0.5, 1.5, 3], "failed": ["A", "A", "none"]})
RETURNS["status"] = ["failed", "failed", "working"]


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    names = {"__name__": __name__}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[1], names)
    monkeypatch.setitem(KINDS, "sensor_readings", names["SensorReadings"])


def posterior_mean(of=lambda rate: rate, rows=slice(None), failures=0, exposure=0):
    """By quadrature, under `PRIOR`, for these readings and some exponential lives."""
    ages, tripped = AGES[rows], TRIPPED[rows]

    def density(rate):
        chance = -np.expm1(-rate * ages)
        readings = np.prod(np.where(tripped, chance, 1 - chance))
        return rate**failures * np.exp(-rate * (2 + exposure)) * readings

    def integral(function):
        return integrate.quad(lambda r: function(r) * density(r), 0, 20, epsabs=0, points=[1])[0]

    return integral(of) / integral(lambda rate: 1)


def exact_mean(data, *system, route="auto", **options):
    problem = prepare(data, *system, prior=PRIOR, **options).problem
    return solve(problem, Route(route)).mean()


def test_a_table_is_recognised_by_its_columns_or_named_by_its_kind():
    expected = posterior_mean()
    assert exact_mean(READINGS).item() == pytest.approx(expected)
    assert exact_mean(READINGS, kind="sensor_readings").item() == pytest.approx(expected)
    assert exact_mean(READINGS, route="importance").item() == pytest.approx(expected, rel=0.01)
    renamed = READINGS.rename(columns={"tripped": "alarm"})
    with pytest.raises(sb.InputError, match=r"lacks 'tripped'.*columns=\{'tripped'"):
        prepare(renamed, kind="sensor_readings")
    assert exact_mean(renamed, columns={"tripped": "alarm"}).item() == pytest.approx(expected)


def test_it_is_combined_with_other_tables():
    expected = posterior_mean(failures=2, exposure=5)
    assert exact_mean([READINGS[:9], RETURNS, READINGS[9:]]).item() == pytest.approx(expected)
    renamed = READINGS.rename(columns={"age": "time"})
    mean = exact_mean([renamed, RETURNS], columns={"age": "time"})
    assert mean.item() == pytest.approx(expected)


def test_each_reading_counts_for_its_own_shock():
    both = READINGS.assign(sensor=["A", "b"] * 20)
    mean = exact_mean(both, sb.System(sb.parallel("B", "A"))).to_series()
    halves = {"A": slice(0, None, 2), "B": slice(1, None, 2)}
    assert mean.to_dict() == pytest.approx({k: posterior_mean(rows=v) for k, v in halves.items()})
    job = prepare(READINGS, sb.System(sb.parallel("A", "B")))
    assert job.problem.guessed == ["B"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"age": -AGES}, {}, "row .*age.*positive number"),
        ({"tripped": "perhaps"}, {}, "row .*'perhaps'.*yes or no"),
        ({"sensor": "C"}, {}, "row .*'C'.*name one of 'A'"),
        ({"plant": ["x", "y"] * 20}, {"by": "plant"}, "sensor readings have no covariates"),
        ({}, {"statuses": {"x": "failed"}}, "is read as sensor readings"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(sb.InputError, match=message):
        prepare(READINGS.assign(**change), sb.System("A"), **options)


def test_units_of_time_must_agree():
    hours = READINGS.rename(columns={"age": "age (hours)"})
    assert prepare(hours).time_unit == "hours"
    with pytest.raises(sb.InputError, match="one unit"):
        prepare([hours, RETURNS.rename(columns={"time": "days"})])


@pytest.mark.slow
@pytest.mark.parametrize("others", [[], [RETURNS]], ids=["alone", "with returns"])
def test_it_is_fitted_saved_checked_and_reported(others, tmp_path):
    READINGS.to_csv(tmp_path / "readings.csv", index=False)
    first = sb.analyze([tmp_path / "readings.csv", *others], prior=PRIOR, time=1, random_seed=1)
    result = sb.read_analysis(first.save(tmp_path / "result.nc"))
    lives = {"failures": 2, "exposure": 5} if others else {}
    expected = posterior_mean(lambda rate: np.exp(-rate), **lives)
    assert result.reliability().draws.mean() == pytest.approx(expected, abs=0.01)
    assert result.exact().reliability(1) == pytest.approx(expected)

    checks = result.check()
    assert (checks.sampler.verdict, checks.prior.verdict) == ("agree", "robust")
    assert checks.model.verdict != "misfit"
    assert checks.model.unchecked == ()
    older = checks.model.table.filter(like="older half", axis=0).iloc[0]
    due = posterior_mean(lambda rate: -np.expm1(-rate * AGES[20:]).sum(), **lives)
    assert older["observed"] == TRIPPED[20:].sum()
    assert older["expected"] == pytest.approx(due, rel=0.02)
    assert "the default prior" in checks.prior.table.index.unique("prior")

    assert "Sensor readings: 40 rows." in str(result)
    page = result.report(tmp_path / "report.html").read_text()
    assert "Sensor readings" in page
    assert "tripped" in page


@pytest.mark.slow
def test_its_check_finds_a_misfit():
    worn = READINGS.assign(age=AGES + 10, tripped=np.arange(40) >= 20)
    assert sb.analyze(worn, prior=PRIOR, random_seed=1).check().model.verdict == "misfit"
