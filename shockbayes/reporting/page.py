"""The report's sections, in their order. One that would be empty or trivial is left out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import chain

import numpy as np

from shockbayes import __version__, wording
from shockbayes.errors import listing
from shockbayes.reporting import data_and_prior, markup, tables
from shockbayes.reporting.figures import Plots, as_svg, small
from shockbayes.reporting.markup import Html, joined, table, tag
from shockbayes.reporting.results import Results
from shockbayes.reporting.study import Study
from shockbayes.reporting.tables import Table
from shockbayes.systems.picture import picture
from shockbayes.systems.system import wiring
from shockbayes.wording import counted, estimate, interval_name, number, sentence, when

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MARKS = {"good": "✓", "open": "?", "caution": "!", "bad": "✕"}
_MOST_COLUMNS = 9
_NOTES = {
    "eta": "η is the age by which 63% have failed.",
    "beta": "A shape β above 1 is wear-out, and below 1 is early failure.",
    "spread": "At an sd of 0 all groups are alike, and at 0.7 a factor of two is usual.",
    "alpha_factor": "An alpha factor is the share of a group's failure events that take so many "
    "of its members.",
    "beta_factor": "The beta factor is the share of a member's failures that it has in common "
    "with others.",
    "load_factor": "A load factor is a part's failure rate under load over that with all working.",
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
        "Reliability": chain(_reliability(results), _forecast(results)),
        "Lives and parameters": _parameters(results),
        "Importance: what to fix first": _importance(results),
        "The system": _system(study),
        "The data": _data(results),
        "The prior": _prior(study),
        "To reproduce this": _making(results),
    }
    filled = {name: list(filter(None, parts)) for name, parts in sections.items()}
    body = [tag("section", tag("h2", name), *parts) for name, parts in filled.items() if parts]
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
    for warning in results.study.fit.run.get("warnings", ()):
        yield tag("p", f"Warning: {warning}", css="caution-line caution")
    for found in results.by_conditions:
        yield _block(found, results.study)
    if figure := as_svg("Probability paper", Plots(results).probability):
        yield figure
        yield _note("The points are the data. They should keep near the model's line and band.")
    yield tag("h2", "What this assumes")
    yield tag("ul", *(tag("li", words) for words in results.assumptions), css="assumptions")
    yield tag("h2", "Checks")
    cards = []
    for reply in results.replies:
        word = tag("p", tag("span", _MARKS[reply.tone], css="mark"), reply.label, css="word")
        cards.append(
            tag("li", tag("h3", reply.question), word, _note(reply.reason), css=reply.tone)
        )
    yield tag("ul", *cards, css="verdicts")


def _system(study: Study) -> Parts:
    if (system := study.system) is None or len(system.components) == 1:
        return
    shapes = picture(wiring(system))
    words = "The system works while a path of working parts leads from left to right."
    if any(fill == "white" for *_, fill in shapes.boxes):
        words += " A box such as 2/3 needs two of the three branches before it."
    if shapes.dots:
        words += " Each part can fail alone. A numbered mark is a shock that takes several at once."
    yield tag("p", words)
    yield tag("div", markup.drawing(shapes.svg(), "The block diagram"), css="wide diagram")


def _data(results: Results) -> Parts:
    study, fit = results.study, results.study.fit
    for title, about, frame in data_and_prior.data(study):
        shown = frame.iloc[: markup.MOST_ROWS].loc[:, lambda f: (f != "").any()]
        if study.system and len(study.system.components) == 1:  # these only repeat the status
            shown = shown.drop(columns=["failed", "unknown"] * ("status" in shown), errors="ignore")
        rows = shown.iloc[:, :_MOST_COLUMNS].map(_cell).to_numpy().tolist()
        yield tag("p", tag("b", f"{title}: "), about)
        yield table(shown.columns[:_MOST_COLUMNS], rows, "data", len(frame)) if rows else None
        if hidden := list(shown.columns[_MOST_COLUMNS:]):
            yield _note(f"Read too, but not shown here: {listing(hidden)}.")
    yield from (tag("p", words) for words in fit.run.get("columns", ()))
    if unused := data_and_prior.unused_columns(study):
        yield tag("p", tag("b", "Columns not used: "), ", ".join(map(repr, unused)), ".")
    if fit.problem and not fit.call:
        if fit.problem.opinions:
            yield _note("The opinions of experts were counted too.")
        elif not fit.whole:
            yield _note("The model may have other evidence too, which is not kept with a fit.")
    if figure := as_svg("Sets of dead parts", Plots(results).dead_parts):
        yield tag("p", "How often each set of parts was found dead, and what the model expects.")
        yield figure


def _cell(value: object) -> object:
    return ("" if np.isnan(value) else number(value, 7)) if isinstance(value, float) else value


def _prior(study: Study) -> Parts:
    said, laws = data_and_prior.prior(study)
    yield tag("p", "The prior is what was assumed before the data were seen. ", " ".join(said))
    if isinstance(laws, str):
        yield tag("pre", laws)
    elif laws is not None:
        rows = [
            (name, law, _interval(a, b, 4 if 0.99 < b < 1 else 2))
            for name, law, a, b in laws.itertuples()
        ]
        yield table(["", "Prior", "95% interval"], rows, "laws")


def _interval(
    low: float, high: float, digits: int = 3, say: Callable[[float], str] | None = None
) -> Html:
    """An interval that breaks only at its "to"."""
    first, last = ((say or partial(number, digits=digits))(end) for end in (low, high))
    return joined([tag("span", first), " ", tag("span", f"to {last}")])


def _estimates(
    found: Table, study: Study, heads: tuple[str, str] = ("", "Median"), centre: str = "median"
) -> Html:
    ends = found.frame[[centre, "lower", "upper"]].itertuples()
    rows = [(of, estimate(x), _interval(a, b, say=estimate)) for of, x, a, b in ends]
    return table([*heads, interval_name(study.question.prob)], rows, "figures")


def _block(found: Table, study: Study, note: str = "") -> Html:
    parts = tag("h3", found.title), _note(note) if note else None, _estimates(found, study)
    return tag("div", *parts, css="block")


def _parameters(results: Results) -> Parts:
    study, prob = results.study, results.study.question.prob
    where = wording.where(study.question.at)
    if results.lives:
        yield _block(Table(f"Life{where}", tables.of_quantities(results.lives, prob)), study)
    if found := results.parameters:
        symbols = {each.symbol for each in found}
        note = " ".join(words for symbol, words in _NOTES.items() if symbol in symbols)
        yield _block(Table(f"Parameters{where}", tables.of_quantities(found, prob)), study, note)
    if study.system and study.hazards and (more := tables.factors(study, study.system)):
        title = more["other_factor"].title.replace("The same", "Common-cause factors")
        yield _block(replace(more["other_factor"], title=title), study)
    if results.lives and study.system and len(study.system.shocks) > 1:
        shocks = tables.of_shocks(study)
        shaped = {of for of, _ in shocks if (of, "rate") not in shocks}
        lives = {key: x for key, x in shocks.items() if key[0] in shaped and _is_life(key[1])}
        if lives:
            title = wording.with_unit("Life if there were only that cause", study.time_unit)
            yield _block(Table(title, tables.named_rows(lives, prob)), study)


def _is_life(quantity: str) -> bool:
    return quantity.startswith(("B10", "median", "MTTF"))


def _reliability(results: Results) -> Parts:
    study, plot = results.study, Plots(results)
    if results.chances and not study.why_no_curve:  # a mission's one figure is the answer itself
        found, at = results.chances_over_time, study.question.at
        yield tag("h3", sentence(wording.where(at).strip())) if at else None
        yield _estimates(found, study, ("", found.title), "mean")
        if study.question.times is None and not study.fit.mission_time:
            yield _note("No time was asked for, so these are round times that suit the fit.")
        yield as_svg("The reliability curve", small(plot.reliability)) if study.end else None
    if study.regression:
        yield as_svg("Life against stress", small(plot.life_stress))


def _forecast(results: Results) -> Parts:
    study = results.study
    if coming := results.forecasts.get("forecast"):
        rows = [
            (when(span, study.time_unit), number(mean), _interval(low, high, 15))
            for span, mean, low, high in coming.frame.itertuples()
        ]
        heads = "Within a further", "Expected", interval_name(study.question.prob)
        note = _note("The interval allows for chance too. Failed units are not replaced.")
        yield tag("div", tag("h3", coming.title), note, table(heads, rows, "figures"), css="block")


def _importance(results: Results) -> Parts:
    study, shares = results.study, results.ranking
    if shares is None:
        return
    by = f" by {when(study.times[-1], study.time_unit)}" if len(study.times) else ""
    yield tag(
        "p",
        f"The share of the risk of failure{by}{wording.where(study.question.at)} that would go if "
        f"one shock were prevented (Fussell-Vesely importance). The shares need not add up to "
        f"100%.",
    )
    if study.fit.modes > 1:
        words = "The data allow several explanations, which may rank the shocks in other orders."
        yield tag("p", words, css="caution-line caution")
    rows, whole = [], "{:.0%}".format
    for name, middle, low, high in shares[["median", "lower", "upper"]].itertuples():
        bar = tag("span", whole(middle), css="bar", style=f"--share:{middle:.1%}")
        rows.append((name, bar, _interval(low, high, say=whole)))
    yield table(["Shock", "Share of the risk", interval_name(study.question.prob)], rows, "ranks")


def _making(results: Results) -> Parts:
    study, fit, found = results.study, results.study.fit, results.checker.sampling
    attrs, sizes = fit.draws.attrs, fit.draws.sizes
    run = [f"{counted(sizes['chain'], 'chain')} of {counted(sizes['draw'], 'draw')}"]
    run += [words.format(attrs[key]) for key, words in _SETTINGS.items() if key in attrs]
    versions = fit.description.get("versions", {})
    digests = "\n".join(f"{sha}  {name}" for name, sha in fit.run.get("files", {}).items())
    facts = {
        "Command": "line" in fit.run and tag("code", fit.run["line"]),
        "Files, by SHA-256": digests and tag("code", digests),
        "System": study.system and "line" not in fit.run and tag("code", repr(study.system)),
        "Sampler": f"{', '.join(run)}.",
        "Its health": f"{found.health}.",
        "Exact posterior": sentence(results.worded(found.route))
        + (f" Against it, {results.worded(found.check.reason)}" if found.check else ""),
        "Fitted": str(attrs.get("created_at", ""))[:10],
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    yield tag("dl", *(joined([tag("dt", k), tag("dd", v)]) for k, v in facts.items() if v))
    level = f"{100 * study.question.prob:g}%"
    yield _note(
        f"Written by shockbayes {__version__}. A {level} interval holds the true value with a "
        f"chance of {level}, if the model and the prior are right."
    )
