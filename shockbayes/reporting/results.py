"""All that the command and the report say of a fit, each part worked out once."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from shockbayes.errors import listing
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
        study, unit = self.study, self.study.time_unit
        if "reliability" not in self.tables:
            return [f"There is no figure for the system's reliability, since {study.timeless}."]
        works, fails = (self.tables[n].frame.iloc[-1] for n in ("reliability", "unreliability"))
        if study.timeless:
            mission = "a test" if "survival" in study.draws else "its mission"
            mission += f", to {when(study.mission, unit)}," if study.mission else ""
            lasts, ends = f"works through {mission}", f"fails in {mission}"
        else:
            time = when(study.times[-1], unit)
            lasts, ends = f"still works at {time}", f"fails by {time}"
        if self.rare:
            odds = f"{number(fails['mean'], 2)}, or 1 in {number(1 / fails['mean'], 2)}"
            said = [f"The chance that the system {ends} is {odds}."]
            interval = [number(fails[level], 2) for level in ("2.5%", "97.5%")]
        else:
            chance, *interval = percents(*works[["mean", "2.5%", "97.5%"]])
            said = [f"The chance that the system {lasts} is {chance}."]
        if study.where:
            said[0] = f"{sentence(study.where.strip())}, t{said[0][1:]}"
        said.append(f"Its 95% interval is {' to '.join(interval)}.")
        if study.own and not study.timeless:
            said.append("It takes the model's variable 'rate' for the rates of the system.")
        if study.assumed:
            said.append("The system is taken to work while any of its parts does.")
        if study.guessed:
            said.append(f"It takes the fault tree's own values for {listing(study.guessed)}.")
        if "life" in self.tables:
            said += _first_tenth(self.tables["life"].frame.loc[f"{WHOLE}: B10"], study)
        if coming := self.tables.get("forecast"):
            mean, low, high = coming.frame.iloc[-1]
            span = when(coming.frame.index[-1], unit).replace("time", "a time of", not unit)
            count = f"about {number(mean, 2)} ({low:,.0f} to {high:,.0f})"
            said.append(f"{coming.title}: {count} within {span}.")
        if len(study.times) and len(study.ages) and study.times[-1] > study.ages.max():
            said.append(
                f"No record goes beyond {when(float(f'{study.ages.max():.4g}'), unit)}, so the "
                f"chance is an extrapolation."
            )
        for c in study.regression.covariates if study.regression and study.at else ():
            if c.law in LAWS and not c.tested[0] <= (study.at or {})[c.name] <= c.tested[1]:
                tested = " to ".join(number(end, 6) for end in c.tested)
                said.append(f"It takes the {c.law} law beyond the tested {c.name} of {tested}.")
        return said


def _first_tenth(life: pd.Series, study: Study) -> list[str]:
    if life["50%"] == float("inf"):
        return ["Most likely, fewer than one in ten ever fail."]
    low, middle, high = (float(f"{life[level]:.3g}") for level in tables.LEVELS)
    last = number(high).replace("infinite", "never")
    beyond = ", which is older than any record" * bool(
        len(study.ages) and middle > study.ages.max()
    )
    age = when(middle, study.time_unit)
    return [f"One in ten has failed by {age} ({number(low)} to {last}){beyond}."]
