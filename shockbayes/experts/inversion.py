"""From one expert's survival probabilities to the exposures behind them.

The expert's rates are independent gammas, whose second parameter, the `scale` here, is the
prior's plus the exposure. So ``-log probability = Σ shape * log1p(load / scale)``, where a rate's
load is how long its shocks must stay away: equation (2.2) of Natvig.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.stats import qmc

from shockbayes.experts.noisy import hit_matrix
from shockbayes.experts.questions import Answer, joined, leading_shocks, question_sets
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import gamma_parameters
from shockbayes.systems.system import System, wiring

_ROUNDING = 1e-7  # of a scale, relative to it
_NO_HAZARD = 1e-14
_STARTS, _SOLVED, _SAME_ROOT, _SINGULAR = 64, 1e-9, 1e-4, 1e-9


class IncoherentError(Exception):
    """Why no exposures give some answers, in words for the expert."""


class Inversion:
    """The equations of an expert with this prior, who has seen so many times of every shock."""

    def __init__(self, system: System, prior: Mapping[str, GammaPrior], observed: float) -> None:
        self._system, self._hits, self._survivals = system, hit_matrix(system), not observed
        self._leading, self._standard = leading_shocks(system), question_sets(system)
        self._rate = np.array(list(wiring(system).rate_index.values()))
        self._members = np.bincount(self._rate)
        shape, self._prior_rate = gamma_parameters(prior)
        self._shape = shape + observed * self._members

    def lacking(self, answers: Sequence[Answer]) -> list[frozenset[str]]:
        """The usual questions that these answers for one time lack; none if they can do without."""
        asked = {frozenset(answer.times) for answer in answers}
        absent = [group for group in self._standard if group not in asked]
        unshared = len(self._members) == len(self._rate)
        if absent and unshared and np.linalg.matrix_rank(self._loads(answers)) == len(self._rate):
            return []
        return absent

    def at_one_time(self, answers: Sequence[Answer], time: float) -> NDArray:
        """Each shock's exposure, from answers that lack nothing."""
        _check_logic(answers)
        by_set = {frozenset(answer.times): answer for answer in answers}
        if by_set.keys() >= set(self._standard):
            return self._acceptable(self._by_differences(by_set, time))
        totals = -np.log([answer.probability for answer in answers])
        hazards = np.linalg.lstsq(self._loads(answers) / time, totals)[0]
        shocks = zip(self._system.shocks, hazards, strict=True)
        return self._acceptable(np.array([self._scale(s, h, time, answers) for s, h in shocks]))

    def at_any_times(self, answers: Sequence[Answer]) -> NDArray:
        """Each shock's exposure, as the one acceptable root of Natvig's (2.4)."""
        _check_logic(answers)
        found, reasons = [], []
        for scale in self._roots(answers):
            try:
                found.append(self._acceptable(scale))
            except IncoherentError as reason:
                reasons.append(reason)
        if len(found) > 1:
            both = " as well as ".join(joined(f"{t:.4g}" for t in root) for root in found[:2])
            raise IncoherentError(
                f"the exposures {both} give these answers, so they do not settle the matter. Ask "
                f"one more question, or all of them for one time."
            )
        if found:
            return found[0]
        raise next(iter(reasons), None) or IncoherentError(
            "no exposures give all of these probabilities together. Ask the questions again for "
            "one time, which shows the answer at fault."
        )

    def implied(self, answers: Sequence[Answer], exposures: NDArray) -> NDArray:
        """The answers of an expert who had exactly these exposures."""
        scale = self._prior_rate + np.bincount(self._rate, exposures)
        return np.exp(-np.log1p(self._loads(answers) / scale) @ self._shape)

    def _loads(self, answers: Sequence[Answer]) -> NDArray:
        """As ``(answer, rate)``."""
        times = ([a.times.get(name, 0) for name in self._system.components] for a in answers)
        longest = ((self._hits.T * own).max(axis=1) for own in times)
        return np.array([np.bincount(self._rate, each) for each in longest])

    def _by_differences(self, by_set: Mapping[frozenset[str], Answer], time: float) -> NDArray:
        """The scales. Leaving a shock's victims out of a question frees it and those within it."""
        shocks, everything = self._system.shocks, self._standard[0]
        whole, scale = by_set[everything], np.full(len(self._members), np.inf)
        for shock in self._leading:
            spared = by_set.get(everything - shocks[shock])
            freed = np.bincount(self._rate, [hit <= shocks[shock] for hit in shocks.values()])
            inner = self._shape @ np.log1p(time * freed / (scale + time * (self._members - freed)))
            hazard = np.log((spared.probability if spared else 1) / whole.probability) - inner
            within = [name for name in self._leading if shocks[name] <= shocks[shock]]
            used = [by_set[rest] for name in within if (rest := everything - shocks[name])]
            scale[wiring(self._system).rate_index[shock]] = self._scale(
                shock, hazard, time, [whole, *used]
            )
        return scale

    def _scale(self, shock: str, hazard: float, time: float, used: Sequence[Answer]) -> float:
        """The scale at which a shock adds this hazard to that of others with its rate."""
        victims = [name for name in self._system.components if name in self._system.shocks[shock]]
        if hazard <= _NO_HAZARD:
            what = (
                f"{shock} can fail on its own. Surviving must be less likely when it is included"
                if len(victims) == 1
                else f"{shock!r} destroys {joined(victims)} at once. With that shock, their fates "
                f"are linked, so surviving together must be likelier than these answers make it"
            )
            if len(victims) > 1 and self._members.max() > 1:
                what += ", beyond the link that doubt about a shared rate makes"
            raise IncoherentError(f"the chances {joined(used)} leave no chance that {what}.")
        rate = wiring(self._system).rate_index[shock]
        with np.errstate(over="ignore"):
            scale = time / np.expm1(hazard / self._shape[rate]) - time * (self._members[rate] - 1)
        if scale < self._prior_rate[rate] * (1 - _ROUNDING):
            raise self._too_gloomy(rate, scale)
        return scale

    def _too_gloomy(self, rate: int, scale: float) -> IncoherentError:
        most = self._shape[rate] / self._prior_rate[rate]
        mean = f"of {self._shape[rate] / scale:.3g}" if scale > 0 else "without bound"
        cause = "having seen only survivals" if self._survivals else "so few observations"
        return IncoherentError(
            f"the answers give {self._system.rate_names[rate]!r} a failure rate {mean}, but this "
            f"expert's prior and {cause} allow less than {most:.3g}. Either it fails less often "
            f"than that, or expert_prior is too hopeful."
        )

    def _acceptable(self, scale: NDArray) -> NDArray:
        """Each shock's exposure, if a background can give them: Natvig's (2.5)."""
        exposure, slack = scale - self._prior_rate, _ROUNDING * scale
        if (low := exposure < (-slack if self._survivals else slack)).any():
            raise self._too_gloomy(low.argmax(), scale[low.argmax()])
        each = (np.maximum(exposure, 0) / self._members)[self._rate]
        shocks = list(self._system.shocks.items())
        for outer in range(len(self._system.components), len(shocks)) if self._survivals else ():
            common, victims = shocks[outer]
            for inner in np.flatnonzero(each - slack[self._rate] > each[outer]):
                if shocks[inner][1] < victims:
                    name = shocks[inner][0]
                    raise IncoherentError(
                        f"the answers amount to a time of {each[inner]:.4g} seen without {name!r} "
                        f"failing, but only {each[outer]:.4g} without {common!r}, although every "
                        f"survival of the first is also one of the second. Either {common!r} is "
                        f"rarer than they say, or {name!r} fails more often."
                    )
        return each

    def _roots(self, answers: Sequence[Answer]) -> list[NDArray]:
        """The distinct solutions for the scales that least squares finds from many starts."""
        loads, totals = self._loads(answers), -np.log([answer.probability for answer in answers])
        undetermined = IncoherentError(
            "these questions cannot tell the shocks apart. Ask those of experts.questions."
        )
        if not loads.any(axis=0).all():
            raise undetermined
        # No rate can add more than an answer's whole hazard, which bounds its scale from below.
        least = np.log((loads / np.expm1(np.minimum(totals[:, None] / self._shape, 200))).max(0))

        def miss(u: NDArray) -> NDArray:
            return np.log1p(loads * np.exp(-np.clip(u, -300, 300))) @ self._shape / totals - 1

        def slope(u: NDArray) -> NDArray:
            return -self._shape * loads / (loads + np.exp(np.clip(u, -300, 300))) / totals[:, None]

        roots: list[NDArray] = []
        tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
        for levels in qmc.Sobol(len(least), scramble=False).random(_STARTS):
            fit = least_squares(miss, least + 7 * levels**2, slope, method="lm", **tight)
            if abs(fit.fun).max() > _SOLVED or abs(fit.jac).max(axis=0).min() < _SOLVED:
                continue
            if np.linalg.matrix_rank(fit.jac / abs(fit.jac).max(axis=0), _SINGULAR) < len(least):
                raise undetermined
            if all(abs(fit.x - root).max() > _SAME_ROOT for root in roots):
                roots.append(fit.x)
        return list(np.exp(roots))


def contradiction(answers: Sequence[Answer]) -> str | None:
    """The first pair of answers that no probabilities at all can give, in words."""
    for narrow, wide in permutations(answers, 2):
        if narrow.probability > wide.probability and narrow.implies(wide):
            return (
                f"the chance {narrow} is above the chance {wide}, although the first cannot "
                f"happen without the second."
            )
    return None


def _check_logic(answers: Sequence[Answer]) -> None:
    for answer in answers:
        if answer.probability in (0, 1):
            raise IncoherentError(
                f"the chance {answer} is a certainty, which no amount of experience gives. How "
                f"near to {answer.probability:g} is it?"
            )
    if reason := contradiction(answers):
        raise IncoherentError(reason)
