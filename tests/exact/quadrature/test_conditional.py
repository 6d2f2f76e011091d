import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import shockbayes as sb
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.quadrature.conditional import ConditionalGrid
from shockbayes.exact.quadrature.grid import Grid
from shockbayes.exact.routes import MAX_POINTS

SIZE, PRECISION = 4, 10


def ordered(names, common, prior, **options):
    system = sb.System(sb.series(*names), common)
    reports = {name: 4 + i for i, name in enumerate(names)} | dict.fromkeys(common, 30)
    return reports, sb.exact.experts.noisy_totals(
        system, reports, SIZE, prior, precision=PRECISION, ordered=True, **options
    )


def test_six_ordered_parts_against_the_bessel_form():
    shape = 0.5
    reports, posterior = ordered("ABCDEF", {"all": list("ABCDEF")}, sb.GammaPrior(shape, 4))
    u = np.linspace(-20, 4, 24_001)
    rate = np.exp(u)

    def density(name):  # of the log of a total rate, before the ordering
        x = 2 * np.sqrt(reports[name] * PRECISION * rate)
        log = (shape + (SIZE + PRECISION) / 2) * u - 4 * rate - x
        return np.exp(log) * special.kve(SIZE - PRECISION, x)

    def above(values):
        return integrate.cumulative_simpson(values[::-1], dx=u[1] - u[0], initial=0)[::-1]

    def mass(common=1, **own):
        parts = [above(density(name) * own.get(name, 1)) for name in "ABCDEF"]
        return above(density("all") * common * np.prod(parts, axis=0))

    total, mean = mass()[0], posterior.mean().to_series()
    assert_allclose(mean["all"], mass(rate)[0] / total, rtol=1e-8)
    assert_allclose(mean["F"] + mean["all"], mass(F=rate)[0] / total, rtol=1e-8)
    free = np.prod([above(density(name))[0] for name in reports])
    assert_allclose(posterior.order_probability, total / free, rtol=1e-8)
    survives = mass(np.exp(5 * rate), **dict.fromkeys("ABCDEF", np.exp(-rate)))[0]
    assert_allclose(posterior.reliability(1), survives / total, rtol=1e-8)
    at = [17_000, 19_000, 20_000]
    assert_allclose(posterior.marginal("all").sf(rate[at]), mass()[at] / total, rtol=1e-6)


def test_overlapping_shocks_against_the_whole_grid():
    _, posterior = ordered("AB", {"one": ["A", "B"], "two": ["A", "B"]}, sb.GammaPrior(2, 4))
    (ours,) = solution_of(posterior).blocks
    assert isinstance(ours, ConditionalGrid)
    whole = Grid(ours.block, MAX_POINTS)
    error, sd = ours.error + whole.error, np.sqrt(whole.cov.diagonal())
    assert error < 1e-5
    assert_allclose(ours.mean, whole.mean, rtol=error)
    assert_allclose(ours.cov / np.outer(sd, sd), whole.cov / np.outer(sd, sd), atol=error)
    for name in ("B", "two"):
        levels = [0.001, 0.5, 0.999]
        assert_allclose(ours.marginal(name).ppf(levels), whole.marginal(name).ppf(levels), 1e-4)


def test_a_refusal_names_only_cures_that_work():
    with pytest.raises(sb.TooLargeError, match=r"with fit\(\), or raise max_points=.$"):
        ordered("ABCDEF", {"all": list("ABCDEF")}, sb.GammaPrior(2, 4), max_points=1000)
    with pytest.raises(sb.TooLargeError, match=r"with fit\(\).$"):
        ordered("AB", {f"c{i}": ["A", "B"] for i in range(6)}, sb.GammaPrior(2, 4))
