import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.exact.importance import blocks

GROUPS = [[f"{stage}{part}" for part in "ab"] for stage in "vwxyz"]
STAGES = sb.System(
    sb.series(*(sb.parallel(*group) for group in GROUPS)), {group[0][0]: group for group in GROUPS}
)
TABLE = STAGES.simulate_autopsy(dict.fromkeys(STAGES.rate_names, 0.4), 15, rng=0)


def test_independent_stages_against_the_closed_form():
    arguments = STAGES, TABLE, sb.GammaPrior(0.5, 1)
    assert len(blocks.Blocks(autopsy_problem(*arguments)).problems) >= 4
    sampled, true = (sb.exact.autopsy(*arguments, method=m) for m in ("importance", "auto"))
    assert true.error < 1e-5
    assert sampled.accuracy <= 0.01
    assert (abs(sampled.mean() - true.mean()) < 0.03 * true.std()).all()
    assert sampled.log_evidence == pytest.approx(true.log_evidence, abs=3 * sampled.error)
    assert sampled.reliability(0.5) == pytest.approx(true.reliability(0.5), 0.01)


@pytest.mark.parametrize("failures", [0, 3, 200])
def test_blocks_tied_by_a_shares_prior(failures):
    """In a series with known causes, the total stays gamma and the shares Dirichlet."""
    names = [f"c{i:02}" for i in range(14)]
    weights, counts = np.array([1.0] * 12 + [0.3, 0.05]), np.zeros(14, int)
    counts[[0, 1, 13]] = failures // 2, failures // 3, failures - failures // 2 - failures // 3
    failed = [*np.repeat(names, counts), *["none"] * 20]
    status = ["failed"] * failures + ["working"] * 20
    table = pd.DataFrame({"time": 1.0, "status": status, "failed": failed})
    prior = sb.SharesPrior(sb.GammaPrior(0.5, 0.1), dict(zip(names, weights, strict=True)))
    exact = sb.exact.autopsy(sb.System(sb.series(*names)), table, prior, method="importance")

    a, b, alpha = 0.5 + failures, 0.1 + len(table), weights + counts
    mean, whole = a / b * alpha / alpha.sum(), alpha.sum()
    second = a * (a + 1) / b**2 * (np.outer(alpha, alpha) + np.diag(alpha)) / whole / (whole + 1)
    cov = second - np.outer(mean, mean)
    sd = np.sqrt(cov.diagonal())
    assert_allclose(exact.mean() / sd, mean / sd, atol=3 * exact.accuracy)
    assert_allclose(exact.std(), sd, 3 * exact.error)
    assert_allclose(exact.cov()[0, 2] / sd[0] / sd[2], cov[0, 2] / sd[0] / sd[2], atol=0.04)
    assert exact.reliability(5) == pytest.approx((b / (b + 5)) ** a, rel=0.1 if a > 9 else 0.01)


def test_weibull_blocks_against_the_whole(monkeypatch):
    system = sb.System(sb.series(sb.parallel("A", "B"), "C", "D"))
    table = system.simulate_autopsy(dict.fromkeys("ABCD", 1), 15, weibull_shape=2, rng=0)
    prior = sb.SharesPrior(sb.GammaPrior(0.5, 0.2), dict.fromkeys("ABCD", 1), at=1)
    whole = sb.exact.autopsy(system, table, prior, family="weibull")
    monkeypatch.setattr(blocks, "_WHOLE", 0)
    assert blocks.Blocks(autopsy_problem(system, table, prior, family="weibull")).problems
    split = sb.exact.autopsy(system, table, prior, family="weibull")
    assert split.log_evidence == pytest.approx(whole.log_evidence, abs=0.02)
    assert_allclose(split.summary()["50%"], whole.summary()["50%"], 0.03)
