"""`Analysis`: a fit that answers an engineer's questions, and `read_analysis`."""

import sys
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters, reliability
from shockbayes._compat import as_netcdf
from shockbayes.analysis.estimate import Estimate
from shockbayes.checks.posterior_predictive import PredictiveCheck
from shockbayes.checks.sensitivity import Sensitivity
from shockbayes.diagnostics.comparison import Verdict
from shockbayes.errors import InputError, unknown
from shockbayes.fitted.fit import completed
from shockbayes.fitted.saved_fit import read_fit
from shockbayes.inputs import writing
from shockbayes.reliability.measures import importance_of_sets
from shockbayes.reporting import summary, tables, write_report
from shockbayes.reporting.figures import Plots, leading_image
from shockbayes.reporting.results import Results
from shockbayes.reporting.study import as_conditions, as_study
from shockbayes.reporting.verdicts import Checker
from shockbayes.systems import System
from shockbayes.systems.system import wiring


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The three checks of an `Analysis`.

    Attributes
    ----------
    verdict : {"passed", "failed", "incomplete"}
        It is "failed" if the sampler is in doubt, the model does not suit the data, or the answer
        rests on the prior. Otherwise it is "incomplete" if some check could not be made, or could
        not tell, or if a reader gave a warning about the input.
    sampler, model, prior
        The results of `check_draws`, `check_model` and `check_sensitivity`; or None for a check
        that could not be made.
    """

    verdict: Literal["passed", "failed", "incomplete"]
    sampler: Verdict | None
    model: PredictiveCheck | None
    prior: Sensitivity | None
    _replies: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *map(summary.bullet, self._replies)])


class Analysis:
    """A fitted model, which gives answers with their uncertainty, checks, figures and files.

    `analyze` returns one. Call the class itself to wrap a fit that you made at the lower level.
    Printed, it gives the answer, what that assumes, and any check that failed or could not be
    made. The checks run when they are first needed.

    Parameters
    ----------
    model : pymc.Model
        From `models`, or your own with potentials from `likelihoods`.
    idata : InferenceData or DataTree
        Its draws, from `fit` or any other sampler. They are not changed.
    time, at, horizon, b_life, confidence, progressbar
        As in `analyze`.
    system : System, optional
        For a fit that has none. Parts that share a load are otherwise taken to be in parallel.
    time_unit : str, optional
        Such as "hours", if the tables do not say.
    random_seed : Generator or int, optional
        For the checks. By default the fit's own, so that they come out the same each time.

    See Also
    --------
    analyze, read_analysis, Estimate

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 0.001, "B": 0.002}, 30, rng=1)
    >>> model = sb.models.autopsy(pair, records, sb.GammaPrior(1, 500))
    >>> result = Analysis(model, sb.fit(model, random_seed=1, progressbar=False), time=100)
    >>> result.reliability().probability(above=0.9)
    1.0
    """

    def __init__(
        self,
        model: pm.Model,
        idata: Any = None,
        *,
        time: ArrayLike | None = None,
        at: dict[str, Any] | None = None,
        horizon: ArrayLike | None = None,
        b_life: ArrayLike | None = None,
        confidence: float | None = None,
        system: System | None = None,
        time_unit: str | None = None,
        random_seed: np.random.Generator | int | None = None,
        progressbar: bool = True,
    ) -> None:
        study = as_study(
            completed(model, idata),
            system=system,
            time_unit=time_unit,
            random_seed=random_seed,
            t=None if time is None else parameters.times(time, "time"),
            at=at,
            horizon=horizon,
            b_life=b_life,
            confidence=confidence,
        )
        self._use(Results(study, Checker(study.fit, study.seed, shows_progress=progressbar)))

    def _use(self, results: Results) -> None:
        self._results, self._study = results, results.study
        self._fit = results.study.fit  # which lets the checks and plots take an Analysis

    @classmethod
    def _of(cls, results: Results) -> Self:
        analysis = cls.__new__(cls)
        cls._use(analysis, results)
        return analysis

    def reliability(self, t: ArrayLike | None = None) -> Estimate:
        """The chance that the system still works at `t`, which defaults to ``time``."""
        if t is None and (risk := self._mission_risk()) is not None:
            return Estimate((1 - risk).rename("reliability"))
        system, hazards = self._study.over_time()
        return Estimate(system.reliability(self._times(t), hazards).rename("reliability"))

    def unreliability(self, t: ArrayLike | None = None) -> Estimate:
        """The chance that the system has failed by `t`, which defaults to ``time``."""
        if t is None and (risk := self._mission_risk()) is not None:
            return Estimate(risk.rename("unreliability"))
        system, hazards = self._study.over_time()
        return Estimate(system.unreliability(self._times(t), hazards).rename("unreliability"))

    def b_life(self, percent: ArrayLike = 10) -> Estimate:
        """The age by which `percent` of such systems have failed. The median life is at 50."""
        life = reliability.b_life(*self._study.over_time(), percent=percent)
        return Estimate(
            life.rename("B life" if np.ndim(percent) else f"B{np.array(percent):g} life")
        )

    def mean_life(self) -> Estimate:
        """The mean time to failure (MTTF), which some call the MTBF."""
        return Estimate(reliability.mean_life(*self._study.over_time()).rename("MTTF"))

    def importance(self, t: ArrayLike | None = None, of: str = "shock") -> Estimate:
        """The Fussell-Vesely importance: the share of the risk by `t` that prevention would remove.

        With ``of="shock"`` it is that of each shock alone. With ``"component"`` it is that of all
        the shocks that hit a component, common causes included. With ``"group"`` it is that of all
        the shocks of a common-cause group.
        """
        study = self._study
        if t is None and study.system and study.why_no_curve and study.occurred:
            system, chances = study.system, dict[str, Any](occurred=study.occurred)
        else:
            system, hazards = study.over_time()
            chances = {"t": self._times(t), "rates": hazards}
        sets = _sets_of_shocks(system, of)
        if of == "shock" or (of == "component" and not wiring(system).common):
            shares = reliability.importance(system, **chances)["fussell_vesely"].rename(shock=of)
        else:
            shares = importance_of_sets(system, sets, of, **chances)
        return Estimate(shares.rename("importance"))

    def forecast(self, horizon: ArrayLike, *, prob: float = 0.95) -> pd.DataFrame:
        """The failures to come within `horizon`, among the units that the table has as working.

        This is the table of `reliability.forecast`: the ``mean`` count, and the ``lower`` and
        ``upper`` ends of its interval. After `at`, it counts only the units under those conditions.
        """
        table = tables.survivors_at(self._study)
        assert self.system
        draws = self._fit.variables
        return reliability.forecast(self.system, draws, ages=table, horizon=horizon, prob=prob)

    def parameters(self) -> Estimate:
        """The parameters as engineers quote them, along ``parameter``.

        A constant failure rate has the labels ``rate[name]`` and ``MTTF[name]``, a Weibull
        ``eta[name]`` and ``beta[name]``, and a lognormal ``mu[name]`` and ``sigma[name]``. Effects
        and common-cause factors follow. With covariates or groups, the scales are given only
        under the conditions of `at`.
        """
        found = self._results.parameters
        values = np.column_stack([each.draws for each in found])
        labels = {"parameter": [each.label for each in found]}
        return Estimate(xr.DataArray(values, labels, ["draw", "parameter"], "parameters"))

    def at(self, **conditions: Any) -> Self:
        """The same analysis at these covariates, or for one group. The group None is a new one."""
        at = as_conditions(self._study.problem, {**(self._study.question.at or {}), **conditions})
        return self._of(Results(self._study.asking(at=at), self._results.checker))

    def check(self) -> Checks:
        """Whether the sampler worked, the model suits the data, and the prior does not matter.

        The result has a ``verdict``, which is "passed", "failed" or "incomplete". Its ``sampler``,
        ``model`` and ``prior`` are the results of `check_draws`, `check_model` and
        `check_sensitivity`, or None for one that could not be made.
        """
        sampler, model, prior = replies = self._results.replies
        tone = self._results.caution[0]
        return Checks(
            "passed" if tone == "good" else "incomplete" if tone == "open" else "failed",
            sampler.check,
            model.check,
            prior.check,
            tuple(map(summary.in_full, replies)),
        )

    def exact(self) -> Any:
        """The reference posterior, which the function of the same name in `exact` would give."""
        return self._results.checker.exact

    @property
    def plot(self) -> Plots:
        """The figures, such as ``plot.reliability()`` and ``plot.probability()``."""
        return Plots(self._results)

    @property
    def system(self) -> System | None:
        """The system that the answers are about, or None if the fit is not of one."""
        return self._study.system

    @property
    def model(self) -> pm.Model:
        """The PyMC model. For a saved analysis it is built again."""
        return self._fit.built_model

    @property
    def idata(self) -> Any:
        """The draws, for ArviZ."""
        return self._fit.idata

    @property
    def weights(self) -> pd.Series:
        """The weight of each candidate family, by its name. With one candidate it is 1."""
        return pd.Series(1.0, pd.Index(list(self.fits), name="family"), name="weight")

    @property
    def fits(self) -> dict[str, Self]:
        """Each candidate family as an analysis of its own, by the names in `weights`."""
        names = dict.fromkeys(family.name for family in self._study.families.values())
        return {" and ".join(names) or "none": self}

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> Path:
        """Write the analysis up as one HTML file, as `report` does."""
        return write_report(self._results, path, title)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write one netCDF file, which `read_analysis` and ArviZ open.

        It holds the draws, the data, the prior and what was asked. A pickle is no substitute, since
        it may not open under a later version.
        """
        writing.check_target(path := Path(path), writing.SAVED_FIT)
        content = as_netcdf(self._fit.for_saving(self._study.question.stored()))
        writing.write_file(path, content, writing.SAVED_FIT)
        return path

    def __repr__(self) -> str:
        text = summary.as_text(self._results)
        return summary.printable(text, getattr(sys.stdout, "encoding", None))

    def _repr_html_(self) -> str:
        return summary.as_html(self._results, leading_image(self._results))

    def _mission_risk(self) -> xr.DataArray | None:
        """The chance of failure of a fit that knows only one mission, and no time."""
        return self._study.unreliability if self._study.why_no_curve else None

    def _times(self, t: ArrayLike | None) -> NDArray:
        """One time has no dimension."""
        if t is None:
            asked = self._study.question.times
            t = self._fit.mission_time if asked is None else asked
        if t is None:
            raise InputError("say at what time, as in reliability(1000); or give analyze a time=.")
        times = parameters.times(t)
        return times.reshape(()) if times.size == 1 else times


def _sets_of_shocks(system: System, of: str) -> dict[str, list[str]]:
    """The shocks that are prevented together, for each row of `Analysis.importance`."""
    wired = wiring(system)
    sets = {
        "shock": {shock: [shock] for shock in wired.shocks},
        "component": wired.hit_by,
        "group": {
            name: [shock for rate in group.rates.values() for shock in wired.shocks_at(rate)]
            for name, group in wired.groups.items()
        },
    }
    if of not in sets:
        raise InputError(f"of: {unknown('kind', of, sets)}")
    if not sets[of]:
        raise InputError("this system has no common-cause group: use of='component'.")
    return sets[of]


def read_analysis(path: str | PathLike[str]) -> Analysis:
    """Open what `Analysis.save` wrote, or any fit that `read_fit` opens.

    The command's results folder will do for `path`. Nothing is sampled again.

    Returns
    -------
    Analysis
        About the times and conditions that were asked for when it was saved.

    See Also
    --------
    analyze, read_fit

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> counts = pd.DataFrame({"exposure": [40_000], "count": [4]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = sb.analyze(counts, time=100, random_seed=1).save(f"{folder}/pump.nc")
    ...     result = read_analysis(f"{folder}/pump.nc")
    >>> round(result.reliability().quantile(0.5), 2)
    0.99
    """
    return Analysis(read_fit(path).idata)
