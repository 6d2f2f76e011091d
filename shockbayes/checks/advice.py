"""What a comparison that went wrong shows, and what to try next."""

from collections.abc import Set

from pandas.api.types import is_numeric_dtype

from shockbayes.checks.batches import Batch
from shockbayes.errors import Message, Option, Phrase, listing
from shockbayes.evidence.comparisons import CHECK_THE_PRIOR, Comparison
from shockbayes.evidence.lifetimes import as_common_shock
from shockbayes.systems.system import wiring

_PLAIN = {
    "level": CHECK_THE_PRIOR,
    "count": CHECK_THE_PRIOR,
    "test": "Check the prior, and whether the system lacks a common shock or a part.",
    "group": Message(
        "Try another life-stress relationship for the covariates, or use ",
        Option("by"),
        " to give each level rates of its own.",
    ),
    "scatter": Message(
        "The rows do not share one rate. Try ", Option("by"), " with a group for each source."
    ),
}
_WEIBULL = Message(Option("family", "weibull", double_quotes=True))


def finding(found: Comparison) -> str:
    """The comparison in words."""
    counts = found.observed[0], found.expected[0]
    seen, due = (f"{x:,.0f}" if x >= 10 else f"{x:.2g}" for x in counts)
    more, subject = found.score[0] > 0, found.subject
    if found.kind in ("scatter", "shapes"):
        what = subject.replace("chi-square between", "counts in")
        return (
            f"the {what} differ by more than chance allows: their chi-square statistic is {seen}, "
            f"where the model expects about {due}"
        )
    if found.kind in ("trend", "shape"):
        model = "the model predicts"
        if found.kind == "shape":
            model = "they would if all levels had one shape, as the model assumes"
        return (
            f"the {subject.removeprefix('early ')} come at {'younger' if more else 'older'} ages "
            f"than {model}. The number early in life is {seen}, where the model expects {due}"
        )
    if found.kind == "bend":
        middle, ends = ("more", "fewer") if more else ("fewer", "more")
        return (
            f"{middle} of the {subject.removeprefix('mid-life ')} come in mid-life than the model "
            f"predicts, and {ends} come early and late in life"
        )
    counted = f"the number of {subject} is {seen}, where the model expects {due}"
    if found.kind == "stage" and more:
        return (
            f"{counted}. Once one part has failed the others fail sooner, so the model overrates "
            f"the redundancy"
        )
    return counted


def advice(found: Comparison, batch: Batch | None, counted: Set[str]) -> str:
    """What to try, as a sentence. The `counted` rates have counts, and so have to be constant."""
    if found.kind in _PLAIN or batch is None or not batch.records.life_data:
        return _PLAIN.get(found.kind, CHECK_THE_PRIOR)
    if found.kind in ("shape", "shapes"):
        return _for_levels(found.column, batch)
    if remedy := batch.life_data.remedy(found):
        return remedy
    if found.kind in ("trend", "bend"):
        tries = _for_ages(found, batch, found.score[0] > 0, counted)
    else:
        tries = _for_parts(found, batch, found.score[0] > 0)
    lives = batch.lives
    known = lives.failed & (lives.lower == lives.upper)
    if 3 * len(set(lives.upper[known])) < lives.count @ known.sum(axis=1):
        tries.insert(
            1,
            Message(
                Option("resolution"),
                Phrase(" in the reader", analyze=""),
                ", since the times look rounded",
            ),
        )
    return Message("Try ", Message("; or ").join(tries), ".")


def _for_levels(column: str | None, batch: Batch) -> str:
    if column is None:
        return "Give each set of records a shape of its own, or fit each set alone."
    shaped = any(family.has_shape for family in batch.hazards.families)
    how = Message("from its own rows of the table", *([] if shaped else [" and with ", _WEIBULL]))
    values = [] if batch.conditions is None else batch.conditions[column]
    if not is_numeric_dtype(values):
        return Message(
            f"Fit each level of {column!r} alone, ", how, ", so that it has a shape of its own."
        )
    return Message(
        f"Fit each level or range of {column!r} alone, ",
        how,
        ", so that it has a shape of its own. If it is a stress, a change of shape often means "
        "another failure mechanism, so extrapolate only from the levels that share the mechanism "
        "of normal use.",
    )


def _for_parts(found: Comparison, batch: Batch, more: bool) -> list[str]:
    wired, parts, lives = wiring(batch.records.system), frozenset(found.parts), batch.lives
    if found.kind == "stage" and more:
        exact = (lives.lower == lives.upper).all()
        return [
            Message(
                Phrase("models.load_sharing", analyze=Option("kind", "load_sharing")),
                ", if a failure loads the rest",
            )
        ] * int(exact) + [_differ(batch)]
    if more and len(parts) > 1 and parts not in wired.shocks.values():
        return [Message("a common shock, as in ", as_common_shock(found.parts))]
    if found.kind != "several" and (
        shared := {wired.rate_of[name] for name in parts} & {*wired.shared}
    ):
        return [f"a rate for each part, in place of the shared {listing(sorted(shared))}"]
    return ["other common shocks", _differ(batch)]


def _for_ages(found: Comparison, batch: Batch, more: bool, counted: Set[str]) -> list[str]:
    wired, lives, parts = wiring(batch.records.system), batch.lives, found.parts or batch.parts
    shocks = {shock for name in parts for shock in wired.hit_by[name]}
    families = {batch.hazards.families[wired.rate_index[shock]] for shock in shocks}
    names = {family.name for family in families}
    rates = [r for r in dict.fromkeys(wired.rate_of[name] for name in parts) if r not in counted]
    if not rates:
        return [
            "a fit without the counts, which can be used only with a constant failure rate",
            "a table that gives each counted unit's age in place of the counts",
        ]

    def use(family: str) -> str:
        value = dict.fromkeys(rates, family) if counted else family
        return Message(Option("family", value, double_quotes=True))

    limited, weibull = [], use("weibull")
    if 2 * lives.count @ lives.failed.all(axis=1) < lives.count.sum() and not any(
        f.limited for f in families
    ):
        limited = [
            Message(
                Option("limited", rates[:3], double_quotes=True), " if only some units are at risk"
            )
        ]
    if found.kind == "trend":
        if all(family.has_shape for family in families):
            return [
                Message("a wider shape_prior", Phrase("", command=" in the system file")),
                "another family",
            ]
        if more and batch.life_data.has_hidden_failures:
            return ["a common shock, which fails a redundant system early", weibull]
        return [weibull, *limited, _differ(batch)] if more else [weibull]
    if more:
        return [*limited, *[use("lognormal")] * ("lognormal" not in names), _differ(batch)]
    in_file = 'series = ["mode 1", "mode 2"] in a system file'
    two = Phrase('series("mode 1", "mode 2")', command=in_file)
    modes = Message("two Weibull modes, as in ", two, ", for early failures and wear")
    return [*[weibull] * (not names <= {"weibull", "exponential"}), modes, _differ(batch)]


def _differ(batch: Batch) -> str:
    columns = batch.unused
    such = f" (not used so far: {listing(columns)})" if 0 < len(columns) <= 3 else ""
    return Message(
        Option("covariates"),
        " or ",
        Option("by"),
        f", with a column that says how the units differ{such}",
    )
