"""Whether the model suits the data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_ndtr

from shockbayes.checks.advice import advice, finding
from shockbayes.checks.batches import Batch, Data, data_of
from shockbayes.checks.comparisons import of_lives
from shockbayes.checks.simulated_tables import replicated
from shockbayes.diagnostics.comparison import Verdict
from shockbayes.errors import Message, Option
from shockbayes.evidence.comparisons import Comparison
from shockbayes.evidence.demands import PASS_FAIL, compare_tests, failure_chances
from shockbayes.experts.reports import read_state
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.parsing import as_draws

FALSE_ALARMS = 0.01
FEWEST_FAILURES = 15

_ROWS_SHOWN, _HINT = 5, 0.05
_WEIGHTS = {
    ("trend", True): 6,
    ("trend", False): 6,
    ("shape", True): 6,
    ("shapes", True): 3,
    ("several", True): 4,
    ("bend", True): 2,
}
_TOTALS = ("level", "count", "test")
_COLUMNS = ["kind", "observed", "expected", "z", "p"]
_STEEPEST = 200  # a shape at which nearly all lives are within 2% of each other
_ONE_AGE = "failures that all have the same age cannot give the shape of a life distribution."
_ONE_AGE_REMEDY = Message(
    "If they were found at an inspection or a teardown, give them the status 'found failed'. If "
    "the ages are rounded, give ",
    Option("resolution"),
    ". Otherwise give the shape a known value, or fit with ",
    Option("family", "exponential", double_quotes=True),
    ".",
)
_NO_RECORDS = "this model has no records, event counts or pass/fail tests to be compared with."


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Verdict):
    """The outcome of `check_model`.

    Attributes
    ----------
    verdict : {"fits", "misfit", "inconclusive"}
    reason : str
        What differs most, and what to try.
    table : DataFrame
        For each ``comparison``: its ``kind``; the count ``observed`` and that ``expected``; a score
        ``z``, above 0 for too many; and ``p``, the share of simulated tables in which any
        comparison is as far out.
    advice : tuple of str
        What to try, the most promising first. It is empty unless the verdict is "misfit".
    unchecked : tuple of str
        A phrase for each part of the data that was not compared with the model, such as "the
        experts' reports". The verdict says nothing of these, and the reason names them.
    """

    advice: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    def _heading(self) -> str:
        partial = self.verdict == "fits" and self.unchecked
        return "fits, as far as it was checked" if partial else self.verdict

    def _shown(self) -> pd.DataFrame:
        """The comparisons that are furthest out."""
        rows = self.table.iloc[np.lexsort([-self.table["z"].abs(), self.table["p"]])[:_ROWS_SHOWN]]
        counts = rows[["observed", "expected"]].map(lambda x: f"{x:,.1f}".removesuffix(".0"))
        return counts.assign(z=rows["z"].map("{:.1f}".format), p=rows["p"].map("{:.2g}".format))

    def __repr__(self) -> str:
        return super().__repr__() if len(self.table) else f"{self.verdict}: {self.reason}"


def check_model(
    model: Any, idata: Any = None, *, random_seed: np.random.Generator | int | None = None
) -> PredictiveCheck:
    """Say whether the model suits the data, and if not, what to try.

    Tables are simulated from the posterior, with the real one's entries, inspections and
    censoring. They are compared with it in how the hazard of the system and of each mode goes with
    age, which parts are found dead, and how often parts die together. With covariates or
    ``by=``, the early and late failures are also compared within each level, since the model gives
    all levels one shape. Counts and pass/fail tests are compared as counts. A right model is called
    a misfit about once in 100 tables, or less, over all comparisons together.

    Parameters
    ----------
    model : pymc.Model or SavedFit
        From `models`, or your own with potentials from `likelihoods`. A result of `read_fit`
        stands for both `model` and `idata`.
    idata : fit, optional
        Or draws from the ``rvs`` of the model's reference posterior.
    random_seed : Generator or int, optional

    Returns
    -------
    PredictiveCheck
        With ``verdict``, ``reason``, ``advice``, ``unchecked`` and ``table``. The verdict is
        "misfit" if some ``p`` is 0.01 or less, or if a shape rests on failures that all have one
        age. Otherwise it is "fits"; or "inconclusive", where
        there are fewer than 15 failures or nothing that the fit could fail to match. It says
        nothing of ages beyond the data, nor of the data that ``unchecked`` names.

    See Also
    --------
    plots.probability : The same question, by eye.
    plots.dead_parts : The sets of dead parts that are compared.
    check_sensitivity : Whether the answer rests on the prior.

    References
    ----------
    Gelman, Meng and Stern (1996), Posterior predictive assessment of model fitness via realized
    discrepancies, Statistica Sinica 6, 733-807.

    Examples
    --------
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> worn = seal.simulate_autopsy({"seal": 0.01}, 60, weibull_shape=3, rng=1)
    >>> draws = sb.exact.autopsy(seal, worn).rvs(600, rng=1)
    >>> result = check_model(sb.models.autopsy(seal, worn), draws, random_seed=1)
    >>> result.verdict, result.advice
    ('misfit', ('Try family="weibull".',))
    """
    rng = np.random.default_rng(random_seed)
    data = data_of(model, idata, rng)
    batches = [b for b in data.batches if not (data.tests and b.name == PASS_FAIL)]
    return judged(batches, rng, _of_noted_tests(data, rng), data.other_terms)


def _of_noted_tests(data: Data, rng: np.random.Generator) -> list[Comparison]:
    """Compare the pass/fail tests that a model noted, whichever variable its draws are of."""
    tests, system = data.tests, data.system
    if not tests or not system:
        return []
    draws = data.draws.rename({name: str(name).rpartition("::")[2] for name in data.draws})

    def values(name: str, **labels: list[str]) -> NDArray:
        return draws[name].sel(labels).values[0].T

    if "probability" in draws:
        states = np.array(
            [read_state(s, system.components) for s in draws["state"].values.tolist()]
        )
        chances = dict(zip(system.components, ~states.T @ values("probability"), strict=True))
        down = [
            not system.structure.works(np.array(system.components)[~s].tolist()) for s in states
        ]
        failing: Any = {"components": chances, "whole": down @ values("probability")}
    elif "total_rate" in draws:
        spent = values("total_rate", shock=list(system.components)) * tests["time"]
        failing = {"components": dict(zip(system.components, -np.expm1(-spent), strict=True))}
    elif "survival" in draws:
        survival = values("survival", rate_name=list(system.rate_names))
        failing = failure_chances(system, -np.log(np.maximum(survival, 1e-300)), tests)
    else:
        hazards = as_draws(at_reference(data.draws), system.rate_names)
        time = np.full(len(hazards), tests["time"])
        failing = failure_chances(system, hazards.at_times(np.arange(len(time)), time), tests)
    return compare_tests(tests, failing, rng)


def judged(
    batches: Sequence[Batch],
    rng: np.random.Generator,
    tests: Sequence[Comparison] = (),
    other_terms: Sequence[str] = (),
) -> PredictiveCheck:
    """The verdict on these data. `other_terms` names what else the model was fitted to."""
    result = _compared(batches, rng, tests)
    if any(map(_fails_at_one_age, batches)):
        reason = Message(_ONE_AGE, " ", _ONE_AGE_REMEDY)
        result = replace(result, verdict="misfit", reason=reason, advice=(_ONE_AGE_REMEDY,))
    skipped = tuple(dict.fromkeys([*result.unchecked, *other_terms]))
    if not skipped:
        return result
    names = " or ".join(filter(None, [", ".join(skipped[:-1]), skipped[-1]]))
    reason = Message(result.reason, f" This check did not compare the model with {names}.")
    return replace(result, reason=reason, unchecked=skipped)


def _fails_at_one_age(batch: Batch) -> bool:
    """Whether tied failures have driven a shape as high as its prior allows.

    The likelihood then has no maximum. Simulated tables would be tied too, and show nothing.
    """
    shapes = batch.hazards.shapes[: len(batch.hazards.families)]
    estimated = shapes[np.ptp(shapes, axis=1) > 0]
    if not (batch.records.life_data and len(estimated)):
        return False
    lives = batch.lives
    at_the_end = lives.failed & (lives.lower == lives.upper.max())
    all_tied = (at_the_end == lives.failed).all() and lives.count @ at_the_end.any(axis=1) > 1
    return bool(all_tied or np.median(estimated, axis=1).max() > _STEEPEST)


def _compared(
    batches: Sequence[Batch], rng: np.random.Generator, tests: Sequence[Comparison]
) -> PredictiveCheck:
    found: list[tuple[Comparison, Batch | None]] = [(each, None) for each in tests]
    failures, notes, telling = 0.0, "", False
    checked, unchecked = 0, list[str]()
    for batch in batches:
        own = batch.records.compare(batch.hazards, batch.setting, rng)
        if own is None:
            unchecked.append(batch.records.unchecked_as(batch.name))
            continue
        if batch.records.life_data:
            lives, share = replicated(source := batch.for_simulation(), rng)
            own, real = [*own, *of_lives(source, lives, rng)], batch.lives
            failures += real.count @ real.failed.sum(axis=1)
            ages = np.append(real.lower, real.upper)
            telling |= np.ptp(ages[ages > 0]) > 0
            if share < 1:
                notes = f" The table is large, so a random {100 * share:.2g}% of it was compared."
        suffix = f" ({batch.name})" if checked else ""
        found += [(replace(each, subject=each.subject + suffix), batch) for each in own]
        checked += 1
    result = _verdict(found, failures, notes, telling=telling)
    return replace(result, unchecked=tuple(unchecked))


def _verdict(
    found: Sequence[tuple[Comparison, Batch | None]], failures: float, notes: str, *, telling: bool
) -> PredictiveCheck:
    """`failures` counts those in the life data, whose ages are `telling` if any differ."""
    if not found:
        return PredictiveCheck(
            "inconclusive", _NO_RECORDS, pd.DataFrame(columns=_COLUMNS, dtype=float)
        )

    table, strength = _table([each for each, _ in found])
    flagged = [found[i] for i in np.argsort(-strength) if table["p"].iloc[i] <= FALSE_ALARMS]
    if flagged:
        # A wrong form puts the totals out too, so those speak only where nothing else does.
        flagged = [each for each in flagged if each[0].kind not in _TOTALS] or flagged
        counted = {name for _, batch in found if batch for name in batch.records.constant_rates}
        remedies = tuple(dict.fromkeys(advice(each, its, counted) for each, its in flagged))
        reason = Message(f"{finding(flagged[0][0])}. ", remedies[0], f"{notes}")
        return PredictiveCheck("misfit", reason, table, remedies)

    failures += table["observed"][table["kind"].isin(["count", "test"])].sum()
    kinds = Counter(table["kind"])
    telling |= bool(kinds.keys() - {*_TOTALS, "group", "trend", "bend", "shape", "shapes"})
    telling |= kinds["test"] > 1 and "failed tests of the system" in table.index
    closest, p = found[strength.argmax()][0], table["p"].min()
    notes += f" The largest difference (p = {p:.2g}) is that {finding(closest)}." * bool(p < _HINT)
    verdict, why = "inconclusive", "can seldom show that a model is wrong."
    if failures < FEWEST_FAILURES:
        why = f"with {failures:g} failure{'s' * int(failures != 1)}, the data {why}"
    elif not telling:
        why = f"the data agree with the prior, but they are only totals, and totals {why}"
    else:
        verdict, why = "fits", f"in {len(table)} comparisons on {failures:,.0f} failures, the data"
        why += " differ from the model by no more than chance allows."
    return PredictiveCheck(verdict, why + notes, table)


def _table(found: Sequence[Comparison]) -> tuple[pd.DataFrame, Any]:
    """Rank each real score among the simulated tables' most extreme ones.

    The scores are first weighted, so that many comparisons of one kind do not drown the others.
    """
    tables = min(len(each.score) for each in found)
    kinds = Counter((each.kind, each.main) for each in found)
    weights = [_WEIGHTS.get((c.kind, c.main), 1) / kinds[c.kind, c.main] for c in found]
    strength = np.log(weights) - log_ndtr(-np.abs([each.score[:tables] for each in found])).T
    p = (1 + (strength[1:].max(axis=1)[:, None] >= strength[0] - 1e-9).sum(axis=0)) / tables
    rows = [
        (c.kind, c.observed[0], c.expected[0], c.score[0], own)
        for c, own in zip(found, p, strict=True)
    ]
    index = pd.Index([each.subject for each in found], name="comparison")
    return pd.DataFrame(rows, index, _COLUMNS), strength[0]
