"""From the arguments of an analysis to a `Problem` and its PyMC model, with no sampling."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from shockbayes.analysis import sources as sourcing
from shockbayes.analysis import tables
from shockbayes.analysis.specification import Specification, choose_family, specify
from shockbayes.errors import (
    InputError,
    Message,
    Option,
    Phrase,
    in_prose,
    listing,
    raise_errors,
    unknown,
)
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.demands import as_demands
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.stored import KINDS, table_layouts
from shockbayes.inputs.conditions import as_laws
from shockbayes.inputs.notices import unlogged, without_reader_names
from shockbayes.priors import defaults
from shockbayes.systems import System
from shockbayes.systems.system import wiring

if TYPE_CHECKING:
    import pymc as pm

_TESTS = ("shock_tests", "component_tests", "opinion", "system_tests")
_LIMITS = ("max_depth", "max_nodes", "max_shocks")
_NAMED = (
    *("prior", "family", "kind", "shape_prior", "limited", "covariates", "by", "counts"),
    *("time_on_test", "events", "records", "mission_time", "top", "time_unit"),
)


@dataclass(frozen=True)
class Job:
    """All that is needed to fit a model, and what its user should be told of how it was made."""

    problem: Problem | None
    """None only for pass/fail tests under a prior that is not on rates."""
    system: System
    """The problem's own, or how the parts that share a load are connected."""
    time_unit: str | None
    files: dict[str, str]
    """The SHA-256 of each file that was read, by its name."""
    columns_used: list[str]
    """A sentence for each table."""
    unused: list[str]
    """The tables' columns that the fit does not read."""
    assumptions: list[str]
    """Sentences on what was inferred rather than given."""
    about_prior: str
    """Where the prior came from, and any default. It is empty if the call gave all of it."""
    tree: Any = None
    """A fault tree, if its own values stand for the events that have neither data nor a prior."""
    mission_time: float | None = None
    """That of the call, or else of the fault tree."""
    tests: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The arguments of `models.demand_tests`, if there are pass/fail tests."""

    def model(self) -> "pm.Model":
        """Build the model that the function in `models` gives for these tables and priors."""
        from shockbayes import models, saved
        from shockbayes.models.variables import as_model

        if self.tests or self.problem is None:
            model = models.demand_tests(self.system, **self.tests)
        else:
            model = as_model(self.problem)
        with model:
            saved.note(system=self.system, time_unit=self.time_unit)
        return model


@without_reader_names()
def prepare(
    data: Any,
    system: Any = None,
    *,
    prior: Any = None,
    family: Any = "auto",
    kind: str | None = None,
    shape_prior: Any = None,
    limited: Any = None,
    covariates: Any = None,
    by: str | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    events: Any = None,
    records: Any = None,
    mission_time: float | None = None,
    top: str | None = None,
    time_unit: str | None = None,
    strict: bool = False,
    **options: Any,
) -> Job:
    """Read and check the arguments of an analysis.

    The `options` are those of the readers, and the pass/fail tests of `models.demand_tests`.
    `family=None` is the system file's family, or else exponential. With `strict`, only the
    readers' standard headers are known and a table is of the system file's kind, as
    ``shockbayes fit`` has it.
    """
    known = (*_NAMED, *tables.READER_OPTIONS, *_TESTS, *_LIMITS)
    raise_errors([unknown("option", name, known) for name in options if name not in known])
    options = {name: value for name, value in options.items() if value is not None}
    if not options.get("candidates"):
        options.pop("candidates", None)
    tests = {name: options.pop(name) for name in _TESTS if name in options}
    limits = {name: options.pop(name) for name in _LIMITS if name in options}
    limits |= {"max_bytes": options["max_bytes"]} if "max_bytes" in options else {}
    laws = as_laws(covariates, by)

    given = sourcing.list_tables(data, records, events)
    spec = specify(system, limits, mission_time, top, pass_fail=bool(tests))
    spec = spec.overridden(prior, family, shape_prior, limited, kind, time_unit)
    if strict:  # the command prints this after the label "Prior:"
        spec = replace(spec, about_prior=spec.about_prior.removeprefix("The prior is "))
    sources = sourcing.open_sources(given, spec, list(laws), options, strict=strict)
    if spec.system is None:
        spec = sourcing.with_inferred_system(
            spec, sources, [*(counts or ())], tests, candidates="candidates" in options
        )
    spec.check_sharing()
    assert spec.system is not None
    checked, unit = sourcing.read_sources(sources, spec, list(laws), options, strict=strict)
    if system is None and spec.kind is None:
        checked = list(map(sourcing.until_first_failure, checked))
    bench = as_bench_tests(spec.system, counts, time_on_test)

    said = [*spec.assumptions, *sourcing.assumptions(checked, spec, unit)]
    job = Job(
        None,
        spec.system,
        unit,
        spec.files | sourcing.digests(sources),
        [table.columns_used for table in checked],
        list(dict.fromkeys(header for table in checked for header in table.unused)),
        said,
        "",
        mission_time=spec.mission_time,
    )
    if laws and not checked:
        raise InputError(
            "there is no table to take conditions from: leave out ",
            Option("covariates"),
            " and ",
            Option("by"),
            ".",
        )
    if tests and not (checked or bench):
        return _with_tests(job, spec, spec.prior, tests)
    with unlogged():  # the job itself says which defaults were used
        if spec.shares_load:
            job = _of_shared_load(job, spec, checked, bool(laws), bool(bench or tests))
        else:
            by_part = any(source.part for source in sources)
            job = _of_shocks(job, spec, checked, bench, laws, by_part=by_part, strict=strict)
    return _with_tests(job, spec, job.problem, tests) if tests else job


def _of_shocks(
    job: Job,
    spec: Specification,
    checked: Sequence[tables.Checked],
    bench: Evidence | None,
    laws: Mapping[str, str | None],
    *,
    by_part: bool,
    strict: bool,
) -> Job:
    """Add the problem of a system whose parts fail by independent shocks."""
    by_kind, evidence = _by_kind(checked), dict[str, Evidence]()
    only_counts = bool(checked) and not any(KINDS[name].gives_time_scale for name in by_kind)
    if only_counts and not by_part:
        spec.require_constant_rates("event-counts")
    for name, own in by_kind.items():
        with _asking_for_a_system(own):
            evidence[name] = KINDS[name].from_table(tables.joined(own), job.system, laws)
    family, about_family = choose_family(spec, list(evidence.values()), bench)
    problem = _with_priors(spec, evidence, bench, family)

    unseen = problem.guessed
    if spec.tree is not None and unseen and (only_counts or not strict):
        tree, said = spec.tree, []
        _require_tree_values(spec.tree, unseen)
    elif unseen and (by_part or not checked):
        raise InputError(
            f"there are no data on {listing(unseen)}, and no prior: give each a table, or a "
            f"handbook rate ",
            Phrase(
                f"as in prior={{{unseen[0]!r}: LogNormalPrior(median, error_factor)}}",
                command="under [prior] in the system file",
            ),
            ".",
        )
    else:
        tree, said = None, _about_guesses(unseen)
    said += [problem.prior_caveat] if only_counts else []
    about = [spec.about_prior, defaults.in_words(problem.prior) if checked or bench else ""]
    about += [spec.about_point_values()] if tree is None else []
    return replace(
        job,
        problem=problem,
        tree=tree,
        about_prior=" ".join(filter(None, about)),
        assumptions=[*job.assumptions, *about_family, *filter(None, said)],
    )


def _by_kind(checked: Sequence[tables.Checked]) -> dict[str, list[tables.Checked]]:
    """The tables of each kind of data. Where kinds share a layout, the first registered has it."""
    names: dict[str, str] = {}
    for name, layout in table_layouts().items():
        names.setdefault(layout, name)
    found = {name: [t for t in checked if t.kind == layout] for layout, name in names.items()}
    return {name: own for name, own in found.items() if own}


def _with_priors(
    spec: Specification, evidence: dict[str, Evidence], bench: Evidence | None, family: Any
) -> Problem:
    """The problem, with the default prior for each rate that the user gave none."""
    system, priors = spec.system, (family, spec.shape_prior, spec.limited)
    if evidence:
        return as_problem(system, spec.prior, evidence, bench, *priors)
    if bench is not None:
        return as_problem(system, spec.prior, {"bench_tests": bench}, bench, *priors)
    # With no data there is no default. The rates without a prior get a placeholder, and are marked
    # as guesses, so that they are refused or a fault tree's own values are used for them.
    lacking = spec.rates_without_prior()
    placeholders = dict.fromkeys(lacking, defaults.weak_gamma(spec.mission_time or 1, 1))
    prior = {**(spec.prior or {}), **placeholders} if lacking else spec.prior
    problem = as_problem(system, prior, None, None, *priors)
    return replace(problem, prior=replace(problem.prior, default_rates=tuple(lacking)))


def _require_tree_values(tree: Any, unseen: Collection[str]) -> None:
    shocks = [shock for rate in unseen for shock in wiring(tree.system).shocks_at(rate)]
    if blank := [shock for shock in shocks if shock not in tree.probabilities]:
        raise InputError(
            f"the fault tree gives no probability for {listing(blank)}, and there are no data on "
            f"them: give each a value in the tree, a table or a prior."
        )


def _about_guesses(unseen: Sequence[str]) -> list[str]:
    said = (
        f"There are neither data nor a prior for {in_prose(unseen)}, so the system's "
        f"reliability is a guess until one or the other is given."
    )
    return [said] * bool(unseen)


def _of_shared_load(
    job: Job,
    spec: Specification,
    checked: Sequence[tables.Checked],
    conditions: bool,
    tests: bool,
) -> Job:
    """Add the problem of parts that share a load."""
    model = str(spec.kind).replace("_", "-")
    spec.require_constant_rates(model)
    name = str(spec.kind)
    if tests or {table.kind for table in checked} != {KINDS[name].layout}:
        raise InputError(
            f"the {model} model takes one table, of the parts' lifetimes: give that, and leave "
            f"out ",
            Option("events"),
            " and any other data.",
        )
    if conditions:
        raise InputError(
            f"the {model} model has no covariates: leave out ",
            Option("covariates"),
            " and ",
            Option("by"),
            ".",
        )
    with _asking_for_a_system(checked):
        lifetimes = KINDS[name].from_table(tables.joined(checked), job.system, None)
        problem = as_problem(None, spec.prior, {name: lifetimes})
    about = " ".join(filter(None, [spec.about_prior, defaults.in_words(problem.prior)]))
    return replace(job, problem=problem, about_prior=about)


def _with_tests(job: Job, spec: Specification, prior: Any, tests: Mapping[str, Any]) -> Job:
    """Add pass/fail tests. Their prior is the user's, or the problem of the other data."""
    from shockbayes.exact.demands.procedure import as_demand_problem
    from shockbayes.models.demand_tests import _tested

    if prior is None:
        raise InputError(
            "pass/fail tests have no default prior: give one for the chance that each part "
            "passes, such as prior=BetaPrior(0.5, 0.5)."
        )
    if job.tree is not None:
        raise InputError(
            "pass/fail tests cannot be combined with a fault tree's point values: give every event "
            "that has no data a prior on its rate."
        )
    if job.problem is None:
        spec.require_constant_rates("pass/fail")
    demands = as_demands(job.system, *map(tests.get, _TESTS))
    found = as_demand_problem(job.system, prior, demands, spec.mission_time)
    return replace(
        job,
        problem=_tested(found) if found.kind == "rates" else None,
        about_prior=job.about_prior or spec.about_prior,
        tests={"prior": prior, "mission_time": spec.mission_time, **tests},
    )


@contextmanager
def _asking_for_a_system(checked: Sequence[tables.Checked]) -> Iterator[None]:
    """Say where a common shock goes, to a user whose system was inferred from the tables."""
    try:
        yield
    except InputError as error:
        if "shocks" not in dict(error.options) or not any(table.inferred for table in checked):
            raise
        how = Phrase(": a System or its file", command=Message(" with ", Option("system", ...)))
        raise InputError(
            error, "\nA common shock is part of a system, so give one", how, "."
        ) from None
