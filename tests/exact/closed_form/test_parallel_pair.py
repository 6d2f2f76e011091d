"""Section 3 of Gåsemyr and Natvig: two components in parallel, with a common shock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from tests.cases import REFERENCE, SYSTEMS, gammas, logp

PAIR = SYSTEMS["parallel"]
PRIORS = [
    REFERENCE["parallel_histories"]["prior"],
    {"A": (2, 3), "B": (3.5, 2), "AB": (1.5, 6)},
]


def posterior(prior, *times):
    return sb.exact.autopsy(PAIR, pd.DataFrame({"time": times}), gammas(prior))


def histories(prior, t):
    """p_1 to p_5, read from autopsies of a pair in which each shock leaves a witness dead."""
    structure = sb.from_paths([["x"], ["y"], ["x", "y", "a", "b", "c"]])
    shocks = {"A": ["x", "a"], "B": ["y", "b"], "AB": ["x", "y", "c"]}
    system = sb.System(structure, shocks, {"never": structure.components})
    priors = gammas(prior | {"never": (1, 1e200)})

    def evidence(status, failed):
        table = pd.DataFrame({"time": [t], "status": status, "failed": [list(failed)]})
        return np.exp(sb.exact.autopsy(system, table, priors).log_evidence)

    # One own shock comes last: the other's record of survival, times its own mean hazard.
    last = [
        evidence("working", f) * prior[n][0] / (prior[n][1] + t)
        for n, f in [("A", "yb"), ("B", "xa")]
    ]
    assert sum(last) == pytest.approx(evidence("failed", "xyab"), rel=1e-12, abs=0)
    weights = [*last, *(evidence("failed", f) for f in ("xybc", "xyac", "xyc"))]
    return np.array(weights) / np.exp(posterior(prior, t).log_evidence)


def alphas(prior, t):
    """Equation (3.3)."""
    a, b = np.array(list(prior.values()), float).T
    s, h = (b / (b + t)) ** a, a / (b + t)
    alone = s[2] * s[:2] * (1 - s[1::-1])
    return np.array([*(h[:2] * alone), *(h[2] * alone), h[2] * s.prod()])


def test_equation_3_2():
    x, y, z, t = 0.3, 1.1, 0.4, 0.9
    expected = (
        np.exp(-(x + z) * t) * -np.expm1(-y * t) * (x + z)
        + np.exp(-(y + z) * t) * -np.expm1(-x * t) * (y + z)
        + np.exp(-(x + y + z) * t) * z
    )
    assert_allclose(
        np.exp(logp(PAIR, pd.DataFrame({"time": [t]}), [x, y, z])), expected, rtol=1e-14
    )


def test_the_five_histories():
    case = REFERENCE["parallel_histories"]
    assert_allclose(histories(case["prior"], case["time"]), case["p1_to_p5"], rtol=1e-12)
    weights = alphas(PRIORS[1], 2.5)
    assert_allclose(histories(PRIORS[1], 2.5), weights / weights.sum(), rtol=1e-12)


def test_early_and_late_failures():
    x, y, z = 2 / 3, 3.5 / 2, 1.5 / 6  # p_5 tends to 1, at a slope that the prior means give
    slope = 2 * x * y / z + x + y
    assert histories(PRIORS[1], 1e-9)[4] == pytest.approx(1 - slope * 1e-9, abs=1e-13)
    assert histories(PRIORS[1], 1e8)[0] == pytest.approx(2 / (2 + 1.5), abs=1e-7)


@pytest.mark.parametrize(("prior", "t"), [(PRIORS[0], 1), (PRIORS[1], 2.5)])
def test_equation_3_8(prior, t):
    a, b = np.array(list(prior.values()), float).T
    r = b / (b + t)
    front = (r ** (a + 1) * a / b**2)[:2].prod() * r[2] ** (2 * a[2])
    apart = -(r * (a / b * t - 1 + r**a))[:2].prod()
    together = a[2] * t / (b[2] + t) * (r[0] + r[1] - t * (a / (b + t)).sum())
    expected = front * (apart + together) / alphas(prior, t).sum() ** 2
    assert_allclose(posterior(prior, t).cov().loc["A", "B"], expected, rtol=1e-11)


def test_a_common_shock_can_make_the_covariance_positive():
    assert posterior(PRIORS[0], 1).cov().loc["A", "B"] == pytest.approx(2.4736e-4, abs=5e-9)


@pytest.mark.parametrize("times", [(0.01,), (0.3, 40), (0.2, 1, 2.5, 9)])
def test_stochastic_order_is_kept(times):
    exact, x = posterior(PRIORS[1], *times), np.geomspace(1e-2, 5, 30)
    assert (exact.marginal("B").sf(x) > exact.marginal("A").sf(x)).all()


@pytest.mark.parametrize(("prior", "t"), [(PRIORS[0], 1), (PRIORS[1], 2.5)])
def test_equations_3_5_and_3_7(prior, t):
    a, b = np.array(list(prior.values()), float).T[:, :2]
    r, (p1, p2, p3, p4, p5) = b / (b + t), alphas(prior, t) / alphas(prior, t).sum()
    early, now, late = a / b * (1 - r ** (a + 1)) / (1 - r**a), (a + 1) / (b + t), a / (b + t)
    exact, (u, v, w) = posterior(prior, t), (early - now, now - late, early - late)
    mean = p1 * now[0] + (p2 + p4) * early[0] + (p3 + p5) * late[0]
    cov = -u.prod() * p1 * p2 + v[0] * w[1] * p1 * (p4 + p5) + w[0] * v[1] * p2 * (p3 + p5)
    cov -= w.prod() * (p1 * p4 + p2 * p3 + p3 * p4)
    assert_allclose([exact.mean().loc["A"], exact.cov().loc["A", "B"]], [mean, cov], rtol=1e-10)


def test_the_posterior_after_an_instant_and_after_an_age():
    assert_allclose(posterior(PRIORS[1], 1e-12).mean(), [2 / 3, 3.5 / 2, 2.5 / 6], rtol=1e-10)
    assert_allclose(posterior(PRIORS[1], 1e12).mean(), [0, 3.5 / 2, 0], atol=1e-10)
