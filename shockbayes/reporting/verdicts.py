"""The three questions, none of which answers another."""

import re
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from shockbayes import exact as twins
from shockbayes.checks.sensitivity import check_sensitivity
from shockbayes.checks.suitability import check_model
from shockbayes.diagnostics import check_draws
from shockbayes.diagnostics.health import Health, sampler_health
from shockbayes.errors import InputError, TooLargeError
from shockbayes.exact.routes import Route
from shockbayes.exact.twins import solve
from shockbayes.inputs.unlogged import unlogged
from shockbayes.models.calls import replay
from shockbayes.reporting.study import DRAWS, Study
from shockbayes.reporting.wording import sentence

Tone = Literal["good", "open", "caution", "bad"]

_SAMPLER = "Did the sampler work?"
_MODEL = "Does the model suit the data?"
_PRIOR = "Does the answer rest on the prior?"


class Reply(NamedTuple):
    """The reply to a question, in a word or two and then in full."""

    question: str
    short: str
    tone: Tone
    reason: str
    check: Any = None
    """What the check returned, if it was made."""

    @property
    def label(self) -> str:
        """With the check's own word."""
        return f"{self.short} ({self.check.verdict})" if self.check else self.short


@dataclass(frozen=True, eq=False)
class Sampling:
    """The sampler's own signs, and its draws against the exact posterior."""

    health: Health
    exact: Any
    check: Any
    route: str
    """How the exact posterior was found, or why there is none."""


@unlogged()  # the exact posterior's notes are about figures that are not shown
def sampling(study: Study, route: Route) -> Sampling:
    """Judge the draws. A variable that holds a constant, or overflows, says nothing of mixing."""
    draws = study.idata.posterior
    varying = [
        name
        for name, x in draws.data_vars.items()
        if x.dtype.kind in "fi" and not (np.isinf(x).any() or (x.min(DRAWS) == x.max(DRAWS)).any())
    ]
    health = sampler_health(study.idata, varying)
    try:
        if study.fitted and study.fitted.whole:
            exact = solve(study.fitted.require_problem(), route)
        elif study.call:
            exact = replay(study.call, twins)
        else:
            raise InputError("the fit does not keep all that it used")
        check = check_draws(study.idata, exact)
    except (InputError, TooLargeError) as error:
        reason = str(error).partition(". ")[0].partition(": sample")[0].rstrip(".")
        return Sampling(health, None, None, f"none, because {reason}.")
    how = f"by {'the ' * (exact.method == 'closed form')}{exact.method}"
    if hasattr(exact, "accuracy"):
        how += f" (Monte Carlo), with means to {exact.accuracy:.2g} sd"
    return Sampling(health, exact, check, f"{how}.")


def on_sampler(found: Sampling) -> Reply:
    """Whether the draws are from this model's posterior."""
    if problems := found.health.problems:
        return Reply(_SAMPLER, "In doubt", "bad", " ".join(map(sentence, problems)))
    if found.check and found.check.verdict == "disagree":
        reason = f"Its draws differ from the exact posterior: {found.check.reason}"
        return Reply(_SAMPLER, "No", "bad", reason, found.check)
    if found.check and found.check.verdict == "agree":
        reason = "Its draws match the same model's exact answer, found by another route."
        return Reply(_SAMPLER, "Yes", "good", reason, found.check)
    reason = "It passed its own checks. There is no exact answer to compare it with."
    return Reply(_SAMPLER, "No sign of trouble", "good", reason)


def on_model(study: Study) -> Reply:
    """Whether tables simulated from the fit look like the real one."""
    try:
        check = check_model(*study.subject, random_seed=study.seed)
    except (InputError, TooLargeError) as error:
        return _unchecked(_MODEL, study, error)
    replies: dict[str, tuple[str, Tone]] = {"fits": ("Yes", "good"), "misfit": ("No", "bad")}
    short, tone = replies.get(check.verdict, ("Cannot tell", "open"))
    return Reply(_MODEL, short, tone, sentence(check.reason), check)


@unlogged()
def on_prior(study: Study) -> Reply:
    """Whether other reasonable priors give another answer."""
    try:
        if study.timeless:
            raise InputError(f"{study.timeless}.")
        times = study.times[study.times > 0]
        check = check_sensitivity(*study.subject, t=times, at=study.at, random_seed=study.seed)
    except (InputError, TooLargeError) as error:
        return _unchecked(_PRIOR, study, error)
    if check.verdict == "robust":
        return Reply(_PRIOR, "No", "good", f"Under other reasonable priors, {check.reason}", check)
    return Reply(_PRIOR, "Yes", "caution", sentence(check.reason), check)


def _unchecked(question: str, study: Study, error: Exception) -> Reply:
    reason = "The check cannot be made for this kind of fit."
    return Reply(question, "Not checked", "open", sentence(str(error)) if study.fitted else reason)


def caution(study: Study, sampler: Reply, model: Reply, prior: Reply) -> tuple[Tone, str]:
    """What the three replies mean for the answer."""
    if sampler.tone == "bad":
        return "bad", "Do not use these figures: the sampler may have missed the true answer."
    if model.tone == "bad":
        return "bad", "Do not rely on these figures: the model does not suit the data."
    if prior.tone == "caution":
        moves = prior.check.table["factor"].groupby("quantity").max()
        own = moves.filter(regex=f"^unreliability.* at {re.escape(f'{study.times[-1]:.10g}')}$")
        if len(own) and own.max() <= prior.check.tolerance:
            return "caution", "This chance holds under other priors, but some other figures do not."
        return "caution", "The data alone do not settle this: quote it only with its prior."
    if "open" in (model.tone, prior.tone):
        return "open", "No check found a fault, but not every question could be answered."
    return "good", "All three checks are passed."
