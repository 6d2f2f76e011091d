"""What a fit was given, in words and tables: its data and its prior."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from shockbayes._compat import get_group
from shockbayes.errors import listing
from shockbayes.evidence.base import Description
from shockbayes.experts.panel import Panel
from shockbayes.models.definition import replay
from shockbayes.priors import BetaPrior, GammaPrior, LogNormalPrior
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.priors.joint import JointPrior, Shares
from shockbayes.priors.parsing import read_priors
from shockbayes.reporting.study import Study
from shockbayes.wording import counted, number, sentence

_PRIOR_DRAWS = 20_000


def data(study: Study) -> list[Description]:
    """All the data that a fit keeps."""
    call = study.fit.call
    found = list(_of_call(call)) if call else []
    if problem := study.problem:
        for batch in problem.batches:
            if batch.is_table or not call:  # else it is among the arguments
                own, old = batch.describe(study.time_unit), batch in problem.earlier
                found.append(own._replace(title=own.title + ", from an earlier study" * old))
    if problem or call:
        return found
    seen, by_dims = get_group(study.fit.idata, "observed_data"), dict[tuple, list]()
    for name, values in seen.items():
        by_dims.setdefault(values.dims, []).append(name)
    frames = [seen[names].expand_dims("_").to_dataframe()[names] for names in by_dims.values()]
    tables = [
        frame.reset_index().drop(columns=["_", "record"], errors="ignore") for frame in frames
    ]
    return [
        Description("Observations", f"{counted(len(table), 'row')}.", table) for table in tables
    ]


def unused_columns(study: Study) -> Sequence[str]:
    """The headers of the user's tables that the model does not read."""
    return study.fit.run.get("unused") or (study.problem.unused if study.problem else ())


def _of_call(call: Mapping[str, Any]) -> Iterator[Description]:
    """The arguments of a model of experts or of pass/fail tests, and of any given as its prior."""
    settings = []
    for name, content in call["of"]["items"]:
        title = sentence(name.replace("_", " "))
        if name == "prior" and isinstance(content, dict) and content.keys() & {"model", "exact"}:
            yield from _of_call(content)
        if name in ("system", "prior") or (value := replay(content, None)) is None:
            continue
        if isinstance(value, Panel):
            seen = {expert: ", ".join(map(str, own)) for expert, own in value.sees.items()}
            yield Description(
                title, f"blocks of observations {dict(value.blocks)}.", _frame(seen, "sees")
            )
        elif isinstance(value, dict) and value.keys() <= {"passed", "failed"}:
            counts = ", ".join(f"{count:,} {outcome}" for outcome, count in value.items())
            yield Description(title, f"{counts or 'none'}.", pd.DataFrame())
        elif isinstance(value, dict | pd.DataFrame):
            yield Description(title, "", _frame(value, name))
        else:
            settings.append(f"{title.lower()} {value}")
    if settings:
        yield Description("Settings", f"{', '.join(settings)}.", pd.DataFrame())


def _frame(value: Any, name: str) -> pd.DataFrame:
    """A table, a mapping or a mapping of mappings, with its labels as a column."""
    if isinstance(value, dict):
        each = (x if isinstance(x, dict) else {name: x} for x in value.values())
        rows = [{str(key): x for key, x in row.items()} for row in each]
        value = pd.DataFrame(rows, list(map(str, value)))
    labelled = value.index.dtype.kind != "i"
    return value.rename_axis(" ").reset_index() if labelled else value


def prior(study: Study) -> tuple[list[str], pd.DataFrame | str | None]:
    """Some sentences; and for each parameter, its law and its 95% interval before the data."""
    if problem := study.problem:
        said = _sources(problem.prior)
        if problem.earlier or problem.opinions:
            news = ["earlier data"] * bool(problem.earlier) + ["experts"] * bool(problem.opinions)
            said.append(f"This is the prior before the {' and the '.join(news)} were heard.")
        if JEFFREYS in problem.prior.singles.values():
            return said, None
        return said, _laws(problem.prior).drop([f"{name}: rate" for name in study.guessed])
    stored = read_priors(study.fit.description.get("prior"))
    if not isinstance(stored, dict):
        kept = "keeps it only in the program's terms:" if stored else "does not keep it."
        return [f"The fit {kept}"], stored
    rows = {
        name: (_law(p), *betaincinv(p.passed, p.failed, [0.025, 0.975]))
        for name, p in stored.items()
    }
    said = ["Each is for the chance that a shock does not occur in a test."]
    return said, pd.DataFrame(rows, ["law", "2.5%", "97.5%"]).T


def _sources(prior: JointPrior) -> list[str]:
    if JEFFREYS in prior.singles.values():
        return ["Each rate has Jeffreys' prior, 1/rate, which has no scale of its own."]
    if len(prior.default_rates) == len(prior.names):
        said = ["No prior was given, so it is the default, which is weak."]
    elif prior.default_rates:
        said = ["The analyst gave a prior for some shocks. The others have the weak default."]
    else:
        said = ["The analyst gave the prior."]
    for part in (part for part in prior.shares if len(part.names) > 1):
        which = "all shocks" if len(part.names) == len(prior.names) else listing(part.names)
        said.append(f"The prior on the total hazard of {which} is {_total(part, prior)}.")
    if prior.effects and (regression := prior.effects.regression):
        said.append(f"It stands {regression.in_words()}.")
        if laws := [f"{c.name!r} ({c.law})" for c in regression.covariates]:
            said.append(f"Each of {', '.join(laws)} may well change life a thousandfold.")
        if regression.by:
            spread = _law(prior.effects.spread, None)
            said.append(f"The spread from one {regression.by} to the next is {spread}.")
    return said


def _laws(prior: JointPrior) -> pd.DataFrame:
    log_rate, shape = prior.draw(_PRIOR_DRAWS, np.random.default_rng(0))
    laws = {name: _law(single) for name, single in prior.singles.items()}
    for part in prior.shares:
        for name, weight in zip(part.names, part.weights, strict=True):
            share = f"weight {number(weight)} in the total"
            laws[name] = share if len(part.names) > 1 else _total(part, prior)
    rows = {}
    for i, name in enumerate(prior.names):
        with np.errstate(over="ignore"):
            ends = np.exp(np.quantile(log_rate[:, i], [0.025, 0.975]))
            scales = np.exp(-np.quantile(log_rate[:, i], [0.975, 0.025]))
        law = laws[name] + " (default)" * (name in prior.default_rates)
        if prior.families[i].has_shape:
            of = "one over the scale" if name in prior.singles else "the hazard"
            rows[f"{name}: scale"] = f"for {of}: {law}", *scales
        else:
            rows[f"{name}: rate"] = law, *ends
        if name in prior.shapes:
            law = _law(prior.shapes[name], None) + " (default)" * (name in prior.default_shapes)
            title = f"{name}: {prior.families[i].name.capitalize()} shape"
            rows[title] = law, *np.quantile(shape[:, i], [0.025, 0.975])
        if beta := prior.fractions.get(name):
            ends = betaincinv(beta.failed, beta.passed, [0.025, 0.975])
            rows[f"{name}: fraction"] = _law(beta), *ends
    return pd.DataFrame(rows, ["law", "2.5%", "97.5%"]).T


def _total(part: Shares, prior: JointPrior) -> str:
    ageing = part.at and any(name in prior.shapes for name in part.names)
    return _law(part.total) + f", as a mean hazard up to age {number(part.at or 0)}" * bool(ageing)


def _law(prior: Any, worth: str | None = "failure") -> str:
    if isinstance(prior, GammaPrior):
        shape, rate = float(f"{prior.shape:.4g}"), number(prior.rate, 4)
        if worth:
            return f"gamma, worth {counted(shape, worth)} in a time of {rate}"
        return f"gamma, with shape {shape:g} and rate {rate}"
    if isinstance(prior, LogNormalPrior):
        return (
            f"lognormal, median {number(prior.median)}, error factor {number(prior.error_factor)}"
        )
    if isinstance(prior, BetaPrior):
        return f"Beta, worth {number(prior.passed, 4)} passed and {number(prior.failed, 4)} failed"
    return f"known to be {number(prior, 6)}"
