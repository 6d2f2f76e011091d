"""The three checks of a fit, each as the reply to a question. None answers for another."""

import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.posterior_predictive import check_model
from shockbayes.checks.sensitivity import check_sensitivity
from shockbayes.diagnostics import check_draws
from shockbayes.diagnostics.health import Health, sampler_health
from shockbayes.errors import InputError, Message, TooLargeError, sentence, without_remedy
from shockbayes.exact.routes import Route
from shockbayes.fitted.fit import Fit
from shockbayes.inputs.notices import unlogged
from shockbayes.reporting.study import DRAWS, Study

Tone = Literal["good", "open", "caution", "bad"]

_SAMPLER = "Did the sampler work?"
_MODEL = "Does the model suit the data?"
_PRIOR = "Does the answer rest on the prior?"
_FIRST_NOTICE, _LATER_NOTICES = 2.0, 20.0  # in seconds


@contextmanager
def progress(step: str, *, shown: bool) -> Iterator[None]:
    """Name a step on standard error once it has taken a while, and now and then after that."""
    began, finished = time.monotonic(), threading.Event()

    def announce() -> None:
        if not finished.wait(_FIRST_NOTICE):
            print(f"{step} ...", file=sys.stderr, flush=True)
        while not finished.wait(_LATER_NOTICES):
            print(f"  still at work, after {time.monotonic() - began:.0f} s", file=sys.stderr)

    if shown:
        threading.Thread(target=announce, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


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
        """With the check's own verdict."""
        return f"{self.short} ({self.check.verdict})" if self.check else self.short


@dataclass(frozen=True, eq=False)
class Sampling:
    """The sampler's own diagnostics, and its draws against the reference posterior."""

    health: Health
    exact: Any
    check: Any
    route: str
    """How the reference posterior was found, or why there is none."""


@dataclass(frozen=True, eq=False)
class Checker:
    """Makes the checks of one fit. Those that do not depend on the question are made only once."""

    fit: Fit
    seed: Any
    route: Route | None = None
    shows_progress: bool = False

    @cached_property
    def exact(self) -> Any:
        """The reference posterior."""
        with progress("Computing the reference posterior", shown=self.shows_progress):
            return self.fit.definition.exact(self.route)

    @cached_property
    @unlogged()  # the reference posterior's notes are about figures that are not shown
    def sampling(self) -> Sampling:
        """The figures behind `on_sampler`."""
        health = sampler_health(self.fit.idata, _varying(self.fit))
        try:
            if not self.fit.is_reproducible:
                raise InputError("the fit does not keep all that it used.")
            check = check_draws(self.fit.idata, exact := self.exact)
        except (InputError, TooLargeError) as error:
            return Sampling(health, None, None, Message("none, because ", without_remedy(error)))
        route = "by the closed form" if exact.method == "closed form" else f"by {exact.method}"
        if hasattr(exact, "accuracy"):
            route += f" (Monte Carlo), with means to {exact.accuracy:.2g} sd"
        return Sampling(health, exact, check, f"{route}.")

    @property
    def on_sampler(self) -> Reply:
        """Whether the draws are from this model's posterior."""
        found = self.sampling
        if problems := found.health.problems:
            return Reply(_SAMPLER, "In doubt", "bad", Message(" ").join(map(sentence, problems)))
        if found.check is None:
            reason: str = Message(
                "It passed its own diagnostics. As for an exact posterior, there is ", found.route
            )
            return Reply(_SAMPLER, "No sign of trouble", "open", reason)
        if found.check.verdict == "disagree":
            reason = Message("Its draws differ from the exact posterior: ", found.check.reason)
            return Reply(_SAMPLER, "No", "bad", reason, found.check)
        if found.check.verdict == "agree":
            reason = "Its draws match the same model's exact answer, found by another route."
            return Reply(_SAMPLER, "Yes", "good", reason, found.check)
        return Reply(_SAMPLER, "Cannot tell", "open", sentence(found.check.reason), found.check)

    @cached_property
    def on_model(self) -> Reply:
        """Whether tables simulated from the fit look like the real one."""
        try:
            with progress("Checking the model against the data", shown=self.shows_progress):
                check = check_model(self.fit, random_seed=self.seed)
        except (InputError, TooLargeError, ArithmeticError) as error:
            return self._not_checked(_MODEL, error)
        reason = sentence(check.reason)
        if check.verdict == "misfit":
            return Reply(_MODEL, "No", "bad", reason, check)
        if check.verdict != "fits":
            return Reply(_MODEL, "Cannot tell", "open", reason, check)
        if check.unchecked:
            return Reply(_MODEL, "As far as it was checked", "open", reason, check)
        return Reply(_MODEL, "Yes", "good", reason, check)

    @unlogged()
    def on_prior(self, study: Study) -> Reply:
        """Whether other reasonable priors give another answer to the study's question."""
        try:
            if study.why_no_curve:
                raise InputError(study.why_no_curve, ".")
            times, at = _times_of_answer(study), study.question.at
            with progress("Trying other priors", shown=self.shows_progress):
                fit = replace(self.fit, system=study.system)
                check = check_sensitivity(fit, t=times, at=at, random_seed=self.seed)
        except (InputError, TooLargeError, ArithmeticError) as error:
            return self._not_checked(_PRIOR, error)
        if check.verdict == "robust":
            reason = Message("Under other reasonable priors, ", check.reason)
            return Reply(_PRIOR, "No", "good", reason, check)
        return Reply(_PRIOR, "Yes", "caution", sentence(check.reason), check)

    def _not_checked(self, question: str, error: Exception) -> Reply:
        reason = "The check cannot be made for this kind of fit."
        return Reply(
            question, "Not checked", "open", sentence(str(error)) if self.fit.problem else reason
        )


def _times_of_answer(study: Study) -> NDArray:
    """Those that were asked for; or else the round time of the answer, and its B-lives."""
    if study.question.times is not None or study.fit.mission_time:
        return study.times[study.times > 0]
    lives = (study.lives[f"B{percent:g}"].median().item() for percent in study.question.percents)
    return np.array([study.times[-1], *(float(f"{x:.3g}") for x in lives if 0 < x < np.inf)])


def _varying(fit: Fit) -> list[str]:
    """A variable that holds a constant, or overflows, says nothing of how the chains mix."""
    return [
        str(name)
        for name, x in fit.draws.data_vars.items()
        if x.dtype.kind in "fi" and not (np.isinf(x).any() or (x.min(DRAWS) == x.max(DRAWS)).any())
    ]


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
    if study.fit.run.get("warnings"):
        return "open", "Read the warnings about the input before you use these figures."
    if "open" in (sampler.tone, model.tone, prior.tone):
        return "open", "The checks are incomplete: not every question could be answered."
    return "good", "All three checks are passed."
