"""Priors in a system file, through a fit, and back from the saved result."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import shockbayes as sb
from shockbayes import saved
from shockbayes.evidence.arguments import autopsy_problem
from tests.cases import ROOT, as_fit
from tests.priors.test_joint import PRIOR, RATE, RECORDS, SHAPE, SHAPES, SYSTEM, WEIBULL

FILE = """format = 1
[structure]
series = ["valve", "pipe", { k = 2, of = ["A", "B", "C"] }]
[common_cause.pump]
members = ["A", "B", "C"]
[family]
valve = "weibull"
pipe = "weibull"
"pump 1 of 3" = "weibull"
[prior]
valve = { median = 0.1, error_factor = 10 }
pipe = { shape = 0.3, rate = 4 }
pump = { total = { shape = 0.5, rate = 2 }, weights = [4, 0.3, 0.2], at = 3 }
[shape_prior]
valve = 2
pipe = { shape = 4, rate = 3 }
"pump 1 of 3" = { median = 1.5, error_factor = 2 }
"""
WHOLE = sb.SharesPrior(
    sb.GammaPrior(2, 5), dict(zip(SYSTEM.rate_names, [1, 2, 3, 0.5, 0.25], strict=True))
)


def read(tmp_path, text):
    (tmp_path / "system.toml").write_text(text)
    return sb.read_system(tmp_path / "system.toml")


def reopened(tmp_path, model):
    fit = as_fit(dict.fromkeys(SYSTEM.rate_names, np.ones((1, 1))))
    saved.describe(fit.posterior, model, [])
    fit.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    return sb.read_fit(tmp_path / "fit.nc")


def test_a_system_file(tmp_path):
    file = read(tmp_path, FILE)
    assert (file.system, file.prior) == (SYSTEM, PRIOR)
    assert (file.family, file.shape_prior) == (WEIBULL["family"], SHAPES)
    head = FILE.partition("[family]")[0]
    whole = "[prior]\ntotal = { shape = 2, rate = 5 }\n[prior.weights]\n"
    whole += "\n".join(f'"{name}" = {weight}' for name, weight in WHOLE.weights.items())
    assert read(tmp_path, head + whole).prior == WHOLE
    beta = read(tmp_path, f'family = "weibull"\nshape_prior = 2\n{head}model = "beta"')
    assert (beta.system.rate_names[2:], beta.shape_prior) == (("pump 1 of 3", "pump 3 of 3"), 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("members", "member", "did you mean 'members'"),
        ("[4, 0.3, 0.2]", "[4, 1]", "needs 3 weights"),
        ('valve = "weibull"', 'valve = "weibul"', "did you mean 'weibull'"),
        ('valve = "weibull"', "", "'valve' are exponential"),
        ("valve = 2", "valve = true", "shape_prior 'valve' must be a table"),
        ("median = 0.1", "mode = 0.1", "unknown key 'mode'"),
    ],
)
def test_faults_in_a_file(tmp_path, old, new, message):
    with pytest.raises(sb.InputError, match=message):
        read(tmp_path, FILE.replace(old, new))


@pytest.mark.parametrize("prior", [PRIOR, WHOLE, None, {"valve": PRIOR["valve"]}], ids=repr)
def test_priors_come_back_whole(tmp_path, prior):
    model = sb.models.autopsy(SYSTEM, RECORDS, prior, **WEIBULL)
    back, used = reopened(tmp_path, model), saved.problem_of(model).prior
    assert back.shape_prior == SHAPES
    if prior in (PRIOR, WHOLE):
        assert back.prior == prior
    again = autopsy_problem(SYSTEM, RECORDS, back.prior, **WEIBULL).prior
    assert again.log_density(np.log(RATE), SHAPE) == used.log_density(np.log(RATE), SHAPE)


def test_each_rate_of_a_saved_shares_prior_has_its_moments(tmp_path):
    model = sb.models.autopsy(SYSTEM, RECORDS, WHOLE)
    back = reopened(tmp_path, model).prior
    drawn = np.exp(saved.problem_of(model).prior.draw(200_000, np.random.default_rng(1))[0])
    each = [back[name] for name in SYSTEM.rate_names]
    assert [share.mean for share in each] == pytest.approx(drawn.mean(axis=0), rel=0.02)
    assert [s.shape**0.5 / s.rate for s in each] == pytest.approx(drawn.std(axis=0), rel=0.04)
    group = reopened(tmp_path, sb.models.autopsy(SYSTEM, RECORDS, PRIOR)).prior
    assert group["pump 2 of 3"].mean == pytest.approx(0.25 * 0.3 / 4.5 / 3)


def test_draws_under_a_shares_prior_match_the_reference():
    case = json.loads((ROOT / "tests/reference/field.json").read_text())["shares_prior"]
    pair = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
    prior = sb.SharesPrior(sb.GammaPrior(*case["total"]), case["weights"])
    model = sb.models.autopsy(pair, pd.DataFrame(case["records"]), prior)
    rate = sb.fit(model, random_seed=1, draws=4000, progressbar=False).posterior["rate"]
    miss = rate.mean(["chain", "draw"]) - xr.DataArray(pd.Series(case["mean"]), dims="rate_name")
    assert (abs(miss) < 0.06 * rate.std(["chain", "draw"])).all()  # four errors at 4,400 effective
