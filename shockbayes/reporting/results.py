"""`Results`: all that is said of a fit, with each part worked out once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from shockbayes import wording
from shockbayes.errors import Message, for_analyze
from shockbayes.hazards.regression import LAWS
from shockbayes.reporting import quantities, tables, verdicts
from shockbayes.reporting.assumptions import assumptions
from shockbayes.reporting.quantities import Quantity
from shockbayes.reporting.study import Study
from shockbayes.reporting.tables import QUANTILES, Table
from shockbayes.wording import number, percents, sentence, when


@dataclass(frozen=True, eq=False)
class Results:
    """The answer, its tables and its checks, for printing and for the report alike."""

    study: Study
    checker: verdicts.Checker
    reword: Callable[[str], str] | None = None
    """How the command words a message, if these results are the command's."""

    def worded(self, message: str) -> str:
        """A message with its remedies worded for the way in which the fit was made."""
        if self.reword:
            return self.reword(message)
        return for_analyze(message) if self.study.fit.run else message

    @cached_property
    def chances(self) -> dict[str, Table]:
        """The system's ``reliability`` and ``unreliability``, if the fit gives them."""
        return tables.reliabilities(self.study)

    @cached_property
    def forecasts(self) -> dict[str, Table]:
        """The ``forecast``, if one was asked for."""
        return tables.forecasts(self.study)

    @cached_property
    def lives(self) -> list[Quantity]:
        """Those of the system."""
        return quantities.lives(self.study)

    @cached_property
    def parameters(self) -> list[Quantity]:
        """As engineers quote them."""
        return quantities.parameters(self.study)

    @cached_property
    def by_conditions(self) -> list[Table]:
        """The answers under each of the data's conditions, if none were asked for."""
        return tables.by_conditions(self.study)

    @cached_property
    def ranking(self) -> pd.DataFrame | None:
        """The shocks' shares of the risk, largest first; or None if there is nothing to rank."""
        return tables.ranking(self.study)

    @cached_property
    def replies(self) -> tuple[verdicts.Reply, verdicts.Reply, verdicts.Reply]:
        """On the sampler, the model and the prior."""
        found = self.checker.on_sampler, self.checker.on_model, self.checker.on_prior(self.study)
        sampler, model, prior = (each._replace(reason=self.worded(each.reason)) for each in found)
        return sampler, model, prior

    @property
    def caution(self) -> tuple[verdicts.Tone, str]:
        """How far the answer can be trusted."""
        return verdicts.caution(self.study, *self.replies)

    @cached_property
    def assumptions(self) -> list[str]:
        """A sentence for each thing that the answer takes for granted."""
        return list(map(self.worded, assumptions(self.study)))

    @property
    def rare(self) -> bool:
        """Whether the risk is so small that it is clearer than the reliability."""
        return bool(1e-100 < self.chances["unreliability"].frame["mean"].iloc[-1] < 1e-3)

    @property
    def chance_table(self) -> Table:
        """The clearer of the two `chances`."""
        return self.chances["unreliability" if self.rare else "reliability"]

    @property
    def chances_over_time(self) -> Table:
        """The `chance_table`, in words."""
        table, unit = self.chance_table, self.study.time_unit
        title = "Chance of failure" if self.rare else "Chance of working"
        frame = table.frame.rename(lambda time: f"{'By' if self.rare else 'At'} {when(time, unit)}")
        return Table(title, frame)

    @cached_property
    def answer(self) -> list[str]:
        """The answer in a sentence, and then what goes with it."""
        study = self.study
        if not self.chances:
            why = Message(
                "There is no figure for the system's reliability, since ", study.why_no_curve, "."
            )
            if self.by_conditions:
                why = Message("There is no single answer, since ", study.why_no_curve, ".")
            return [self.worded(why), *self._forecast()]
        lives = [self._b_life(percent) for percent in study.question.percents if study.lives]
        return [*self._chance(), *lives, *self._forecast(), *_extrapolations(study)]

    def _chance(self) -> list[str]:
        study = self.study
        if study.why_no_curve:
            span = "a test" if "survival" in study.fit.variables else "its mission"
            if mission := study.fit.mission_time:
                span += f", to {when(mission, study.time_unit)},"
            event = f"fails in {span}" if self.rare else f"works through {span}"
        else:
            time = when(study.times[-1], study.time_unit)
            event = f"fails by {time}" if self.rare else f"still works at {time}"
        row = self.chance_table.frame.iloc[-1]
        values = row[["mean", "lower", "upper"]]
        chance, low, high = (number(x, 2) for x in values) if self.rare else percents(*values)
        odds = f", or 1 in {number(1 / row['mean'], 2)}" if self.rare else ""
        where = f"for {wording.conditions(study.question.at)}, " if study.question.at else ""
        subject = "a unit" if study.system and quantities.is_series(study.system) else "the system"
        return [
            sentence(f"{where}the chance that {subject} {event} is {chance}{odds}."),
            f"Its {wording.interval_name(study.question.prob)} is {low} to {high}.",
        ]

    def _b_life(self, percent: float) -> str:
        study, name = self.study, f"B{percent:g}"
        life = tables.summary(study.lives[name], study.question.prob).iloc[0]
        if life["median"] == np.inf:
            return f"Most likely fewer than {percent:g}% ever fail, so there is no {name} life."
        low, middle, high = (float(f"{x:.3g}") for x in life[QUANTILES])
        age = f"{number(middle)} {study.time_unit or ''}".rstrip()
        ends = f"{number(low)} to {number(high).replace('infinite', 'never')}"
        said = f"The {name} life, by which {percent:g}% have failed, is {age} ({ends})."
        if len(study.ages) and middle > study.ages.max():
            said += " No record is that old."
        return said

    def _forecast(self) -> Iterator[str]:
        if coming := self.forecasts.get("forecast"):
            mean, low, high = coming.frame.iloc[-1]
            span = f"{number(coming.frame.index[-1], 10)} {self.study.time_unit or ''}".rstrip()
            count = f"about {number(mean, 2)} ({low:,.0f} to {high:,.0f})"
            yield f"{coming.title}: {count} within a further {span}."


def _extrapolations(study: Study) -> Iterator[str]:
    """Where the answer goes beyond the data."""
    if len(study.times) and len(study.ages) and study.times[-1] > study.ages.max():
        oldest = when(float(f"{study.ages.max():.4g}"), study.time_unit)
        oldest = f"the equivalent of {oldest}" if study.regression else oldest
        yield f"No record goes beyond {oldest}, so the chance is an extrapolation."
    at = study.question.at
    for c in study.regression.covariates if study.regression else ():
        if at and c.law in LAWS and not c.tested[0] <= at[c.name] <= c.tested[1]:
            tested = " to ".join(number(end, 6) for end in c.tested)
            yield (
                f"The answer carries the life-stress relationship beyond the tested {c.name} of "
                f"{tested}."
            )
    if study.fit.modes > 1:
        yield (
            f"It allows for {study.fit.modes} separate explanations of the data, so it does not "
            f"say which shock is to blame."
        )
