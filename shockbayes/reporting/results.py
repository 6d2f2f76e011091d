"""All that the command and the report say of a fit, each part worked out once."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from shockbayes.errors import listing
from shockbayes.evidence.event_arguments import about_unseen_sizes
from shockbayes.exact.routes import Route
from shockbayes.hazards.regression import LAWS
from shockbayes.reliability.quoted import WHOLE
from shockbayes.reporting import tables, verdicts
from shockbayes.reporting.study import Study
from shockbayes.reporting.tables import Table
from shockbayes.reporting.wording import number, percents, sentence, when


@dataclass(frozen=True, eq=False)
class Results:
    """The tables, the verdicts and the answer."""

    study: Study
    route: Route = field(default_factory=Route)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """By their names in ``summary.csv``."""
        study = self.study
        return tables.parameters(study) | tables.reliabilities(study) | tables.forecasts(study)

    @cached_property
    def ranking(self) -> pd.DataFrame | None:
        """The shocks' shares of the risk, the largest first."""
        return tables.ranking(self.study)

    @cached_property
    def sampling(self) -> verdicts.Sampling:
        """The figures behind the first reply."""
        return verdicts.sampling(self.study, self.route)

    @cached_property
    def replies(self) -> tuple[verdicts.Reply, verdicts.Reply, verdicts.Reply]:
        """On the sampler, the model and the prior."""
        sampler = verdicts.on_sampler(self.sampling)
        return sampler, verdicts.on_model(self.study), verdicts.on_prior(self.study)

    @property
    def caution(self) -> tuple[verdicts.Tone, str]:
        """How far the answer can be trusted."""
        return verdicts.caution(self.study, *self.replies)

    @property
    def rare(self) -> bool:
        """Whether the risk is so small that it is clearer than the reliability."""
        return bool(1e-100 < self.tables["unreliability"].frame["mean"].iloc[-1] < 1e-3)

    @cached_property
    def answer(self) -> list[str]:
        """The answer in a sentence, and then what goes with it."""
        study = self.study
        if "reliability" not in self.tables:
            why = f"There is no figure for the system's reliability, since {study.timeless}."
            return [why, *self._coming()]
        life = self.tables.get("life")
        tenth = [_first_tenth(life.frame.loc[f"{WHOLE}: B10"], study)] if life else []
        return [*self._chance(), *tenth, *self._coming(), *_reservations(study)]

    def _chance(self) -> list[str]:
        study = self.study
        if study.timeless:
            span = "a test" if "survival" in study.draws else "its mission"
            span += f", to {when(study.mission, study.time_unit)}," if study.mission else ""
            event = f"fails in {span}" if self.rare else f"works through {span}"
        else:
            time = when(study.times[-1], study.time_unit)
            event = f"fails by {time}" if self.rare else f"still works at {time}"
        row = self.tables["unreliability" if self.rare else "reliability"].frame.iloc[-1]
        values = row[["mean", "2.5%", "97.5%"]]
        chance, low, high = (number(x, 2) for x in values) if self.rare else percents(*values)
        odds = f", or 1 in {number(1 / row['mean'], 2)}" if self.rare else ""
        where = f"{study.where}, ".lstrip() if study.where else ""
        return [
            sentence(f"{where}the chance that the system {event} is {chance}{odds}."),
            f"Its 95% interval is {low} to {high}.",
        ]

    def _coming(self) -> Iterator[str]:
        if coming := self.tables.get("forecast"):
            (mean, low, high), unit = coming.frame.iloc[-1], self.study.time_unit
            span = number(coming.frame.index[-1], 10)
            count = f"about {number(mean, 2)} ({low:,.0f} to {high:,.0f})"
            yield f"{coming.title}: {count} within a further {f'{span} {unit}' if unit else span}."


def _reservations(study: Study) -> Iterator[str]:
    """What the answer assumes, beyond the model and the data."""
    if len(study.times) and len(study.ages) and study.times[-1] > study.ages.max():
        oldest = when(float(f"{study.ages.max():.4g}"), study.time_unit)
        yield f"No record goes beyond {oldest}, so the chance is an extrapolation."
    for c in study.regression.covariates if study.regression else ():
        if study.at and c.law in LAWS and not c.tested[0] <= study.at[c.name] <= c.tested[1]:
            tested = " to ".join(number(end, 6) for end in c.tested)
            yield f"It takes the {c.law} law beyond the tested {c.name} of {tested}."
    problem = None if study.timeless else study.problem
    if problem and problem.system and not any(f.has_shape for f in problem.prior.families):
        timed = len(study.ages) and "event_counts" not in problem.evidence
        cure = ': if age may matter, fit with family="weibull" too' * bool(timed)
        yield f"It assumes constant rates, with no wear{cure}."
    if study.explanations > 1:
        yield (
            f"It allows for {study.explanations} separate explanations of the data, so it does not "
            f"say which shock is to blame."
        )
    if study.own and not study.timeless:
        yield "It takes the model's variable 'rate' for the rates of the system."
    if study.assumed:
        yield "The system is taken to work while any of its parts does."
    if study.problem and [*study.problem.evidence] == ["event_counts"]:
        yield from filter(None, [about_unseen_sizes(study.problem)])
    if study.guessed:
        yield f"It takes the fault tree's own values for {listing(study.guessed)}, as exact."


def _first_tenth(life: pd.Series, study: Study) -> str:
    if life["50%"] == float("inf"):
        return "Most likely, fewer than one in ten ever fail."
    low, middle, high = (float(f"{life[level]:.3g}") for level in tables.LEVELS)
    last = number(high).replace("infinite", "never")
    beyond = ", which is older than any record" * bool(
        len(study.ages) and middle > study.ages.max()
    )
    age = when(middle, study.time_unit)
    return f"One in ten has failed by {age} ({number(low)} to {last}){beyond}."
