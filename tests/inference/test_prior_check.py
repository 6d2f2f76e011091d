import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import as_fit


def test_a_rate_that_the_records_never_see_rests_on_its_prior():
    system = sb.System(sb.series("A", "B", "C"))
    lives = pd.DataFrame({"A": [0.1] * 10, "B": [2.0] + [np.nan] * 9, "C": np.nan})
    prior = sb.GammaPrior(2, 1)
    model = sb.models.marshall_olkin(system, lives, prior)
    after = {
        "A": stats.gamma(12, scale=1 / 2),
        "B": stats.gamma(3, scale=1 / 3),
        "C": stats.gamma(2),
    }
    rng = np.random.default_rng(0)
    idata = as_fit({name: gamma.rvs((4, 1000), rng) for name, gamma in after.items()})
    table = sb.check_prior(model, idata, random_seed=0)

    x = np.linspace(0, 40, 4001)
    moved = [np.ptp(gamma.cdf(x) - stats.gamma(2).cdf(x)) for gamma in after.values()]
    np.testing.assert_allclose(table["moved"], moved, atol=0.05)
    np.testing.assert_allclose(table["prior_sd"], np.sqrt(2), rtol=0.06)
    assert table.index[table["prior_only"]].tolist() == ["rate[C]"]


def test_a_model_without_data_is_refused():
    with pm.Model() as model:
        pm.Normal("x")
    with pytest.raises(sb.InputError, match="no table of records"):
        sb.check_prior(model, None)
