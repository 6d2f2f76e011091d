"""How covariates and the group of a fleet move each log rate away from a fit's ``rate``."""

import logging
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, Phrase, check_names, listing, unknown

_log = logging.getLogger("shockbayes")

ABSOLUTE_ZERO, KELVIN_PER_EV = -273.15, 11604.52
LEVELS, BY = "levels", "by"
"""In place of a law: for a column of levels, and for the column that names a fleet's groups."""
EFFECT, SCALED_EFFECT, COVARIATE = "effect", "scaled_effect", "covariate"
SPREAD, GROUP_EFFECT, GROUP_RATE, GROUP = "spread", "group_effect", "group_rate", "group"


@dataclass(frozen=True)
class Law:
    """The log rate is linear in `term`. Values lie `above` a limit, for the reason in `need`."""

    term: Callable[[NDArray], NDArray]
    above: float = -math.inf
    need: str = "give a number."


LAWS = {
    "linear": Law(lambda x: x),
    "arrhenius": Law(
        lambda celsius: -KELVIN_PER_EV / (celsius - ABSOLUTE_ZERO),
        ABSOLUTE_ZERO,
        "give a temperature in °C, above absolute zero at -273.15.",
    ),
    "power": Law(np.log, 0, "the power law needs a number above zero."),
}


@dataclass(frozen=True)
class Covariate:
    """A column with its law. `tested` has its levels, or else the two ends of its range.

    `reference` is where it adds nothing: a value, or each level's share in a mixture.
    """

    name: str
    law: str
    tested: tuple[Any, ...]
    reference: tuple[float, ...]

    @property
    def labels(self) -> list[str]:
        """Those of its effects."""
        return [f"{self.name}={x}" for x in self.tested] if self.law == LEVELS else [self.name]

    def terms(self, values: Any) -> NDArray:
        """What multiplies its effects, as ``(value, effect)``."""
        if self.law == LEVELS:
            return (
                np.eye(len(self.tested))[_places(self.name, values, self.tested)] - self.reference
            )
        term = LAWS[self.law].term
        return (term(np.asarray(values, float)) - term(np.array(self.reference)))[:, None]

    def checked(self, value: Any) -> Any:
        """A value of ``at=``."""
        if self.law == LEVELS:
            return _asked_label(self.name, value, self.tested)
        if not (isinstance(value, Real) and LAWS[self.law].above < float(value) < math.inf):
            raise InputError(f"at: {self.name} is {value!r}: {LAWS[self.law].need}")
        return value

    def __str__(self) -> str:
        if self.law != LEVELS:
            return f"{self.name} = {self.reference[0]:.6g}"
        mixed = [x for x, share in zip(self.tested, self.reference, strict=True) if share]
        return f"{self.name} = {'a mix of ' * (len(mixed) > 1)}{listing(mixed)}"


@dataclass(frozen=True)
class Regression:
    """Covariates, and a fleet's `groups` under the column `by`.

    Its parameters are *effects*, as ``(..., rate_name, effect)``: those of the `labels`; and for a
    fleet the spread, and each group's effect. A group's effect adds to the standardised log time
    ``shape * log(rate * t)``, so that it means as much under any shape.
    """

    covariates: tuple[Covariate, ...]
    by: str | None
    groups: tuple[str, ...]

    @classmethod
    def read(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`, by way of JSON."""
        covariates = (
            Covariate(own["name"], own["law"], tuple(own["tested"]), tuple(own["reference"]))
            for own in content["covariates"]
        )
        return cls(tuple(covariates), content["by"], tuple(content["groups"]))

    @property
    def laws(self) -> dict[str, str]:
        """By column."""
        return {c.name: c.law for c in self.covariates} | ({self.by: BY} if self.by else {})

    @property
    def labels(self) -> list[str]:
        """The coordinate ``covariate``."""
        return [label for covariate in self.covariates for label in covariate.labels]

    @property
    def variable_names(self) -> list[str]:
        """The variables of a fit that hold the effects, in their order."""
        return [EFFECT] * bool(self.covariates) + [SPREAD, GROUP_EFFECT] * bool(self.by)

    def split(self, effects: Any) -> tuple[Any, Any, Any]:
        """Those of the covariates, the spreads and those of the groups. All keep the last axis."""
        first = len(self.labels)
        return effects[..., :first], effects[..., first : first + 1], effects[..., first + 1 :]

    def terms(self, table: Any) -> NDArray:
        """What multiplies the covariates' effects in each row."""
        return np.hstack([c.terms(table[c.name]) for c in self.covariates])

    def members(self, table: Any) -> NDArray:
        """The position of each row's group."""
        return _places(str(self.by), table[self.by], self.groups)

    def shifts(self, table: pd.DataFrame, effects: NDArray, shape: NDArray) -> NDArray:
        """What each row adds to the log rates, as ``(point, row, rate_name)``."""
        effect, _, own = self.split(effects)
        total = effect @ self.terms(table).T if self.covariates else 0
        if self.by:
            total = total + own[..., self.members(table)] / shape[:, : own.shape[1], None]
        return np.swapaxes(total, 1, 2)

    def variables(self, rate: xr.DataArray, shape: NDArray, effects: NDArray) -> dict[str, Any]:
        """Points as the variables of a fit, beside `rate` over ``draw`` and ``rate_name``."""
        (effect, spread, own), found = self.split(effects), {}
        if self.covariates:
            found[EFFECT] = xr.DataArray(effect, {COVARIATE: self.labels}, (*rate.dims, COVARIATE))
        if self.by:
            with np.errstate(over="ignore"):
                factor = np.exp(np.minimum(own / shape[:, : own.shape[1], None], 300))
            groups = {GROUP: list(self.groups)}, (*rate.dims, GROUP)
            found[SPREAD] = xr.DataArray(spread[..., 0], dims=rate.dims)
            found[GROUP_EFFECT] = xr.DataArray(own, *groups)
            found[GROUP_RATE] = xr.DataArray(rate.values[..., None] * factor, *groups)
        return found

    def checked(self, at: Any, *, quiet: bool = False) -> dict[str, Any]:
        """An argument ``at=``. It is logged where that lies outside the tested range."""
        if not isinstance(at, Mapping) or not at:
            raise self.needs_at()
        check_names(at, self.laws, "column", Message(Phrase("at", command=Option("at"))))
        found = {c.name: c.checked(at[c.name]) for c in self.covariates}
        for c in () if quiet else self.covariates:
            if c.law != LEVELS and not c.tested[0] <= found[c.name] <= c.tested[1]:
                _log.warning(
                    "%s = %g is outside the tested range of %g to %g, so the answer rests on the "
                    "%s law holding there.",
                    *(c.name, found[c.name], *c.tested, c.law),
                )
        if self.by:
            found[self.by] = (
                None if at[self.by] is None else _asked_label(self.by, at[self.by], self.groups)
            )
        return found

    def rates_at(
        self, at: Mapping[str, Any], draws: Mapping[str, xr.DataArray], shape: Any
    ) -> xr.DataArray:
        """The rates under `checked` conditions, from a fit's variables."""
        shift: Any = 0.0
        if self.covariates:
            terms = self.terms({name: [value] for name, value in at.items()})[0]
            own = draws[EFFECT].sel({COVARIATE: self.labels})
            shift = (own * xr.DataArray(terms, dims=COVARIATE)).sum(COVARIATE, skipna=False)
        if self.by and at[self.by] is None:
            shift = shift + draws[SPREAD] * _normal_scores(draws[SPREAD]) / shape
        elif self.by:
            group = self.groups[self.members({self.by: [at[self.by]]})[0]]
            shift = shift + draws[GROUP_EFFECT].sel({GROUP: group}, drop=True) / shape
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(np.log(draws["rate"]) + shift, 700))

    def needs_at(self, call: str = "Hazards.from_fit(idata, at={})") -> InputError:
        """The error for an answer that is asked for under no conditions."""
        example = {c.name: c.tested[0] for c in self.covariates}
        example |= {self.by: self.groups[0]} if self.by else {}
        how = Phrase(call.format(example), command=Option("at", example))
        new = Message(f" For a new {self.by}, give ", Phrase("it as None", command="no value"), ".")
        return InputError(
            f"these rates depend on {listing(self.laws)}: give the conditions (",
            Option("at"),
            "), as in ",
            how,
            ".",
            new if self.by else "",
        )

    def in_words(self) -> str:
        """Where ``rate`` and its prior stand."""
        where = [f"for the median {self.by}"] * bool(self.by)
        if self.covariates:
            where.append(f"at {', '.join(map(str, self.covariates))}, as in the oldest records")
        return " and ".join(where)


def as_label(value: Any) -> str:
    """A level as text, in which 2 and 2.0 are the same."""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return str(value).strip()


@lru_cache(maxsize=1 << 14)
def label_key(label: str) -> str:
    """A label without the differences that typing brings: case, spaces, Unicode form and ``.0``."""
    folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", folded)


def label_number(label: str) -> float:
    """The number that a label spells, with either decimal mark; or NaN."""
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return math.nan


def same_label(label: str, known: Sequence[str]) -> str | None:
    """The one known label that this is, though it is typed otherwise or has lost leading zeros."""
    if label in known:
        return label
    key = label_key(label)
    found = [other for other in known if label_key(other) == key]
    if not found and key.isdigit():
        found = [other for other in known if label_key(other).lstrip("0") == key.lstrip("0")]
    return found[0] if len(found) == 1 else None


def _asked_label(column: str, value: Any, known: Sequence[str]) -> str:
    """A level or a group in ``at=``, as the fit spells it if it has seen it."""
    label = as_label(value)
    equal = [other for other in known if label_number(other) == label_number(label)]
    if len(equal) > 1 and not isinstance(value, str):
        raise InputError(
            f"at: {column} is the number {label}, which could be any of {listing(equal)}: give the "
            f"label as text."
        )
    return _known_label(label, known) or label


def _known_label(label: str, known: Sequence[str]) -> str | None:
    """As `same_label`; and a plain number such as 2.5 finds the only label of its value."""
    if found := same_label(label, known):
        return found
    number = label_number(label)
    equal = [other for other in known if label_number(other) == number]
    return equal[0] if len(equal) == 1 and label == as_label(number) else None


def _places(column: str, values: Any, known: Sequence[str]) -> NDArray:
    places = pd.Index(known).get_indexer(pd.Index(values))
    if (places < 0).any():
        found = {x: _known_label(as_label(x), known) for x in set(values).difference(known)}
        places = pd.Index(known).get_indexer(pd.Index([found.get(x, x) for x in values], object))
    if (places < 0).any():
        unseen = list(values)[places.argmin()]
        raise InputError(f"the fit saw no such level: {unknown(column, unseen, known)}")
    return places


def _normal_scores(like: xr.DataArray) -> xr.DataArray:
    """Evenly spaced, and shuffled for each rate in a way that is always the same."""
    from scipy.special import ndtri

    like = like.transpose("rate_name", ...)
    rates, draws = len(like), like.size // len(like)
    scores = np.tile(ndtri((np.arange(draws) + 0.5) / draws), (rates, 1))
    return like.copy(data=np.random.default_rng(0).permuted(scores, axis=1).reshape(like.shape))
