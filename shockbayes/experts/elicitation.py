"""From an answer sheet to each expert's exposure to each shock."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names, raise_errors
from shockbayes.experts.inversion import IncoherentError, Inversion, contradiction
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    observations_seen,
)
from shockbayes.experts.questions import COLUMNS, Answer, event, joined, read_answers
from shockbayes.experts.reports import Background, as_background
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.table import load_table
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import by_name
from shockbayes.systems.system import System, as_system

_log = logging.getLogger("shockbayes")

_MISFIT = 0.01  # of the largest hazard, through which every answer's rounding is magnified

_Prior = GammaPrior | Mapping[str, GammaPrior]


def exposures(
    system: System,
    answers: pd.DataFrame | str | PathLike[str],
    expert_prior: _Prior | Mapping[str, _Prior],
    *,
    panel: Panel | None = None,
    background: Background = "survivals",
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Find how much experience of each shock would lead each expert to their answers.

    This is section 2 of Natvig, for any shocks. The answers for each time are solved on their own,
    and the exposures are averaged over the times. A time with incoherent answers is left out, with
    a logged warning that names the expert and the rows; if an expert has no other, it is an error.

    Parameters
    ----------
    system : System
    answers : DataFrame or path
        A table, or a CSV, TSV or xlsx file, with ``expert``, ``time``, ``components`` and the
        ``probability`` that those all outlive that time; see `questions`. A row may give each of
        its components a time of its own, as in ``200;500``.
    expert_prior : GammaPrior or mapping
        What the experts believed before their experience: one prior, a mapping by rate name, or a
        mapping of either by expert.
    panel : Panel, optional
        Needed for "shock times". The sheet must then have exactly its experts.
    background : {"survivals", "shock times"}
        Whether the experience is of survivals alone, or of when every shock came in each of the
        observations that the expert has seen.
    columns, decimal, encoding, sheet, max_bytes
        As in `read_autopsy`.

    Returns
    -------
    DataFrame
        Experts by shocks, in the unit of ``time``. Shocks that share a rate have equal parts of its
        exposure. ``attrs`` holds the ``background``, the logged ``warnings``, and each expert's
        ``residual``: the largest error in a log probability that spare answers leave.

    See Also
    --------
    experts.questions : The sheet to fill in.
    models.experts.pooled, models.experts.conjugate, models.experts.overlap

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, section 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> answers = pd.DataFrame(
    ...     {"expert": ["operator"], "time": 100, "components": "A", "probability": 0.9}
    ... )
    >>> exposures(sb.System("A"), answers, sb.GammaPrior(1, 200)).round(6).loc["operator", "A"]
    np.float64(700.0)
    """
    system, background = as_system(system), as_background(background)
    seen: dict[str, float] = {}
    if panel is not None:
        panel = as_panel(panel)
    if background == "shock times":
        if panel is None:
            raise InputError("shock times depend on how many each expert has seen: give panel=.")
        seen = observations_seen(panel)
    options: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    table = load_table(answers, COLUMNS, columns=columns, max_bytes=max_bytes, **options)
    said = read_answers(table, system, panel)

    found, residual, errors, warnings = {}, {}, [], []
    for expert, prior in _priors(expert_prior, system, list(said)).items():
        hearing = _Hearing(system, Inversion(system, prior, seen.get(expert, 0)), said[expert])
        if hearing.gaps or not hearing.solved:
            errors += [f"{expert}, {error}" for error in hearing.gaps + hearing.incoherent]
            continue
        found[expert], residual[expert] = np.mean(hearing.solved, axis=0), hearing.residual
        notes = [f"{error} These rows are left out." for error in hearing.incoherent]
        notes += hearing.doubts
        notes += [] if seen else _beyond_survivals(system, found[expert], hearing.kept)
        warnings += [f"{expert}, {note}" for note in notes]
    raise_errors(errors, table.source)
    for warning in warnings:
        _log.warning("%s: %s", table.source, warning)

    index, shocks = pd.Index(list(found), name="expert"), pd.Index(system.shocks, name="shock")
    result = pd.DataFrame(list(found.values()), index, shocks)
    result.attrs = {"background": background, "warnings": warnings, "residual": residual}
    if seen:
        result.attrs["observations"] = seen
    return result


class _Hearing:
    """One expert's answers, solved a time at once, and what is wrong with them.

    Answers that make up no full list for one time are solved together, as a further set.
    """

    def __init__(self, system: System, inversion: Inversion, answers: Sequence[Answer]) -> None:
        self._inversion, self.residual = inversion, 0.0
        self.solved: list[NDArray] = []
        self.kept: list[Answer] = []
        self.gaps: list[str] = []
        self.incoherent: list[str] = []
        self.doubts: list[str] = []

        by_time: dict[float | None, list[Answer]] = {}
        for answer in answers:
            by_time.setdefault(answer.time, []).append(answer)
        loose, gaps = by_time.pop(None, []), []
        mixed = bool(loose)
        for time, group in by_time.items():
            if time and (lacking := inversion.lacking(group)):
                loose += group
                wanted = (event([c for c in system.components if c in s], time) for s in lacking)
                gaps.append(f"{_rows(group)}: add the chance that {', and that '.join(wanted)}.")
            else:
                self._solve(group, time)
        if len(loose) >= (needed := len(system.rate_names)):
            if (
                not self._solve([answer for answer in answers if answer in loose], None)
                and not mixed
            ):
                self.incoherent[-1] += f" Or complete each time: {' '.join(gaps)}"
        elif mixed:
            self.gaps = [f"{_rows(loose)}: {needed} rates need {needed} such answers: add more."]
        else:
            self.gaps = gaps
        if reason := contradiction(self.kept):
            self.doubts.append(f"across the times: {reason} Both are used.")

    def _solve(self, answers: Sequence[Answer], time: float | None) -> bool:
        inversion = self._inversion
        try:
            found = (
                inversion.at_one_time(answers, time) if time else inversion.at_any_times(answers)
            )
        except IncoherentError as reason:
            self.incoherent.append(f"{_rows(answers)}: {reason}")
            return False
        self.solved.append(found)
        self.kept += answers

        given, implied = np.log([a.probability for a in answers]), inversion.implied(answers, found)
        misfit = np.log(implied) - given
        self.residual = max(self.residual, float(abs(misfit).max()))
        if abs(misfit).max() > _MISFIT * abs(given).max():
            worst = abs(misfit / given).argmax()
            self.doubts.append(
                f"{_rows(answers)}: the system's shocks cannot give all of these answers at once. "
                f"The exposures found make it {implied[worst]:.4g} where the answer is "
                f"{answers[worst]}, a residual of {misfit[worst]:.2g} in the log. Small misfits "
                f"come from rounding. A large one may mean that parts which the system keeps "
                f"independent, or gives one rate, are not so to this expert."
            )
        return True


def _rows(answers: Sequence[Answer]) -> str:
    return f"row{'s' * (len(answers) > 1)} {joined(answer.row for answer in answers)}"


def _beyond_survivals(system: System, found: NDArray, answers: Sequence[Answer]) -> Iterator[str]:
    """Survivals show a common shock absent only while one of its victims is alive."""
    exposure = dict(zip(system.shocks, found, strict=True))
    for shock, victims in system.shocks.items():
        if exposure[shock] > (most := sum(exposure[name] for name in victims)) * (1 + 1e-6):
            yield (
                f"{_rows(answers)}: the answers amount to a time of {exposure[shock]:.4g} seen "
                f"without {shock!r}, more than the {most:.4g} seen of its victims together. They "
                f"are used, but survivals alone cannot make anyone so sure that it is rare."
            )


def _priors(given: Any, system: System, experts: list[str]) -> dict[str, dict[str, GammaPrior]]:
    """Each expert's prior for each rate."""
    rates = system.rate_names
    if isinstance(given, Mapping):
        named = {str(key): value for key, value in given.items()}
        nested = any(isinstance(value, Mapping) for value in named.values())
        if not nested and named.keys() == set(experts) == set(rates):
            raise InputError(
                "expert_prior could be by expert or by rate, since they have the same names: give "
                "each expert a mapping by rate."
            )
        by_expert = len(named.keys() & set(experts)) > len(named.keys() & set(rates))
        if nested or by_expert or named.keys() == set(experts):
            check_names(named, experts, "expert", "expert_prior")
            return {e: by_name(named[e], rates, f"expert_prior[{e!r}]") for e in experts}
    return dict.fromkeys(experts, by_name(given, rates, "expert_prior"))
