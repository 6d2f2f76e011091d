import numpy as np
import pytest
from scipy import integrate, stats

import shockbayes as sb
from tests.experts.cases import (
    by_expert,
    close,
    conjugate_arguments,
    each,
    gammas,
    panel_of,
    system_of,
)


@each("shock_conjugate")
def test_reference(case):
    given = case["inputs"]
    posterior, time = (
        sb.exact.experts.conjugate(**conjugate_arguments(given)),
        given["mission_time"],
    )
    mean, variance = posterior.mean().values, posterior.std().values ** 2
    assert mean**2 / variance == close(case, "posterior_shape")
    assert mean / variance == close(case, "posterior_rate")
    reliabilities = posterior.component_reliability(time)
    assert reliabilities.values == close(case, "mean_p")
    assert posterior.reliability(time) == close(case, "system_mean")
    if given["p"]:
        density = posterior.reliability_pdf(*given["p"], mission_time=time)
        assert density == close(case, "density_at_p")

    hits = [len({1, 2} & set(shock)) for shock in given["shocks"]]
    product = np.prod((1 + time * np.array(hits) * variance / mean) ** -(mean**2 / variance))
    assert product == close(case, "E_p1p2")


def test_shocks_that_share_a_rate_add_up():
    system = sb.System(sb.parallel("A", "B"), shared_rates={"pump": ["A", "B"]})
    posterior = sb.exact.experts.conjugate(
        system,
        by_expert([[10, 30]], "AB"),
        panel_of([3], [[1]]),
        sb.GammaPrior(2, 5),
        background="shock times",
        counts={"pump": 1},
        time_on_test={"pump": 5},
    )
    assert posterior.mean().item() == pytest.approx((2 + 6 + 1) / (5 + 40 + 5))

    def joint(rate):
        reports = stats.gamma.pdf([10, 30], 3, scale=1 / rate).prod()
        return stats.gamma.pdf(rate, 2, scale=1 / 5) * reports * rate * np.exp(-5 * rate)

    assert np.exp(posterior.log_evidence) == pytest.approx(integrate.quad(joint, 0, 2, epsabs=0)[0])
    with pytest.raises(sb.InputError, match="independent rate"):
        posterior.reliability_pdf(0.5, 0.6, mission_time=1)


@pytest.mark.parametrize("shocks", [[[1, 2, 3], [1, 2]], [[1, 2], [2, 3]]])
def test_density_of_three_reliabilities_has_the_right_margin(shocks):
    shapes = np.array([2, 1.5, 1, 0.7, 1.2])
    three = gammas(system_of([[1], [2], [3], *shocks]), shapes, [2] * 5)
    # With equal rate parameters, shocks that look alike to components 1 and 2 merge into one gamma.
    merged = [2, 1.5, 1.9] if len(shocks[0]) == 3 else [2, 2.7, 0.7]
    two = gammas(system_of(), merged, [2] * 3)
    cuts = [0, 0.3, 0.3 / 0.6, 0.6, 1]
    margin = integrate.tanhsinh(
        lambda p: three.reliability_pdf(0.6, 0.3, p, mission_time=1), cuts[:-1], cuts[1:], rtol=1e-6
    )
    assert margin.integral.sum() == pytest.approx(
        two.reliability_pdf(0.6, 0.3, mission_time=1), 1e-5
    )


def test_density_on_the_diagonal():
    assert (
        gammas(system_of(), [0.5, 0.5, 1], [2] * 3).reliability_pdf(0.5, 0.5, mission_time=1)
        == np.inf
    )
    total = -np.log(0.5)
    by_hand = np.exp(-2 * total) * np.expm1(total) / 0.25
    density = gammas(system_of(), [1] * 3, [1] * 3).reliability_pdf(0.5, [0.5, 2], mission_time=1)
    assert density == pytest.approx([by_hand, 0])
