"""A fit's parameters and lives as engineers quote them, each with its draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError
from shockbayes.hazards.family import Family
from shockbayes.hazards.hazards import Hazards, at_reference
from shockbayes.hazards.parsing import as_draws, names_in
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.regression import EFFECT, SPREAD, Regression
from shockbayes.reporting.study import DRAWS, Study
from shockbayes.systems.system import System, wiring
from shockbayes.wording import per, when, with_unit

_SCALES = {"rate", "MTTF", "eta", "mu", "scale"}
"""The parameters that covariates and groups change."""

_SYMBOLS = {
    "eta": "scale η",
    "beta": "shape β",
    "mu": "μ, the mean of ln life",
    "sigma": "σ, the sd of ln life",  # noqa: RUF001
}
_LIVES = {"median": "median life", "MTTF": "MTTF, which some call MTBF"}
_VARIABLES = {
    "load_factor": "load factor",
    "total_rate": "total failure rate",
    "survival": "chance of passing a test",
    "probability": "chance of this state",
    "component_reliability": "reliability over the mission",
}
_WITHOUT_RATES = {"survival", "probability", "total_rate"}
_EFFECTS = {
    "arrhenius": "activation energy (eV)",
    "power": "inverse power law exponent of {}",
    "linear": "fall in ln life for each unit of {}",
    "levels": "fall in ln life for {}",
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """One uncertain number, such as the ``eta`` `of` a seal, with its `title` in words."""

    symbol: str
    of: str
    title: str
    draws: NDArray
    """Those of all chains, one after another."""
    detail: str = ""
    """What tells it from others with the same symbol and owner, such as a covariate."""

    @property
    def label(self) -> str:
        """In ArviZ's style, such as ``eta[seal]`` or ``effect[seal, volts]``."""
        inside = ", ".join(filter(None, [self.of, self.detail]))
        return f"{self.symbol}[{inside}]" if inside else self.symbol


def flat(values: xr.DataArray) -> NDArray:
    """The draws of one number."""
    return values.transpose(*DRAWS).values.ravel()


def lives(study: Study) -> list[Quantity]:
    """The system's lives; and its failure rate, where that is constant and is no one part's."""
    found = [
        Quantity(name, "", with_unit(_LIVES.get(name, f"{name} life"), study.time_unit), flat(x))
        for name, x in study.lives.items()
        if np.isfinite(x).any()  # there is no such life if so many units never fail
    ]
    if found:
        system, hazards = study.over_time()
        constant = hazards.shape is None and hazards.fraction is None
        if constant and len(system.shocks) > 1 and is_series(system):
            rate = 1 / flat(study.lives["MTTF"])
            found.append(Quantity("rate", "", f"failure rate ({per(study.time_unit)})", rate))
    return found


def is_series(system: System) -> bool:
    """Whether every component is a single point of failure."""
    return not any(system.structure.works({name}) for name in system.components)


def parameters(study: Study) -> list[Quantity]:
    """Those of the life distributions, then the effects and factors, then any other variables."""
    draws, hazards = study.fit.variables, study.hazards
    if hazards is None and study.problem:
        hazards = at_reference(draws)
    found = list(_of_distributions(study, hazards)) if hazards else []
    if study.regression:
        found += _of_regression(draws, study.regression)
    if study.system and study.hazards:
        found += _of_common_cause_groups(study, study.system)
    others = {name: title for name, title in _VARIABLES.items() if name in draws}
    if study.fit.is_custom and not draws.keys() & _WITHOUT_RATES:
        shown = {"rate", "fraction", *(f.variable for f in FAMILIES.values())} if hazards else ()
        others = {str(name): f"variable {name}" for name in draws if name not in shown} | others
    for name, title in others.items():
        words = f"{title} ({per(study.time_unit)})" if name == "total_rate" else title
        found += [Quantity(name, of, words, values) for of, values in _elements(draws[name])]
    return found


def _of_distributions(study: Study, hazards: Hazards) -> Iterator[Quantity]:
    """With covariates and no conditions, a scale would stand for a mix that nobody asked about."""
    names = tuple(map(str, names_in(hazards)))
    draws = as_draws(hazards, names)
    has_scale = not study.regression or bool(study.question.at)
    has_own_life = _with_own_life(study.system, names)
    for i, (name, family) in enumerate(zip(names, draws.families, strict=True)):
        if name in study.guessed:
            continue
        with np.errstate(divide="ignore", over="ignore"):
            own = family.conventional_parameters(draws.rates[i], draws.shapes[i], np)
            if family.has_shape or family.limited or name not in has_own_life:
                own.pop("MTTF", None)
            if _SCALES.isdisjoint(own):
                own = {"scale": 1 / draws.rates[i]} | own
        if family.limited:
            own["fraction"] = 1 / (1 + draws.odds[i])
        for symbol, values in own.items():
            if has_scale or symbol not in _SCALES:
                yield Quantity(symbol, name, _title(symbol, family, study.time_unit), values)


def _with_own_life(system: System | None, names: tuple[str, ...]) -> set[str]:
    """The rates of components that can fail in no other way, so that each gives their MTTF.

    Under load sharing there are none, since a rate holds for only part of a life.
    """
    if system is None or not set(names) <= set(system.rate_names):
        return set()
    wired = wiring(system)
    alone = {name for name, shocks in wired.hit_by.items() if shocks == [name]}
    return {name for name in names if alone.issuperset(wired.shocks_at(name))}


def _title(symbol: str, family: Family, unit: str | None) -> str:
    if symbol == "fraction":
        return "defective fraction"
    if symbol == "MTTF":
        return with_unit("MTTF", unit)
    if symbol == "rate":
        return f"failure rate{' of defective units' if family.limited else ''} ({per(unit)})"
    words = f"{family.name.capitalize()} {_SYMBOLS.get(symbol, symbol)}"
    return with_unit(words, unit) if symbol in ("eta", "scale") else words


def _of_regression(draws: xr.Dataset, regression: Regression) -> Iterator[Quantity]:
    for name in map(str, draws["rate_name"].values):
        for covariate in regression.covariates:
            for label in covariate.labels:
                values = flat(draws[EFFECT].sel(rate_name=name, covariate=label))
                yield Quantity(EFFECT, name, _EFFECTS[covariate.law].format(label), values, label)
        if regression.by:
            title = f"spread between levels of {regression.by} (sd of ln hazard)"
            yield Quantity(SPREAD, name, title, flat(draws[SPREAD].sel(rate_name=name)))


def _of_common_cause_groups(study: Study, system: System) -> Iterator[Quantity]:
    time = time_of_factors(study)
    moment = f" at {when(time, study.time_unit)}" if time else ""
    for group in known_groups(study, system):
        try:
            beta = system.beta_factor(group, study.hazards, t=time)
            alphas = system.alpha_factors(group, study.hazards, t=time)
        except InputError:  # ratios of rates that underflowed, which the other answers survive
            continue
        yield Quantity("beta_factor", group, f"beta factor{moment}", flat(beta))
        for size, values in _elements(alphas):
            title = f"alpha factor for {size} (non-staggered){moment}"
            yield Quantity("alpha_factor", group, title, values, size)


def known_groups(study: Study, system: System) -> list[str]:
    """The common-cause groups of which the data or the prior say something."""
    groups = wiring(system).groups.items()
    return [name for name, group in groups if not {*group.rates.values()} <= {*study.guessed}]


def time_of_factors(study: Study) -> float | None:
    """Common-cause factors change with age unless the rates are constant."""
    hazards = study.hazards
    if hazards is None or (hazards.shape is None and not hazards.fraction):
        return None
    return float(study.times.max(initial=0)) or None


def _elements(variable: xr.DataArray) -> Iterator[tuple[str, NDArray]]:
    """The label and the draws of each element."""
    variable = variable.transpose(..., *DRAWS)
    labels = product(*(variable[dim].values for dim in variable.dims[: -len(DRAWS)]))
    rows = variable.values.reshape(-1, variable.sizes["chain"] * variable.sizes["draw"])
    for label, row in zip(labels, rows, strict=True):
        yield ", ".join(map(str, label)), row.astype(float)
