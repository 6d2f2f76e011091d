import numpy as np
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.inference import compiled
from shockbayes.inference.density import Direct
from shockbayes.numerics.quadrature import discrete_rules
from tests.cases import logp

VOTE = sb.System(sb.k_of_n(2, "A", "B", "C"), {"all": ["A", "B", "C"]})
RATES = {"A": 0.5, "B": 1, "C": 0.3, "all": 0.1}
TABLE = VOTE.simulate_autopsy(RATES, 5000, rng=0, censor_at=2)


def test_each_groups_rule_has_its_moments():
    rng = np.random.default_rng(0)
    points = np.concatenate([rng.gamma(2, size=500), np.tile([1.0, 2.5], 20), np.full(9, 4.0)])
    masses, group = rng.uniform(size=len(points)), np.repeat(range(3), [500, 40, 9])
    nodes, weights = discrete_rules(points, masses, group, 5)
    for power in range(10):
        expected = np.bincount(group, masses * points**power)
        assert_allclose((weights * nodes**power).sum(axis=1), expected, rtol=1e-9)


def field_table():
    """With late entry, counts and inspections."""
    table = TABLE.assign(entry=TABLE["time"] * np.linspace(0, 0.5, len(TABLE)), count=2)
    inspected = (table.index % 50 == 0) & (table["status"] == "failed")
    table["lower"] = np.where(inspected, 0.9 * table["time"], np.nan)
    table.loc[inspected, "status"] = "found failed"
    return sb.read_autopsy(table, VOTE, columns={"entry": "entry", "lower": "lower"}, expand=False)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_finer_rules_close_in_on_the_full_sum(family):
    direct = Direct.of(model := sb.models.autopsy(VOTE, field_table(), family=family))
    points = np.array([direct.start(seed) for seed in range(5)])
    *few, full = (direct.density(each).at(points)[0] for each in compiled.compressions(model))
    errors = [np.ptp(each - full) for each in few]
    assert errors[0] > 1e-6 > errors[-1]


@pytest.mark.slow
@pytest.mark.parametrize("orders", [(1, 2, 32), (1,)], ids=["refined", "given up"])
@pytest.mark.parametrize("early", [True, False], ids=["at the mode", "on the draws"])
def test_a_rule_that_is_too_coarse_is_not_used(orders, early, monkeypatch):
    monkeypatch.setattr(compiled, "_ORDERS", orders)
    if not early:
        monkeypatch.setattr(compiled, "_around", lambda modes, rng: modes[0].point[None])
    model = sb.models.autopsy(VOTE, TABLE[:1500], sb.GammaPrior(1, 1))
    idata = sb.fit(model, draws=200, random_seed=1, progressbar=False)
    rates = idata.posterior["rate"].values[0]
    pointwise = idata.log_likelihood["autopsy"].values[0]
    assert_allclose(pointwise[7], logp(VOTE, TABLE[:1500], rates[7]), rtol=1e-12)
    expected = pointwise.sum(axis=1) + (np.log(rates) - rates).sum(axis=1)
    assert_allclose(idata.sample_stats["logp"][0], expected, atol=compiled.TOLERANCE)


def test_records_under_different_conditions_stay_apart():
    table = TABLE.assign(load=np.where(TABLE["time"] * (1 + TABLE.index % 3) > 1, 1, 2))
    model = sb.models.autopsy(VOTE, table, covariates=["load"])
    *_, finest, _ = compiled.compressions(model)
    (term,) = model.replace_rvs_by_values(model.potentials)
    run = model.compile_fn(term, inputs=model.value_vars, mode="FAST_COMPILE")
    point = {value.name: np.full(value.type.shape, 0.1) for value in model.value_vars}
    full = run(point)
    for variable, value in finest.items():
        assert len(value) < len(variable.get_value()) / 2
        variable.set_value(value)
    assert run(point) == pytest.approx(full, abs=0.01)
