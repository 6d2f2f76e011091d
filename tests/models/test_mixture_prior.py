"""A signed gamma mixture as the prior of a PyMC model."""

import numpy as np
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.fitted.fit import resolve
from tests.exact.test_terms import PAIR, PRIOR, RECORDS


@pytest.mark.slow
def test_the_twins_agree_and_the_file_keeps_the_mixture(tmp_path):
    terms = sb.exact.autopsy(PAIR, RECORDS[:2], PRIOR).terms()
    idata = sb.fit(sb.models.autopsy(PAIR, RECORDS[2:], terms), random_seed=1, progressbar=False)
    assert sb.check_draws(idata, sb.exact.autopsy(PAIR, RECORDS, PRIOR)).verdict == "agree"
    assert sb.reliability.diagnose(PAIR, RECORDS[1:], idata)["new"].values.tolist() == [1, 0, 0]

    idata.to_netcdf(tmp_path / "fit.nc")
    saved = sb.read_fit(tmp_path / "fit.nc")
    assert "a mixture of" in saved.prior
    problem, x = resolve(saved.idata).problem, np.array([[0.3, 0.8, 0.1]])
    [factor], point = problem.opinions, (np.log(x), np.ones((1, 3)))
    density = np.exp(problem.prior.log_density(*point) + factor.log_likelihood(point[0])) / x.prod()
    each = stats.gamma.pdf(x, terms["shapes"], scale=1 / terms["rates"]).prod(axis=1)
    assert density.item() == pytest.approx(terms["weights"].values @ each, rel=1e-9)
    with pytest.raises(sb.InputError, match="no one strength or centre"):
        sb.check_sensitivity(saved, t=1)
