import subprocess
import sys

import cloudpickle
import numba
import numpy as np
import pytest

from shockbayes.numerics.jit import linked, njit
from tests.cases import ROOT


@njit
def halves(values):
    if not len(values):
        raise ValueError("there is nothing to halve")
    return values / 2, len(values)


def caller():
    kernel, _ = linked(halves, ("float64", 1))
    return numba.njit(lambda values: kernel((values,)))


def test_results_and_errors_come_back():
    result, count = (call := caller())(np.array([3.0]))
    assert (result.tolist(), count) == ([1.5], 1)
    with pytest.raises(ValueError, match="nothing to halve"):
        call(np.empty(0))


def test_a_caller_works_in_another_process():
    script = "import pickle, sys, numpy; print(pickle.load(sys.stdin.buffer)(numpy.ones(1))[0])"
    options = {"input": cloudpickle.dumps(caller()), "capture_output": True, "cwd": ROOT}
    assert subprocess.run([sys.executable, "-c", script], **options).stdout.strip() == b"[0.5]"
