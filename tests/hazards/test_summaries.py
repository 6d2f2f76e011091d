"""No summary of a posterior's rates is taken for constant rates unless they are constant."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb

SEAL = sb.System("seal")
LIVES = pd.DataFrame({"time": 1000 * stats.weibull_min(3.5).ppf((np.arange(20) + 0.5) / 20)})
OPTIONS = {
    "weibull": {"family": "weibull"},
    "known shape": {"family": "weibull", "shape_prior": 3.5},
    "lognormal": {"family": "lognormal"},
    "limited": {"limited": "seal"},
}
SUMMARIES = {
    "mean": lambda exact: exact.mean(),
    "scaled mean": lambda exact: 2 * exact.mean(),
    "mean by name": lambda exact: {"seal": exact.mean().sel(rate_name="seal")},
    "mean as a Dataset": lambda exact: exact.mean().to_dataset(),
    "mean in Hazards": lambda exact: sb.Hazards(exact.mean()),
    "column of the summary": lambda exact: exact.summary()["mean"],
    "median in the summary": lambda exact: exact.summary().loc[["seal"], "50%"],
    "mean of draws": lambda exact: exact.rvs(50, rng=0).mean("draw"),
    "median of draws": lambda exact: exact.rvs(50, rng=0).median("draw"),
    "quantiles of draws": lambda exact: exact.rvs(50, rng=0).quantile([0.1, 0.9], "draw"),
    "draws without coordinates": lambda exact: exact.rvs(50, rng=0).reset_coords(drop=True),
}


@cache
def posterior(name):
    return sb.exact.autopsy(SEAL, LIVES, **OPTIONS[name])


@pytest.mark.parametrize("summary", SUMMARIES)
@pytest.mark.parametrize("name", OPTIONS)
def test_rates_without_their_shapes_are_refused(name, summary):
    with pytest.raises(sb.InputError, match=r"would be misread alone.*\.rvs\(4000\)"):
        SEAL.reliability(300, SUMMARIES[summary](posterior(name)))


def test_the_remedies_give_the_weibulls_reliability():
    exact = posterior("known shape")
    # With a known shape, rate ** shape is gamma: the prior's half failure matters little.
    expected = (1 + 300**3.5 / (LIVES["time"] ** 3.5).sum()) ** -20
    for found in (
        exact.reliability(300),
        SEAL.reliability(300, exact.rvs(4000, rng=0)).mean(),
        SEAL.reliability(300, exact.mean(), weibull_shape=3.5),
        SEAL.reliability(300, exact.summary()["mean"], weibull_shape=3.5),
    ):
        assert 1 - float(found) == pytest.approx(1 - expected, rel=0.05)
    constant = np.exp(-300 * exact.mean().item())
    assert SEAL.reliability(300, exact.mean(), weibull_shape=1) == pytest.approx(constant)


def test_a_lognormals_rates_can_be_used_on_purpose():
    exact = posterior("lognormal")
    with pytest.raises(sb.InputError, match="lognormal_shape"):
        SEAL.reliability(300, exact.mean(), weibull_shape=2)
    rate, column = exact.mean().item(), exact.summary().loc[["seal"], "mean"]
    found = SEAL.reliability(300, sb.Hazards(exact.mean(), "lognormal", 2))
    assert found == pytest.approx(stats.lognorm.sf(300, 1 / 2, scale=1 / rate))
    for plain in exact.mean().drop_attrs(), column.to_dict():
        assert SEAL.reliability(300, plain) == pytest.approx(np.exp(-300 * rate))


def test_rates_that_depend_on_conditions_need_them():
    test = pd.DataFrame({"time": [900, 700, 90, 110], "volts": [10, 10, 20, 20]})
    exact = sb.exact.autopsy(SEAL, test, covariates={"volts": "power"})
    for rates in exact.mean(), exact.summary().loc[["seal"], "mean"]:
        with pytest.raises(sb.InputError, match="volts"):
            SEAL.reliability(100, rates)
    in_use = exact.at({"volts": 12}).mean()
    assert SEAL.reliability(100, in_use) == pytest.approx(np.exp(-100 * in_use.item()))


def test_the_constant_rates_of_a_mixed_posterior_serve_alone():
    device = sb.System(sb.series("seal", "surge"))
    records = LIVES.assign(failed=["surge"] * 4 + ["seal"] * 16)
    mean = sb.exact.autopsy(device, records, family={"seal": "weibull"}).mean()
    surge = mean.sel(rate_name=["surge"])
    assert sb.System("surge").reliability(300, surge) == pytest.approx(np.exp(-300 * surge.item()))
    for system, rates in [(device, mean), (SEAL, mean.sel(rate_name=["seal"]))]:
        with pytest.raises(sb.InputError, match="weibull_shape"):
            system.reliability(300, rates)


@pytest.mark.parametrize(
    "call",
    [
        lambda rates: sb.reliability.curve(SEAL, [300], rates),
        lambda rates: sb.reliability.importance(SEAL, 300, rates),
        lambda rates: sb.reliability.forecast(SEAL, rates, ages=[0], horizon=300),
        lambda rates: SEAL.simulate_autopsy(rates, 5, rng=0),
    ],
)
def test_every_reader_of_rates_refuses(call):
    with pytest.raises(sb.InputError, match="would be misread alone"):
        call(posterior("weibull").mean())
