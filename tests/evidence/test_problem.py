"""The twins share their arguments, and a posterior used as a prior is its data."""

import inspect

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.saved import problem_of
from tests.cases import evaluate

PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
TRUTH = sb.Hazards([0.5, 0.4, 0.1], "weibull", 2)
RECORDS = PAIR.simulate_autopsy(TRUTH, 6, rng=1, censor_at=2.5)
PRIOR, WEIBULL = sb.GammaPrior(1, 2), {"family": "weibull", "shape_prior": sb.GammaPrior(4, 3)}
TWINS = [
    (getattr(models, name), getattr(exact, name))
    for models, exact in [(sb.models, sb.exact), (sb.models.experts, sb.exact.experts)]
    for name in models.__all__
    if name != "experts"
]


@pytest.mark.parametrize(("model", "exact"), TWINS, ids=[model.__name__ for model, _ in TWINS])
def test_exact_takes_every_argument_of_its_model(model, exact):
    ours, theirs = (inspect.signature(twin).parameters for twin in (model, exact))
    for name, parameter in ours.items():
        assert (theirs[name].kind, theirs[name].default) == (parameter.kind, parameter.default)
    positional = [name for name, p in ours.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(theirs)[: len(positional)] == positional


def logp(model):
    point = {"rate_log__": np.log([0.3, 0.6, 0.2]), "weibull_shape_log__": np.log([1.5, 2, 0.7])}
    return model.compile_logp(mode="FAST_COMPILE")(point)


def test_earlier_records_take_the_family_of_the_new_model():
    earlier = sb.exact.autopsy(PAIR, RECORDS[:4], PRIOR)
    in_turn = sb.models.autopsy(PAIR, RECORDS[4:], earlier, **WEIBULL)
    assert logp(in_turn) == pytest.approx(logp(sb.models.autopsy(PAIR, RECORDS, PRIOR, **WEIBULL)))
    assert np.isnan(problem_of(in_turn).log_evidence)


def test_earlier_bench_tests_rule_out_a_shape():
    earlier = sb.exact.autopsy(PAIR, RECORDS[:2], PRIOR, counts={"A": 1}, time_on_test={"A": 5})
    with pytest.raises(sb.InputError, match="a count in a total time"):
        sb.models.autopsy(PAIR, RECORDS[4:], earlier, **WEIBULL)
    assert "weibull_shape" in sb.models.autopsy(PAIR, RECORDS[4:], earlier, family={"B": "weibull"})


def test_jeffreys_with_counts_says_what_is_wrong():
    survivor, time = (
        pd.DataFrame({"time": [1.0], "status": "working"}),
        dict.fromkeys(PAIR.shocks, 9),
    )
    with pytest.raises(sb.InputError, match="is for load sharing"):
        sb.models.autopsy(
            PAIR, survivor, "jeffreys", counts=dict.fromkeys(time, 2), time_on_test=time
        )


def test_the_likelihood_at_many_points():
    problem = autopsy_problem(PAIR, RECORDS, PRIOR, **WEIBULL)
    log_rate, shape = problem.prior.draw(3, np.random.default_rng(1))
    each = (sb.Hazards(np.exp(r), "weibull", k) for r, k in zip(log_rate, shape, strict=True))
    expected = [evaluate(sb.likelihoods.autopsy_logp(PAIR, RECORDS, h)).sum() for h in each]
    assert problem.log_likelihood(log_rate, shape) == pytest.approx(expected)


def test_a_twins_mission_time_is_its_default_time():
    arguments = sb.System("A"), pd.DataFrame({"A": {"only": 30.0}}), sb.GammaPrior(2, 10)
    assert sb.exact.experts.pooled(*arguments, mission_time=10).reliability() == pytest.approx(0.64)
    with pytest.raises(sb.InputError, match="give the time t"):
        sb.exact.experts.pooled(*arguments).reliability()
