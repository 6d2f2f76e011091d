import numpy as np
import pytest

import shockbayes as sb
from shockbayes.exact.experts.states import DirichletMixture, StatePosterior
from tests.experts.cases import (
    cases,
    close,
    each,
    gammas,
    pooled_arguments,
    states_arguments,
    system_of,
)

NESTED = [[1], [2], [3], [1, 2, 3], [1, 2]]


def gammas_of(given):
    return gammas(system_of(given["shocks"]), given["posterior_shape"], given["posterior_rate"])


def assert_refuted(posterior, **time):
    found = sb.experts.mtp2(posterior, **time)
    x, y = found.points.to_numpy()
    f = [posterior.reliability_pdf(*p, **time) for p in (x, y, np.maximum(x, y), np.minimum(x, y))]
    assert found.verdict == "refuted"
    assert f[2] * f[3] / (f[0] * f[1]) == pytest.approx(np.exp(found.log_ratio))
    assert found.log_ratio < -1e-3


@each("mtp2_log_minor_p_density")
def test_the_shape_condition(case):
    given = case["inputs"]
    posterior, time = gammas_of(given), given["mission_time"]
    check = sb.experts.mtp2(posterior, mission_time=time, points=(given["x"], given["y"]))
    assert check.log_ratio == close(case, "log_minor")
    if check.log_ratio < 0:
        assert check.verdict == "refuted"
        assert_refuted(posterior, mission_time=time)
    else:
        assert check.verdict == sb.experts.mtp2(posterior).verdict == "certified"


@each("mtp2_log_minor_phi_density")
def test_shocks_that_overlap(case):
    given = case["inputs"]
    points = np.exp(-np.array([given["x"], given["y"]]))
    check = sb.experts.mtp2(gammas_of(given), mission_time=1, points=points)
    assert (check.verdict, check.log_ratio) == ("refuted", close(case, "log_minor"))
    assert_refuted(gammas_of(given), mission_time=1)


@each("mtp2_log_minor_r2_zero")
def test_a_state_that_cannot_occur(case):
    given = case["inputs"]
    posterior = sb.exact.experts.states(**states_arguments(given))
    check = sb.experts.mtp2(posterior, points=(given["x"], given["y"]))
    assert (check.verdict, check.log_ratio) == ("refuted", close(case, "log_minor"))
    assert_refuted(posterior)


@pytest.mark.parametrize(("shape", "verdict"), [(1, "certified"), (0.5, "refuted")])
def test_a_single_dirichlet(shape, verdict):
    working = np.array([[1, 0], [1, 1], [0, 0]], bool)
    one = StatePosterior(
        DirichletMixture(("1", "2"), working, working[:, 0], np.zeros(1), np.array([[shape, 2, 2]]))
    )
    assert sb.experts.mtp2(one).verdict == verdict


def test_a_certified_density_passes_at_random_points():
    posterior = gammas(system_of(NESTED), [1, 2, 1.5, 0.3, 1], [2] * 5)
    for pair in np.random.default_rng(0).uniform(size=(10, 2, 3)):
        check = sb.experts.mtp2(posterior, mission_time=1, points=pair)
        assert check.verdict == "certified"
        assert check.log_ratio > -1e-7


def test_an_inner_common_shock_needs_its_shape():
    check = sb.experts.mtp2(gammas(system_of(NESTED), [2, 2, 2, 1, 0.5], [2] * 5))
    assert check.verdict != "certified"


def test_many_components_are_searched_plane_by_plane():
    shocks = [[i] for i in range(1, 8)] + [list(range(1, 8))]
    assert_refuted(gammas(system_of(shocks), [0.5] * 8, [2] * 8), mission_time=1)


def test_a_lattice_never_certifies():
    posterior = sb.exact.experts.pooled(
        **pooled_arguments(cases("shared_information")[0]["inputs"])
    )
    check = sb.experts.mtp2(posterior)
    assert (check.verdict, check.points) == ("unknown", None)
    assert repr(check).startswith("unknown: the rates are not gamma")


def test_bad_input():
    posterior = gammas(system_of(), [1] * 3, [1] * 3)
    for options, message in [
        ({"points": [[0.5, 0.4], [0.6, 0.3]]}, "mission_time="),
        ({"points": [[0.5, 0.4]], "mission_time": 1}, "two points"),
        ({"points": [[0.5, 0], [0.6, 0.3]], "mission_time": 1}, "zero or infinite"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.experts.mtp2(posterior, **options)
    with pytest.raises(sb.InputError, match=r"exact\.experts"):
        sb.experts.mtp2(sb.GammaPrior(1, 1))
