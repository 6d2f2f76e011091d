import numpy as np
import pytest
from scipy import integrate, stats

import shockbayes as sb
from tests.experts.cases import by_expert, cases, close, overlap_arguments, panel_of

CASES = cases("overlap_full_bayes_one_shock")
ERRORS = {
    "totals outside the column space": "contradict one another",
    "no positive solution": "no positive exposures",
}


@pytest.mark.parametrize("case", [case for case in CASES if "error" not in case["expected"]])
def test_reference(case):
    given = case["inputs"]
    posterior = sb.exact.experts.overlap(**overlap_arguments(given))
    assert posterior.mean().item() == close(case, "mean_theta")
    assert posterior.reliability(given["mission_time"]) == close(case, "mean_exp_minus_theta_t")
    # Given the total, the rate is a gamma, so the mean of its inverse is linear in the total.
    marginal = posterior.marginal("1")
    inverse = integrate.quad(lambda x: marginal.pdf(x) / x, 0, 5, epsabs=0, epsrel=1e-10)[0]
    shape = given["shape"] + given["real_count"] + sum(given["block_sizes"])
    assert inverse * (shape - 1) - given["rate"] - given["real_exposure"] == close(
        case, "mean_total"
    )


@pytest.mark.parametrize("case", [case for case in CASES if "error" in case["expected"]])
@pytest.mark.parametrize("layer", ["exact", "models"])
def test_reference_errors(case, layer):
    with pytest.raises(sb.InputError, match=f"{ERRORS[case['expected']['error']]}.*noisy"):
        getattr(sb, layer).experts.overlap(**overlap_arguments(case["inputs"]))


def test_every_overlap_of_three_experts_against_simulation():
    sizes, totals = np.array([2, 1, 3, 1, 2, 1, 2]), np.array([9.0, 10, 11])
    sees = [[1, 4, 5, 7], [2, 4, 6, 7], [3, 5, 6, 7]]
    table, panel = by_expert(totals[:, None], "A"), panel_of(sizes.tolist(), sees)
    posterior = sb.exact.experts.overlap(sb.System("A"), table, panel, sb.GammaPrior(2, 4))

    rng = np.random.default_rng(0)
    rate = rng.gamma(2, 1 / 4, 400_000)
    common = rng.gamma(sizes[3:, None], 1 / rate)
    private = totals[:, None] - np.array([common[np.array(s[1:]) - 4].sum(axis=0) for s in sees])
    weight = stats.gamma.pdf(private, sizes[:3, None], scale=1 / rate).prod(axis=0)
    evidence = np.exp(posterior.log_evidence)
    for values in (weight - evidence, weight * (rate - posterior.mean().item())):
        assert abs(values.mean()) < 4 * stats.sem(values)


def test_a_grid_that_is_too_large():
    with pytest.raises(sb.TooLargeError, match="max_points="):
        sb.exact.experts.overlap(**overlap_arguments(CASES[2]["inputs"]), max_points=10)
