"""`analyze` and `Analysis`, against conjugate posteriors and quadrature, on simulated data."""

import base64
import io
import re
import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.reporting import verdicts
from tests.cases import PUMPS_FILE, RETURNS_FILE, ROOT
from tests.released.problems import FILES

LIVES = np.ceil(1000 * np.random.default_rng(0).weibull(2.5, 60))
FANS = pd.DataFrame(
    {"hours": LIVES.clip(0, 1100), "status": np.where(LIVES < 1100, "failed", "working")}
)
FAILURES, EXPOSURE = (LIVES < 1100).sum(), FANS["hours"].sum()


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def fans():
    return sb.analyze(FANS, time=500, random_seed=1)


@pytest.fixture(scope="module")
def constant():
    return sb.analyze(FANS, prior=sb.GammaPrior(1, 500), time=[100, 500], random_seed=1)


@pytest.fixture(scope="module")
def on_a_grid():
    """The Weibull posterior under the default prior of docs/priors.md, by quadrature."""
    beta, eta = np.meshgrid(np.geomspace(1, 6, 300), np.geomspace(600, 1700, 300))
    hazard = (1100 / eta) ** beta
    logs = stats.norm.logpdf(np.log(beta), np.log(1.5), 1) + np.log(beta * hazard)
    logs += stats.gamma.logpdf(hazard, 0.5, scale=16)
    life = stats.weibull_min(beta, scale=eta)
    logs += sum(life.logpdf(t) if t < 1100 else life.logsf(1100) for t in LIVES)
    weights = np.exp(logs - logs.max())
    return lambda f: (weights * f(life, beta, eta)).sum() / weights.sum()


def test_one_call_gives_the_weibull_posterior(fans, on_a_grid):
    means = fans.parameters().table()["mean"]
    assert list(means.index) == ["eta[part]", "beta[part]"]
    assert means["eta[part]"] == pytest.approx(on_a_grid(lambda _, b, e: e), rel=0.005)
    assert means["beta[part]"] == pytest.approx(on_a_grid(lambda _, b, e: b), rel=0.015)
    for found, expected in [
        (fans.reliability(), lambda life, *_: life.sf(500)),
        (fans.unreliability(700), lambda life, *_: life.cdf(700)),
        (fans.b_life(10), lambda life, *_: life.ppf(0.1)),
        (fans.mean_life(), lambda life, *_: life.mean()),
    ]:
        assert found.draws.dims == ("draw",)
        assert found.table()["mean"].item() == pytest.approx(on_a_grid(expected), rel=0.015)
    chance = on_a_grid(lambda life, *_: life.ppf(0.1) > 400)
    assert fans.b_life(10).probability(above=400) == pytest.approx(chance, abs=0.03)
    assert fans.weights.to_dict() == {"weibull": 1}
    assert fans.fits["weibull"].system == sb.System("part")


def test_it_prints_the_answer_then_its_assumptions_then_the_checks(fans):
    text = words(fans)
    chance = fans.reliability().table().iloc[0]
    assert text.startswith(
        f"The chance that a unit still works at 500 hours is {chance['mean']:.0%}. Its 95% "
        f"interval is {chance['lower']:.0%} to {chance['upper']:.0%}. The B10 life"
    )
    order = ["MTBF", "scale η", "shape β", "no repair", "Weibull life", "'hours' is read", "passed"]
    assert sorted(order, key=text.index) == order
    assert not re.search(r"\brates?\b|R-hat|diverg|effective draws|chain", text, re.I)
    checks = fans.check()
    assert checks.verdict == "passed"
    found = checks.sampler.verdict, checks.model.verdict, checks.prior.verdict
    assert found == ("agree", "fits", "robust")


def test_a_constant_rate_is_quoted_as_one_and_a_misfit_is_said_beside_the_answer(constant):
    rate = stats.gamma(1 + FAILURES, scale=1 / (500 + EXPOSURE))
    table = constant.parameters().table(prob=0.8).loc["rate[part]"]
    assert list(table) == pytest.approx([rate.mean(), *rate.ppf([0.5, 0.1, 0.9])], rel=0.02)
    assert constant.exact().mean().item() == pytest.approx(rate.mean())
    assert list(constant.reliability().draws["time"]) == [100, 500]
    assert constant.reliability([100]).draws.dims == ("draw",)
    first, *_ = (" ".join(part.split()) for part in str(constant).split("\n\n"))
    assert first.endswith("Do not rely on these figures: the model does not suit the data.")
    for part in ("Failure rate (per hour)", "constant rates, with no wear", "suit the data? No."):
        assert part in words(constant)
    assert constant.check().verdict == "failed"

    survivors, further = (LIVES >= 1100).sum(), 200 * rate.kwds["scale"]
    coming = survivors * (1 - (1 + further) ** -(1 + FAILURES))
    assert constant.forecast(200)["mean"].item() == pytest.approx(coming, rel=0.02)


def test_a_check_that_cannot_tell_is_not_passed():
    result = sb.analyze(RETURNS_FILE, PUMPS_FILE, time=3000, random_seed=1)
    assert result.check().verdict == "incomplete"
    assert "suit the data? Cannot tell." in words(result)
    assert "All three" not in words(result)
    assert "If failed parts are repaired" in words(result)
    lives = result.parameters().table().filter(like="MTTF", axis=0)
    assert list(lives.index) == ["MTTF[controller]"]  # the flood shortens the pumps' lives too

    # A pump's importance with its flood, from the formula of the two-out-of-three system.
    rate = result.idata.posterior["rate"].stack(sample=["chain", "draw"])
    controller, pump, flood = (np.exp(-3000 * rate.sel(rate_name=n).values) for n in rate.rate_name)
    risk = 1 - controller * flood * (3 * pump**2 - 2 * pump**3)
    without_a = 1 - controller * (1 - (1 - pump) ** 2)
    without_c = 1 - controller * flood * (1 - (1 - pump) ** 2)
    found = result.importance(of="component").draws
    assert found.sel(component="A").values == pytest.approx(1 - without_a / risk)
    assert found.sel(component="C").values == pytest.approx(1 - without_c / risk)
    assert result.importance().draws.sel(shock="A").values == pytest.approx(1 - without_c / risk)
    with pytest.raises(sb.InputError, match="no common-cause group"):
        result.importance(of="group")


def test_the_importance_of_a_group():
    pumps = sb.System(sb.series("valve", sb.parallel("A", "B")))
    pumps = pumps.with_common_cause("pump", ["A", "B"])
    result = sb.analyze(None, pumps, prior=sb.GammaPrior(2, 1000), time=50, random_seed=1)
    valve = -np.expm1(-50 * result.parameters().draws.sel(parameter="rate[valve]"))
    expected = 1 - valve / result.unreliability().draws
    assert result.importance(of="group").draws.values.ravel() == pytest.approx(expected.values)


def test_a_tree_keeps_its_own_value_for_a_part_without_a_table(tmp_path):
    (tmp_path / "tree.xml").write_text(
        '<opsa-mef><define-fault-tree name="t"><define-gate name="top"><or>'
        '<basic-event name="valve"/><basic-event name="fan"/></or></define-gate>'
        '<define-basic-event name="valve"><float value="0.25"/></define-basic-event>'
        '<define-basic-event name="fan"><float value="0.9"/></define-basic-event>'
        "</define-fault-tree></opsa-mef>"
    )
    asked = {"mission_time": 100, "prior": {"fan": sb.GammaPrior(1, 500)}, "random_seed": 1}
    result = sb.analyze({"fan": FANS}, tmp_path / "tree.xml", **asked)
    fan = (1 + 100 / (500 + EXPOSURE)) ** -(1 + FAILURES)
    assert result.reliability().table()["mean"].item() == pytest.approx(0.75 * fan, rel=0.003)
    assert "tree's own values for 'valve'" in words(result)
    with pytest.raises(sb.InputError, match="no reliability over time"):
        result.reliability(50)


def test_the_sampler_is_spoken_of_only_when_it_is_in_doubt():
    result = sb.analyze(FANS, family="exponential", draws=15, random_seed=1)
    assert "Do not use these figures" in words(result)
    assert "effective draws" in words(result)
    assert result.check().verdict == "failed"
    with pytest.raises(sb.InputError, match="say at what time"):
        result.reliability()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": -1}, "time"),
        ({"confidence": 5}, "as 0.9 or as 90"),
        ({"b_life": 100}, "between 0 and 100"),
        ({"at": {"celsius": 10}}, "no covariates"),
        ({"draws": 0}, "draws"),
        ({"random_seed": "one"}, "random_seed"),
        ({"famly": "weibull"}, "did you mean 'family'"),
        ({"data": FANS[FANS["status"] == "failed"], "horizon": 10}, "there are none"),
    ],
)
def test_bad_input_is_refused_before_sampling(monkeypatch, options, message):
    monkeypatch.setattr("shockbayes.analysis.fitting.fit", None)
    with pytest.raises(sb.InputError, match=message):
        sb.analyze(**{"data": FANS} | options)


@pytest.mark.slow
def test_an_accelerated_test_answers_for_times_that_suit_the_conditions():
    """Life is 1e8 / volts**4: about 60 to 600 in the test, and a million in use."""
    volts = np.repeat([20, 28, 36], 20)
    test = pd.DataFrame({"minutes": LIVES * 1e5 / volts**4.0, "status": "failed", "volts": volts})
    result = sb.analyze(test, covariates={"volts": "power"}, random_seed=1)
    assert words(result).startswith("There is no single answer")
    assert list(result.parameters().table().index) == ["beta[part]", "effect[part, volts]"]
    with pytest.raises(sb.InputError, match=r"result\.at"):
        result.b_life()
    at_20 = float(re.search(r"volts = 20 (\S+)", words(result))[1])
    assert at_20 == pytest.approx(result.at(volts=20).b_life().quantile(0.5), rel=0.005)

    in_use = result.at(volts=3)
    asked = float(re.search(r"still works at (\S+) minutes", words(in_use))[1].replace(",", ""))
    assert 0.5 < asked / in_use.b_life(50).quantile(0.5) < 2
    assert in_use.b_life(50).probability(above=2e5, below=5e6) > 0.9
    for part in ("beyond the tested volts of 20 to 36", "one shape for all levels of 'volts'"):
        assert part in words(in_use)
    assert in_use.check().sampler is result.check().sampler
    assert (result.check().prior, result.check().verdict) == (None, "incomplete")


def test_a_saved_analysis_is_the_same(fans, tmp_path):
    before = dict(fans.idata.posterior.attrs)
    other = sb.Analysis(fans.model, fans.idata, time=800, confidence=90, b_life=1)
    again = sb.read_analysis(other.save(tmp_path / "fans.nc"))
    assert str(again) == str(other)
    assert all(part in words(again) for part in ("at 800 hours", "90% interval", "B1 life"))
    assert fans.idata.posterior.attrs == before
    assert again.model.named_vars.keys() == fans.model.named_vars.keys()
    assert sb.read_fit(tmp_path / "fans.nc").time_unit == "hours"
    assert sb.check_model(again, random_seed=1).verdict == "fits"

    FANS.to_csv(table := tmp_path / "fans.csv")
    with pytest.raises(sb.InputError, match="left as it is"):
        fans.save(table)


@pytest.mark.parametrize(
    "path",
    [FILES / "autopsy_pymc5.nc", *sorted((ROOT / "tests/fixtures").glob("format_*.nc"))],
    ids=lambda path: path.name,
)
def test_saved_fits_of_every_format_open(path):
    result, saved = sb.read_analysis(path), sb.read_fit(path)
    assert result.system == saved.system
    assert result.parameters().draws.sizes["draw"] == saved.idata.posterior["rate"][..., 0].size
    assert "no repair" in words(result)


@pytest.mark.slow
def test_draws_from_another_sampler(tmp_path):
    model = sb.models.autopsy(sb.System("fan"), records := FANS.rename(columns={"hours": "time"}))
    idata = pm.sample(model=model, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    result = sb.Analysis(model, idata, time=100, time_unit="days")
    assert result.check().sampler.verdict == "agree"
    assert "shockbayes" not in idata.posterior.attrs
    assert list(result.idata.posterior.data_vars) == ["rate"]
    assert str(sb.read_analysis(result.save(tmp_path / "fan.nc"))) == str(result)
    assert "at 100 days" in words(result)
    with pytest.raises(sb.InputError, match="pass the model that was fitted"):
        sb.Analysis(sb.models.autopsy(sb.System("fan"), records, family="weibull"), idata)


def test_modes_that_swap_labels_in_an_older_fit_are_put_in_order():
    pair, truth = sb.System(sb.series("A", "B")), sb.Hazards([0.3, 1], "weibull", [0.6, 6])
    records = pair.simulate_autopsy(truth, 100, rng=0)[["time", "status"]]
    result = sb.analyze(records, pair, random_seed=1)
    old = result.idata.copy()
    del old.posterior.attrs["ordered_by_shape"]
    for name in ("rate", "weibull_shape"):
        values = old.posterior[name].values.copy()
        values[:2] = values[:2, :, ::-1]
        old.posterior[name] = old.posterior[name].copy(data=values)
    again = sb.Analysis(result.model, old)
    assert again.parameters().draws.equals(result.parameters().draws)
    assert "'A' stands for the mode with the smallest shape" in words(again)


def test_a_notebook_shows_one_plot_and_keeps_names_as_text():
    name, figures = "<b>&fan", plt.get_fignums()
    result = sb.analyze(FANS, sb.System(name), family="exponential", random_seed=1)
    page = result._repr_html_()
    [picture] = re.findall(r'<img [^>]*src="data:image/png;base64,([^"]+)"', page)
    assert plt.imread(io.BytesIO(base64.b64decode(picture))).std() > 0.05
    assert page.index("The chance that") < page.index("<img") < page.index("no repair")
    assert name not in page + result.importance(1)._repr_html_()
    assert plt.get_fignums() == figures


def test_the_plots_are_of_this_fit(fans):
    curve = fans.plot.reliability()
    ages, chances = curve.lines[0].get_data()
    assert curve.get_xlabel() == "time (hours)"
    assert chances[-1] == pytest.approx(fans.reliability(ages[-1]).table()["mean"].item())
    coming = fans.plot.forecast(100).lines[0].get_ydata()[-1]
    assert coming == pytest.approx(fans.forecast(100)["mean"].item())
    for name in ("probability", "hazard", "kaplan_meier", "sensitivity", "exact_vs_sampled"):
        assert all(ax.has_data() for ax in getattr(fans.plot, name)())
    assert fans.plot.importance().has_data()
    assert fans.plot.system().texts
    plt.close("all")


def test_times_are_never_given_another_unit(fans):
    assert " h is " in words(sb.Analysis(fans.model, fans.idata, time_unit="h"))
    with pytest.raises(sb.InputError, match="are in 'hours'"):
        sb.Analysis(fans.model, fans.idata, time_unit="days")


def test_a_code_page_without_greek(fans, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert b"Weibull shape beta" in str(fans).encode("cp1252")


def test_a_readers_warning_is_repeated_in_the_answer(monkeypatch):
    from shockbayes.analysis import fitting

    def doubting(*arguments, prepare=fitting.prepare, **options):
        fitting.warn("fans.csv", "mind the column")
        return prepare(*arguments, **options)

    monkeypatch.setattr(fitting, "prepare", doubting)
    with pytest.warns(UserWarning, match="mind the column"):
        result = sb.analyze(FANS, random_seed=1)
    assert "Warning: fans.csv: mind the column" in " ".join(str(result).split("\n\n")[0].split())
    assert result.check().verdict == "incomplete"
    assert "All three" not in words(result)


@pytest.mark.parametrize("failures", [3, 30])
@pytest.mark.slow
def test_failures_at_one_age_give_no_shape(failures):
    table = pd.DataFrame({"hours": [1200, 4000], "status": ["working", "failed"]})
    table["count"] = [3, failures]
    result = sb.analyze(table, random_seed=1)
    assert result.check().model.verdict == "misfit"
    assert "give them the status 'found failed'" in words(result)
    found = sb.analyze(table.replace("failed", "found failed"), time=4000, random_seed=1)
    assert found.check().model.verdict != "misfit"
    assert found.unreliability().quantile(0.5) > 0.5


@pytest.mark.slow
def test_each_level_has_its_own_rate_and_forecast():
    table = FANS.assign(design=np.tile(["old", "new"], 30))
    table.loc[table["design"] == "old", "status"] = "failed"
    result = sb.analyze(table, covariates=["design"], family="exponential", random_seed=1)
    rate = result.at(design="new").parameters().draws.sel(parameter="rate[part]")
    shown = re.search(r"Failure rate \(per hour\).*?design = new (\S+)", words(result))[1]
    assert float(shown) == pytest.approx(rate.median().item(), rel=0.005)
    coming = (table["status"] == "working").sum() * -np.expm1(-100 * rate).mean().item()
    assert result.at(design="new").forecast(100)["mean"].item() == pytest.approx(coming)
    with pytest.raises(sb.InputError, match="no unit in the table still works for design = old"):
        result.at(design="old").forecast(100)


def test_only_a_long_step_shows_progress(capsys, monkeypatch):
    with verdicts.progress("Quick", shown=True):
        pass
    monkeypatch.setattr(verdicts, "_FIRST_NOTICE", 0)
    seen = ""
    with verdicts.progress("Hidden", shown=False), verdicts.progress("Slow", shown=True):
        for _ in range(1000):
            if (seen := seen + capsys.readouterr().err).endswith("\n"):
                break
            time.sleep(0.01)
    assert seen == "Slow ...\n"
