"""A model's reliability and its signed terms, by enumeration in 80 digits."""

import json
import math
from collections import Counter
from functools import cache

import mpmath as mp
from flint import fmpz_mpoly_ctx
from hypothesis import strategies as st

from shockbayes import BetaPrior
from tests.cases import ROOT
from tests.oracle import by_rate, powers_of_ten, subsets

REFERENCE = json.loads((ROOT / "tests/reference/reliability.json").read_text())


def chance(model, occurred, works):
    """The probability that the system works, or does not."""
    return mp.fsum(
        mp.fprod(p if s in hit else 1 - mp.mpf(p) for s, p in occurred.items())
        for hit in subsets(model.shocks)
        if model.works(model.dead(hit)) == works
    )


def occurred_by(model, t, rates, shapes=None):
    return {
        shock: -mp.expm1(-((mp.mpf(rates[name]) * t) ** (shapes[name] if shapes else 1)))
        for shock, name in model.rate_of.items()
    }


def terms(model):
    """The reliability as coefficients of products of survivals, by inclusion and exclusion."""
    total = Counter()
    for chosen in subsets(map(frozenset, {frozenset(path) for path in model.paths})):
        if needed := frozenset().union(*chosen):
            shocks = frozenset(s for s, hit in model.shocks.items() if needed & set(hit))
            total[shocks] -= (-1) ** len(chosen)
    return total


def polynomial(model):
    """The reliability and each rate's chance of being spared, as exact polynomials."""
    names = model.system.rate_names
    spared = dict(zip(names, fmpz_mpoly_ctx.get(("q", len(names))).gens(), strict=True))
    products = ((c, [spared[model.rate_of[s]] for s in key]) for key, c in terms(model).items())
    return sum(c * math.prod(factors) for c, factors in products), spared


def expect(polynomial, moments):
    """Its mean, from each variable's moment function."""
    moments = [cache(moment) for moment in moments]
    return mp.fsum(
        int(c) * mp.fprod(moment(int(k)) for moment, k in zip(moments, powers, strict=True))
        for powers, c in polynomial.terms()
    )


def beta_moments(priors):
    return [
        lambda k, p=p: mp.rf(p.passed, k) / mp.rf(mp.mpf(p.passed) + p.failed, k)
        for p in priors.values()
    ]


def betas(model):
    shapes = st.builds(BetaPrior, powers_of_ten(-1, 4), powers_of_ten(-1, 1))
    return by_rate(model, shapes).map(lambda p: {n: p[n] for n in model.system.rate_names})
