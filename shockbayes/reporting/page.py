"""The report's sections, in their order."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import chain, islice
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from shockbayes import __version__, plots, saved
from shockbayes.errors import InputError, TooLargeError, listing
from shockbayes.plots.stress import life_stress
from shockbayes.reporting import given, markup
from shockbayes.reporting.markup import Html, joined, table, tag
from shockbayes.reporting.results import Results
from shockbayes.reporting.study import Study
from shockbayes.reporting.tables import Table
from shockbayes.reporting.wording import counted, number, sentence, when
from shockbayes.systems.picture import picture
from shockbayes.systems.system import wiring

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MARKS = {"good": "✓", "open": "?", "caution": "!", "bad": "✕"}
_MOST_COLUMNS, _MOST_PANELS = 9, 4
_NOTES = {
    "rate": "Failures in a unit of time; or, for a shock with a shape, one over its typical age.",
    "weibull_shape": "Above 1 is wear-out, and below 1 is early failure.",
    "effect": "Above 0, a higher value shortens life. Under the Arrhenius law it is the activation "
    "energy in eV, and under the power law the exponent.",
    "spread": "The standard deviation of the groups' log hazards. At 0 all are alike, and at 0.7 a "
    "factor of two is usual.",
    "alpha_factor": "The share of a group's failure events that take so many of its members.",
    "beta_factor": "The share of a member's failures that it has in common with others.",
    "life": "B10 is the age by which one in ten has failed, and MTTF is the mean life.",
}

_SETTINGS = {
    "inference_library": "by {}",
    "tuning_steps": "after {} of tuning",
    "target_accept": "target acceptance {}",
    "random_seed": "seed {}",
}

Parts = Iterator[Html | None]


def page(results: Results, title: str | None = None) -> str:
    """The whole file."""
    study, title = results.study, title or "Reliability report"
    sections = {
        "The system": _system(study),
        "The data": _data(study),
        "The prior": _prior(study),
        "Rates and lives": _rates(results),
        "Reliability": chain(_reliability(results), _forecast(results)),
        "Importance: what to fix first": _importance(results),
        "The model against the data": _comparison(study),
        "To reproduce this": _making(results),
    }
    body = [tag("section", tag("h2", name), *parts) for name, parts in sections.items()]
    head = Html(
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
    )
    style = Html(files(__package__).joinpath("style.css").read_text("utf-8"))
    head = tag("head", head, tag("title", title), tag("style", style))
    main = tag("main", tag("header", tag("h1", title), *_opening(results)), *body)
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', main), lang='en')}\n"


def _note(*words: object) -> Html:
    return tag("p", *words, css="note")


def _opening(results: Results) -> Parts:
    (first, *rest), (tone, caution) = results.answer, results.caution
    yield tag("p", first, css="answer")
    yield tag("p", *(tag("span", line, " ") for line in rest), css="rest") if rest else None
    yield tag("p", caution, css=f"caution-line {tone}")
    if count := len(results.study.command.get("warnings", ())):
        yield _note(f"The run gave {counted(count, 'warning')}: see under The data.")
    cards = []
    for reply in results.replies:
        word = tag("p", tag("span", _MARKS[reply.tone], css="mark"), reply.label, css="word")
        cards.append(
            tag("li", tag("h3", reply.question), word, _note(reply.reason), css=reply.tone)
        )
    yield tag("ul", *cards, css="verdicts")


def _system(study: Study) -> Parts:
    if (system := study.system) is None:
        yield _note("This fit is not of one known system, so there is none to draw.")
        return
    shapes = picture(wiring(system))
    words = "The system works while a path of working parts leads from left to right."
    if any(fill == "white" for *_, fill in shapes.boxes):
        words += " A box such as 2/3 needs two of the three branches before it."
    if study.problem and study.problem.system is None:
        words += " The parts share a load, so a failure changes the rate of those that are left."
    elif shapes.dots:
        words += " Each part can fail alone. A numbered mark is a shock that takes several at once."
    yield tag("p", words)
    yield tag("div", markup.drawing(shapes.svg(), "The block diagram"), css="wide diagram")
    if study.problem and study.problem.system:
        yield tag("p", given.families(study.problem.prior))


def _data(study: Study) -> Parts:
    for title, about, frame in (batches := given.data(study)):
        shown = frame.iloc[: markup.MOST_ROWS].loc[:, lambda f: (f != "").any()]
        rows = shown.iloc[:, :_MOST_COLUMNS].map(_cell).to_numpy().tolist()
        yield tag("p", tag("b", f"{title}: "), about)
        yield table(shown.columns[:_MOST_COLUMNS], rows, "data", len(frame)) if rows else None
        if hidden := list(shown.columns[_MOST_COLUMNS:]):
            yield _note(f"Read too, but not shown here: {listing(hidden)}.")
    if unused := study.command.get("unused") or (study.problem and study.problem.unused):
        yield tag("p", tag("b", "Columns not used: "), ", ".join(map(repr, unused)), ".")
    for warning in study.command.get("warnings", ()):
        yield tag("p", f"Warning: {warning}", css="caution-line caution")
    if not batches:
        yield _note("This fit keeps no table of data.")
    if study.fitted and not study.call:
        if study.fitted.require_problem().opinions:
            yield _note("The opinions of experts were counted too.")
        elif not study.fitted.whole:
            yield _note("The model may have other evidence too, which is not kept with a fit.")


def _cell(value: object) -> object:
    return ("" if np.isnan(value) else number(value, 7)) if isinstance(value, float) else value


def _prior(study: Study) -> Parts:
    said, laws = given.prior(study)
    yield tag("p", "The prior is what was assumed before the data were seen. ", " ".join(said))
    if isinstance(laws, str):
        yield tag("pre", laws)
    elif laws is not None:
        rows = [
            (name, law, _interval(a, b, 4 if 0.99 < b < 1 else 2))
            for name, law, a, b in laws.itertuples()
        ]
        yield table(["", "Prior", "95% interval"], rows, "laws")


def _interval(low: float, high: float, digits: int = 3, say: Any = None) -> Html:
    """An interval that breaks only at its "to"."""
    first, last = ((say or partial(number, digits=digits))(end) for end in (low, high))
    return joined([tag("span", first), " ", tag("span", f"to {last}")])


def _estimates(found: Table, heads: tuple[str, str] = ("", "Median"), centre: str = "50%") -> Html:
    ends = found.frame[[centre, "2.5%", "97.5%"]].itertuples()
    rows = [(of, number(x, found.digits), _interval(a, b, found.digits)) for of, x, a, b in ends]
    return table([*heads, "95% interval"], rows, "figures")


def _rates(results: Results) -> Parts:
    for name, found in results.tables.items():
        if name not in ("reliability", "unreliability", "forecast"):
            if name == "life":  # whose last rows, the system's, must not be folded away
                found = replace(found, frame=pd.concat([found.frame[-3:], found.frame[:-3]]))
            note = _note(_NOTES[name]) if name in _NOTES else None
            yield tag("div", tag("h3", found.title), note, _estimates(found), css="block")


def _reliability(results: Results) -> Parts:
    study = results.study
    if "reliability" not in results.tables:
        yield _note(f"There is none to give, since {study.timeless}.")
        return
    found = results.tables["unreliability" if results.rare else "reliability"]
    labels = [when(time, study.time_unit) for time in study.times] or ["the end"]
    yield tag("h3", sentence(study.where.strip())) if study.where else None
    heads = "At", "Chance of failure" if results.rare else "Chance of working"
    yield _estimates(
        replace(found, frame=found.frame.set_axis(labels), digits=max(3, found.digits - 1)),
        heads,
        "mean",
    )
    if study.timeless:
        yield _note(f"There is no curve over time, since {study.timeless}.")
    elif study.system and (end := study.end):
        times, unit = np.linspace(0, end, 120), study.time_unit
        draw = partial(plots.reliability, study.system, times, study.hazards, time_unit=unit)
        yield _figure("The reliability curve", lambda: draw(ax=_axes()))
        if study.asked is None and not study.mission:
            yield _note("No time was asked for, so these are round times that suit the fit.")
    if study.at and study.regression and study.regression.covariates:
        stress = partial(life_stress, *study.subject, at=study.at, time_unit=study.time_unit)
        yield _figure("Life against stress", lambda: stress(ax=_axes()))


def _forecast(results: Results) -> Parts:
    study = results.study
    if coming := results.tables.get("forecast"):
        rows = [
            (when(span, study.time_unit), number(mean), _interval(low, high, 15))
            for span, mean, low, high in coming.frame.itertuples()
        ]
        counts = table(["Within a further", "Expected", "95% interval"], rows, "figures")
        note = _note("The interval allows for chance too. Failed units are not replaced.")
        yield tag("div", tag("h3", coming.title), note, counts, css="block")


def _axes() -> Any:
    return plt.subplots(figsize=(4.8, 3), layout="constrained")[1]


def _figure(label: str, draw: Callable[[], Any]) -> Html | None:
    """A plot's first panels, in Matplotlib's own style. None if the plot does not apply."""
    before = set(plt.get_fignums())
    try:
        with plt.style.context("default"), plt.ioff(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
            return tag("figure", *islice(markup.panels(draw(), label), _MOST_PANELS))
    except (InputError, TooLargeError):
        return None
    finally:
        for figure in set(plt.get_fignums()) - before:
            plt.close(figure)


def _importance(results: Results) -> Parts:
    study, shares = results.study, results.ranking
    if shares is None or shares.empty:
        yield _note("This fit gives no risk that can be split among shocks.")
        return
    if len(shares) == 1:
        yield _note(f"There is one cause of failure, {shares.index[0]!r}, so nothing to rank.")
        return
    by = f" by {when(study.times[-1], study.time_unit)}" if len(study.times) else ""
    by += study.where
    yield tag(
        "p",
        f"The share of the risk of failure{by} that would go if one shock were prevented "
        f"(Fussell-Vesely importance). The shares need not add up to 100%.",
    )
    if study.explanations > 1:
        words = "The data allow several explanations, which may rank the shocks in other orders."
        yield tag("p", words, css="caution-line caution")
    rows, whole = [], "{:.0%}".format
    for name, middle, low, high in shares[["50%", "2.5%", "97.5%"]].itertuples():
        bar = tag("span", whole(middle), css="bar", style=f"--share:{middle:.1%}")
        rows.append((name, bar, _interval(low, high, say=whole)))
    yield table(["Shock", "Share of the risk", "95% interval"], rows, "ranks")


def _comparison(study: Study) -> Parts:
    paper = partial(plots.probability, *study.subject, time_unit=study.time_unit)
    if figure := _figure("Probability paper", paper):
        yield tag("p", "The data's own estimate should keep near the model's band.")
        yield figure
    else:
        yield _note("This fit keeps no failure times that can be drawn against the model.")
    sets = partial(plots.dead_parts, *study.subject, random_seed=study.seed)
    if figure := _figure("Sets of dead parts", sets):
        yield tag("p", "How often each set of parts was found dead, and what the model expects.")
        yield figure


def _making(results: Results) -> Parts:
    study, found = results.study, results.sampling
    attrs, sizes = study.idata.posterior.attrs, study.draws.sizes
    run = [f"{counted(sizes['chain'], 'chain')} of {counted(sizes['draw'], 'draw')}"]
    run += [words.format(attrs[key]) for key, words in _SETTINGS.items() if key in attrs]
    versions = saved.description(attrs).get("versions", {})
    digests = "\n".join(f"{sha}  {name}" for name, sha in study.command.get("files", {}).items())
    facts = {
        "Command": "line" in study.command and tag("code", study.command["line"]),
        "Files, by SHA-256": digests and tag("code", digests),
        "System": study.system and not study.command and tag("code", repr(study.system)),
        "Sampler": f"{', '.join(run)}.",
        "Its health": f"{found.health}.",
        "Exact posterior": sentence(found.route)
        + (f" Against it, {found.check.reason}" if found.check else ""),
        "Fitted": str(attrs.get("created_at", ""))[:10],
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    yield tag("dl", *(joined([tag("dt", k), tag("dd", v)]) for k, v in facts.items() if v))
    yield _note(
        f"Written by shockbayes {__version__}. A 95% interval holds the true value with a chance "
        f"of 95%, if the model and the prior are right."
    )
