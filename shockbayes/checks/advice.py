"""What a comparison that went wrong shows, and what to try next."""

import json
from functools import partial

from shockbayes.checks.batches import Batch
from shockbayes.checks.comparisons import Comparison
from shockbayes.errors import listing
from shockbayes.evidence.load_sharing import LikeLifetimes
from shockbayes.systems.system import wiring

_PRIOR = "Check the prior and its unit of time, which the data contradict."
_PLAIN = {
    "level": _PRIOR,
    "count": _PRIOR,
    "test": "Check the prior, and whether the system lacks a common shock or a part.",
    "group": "Try another law for the covariates, or by= to give each level its own rates.",
    "scatter": "The rows do not share one rate: try by= with a group for each source.",
}
_WEIBULL, _typed = 'family="weibull"', partial(json.dumps, ensure_ascii=False)


def finding(found: Comparison) -> str:
    """The comparison in words."""
    counts = found.observed[0], found.expected[0]
    seen, due = (f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in counts)
    more, subject = found.score[0] > 0, found.subject
    if found.kind == "scatter":
        return f"the {subject} is {seen}, where chance gives about {due}"
    if found.kind == "trend":
        how = "younger" if more else "older"
        return (
            f"the {subject.removeprefix('early ')} come at {how} ages than the model has them: "
            + (f"{seen} are early in life, where it expects {due}")
        )
    if found.kind == "bend":
        how = "more" if more else "fewer"
        return f"there are {how} {subject} than the model has, against those early and late"
    counted = f"the {subject} number {seen}, where the model expects {due}"
    if found.kind == "stage" and more:
        return f"{counted}. Once a part has failed the others go sooner, so redundancy is overrated"
    return counted


def advice(found: Comparison, batch: Batch | None) -> str:
    """What to try, as a sentence."""
    if found.kind in _PLAIN or batch is None:
        return _PLAIN[found.kind]
    by_age = found.kind in ("trend", "bend")
    if batch.system is None:
        if by_age:
            return f"Load sharing has constant rates: try models.marshall_olkin with {_WEIBULL}."
        if found.kind != "stage" and isinstance(batch.records, LikeLifetimes):
            return "The parts are not alike: try models.freund for a pair, or marshall_olkin."
        return _PRIOR
    tries = (_for_ages if by_age else _for_parts)(found, batch, found.score[0] > 0)
    lives = batch.lives
    known = lives.failed & (lives.lower == lives.upper)
    if 3 * len(set(lives.upper[known])) < lives.count @ known.sum(axis=1):
        tries.insert(1, "resolution= in the reader, since the times look rounded")
    return f"Try {'; or '.join(tries)}."


def _for_parts(found: Comparison, batch: Batch, more: bool) -> list[str]:
    wired, parts, lives = wiring(batch.system), frozenset(found.parts), batch.lives
    if found.kind == "stage" and more:
        exact = (lives.lower == lives.upper).all()
        return ["models.load_sharing, if a failure loads the rest"] * int(exact) + [_differ(batch)]
    if more and len(parts) > 1 and parts not in wired.shocks.values():
        return [f"a common shock, as in shocks={_typed({'common': found.parts})}"]
    if found.kind != "several" and (
        shared := {wired.rate_of[name] for name in parts} & {*wired.shared}
    ):
        return [f"a rate for each part, in place of the shared {listing(sorted(shared))}"]
    return ["other common shocks", _differ(batch)]


def _for_ages(found: Comparison, batch: Batch, more: bool) -> list[str]:
    wired, lives, parts = wiring(batch.system), batch.lives, found.parts or batch.parts
    shocks = {shock for name in parts for shock in wired.hit_by[name]}
    families = {batch.hazards.families[wired.rate_index[shock]] for shock in shocks}
    names = {family.name for family in families}
    limited = []
    if 2 * lives.count @ lives.failed.all(axis=1) < lives.count.sum() and not any(
        f.limited for f in families
    ):
        rates = list(dict.fromkeys(wired.rate_of[name] for name in parts))[:3]
        limited = [f"limited={_typed(rates)} if only some units are at risk"]
    if found.kind == "trend":
        if all(family.has_shape for family in families):
            return ["a wider shape_prior", "another family"]
        if more and batch.autopsies and len(batch.vital) < len(batch.parts):
            return ["a common shock, which fails a redundant system early", _WEIBULL]
        return [_WEIBULL, *limited, _differ(batch)] if more else [_WEIBULL]
    if more:
        return [*limited, *['family="lognormal"'] * ("lognormal" not in names), _differ(batch)]
    modes = 'two Weibull modes, as in series("mode 1", "mode 2"), for early failures and wear'
    return [*[_WEIBULL] * (not names <= {"weibull", "exponential"}), modes, _differ(batch)]


def _differ(batch: Batch) -> str:
    columns = batch.unused
    such = f" (not used so far: {listing(columns)})" if 0 < len(columns) <= 3 else ""
    return f"covariates= or by= for what sets the units apart{such}"
