"""Brute force over every state of every shock, and random small systems to try it on.

It shares no code with the package: a model here is a list of path sets.
"""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations, product

import mpmath as mp
import pandas as pd
from hypothesis import strategies as st

import shockbayes as sb

mp.mp.dps = 80


def subsets(items):
    items = list(items)
    return map(frozenset, chain(*(combinations(items, n) for n in range(len(items) + 1))))


@dataclass
class Model:
    paths: list
    common: dict
    shared: dict

    def __post_init__(self):
        self.system = sb.System(sb.from_paths(self.paths), self.common, self.shared)
        self.components = sorted(set(chain(*self.paths)))
        self.shocks = {c: [c] for c in self.components} | self.common
        self.rate_of = {s: s for s in self.shocks}
        self.rate_of |= {s: group for group, members in self.shared.items() for s in members}

    def works(self, dead):
        return any(dead.isdisjoint(path) for path in self.paths)

    def dead(self, shocks):
        return frozenset(chain(*(self.shocks[s] for s in shocks)))

    def all_histories(self, status):
        """Each way to reach the status: the earlier shocks, the fatal one, and what is dead."""
        for earlier in subsets(self.shocks):
            dead = self.dead(earlier)
            if status != "failed":
                if self.works(dead) == (status == "working"):
                    yield earlier, None, dead
            elif self.works(dead):
                for fatal in self.shocks:
                    if not self.works(after := dead | set(self.shocks[fatal])):
                        yield earlier, fatal, after

    def histories(self, record):
        for earlier, fatal, dead in self.all_histories(record["status"]):
            if dead - set(record["unknown"]) == set(record["failed"]):
                yield earlier, fatal

    def logp(self, record, rates, shapes=None):
        t, weights = mp.mpf(record["time"]), {}
        for shock, name in self.rate_of.items():
            k = mp.mpf(shapes[name] if shapes else 1)
            hazard = (rates[name] * t) ** k
            weights[shock] = mp.exp(-hazard), -mp.expm1(-hazard), k * hazard / t * mp.exp(-hazard)
        return mp.log(
            mp.fsum(
                mp.fprod(w[2 if s == fatal else int(s in earlier)] for s, w in weights.items())
                for earlier, fatal in self.histories(record)
            )
        )

    def terms(self, records):
        """The likelihood as coefficients by each rate's (power, exposure)."""
        names = self.system.rate_names
        total = {((0, 0),) * len(names): 1}
        for record in records:
            own, t = Counter(), Fraction(record["time"])
            for earlier, fatal in self.histories(record):
                for negated in subsets(earlier):
                    exposed = Counter(
                        self.rate_of[s] for s in self.shocks.keys() - (earlier - negated)
                    )
                    key = tuple((int(self.rate_of.get(fatal) == n), exposed[n] * t) for n in names)
                    own[key] += (-1) ** len(negated)
            merged = Counter()
            for (a, c), (b, d) in product(total.items(), [t for t in own.items() if t[1]]):
                merged[tuple((k + j, x + y) for (k, x), (j, y) in zip(a, b, strict=True))] += c * d
            total = merged
        return total

    def mixture(self, records, prior):
        """Unnormalised weights, each with its gamma (shape, rate) by name."""
        result = []
        for key, coefficient in self.terms(records).items():
            weight, gammas = mp.mpf(coefficient), {}
            for name, (k, x) in zip(self.system.rate_names, key, strict=True):
                a, b = mp.mpf(prior[name].shape), mp.mpf(prior[name].rate)
                gammas[name] = a + k, b + mp.mpf(x.numerator) / x.denominator
                weight *= mp.rf(a, k) * b**a / gammas[name][1] ** (a + k)
            result.append((weight, gammas))
        return result


def average(mixture, function):
    return mp.fsum(w * function(g) for w, g in mixture) / mp.fsum(w for w, _ in mixture)


def some_of(items, least=1):
    return st.lists(st.sampled_from(items), min_size=least, unique=True)


def powers_of_ten(low, high):
    return st.integers(low * 97, high * 97).map(lambda n: 10 ** (n / 97))


@st.composite
def models(draw, components=5, common=3):
    paths = draw(st.lists(some_of("abcde"[:components]), min_size=1, max_size=4))
    used = sorted(set(chain(*paths)))
    shocks = {f"s{i}": draw(some_of(used)) for i in range(draw(st.integers(0, common)))}
    group = draw(some_of([*used, *shocks], least=0))
    return Model(paths, shocks, {"group": group} if group else {})


@st.composite
def records(draw, model, most=4, times=None):
    """Records that the model can produce."""
    rows = []
    for _ in range(draw(st.integers(1, most))):
        status = draw(st.sampled_from(["failed", "failed", "working", "found failed"]))
        dead = draw(
            st.sampled_from(sorted({tuple(sorted(h[2])) for h in model.all_histories(status)}))
        )
        unknown = draw(some_of(model.components, least=0))
        failed = [name for name in dead if name not in unknown]
        time = draw(powers_of_ten(-1, 0) if times is None else times)
        rows.append({"time": time, "status": status, "failed": failed, "unknown": unknown})
    return pd.DataFrame(rows)


def by_rate(model, values):
    return st.fixed_dictionaries(dict.fromkeys(model.system.rate_names, values))
