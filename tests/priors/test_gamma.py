import pytest
from scipy import stats

import shockbayes as sb


def as_scipy(prior):
    return stats.gamma(prior.shape, scale=1 / prior.rate)


@pytest.mark.parametrize("factor", [1.01, 3, 10, 1000])
def test_from_mean(factor):
    gamma = as_scipy(sb.GammaPrior.from_mean(1e-9, factor))
    assert gamma.mean() / 1e-9 == pytest.approx(1)
    assert gamma.ppf(0.95) / gamma.median() == pytest.approx(factor)


@pytest.mark.parametrize("levels", [(0.05, 0.95), (0.5, 0.99), (1e-6, 0.2)])
def test_from_quantiles(levels):
    gamma = as_scipy(sb.GammaPrior.from_quantiles(2e-7, 5e-4, levels))
    assert gamma.cdf([2e-7, 5e-4]) == pytest.approx(levels, rel=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sb.GammaPrior(0, 1), "shape must be a positive"),
        (lambda: sb.GammaPrior(1, float("nan")), "rate must be a positive"),
        (lambda: sb.GammaPrior("1", 1), "shape must be a positive"),
        (lambda: sb.GammaPrior.from_mean(1, 1), "must exceed 1"),
        (lambda: sb.GammaPrior.from_mean(1, 1e200), "directly"),
        (lambda: sb.GammaPrior.from_quantiles(2, 1), "below upper"),
        (lambda: sb.GammaPrior.from_quantiles(1, 2, (5, 95)), "between 0 and 1"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(sb.InputError, match=message):
        build()
