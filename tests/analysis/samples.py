"""A small made-up sample of lives, and its likelihood by SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import ROOT

EXAMPLES = ROOT / "examples"
FANS, SEALS = EXAMPLES / "fans.csv", EXAMPLES / "seals.csv"
TIMES, FAILED = np.array([120.0, 450, 900, 1300, 2100]), np.array([1, 1, 0, 1, 0], bool)
HANDBOOK = sb.LogNormalPrior(1e-4, 3)


def lives(time="time", status="status", words=("failed", "working"), **others):
    return pd.DataFrame({time: TIMES, status: np.where(FAILED, *words), **others})


def log_likelihood(problem, scales, shapes):
    """At Weibull scales and shapes, one for each rate."""
    return problem.log_likelihood(-np.log([scales]), np.array([shapes], float))[0]


def by_scipy(scale, shape, times=TIMES, failed=FAILED):
    life = stats.weibull_min(shape, scale=scale)
    return np.where(failed, life.logpdf(times), life.logsf(times)).sum()


def is_the_sample(job):
    return log_likelihood(job.problem, [1500], [1.3]) == pytest.approx(by_scipy(1500, 1.3))


def families(job):
    each = zip(job.problem.rate_names, job.problem.prior.families, strict=True)
    return {name: family.name for name, family in each}


def said(job):
    return " ".join(job.assumptions)
