"""The priors of a user who gives none. `benchmarks/default_priors.py` measures their intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from shockbayes.errors import listing
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.joint import JointPrior, Shares
from shockbayes.priors.lognormal import Z_95, LogNormalPrior
from shockbayes.systems.wiring import Wiring

FRACTION = BetaPrior(1, 1)
SHAPE = LogNormalPrior(1.5, math.exp(Z_95))

_FAILURES = 0.5
_COMMON_WEIGHT = 0.5
_MOST_HALVINGS = 4
_NEAR = 10  # a constant rate is held back only by an age this many times its longest stay
_LIMITED_FACTOR = 100


def weak_gamma(age: float, components: int) -> GammaPrior:
    """Half a failure, in a time so short that every component may be long dead by `age`.

    A redundant system outlives its weakest parts many times over, and a longer time would pull
    their rates down.
    """
    return GammaPrior(_FAILURES, age / (16 * components))


def for_shocks(system: Wiring, prior: JointPrior, stays: Mapping[str, float]) -> JointPrior:
    """With the default for the rates in `stays`, each of which was waited for so long at most.

    A prior on the cumulative hazard at some age misleads if the shock is over long before then.
    So a part that never lives to the oldest age has shares of its own, and a limited shock none.
    """
    oldest, family = max(stays.values()), dict(zip(prior.names, prior.families, strict=True))
    singles, by_age = dict(prior.singles), dict[float, list[str]]()
    for name, stay in stays.items():
        if name in prior.fractions:
            singles[name] = LogNormalPrior(1 / stay, _LIMITED_FACTOR)
        else:
            near = not family[name].has_shape and stay * _NEAR >= oldest
            by_age.setdefault(oldest if near else stay, []).append(name)
    shares = (default_shares(system, names, age) for age, names in by_age.items())
    return replace(prior, singles=singles, shares=(*prior.shares, *shares))


def default_shares(system: Wiring, names: Sequence[str], age: float) -> Shares:
    """Half a failure for these rates together, on their cumulative hazards at this age."""
    weights = default_weights(system)
    return Shares(
        tuple(names),
        tuple(weights[name] for name in names),
        tuple(len(system.shocks_at(name)) for name in names),
        weak_gamma(age, len(system.components)),
        age,
    )


def victims(system: Wiring) -> dict[str, int]:
    """How many components each rate's shocks destroy: the fewest, where they differ."""
    counts = {
        name: min(len(system.shocks[shock]) for shock in system.shocks_at(name))
        for name in system.rate_names
    }
    return counts | {name: k for group in system.groups.values() for k, name in group.rates.items()}


def default_weights(system: Wiring) -> dict[str, float]:
    """Each rate of own shocks weighs 1. A group's common rates share a weight, as do all others.

    That weight is a half. Where many own rates would drown so little, it grows to a quarter of
    theirs, but never past a half for each common rate. Within it, each further victim halves a
    rate's part, down to a floor that can still be sampled.
    """
    hit, weights = victims(system), dict.fromkeys(system.rate_names, 1.0)
    pools = [set(group.rates.values()) for group in system.groups.values()]
    for pool in [*pools, set(hit).difference(*pools)]:
        common = {name: hit[name] for name in hit if name in pool and hit[name] > 1}
        together = min(max(_COMMON_WEIGHT, (len(pool) - len(common)) / 4), len(common) / 2)
        fewest = min(common.values(), default=0)
        halved = {name: 0.5 ** min(k - fewest, _MOST_HALVINGS) for name, k in common.items()}
        weights |= {name: together * part / sum(halved.values()) for name, part in halved.items()}
    return weights


def in_words(prior: JointPrior) -> str:
    """One line on the defaults that stand in for the user's priors; empty if there are none."""
    rates, shapes, said = prior.default_rates, prior.default_shapes, []
    for part in (part for part in prior.shares if part.names[0] in rates):
        which = "the rates" if len(part.names) == len(prior.names) else listing(part.names)
        if len(part.names) > 1:
            said.append(f"{which} share a total of {part.total!r}, worth half a failure in all")
        else:
            said.append(f"{listing(part.names)} has {part.total!r}, worth half a failure")
    if own := [f"{name!r} has {prior.singles[name]!r}" for name in rates if name in prior.singles]:
        said.append(", ".join(own))
    if shapes:
        which = (
            "each shape" if len(shapes) == len(prior.shapes) else f"the shape of {listing(shapes)}"
        )
        said.append(f"{which} is lognormal, with nine chances in ten to lie from 0.29 to 7.8")
    if uniform := [name for name, own in prior.fractions.items() if own is FRACTION]:
        said.append(f"the fraction of {listing(uniform)} is uniform")
    if prior.regression and prior.regression.covariates:
        said.append("a covariate may well change life a thousandfold")
    if prior.effects and prior.effects.regression.by:
        said.append(f"each spread has {prior.effects.spread!r}")
    words = f"By the default prior, {'; and '.join(said)}." if said else ""
    if prior.regression:
        words += f" The variable 'rate' and its prior stand {prior.regression.in_words()}."
    return words
