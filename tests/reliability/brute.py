"""A model's reliability and its signed terms, by enumeration in 80 digits."""

import json
from collections import Counter

import mpmath as mp

from tests.cases import ROOT
from tests.oracle import subsets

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
