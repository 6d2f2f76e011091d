import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import public_data
from tests.evidence.test_events import by_subsets
from tests.inputs.open_psa.markup import either, tag
from tests.inputs.open_psa.test_fitted import EVENTS, TREE

COUNTS = ["n1", "n2", "n3", "n4"]
ROWS = EVENTS[EVENTS["name"] == "pump"]


@pytest.fixture(scope="module")
def fitted():
    model = sb.models.event_counts(TREE.system, ROWS)
    return model, sb.fit(model, random_seed=1, progressbar=False)


def means(rate):
    own = rate.sel(rate_name=[f"pump {k} of 4" for k in range(1, 5)]).values
    each = [by_subsets(4, range(1, 5), size, own) for size in ROWS["group_size"]]
    return ROWS[["exposure"]].to_numpy() * each


def test_the_twins_agree(fitted):
    assert sb.check_draws(fitted[1], sb.exact.event_counts(TREE.system, ROWS)).verdict == "agree"


def test_pointwise_values_are_poisson(fitted):
    idata, at = fitted[1], {"chain": 1, "draw": 7}
    truth = stats.poisson.logpmf(ROWS[COUNTS], means(idata.posterior["rate"].sel(at))).sum(axis=1)
    np.testing.assert_allclose(idata.log_likelihood["event_counts"].sel(at), truth, rtol=1e-9)


def test_predictive_tables(fitted):
    model, idata = fitted
    table = sb.sample_predictive(model, idata, draws=2000, random_seed=1)
    each = table[COUNTS].groupby("record")
    expected = means(idata.posterior["rate"].mean(["chain", "draw"]))
    assert (abs(each.mean() - expected) <= 4 * each.sem()).all(axis=None)
    assert idata.posterior_predictive["event_counts_n2"].shape == (4, 500, 6)
    sb.exact.event_counts(TREE.system, table.loc[0])


def test_a_saved_fit_is_checked_and_feeds_the_tree(fitted, tmp_path):
    fitted[1].to_netcdf(tmp_path / "fit.nc")
    saved = sb.read_fit(tmp_path / "fit.nc")
    chances = TREE.probabilities_from(saved)
    assert chances["controller"] == TREE.probabilities["controller"]
    assert chances["pump all"].dims == ("chain", "draw")
    table = sb.check_sensitivity(saved, t=72, random_seed=1).table
    assert table.loc["beta factor of pump", "factor"].max() < 1.5  # which the counts do settle
    assert table.loc["beta factor of diesel", "factor"].max() > 1.5


def test_a_covariate_is_poisson_regression():
    events = pd.DataFrame({"exposure": [1e3, 2e3], "count": [400, 3200], "load": [10, 20]})
    posterior = sb.exact.event_counts(sb.System("pump"), events, covariates={"load": "power"})
    rate = sb.Hazards.from_fit(posterior.rvs(4000, rng=1), at={"load": 10}).rate
    assert float(rate.mean()) == pytest.approx(0.4, rel=0.01)
    assert float(rate.std()) == pytest.approx(0.02, rel=0.06)
    with pytest.raises(sb.InputError, match="part of the records themselves"):
        sb.exact.event_counts(sb.System("pump"), events, covariates=["exposure"])


def test_a_fleets_draws_leave_uncounted_events_to_the_tree(tmp_path):
    (tmp_path / "tree.xml").write_text(tag("opsa-mef", either(pump=0.1, operator=0.2)))
    tree = sb.read_open_psa(tmp_path / "tree.xml")
    events = pd.DataFrame({"name": "pump", "exposure": 100, "count": [3, 5], "plant": ["a", "b"]})
    draws = sb.exact.event_counts(tree.system, events, by="plant", accuracy=0.1).rvs(10, rng=1)
    chances = tree.probabilities_from(sb.Hazards.from_fit(draws, at={"plant": "a"}), t=1)
    assert (chances["operator"], chances["pump"].shape) == (0.2, (10,))
    with pytest.raises(sb.InputError, match="at="):
        tree.probabilities_from(draws, t=1)


def test_the_ten_pumps():
    """The BUGS example has gamma rates where these are lognormal, so they differ a little."""
    system, columns = sb.System("pump"), {"exposure": "khours", "count": "failures"}
    events = sb.read_events(public_data("field/pumps.csv"), system, columns=columns)
    mean = sb.exact.event_counts(system, events, by="pump", accuracy=0.03).summary()["mean"]
    ends = mean[["group_rate[pump, 1]", "group_rate[pump, 10]"]]
    np.testing.assert_allclose(ends, [0.0598, 1.9898], rtol=0.1)
