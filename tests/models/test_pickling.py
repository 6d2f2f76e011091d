import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes.inference.calibration import pack
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS
from tests.experts.cases import arguments_of

LIVES = PUMPS.simulate_lifetimes(dict.fromkeys(PUMPS.rate_names, 1e-3), 5, rng=0)
PAIRS = sb.simulate_freund({"A": 1, "B": 1, "A alone": 2, "B alone": 2}, 12, rng=0)

# Nothing of ours is imported beforehand.
RECEIVER = """
import pickle, sys
answer, models, packed = pickle.load(sys.stdin.buffer)
answers = [answer(model) for model in models]
from shockbayes.inference.calibration import unpack
sys.stdout.buffer.write(pickle.dumps([*answers, answer(*unpack(packed))]))
"""


def test_every_model_works_in_a_new_process():
    def answer(model):
        rv = model.free_RVs[0]
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            logp = model.compile_logp()(model.initial_point(0))
            return logp, getattr(rv.tag, "improper", False) or pm.draw(rv, random_seed=0)

    experts = {name: arguments_of(name) for name in sb.models.experts.__all__}
    pooled = experts["pooled"]
    models = [
        sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR, family="weibull"),
        sb.models.marshall_olkin(PUMPS, LIVES, sb.GammaPrior(0.5, 1)),
        sb.models.freund(PAIRS, "jeffreys"),
        sb.models.demand_tests(PUMPS, sb.BetaPrior(4, 0.5)),
        sb.models.demand_tests(pooled["system"], sb.exact.experts.pooled(**pooled), mission_time=1),
        sb.models.experts.noisy_totals(**experts.pop("noisy_totals"), ordered=True),
        *(getattr(sb.models.experts, name)(**given) for name, given in experts.items()),
    ]
    with pm.Model() as own:
        pm.CustomDist("x", logp=lambda x: -abs(x), random=lambda rng, size: rng.laplace(size=size))
    sent = cloudpickle.dumps((answer, models, pack(own)))
    done = subprocess.run([sys.executable, "-c", RECEIVER], input=sent, capture_output=True)
    assert not done.returncode, done.stderr.decode()
    for model, there in zip([*models, own], pickle.loads(done.stdout), strict=True):
        here = answer(model)
        assert np.isfinite(here[0])
        assert_allclose(np.hstack(there), np.hstack(here))


def test_the_gamma_is_scipys_in_both_back_ends():
    rate = sb.models.autopsy(PUMPS, RETURNS, sb.GammaPrior(0.5, 30))["rate"]
    gamma, value = stats.gamma(0.5, scale=1 / 30), np.array([1e-9, 0.01, 2])
    assert_allclose(pm.logp(rate, value).eval(mode="FAST_COMPILE"), gamma.logpdf(value))
    for mode in ("FAST_COMPILE", "NUMBA"):
        draws = pm.draw(rate, 500, random_seed=0, mode=mode)
        assert stats.kstest(draws.ravel(), gamma.cdf).pvalue > 0.001


def test_a_model_built_in_a_named_block_takes_its_name():
    with pm.Model("plant") as plant:
        part = sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
    assert list(plant.named_vars) == ["plant::rate", "plant::autopsy"]
    assert part["rate"] is plant["rate"]
