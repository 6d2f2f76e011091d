"""One Weibull fit with a covariate and a fleet, through everything that reads a fit."""

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import weibull_min

import shockbayes as sb
from shockbayes._compat import get_group
from shockbayes.fitted.fit import resolve
from shockbayes.fitted.points import log_prior
from shockbayes.saved import whole_problem

PART = sb.System("part")
VOLTS, PLANT = np.resize([10.0, 20, 40], 30), np.repeat(["north", "east", "west"], 10)
TABLE = PART.simulate_autopsy(
    sb.Hazards({"part": VOLTS / 20}, "weibull", 2), 30, rng=0, censor_at=1.5
).assign(volts=VOLTS, plant=PLANT, count=np.resize([1, 2], 30))
HOW = {
    "prior": sb.GammaPrior(2, 3),
    "family": "weibull",
    "shape_prior": sb.LogNormalPrior(2, 1.5),
    "covariates": {"volts": "power"},
    "by": "plant",
}
AT = {"volts": 15, "plant": "east"}


@pytest.fixture(scope="module")
def model():
    return cloudpickle.loads(cloudpickle.dumps(sb.models.autopsy(PART, TABLE, **HOW)))


@pytest.fixture(scope="module")
def idata(model):
    return sb.fit(model, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def saved(idata, tmp_path_factory):
    idata.to_netcdf(path := tmp_path_factory.mktemp("effects") / "fit.nc")
    return sb.read_fit(path)


@pytest.mark.slow
def test_the_twins_agree(idata):
    check = sb.check_draws(idata, sb.exact.autopsy(PART, TABLE, **HOW))
    assert check.verdict == "agree"
    assert {"effect[part, volts]", "spread[part]"} < set(check.table.index.levels[0])
    with pytest.raises(sb.InputError, match="differ in their covariates"):
        sb.check_draws(idata, sb.exact.autopsy(PART, TABLE, **HOW | {"by": None}))


@pytest.mark.slow
def test_each_record_is_scored_under_its_own_conditions(idata):
    draw, right = get_group(idata, "posterior").isel(chain=1, draw=7), []
    for row in TABLE.itertuples():
        own = sb.Hazards.from_fit(draw, at={"volts": row.volts, "plant": row.plant})
        life = weibull_min(own.shape.item(), scale=1 / own.rate.item())
        right += [(life.logpdf if row.status == "failed" else life.logsf)(row.time)] * row.count
    assert_allclose(idata.log_likelihood["autopsy"][1, 7], right)


@pytest.mark.slow
def test_predictive_records_keep_their_conditions(model, idata):
    table = sb.sample_predictive(model, idata, draws=400, random_seed=1)
    assert list(table.loc[3, "volts"]) == list(VOLTS.repeat(TABLE["count"]))
    for (volts, plant), lives in table.groupby(["volts", "plant"])["time"]:
        hazards = sb.Hazards.from_fit(idata, at={"volts": volts, "plant": plant})
        assert_allclose(PART.reliability(lives.median(), hazards).mean(), 0.5, atol=0.05)
    other = sb.models.autopsy(PART, TABLE.assign(volts=2 * VOLTS), **HOW)
    with pytest.raises(sb.InputError, match="differ in their covariates"):
        sb.sample_predictive(other, idata)


@pytest.mark.slow
def test_a_saved_fit_is_whole(idata, saved):
    kept = resolve(saved.idata).problem.evidence["autopsy"].full_table()
    units = TABLE.loc[TABLE.index.repeat(TABLE["count"]), ["time", "volts", "plant"]]
    assert kept[list(units)].values.tolist() == units.values.tolist()
    for at in (AT, AT | {"plant": None}):
        assert_allclose(*(sb.Hazards.from_fit(fit, at=at).rate for fit in (idata, saved)))
    draws = get_group(saved.idata, "posterior")
    for rates in (saved, draws["rate"], draws["group_rate"]):
        with pytest.raises(sb.InputError, match=r"\(at=\)"):
            PART.reliability(1, rates)
    with pytest.raises(sb.InputError, match="do not say how"):
        PART.reliability(1, draws.drop_attrs())


@pytest.mark.slow
def test_sensitivity_is_judged_at_the_conditions(model, idata, saved):
    with pytest.raises(sb.InputError, match=r"check_sensitivity\(.*at="):
        sb.check_sensitivity(model, idata, t=0.5)
    table = sb.check_sensitivity(saved, t=0.5, at=AT, random_seed=1).table.droplevel("quantity")
    risk = PART.unreliability(0.5, sb.Hazards.from_fit(idata, at=AT))
    assert_allclose(table.loc["as fitted", "median"], risk.median(), 1e-3)
    new = sb.check_sensitivity(model, idata, t=0.5, at=AT | {"plant": None}, random_seed=1)
    upper = new.table["upper"].droplevel("quantity")
    half, twice = (upper[f"a prior on the spread {times} as wide"] for times in ("half", "twice"))
    assert half < upper["as fitted"] < twice
    assert "a prior on the effects 3 times as weak" in upper


@pytest.mark.slow
def test_calibration(model):
    options = {"draws": 300, "tune": 150, "random_seed": 0, "progressbar": False}
    assert sb.calibrate(model, 50, censor_at=1.5, **options).verdict == "agree"


@pytest.mark.slow
def test_life_against_stress(idata, saved):
    ax = sb.plots.life_stress(saved, at=AT | {"volts": 5})
    lines = {line.get_label(): pd.Series(*line.get_data()[::-1]) for line in ax.lines}
    b10 = sb.reliability.b_life(PART, sb.Hazards.from_fit(idata, at=AT | {"volts": 5}))
    assert_allclose(lines["B10"].loc[5.0], b10.median(), 0.05)
    east = TABLE.query("plant == 'east' and status == 'failed'")
    assert set(lines["failed"]) == set(east["time"])
    with pytest.raises(sb.InputError, match="nothing is given for 'plant'"):
        sb.plots.life_stress(saved)


def test_the_density_with_mixed_families_and_an_earlier_batch_in_another_order():
    first, second = (sb.System(sb.series(*names)) for names in ("AB", "BA"))
    table = first.simulate_lifetimes({"A": 1, "B": 2}, 30, rng=0, censor_at=1)
    table = table.assign(volts=VOLTS, plant=PLANT)
    how = {"family": {"A": "lognormal"}, "limited": "B", "covariates": "volts", "by": "plant"}
    earlier = sb.exact.marshall_olkin(first, table[:20], accuracy=0.1, **how)
    model = sb.models.marshall_olkin(second, table[20:], earlier, **how)
    problem, rng = whole_problem(model), np.random.default_rng(0)
    names = ["rate", "lognormal_shape", "fraction", "effect", "spread", "group_effect"]
    outputs = [model.logp(jacobian=False), *model.replace_rvs_by_values([model[n] for n in names])]
    function, gaps = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE"), []
    start = model.initial_point()
    for _ in range(2):
        point = {name: rng.normal(size=x.shape) / 2 for name, x in start.items()}
        logp, rate, [shape], [fraction], effect, spread, own = function(point)
        at = np.log([rate]), np.array([[1, shape, 1 / fraction - 1, 0]])
        at += (np.column_stack([effect, spread, own])[None],)
        of_logs = log_prior(problem.prior, *at) + problem.log_likelihood(*at)
        gaps.append(logp - of_logs + np.log([*rate, shape, *spread, fraction, 1 - fraction]).sum())
    assert_allclose(gaps, 0, atol=1e-6)
