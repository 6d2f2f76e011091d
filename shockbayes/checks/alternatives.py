"""The priors that a careful analyst might as well have chosen."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from shockbayes.errors import InputError
from shockbayes.evidence.arguments import with_defaults
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.problem import Problem
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.defaults import victims
from shockbayes.priors.gamma import JEFFREYS, GammaPrior
from shockbayes.priors.joint import JointPrior, Single
from shockbayes.priors.lognormal import LogNormalPrior
from shockbayes.systems.system import wiring

_STEP = 3


def alternatives(problem: Problem) -> dict[str, JointPrior]:
    """Each by its name, which can follow the word "with". A known shape stays known in all."""
    if any(isinstance(opinion, GammaTerms) for opinion in problem.opinions):
        raise InputError(
            "a gamma mixture has no one strength or centre to vary: give the posterior itself as "
            "the prior; or fit again with other priors, and compare the answers."
        )
    prior, found = problem.prior, {}
    if JEFFREYS not in prior.singles.values():  # which has neither a strength nor a centre
        found["a prior 3 times as strong"] = _stronger(prior, _STEP)
        found["a prior 3 times as weak"] = _stronger(prior, 1 / _STEP)
        if sharing := problem.sharing:
            names = [prior.names[loaded] for loaded, _ in sharing.factors.values()]
            what, up, down = sharing.loaded, "high", "low"
        else:
            names = [name for name, n in victims(wiring(problem.system)).items() if n > 1]
            what, up, down = "common shocks", "likely", "unlikely"
        if names:
            found[f"{what} 3 times as {up}"] = _likelier(prior, names, _STEP)
            found[f"{what} 3 times as {down}"] = _likelier(prior, names, 1 / _STEP)
    known = {name: shape for name, shape in prior.shapes.items() if not isinstance(shape, Single)}
    free = {name: shape for name, shape in prior.shapes.items() if isinstance(shape, Single)}
    if free:
        wider = {name: _firmer(shape, 1 / _STEP) for name, shape in free.items()}
        found["a wider prior on the shapes"] = replace(prior, shapes={**prior.shapes, **wider})
    if prior.fractions:
        sides = prior.fractions.items()
        for name, step in {"strong": _STEP, "weak": 1 / _STEP}.items():
            own = {rate: BetaPrior(step * p.passed, step * p.failed) for rate, p in sides}
            found[f"a prior on the fractions 3 times as {name}"] = replace(prior, fractions=own)
    if (effects := prior.effects) and effects.regression.covariates:
        for name, width in {"strong": _STEP**-0.5, "weak": _STEP**0.5}.items():
            other = replace(effects, width=width * effects.width)
            found[f"a prior on the effects 3 times as {name}"] = replace(prior, effects=other)
    if effects and effects.regression.by:
        for name, step in {"twice": 2, "half": 0.5}.items():
            other = replace(effects, spread=_scaled(effects.spread, step))
            found[f"a prior on the spread {name} as wide"] = replace(prior, effects=other)
    tables = [batch for batch in problem.batches if batch.is_table and len(batch.ages)]
    if tables and {*prior.names} - {*prior.default_rates} | {*free} - {*prior.default_shapes}:
        bare = JointPrior(
            prior.names, prior.families, {}, (), known, fractions=prior.fractions, effects=effects
        )
        found["the default prior"] = with_defaults(problem.system, bare, tables)
    return found


def _stronger(prior: JointPrior, factor: float) -> JointPrior:
    """The rates' prior, worth `factor` times as many failures."""
    shares = (
        replace(p, total=_firmer(p.total, factor), weights=tuple(factor * w for w in p.weights))
        for p in prior.shares
    )
    singles = {name: _firmer(single, factor) for name, single in prior.singles.items()}
    return replace(prior, singles=singles, shares=tuple(shares))


def _likelier(prior: JointPrior, names: Collection[str], factor: float) -> JointPrior:
    """With these shocks expected `factor` times as often: against the others, if they share."""
    singles, shares = dict(prior.singles), []
    for name in singles.keys() & names:
        shape = prior.shapes.get(name, 1.0)  # a hazard grows as this power of its rate
        if isinstance(shape, Single):
            shape = shape.median if isinstance(shape, LogNormalPrior) else shape.mean
        singles[name] = _scaled(singles[name], factor ** (1 / shape))
    for part in prior.shares:
        factors = [factor if name in names else 1 for name in part.names]
        if 1 in factors:
            weights = tuple(f * w for f, w in zip(factors, part.weights, strict=True))
            shares.append(replace(part, weights=weights))
        else:
            shares.append(replace(part, total=_scaled(part.total, factor)))
    return replace(prior, singles=singles, shares=tuple(shares))


def _firmer(prior: Single, factor: float) -> Single:
    if isinstance(prior, GammaPrior):
        return GammaPrior(factor * prior.shape, factor * prior.rate)
    return LogNormalPrior(prior.median, prior.error_factor ** (1 / math.sqrt(factor)))


def _scaled(prior: Any, factor: float) -> Any:
    if isinstance(prior, GammaPrior):
        return GammaPrior(prior.shape, prior.rate / factor)
    return LogNormalPrior(factor * prior.median, prior.error_factor)
