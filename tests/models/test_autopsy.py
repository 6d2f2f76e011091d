import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS, logp

POINT = np.array([2e-5, 1e-4, 3e-5])


def density(model, **values):
    return model.compile_logp(jacobian=False, mode="FAST_COMPILE")(values)


def test_the_density_is_prior_times_likelihood():
    model = sb.models.autopsy(
        PUMPS, RETURNS, PUMP_PRIOR, family="weibull", shape_prior=sb.GammaPrior(3, 2)
    )
    shape = np.array([0.8, 1.5, 1])
    a, b = np.array([(p.shape, p.rate) for p in PUMP_PRIOR.values()]).T
    expected = stats.gamma.logpdf(POINT, a, scale=1 / b) + stats.gamma.logpdf(shape, 3, scale=0.5)
    found = density(model, rate_log__=np.log(POINT), weibull_shape_log__=np.log(shape))
    assert_allclose(found, expected.sum() + logp(PUMPS, RETURNS, POINT, shape).sum(), rtol=1e-12)


def test_two_batches_give_the_density_of_one():
    reordered = sb.System(
        sb.series(sb.k_of_n(2, *"ABC"), "controller"), {"flood": ["A", "B"]}, {"pump": list("ABC")}
    )
    first = sb.exact.autopsy(reordered, RETURNS[:10], PUMP_PRIOR)
    models = (
        sb.models.autopsy(PUMPS, RETURNS[10:], first),
        sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR),
    )
    assert_allclose(*(density(model, rate_log__=np.log(POINT)) for model in models), rtol=1e-13)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "did you mean 'weibull'"),
        ({"shape_prior": sb.GammaPrior(1, 1)}, "family='weibull'"),
        ({"records": "returns.csv"}, "read_autopsy"),
        ({"system": PUMPS.structure}, r"System\(structure\)"),
        ({"records": RETURNS[:0], "prior": None}, "give a prior"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sb.InputError, match=message):
        sb.models.autopsy(**{"system": PUMPS, "records": RETURNS, "prior": PUMP_PRIOR} | options)
