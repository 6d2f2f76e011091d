"""What an answer takes for granted, in sentences that are printed with it."""

from collections.abc import Iterator, Mapping
from typing import Any

from shockbayes.errors import Message, Option, for_analyze, listing
from shockbayes.evidence.failure_modes import ordering_note
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.family import Family
from shockbayes.hazards.regression import Regression
from shockbayes.reporting.quantities import is_series
from shockbayes.reporting.study import Study
from shockbayes.systems.system import wiring

_RELATIONSHIPS = {
    "arrhenius": "It assumes that life follows the Arrhenius relationship with {}.",
    "power": "It assumes that life follows an inverse power law of {}.",
    "linear": "It assumes that the log of life is linear in {}.",
}


def assumptions(study: Study) -> list[str]:
    """Those of the model first, and then those made in reading the data."""
    said = [_on_repair(study), *_on_distributions(study)]
    if study.problem and study.regression:
        said += _on_conditions(study.problem, study.regression)
    said += _on_structure(study)
    said += map(ordering_note, study.fit.ordered_modes)
    if study.problem:
        said += study.problem.assumptions
    said += _of_run(study.fit.run)
    if study.problem:
        said += _on_prior(study.problem)
    if study.guessed and study.occurred:
        said.append(f"It takes the fault tree's own values for {listing(study.guessed)}, as exact.")
    return list(dict.fromkeys(said))


def stored_parts(assumption: str) -> list[Any]:
    """An assumption for a saved fit, in which each option stays a name and a value."""
    parts = for_analyze(assumption).parts
    return [[part.name, part.value] if isinstance(part, Option) else str(part) for part in parts]


def _of_run(run: Mapping[str, Any]) -> list[str]:
    """Those that `analyze` or the command made in reading the data."""
    return [
        Message(*(part if isinstance(part, str) else Option(*part) for part in parts))
        for parts in run.get("assumption_parts", ())
    ]


def _on_repair(study: Study) -> str:
    if study.system is None:
        return "It assumes no repair: a part that fails stays failed."
    if is_series(study.system):
        return "It assumes no repair: each figure is about the first failure of a new unit."
    return (
        "It assumes no repair: a part that fails stays failed. If failed parts are repaired or "
        "replaced while the system runs, it is more reliable than this, often by far."
    )


def _on_distributions(study: Study) -> Iterator[str]:
    families = study.families
    names: dict[str, list[str]] = {}
    for name, family in families.items():
        names.setdefault(_distribution(family), []).append(name)
    if len(names) > 1:
        each = (f"{words} for {listing(own)}" for words, own in names.items())
        yield f"It assumes {'; and '.join(each)}."
    elif any(family.has_shape for family in families.values()):
        yield f"It assumes {next(iter(names))}{' for each cause of failure' * (len(families) > 1)}."
    elif families or "total_rate" in study.fit.variables:
        remedy = Message(
            ": if age may matter, fit with ",
            Option("family", "weibull", double_quotes=True),
            " too",
        )
        yield Message(
            "It assumes constant rates, with no wear",
            remedy if _could_show_wear(study) else "",
            ".",
        )
    if limited := [name for name, family in families.items() if family.limited]:
        cause = f" from {listing(limited)}" if len(families) > 1 else ""
        yield f"It assumes that only a defective fraction of the units can ever fail{cause}."


def _distribution(family: Family) -> str:
    if not family.has_shape:
        return "constant rates, with no wear,"
    return f"a {'Weibull' if family.name == 'weibull' else family.name} life distribution"


def _could_show_wear(study: Study) -> bool:
    problem = study.problem
    if problem is None or problem.sharing:  # load sharing has constant rates only
        return False
    return bool(len(study.ages)) and not any(batch.constant_rates for batch in problem.batches)


def _on_conditions(problem: Problem, regression: Regression) -> Iterator[str]:
    for covariate in regression.covariates:
        if covariate.law in _RELATIONSHIPS:
            yield _RELATIONSHIPS[covariate.law].format(repr(covariate.name))
    if any(family.has_shape for family in problem.prior.families):
        yield (
            f"It assumes one shape for all levels of {listing(regression.laws)}, so that they "
            f"differ only in scale."
        )
    if regression.by:
        yield (
            f"It assumes that the levels of {regression.by!r} come from one population, so each "
            f"estimate is drawn towards the others."
        )


def _on_structure(study: Study) -> Iterator[str]:
    system, fit = study.system, study.fit
    if fit.problem and fit.problem.sharing:
        yield "It assumes that the parts share a load, so one's failure changes the others' rates."
        if fit.system is None:
            yield "The system is taken to work while any of its parts does."
    elif system and len(system.components) > 1 and _has_shocks(study):
        if wiring(system).common:
            common = dict.fromkeys(wiring(system).rate_of[name] for name in wiring(system).common)
            yield f"It assumes that parts fail independently, apart from {listing(common)}."
        else:
            yield "It assumes that the causes of failure are independent, with none in common."
    if fit.is_custom and not study.why_no_curve:
        yield "It takes the model's variable 'rate' for the rates of the system."


def _has_shocks(study: Study) -> bool:
    """Experts on the parts' joint states assume nothing of how the parts depend on each other."""
    return not study.fit.variables.keys().isdisjoint({"rate", "survival"})


def _on_prior(problem: Problem) -> Iterator[str]:
    default = problem.prior.default_rates
    if len(default) == len(problem.prior.names):
        yield "No prior was given, so it uses the default, which is weak."
    elif default:
        yield f"No prior was given for {listing(default)}, so it uses the default, which is weak."
    if caveat := problem.prior_caveat:
        yield caveat
