import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shockbayes as sb
from tests import oracle
from tests.cases import as_fit

NAMES = ["A", "B", "A alone", "B alone"]
PARALLEL = sb.System(sb.parallel("A", "B"))
RATES = st.lists(oracle.powers_of_ten(-12, 2) | st.sampled_from([0.5, 1.0]), min_size=4, max_size=4)


@given(RATES, st.sampled_from([(0, 1, 2), (0,), (0, 1), (0, 2)]))
def test_against_the_markov_chain(rates, up):
    """The states are: both work, only A, only B, neither."""
    paths = [[["A", "B"], ["A"], ["B"]][state] for state in up]
    system, (a, b, a_alone, b_alone) = sb.System(sb.from_paths(paths)), map(mp.mpf, rates)
    with mp.workdps(80):
        flows = [[-a - b, b, a, 0], [0, -a_alone, 0, a_alone], [0, 0, -b_alone, b_alone], [0] * 4]
        chance = mp.expm(mp.matrix(flows))[0, :]
        works = sum(chance[state] for state in up)
        expected = [float(works), float(sum(chance[s] for s in range(4) if s not in up))]
    named = dict(zip(NAMES, rates, strict=True))
    found = [system.reliability(1, named), system.unreliability(1, named)]
    assert_allclose(found, expected, rtol=1e-12)


def test_a_fit_gives_a_curve_and_other_measures_refuse_it():
    fit = as_fit(dict(zip(NAMES, np.ones((4, 2, 3)), strict=True)))
    expected = 1 - (1 - np.exp([0, -2])) ** 2  # equal rates are independent lives
    assert_allclose(sb.reliability.curve(PARALLEL, [0, 2], fit)["mean"], expected)
    assert PARALLEL.reliability([0, 2], fit).dims == ("chain", "draw", "time")
    with pytest.raises(sb.InputError, match="not load sharing"):
        sb.reliability.mean_life(PARALLEL, fit)
    with pytest.raises(sb.InputError, match="nothing is given for 'B alone'"):
        PARALLEL.reliability(1, {"A": 1, "B": 1, "A alone": 1})
