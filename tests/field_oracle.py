"""Brute force for intervals and entries under any family. A law is (family, rate, shape, p)."""

from itertools import pairwise, product

import mpmath as mp
import numpy as np
from scipy import special, stats

_TAILS = {  # F and S at a score
    "weibull": lambda z: (-mp.expm1(-mp.exp(z)), mp.exp(-mp.exp(z))),
    "lognormal": lambda z: (mp.ncdf(z), mp.ncdf(-z)),
    "loglogistic": lambda z: (1 / (1 + mp.exp(-z)), 1 / (1 + mp.exp(z))),
}
_SCORES = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def _tails(law, t):
    if t in (0, np.inf):
        return (0, 1) if t == 0 else (1, 0)
    return _TAILS[law[0].replace("exponential", "weibull")](law[2] * mp.log(mp.mpf(law[1]) * t))


def chance(law, lower, upper):
    """That the shock comes in (lower, upper], or never if that is infinite; or else its density."""
    if lower == upper:
        return chance(law, lower, mp.mpf(lower) * (1 + mp.mpf(10) ** -30)) / lower * 10**30
    (f0, s0), (f1, s1) = _tails(law, lower), _tails(law, upper)
    return law[3] * (f1 - f0 if f0 < 0.5 else s0 - s1) + (1 - mp.mpf(law[3])) * (upper == np.inf)


def _shows(row, dead):
    return dead - set(row["unknown"]) == set(row["failed"])


def _inspected(model, laws, lower, upper, seen):
    cells = [(0, lower), (lower, upper), (upper, np.inf)]
    weights = [
        [chance(laws[model.rate_of[s]], *c) if c[0] < c[1] else 0 for c in cells]
        for s in model.shocks
    ]
    total = 0
    for came in product(*([i for i in range(3) if w[i]] for w in weights)):
        early, late = (
            model.dead(s for s, i in zip(model.shocks, came, strict=True) if i <= n) for n in (0, 1)
        )
        if model.works(early) and seen(late):
            total += mp.fprod(w[i] for w, i in zip(weights, came, strict=True))
    return mp.log(total)


def _stopped(model, laws, row, lower, upper):
    """Thousands of Gauss nodes in log time, which crowd towards both ends."""
    if lower == upper:
        log_t, log_weight = np.log([upper]), -np.log([upper])
    else:
        width = np.log1p((upper - lower) / lower) if lower else 400.0
        ends = np.geomspace(1e-7, 1, 60)
        cuts = width * np.unique([*np.linspace(0, 1, 400 if lower else 3000), *ends, *(1 - ends)])
        x, w = special.roots_legendre(12)
        half = np.diff(cuts)[:, None] / 2
        log_t, log_weight = (
            (np.log(upper) - cuts[:-1, None] - half * (1 + x)).ravel(),
            np.log(half * w).ravel(),
        )
    logs = {}
    with np.errstate(all="ignore"):
        for name, (family, rate, shape, p) in laws.items():
            z, score = (
                shape * (np.log(rate) + log_t),
                _SCORES[family.replace("exponential", "weibull")],
            )
            later = np.logaddexp(np.log1p(-p), np.log(p) + score.logsf(z))
            logs[name] = later, np.log(p) + score.logcdf(z), np.log(p * shape) + score.logpdf(z)
    terms = [
        sum(logs[rate][2 if s == fatal else int(s in earlier)] for s, rate in model.rate_of.items())
        for earlier, fatal in model.histories(row)
    ]
    return special.logsumexp(np.array(terms) + log_weight)


def autopsy_logp(model, laws, row):
    entry = row["entry"]
    lower, upper = max(row["lower"], entry), row["upper"]
    if row["status"] == "working":
        logp = _inspected(model, laws, lower, lower, lambda dead: _shows(row, dead))
    elif row["status"] == "failed":
        logp = _stopped(model, laws, row, lower, upper)
    else:
        logp = _inspected(
            model, laws, lower, upper, lambda d: not model.works(d) and _shows(row, d)
        )
    return logp - _inspected(model, laws, entry, entry, lambda dead: True)


def lifetime_logp(model, laws, bounds, entry):
    """Every shock in every cell and at every known time, of which each takes just one shock."""
    bounds = {name: (max(lower, entry), upper) for name, (lower, upper) in bounds.items()}
    known = sorted({lower for lower, upper in bounds.values() if lower == upper})
    cuts = sorted({entry, np.inf, *(x for pair in bounds.values() for x in pair)})
    places = [*pairwise(cuts), *((t, t) for t in known)]

    def allowed(shock, place):
        return all(place[1] > bounds[c][0] or place == bounds[c] for c in model.shocks[shock])

    options = [
        {place: chance(laws[model.rate_of[s]], *place) for place in places if allowed(s, place)}
        for s in model.shocks
    ]
    total = 0
    for came in product(*options):
        when = dict(zip(model.shocks, came, strict=True))
        first = {c: min(when[s] for s, hit in model.shocks.items() if c in hit) for c in bounds}
        if sorted(a for a, b in came if a == b) == known and all(
            first[c][1] <= upper for c, (_, upper) in bounds.items()
        ):
            total += mp.fprod(own[place] for own, place in zip(options, came, strict=True))
    alive = mp.fprod(chance(laws[rate], entry, np.inf) for rate in model.rate_of.values())
    return mp.log(total / alive)
